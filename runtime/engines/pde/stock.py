"""Claims on the stock, which is the first axis. Values are kept in today's money, so the equation has no rate."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...market.market import Market
from ...numerics.richardson import UNEVEN
from ...products.claims import AnyTime, Barrier, OnDates
from ...products.shapes import Digital, Function, Option, Shape
from ...support.types import Array
from ..grids.axes import Axis
from ..grids.payoffs import positive_part, project, rough_points
from .barrier import at_rest, carried_along, drift_time, with_wall
from .dynamics import Dynamics
from .lattice import Derivative, Lattice
from .refine import Problem, expectation_of
from .survey import survey


class _Payoffs(NamedTuple):
    on_nodes: Callable[[Array], Array]  # from the nodes' prices to a row for each contract
    scale: Any
    tolerance: float  # the usual one, as a share of the scale


@attrs.frozen(eq=False)
class OnStock:
    dynamics: Dynamics
    market: Market
    derivatives: Sequence[Derivative]
    may_follow: bool = True  # the first axis may be the stock in a frame that follows the compensator of its jumps

    def europeans(self, maturity: float, shapes: Sequence[Shape]) -> Problem:
        """The shapes are of one kind."""
        rate, dynamics, axes = self._followed(maturity)
        growth, discount = self.market.growth(maturity) * math.exp(rate * maturity), self.market.discount(maturity)
        payoffs = self._payoffs(shapes, axes[0], growth)

        def paid(lattice: Lattice) -> Array:
            return np.asarray(discount * payoffs.on_nodes(growth * lattice.x)[:, :, None])

        solve = expectation_of(paid, maturity)
        return Problem(
            dynamics, axes, maturity, self.derivatives, solve, payoffs.scale, payoffs.tolerance, payoffs=paid
        )

    def knock_outs(self, maturity: float, barrier: Barrier, shapes: Sequence[Shape]) -> Problem:
        """The spot has not reached the barrier."""
        plain, other = self._axes(maturity)
        frame, dynamics, axis = at_rest(barrier, maturity, self.market, self.dynamics, plain)
        wall, place = (barrier.level, _unmoved) if frame is None else (frame.wall, frame.stock)
        jumps = [time for time in self.market.jumps if time <= maturity and frame is not None]
        dynamics, axis = with_wall(dynamics, axis, wall, barrier.direction, [*jumps, maturity])
        growth, discount = self.market.growth(maturity), self.market.discount(maturity)
        payoffs = self._payoffs(shapes, plain, growth)

        def solve(lattice: Lattice) -> Array:
            prices = growth * place(maturity, lattice.x)
            x, grids, late = lattice.x, payoffs.on_nodes(prices)[:, :, None], maturity
            is_alive = barrier.direction * (wall - x[:, None]) > 1e-13 * max(abs(wall), plain.spread)
            for jump in reversed(jumps):
                from scipy.interpolate import CubicSpline

                grids = lattice.backward(np.broadcast_to(grids * is_alive, (len(grids), *lattice.shape)), late, jump)
                after, before, late = place(jump, x), place(jump * (1 - 1e-14), x), jump
                grids = CubicSpline(after, grids, axis=1)(np.clip(before, after[0], after[-1]))
            return np.asarray(discount * lattice.expectations(grids * is_alive, late))

        axes = _seen_from(axis, min(jumps, default=maturity) / maturity), other
        return Problem(dynamics, axes, maturity, self.derivatives, solve, payoffs.scale, payoffs.tolerance)

    def early(self, maturity: float, exercise: AnyTime | OnDates, option: Option) -> Problem:
        market = self.market
        rate, dynamics, (axis, other) = self._followed(maturity)
        if isinstance(exercise, AnyTime):
            onset = drift_time(market, maturity, market.spot, axis)
            # Where the carry outruns the noise, the choice to exercise near the spot is made in the first moments.
            moments = onset * 4.0 ** np.arange(math.floor(math.log(maturity / onset, 4)))
            dynamics = attrs.evolve(dynamics, breaks=np.r_[dynamics.breaks, market.breaks, moments])
            soonest = min((onset, *market.jumps))
        else:
            soonest = exercise.until(maturity)[0]

        def solve(lattice: Lattice) -> Array:
            def gains(times: Array) -> Array:
                prices = (market.growth(times) * np.exp(rate * times))[:, None] * lattice.x
                return np.asarray(market.discount(times)[:, None] * option.side * (prices - option.strike))

            def gain(time: float) -> Array:
                return gains(np.array([time])).T

            grid = np.broadcast_to(positive_part(gain(maturity), lattice.x), lattice.shape)
            if isinstance(exercise, AnyTime):
                return lattice.read(lattice.stopped(grid, gains, market.jumps))
            dates = [0.0, *exercise.until(maturity)]
            for early, late in zip(dates[-2::-1], dates[::-1], strict=False):
                grid = lattice.backward(grid[None], late, early)[0]
                grid = grid + positive_part(gain(early) - grid, lattice.x) if early else grid
            return lattice.read(grid[None])

        axes = _seen_from(axis, soonest / maturity), other
        problem = Problem(dynamics, axes, maturity, self.derivatives, solve, self._scale(axis))
        return attrs.evolve(problem, caution=UNEVEN) if isinstance(exercise, AnyTime) else problem

    def _payoffs(self, shapes: Sequence[Any], axis: Axis, growth: float) -> _Payoffs:
        first = shapes[0]
        if isinstance(first, Function):
            return self._functions(shapes, axis, growth)
        strikes = np.array([shape.strike for shape in shapes])

        def options(prices: Array) -> Array:
            return positive_part(first.side * (prices[:, None] - strikes), prices).T

        def digitals(prices: Array) -> Array:
            return np.array([project(shape, prices, np.array([shape.strike])) for shape in shapes])

        if isinstance(first, Digital):
            return _Payoffs(digitals, 1.0, 1e-4)
        return _Payoffs(options, self._scale(axis), 1e-5)

    def _functions(self, functions: Sequence[Function], axis: Axis, growth: float) -> _Payoffs:
        """Each has the scale of its largest value within two widths of the spot."""
        searched = growth * axis.nodes(400, extended=True)
        kinks = [np.r_[function.kinks, rough_points(function, searched)] for function in functions]
        around = np.clip(axis.centres[0] + axis.width * np.linspace(-2, 2, 21), axis.low, axis.high)
        near = growth * axis.coordinate.back(around)
        scale = np.maximum([abs(function(near)).max() for function in functions], 1e-6 * self._scale(axis))

        def on_nodes(prices: Array) -> Array:
            return np.array([project(function, prices, own) for function, own in zip(functions, kinks, strict=True)])

        return _Payoffs(on_nodes, scale, 1e-5)

    def _axes(self, maturity: float) -> tuple[Axis, Axis]:
        return survey(self.dynamics, maturity).axes

    def _followed(self, maturity: float) -> tuple[float, Dynamics, tuple[Axis, Axis]]:
        """The rate at which the frame grows, and the dynamics and axes in it."""
        axis, other = self._axes(maturity)
        if not self.may_follow:
            return 0.0, self.dynamics, (axis, other)
        rate, dynamics, axis = carried_along(self.dynamics, axis, maturity)
        return rate, dynamics, (axis, other)

    def _scale(self, axis: Axis) -> float:
        """The spot; or where that is near zero in a wider range, the distance that the stock moves."""
        moved = axis.coordinate.back(min(axis.centres[0] + axis.width, axis.high)) - self.market.spot
        return float(max(abs(self.market.spot), 0 if self.dynamics.ends[0, 0] >= 0 else moved))


def _seen_from(axis: Axis, share: float) -> Axis:
    """Dense enough at the spot for a kink that forms after this share of the time to maturity."""
    return axis.with_layer(axis.centres[0], math.sqrt(share))


def _unmoved(time: float, x: Array) -> Array:
    return x
