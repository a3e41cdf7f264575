"""The function g that an option surface implies. Carr and Sun, (35)."""

from typing import Any

import attrs
import numpy as np

from ....errors import InputError, NumericalError
from ...market.market import Market
from ...support.terms import checked
from ...support.types import Array


@attrs.frozen(eq=False)
class SwapRateVolatility:
    """g at the swap rate w of each maturity. `by_strike` has each option's own root, or NaN where it has none.

    If the model holds, those agree across strikes. `g` is the least-squares root.
    """

    maturities: Array
    w: Array
    g: Array
    by_strike: Array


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
        k = moneyness[row, 2:-2]
        ratios = make_interp_spline(w, [[smile(k, n) for n in range(3)] for smile in smiles], k=5 if len(w) > 5 else 3)
        ratio, slope, bend = (ratios(w[row], n) for n in range(3))
        (total, in_k, in_kk), (in_w, in_kw, _) = w[row] * ratio, ratio + w[row] * slope
        # Derivatives of Black's price in total variance and log strike, over its first in total variance.
        twice, cross = k**2 / (2 * total**2) - 1 / (2 * total) - 1 / 8, 1 / 2 - k / total
        a = (2 * slope[0] + w[row] * bend[0] + twice * in_w**2) / 2
        b = rho * (in_w - in_kw - in_w * (cross + twice * in_k))
        c = 1 + cross * in_k + (twice * in_k**2 + in_kk - in_k) / 2 - in_w
        with np.errstate(all="ignore"):
            pair = (-b + np.array([[1], [-1]]) * np.sqrt(b * b - 4 * a * c)) / (2 * a)
        pair = np.where(pair > -1e-6 * w[row], np.maximum(pair, 0), np.nan)
        if np.isnan(pair).all():
            raise NumericalError(
                f"at the maturity {maturities[row]:g} the quadratic for g has no real root that is not negative, "
                f"at any strike. The surface does not fit a swap-rate model with rho = {rho:g}; "
                "try the other sign, or smoother quotes"
            )
        weights = np.exp(-(k**2) / total)
        turning = np.roots(
            [2 * a * a @ weights, 3 * a * b @ weights, (b * b + 2 * a * c) @ weights, b * c @ weights]
        ).real
        best.append(g := min(np.maximum([0.0, *turning], 0), key=lambda g: (a * g * g + b * g + c) ** 2 @ weights))
        roots.append(
            np.pad(
                np.where(np.isnan(pair[1]) | (abs(pair[0] - g) < abs(pair[1] - g)), *pair), 2, constant_values=np.nan
            )
        )
    return SwapRateVolatility(maturities[1:-1], w[1:-1], np.array(best), np.array(roots))
