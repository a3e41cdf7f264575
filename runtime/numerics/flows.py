"""Linear ODEs over each step of a simulation, for exact conditional means and covariances.

If y' = A(t) y, a step of length h multiplies y by exp(h (a + b)/2 + sqrt(3) h**2 (b a - a b)/12), where a and b are A
at the step's two Gauss points. That is the fourth-order Magnus formula, which is exact for a constant A. All steps
are taken at once, as a stack of matrices.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..support.types import Array, Function

_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_LONGEST = 1 / 64  # years, of a substep over which the generator changes
_MOST_SUBSTEPS = 4096
_LARGEST_EXPONENT = 4.0  # of a substep of the covariance, whose lower block grows and would swamp the upper one
_PROBES = (0.0, 0.31, 0.77, 1.0)  # shares of a step at which to look for change; uneven, so no period hides from them
_IMAGINARY = 1e-30  # so small that its square is lost
_SAME_LENGTH = 1e-12  # relative, of steps that differ by rounding alone
_TAYLOR_TERMS = 12  # reach the last digit for a matrix of norm 1/4


def flow(generator: Function, start: Array, end: Array, z: Sequence[Any], p: Array, longest: float = _LONGEST) -> Array:
    """The matrix that takes y(start) to y(end) if y' = generator(t) y, with the steps along the last axis."""
    total: Any = None
    for part in _substeps(lambda time: np.moveaxis(generator(time, z, p), -1, 0), start, end, math.inf, longest):
        total = part if total is None else part @ total
    return np.moveaxis(np.asarray(total), 0, -1)


def flow_covariance(
    generator: Function, noise: Function, start: Array, end: Array, z: Sequence[Array], p: Array
) -> Array:
    """The covariance that builds up over each step, by the block exponential of Van Loan (1978)."""

    def block(time: Array) -> Array:
        pull, rate = (np.moveaxis(function(time, z, p), -1, 0) for function in (generator, noise))
        return np.block([[pull, rate], [0 * pull, -pull.swapaxes(1, 2)]])

    total: Any = None
    for part in _substeps(block, start, end, _LARGEST_EXPONENT, _LONGEST):
        ahead, mixed = np.split(part[:, : part.shape[1] // 2], 2, axis=2)
        total = (mixed if total is None else mixed + ahead @ total) @ ahead.swapaxes(1, 2)
    return np.moveaxis(np.asarray(total), 0, -1)


def flow_tangent(
    solver: Function, functions: Sequence[tuple[Function, Function]], start: Array, end: Array, z: Any, p: Array
) -> Array:
    """The derivatives of `flow` or `flow_covariance`, by row, column, direction and step.

    `functions` has each of the solver's functions with its generated tangent. `z` is the point, and then the moves of
    its entries and of the parameters, each a column with a row for each direction. The solver is given A + i dA times
    a tiny number, and carries the derivative in the imaginary part, where nothing cancels (Squire and Trapp 1998).
    """
    point, moves = np.split(np.arange(len(z)), [(len(z) - len(p)) // 2])
    at = [z[index] for index in point]
    probes = np.concatenate([start + share * (end - start) for share in _PROBES])
    changes = [tangent(probes, z, p) for _, tangent in functions]
    moving = np.flatnonzero(sum((change != 0).any(axis=(0, 1, 3)) for change in changes))
    size, _, directions, _ = changes[0].shape
    result = np.zeros((size, size, directions, len(start)))
    if not len(moving):
        return result
    along = [*at, *(z[index][moving] for index in moves)]

    def joined(function: Function, tangent: Function) -> Function:
        def evaluate(times: Array, _z: Any, _p: Array) -> Array:
            own = times[: len(start)]  # the same for each direction
            both = function(own, at, p)[:, :, None] + 1j * _IMAGINARY * tangent(own, along, p)
            return np.asarray(both.reshape(size, size, -1))

        return evaluate

    found = solver(
        *(joined(*pair) for pair in functions), np.tile(start, len(moving)), np.tile(end, len(moving)), at, p
    )
    result[:, :, moving] = found.imag.reshape(size, size, len(moving), -1) / _IMAGINARY
    return result


def _substeps(
    generator: Callable[[Array], Array], start: Array, end: Array, largest: float, longest: float
) -> Iterator[Array]:
    """The flow over each substep. `largest` bounds its exponent, and `longest` its length if the generator varies."""
    length = end - start
    first, *others = (generator(start + share * length) for share in _PROBES)
    varies = any(not np.array_equal(first, other) for other in others)
    norms = abs(first).sum(axis=2).max(axis=1)
    needed = max(np.max(length) / longest if varies else 0.0, np.max(norms * length) / largest)
    count = min(max(math.ceil(needed), 1), _MOST_SUBSTEPS) if math.isfinite(needed) else 1
    h = (length / count)[:, None, None]
    if not varies:  # then a step like the one before it has the same flow
        is_new = np.ones(len(length), bool)
        is_new[1:] = (abs(np.diff(length)) > _SAME_LENGTH * length[1:]) | (first[1:] != first[:-1]).any(axis=(1, 2))
        yield from itertools.repeat(_exponential(h[is_new] * first[is_new])[np.cumsum(is_new) - 1], count)
        return
    for index in range(count):
        a, b = (generator(start + (index + node) * length / count) for node in _GAUSS)
        yield _exponential(h / 2 * (a + b) + math.sqrt(3) / 12 * h**2 * (b @ a - a @ b))


def _exponential(matrices: Array) -> Array:
    """By scaling to a norm below 1/4, a Taylor series, and squaring."""
    _, doublings = math.frexp(np.max(abs(matrices).sum(axis=2)))
    squarings = max(0, doublings + 2)
    small, identity = matrices / 2.0**squarings, np.eye(matrices.shape[1])
    excess = 0 * small  # over the identity, so that a short step loses no digits
    for order in range(_TAYLOR_TERMS, 0, -1):
        excess = small @ (identity + excess) / order
    for _ in range(squarings):
        excess = excess @ excess + 2 * excess
    return np.asarray(identity + excess)
