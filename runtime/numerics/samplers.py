"""What a kernel draws one path at a time: the non-central chi-square law, and the times and sizes of jumps.

A jump takes uniforms that depend on the seed, the path and an index alone, and so not on the steps.

With more than one degree of freedom the chi-square is the square of a shifted normal plus a central one. With fewer
it is a central one whose degrees of freedom rise by twice a Poisson count (Glasserman 2004, section 3.4). A central
chi-square is twice a gamma variable.

Rejection needs an unknown number of uniforms. They come from a small generator that is seeded with the bits of the
step's two normals, so a draw still depends on the seed, the path and the step alone.
"""

import math
from typing import NamedTuple

import numpy as np

from ...errors import NumericalError
from ..support.types import Array
from .jit import inline, kernel
from .random import BLOCK, philox
from .vecmath import bits_of, normal_cdf

Word = np.uint64
# SplitMix64's step, which is 2**64 over the golden ratio, and its two multipliers.
_GOLDEN, _MIX1, _MIX2 = Word(0x9E3779B97F4A7C15), Word(0xBF58476D1CE4E5B9), Word(0x94D049BB133111EB)
_SQUEEZE = 0.0331  # of Marsaglia and Tsang's quick test, which spares most logarithms
_MOST_PROPOSALS = 200  # over 95% are accepted, so only NaN gets this far
_NEARLY_NORMAL = 1e6  # a Poisson mean from which an expansion of the quantile will do
_LOWER_TAIL = 8.0  # standard deviations below its mean, where the sum of a Poisson law starts
_NO_CHANCE = 1e-17  # lost in rounding beside 1
_SHIFT, _HALF = Word(32), BLOCK // 2
_JUMP_STREAMS = 2**31  # from here on, far from those of the normals
_BRIDGE_DRAWS = 2**31  # the same for the indices of a jump's further normal
# Abramowitz and Stegun 26.2.23: the normal quantile to 4.5e-4.
_ABOVE, _BELOW = (2.515517, 0.802853, 0.010328), (1.432788, 0.189269, 0.001308)
MOST_JUMPS = 100_000  # of one path in one step
_TOO_MANY = (
    f"a path jumped more than {MOST_JUMPS:,} times in one step. The intensity may explode; if it does not, "
    "more steps_per_year should help"
)
_NOTED = 5  # numbers for each jump in a log: its path, step, share of the step, change, and a normal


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


class Chances(NamedTuple):
    """Which uniforms the jumps take in one call of a kernel. Its own blocks count from zero."""

    seed: Word
    first_block: int
    stream: int
    antithetic: bool  # the second half of each block mirrors the first
    is_start: bool  # of the paths, whose clocks are then wound
    leading: Array  # by index and path, the first uniforms if they are Sobol's; it may have no rows
    is_logged: bool  # the kernel returns the stock's jumps


@kernel
def draw_uniform(chances: Chances, block: int, i: int, index: float) -> float:
    """For the path `i` of a block. It has 52 bits, and is never 0 or 1."""
    if index < len(chances.leading):
        return float(chances.leading[int(index), block * BLOCK + i])
    is_mirror = chances.antithetic and i >= _HALF
    path = np.uint64((chances.first_block + block) * BLOCK + (i - _HALF if is_mirror else i))
    stream = np.uint64(_JUMP_STREAMS + chances.stream)
    high, low, _, _ = philox(path, path >> _SHIFT, np.uint64(index), stream, chances.seed, chances.seed >> _SHIFT)
    uniform = (float((high << _SHIFT | low) >> np.uint64(64 - 52)) + 0.5) * 2.0**-52
    return 1.0 - uniform if is_mirror else uniform


@kernel
def normal_quantile(uniform: float) -> float:
    """A rational guess and one step of Halley's method, which leave less than 1e-9."""
    tail = min(uniform, 1.0 - uniform)
    r = math.sqrt(-2.0 * math.log(tail))
    x = r - (_ABOVE[0] + r * (_ABOVE[1] + r * _ABOVE[2])) / (1.0 + r * (_BELOW[0] + r * (_BELOW[1] + r * _BELOW[2])))
    newton = (0.5 * math.erfc(x * math.sqrt(0.5)) - tail) * math.sqrt(2.0 * math.pi) * math.exp(0.5 * x * x)
    x += newton / (1.0 - 0.5 * x * newton)
    return x if uniform > 0.5 else -x


@kernel
def standard_gamma(shape: float, uniform: float) -> float:
    """Of scale one. Mostly the first proposal is taken, which moves smoothly with both arguments."""
    return _gamma(shape, normal_quantile(uniform), np.uint64(bits_of(uniform)) * _MIX1)


@kernel
def too_many_jumps() -> None:
    raise NumericalError(_TOO_MANY)


@kernel
def new_jump_log() -> Array:
    """The first row counts the jumps, and each has a row after it."""
    return np.zeros((1, _NOTED))


@kernel
def note_jump(
    log: Array, chances: Chances, block: int, i: int, step: int, index: float, share: float, change: float
) -> Array:
    """The log with one more jump of the stock. Its normal is for the Brownian bridge up to it."""
    row = int(log[0, 0]) + 1
    if row == len(log):
        longer = np.empty((2 * row, _NOTED))
        for old in range(row):
            for column in range(_NOTED):
                longer[old, column] = log[old, column]
        log = longer
    log[0, 0] = row
    log[row, 0], log[row, 1], log[row, 2], log[row, 3] = block * BLOCK + i, step, share, change
    log[row, 4] = normal_quantile(draw_uniform(chances, block, i, _BRIDGE_DRAWS + index))
    return log
