"""The function g that an option surface implies. Carr and Sun, (35).

Prices are homogeneous in the forward and the strike, so the pricing equation (12) can be written in the log strike k
and the swap rate w, which the surface shows. At each point it is a quadratic, a g**2 + b g + c = 0. Here it is written
in Black's total variance, whose ratio to w is smooth enough for splines.
"""

from typing import Any, NamedTuple

import attrs
import numpy as np

from ....errors import InputError, NumericalError
from ...market.market import Market
from ...support.terms import checked
from ...support.types import Array

_OUTER = 2  # strikes on each side that only support the splines
_ROUNDING = 1e-6  # of w: a root that is no more negative than this is zero


@attrs.frozen(eq=False)
class SwapRateVolatility:
    """g at the swap rate w of each maturity. `by_strike` has each option's own root, or NaN where it has none.

    If the model holds, those agree across strikes. `g` is the least-squares root.
    """

    maturities: Array
    w: Array
    g: Array
    by_strike: Array


class _Quadratic(NamedTuple):
    """a g**2 + b g + c, at each strike of one maturity."""

    a: Array
    b: Array
    c: Array

    def roots(self) -> Array:
        """Two rows. NaN where they are not real."""
        a, b, c = self
        with np.errstate(all="ignore"):
            root = np.sqrt(b * b - 4 * a * c)
            return np.array([(-b + root) / (2 * a), (-b - root) / (2 * a)])

    def least_squares(self, weights: Array) -> float:
        """The best g that is not negative: zero, or a root of the cubic that is the slope of the sum of squares."""
        a, b, c = self
        cubic = [2 * a * a @ weights, 3 * a * b @ weights, (b * b + 2 * a * c) @ weights, b * c @ weights]
        candidates = np.maximum([0.0, *np.roots(cubic).real], 0)
        return float(min(candidates, key=lambda g: (a * g * g + b * g + c) ** 2 @ weights))


def swap_rate_volatility(
    strikes: Any, maturities: Any, vols: Any, swap_vols: Any, rho: float, market: Market | None = None
) -> SwapRateVolatility:
    """g from smooth Black volatilities, a row for each maturity, and the variance swap volatility of each maturity.

    One g is supposed for all maturities. The first and last maturity, and the two outer strikes on each side, only
    support the splines.
    """
    from scipy.interpolate import make_interp_spline

    named = {"strikes": strikes, "maturities": maturities, "vols": vols, "swap_vols": swap_vols}
    strikes, maturities, vols, swap_vols = (np.atleast_1d(checked(v, name, "positive")) for name, v in named.items())
    if not abs(checked(rho, "rho", "finite", scalar=True)) <= 1:
        raise InputError(f"rho must be between -1 and 1, not {rho:g}")
    if vols.shape != (*maturities.shape, *strikes.shape) or swap_vols.shape != maturities.shape or vols.ndim != 2:
        raise InputError(
            "vols needs a row for each maturity and a column for each strike, and swap_vols one for each maturity"
        )
    if len(maturities) < 4 or len(strikes) < 6:
        raise InputError("second derivatives need at least 4 maturities and 6 strikes")
    w = swap_vols**2 * maturities
    if not all(np.all(np.diff(values) > 0) for values in (strikes, maturities, w)):
        raise InputError("strikes, maturities and total swap variances must all increase")
    moneyness = np.log(strikes / (market or Market()).forward(maturities)[:, None])
    smiles = [
        make_interp_spline(k, (row / swap) ** 2, k=5) for k, row, swap in zip(moneyness, vols, swap_vols, strict=True)
    ]
    roots, best = [], []
    for row in range(1, len(maturities) - 1):
        k = moneyness[row, _OUTER:-_OUTER]
        in_strike = [[smile(k, order) for order in range(3)] for smile in smiles]
        ratios = make_interp_spline(w, in_strike, k=5 if len(w) > 5 else 3)
        quadratic, total = _quadratic(ratios, k, w[row], rho)
        pair = quadratic.roots()
        pair = np.where(pair > -_ROUNDING * w[row], np.maximum(pair, 0), np.nan)
        if np.isnan(pair).all():
            raise NumericalError(
                f"at the maturity {maturities[row]:g} the quadratic for g has no real root that is not negative, "
                f"at any strike. The surface does not fit a swap-rate model with rho = {rho:g}; "
                "try the other sign, or smoother quotes"
            )
        g = quadratic.least_squares(weights=np.exp(-(k**2) / total))  # as the square of vega falls off
        first, second = pair
        nearer = np.where(np.isnan(second) | (abs(first - g) < abs(second - g)), first, second)
        best.append(g)
        roots.append(np.pad(nearer, _OUTER, constant_values=np.nan))
    return SwapRateVolatility(maturities[1:-1], w[1:-1], np.array(best), np.array(roots))


def _quadratic(ratios: Any, k: Array, w: float, rho: float) -> tuple[_Quadratic, Array]:
    """And the total variance. `ratios` is a spline in w of the total variance over w, and of two derivatives in k."""
    ratio, slope, bend = (ratios(w, order) for order in range(3))
    total, in_k, in_kk = w * ratio
    in_w, in_kw, _ = ratio + w * slope
    in_ww, _, _ = 2 * slope + w * bend
    # Second derivatives of Black's price, over its first in total variance: twice in that, and in that and k.
    twice = k**2 / (2 * total**2) - 1 / (2 * total) - 1 / 8
    cross = 1 / 2 - k / total
    a = (in_ww + twice * in_w**2) / 2
    b = rho * (in_w - in_kw - in_w * (cross + twice * in_k))
    c = 1 + cross * in_k + (twice * in_k**2 + in_kk - in_k) / 2 - in_w
    return _Quadratic(a, b, c), total
