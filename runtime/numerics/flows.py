"""Linear ODEs over each step of a simulation, for exact conditional means and covariances.

If y' = A(t) y, a step of length h multiplies y by exp(h (a + b)/2 + sqrt(3) h**2 (b a - a b)/12), where a and b are A
at the step's two Gauss points. That is the fourth-order Magnus formula, which is exact for a constant A. All steps
are taken at once, as a stack of matrices.
"""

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
    for index in range(count):
        a, b = (generator(start + (index + node) * length / count) if varies else first for node in _GAUSS)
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
