"""Variance, entropy and gamma swaps from option prices. Buehler (2006b), appendix A."""

import warnings
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from ...errors import InputError, VolspecWarning, unknown
from ..numerics.black import black_time_value
from ..products.curve import VIX_YEARS
from ..support.display import table
from ..support.terms import checked
from ..support.types import Array
from .records import OptionQuotes, SwapQuotes
from .vix import vix

WINGS = {
    "flat": "implied volatility stays at that of the last quote",
    "linear": "total implied variance goes on with its slope in log strike, kept between 0 and 1",
}
_FEWEST = 3  # quotes in a smile
# The share of a swap that may lie beyond the strikes without a warning. The VIX leaves it out, and a swap guesses it.
_VIX_WINGS, _SWAP_WINGS = 0.03, 0.1
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@attrs.frozen(eq=False)
class Replication:
    """Fair swap strikes as volatilities, at each maturity whose smile spans its forward.

    `wing_shares` are the parts of each variance swap's value that come from beyond the quoted strikes. `bids` and
    `asks` are from those sides of the smiles, if the quotes have them.
    """

    maturities: Array
    vols: Array
    entropy_vols: Array
    gamma_vols: Array
    wing_shares: Array
    forwards: Array
    discounts: Array
    bids: Array | None
    asks: Array | None
    wings: str
    vix: float | None
    dropped: Mapping[str, int]
    quotes: OptionQuotes

    @property
    def swaps(self) -> SwapQuotes:
        return SwapQuotes(self.maturities, self.vols, self.bids, self.asks, as_of=self.quotes.as_of)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Of strikes that are too narrow for the VIX or for a swap."""
        found = []
        share = np.interp(VIX_YEARS, self.maturities, self.wing_shares)
        if self.vix is not None and share > _VIX_WINGS:
            found.append(
                f"the strikes are too narrow for a VIX: about {share:.0%} of the variance lies beyond them, "
                f"so {self.vix:.2f} is too low"
            )
        if (is_narrow := self.wing_shares > _SWAP_WINGS).any():
            worst = np.argmax(self.wing_shares)
            found.append(
                f"the strikes are too narrow for {is_narrow.sum()} of {len(is_narrow)} variance swaps: at the maturity "
                f"{self.maturities[worst]:.3g}, {self.wing_shares[worst]:.0%} of the value is a guess beyond them"
            )
        return tuple(found)

    def _repr_html_(self) -> str:
        names = ("maturities", "forwards", "vols", "entropy_vols", "gamma_vols", "wing_shares")
        return table("Swaps" + (f"; VIX {self.vix:.2f}" if self.vix else ""), {n: getattr(self, n) for n in names})

    def to_dict(self) -> dict[str, Any]:
        fields = attrs.asdict(self, recurse=False, filter=lambda field, _: field.name != "quotes")
        return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in fields.items()}


def replicate(quotes: OptionQuotes, wings: str = "flat") -> Replication:
    """Integrates each smile, interpolated monotonically in log strike and extended by `wings`: "flat" or "linear".

    It warns if the strikes are too narrow.
    """
    found = replicate_quietly(quotes, wings)
    for warning in found.warnings:
        warnings.warn(warning, VolspecWarning, stacklevel=2)
    return found


def replicate_quietly(quotes: OptionQuotes, wings: str = "flat") -> Replication:
    """For callers that allow for narrow strikes themselves."""
    if not isinstance(quotes, OptionQuotes) or quotes.underlying != "stock":
        raise InputError("replication needs the quotes of options on the stock")
    if wings not in WINGS:
        raise InputError("wings: " + unknown("extrapolation", str(wings), WINGS))
    dropped, usable = dict(quotes.dropped), quotes.vols > 0
    sides = [quotes.vols]
    if np.isfinite(quotes.bids).all():
        sides += [
            np.fmax(quotes.implied(quotes.bids), quotes.vols / 2),
            np.fmin(quotes.implied(quotes.asks), 2 * quotes.vols),
        ]
    rows, firsts, too_few, logs = [], [], 0, np.log(quotes.moneyness)
    for part in quotes.smiles():
        keep = part.start + np.flatnonzero(usable[part])
        if len(keep) < _FEWEST or not logs[keep[0]] <= 0 <= logs[keep[-1]]:
            too_few += len(keep)
            continue
        rows.append([_integrals(logs[keep], vols[keep] ** 2 * quotes.maturities[keep], wings) for vols in sides])
        firsts.append(part.start)
    if not rows:
        raise InputError(f"no maturity has {_FEWEST} quotes with volatilities, on both sides of its forward")
    dropped |= {cause: n for cause, n in (("no volatility", int(np.sum(~usable))), ("too few strikes", too_few)) if n}
    years, forwards, (variance, entropy, wing) = quotes.maturities[firsts], quotes.forwards[firsts], np.transpose(rows)
    growth = np.r_[1.0, forwards / (quotes.spot or forwards[0])]
    gamma = np.cumsum(np.diff(entropy[0], prepend=0) * (growth[:-1] + growth[1:]) / 2)  # (A.15)
    vols = np.sqrt(variance / years)
    bids, asks = (np.minimum(vols[1], vols[0]), np.maximum(vols[2], vols[0])) if len(sides) > 1 else (None, None)
    return Replication(
        years, vols[0], np.sqrt(entropy[0] / years), np.sqrt(np.maximum(gamma, 0) / years), wing[0] / variance[0],
        forwards, quotes.discounts[firsts], bids, asks, wings, vix(quotes), dropped, quotes,
    )  # fmt: skip


def _integrals(k: Array, total: Array, wings: str) -> tuple[float, float, float]:
    """The variance swap (A.2), the entropy swap (A.7), and the wings' part in the first; none annualised."""
    from scipy.interpolate import PchipInterpolator

    smile = PchipInterpolator(k, total)
    width = float(np.sqrt(smile(0.0)))
    far = width * np.sinh(np.linspace(0, np.arcsinh(300 / width), 80))
    edges = np.unique(np.r_[k, far, -far])
    points, halves = edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2, np.diff(edges)[:, None] / 2
    inside = np.clip(points, k[0], k[-1])
    variance = smile(inside)
    for end, side in ((k[0], -1), (k[-1], 1)) if wings == "linear" else ():
        inward = float(np.clip(end - side * max(abs(end) / 5, width / 2), k[0], k[-1]))  # over more than a noisy pair
        slope = np.clip((smile(end) - smile(inward)) / abs(end - inward), 0, 1)
        variance += slope * np.maximum(side * (points - end), 0)
    values = 2 * black_time_value(np.exp(points), np.sqrt(variance)) * halves * _WEIGHTS
    weighted = values * np.exp(-points)
    return float(weighted.sum()), float(values.sum()), float(weighted[points != inside].sum())


