"""The non-central chi-square law, drawn inside a kernel."""

import math

import numpy as np

from .jit import inline
from .vecmath import bits_of, normal_cdf

_GOLDEN, _MIX1, _MIX2 = (np.uint64(n) for n in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
Word = np.uint64


@inline
def _uniform(state: Word) -> tuple[float, Word]:
    """SplitMix64 (Steele, Lea and Flood 2014)."""
    word = state = state + _GOLDEN
    word = (word ^ (word >> np.uint64(30))) * _MIX1
    word = (word ^ (word >> np.uint64(27))) * _MIX2
    return (float((word ^ (word >> np.uint64(31))) >> np.uint64(11)) + 0.5) * 2.0**-53, state


@inline
def _gamma(shape: float, normal: float, state: Word) -> float:
    """By the rejection method of Marsaglia and Tsang (2000), whose first proposal is `normal`."""
    boost = 1.0
    if shape < 1.0:
        u, state = _uniform(state)
        boost, shape = math.exp(math.log(u) / shape), shape + 1.0
    d = shape - 1.0 / 3.0
    for _ in range(200):
        w = normal / math.sqrt(9.0 * d)
        u, state = _uniform(state)
        if w > -1.0 and (
            u < 1.0 - 0.0331 * normal**4
            or math.log(u) < normal**2 / 2 + d * (3 * math.log1p(w) - w * (3 + w * (3 + w)))
        ):
            return d * (1.0 + w) ** 3 * boost
        u, state = _uniform(state)
        angle, state = _uniform(state)
        normal = math.sqrt(-2.0 * math.log(u)) * math.cos(2.0 * math.pi * angle)
    return math.nan


@inline
def _poisson(mean: float, normal: float) -> float:
    """By inversion of the normal's own quantile, summing from where the lower tail ends."""
    if not mean < 1e6:  # the skewness term leaves an error in probability of order 1/mean
        return math.floor(mean + math.sqrt(mean) * normal + (normal * normal + 2.0) / 6.0)
    count = max(math.floor(mean - 8.0 * math.sqrt(mean)), 0.0)
    chance = math.exp(count * math.log(max(mean, 1e-300)) - mean - math.lgamma(count + 1.0))
    left = normal_cdf(normal) - chance
    while left > 0.0 and (chance > 1e-17 or count < mean):
        count += 1.0
        chance *= mean / count
        left -= chance
    return count


@inline
def chi_square(freedom: float, centre: float, normal: float, other: float) -> float:
    """It rises with `normal`, which so keeps its correlation with other drivers. `other` is an independent normal."""
    state = np.uint64(bits_of(normal)) * _MIX1 ^ np.uint64(bits_of(other))
    if freedom > 1.0:
        return (normal + math.sqrt(centre)) ** 2 + 2.0 * _gamma((freedom - 1.0) / 2, other, state)
    count = _poisson(centre / 2, (normal + other) * math.sqrt(0.5))
    return 2.0 * _gamma(freedom / 2 + count, (normal - other) * math.sqrt(0.5), state)
