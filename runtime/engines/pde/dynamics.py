"""The process that a grid is built for."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from ...models.capabilities.grids import Operator, OperatorRow
from ...models.compiled import CompiledModel
from ...models.guards import vouches_for
from ...support.types import Array
from ..grids.jumps import Jumps

VARIANCE = OperatorRow.VARIANCE
DRIFT_AND_RATE = [[OperatorRow.DRIFT_X, OperatorRow.RATE_X], [OperatorRow.DRIFT_Y, OperatorRow.RATE_Y]]  # by axis

_GLANCE = 12  # points for each noise, of which the outermost has a chance of 1e-7
_NEGLIGIBLE_CHANCE = 1e-6
_FAINT = 0.01  # a noise's deviation, as a share of that of the jumps
_MANY = 4.0  # jumps
_FILLING = 0.6  # a normal noise with this share of the squared gap for its variance leaves ripples of 1e-5


class Leaps(NamedTuple):
    """Roughly what jumps do to one variable in unit time, at each of some points."""

    count: Array  # type: ignore[assignment]
    mean: Array
    square: Array  # the sum of their squares
    largest: Array

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Leaps":
        return cls(*np.zeros((len(cls._fields), *shape)))

    @classmethod
    def of(cls, jump: Jumps, axis: int, time: float, x: Array, y: Array, points: int = _GLANCE) -> "Leaps":
        """At the intensity 1."""
        if jump.moves[axis] is None:
            return cls.none(x.shape)
        found = jump.glance(time, x, y, points)
        moves = np.nan_to_num(found[axis])
        return cls(np.ones(x.shape), found.mean(moves), found.mean(moves**2), abs(moves).max(axis=1))

    def plus(self, other: "Leaps", intensity: Array) -> "Leaps":
        rate = np.nan_to_num(intensity)
        largest = np.maximum(self.largest, np.where(rate > 0, other.largest, 0.0))
        return Leaps(
            self.count + rate * other.count, self.mean + rate * other.mean, self.square + rate * other.square, largest
        )


class Calm(NamedTuple):
    """Roughly how a variable moves up to a horizon if it never jumps, and the chance of that."""

    drift: float
    deviation: float
    chance: float


@attrs.frozen(eq=False)
class Dynamics:
    """Two coordinates, of which one or both may stand still."""

    coefficients: Callable[[Any, Any, Any], Array]  # (t, x, y) to the rows of `Operator`
    variables: tuple[int | None, int | None]  # the entry of z that each axis is, if any
    start: tuple[float, float]
    ends: Array  # for each axis
    absorbs: NDArray[np.bool_]  # at each end of the grid
    breaks: Array
    is_stepwise: bool
    jumps: tuple[Jumps, ...] = ()  # those that move an axis
    realized_jumps: tuple[Jumps, ...] = ()  # as they are on the axes of realized variance and x

    @classmethod
    def of(cls, model: CompiledModel, operator: Operator, spot: float) -> "Dynamics":
        z, p, stock = model.z(spot), model.p, len(model.equations.states)
        first, second = variables = (*operator.axes, None, None)[:2]

        def point(_time: Any, x: Any, y: Any) -> list[Any]:
            return [x if i == first else y if i == second else v for i, v in enumerate(z)]

        def coefficients(time: Any, x: Any, y: Any) -> Array:
            shape = np.broadcast(time, x, y).shape
            found = operator.coefficients(time, point(time, x, y), p)
            return found if found.shape[1:] == shape else np.array([np.full(shape, row) for row in found])

        # Stopping the stock far out keeps it a martingale. Where it may be none, a reflection leaks as it should.
        leaks = not vouches_for(model, "stock_martingale") and second is None
        ends = np.array([(0.0, 0.0) if i is None else model.bounds[i] for i in variables])
        absorbs = np.array([[i == stock] * 2 for i in variables]) & ~(leaks & np.isinf(ends))
        start = (0.0 if first is None else z[first], 0.0 if second is None else z[second])

        def after_realized(time: Any, _realized: Any, x: Any) -> list[Any]:
            return point(time, x, 0.0)

        jumps, realized, is_stock = [], [], first == stock
        for row, jump in enumerate(operator.jumps, len(OperatorRow)):
            if jump.x or jump.y:
                is_separable = not (jump.x and 1 in jump.x.reads) and not (jump.y and 0 in jump.y.reads)
                jumps.append(Jumps(row, jump.sizes, (jump.x, jump.y), is_separable, (is_stock, False), point, p))
            if jump.realized or jump.x:
                moves, is_separable = (jump.realized, jump.x), not (jump.realized and jump.realized.reads)
                realized.append(Jumps(row, jump.sizes, moves, is_separable, (True, is_stock), after_realized, p))
        breaks = model.equations.breaks(z, p)
        return cls(
            coefficients, (first, second), start, ends, absorbs, breaks, operator.is_stepwise, (*jumps,), (*realized,)
        )

    def leaps(self, axis: int, time: float, points: int = _GLANCE) -> Leaps:
        """At today's point."""
        (x, y), total = np.array(self.start)[:, None], Leaps.none((1,))
        for jump in self.jumps:
            intensity = self.coefficients(time, x[:, None], y)[jump.row, 0]
            total = total.plus(Leaps.of(jump, axis, time, x, y, points), intensity)
        return Leaps(*(part[0] for part in total))

    def calm(self, axis: int, horizon: float) -> Calm:
        """With the coefficients at today's point, half way to the horizon."""
        x, y = (np.array([value]) for value in self.start)
        drift, rate = self.coefficients(horizon / 2, x[:, None], y)[DRIFT_AND_RATE[axis], 0, 0]
        leaps = self.leaps(axis, horizon / 2)
        if any(jump.compensated[axis] for jump in self.jumps):
            drift -= leaps.mean
        return Calm(float(drift * horizon), math.sqrt(rate * horizon), math.exp(-leaps.count * horizon))

    def is_transported(self, axis: int, horizon: float) -> bool:
        """Whether, on the paths without a jump, a kink is carried further than noise smooths it, or not smoothed."""
        if not self.jumps:
            return False
        calm = self.calm(axis, horizon)
        is_smoothed = calm.deviation > max(abs(calm.drift) / 2, _FAINT * self._root_square(axis, horizon))
        return calm.chance > _NEGLIGIBLE_CHANCE and not is_smoothed

    def is_lumpy(self, horizon: float) -> bool:
        """Whether x takes many jumps of nearly fixed sizes, with too little noise to fill the gaps between their sums.

        The sums' law then has ripples, which every grid may be too coarse to see.
        """
        if not self.jumps:
            return False
        leaps, fixed = self.leaps(0, horizon / 2), self.leaps(0, horizon / 2, points=1)
        if leaps.count * horizon < _MANY:
            return False
        noise = self.calm(0, horizon).deviation ** 2 + (leaps.square - fixed.square) * horizon
        return bool(noise < _FILLING * fixed.square / fixed.count)

    def _root_square(self, axis: int, horizon: float) -> float:
        return math.sqrt(self.leaps(axis, horizon / 2).square * horizon)
