"""Builds a forward variance curve from quotes."""

import warnings
from typing import Any

import numpy as np

from ...errors import InputError, VolspecWarning, unknown
from ..market.variance import MOST_KNOTS, VarianceCurve, business_knots, merged_holidays
from ..numerics.splines import Spline
from ..support.terms import checked
from .records import OptionQuotes, SwapQuotes
from .replication import replicate

_FLOOR = 1e-3  # of forward variance, as a share of the least swap variance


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
    from scipy.optimize import isotonic_regression, lsq_linear

    quotes = replicate(quotes).swaps if isinstance(quotes, OptionQuotes) else quotes
    if not isinstance(quotes, SwapQuotes):
        raise InputError(f"a variance curve needs swap or option quotes, not {type(quotes).__name__}")
    if interpolation not in ("flat", "tension"):
        raise InputError(unknown("interpolation", str(interpolation), ("flat", "tension")))
    if len(quotes.maturities) > MOST_KNOTS:
        raise InputError(f"a curve takes at most {MOST_KNOTS} swaps, not {len(quotes.maturities)}")
    order, holidays = np.argsort(quotes.maturities), merged_holidays(holidays)
    years, quoted = quotes.maturities[order], quotes.vols[order] ** 2 * quotes.maturities[order]
    knots, tensions = (
        business_knots(years, holidays),
        np.full(len(years), checked(tension, "tension", "zero or positive", True)),
    )
    totals, low, high = quoted, quoted, quoted
    if within_spread:
        if quotes.bids is None or quotes.asks is None:
            raise InputError("a curve within bid and ask needs quotes that have both")
        low, high = (side[order] ** 2 * years for side in (quotes.bids, quotes.asks))
        # In units of the half spread. A slight pull toward the quotes settles what smoothness leaves open.
        half = np.maximum((high - low) / 2, 1e-12 * quoted)
        rough = Spline(knots, knots, tensions).roughness()[:, 1:] * np.sqrt(knots[1:-1, None])
        pull = 1e-4 * np.sqrt(np.mean((rough * half) ** 2)) if len(rough) else 1.0
        matrix, target = (
            np.vstack([rough * half / pull, np.identity(len(half))]),
            np.r_[-rough @ quoted / pull, 0 * half],
        )
        bounds = (low - quoted) / half, np.maximum((high - quoted) / half, (low - quoted) / half + 1e-9)
        totals = quoted + half * lsq_linear(matrix, target, bounds, method="bvls").x
    floor = _FLOOR * float(np.min(quoted / years))
    if np.any(np.diff(totals, prepend=0) < floor * np.diff(knots)):
        totals = isotonic_regression(totals - 2 * floor * knots[1:], weights=1 / quoted**2).x + 2 * floor * knots[1:]
    if len(moved := years[(totals < low * (1 - 1e-9)) | (totals > high * (1 + 1e-9))]):
        gap = np.max(abs(np.sqrt(totals / years) - np.sqrt(quoted / years)))
        warnings.warn(
            f"total variance falls with maturity near {', '.join(f'{t:.4g}' for t in moved)} years, "
            f"which is an arbitrage; the curve misses those swaps by up to {gap:.2%}", VolspecWarning, stacklevel=2,
        )  # fmt: skip
    vols = np.where(totals == quoted, quotes.vols[order], np.sqrt(totals / years))
    if interpolation == "flat":
        return VarianceCurve(years, vols, None, holidays)
    chords = np.diff(totals, prepend=0) / np.diff(knots)
    lowest = np.min([chords, np.r_[chords[1:], np.inf], np.r_[np.inf, chords[:-1]]], axis=0)
    for _ in range(200):  # tension draws the curve toward the flat one, which is positive
        dips = Spline(knots, np.r_[0.0, totals], tensions).extreme_slopes().min(axis=1) < lowest / 4
        if not dips.any():
            break
        tensions = np.where(dips, np.maximum(1.5 * tensions, 1 / np.diff(knots)), tensions)
    return VarianceCurve(years, vols, tensions, holidays)