def replication_weights(strikes: Any, forward: float, maturity: float, swap: str = "variance") -> tuple[Array, Array]:
    """How many puts and calls at each strike pay at least a "variance" or "entropy" swap's static hedge (Remark A.3).

    The bound holds between the first and last strike. Puts and calls meet at the strike nearest the forward, K. With
    the delta hedge they pay annualised variance plus 2 f(forward)/maturity, where f(x) is x/K - 1 - log(x/K), or for
    entropy (x log(x/K) - x + K)/forward.
    """
    strikes = np.atleast_1d(checked(strikes, "strikes", "positive"))
    forward, maturity = checked(forward, "forward", "positive", True), checked(maturity, "maturity", "positive", True)
    if strikes.ndim != 1 or len(strikes) < 3 or not np.all(np.diff(strikes) > 0):
        raise InputError("strikes must be a rising list of at least three")
    if swap not in ("variance", "entropy"):
        raise InputError("swap: " + unknown("swap", str(swap), ("variance", "entropy")))
    centre = int(np.argmin(abs(strikes - forward)))
    ratio = strikes / strikes[centre]
    payoff = (
        ratio - 1 - np.log(ratio)
        if swap == "variance"
        else (ratio * np.log(ratio) - ratio + 1) * strikes[centre] / forward
    )
    slopes = 2 / maturity * np.diff(payoff) / np.diff(strikes)
    return np.diff(np.r_[slopes[0], np.minimum(slopes, 0), 0]) * (np.arange(len(strikes)) > 0), np.diff(
        np.r_[0, np.maximum(slopes, 0), max(slopes[-1], 0)]
    )
