"""Black's and Bachelier's formulas, and their inverses.

Prices are undiscounted. `total` is the volatility times the root of the maturity, and `moneyness` is the strike over
the forward. A time value is the price of whichever option is out of the money.

`black` is the formula as in the textbook. It has no branch, so a loop over paths vectorises, and its error is 1e-13
of the larger of its two terms. That leaves few digits of a small price, so the time values take the common factor out
of the terms (Jäckel 2015, "Let's be rational"). With

    distance = |log(moneyness)|,    a = distance/total,    h = total/2,    M(u) = Phi(-u)/phi(u), Mills' ratio,

the time value over sqrt(forward strike) is vega (M(a - h) - M(a + h)), where vega = exp(-(a**2 + h**2)/2)/sqrt(2 pi).
Where the two ratios are close, their difference is a Taylor series in h. Bachelier's formula is its first term.
The relative error is a few roundings times 1 + a**2, which is also what a rounding of the arguments costs.
"""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..support.types import Array
from .jit import inline, kernel
from .vecmath import exp, maximum, normal_cdf

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_LEAST_VARIANCE = 1e-300  # stands for zero, so that d is infinite and not 0/0
_NO_VALUE_BEYOND = 1e3  # in a: the price underflows long before
_FRACTION_FROM = 5.0  # below it erfc gives Mills' ratio to full precision, and above it a short continued fraction
_SERIES_BELOW_TOTAL, _SERIES_BELOW_DISTANCE = 1.0, 2.0  # beyond either, the plain difference loses no more
_MOST_TERMS = 41  # powers of h; for h = 1/2 the series has ended by 25
_MOST_STEPS = 200
_LAST_STEP = 3e-6  # of Halley's method: the next would be its cube


@inline
def black(forward: float, strike: float, log_moneyness: float, total: float, side: float) -> float:
    """The price of a call (`side` 1) or a put (-1), for use in a kernel. The caller has the logarithm at hand."""
    d = total / 2 - log_moneyness / total
    return side * (forward * normal_cdf(side * d) - strike * normal_cdf(side * (d - total)))


@attrs.frozen(eq=False)
class LogNormal:
    """On each path, `shift` plus a log-normal variable with the mean exp(`log_mean`), whose log has `variance`."""

    log_mean: Array
    variance: Array
    shift: float = 0.0

    @property
    def mean(self) -> Array:
        return np.exp(self.log_mean) + self.shift

    def option(self, strike: float, side: int) -> Array:
        """The mean of (side (X - strike))+."""
        if strike > self.shift:
            return _options(self.log_mean, self.variance, strike - self.shift, float(side))
        return self.mean - strike if side > 0 else np.zeros_like(self.log_mean)

    def digital(self, strike: float, side: int) -> Array:
        """The chance that side (X - strike) is positive."""
        if strike > self.shift:
            return _digitals(self.log_mean, self.variance, strike - self.shift, float(side))
        return np.full_like(self.log_mean, 1.0 if side > 0 else 0.0)


@kernel
def normal(points: Array) -> Array:
    """The normal distribution function, on a flat array."""
    values = np.empty_like(points)
    for i in range(len(values)):
        values[i] = normal_cdf(points[i])
    return values


def black_time_value(moneyness: Any, total: Any) -> Array:
    """For each unit of forward."""
    return _elementwise(_black_time_values, moneyness, total)


def black_vega(moneyness: Any, total: Any) -> Array:
    """The slope of `black_time_value` in total volatility."""
    d = total / 2 - np.log(moneyness) / total
    return np.asarray(np.exp(-(d**2) / 2 - _LOG_ROOT_TWO_PI))


def total_volatility(moneyness: Any, value: Any) -> Array:
    """The inverse of `black_time_value`; NaN where there is none."""
    return _elementwise(_black_totals, moneyness, value)


def bachelier_time_value(gap: Any, total: Any) -> Array:
    """`gap` is the strike less the forward. It, `total` and the result are in the units of the stock."""
    return _elementwise(_bachelier_time_values, gap, total)


def bachelier_total_volatility(gap: Any, value: Any) -> Array:
    """The inverse of `bachelier_time_value`; NaN where there is none."""
    return _elementwise(_bachelier_totals, gap, value)


def _elementwise(loop: Callable[[Array, Array], Array], first: Any, second: Any) -> Array:
    """Broadcasts, and passes fresh flat arrays of floats, so that the loop is compiled for one type alone."""
    pair = np.empty((2, *np.broadcast(first, second).shape))
    pair[0], pair[1] = first, second
    return loop(*pair.reshape(2, -1)).reshape(pair.shape[1:])


@kernel
def _options(log_mean: Array, variance: Array, strike: float, side: float) -> Array:
    values, log_strike = np.empty_like(log_mean), math.log(strike)
    for i in range(len(values)):
        total = math.sqrt(maximum(variance[i], _LEAST_VARIANCE))
        values[i] = black(exp(log_mean[i]), strike, log_strike - log_mean[i], total, side)
    return values


@kernel
def _digitals(log_mean: Array, variance: Array, strike: float, side: float) -> Array:
    values, log_strike = np.empty_like(log_mean), math.log(strike)
    for i in range(len(values)):
        total = math.sqrt(maximum(variance[i], _LEAST_VARIANCE))
        values[i] = normal_cdf(side * ((log_mean[i] - log_strike) / total - total / 2))
    return values


