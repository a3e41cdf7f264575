"""The integral term of the generator, J V = the sum over counting processes of intensity times (P V - V).

P is a `Transition`. Steps treat J explicitly, along with the mixed derivative, which keeps their second order (in 't
Hout and Toivanen 2016). They are stable while a step expects less than one jump, so a lattice takes enough of them
where the process is likely to be. Further out the intensity is capped, and a drift and a variance stand in for the
jumps above the cap. The cap doubles with each refinement.

The stock's compensator is the mean of the very quadrature that P is made of, so the forward is exact on every grid.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ....errors import NumericalError
from ...models.capabilities.grids import OperatorRow
from ...support.types import Array
from ..grids.axes import Axis
from ..grids.jumps import Jumps
from ..grids.transitions import Transition, transition
from . import sweeps
from .dynamics import DRIFT_AND_RATE, Dynamics

_JUMPS_A_STEP = 0.6  # on average: the longest steps of an American option are pi/2 times as long
_MOST_JUMPS = 5000
_FAR_OUT = 4  # the refinement from which steps keep up with the jumps there
_MOMENTS = np.linspace(0.02, 0.98, 9)  # as shares of a stretch of time


def least_steps(dynamics: Dynamics, axes: tuple[Axis, Axis], early: float, late: float) -> int:
    """That keep up with the jumps between two times, at the refinement 1."""
    if not dynamics.jumps:
        return 0
    # Today's value, and then nodes that span all but the far ends.
    x, y = (np.r_[start, axis.nodes(8)[1:-1]] for start, axis in zip(dynamics.start, axes, strict=True))
    times = early + (late - early) * (_MOMENTS[4:5] if dynamics.is_stepwise else _MOMENTS)
    rows = [jump.row for jump in dynamics.jumps]
    rates = np.nan_to_num([dynamics.coefficients(time, x[:, None], y)[rows].sum(axis=0) for time in times], posinf=0.0)
    count = float(max(rates[:, 0, 0].max(), rates.max() / _FAR_OUT)) * (late - early)
    if count > _MOST_JUMPS:
        raise NumericalError(
            f"a path may have some {count:,.0f} jumps, and a grid takes steps for each; use Fourier or MonteCarlo"
        )
    return math.ceil(count / _JUMPS_A_STEP)


@attrs.define(eq=False)
class Integral:
    """On one grid. `intervals` sets how fine the quadrature is."""

    dynamics: Dynamics
    x: Array
    y: Array
    intervals: int
    _terms: list[tuple[Array, Transition]] = attrs.Factory(list)  # with the intensity at each node
    _total: Array = np.zeros(())
    _kept: dict[Jumps, tuple[Array, Transition]] = attrs.Factory(dict)  # with a glance at the law that it was made for

    def update(self, time: float, step: float, coefficients: Array) -> None:
        """For steps of this usual length. It adds to the coefficients what the integral leaves to them."""
        jumps, absorbs = self.dynamics.jumps, self.dynamics.absorbs
        rates = np.clip(np.nan_to_num(coefficients[[jump.row for jump in jumps]]), 0, 1e100)
        rates[:, np.array([0, -1])[absorbs[0]]] = 0.0
        rates[:, :, np.array([0, -1])[absorbs[1]]] = 0.0
        capped = rates / np.maximum(rates.sum(axis=0) * step / _JUMPS_A_STEP, 1.0)
        self._terms, self._total = [], capped.sum(axis=0)
        for jump, rate, taken in zip(jumps, rates, capped, strict=True):
            if not rate.any():
                continue
            found = self._transition(jump, time)
            self._terms.append((taken, found))
            for axis, (moments, (drift, variance)) in enumerate(zip(found.moments, DRIFT_AND_RATE, strict=True)):
                coefficients[variance] += (rate - taken) * moments.square
                counted = rate if jump.compensated[axis] else 0.0
                coefficients[drift] += (rate - counted - taken) * moments.mean
                if axis == 1 or not jump.compensated[0]:  # else the values are extrapolated, and nothing is lost
                    coefficients[drift] += taken * moments.lost
        self._shield_ends(coefficients)

    def backward(
        self, values: Array, stencil: Array, width: int, step: float, steps: int, damped: bool, running: Array
    ) -> None:
        """The steps of `sweeps.backward`, with J."""
        scheme = _Scheme.of(stencil, width, step, damped)
        (state, now), (change, delta) = scheme.padded(len(values)), scheme.padded(len(values))
        now[:] = values
        for _ in range(steps):
            slope = step * (self._applied(self._on_values, now) + (running if len(running) else 0.0))
            scheme.add_first(state, slope)
            delta[:] = slope + now if damped else slope
            scheme.solve(change)
            if damped:
                now[:] = delta
                continue
            scheme.add_second(change, slope)
            delta[:] = slope + step / 2 * self._applied(self._on_values, delta)
            scheme.solve(change)
            now += delta
        values[:] = now

    def forward(
        self, masses: Array, stencil: Array, width: int, step: float, steps: int, damped: bool, running: Array
    ) -> Array:
        """The steps of `sweeps.forward`, with J."""
        scheme, earned = _Scheme.of(stencil, width, step, damped, is_transposed=True), np.zeros(len(masses))
        (state, solved), (change, delta) = scheme.padded(len(masses)), scheme.padded(len(masses))
        for _ in range(steps):
            solved[:] = masses
            scheme.solve(state)
            if damped:
                masses[:] = solved
            else:
                delta[:] = step / 2 * self._applied(self._on_masses, solved)
                scheme.add_second(state, delta)
                scheme.solve(change)
                solved += delta
            scheme.add_first(state, masses)
            masses += step * self._applied(self._on_masses, solved)
            if len(running):
                earned += step * solved @ running
        return earned

    def _applied(self, operator: Callable[[Array], Array], rows: Array) -> Array:
        """To each flat grid. Those of one axis go side by side, so that its large matrix is read once."""
        if len(self.y) == 1:
            return np.ascontiguousarray(operator(rows.T).T)
        return np.array([operator(row.reshape(len(self.x), -1)).ravel() for row in rows])

    def _on_values(self, grid: Array) -> Array:
        result = -self._total * grid
        for rate, found in self._terms:
            result += rate * found.after(grid)
        return result

    def _on_masses(self, grid: Array) -> Array:
        result = -self._total * grid
        for rate, found in self._terms:
            result += found.carried(rate * grid)
        return result

    def _transition(self, jump: Jumps, time: float) -> Transition:
        """Made again only if the law of the moves has changed."""
        x, y = _crossing(self.x, self.y, self.dynamics.start, jump.is_separable)
        glance = np.nan_to_num(jump.glance(time, x, y, 2))
        if jump not in self._kept or (abs(glance - self._kept[jump][0]) > 1e-12 * abs(glance)).any():
            self._kept[jump] = glance, transition(jump, time, self.x, self.y, self.dynamics.start, self.intervals)
        return self._kept[jump][1]

    def _shield_ends(self, coefficients: Array) -> None:
        """Without enough noise, the value beside a fixed end owes nothing to it if the drift points away. A central
        difference there would spread a sawtooth over the whole grid, so it is made one-sided."""
        for absorbs, end, beside in zip(self.dynamics.absorbs[0], (0, -1), (1, -2), strict=True):
            if absorbs:
                drift, rate = coefficients[OperatorRow.DRIFT_X, beside], coefficients[OperatorRow.RATE_X, beside]
                np.maximum(rate, drift * (self.x[beside] - self.x[end]), out=rate)


def _crossing(x: Array, y: Array, start: Sequence[float], is_enough: bool) -> tuple[Array, Array]:
    """The nodes on the two lines through today's point if that `is_enough`, and else all nodes."""
    if is_enough:
        return np.r_[x, np.full(len(y), start[0])], np.r_[np.full(len(x), start[1]), y]
    return np.repeat(x, len(y)), np.tile(y, len(x))


