"""Variance, entropy and gamma swaps from option prices. Buehler (2006b), appendix A.

With k the log of strike over forward and v(k) the time value for each unit of forward, a variance swap is worth
2 integral(v(k) exp(-k) dk), and an entropy swap the same without exp(-k). A gamma swap is the entropy swap's
increments, each weighted by the growth of the forward. The integrals are Gauss rules between the strikes and beyond.
"""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...errors import InputError, VolspecWarning, unknown
from ..numerics.black import black_time_value
from ..products.observed import VIX_YEARS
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
_FARTHEST, _PANELS = 300, 80  # the log strike at which the integrals end, and the edges on the way there


class _Integrals(NamedTuple):
    """Of one smile, or arrays of them. None is annualised."""

    variance: Any  # (A.2)
    entropy: Any  # (A.7)
    wings: Any  # the part of the variance from beyond the strikes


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
        return SwapQuotes(self.maturities, self.vols, self.bids, self.asks, as_of=self.quotes.as_of, replicated=True)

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
    usable, logs = quotes.vols > 0, np.log(quotes.moneyness)
    smiles, too_few = [], 0  # each smile is the indices of its usable quotes
    for part in quotes.smiles():
        keep = part.start + np.flatnonzero(usable[part])
        if len(keep) >= _FEWEST and logs[keep[0]] <= 0 <= logs[keep[-1]]:
            smiles.append(keep)
        else:
            too_few += len(keep)
    if not smiles:
        raise InputError(f"no maturity has {_FEWEST} quotes with volatilities, on both sides of its forward")
    left_out = {"no volatility": int(np.sum(~usable)), "too few strikes": too_few}
    firsts = [keep[0] for keep in smiles]
    years, forwards = quotes.maturities[firsts], quotes.forwards[firsts]

    def integrated(vols: Array) -> _Integrals:
        rows = [_integrals(logs[keep], vols[keep] ** 2 * quotes.maturities[keep], wings) for keep in smiles]
        return _Integrals(*np.transpose(rows))

    middle = integrated(quotes.vols)
    vols, bids, asks = np.sqrt(middle.variance / years), None, None
    if np.isfinite(quotes.bids).all():  # a zero bid or a wild ask counts as half or twice the volatility
        low = integrated(np.fmax(quotes.implied(quotes.bids), quotes.vols / 2))
        high = integrated(np.fmin(quotes.implied(quotes.asks), 2 * quotes.vols))
        bids, asks = np.minimum(np.sqrt(low.variance / years), vols), np.maximum(np.sqrt(high.variance / years), vols)
    growth = np.r_[1.0, forwards / (quotes.spot or forwards[0])]
    gamma = np.cumsum(np.diff(middle.entropy, prepend=0) * (growth[:-1] + growth[1:]) / 2)  # (A.15)
    return Replication(
        maturities=years,
        vols=vols,
        entropy_vols=np.sqrt(middle.entropy / years),
        gamma_vols=np.sqrt(np.maximum(gamma, 0) / years),
        wing_shares=middle.wings / middle.variance,
        forwards=forwards,
        discounts=quotes.discounts[firsts],
        bids=bids,
        asks=asks,
        wings=wings,
        vix=vix(quotes),
        dropped=dict(quotes.dropped) | {cause: count for cause, count in left_out.items() if count},
        quotes=quotes,
    )


def _integrals(k: Array, total: Array, wings: str) -> _Integrals:
    """From total implied variances at the log strikes `k`."""
    from scipy.interpolate import PchipInterpolator

    smile = PchipInterpolator(k, total)
    width = float(np.sqrt(smile(0.0)))
    far = width * np.sinh(np.linspace(0, np.arcsinh(_FARTHEST / width), _PANELS))
    edges = np.unique(np.r_[k, far, -far])
    halves = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + halves * (_NODES + 1)
    inside = np.clip(points, k[0], k[-1])
    variance = smile(inside)
    if wings == "linear":
        for end, side in ((k[0], -1), (k[-1], 1)):
            span = max(abs(end) / 5, width / 2)  # more than a noisy pair of quotes
            inward = float(np.clip(end - side * span, k[0], k[-1]))
            slope = np.clip((smile(end) - smile(inward)) / abs(end - inward), 0, 1)
            variance += slope * np.maximum(side * (points - end), 0)
    values = 2 * black_time_value(np.exp(points), np.sqrt(variance)) * halves * _WEIGHTS
    weighted = values * np.exp(-points)
    return _Integrals(weighted.sum(), values.sum(), weighted[points != inside].sum())


def replication_weights(strikes: Any, forward: float, maturity: float, swap: str = "variance") -> tuple[Array, Array]:
    """How many puts and calls at each strike pay at least a "variance" or "entropy" swap's static hedge (Remark A.3).

    The bound holds between the first and last strike. Puts and calls meet at the strike nearest the forward, K. With
    the delta hedge they pay annualised variance plus 2 f(forward)/maturity, where f(x) is x/K - 1 - log(x/K), or for
    entropy (x log(x/K) - x + K)/forward.
    """
    strikes = np.atleast_1d(checked(strikes, "strikes", "positive"))
    forward = checked(forward, "forward", "positive", scalar=True)
    maturity = checked(maturity, "maturity", "positive", scalar=True)
    if strikes.ndim != 1 or len(strikes) < 3 or not np.all(np.diff(strikes) > 0):
        raise InputError("strikes must be a rising list of at least three")
    if swap not in ("variance", "entropy"):
        raise InputError("swap: " + unknown("swap", str(swap), ("variance", "entropy")))
    centre = int(np.argmin(abs(strikes - forward)))
    ratio = strikes / strikes[centre]
    if swap == "variance":
        payoff = ratio - 1 - np.log(ratio)
    else:
        payoff = (ratio * np.log(ratio) - ratio + 1) * strikes[centre] / forward
    # The holding at a strike is the change there in the slope of the payoff's chords. None is needed at either end.
    slopes = 2 / maturity * np.diff(payoff) / np.diff(strikes)
    puts = np.r_[0.0, np.diff(np.minimum(slopes, 0), append=0)]
    calls = np.r_[np.diff(np.maximum(slopes, 0), prepend=0), 0.0]
    return puts, calls
