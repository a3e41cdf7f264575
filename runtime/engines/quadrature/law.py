"""The mean m and covariance C of Gaussian factors at future dates, and their derivatives.

If dU = (B U + b) dt + noise, with covariance rates Q, then m' = B m + b and C' = B C + C B^T + Q. That is one linear
ODE y' = A(t) y for y = (m, C, 1). The derivative of y in a value obeys dy' = A dy + dA y, so (y, dy) is linear too.
Where A is constant between breaks, each step is one matrix exponential. Otherwise steps are halved until their halves
agree with them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from ....errors import NumericalError
from ...models.capabilities.equations import GaussianFactors
from ...models.compiled import CompiledModel
from ...numerics.flows import flow
from ...support.types import Array

_FIRST_STEP = 1 / 128  # years, so that an event of a day does not fall between the nodes
_TOLERANCE = 1e-13  # of a step's flow, as a share of its largest entry
_MOST_HALVINGS, _MOST_STEPS = 200, 100_000


class Moments(NamedTuple):
    """The first axis is that of the dates. Derivatives have one before it, for the entries of z and p."""

    mean: Array
    covariance: Array


@attrs.frozen(eq=False)
class Law:
    model: CompiledModel
    dates: Array
    _edges: Array  # of the steps, with the dates among them
    _flows: Array  # a matrix for each step

    @classmethod
    def at(cls, model: CompiledModel, dates: Array) -> "Law":
        factors, z, p = model.require(GaussianFactors), model.point(1.0), model.p
        breaks = model.equations.breaks(z, p)
        edges = np.union1d([0.0, _FIRST_STEP, *dates], breaks[(breaks > 0) & (breaks < dates.max())])

        def flows(start: Array, end: Array) -> Array:
            return _flows(lambda time: _generator(*factors.terms_at(time, z, p)), start, end, factors.is_stepwise)

        if not factors.is_stepwise:
            edges = _halved(flows, np.union1d(edges, np.arange(0.0, dates.max(), _FIRST_STEP)))
        return cls(model, dates, edges, flows(edges[:-1], edges[1:]))

    def moments(self) -> Moments:
        found = self._at_dates(self._flows, self._start())
        if not np.isfinite(found).all():
            raise NumericalError(f"the mean or the covariance of the factors of {self.model.name} is not finite")
        return self._named(found)

    def slopes(self) -> Moments:
        factors, z, p = self.model.require(GaussianFactors), self.model.point(1.0), self.model.p
        start, end = self._edges[:-1], self._edges[1:]
        today = self._start()
        size = len(today)
        moved = np.zeros((len(z) + len(p), size))
        moved[:, : len(factors.places)] = factors.coordinates_gradient(z, p)[list(factors.places)].T
        in_terms = factors.terms_gradient((start + end) / 2, z, p).any(axis=(0, 1, 3))
        rows = np.flatnonzero(in_terms | moved.any(axis=1))

        def joint(time: Array) -> Array:
            plain = _generator(*factors.terms_at(time, z, p))
            change = _generator(*factors.terms_gradient_at(time, z, p))[rows]
            both = np.zeros((len(rows), len(time), 2 * size, 2 * size))
            both[..., :size, :size] = both[..., size:, size:] = plain
            both[..., size:, :size] = change
            return both.swapaxes(0, 1)

        found = np.zeros((len(moved), len(self.dates), size))
        if len(rows):
            pairs = np.hstack([np.broadcast_to(today, (len(rows), size)), moved[rows]])
            solved = self._at_dates(_flows(joint, start, end, factors.is_stepwise), pairs)
            found[rows] = solved[..., size:].swapaxes(0, 1)
        return self._named(found)

    def _start(self) -> Array:
        factors = self.model.require(GaussianFactors)
        mean = factors.coordinates(self.model.point(1.0), self.model.p)[list(factors.places)]
        return np.concatenate([mean, np.zeros(len(mean) ** 2), [1.0]])

    def _at_dates(self, flows: Array, start: Array) -> Array:
        path = [start[..., None]]
        with np.errstate(all="ignore"):
            for step in flows:
                path.append(step @ path[-1])
        return np.array(path)[np.searchsorted(self._edges, self.dates), ..., 0]

    def _named(self, y: Array) -> Moments:
        count = len(self.model.require(GaussianFactors).places)
        return Moments(y[..., :count], y[..., count:-1].reshape(*y.shape[:-1], count, count))


def _generator(pull: Array, push: Array, noise: Array) -> Array:
    """A from B, b and Q. Their own axes come first, and those of A last."""
    count, stack = len(push), push.shape[1:]
    identity = np.eye(count)
    of_covariance = np.einsum("ik...,jl->...ijkl", pull, identity) + np.einsum("ik,jl...->...ijkl", identity, pull)
    matrix = np.zeros((*stack, count + count**2 + 1, count + count**2 + 1))
    matrix[..., :count, :count] = np.einsum("ij...->...ij", pull)
    matrix[..., :count, -1] = np.einsum("i...->...i", push)
    matrix[..., count:-1, count:-1] = of_covariance.reshape(*stack, count**2, count**2)
    matrix[..., count:-1, -1] = np.einsum("ij...->...ij", noise).reshape(*stack, count**2)
    return matrix


def _flows(generator: Callable[[Array], Array], start: Array, end: Array, is_constant: bool) -> Array:
    """Over each step, for a generator that gives each time a matrix or a stack of them."""
    middle = generator((start + end) / 2)
    copies, size = math.prod(middle.shape[1:-2]), middle.shape[-1]

    def in_a_row(time: Array, *_: object) -> Array:
        matrices = middle if is_constant else generator(time[::copies])
        return matrices.reshape(-1, size, size).transpose(1, 2, 0)

    with np.errstate(all="ignore"):
        found = flow(in_a_row, np.repeat(start, copies), np.repeat(end, copies), (), np.empty(0), math.inf)
    return found.transpose(2, 0, 1).reshape(middle.shape)


def _halved(flows: Callable[[Array, Array], Array], edges: Array) -> Array:
    start, end, found = edges[:-1], edges[1:], [edges]
    for _ in range(_MOST_HALVINGS):
        middle = (start + end) / 2
        whole, first, second = np.split(flows(np.r_[start, start, middle], np.r_[end, middle, end]), 3)
        is_split = abs(second @ first - whole).max(axis=(1, 2)) > _TOLERANCE * abs(whole).max(axis=(1, 2))
        found.append(middle)
        if not is_split.any():
            return np.unique(np.concatenate(found))
        start, end = np.r_[start[is_split], middle[is_split]], np.r_[middle[is_split], end[is_split]]
        if len(start) > _MOST_STEPS:
            break
    raise NumericalError("the law of the factors does not converge; a coefficient may have a pole before the maturity")
