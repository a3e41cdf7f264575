"""Rules of quadrature for the standard random numbers from which jumps' sizes are made.

Every continuous one is a smooth function of a normal score, so one rule serves them all: Gauss-Hermite's for few
points, and for many the trapezoidal rule, which leaves no wide gaps for a kink to hide in. Both converge faster than
any power if the integrand is smooth.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.capabilities.jumps import JumpSize, SizeNoise
from ...support.types import Array

USUAL_REACH, FARTHEST = 7.0, 37.0  # of the scores: their chances are 1e-12, and the least that a float holds
_MOST_GAUSSIAN = 20  # points; more of them are no denser than the trapezoidal rule's


class Rule(NamedTuple):
    points: Array
    weights: Array


Rules = Mapping[int, Rule]  # of the normal scores, for each size that is drawn, by its index


class Drawn(NamedTuple):
    """Arrays that broadcast. The first dimension is the point of departure, and each noise has one after that."""

    clock: Array  # the time, which gives all those dimensions to whatever a generated function makes of it
    z: list[Array]
    sizes: list[Array]
    chances: Array


def drawn(sizes: Sequence[JumpSize], rules: Rules, time: float, z: Sequence[Any], p: Array) -> Drawn:
    """Every outcome of the sizes in `rules`, in that order, from the points z, whose entries are numbers or rows."""
    places = [(size, place) for size in rules for place in range(len(sizes[size].noises))]

    def along(dimension: int, values: Any) -> Array:
        return np.reshape(values, [-1 if index == dimension else 1 for index in range(1 + len(places))])

    clock, points, chances = along(0, time), [along(0, entry) for entry in z], along(0, 1.0)
    values: list[Array] = []
    for index, size in enumerate(sizes):
        if index not in rules:
            values.append(np.ones(()))  # which nothing reads
            continue
        noises = []
        for place, noise in enumerate(map(SizeNoise, size.noises)):
            dimension = 1 + places.index((index, place))
            if noise is SizeNoise.CHOICE:
                assert size.cuts is not None
                numbers, weights = _choices(size.cuts(clock, *values, points, p), dimension)
            else:
                score, weights = (along(dimension, part) for part in rules[index])
                shape = None if size.shape is None else size.shape(clock, *values, points, p)
                numbers = _at_scores(noise, score, shape)
            noises.append(numbers)
            chances = chances * weights
        values.append(size.draw(clock, *values, *noises, points, p))
    return Drawn(clock, points, values, chances)


@functools.lru_cache(maxsize=256)
def scores(count: int, low: float = -USUAL_REACH, high: float = USUAL_REACH) -> Rule:
    """For a standard normal. A reach beyond the usual one adds to the count."""
    points: Any
    weights: Any
    if count <= _MOST_GAUSSIAN and max(-low, high) <= USUAL_REACH + 1:
        points, weights = np.polynomial.hermite_e.hermegauss(count)
    else:
        step = min(2 * USUAL_REACH / count, 1.0)
        points = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        weights = np.exp(-(points**2) / 2)
    return Rule(points, weights / weights.sum())


def _at_scores(noise: SizeNoise, score: Array, shape: Array | None) -> Array:
    """The values of a continuous noise that have the same chances below them. `shape` is a gamma noise's."""
    if noise is SizeNoise.NORMAL:
        return score
    from scipy import special

    if noise is SizeNoise.UNIFORM:
        return np.asarray(np.minimum(special.ndtr(score), np.nextafter(1.0, 0.0)))
    assert shape is not None
    shapes = shape if np.ptp(shape) else shape.ravel()[:1]  # the inverses are slow
    tail = special.ndtr(-abs(score))
    return np.asarray(np.where(score < 0, special.gammaincinv(shapes, tail), special.gammainccinv(shapes, tail)))


def _choices(cuts: Array, dimension: int) -> Rule:
    """A point between each two cuts, along a dimension of their rows that has one entry so far."""
    cuts = np.clip(np.sort(np.swapaxes(cuts, 0, 1 + dimension)[0], axis=dimension), 0, 1)
    lengths = np.diff(cuts, axis=dimension)
    return Rule(np.delete(cuts, -1, axis=dimension) + lengths / 2, lengths)