@kernel
def _mills(u: float) -> float:
    if u < _FRACTION_FROM:
        x = u / math.sqrt(2)
        return math.sqrt(math.pi / 2) * math.exp(x * x) * math.erfc(x)
    depth = 8 + int(500 / (u * u))  # enough for Laplace's fraction 1/(u + 1/(u + 2/(u + ...))) to reach the last digit
    fraction = u
    for n in range(depth, 0, -1):
        fraction = u + n / fraction
    return 1 / fraction


@inline
def _mills_difference(a: float, h: float) -> float:
    """M(a - h) - M(a + h) is twice the odd terms of a series. By M' = a M - 1, each follows from the two before."""
    even = _mills(a)
    odd = h * (1 - a * even)
    total = odd
    for n in range(3, _MOST_TERMS, 2):
        even = h * (h * even - a * odd) * (1 / (n - 1))
        odd = h * (h * odd - a * even) * (1 / n)
        if total + odd == total:
            break
        total += odd
    return 2 * total


@kernel
def _log_black(distance: float, total: float) -> tuple[float, float]:
    """The log of the time value over sqrt(forward strike), and its slope in the log of `total`."""
    a, h = distance / total, total / 2
    if not a < _NO_VALUE_BEYOND:
        return -a * a / 2, a * a
    log_vega = -(a * a + h * h) / 2 - _LOG_ROOT_TWO_PI
    if total < _SERIES_BELOW_TOTAL and distance < _SERIES_BELOW_DISTANCE:
        ratio = _mills_difference(a, h)
    elif a > h:
        ratio = _mills(a - h) - _mills(a + h)
    else:
        # The price nears its bound and M(a - h) may overflow, so what the price lacks of the bound is computed.
        log_bound = -distance / 2
        log_value = log_bound + math.log1p(-math.exp(log_vega - log_bound) * (_mills(h - a) + _mills(h + a)))
        return log_value, total * math.exp(log_vega - log_value)
    return log_vega + math.log(ratio), total / ratio


@inline
def _log_bachelier(distance: float, total: float) -> tuple[float, float]:
    """The log of the time value, and its slope in the log of `total`."""
    a = distance / total
    if not a < _NO_VALUE_BEYOND:
        return -a * a / 2, a * a
    ratio = 1 - a * _mills(a)
    return math.log(total * ratio) - a * a / 2 - _LOG_ROOT_TWO_PI, 1 / ratio


@kernel
def _black_time_values(moneyness: Array, totals: Array) -> Array:
    values = np.zeros_like(totals)
    for i in range(len(values)):
        if totals[i] != 0:
            log_value, _ = _log_black(abs(math.log(moneyness[i])), totals[i])
            values[i] = math.sqrt(moneyness[i]) * math.exp(log_value) if totals[i] > 0 else math.nan
    return values


@kernel
def _bachelier_time_values(gaps: Array, totals: Array) -> Array:
    values = np.zeros_like(totals)
    for i in range(len(values)):
        if totals[i] != 0:
            log_value, _ = _log_bachelier(abs(gaps[i]), totals[i])
            values[i] = math.exp(log_value) if totals[i] > 0 else math.nan
    return values


@kernel
def _solved(is_black: np.bool_, distance: float, log_value: float, depth: float) -> float:
    """Halley's method on log price against log volatility, which is a concave curve.

    The start is the larger of the answer at the money and the answer in a wing, where the price is about exp(-a**2/2)
    of its scale. `depth` is minus the log of that share. `is_black` is a numpy boolean, because numba would compile
    once for each Python literal.
    """
    total = max(_ROOT_TWO_PI * math.exp(log_value), distance / math.sqrt(4 + 2 * depth))
    for _ in range(_MOST_STEPS):
        found, slope = _log_black(distance, total) if is_black else _log_bachelier(distance, total)
        if found == log_value:
            break
        a, h = distance / total, total / 2 if is_black else 0.0
        bend = 1 + a * a - h * h - slope  # the second derivative over the first
        newton = (log_value - found) / slope
        step = newton / min(max(1 + newton * bend / 2, 0.5), 2.0)  # far from the root, within a factor of Newton's
        step = min(max(step, -1.0), 1.0)
        total *= math.exp(step)
        if not abs(step) >= _LAST_STEP:
            break
    return total


@kernel
def _black_totals(moneyness: Array, values: Array) -> Array:
    totals = np.full_like(values, math.nan)
    for i in range(len(values)):
        if 0 < values[i] < moneyness[i] < math.inf and values[i] < 1:
            log_moneyness = math.log(moneyness[i])
            distance, log_value = abs(log_moneyness), math.log(values[i]) - log_moneyness / 2
            totals[i] = _solved(np.True_, distance, log_value, -log_value - distance / 2)
    return totals


@kernel
def _bachelier_totals(gaps: Array, values: Array) -> Array:
    totals = np.full_like(values, math.nan)
    for i in range(len(values)):
        if values[i] > 0:
            distance, log_value = abs(gaps[i]), math.log(values[i])
            totals[i] = _solved(np.False_, distance, log_value, max(math.log(distance) - log_value, 0.0))
    return totals
