"""Black's formula on many paths at once."""

import math

import attrs
import numpy as np

from ..support.types import Array
from .jit import kernel
from .vecmath import exp, maximum, normal_cdf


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
        if strike <= self.shift:
            return (self.mean - strike) * (side > 0)
        return _black(self.log_mean, self.variance, strike - self.shift, float(side), 1.0, strike - self.shift)

    def digital(self, strike: float, side: int) -> Array:
        """The chance that side (X - strike) is positive."""
        if strike <= self.shift:
            return np.full_like(self.log_mean, side > 0)
        return _black(self.log_mean, self.variance, strike - self.shift, float(side), 0.0, -float(side))


@kernel
def normal(points: Array) -> Array:
    """The normal distribution function, on a flat array."""
    values = np.empty_like(points)
    for i in range(len(values)):
        values[i] = normal_cdf(points[i])
    return values


@kernel
def _black(log_mean: Array, variance: Array, strike: float, side: float, shares: float, cash: float) -> Array:
    values, log_strike = np.empty_like(log_mean), math.log(strike)
    for i in range(len(values)):
        spread = math.sqrt(maximum(variance[i], 1e-300))
        d = (log_mean[i] - log_strike) / spread + spread / 2
        values[i] = side * (shares * exp(log_mean[i]) * normal_cdf(side * d) - cash * normal_cdf(side * (d - spread)))
    return values
