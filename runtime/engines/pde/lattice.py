"""A process on one grid: values go backward in time, and masses forward.

With the generator A as a matrix, values V solve dV/dt + A V = 0 from the payoff back, and masses m solve dm/dt = A' m
from today's point on. A price is V at today's point, or equally the payoff summed against m. This file cuts time into
steps and keeps A up to date; `sweeps` takes the steps, or with jumps `integral`.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from ....errors import NumericalError
from ...support.types import Array
from ..grids.axes import Axis, probe
from ..grids.payoffs import positive_part
from . import sweeps
from .dynamics import VARIANCE, Dynamics
from .integral import Integral, least_steps
from .moments import SHORTEST

_DAMPED_PARTS = 4  # of the first step
_NODE_STEPS_A_CALL = 2e7  # so that Ctrl-C gets through
_NOTHING = np.empty(0)

Derivative = tuple[int, int]  # the axis and the order


@attrs.define(eq=False)
class Lattice:
    """About `steps` times `refinement` steps reach the horizon; each stretch between dates has `refinement` times a
    whole number of them. `derivatives` are what is read off at today's point, after the value.

    Jumps need the `axes` that the nodes lie on, and the most `intervals` that one has before it is extended.
    """

    dynamics: Dynamics
    x: Array
    y: Array
    horizon: float
    steps: float
    refinement: int
    derivatives: Sequence[Derivative]
    axes: tuple[Axis, Axis]
    intervals: int
    _built: tuple[float, bool, float] | None = None
    _integral: Integral | None = None
    _stencil: Array = _NOTHING
    _variance: Array = _NOTHING

    def __attrs_post_init__(self) -> None:
        if self.dynamics.jumps:
            self._integral = Integral(self.dynamics, self.x, self.y, self.intervals)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x), len(self.y)

    def probes(self) -> Array:
        """Weights on the grid for today's value and its derivatives."""
        x, y = map(probe, (self.x, self.y), self.dynamics.start)
        orders = [(0, 0), *((order, 0) if axis == 0 else (0, order) for axis, order in self.derivatives)]
        return np.array([np.outer(x[in_x], y[in_y]) for in_x, in_y in orders])

    def read(self, grids: Array) -> Array:
        """A row for each grid, with a column for each probe."""
        return np.asarray(np.einsum("cij,pij->cp", grids, self.probes()))

    def expectations(self, payoffs: Array, maturity: float) -> Array:
        """`read`, for payoffs at the maturity. Many share the forward equation (Andersen and Piterbarg, 7.4)."""
        if len(payoffs) <= 1 + len(self.derivatives):
            return self.read(self.backward(np.broadcast_to(payoffs, (len(payoffs), *self.shape)), maturity))
        masses, _ = self.forward(self.probes(), 0.0, maturity)
        masses = masses.sum(axis=2, keepdims=True) if payoffs.shape[2] == 1 else masses
        return np.asarray(np.einsum("cij,pij->cp", payoffs, masses))

    def backward(
        self, grids: Array, late: float, early: float = 0.0, earns_variance: bool = False, damped: bool = True
    ) -> Array:
        values = np.array(grids, order="C")
        for time, step, count, is_damped in self._schedule(early, late, damped):
            self._build(time, False, step * _DAMPED_PARTS if is_damped else step)
            self._advance(values, step, count, is_damped, self._variance if earns_variance else _NOTHING)
        return values

    def forward(self, masses: Array, early: float, late: float, earns_variance: bool = False) -> tuple[Array, Array]:
        """The masses then, and the variance that they have earned on the way."""
        masses, earned = np.array(masses, order="C"), np.zeros(len(masses))
        for time, step, count, damped in reversed(list(self._schedule(early, late))):
            self._build(time, True, step * _DAMPED_PARTS if damped else step)
            running = self._variance if earns_variance else _NOTHING
            earned += self._advance(masses, step, count, damped, running, is_forward=True)
        return masses, earned

    def stopped(self, grid: Array, obstacle: Callable[[Array], Array], jumps: Sequence[float]) -> Array:
        """Backward from the horizon, never below the obstacle, which has a row for each time and may jump.

        Each step earns the push that held the values up in the last one (Ikonen and Toivanen 2004), and then corrects
        it. Steps are shortest at both ends of a stretch: the free boundary is fastest at the later one, and short steps
        at the earlier one smooth what it leaves behind.
        """
        values, push = np.array(grid[None], order="C"), np.zeros(self.shape)
        for early, late in reversed(self._stretches(0.0, self.horizon, jumps)):
            is_fresh = late == self.horizon or late in jumps
            count = max(self._count(early, late), math.ceil(self.steps / 4) * self.refinement if is_fresh else 0)
            times = early + (late - early) * np.cos(np.linspace(0, math.pi / 2, count + 1)) ** 2
            times[0] = late * (1 - SHORTEST / 2)
            floors = obstacle(times)
            if late in jumps:
                values[0] += positive_part(floors[0, :, None] - values[0], self.x)
                push[:] = 0
            for index, (after, before) in enumerate(itertools.pairwise([late, *times[1:].tolist()])):
                step, damped = after - before, is_fresh and index == 0
                self._build(self._moment((after + before) / 2, early, late), False, (late - early) / count)
                self._advance(values, step, 1, damped, push.ravel())
                if step > 0:
                    sweeps.exercise(values[0], floors[index + 1], push, self._stencil, step, damped)
        return values

    def _stretches(self, early: float, late: float, dates: Sequence[float] = ()) -> list[tuple[float, float]]:
        times = (*self.dynamics.breaks, *dates)
        inner = {time for time in times if early * (1 + SHORTEST) < time < late * (1 - SHORTEST)}
        return list(itertools.pairwise([early, *sorted(inner), late])) if late > early else []

    def _count(self, early: float, late: float) -> int:
        least = least_steps(self.dynamics, self.axes, early, late)
        if late - early == self.horizon:
            return max(round(self.steps * self.refinement), least * self.refinement, 1)
        return max(math.ceil(self.steps * (late - early) / min(self.horizon, 4 * late)), least) * self.refinement

    def _moment(self, time: float, early: float, late: float) -> float:
        return (early + late) / 2 if self.dynamics.is_stepwise else time

    def _schedule(self, first: float, last: float, damped: bool = True) -> Iterator[tuple[float, float, int, bool]]:
        """From the last time back: when to take coefficients, the size and number of steps, and if they are damped."""
        together = max(int(_NODE_STEPS_A_CALL / len(self.x) / len(self.y)), 1) if self.dynamics.is_stepwise else 1
        for early, late in reversed(self._stretches(first, last)):
            done, count = 0, self._count(early, late)
            step = (late - early) / count
            is_damped = damped and last - late < step * self.refinement / 2  # a kink outlives a short first stretch
            while done < count:
                taken = 1 if is_damped else min(together, count - done)
                time = self._moment(late - (done + 0.5) * step, early, late)
                if is_damped:
                    yield time, step / _DAMPED_PARTS, _DAMPED_PARTS, True
                else:
                    yield time, step, taken, False
                done, is_damped = done + taken, False

    def _build(self, time: float, is_forward: bool, usual_step: float) -> None:
        wanted = (time, is_forward, 0.0 if self._integral is None else usual_step)
        if self._built == wanted:
            return
        coefficients = self.dynamics.coefficients(time, self.x[:, None], self.y)
        if self._integral is not None:
            self._integral.update(time, usual_step, coefficients)
        if self._built is None:
            self._stencil = np.empty((sweeps.STENCIL_ROWS, len(self.x) * len(self.y)))
        sweeps.assemble(coefficients, self.x, self.y, self.dynamics.absorbs, self._stencil)
        if is_forward:
            sweeps.transpose(self._stencil, len(self.y))
        self._built, self._variance = wanted, coefficients[VARIANCE].ravel()

    def _advance(
        self, values: Array, step: float, count: int, damped: bool, running: Array, is_forward: bool = False
    ) -> Any:
        flat, stepper = values.reshape(len(values), -1), self._integral or sweeps
        kernel: Any = stepper.forward if is_forward else stepper.backward
        earned = kernel(flat, self._stencil, len(self.y), float(step), count, bool(damped), running)
        if not math.isfinite(flat[0, flat.shape[1] // 2]):
            raise NumericalError("the coefficients or the payoff are not finite on the whole grid; use MonteCarlo")
        return earned
