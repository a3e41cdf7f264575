"""A frame in which a barrier is at rest, or else the paths that do not jump.

A barrier on the traded price moves in S, the price over its forward's growth. An affine map of S holds it still, and
the other end of the range too. While the barrier is beyond where the stock can go, the frame waits at that limit. So
the frame never travels further than the stock spreads, however small the volatility is beside the carry.
"""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ....errors import InputError
from ...market.market import Market
from ...models.capabilities.grids import OperatorRow
from ...products.claims import Barrier
from ...support.types import Array
from ..grids.axes import Axis
from ..grids.jumps import Jumps
from .dynamics import Dynamics

_SAMPLES = 257  # of the barrier's path
_MOST_MARKS = 48
_BISECTIONS = 52
_THINNEST_LAYER, _THINNEST_CORE = 1e-3, 0.05  # at a barrier and at the spot, as shares of the axis's width
_BEFORE_A_CUT = 0.5 ** np.arange(4, 10)  # as shares of the time until it


@attrs.frozen(eq=False)
class Frame:
    """`reach` bounds the barrier's level in S. The map leaves `anchor` in place; if there is none, it is a shift."""

    market: Market
    barrier: float
    maturity: float
    reach: tuple[float, float]
    anchor: float | None

    def level(self, time: Any) -> Any:
        return np.minimum(np.maximum(self.barrier / self.market.growth(time), self.reach[0]), self.reach[1])

    def stretch(self, level: Any) -> Any:
        return 1.0 if self.anchor is None else (level - self.anchor) / (self.wall - self.anchor)

    @property
    def wall(self) -> float:
        """Where the barrier rests."""
        return float(min(max(self.barrier, self.reach[0]), self.reach[1]))

    def stock(self, time: float, x: Array) -> Array:
        return self._stock(self.level(time), x)

    def _stock(self, level: float, x: Array) -> Array:
        if self.anchor is None:
            return x + (level - self.wall)
        return np.asarray(self.anchor + self.stretch(level) * (x - self.anchor))

    def dynamics(self, plain: Dynamics, marks: Array) -> Dynamics:
        """Of the frame's coordinate. Steps end whenever the barrier passes one of the levels in `marks`."""

        def coefficients(time: float, x: Array, y: Array) -> Array:
            level = float(self.level(time))
            found, factor = plain.coefficients(time, self._stock(level, x), y), self.stretch(level)
            found[OperatorRow.DRIFT_X] /= factor
            if self.reach[0] < level < self.reach[1]:
                share = 1.0 if self.anchor is None else (x - self.anchor) / (self.wall - self.anchor)
                found[OperatorRow.DRIFT_X] += self.market.carry(time) * level / factor * share
            found[OperatorRow.RATE_X] /= factor**2
            found[OperatorRow.COVARIANCE] /= factor
            return found

        breaks = np.r_[plain.breaks, self.market.breaks, self._passages(np.r_[marks, self.reach])]
        jumps = tuple(map(self._jumps, plain.jumps))
        return attrs.evolve(plain, coefficients=coefficients, breaks=breaks, is_stepwise=False, jumps=jumps)

    def _jumps(self, plain: Jumps) -> Jumps:
        return attrs.evolve(
            plain,
            z=lambda time, x, y: plain.z(time, self.stock(time, x), y),
            stretch=lambda time: self.stretch(self.level(time)),
        )

    def _passages(self, marks: Array) -> Array:
        times = _times(self.market, self.maturity)
        is_above = self.barrier / self.market.growth(times) > marks[:, None]
        mark, cell = np.nonzero(is_above[:, :-1] != is_above[:, 1:])
        early, late = times[cell], times[cell + 1]
        if not len(cell):
            return late
        for _ in range(_BISECTIONS):
            middle = (early + late) / 2
            is_before = (self.barrier / self.market.growth(middle) > marks[mark]) == is_above[mark, cell]
            early, late = np.where(is_before, middle, early), np.where(is_before, late, middle)
        return late


