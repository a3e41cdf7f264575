"""Forwards and discount factors from put-call parity: C - P = D (F - K)."""

import attrs
import numpy as np

from ..protocol import Array

_WELL_KNOWN = 0.003  # the standard error of a rate that needs no help from other expiries


@attrs.frozen(eq=False)
class Pairs:
    """One expiry's strikes that have both a call and a put."""

    strikes: Array
    gaps: Array  # call less put
    spreads: Array

    def near_the_money(self) -> "Pairs":
        """Further out, one of the two is deep in the money: wide, stale, and perhaps worth exercising."""
        distance = abs(np.log(self.strikes / self.strikes[np.argmin(abs(self.gaps))]))
        keep = distance <= max(0.15, np.sort(distance)[:6].max())
        return Pairs(self.strikes[keep], self.gaps[keep], self.spreads[keep])

    def discount(self) -> tuple[float, float]:
        """With its standard error, by least squares that gives up on outliers."""
        if len(self.strikes) < 2:
            return 1.0, np.inf
        design, weights = np.column_stack([self.strikes**0, self.strikes.mean() - self.strikes]), 1 / self.spreads
        for _ in range(8):
            line = np.linalg.lstsq(design * weights[:, None], self.gaps * weights, rcond=None)[0]
            misses = (self.gaps - design @ line) / self.spreads
            scale = max(1.5 * float(np.median(abs(misses))), 1e-9)
            weights = 1 / self.spreads / np.hypot(1, misses / (3 * scale))
        if len(self.strikes) < 5:
            scale = max(scale, 0.3)
        centred = self.strikes - np.average(self.strikes, weights=weights**2)
        return float(line[1]), scale / float(np.linalg.norm(centred * weights))

    def forward(self, discount: float) -> float:
        nearest = np.argsort(abs(self.gaps))[:7]
        return float(np.median(self.strikes[nearest] + self.gaps[nearest] / discount))


def discounts(maturities: Array, pairs: list[Pairs | None]) -> Array | None:
    """An expiry whose own rate is poorly determined, as short ones are, takes it from those that are not."""
    found = np.array([(1.0, np.inf) if own is None else own.discount() for own in pairs])
    usable = (found[:, 0] > 0) & np.isfinite(found[:, 1])
    rates = -np.log(np.where(usable, found[:, 0], 1.0)) / maturities
    errors = np.where(usable & (abs(rates) < 1), found[:, 1] / maturities, np.inf)
    if not np.isfinite(errors).any():
        return None
    trusted = errors <= max(_WELL_KNOWN, errors.min())
    return np.asarray(np.exp(-np.interp(maturities, maturities[trusted], rates[trusted]) * maturities))
