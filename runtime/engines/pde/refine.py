"""From one grid's answer to an answer with an error: finer grids for the steps, and a wider one for the ends."""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ....errors import NumericalError
from ...numerics.richardson import SMOOTH, Caution, Column, richardson
from ...support.types import Array
from ..grids.axes import Axis
from ..grids.transitions import cost
from .dynamics import Dynamics
from .integral import least_steps
from .lattice import Derivative, Lattice

_FIRST = {0: (8, 0, 0), 1: (16, 64, 64), 2: (14, 40, 20)}  # steps and intervals, by the number of dimensions
_MOST_NODE_STEPS = {0: 2e4, 1: 5e6, 2: 5e7}  # of one solve; a stated tolerance allows more
_QUICKER_STEPS = 4  # so many times more work is allowed where frequent jumps ask for the steps
_FINEST_WITH_JUMPS = 16  # jumps link every node of an axis to every other
_MOST_WIDENINGS = 4
_FOR_ENDS = 0.2  # the share of the tolerance that cutting off the ends may take

Sides = tuple[bool, bool]  # one for each axis
_NEITHER, _BOTH = (False, False), (True, True)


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
    caution: Caution = SMOOTH
    payoffs: Callable[[Lattice], Array] | None = None  # on the grid, if nothing happens before they are paid
    offset: Callable[[float], float] = float  # from time to the accrued variance that is 0 on the first axis
    has_kinks: bool = True  # in what is paid

    def on(
        self, axes: tuple[Axis, Axis], sizes: Sequence[float], refinement: int, extended: Sides = _NEITHER
    ) -> Lattice:
        """`sizes` are the steps and the intervals at the refinement 1."""
        intervals = [max(round(size * refinement), 2) for size in sizes[1:]]
        x, y = map(Axis.nodes, axes, intervals, extended)
        most = max((count for count, axis in zip(intervals, axes, strict=True) if not axis.is_fixed), default=0)
        return Lattice(self.dynamics, x, y, self.horizon, sizes[0], refinement, self.derivatives, axes, most)


def expectation_of(payoffs: Callable[[Lattice], Array], maturity: float) -> Callable[[Lattice], Array]:
    return lambda lattice: lattice.expectations(payoffs(lattice), maturity)


@attrs.frozen(eq=False)
class Estimate:
    values: Array
    errors: Array
    grid: tuple[int, ...]  # the finest: steps, and the nodes of each axis that has more than one


def sketch(problem: Problem, grid: Sequence[int] | None) -> Estimate:
    """From fixed grids, and with no error: quick, and smooth in the model's values."""
    dimensions = sum(not axis.is_fixed for axis in problem.axes)
    sizes = _FIRST[dimensions] if grid is None else (grid[0] / 2, (grid[1] - 1) / 2, (grid[2] - 1) / 2)
    coarse, fine = (problem.solve(problem.on(problem.axes, sizes, refinement)) for refinement in (1, 2))
    return Estimate((4 * fine - coarse) / 3, 0 * fine, ())


def estimate(problem: Problem, tolerance: float | None, grid: Sequence[int] | None) -> Estimate:
    """With a `grid` of steps and nodes for both axes, that grid's own answer.

    Its error is the distance to an extrapolation, plus the error of that. Very coarse grids do not converge evenly, so
    the extrapolation never starts from less than the default's first grid.
    """
    allowed = (tolerance or problem.usual_tolerance) * problem.scale
    dimensions = sum(not axis.is_fixed for axis in problem.axes)
    first = _FIRST[dimensions]
    given = first if grid is None else (grid[0] / 4, (grid[1] - 1) / 4, (grid[2] - 1) / 4)
    ladder = _Ladder(problem, problem.axes, tuple(map(max, given, first)))
    truncation = ladder.widen(_FOR_ENDS * allowed)
    affordable = _finest(problem, dimensions, tolerance is not None)
    columns = [Column(order, problem.axes[axis].detail or math.inf) for axis, order in problem.derivatives]
    value, error, refinement = richardson(
        ladder.solve, columns, (1 - _FOR_ENDS) * allowed, 4 if grid else affordable, problem.caution
    )
    if grid is not None:
        if ladder.sizes != given:
            ladder = _Ladder(problem, ladder.axes, given)
        value, error = ladder.solve(4), error + abs(value - ladder.solve(4))
    if not np.isfinite(value + error + truncation).all():
        raise NumericalError("the solution on the grid is not finite; use MonteCarlo")
    return Estimate(value, error + truncation + 1e-13 * abs(value), ladder.grids[refinement])


def _finest(problem: Problem, dimensions: int, is_keen: bool) -> int:
    """The refinement that can be afforded."""
    steps, *intervals = _FIRST[dimensions]
    jumps = problem.dynamics.jumps
    steps = max(steps, least_steps(problem.dynamics, problem.axes, 0.0, problem.horizon) // _QUICKER_STEPS)
    work = steps * math.prod(intervals[:dimensions]) * (cost(jumps) if dimensions == 2 else 1)
    finest: int = int((_MOST_NODE_STEPS[dimensions] / work) ** (1 / (dimensions + 1)))
    return (min(finest, _FINEST_WITH_JUMPS) if jumps else finest) * (2 if is_keen else 1)


@attrs.define(eq=False)
class _Ladder:
    """Grids that differ in their refinement alone. Each is solved once."""

    problem: Problem
    axes: tuple[Axis, Axis]
    sizes: tuple[float, ...]
    grids: dict[int, tuple[int, ...]] = attrs.Factory(dict)
    _solved: dict[tuple[int, Sides], Array] = attrs.Factory(dict)

    def solve(self, refinement: int, extended: Sides = _NEITHER) -> Array:
        if (refinement, extended) not in self._solved:
            lattice = self.problem.on(self.axes, self.sizes, refinement, extended)
            with np.errstate(all="ignore"):
                self._solved[refinement, extended] = self.problem.solve(lattice)
            if extended == _NEITHER:
                self.grids[refinement] = (round(self.sizes[0] * refinement), *(n for n in lattice.shape if n > 1))
        return self._solved[refinement, extended]

    def widen(self, allowed: Array | float) -> Array:
        """Widens the axes whose ends cost more than is allowed. The result is what the ends then cost."""
        for widenings_left in range(_MOST_WIDENINGS, -1, -1):
            plain, extended = self.solve(2), self.solve(2, _BOTH)
            truncation = 2 * abs(extended - plain)
            if np.all(truncation[:, 0] <= allowed) or not widenings_left:
                break
            between = extended if self.axes[1].is_fixed else self.solve(2, (True, False))
            costs = 2 * abs(between - plain)[:, 0], 2 * abs(extended - between)[:, 0]
            x, y = (a.widened() if np.any(c > allowed / 2) else a for a, c in zip(self.axes, costs, strict=True))
            self.axes = x, y
            self._solved.clear()
        return truncation