def at_rest(
    barrier: Barrier, maturity: float, market: Market, plain: Dynamics, axis: Axis
) -> tuple[Frame | None, Dynamics, Axis]:
    """The frame, if one is needed, and the dynamics and the axis that end at the barrier."""
    (lower, upper), coordinate = plain.ends[0], axis.coordinate
    absorbs = plain.absorbs.copy()
    absorbs[0, int(barrier.direction > 0)] = True
    plain = attrs.evolve(plain, absorbs=absorbs)
    times, wide = _times(market, maturity), axis.widened()
    far_end_first = (lower, upper) if barrier.direction > 0 else (upper, lower)
    anchor = next((float(end) for end in far_end_first if np.isfinite(end)), None)
    frame = Frame(
        market, barrier.level, maturity, (float(coordinate.back(wide.low)), float(coordinate.back(wide.high))), anchor
    )
    levels = frame.level(times)
    inside = (lower < levels) & (levels < upper)
    if not np.ptp(levels) or not inside.any():
        return None, plain, axis.cut(barrier.level, barrier.direction)
    if not inside.all():
        raise InputError("PDE does not apply: the barrier crosses an end of the stock's range; use MonteCarlo")

    def seen(u: float) -> Array:
        """The path in the frame of a point that stands still in S."""
        x = frame.wall + (coordinate.back(u) - levels) / frame.stretch(levels)
        return np.asarray(
            coordinate.there(np.clip(x, coordinate.back(coordinate.low), coordinate.back(coordinate.high)))
        )

    wall, path = float(coordinate.there(frame.wall)), coordinate.there(levels)
    low, high = (float(seen(axis.low).min()), wall) if barrier.direction > 0 else (wall, float(seen(axis.high).max()))
    moved = attrs.evolve(axis, low=low, high=high).cut(frame.wall, barrier.direction)
    travel, marks = float(np.ptp(path)), np.empty(0)
    if travel > axis.width:
        marks = coordinate.back(
            np.linspace(path.min(), path.max(), min(math.ceil(2 * travel / axis.width), _MOST_MARKS))
        )
        last = float(np.clip(seen(axis.centres[0])[-1], low, high))
        moved = attrs.evolve(moved, centres=(*moved.centres, last))
    onset = drift_time(market, maturity, frame.wall, axis)
    return frame, frame.dynamics(plain, marks[1:-1]), moved.with_layer(wall, math.sqrt(onset / maturity) / 2)


def with_wall(dynamics: Dynamics, axis: Axis, wall: float, side: int, cuts: Sequence[float]) -> tuple[Dynamics, Axis]:
    """Jumps beyond the wall knock out. Where their compensator outruns the noise, the value has a thin layer there.

    At the `cuts`, of which the maturity is the last, the wall cuts off a value that is not zero beside it. The mean
    over a jump then changes like the root of the time before the cut, so steps close in on it.
    """
    if not dynamics.jumps:
        return dynamics, axis
    walls = (-math.inf, wall) if side > 0 else (wall, math.inf)
    jumps = tuple(attrs.evolve(jump, walls=walls) for jump in dynamics.jumps)
    with np.errstate(all="ignore"):
        place = float(axis.coordinate.there(np.float64(wall)))
    if place in (axis.low, axis.high):
        calm = dynamics.calm(0, cuts[-1])
        if calm.drift:
            axis = axis.with_layer(place, max(calm.deviation**2 / abs(calm.drift) / axis.spread, _THINNEST_LAYER))
    breaks = np.r_[dynamics.breaks, np.outer(cuts, 1 - _BEFORE_A_CUT).ravel()]
    return attrs.evolve(dynamics, jumps=jumps, breaks=breaks), axis


def carried_along(dynamics: Dynamics, axis: Axis, maturity: float) -> tuple[float, Dynamics, Axis]:
    """For a stock whose compensator outruns its noise, a frame that grows with it: the rate, the dynamics and the axis.

    In it the paths without a jump stay near the spot, and a kink of the payoff need not be carried across the grid.
    """
    spot = dynamics.start[0]
    if not dynamics.is_transported(0, maturity) or dynamics.ends[0].tolist() != [0, math.inf]:
        return 0.0, dynamics, axis
    calm = dynamics.calm(0, maturity)
    rate = calm.drift / spot / maturity
    frame = Frame(Market(spot, dividend=rate), spot, maturity, (0.0, math.inf), anchor=0.0)
    marks = axis.coordinate.back(np.array([axis.low, axis.high, axis.centres[-1]]))
    low, high, median = axis.coordinate.there(marks * math.exp(-rate * maturity)).tolist()
    low, high = max(min(low, axis.low), axis.coordinate.low), min(max(high, axis.high), axis.coordinate.high)
    moved = Axis(axis.coordinate, low, high, (axis.centres[0], median), axis.width)
    moved = moved.with_layer(axis.centres[0], max(calm.deviation / axis.spread, _THINNEST_CORE))
    return rate, frame.dynamics(dynamics, np.empty(0)), moved


def drift_time(market: Market, maturity: float, level: float, axis: Axis) -> float:
    """When the carry has moved this level of the traded price as far as the stock spreads; or the maturity.

    The value changes within that spread of a barrier or of the boundary of exercise.
    """
    times = np.linspace(0, maturity, _SAMPLES)
    carry = abs(np.diff(np.log(market.growth(times) / market.kept(times)))).max() / times[1]
    travel = carry * maturity * abs(level)
    return maturity * (axis.spread / travel) ** 2 if travel > axis.spread else maturity


def _times(market: Market, maturity: float) -> Array:
    jumps = np.array([time for time in market.jumps if time <= maturity])
    return np.union1d(np.linspace(0, maturity, _SAMPLES), np.r_[jumps, jumps * (1 - 1e-14)])
