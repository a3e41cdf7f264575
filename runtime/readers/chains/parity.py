"""Forwards and discount factors from put-call parity: C - P = D (F - K)."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from ...support.types import Array
from .legs import Legs

_WELL_KNOWN = 0.003  # the standard error of a rate that needs no help from other expiries
_NEAREST = 7  # strikes that give a forward


@attrs.frozen(eq=False)
class Pairs:
    """One expiry's strikes that have both a call and a put."""

    strikes: Array
    calls: Array
    puts: Array
    spreads: Array

    def __getitem__(self, keep: Any) -> "Pairs":
        return Pairs(*(column[keep] for column in attrs.astuple(self, recurse=False)))

    @property
    def gaps(self) -> Array:
        return self.calls - self.puts

    def middle(self) -> float:
        """A strike at which call and put are worth about the same. One stale pair does not move it."""
        closest = np.argsort(abs(self.gaps))[:_NEAREST]
        centre = np.median(self.strikes[closest])
        return float(self.strikes[closest[np.argmax(abs(np.log(self.strikes[closest] / centre)) < 0.25)]])

    def near_the_money(self) -> "Pairs":
        """Further out, one of the two is deep in the money: wide, stale, and perhaps worth exercising."""
        distance = abs(np.log(self.strikes / self.middle()))
        return self[distance <= max(0.15, np.sort(distance)[:6].max())]

    def rough_slope(self) -> float:
        """The median fall of the gap for each unit of strike, over half the range of strikes."""
        half = max(len(self.strikes) // 2, 1)
        slopes = (self.gaps[:-half] - self.gaps[half:]) / (self.strikes[half:] - self.strikes[:-half])
        return float(np.median(slopes)) if len(slopes) else np.nan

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
        nearest = np.argsort(abs(self.gaps))[:_NEAREST]
        return float(np.median(self.strikes[nearest] + self.gaps[nearest] / discount))

    def coin_forward(self) -> float:
        """For prices in units of the underlying, where C - P = 1 - K/F."""
        nearest = np.argsort(abs(self.gaps))[:_NEAREST]
        return float(np.median(self.strikes[nearest] / (1 - self.gaps[nearest])))


def pairs_of(legs: Legs, count: int) -> list[Pairs | None]:
    """For each of `count` expiries, those near the money."""
    return [_pairs(own) for own in legs.by_expiry(count)]


def _pairs(legs: Legs) -> Pairs | None:
    calls, puts = legs[(legs.sides > 0) & (legs.mids > 0)], legs[(legs.sides < 0) & (legs.mids > 0)]
    strikes, i, j = np.intersect1d(calls.strikes, puts.strikes, return_indices=True)
    if not len(strikes):
        return None
    spreads = np.nan_to_num(np.hypot(calls.asks[i] - calls.bids[i], puts.asks[j] - puts.bids[j]))
    return Pairs(strikes, calls.mids[i], puts.mids[j], np.maximum(spreads, 1e-6 * strikes.mean())).near_the_money()


class Rates(NamedTuple):
    """Each expiry's own, with its standard error, which is infinite where parity gives none."""

    maturities: Array
    values: Array
    errors: Array

    @property
    def trusted(self) -> Any:
        return self.errors <= max(_WELL_KNOWN, self.errors.min())

    def discounts(self) -> Array:
        """An expiry whose own rate is poorly determined, as short ones are, takes it from those that are not."""
        rates = np.interp(self.maturities, self.maturities[self.trusted], self.values[self.trusted])
        return np.asarray(np.exp(-rates * self.maturities))

    def typical(self) -> tuple[float, float]:
        """One rate for all, and its standard error."""
        return float(np.median(self.values[self.trusted])), float(np.median(self.errors[self.trusted]))


def rates(maturities: Array, pairs: list[Pairs | None]) -> Rates | None:
    slopes, slope_errors = np.transpose([(1.0, np.inf) if own is None else own.discount() for own in pairs])
    usable = (slopes > 0) & np.isfinite(slope_errors)
    values = -np.log(np.where(usable, slopes, 1.0)) / maturities
    errors = np.where(usable & (abs(values) < 1), slope_errors / maturities, np.inf)
    return Rates(maturities, values, errors) if np.isfinite(errors).any() else None


def forwards(pairs: list[Pairs | None], discounts: Array) -> Array:
    return np.array([own.forward(d) if own else np.nan for own, d in zip(pairs, discounts, strict=True)])
