"""The non-central chi-square law, drawn inside a kernel.

With more than one degree of freedom it is the square of a shifted normal plus a central chi-square. With fewer it is
a central one whose degrees of freedom rise by twice a Poisson count (Glasserman 2004, section 3.4). A central
chi-square is twice a gamma variable.

Rejection needs an unknown number of uniforms. They come from a small generator that is seeded with the bits of the
step's two normals, so a draw still depends on the seed, the path and the step alone.
"""

import math

import numpy as np

from .jit import inline
from .vecmath import bits_of, normal_cdf

Word = np.uint64
# SplitMix64's step, which is 2**64 over the golden ratio, and its two multipliers.
_GOLDEN, _MIX1, _MIX2 = Word(0x9E3779B97F4A7C15), Word(0xBF58476D1CE4E5B9), Word(0x94D049BB133111EB)
_SQUEEZE = 0.0331  # of Marsaglia and Tsang's quick test, which spares most logarithms
_MOST_PROPOSALS = 200  # over 95% are accepted, so only NaN gets this far
_NEARLY_NORMAL = 1e6  # a Poisson mean from which an expansion of the quantile will do
_LOWER_TAIL = 8.0  # standard deviations below its mean, where the sum of a Poisson law starts
_NO_CHANCE = 1e-17  # lost in rounding beside 1


@inline
def _uniform(state: Word) -> tuple[float, Word]:
    """SplitMix64 (Steele, Lea and Flood 2014), with its published shifts. The top 53 bits fill a double."""
    word = state = state + _GOLDEN
    word = (word ^ (word >> np.uint64(30))) * _MIX1
    word = (word ^ (word >> np.uint64(27))) * _MIX2
    word = word ^ (word >> np.uint64(31))
    return (float(word >> np.uint64(64 - 53)) + 0.5) * 2.0**-53, state


@inline
def _gamma(shape: float, normal: float, state: Word) -> float:
    """By the rejection method of Marsaglia and Tsang (2000), whose first proposal is `normal`."""
    boost = 1.0
    if shape < 1.0:  # Gamma(shape) is Gamma(shape + 1) times u**(1/shape)
        u, state = _uniform(state)
        boost, shape = math.exp(math.log(u) / shape), shape + 1.0
    d = shape - 1.0 / 3.0
    for _ in range(_MOST_PROPOSALS):
        w = normal / math.sqrt(9.0 * d)
        u, state = _uniform(state)
        if w > -1.0 and (
            u < 1.0 - _SQUEEZE * normal**4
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
    if not mean < _NEARLY_NORMAL:  # the skewness term leaves an error in probability of order 1/mean
        return math.floor(mean + math.sqrt(mean) * normal + (normal * normal + 2.0) / 6.0)
    count = max(math.floor(mean - _LOWER_TAIL * math.sqrt(mean)), 0.0)
    chance = math.exp(count * math.log(max(mean, 1e-300)) - mean - math.lgamma(count + 1.0))
    left = normal_cdf(normal) - chance
    while left > 0.0 and (chance > _NO_CHANCE or count < mean):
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
