"""Rules of quadrature for the standard random numbers from which jumps' sizes are made.

Every continuous one is a smooth function of a normal score, so one rule serves them all: Gauss-Hermite's for few
points, and for many the trapezoidal rule, which leaves no wide gaps for a kink to hide in. Both converge faster than
any power if the integrand is smooth.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...models.capabilities import SizeNoise
from ...support.types import Array

USUAL_REACH, FARTHEST = 7.0, 37.0  # of the scores: their chances are 1e-12, and the least that a float holds
_MOST_GAUSSIAN = 20  # points; more of them are no denser than the trapezoidal rule's


class Rule(NamedTuple):
    points: Array
    weights: Array


@functools.lru_cache(maxsize=256)
def scores(count: int, low: float = -USUAL_REACH, high: float = USUAL_REACH) -> Rule:
    """For a standard normal. A reach beyond the usual one adds to the count."""
    if count <= _MOST_GAUSSIAN and max(-low, high) <= USUAL_REACH + 1:
        points, weights = np.polynomial.hermite_e.hermegauss(count)
    else:
        step = min(2 * USUAL_REACH / count, 1.0)
        points = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        weights = np.exp(-(points**2) / 2)
    return Rule(points, weights / weights.sum())


def at_scores(noise: SizeNoise, score: Array, shape: Array | None) -> Array:
    """The values of a continuous noise that have the same chances below them. `shape` is a gamma noise's."""
    if noise is SizeNoise.NORMAL:
        return score
    from scipy import special

    if noise is SizeNoise.UNIFORM:
        return np.asarray(np.minimum(special.ndtr(score), np.nextafter(1.0, 0.0)))
    assert shape is not None
    shape = shape.flat[0] if not np.ptp(shape) else shape  # the inverses are slow
    tail = special.ndtr(-abs(score))
    return np.where(score < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))


def choices(cuts: Array, dimension: int) -> Rule:
    """A point between each two cuts, along a dimension of their rows that has one entry so far."""
    cuts = np.clip(np.sort(np.swapaxes(cuts, 0, 1 + dimension)[0], axis=dimension), 0, 1)
    lengths = np.diff(cuts, axis=dimension)
    return Rule(np.delete(cuts, -1, axis=dimension) + lengths / 2, lengths)
