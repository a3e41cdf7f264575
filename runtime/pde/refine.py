"""From one grid's answer to an answer with an error: finer grids for the steps, and a wider one for the ends."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ...errors import NumericalError
from ..protocol import Array
from .axes import Axis
from .dynamics import Dynamics
from .lattice import Derivative, Lattice

_FIRST = {0: (8, 0, 0), 1: (16, 64, 64), 2: (14, 40, 20)}  # steps and intervals, by the number of dimensions
_MOST_NODE_STEPS = {0: 2e4, 1: 5e6, 2: 5e7}  # of one solve; a stated tolerance allows more
_MOST_WIDENINGS = 4


@attrs.frozen(eq=False)
class Problem:
    """`solve` gives a row for each contract: its value and the derivatives. The tolerance is a share of `scale`."""

    dynamics: Dynamics
    axes: tuple[Axis, Axis]
    horizon: float
    derivatives: Sequence[Derivative]
    solve: Callable[[Lattice], Array]
    scale: Array | float
    usual_tolerance: float = 1e-5
    caution: float = 1.0  # a factor on the error, where the order is below 2
    payoffs: Callable[[Lattice], Array] | None = None  # on the grid, if nothing happens before they are paid
    offset: Callable[[float], float] = float  # from time to the accrued variance that is 0 on the first axis

    def on(self, axes: tuple[Axis, Axis], sizes: Sequence[float], refinement: int, extended: bool = False) -> Lattice:
        """`sizes` are the steps and the intervals at the refinement 1."""
        x, y = (axis.nodes(max(round(n * refinement), 2), extended) for axis, n in zip(axes, sizes[1:], strict=True))
        return Lattice(self.dynamics, x, y, self.horizon, sizes[0], refinement, self.derivatives)


def expectation_of(payoffs: Callable[[Lattice], Array], maturity: float) -> Callable[[Lattice], Array]:
    return lambda lattice: lattice.expectations(payoffs(lattice), maturity)


@attrs.frozen(eq=False)
class Estimate:
    values: Array
    errors: Array
    grid: tuple[int, ...]  # the finest: steps, and the nodes of each axis that has more than one


def richardson(solve: Callable[[int], Array], allowed: Array | float, finest: int) -> tuple[Array, Array, int]:
    """Doubles the refinement of a second-order method until two extrapolations agree: value, error and refinement.

    They may agree by chance, so the error is at least a small share of the last correction.
    """
    refinement, found = 4, [solve(1), solve(2), solve(4)]
    while True:
        coarse, middle, fine = found[-3:]
        earlier, value = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
        error = np.maximum(abs(value - earlier), abs(value - fine) / 8)
        if np.all(error[:, 0] <= allowed) or 2 * refinement > finest or not np.isfinite(error).all():
            return value, error, refinement
        found.append(solve(refinement := 2 * refinement))


def sketch(problem: Problem, grid: Sequence[int] | None) -> Estimate:
    """From fixed grids, and with no error: quick, and smooth in the model's values."""
    dimensions = sum(not axis.is_fixed for axis in problem.axes)
    sizes = _FIRST[dimensions] if grid is None else (grid[0] / 2, (grid[1] - 1) / 2, (grid[2] - 1) / 2)
    coarse, fine = (problem.solve(problem.on(problem.axes, sizes, refinement)) for refinement in (1, 2))
    return Estimate((4 * fine - coarse) / 3, 0 * fine, ())


def estimate(problem: Problem, tolerance: float | None, grid: Sequence[int] | None) -> Estimate:
    """With a `grid` of steps and nodes for both axes, that grid's own answer."""
    axes, allowed = problem.axes, (tolerance or problem.usual_tolerance) * problem.scale
    dimensions = sum(not axis.is_fixed for axis in axes)
    steps, *intervals = _FIRST[dimensions] if grid is None else (grid[0] / 4, (grid[1] - 1) / 4, (grid[2] - 1) / 4)
    solved: dict[tuple[int, bool], tuple[Array, tuple[int, ...]]] = {}

    def solve(refinement: int, extended: bool = False) -> Array:
        if (refinement, extended) not in solved:
            lattice = problem.on(axes, (steps, *intervals), refinement, extended)
            with np.errstate(all="ignore"):
                values = problem.solve(lattice)
            solved[refinement, extended] = values, (round(steps * refinement), *(n for n in lattice.shape if n > 1))
        return solved[refinement, extended][0]

    level = 2 if grid is None else 1
    for widenings_left in range(_MOST_WIDENINGS, -1, -1):
        truncation = 2 * abs(solve(level, True) - solve(level))
        if np.all(truncation[:, 0] <= allowed / 4) or not widenings_left:
            break
        axes = (axes[0].widened(), axes[1].widened())
        solved.clear()
    work = steps * np.prod([n for axis, n in zip(axes, intervals, strict=True) if not axis.is_fixed])
    finest = (
        4 if grid else int((_MOST_NODE_STEPS[dimensions] / work) ** (1 / (dimensions + 1))) * (2 if tolerance else 1)
    )
    value, error, refinement = richardson(solve, 0.75 * allowed / problem.caution, finest)
    if grid is not None:
        value, error = solve(4), error + abs(value - solve(4))
    if not np.isfinite(value + error + truncation).all():
        raise NumericalError("the solution on the grid is not finite; use MonteCarlo")
    return Estimate(value, problem.caution * error + truncation + 1e-13 * abs(value), solved[refinement, False][1])
