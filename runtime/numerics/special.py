"""Special functions that generated numpy code calls.

`kummer_damping` is a case of Kummer's confluent hypergeometric function M. It is summed as a series of positive terms,
or for small u integrated by Gauss-Laguerre. A derivative is the imaginary part of the value at an argument with a
tiny imaginary part, over that part: the complex step, in which nothing cancels (Squire and Trapp 1998).
"""

from typing import Any

import numpy as np

_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(24)
_SERIES_BELOW = 60.0  # in 1/u; beyond it exp(-1/u) is lost in rounding, and the integral has no end to respect
_STEP = 1e-30  # so small that its square is lost
_AT_ONCE = 256  # arguments, whose terms then fit in the cache


def erf(u: Any) -> Any:
    from scipy.special import erf  # slow to import, and rarely needed

    return erf(u)


def kummer_damping(a: Any, u: Any, slope_in: int = 0) -> Any:
    """M(1, a + 1, -1/u)/(a u); or its derivative in the first or second argument, by a complex step."""
    a, u = np.broadcast_arrays(np.asarray(a, float), np.asarray(u, float))
    result = np.full(a.shape, np.nan)
    is_valid, is_short = (a > 0) & (u >= 0), u * _SERIES_BELOW > 1
    for method, where in ((_by_quadrature, is_valid & ~is_short), (_by_series, is_valid & is_short)):
        if not where.any():
            continue
        arguments = [a[where], u[where]]
        if slope_in:
            moved = int(slope_in) - 1
            step = _STEP * np.maximum(arguments[moved], 1.0)  # or a slope far out would underflow
            arguments[moved] = arguments[moved] + step * 1j
        starts = range(0, np.count_nonzero(where), _AT_ONCE)
        value = np.concatenate([method(*(part[i : i + _AT_ONCE] for part in arguments)) for i in starts])
        result[where] = value.imag / step if slope_in else value
    return result


def _by_series(a: Any, u: Any) -> Any:
    """The mean of y/(a + N), where N is Poisson with the mean y = 1/u. Every term is positive."""
    y = 1 / u
    most = np.max(y.real)
    n = np.arange(int(most + 10 * np.sqrt(most) + 14))[:, None]  # ten standard deviations, and more for a small mean
    shares = np.exp(-y) * np.cumprod(y / np.maximum(n, 1), axis=0) / (a + n)
    total, excess = shares.sum(axis=0), (shares / (n + 1)).sum(axis=0)
    # Near a = 1 the sum is almost flat in u, and its slope would be lost among the terms.
    return np.where((abs(a - 1) < 0.5) & (y.real > 1), 1 - np.exp(-y) + (1 - a) * excess, total)


def _by_quadrature(a: Any, u: Any) -> Any:
    """The integral of exp(-s) (1 - u s)**(a - 1), which ends at s = 1/u, where nothing is left of exp(-s)."""
    rate = 1 + (a - 1) * u
    share = u / rate * _NODES[:, None]
    inside = share.real < 0.999
    share = np.where(inside, share, 0.0)
    # log1p is inaccurate for complex numbers, and the step is so small that its first order is exact.
    log = np.log1p(-share.real) - (1j * share.imag / (1 - share.real) if np.iscomplexobj(share) else 0)
    return np.where(inside, _WEIGHTS[:, None] * np.exp((a - 1) * (log + share)), 0.0).sum(axis=0) / rate
