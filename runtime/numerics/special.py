"""Special functions that generated numpy code calls.

`kummer_damping` is a case of Kummer's confluent hypergeometric function M. For small u it is the integral of
exp(-s) (1 - u s)**(a - 1), by its series in u or by Gauss-Laguerre. Otherwise it is a sum of positive terms. Each
method also gives the derivatives, in a form in which nothing cancels.
"""

import math
from typing import Any

import numpy as np

from ..support.types import Array
from .jit import inline, kernel

_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(24)
_SERIES_BELOW = 60.0  # in 1/u; beyond it exp(-1/u) is lost in rounding, and the integral has no end to respect
_POWERS = 20  # of u, in the series for the integral
_SMALL_RATIO = 0.12  # of each of its terms to the one before, at most


def erf(u: Any) -> Any:
    from scipy.special import erf  # slow to import, and rarely needed

    return erf(u)


def gamma_function(u: Any) -> Any:
    from scipy.special import gamma

    return gamma(u)


def polygamma(order: float, u: Any) -> Any:
    """The derivative of log Gamma, of order + 1."""
    from scipy.special import polygamma

    return polygamma(int(order), u)


def kummer_damping(a: Any, u: Any, slope_in: int = 0) -> Any:
    """M(1, a + 1, -1/u)/(a u); or its derivative in the first or second argument."""
    arguments = np.empty((2, *np.broadcast(a, u).shape))
    arguments[0], arguments[1] = a, u
    return _damping(arguments.reshape(2, -1), int(slope_in)).reshape(arguments.shape[1:])


@kernel
def _damping(arguments: Array, slope_in: int) -> Array:
    result = np.empty(arguments.shape[1])
    for i in range(len(result)):
        a, u = arguments[0, i], arguments[1, i]
        if not (a > 0 and u >= 0):
            result[i] = math.nan
        elif u * _SERIES_BELOW > 1:
            result[i] = _by_series(a, 1 / u)[slope_in]
        elif u * max(a, _POWERS) < _SMALL_RATIO:
            result[i] = _by_powers(a, u)[slope_in]
        else:
            result[i] = _by_quadrature(a, u)[slope_in]
    return result


@inline
def _by_series(a: float, y: float) -> tuple[float, float, float]:
    """The mean of y/(a + N), where N is Poisson with the mean y = 1/u; and its derivatives in a and u.

    Its derivative in y is the mean of (a - 1)/((a + N)(a + N - 1)).
    """
    chance, inverse = math.exp(-y), 1 / a
    value, in_a, in_y = chance * inverse, chance * inverse**2, chance * inverse
    for n in range(1, int(y + 10 * math.sqrt(y) + 14)):  # ten standard deviations, and more for a small mean
        chance *= y / n
        before, inverse = inverse, 1 / (a + n)
        value += chance * inverse
        in_a += chance * inverse**2
        in_y += chance * (a - 1) * inverse * before
    return y * value, -y * in_a, -y * y * in_y


@inline
def _by_powers(a: float, u: float) -> tuple[float, float, float]:
    """The sum of (1 - a) (2 - a) ... (n - a) u**n."""
    term, term_in_a, value, in_a, in_u = 1.0, 0.0, 1.0, 0.0, 0.0
    for n in range(1, _POWERS + 1):
        in_u += n * (n - a) * term
        term, term_in_a = term * (n - a) * u, (term_in_a * (n - a) - term) * u
        value += term
        in_a += term_in_a
    return value, in_a, in_u


@inline
def _by_quadrature(a: float, u: float) -> tuple[float, float, float]:
    """The integral ends at s = 1/u, where nothing is left of exp(-s)."""
    rate = 1 + (a - 1) * u
    value = in_a = in_u = 0.0
    for i in range(len(_NODES)):
        s = _NODES[i] / rate
        if u * s < 0.999:
            log = math.log1p(-u * s)
            term = _WEIGHTS[i] * math.exp((a - 1) * (log + u * s)) / rate
            value += term
            in_a += term * log
            in_u += term * (1 - a) * s / (1 - u * s)
    return value, in_a, in_u
