"""Builds a forward variance curve from quotes.

The curve is the slope of a spline through total variance, so it reprices the swaps by construction. The totals are
first moved within their spreads, if that is wanted, and then made to rise. Last, the spline's tension is raised on
each interval where its slope would come near zero.
"""

import warnings
from typing import Any

import numpy as np

from ...errors import InputError, VolspecWarning, unknown
from ..market.variance import MOST_KNOTS, VarianceCurve, business_knots, merged_holidays
from ..numerics.splines import Spline
from ..support.terms import checked
from ..support.types import Array
from .records import OptionQuotes, SwapQuotes
from .replication import replicate

_FLOOR = 1e-3  # of forward variance, as a share of the least swap variance
_PULL = 1e-4  # toward the quotes, against the roughness; it settles what smoothness leaves open
_ROUNDING = 1e-9  # relative, of a total variance
_DEEPEST_DIP = 1 / 4  # of forward variance, as a share of the least mean on an interval and its neighbours
_TIGHTENING, _MOST_ROUNDS = 1.5, 200


def variance_curve(
    quotes: SwapQuotes | OptionQuotes,
    interpolation: str = "tension",
    *,
    tension: float = 1.0,
    within_spread: bool = False,
    holidays: Any = (),
) -> VarianceCurve:
    """A forward variance curve that reprices the swaps, or those that the options replicate. It is never negative.

    It is "flat" between maturities, or the slope of a "tension" spline through total variance, whose tension rises
    where the curve would dip. With `within_spread` it is the smoothest within bid and ask. `holidays` are pairs
    (start, end) of times without variance. Where total variance falls, the nearest that does not is taken, with a
    warning.
    """
    quotes = replicate(quotes).swaps if isinstance(quotes, OptionQuotes) else quotes
    if not isinstance(quotes, SwapQuotes):
        raise InputError(f"a variance curve needs swap or option quotes, not {type(quotes).__name__}")
    if interpolation not in ("flat", "tension"):
        raise InputError(unknown("interpolation", str(interpolation), ("flat", "tension")))
    if len(quotes.maturities) > MOST_KNOTS:
        raise InputError(f"a curve takes at most {MOST_KNOTS} swaps, not {len(quotes.maturities)}")
    order, holidays = np.argsort(quotes.maturities), merged_holidays(holidays)
    years, quoted = quotes.maturities[order], quotes.vols[order] ** 2 * quotes.maturities[order]
    knots = business_knots(years, holidays)
    tensions = np.full(len(years), checked(tension, "tension", "zero or positive", scalar=True))
    totals = low = high = quoted
    if within_spread:
        if quotes.bids is None or quotes.asks is None:
            raise InputError("a curve within bid and ask needs quotes that have both")
        low, high = quotes.bids[order] ** 2 * years, quotes.asks[order] ** 2 * years
        totals = _smoothest(knots, tensions, quoted, low, high)
    totals = _rising(knots, totals, quoted, floor=_FLOOR * float(np.min(quoted / years)))
    missed = years[(totals < low * (1 - _ROUNDING)) | (totals > high * (1 + _ROUNDING))]
    if len(missed):
        gap = np.max(abs(np.sqrt(totals / years) - np.sqrt(quoted / years)))
        message = (
            f"total variance falls with maturity near {', '.join(f'{t:.4g}' for t in missed)} years, "
            f"which is an arbitrage; the curve misses those swaps by up to {gap:.2%}"
        )
        warnings.warn(message, VolspecWarning, stacklevel=2)
    vols = np.where(totals == quoted, quotes.vols[order], np.sqrt(totals / years))
    if interpolation == "flat":
        return VarianceCurve(years, vols, None, holidays)
    return VarianceCurve(years, vols, _without_dips(knots, totals, tensions), holidays)


def _smoothest(knots: Array, tensions: Array, quoted: Array, low: Array, high: Array) -> Array:
    """The totals between `low` and `high` with the least roughness. The unknowns are moves, in half spreads."""
    from scipy.optimize import lsq_linear

    half = np.maximum((high - low) / 2, 1e-12 * quoted)
    rough = Spline(knots, knots, tensions).roughness()[:, 1:]  # the total at time zero is zero
    rough = rough * np.sqrt(knots[1:-1, None])
    pull = _PULL * np.sqrt(np.mean((rough * half) ** 2)) if len(rough) else 1.0
    matrix = np.vstack([rough * half / pull, np.identity(len(half))])
    target = np.r_[-rough @ quoted / pull, np.zeros_like(half)]
    least = (low - quoted) / half
    most = np.maximum((high - quoted) / half, least + _ROUNDING)  # the solver needs some room
    return np.asarray(quoted + half * lsq_linear(matrix, target, (least, most), method="bvls").x)


def _rising(knots: Array, totals: Array, quoted: Array, floor: float) -> Array:
    """The totals; or if forward variance falls below `floor`, the nearest that keep it at twice that."""
    if not np.any(np.diff(totals, prepend=0) < floor * np.diff(knots)):
        return totals
    from scipy.optimize import isotonic_regression

    least = 2 * floor * knots[1:]
    return np.asarray(isotonic_regression(totals - least, weights=1 / quoted**2).x + least)


def _without_dips(knots: Array, totals: Array, tensions: Array) -> Array:
    """Tension draws the curve toward the flat one, which is positive."""
    chords = np.diff(totals, prepend=0) / np.diff(knots)
    lowest = np.min([chords, np.r_[chords[1:], np.inf], np.r_[np.inf, chords[:-1]]], axis=0)
    for _ in range(_MOST_ROUNDS):
        dips = Spline(knots, np.r_[0.0, totals], tensions).extreme_slopes().min(axis=1) < _DEEPEST_DIP * lowest
        if not dips.any():
            break
        tensions = np.where(dips, np.maximum(_TIGHTENING * tensions, 1 / np.diff(knots)), tensions)
    return tensions
