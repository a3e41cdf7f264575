"""Black's formula over a sample of log-normal laws, for all strikes of a smile in one compiled pass.

A law has the mean exp(`log_mean`), and its logarithm has `variance`. Options are calls from the strike 1 up, and puts
below it. A put with a strike of zero or less is worth nothing.
"""

import math

import numpy as np

from ..numerics.jit import inline, kernel
from ..numerics.vecmath import MILLS_MIDDLE, bits_of, exp, horner, maximum, mills_coefficients, minimum
from ..support.types import Array

_LEAST_VARIANCE = 1e-300  # stands for zero, so that d is infinite and not 0/0
_RANGE = 20.0  # of d: beyond it the density is as good as zero
# The cells in which laws are merged. Those of the variance are read off a double's leading bits, 16 to each doubling.
_IGNORED_BITS, _VARIANCE_CELLS, _MEAN_CELLS = 48, 256, 256
_HALF_THE_CELLS_WITHIN = 3.0  # standard deviations of the log stock
_MILLS = mills_coefficients(10)  # to 1e-7 of a tail, which is far below a sample's noise
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@inline
def _cdf(u: float, bell: float, whole: float) -> float:
    """`whole` times the normal distribution function, if `bell` is `whole` times exp(-u**2/2)."""
    inverse = 1.0 / (MILLS_MIDDLE + abs(u))
    tail: float = bell * horner(1.0 - 2.0 * MILLS_MIDDLE * inverse, _MILLS) * inverse
    return whole - tail if u > 0.0 else tail


@inline
def _terms(mean: float, strike: float, d: float, total: float, side: float) -> tuple[float, float, float]:
    """The two terms of Black's formula, and the bell that they share."""
    size = minimum(abs(d), _RANGE)
    bell = mean * exp(-0.5 * size * size)
    return side * _cdf(side * d, bell, mean), side * _cdf(side * (d - total), bell, strike), bell


@kernel
def _prepared(log_mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    mean, total, inverse = np.empty_like(log_mean), np.empty_like(log_mean), np.empty_like(log_mean)
    for i in range(len(mean)):
        mean[i] = exp(log_mean[i])
        total[i] = math.sqrt(maximum(variance[i], _LEAST_VARIANCE))
        inverse[i] = 1.0 / total[i]
    return mean, total, inverse


def merged(log_mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Fewer laws for a large sample: their log means, their variances, and the share of the sample in each.

    The laws in a cell become one, with their mean and the variance of their logarithm. That moves a volatility by about
    a ten-thousandth of itself, and not smoothly.
    """
    width = _HALF_THE_CELLS_WITHIN * math.sqrt(log_mean.var() + variance.mean() + _LEAST_VARIANCE)
    return _merged(log_mean, variance, log_mean.mean(), width, variance.max())


@kernel
def _merged(
    log_mean: Array, variance: Array, centre: float, width: float, largest: float
) -> tuple[Array, Array, Array]:
    mean, _, _ = _prepared(log_mean, variance)
    top = bits_of(maximum(largest, _LEAST_VARIANCE)) >> _IGNORED_BITS
    law_of_cell, laws = np.full(_VARIANCE_CELLS * _MEAN_CELLS, -1, np.int32), 0
    counts, means, gaps, squares = np.zeros_like(mean), np.zeros_like(mean), np.zeros_like(mean), np.zeros_like(mean)
    for i in range(len(mean)):
        gap = log_mean[i] - centre
        column = min(int((1.0 + gap / (abs(gap) + width)) * (_MEAN_CELLS // 2)), _MEAN_CELLS - 1)
        row = min(top - (bits_of(maximum(variance[i], _LEAST_VARIANCE)) >> _IGNORED_BITS), _VARIANCE_CELLS - 1)
        cell = row * _MEAN_CELLS + column
        if law_of_cell[cell] < 0:
            law_of_cell[cell], laws = laws, laws + 1
        law = law_of_cell[cell]
        counts[law] += 1.0
        means[law] += mean[i]
        gaps[law] += gap
        squares[law] += gap * gap + variance[i]
    for law in range(laws):
        means[law] = math.log(means[law] / counts[law])
        squares[law] = squares[law] / counts[law] - (gaps[law] / counts[law]) ** 2
        counts[law] /= len(mean)
    return means[:laws], squares[:laws], counts[:laws]


@kernel
def mixed_options(log_mean: Array, variance: Array, shares: Array, strikes: Array) -> Array:
    """The price at each strike, if each law has that share."""
    mean, total, inverse = _prepared(log_mean, variance)
    prices, each = np.zeros_like(strikes), np.empty_like(log_mean)
    for place, strike in enumerate(strikes):
        if strike > 0.0:
            log_strike, side = math.log(strike), 1.0 if strike >= 1.0 else -1.0
            for i in range(len(each)):
                d = 0.5 * total[i] + (log_mean[i] - log_strike) * inverse[i]
                of_mean, of_strike, _ = _terms(mean[i], strike, d, total[i], side)
                each[i] = shares[i] * (of_mean - of_strike)
            prices[place] = _sum(each)
    return prices


@kernel
def mixed_slopes(log_mean: Array, variance: Array, strikes: Array) -> tuple[Array, Array, Array]:
    """By strike and law, the price's derivatives in `log_mean` and `variance`; and the sum of those in the strike."""
    mean, total, inverse = _prepared(log_mean, variance)
    in_log, in_variance = np.zeros((len(strikes), len(mean))), np.zeros((len(strikes), len(mean)))
    in_strike, each = np.zeros_like(strikes), np.empty_like(log_mean)
    for place, strike in enumerate(strikes):
        if strike > 0.0:
            log_strike, side = math.log(strike), 1.0 if strike >= 1.0 else -1.0
            deltas, vegas = in_log[place], in_variance[place]
            for i in range(len(each)):
                d = 0.5 * total[i] + (log_mean[i] - log_strike) * inverse[i]
                deltas[i], each[i], bell = _terms(mean[i], strike, d, total[i], side)
                vegas[i] = bell * inverse[i] / (2.0 * _ROOT_TWO_PI) if abs(d) < _RANGE else 0.0
            in_strike[place] = -_sum(each) / strike
    return in_log, in_variance, in_strike


@kernel
def _sum(values: Array) -> float:
    """By halving, which vectorises. It overwrites the values."""
    count = len(values)
    while count > 1:
        kept = (count + 1) // 2
        high = values[kept:]
        for i in range(count - kept):
            values[i] += high[i]
        count = kept
    return float(values[0])