@attrs.frozen(eq=False)
class _Scheme:
    """The parts of a step that `sweeps` has, for one stencil and size of step."""

    stencil: Array
    width: int
    step: float
    damped: bool
    size: float  # of the implicit solves
    pivots: Array
    solvers: Sequence[Callable[..., None]]
    spare: Array

    @classmethod
    def of(cls, stencil: Array, width: int, step: float, damped: bool, is_transposed: bool = False) -> "_Scheme":
        size = step * (1.0 if damped else sweeps.THETA)
        solvers = [sweeps.solve_first, sweeps.solve_second][:: -1 if is_transposed else 1]
        spare = np.zeros(stencil.shape[1] + 2 * width + 2 if is_transposed else 0)
        return cls(stencil, width, step, damped, size, sweeps.factor(stencil, width, size), solvers, spare)

    def padded(self, count: int) -> tuple[Array, Array]:
        """Padded grids of zeros, a row for each, and a view of their nodes."""
        grids = np.zeros((count, self.stencil.shape[1] + 2 * self.width + 2))
        return grids, grids[:, self.width + 1 : -self.width - 1]

    def solve(self, padded: Array) -> None:
        for grid, solver in itertools.product(padded, self.solvers):
            solver(self.stencil, self.pivots, self.width, self.size, grid)

    def add_first(self, padded: Array, totals: Array) -> None:
        """The explicit terms of the first stage."""
        self._add(padded, 0.0 if self.damped else self.step, self.step, totals)

    def add_second(self, padded: Array, totals: Array) -> None:
        self._add(padded, (0.5 - sweeps.THETA) * self.step, self.step / 2, totals)

    def _add(self, padded: Array, straight: float, mixed: float, totals: Array) -> None:
        for grid, total in zip(padded, totals, strict=True):
            sweeps.add(self.stencil, self.width, grid, straight, mixed, self.spare, total)
