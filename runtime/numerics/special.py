"""Special functions that generated numpy code calls."""

from typing import Any

import numpy as np

_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(24)
_SERIES_BELOW = 60.0  # 1/u
_STEP = 1e-30
_AT_ONCE = 256  # arguments, whose terms then fit in the cache


def erf(u: Any) -> Any:
    from scipy.special import erf  # slow to import, and rarely needed

    return erf(u)


def kummer_damping(a: Any, u: Any, slope_in: int = 0) -> Any:
    """M(1, a + 1, -1/u)/(a u); or its derivative in the first or second argument, by a complex step."""
    a, u = np.broadcast_arrays(np.asarray(a, float), np.asarray(u, float))
    result = np.full(a.shape, np.nan)
    for method, where in ((_by_quadrature, u * _SERIES_BELOW <= 1), (_by_series, u * _SERIES_BELOW > 1)):
        if np.any(where := where & (a > 0) & (u >= 0)):
            arguments = [a[where], u[where]]
            if slope_in:
                step = _STEP * np.maximum(arguments[int(slope_in) - 1], 1.0)  # or a slope far out would underflow
                arguments[int(slope_in) - 1] = arguments[int(slope_in) - 1] + step * 1j
            starts = range(0, len(arguments[0]), _AT_ONCE)
            value = np.concatenate([method(*(part[i : i + _AT_ONCE] for part in arguments)) for i in starts])
            result[where] = value.imag / step if slope_in else value
    return result


def _by_series(a: Any, u: Any) -> Any:
    """The mean of y/(a + N), where N is Poisson with the mean y = 1/u. Every term is positive."""
    y = 1 / u
    most = np.max(y.real)
    n = np.arange(int(most + 10 * np.sqrt(most) + 14))[:, None]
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
