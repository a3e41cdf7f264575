"""The time steps of a simulation.

A knot is a time at which a step must end: a date that a product looks at, or a time at which a coefficient jumps. Steps
are equal between knots. Paths are recorded only at the dates, each of which has a slot in the record. A kernel takes
the steps one segment at a time, so that memory does not grow with their number.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....errors import InputError
from ...support.types import Array

SEGMENT = 256  # steps that one call of a kernel takes; Ctrl-C waits for no more
MOST_STEPS = 100_000_000
_SAME_TIME = 1e-12  # years
_DEFAULT_STEPS_PER_YEAR = 252
_DEFAULT_STEPS_TO_MATURITY = 64
_NOT_RECORDED = -1  # in place of a slot; kernels know this number
_ROUNDING = 1e-9  # of a count of steps, which must not add one
_HAIR = 2.0**-50  # of a time: a few units in its last place
_AFTER_ZERO = 1e-300


class Segment(NamedTuple):
    """For each step its start, its end, and where its end is recorded.

    Both times lie a hair inside the step, so that a coefficient that jumps at a knot is seen from the right side.
    """

    starts: Array
    ends: Array
    slots: NDArray[np.int64]


@attrs.frozen(eq=False)
class Grid:
    knots: Array  # from zero
    last_steps: NDArray[np.int64]  # the number of steps up to each knot
    slots: NDArray[np.int64]  # where each knot is recorded, if it is
    watched: float = 0.0  # up to this time every step is recorded, and so is a knot
    outline: "Grid | None" = None  # the same steps without those knots
    scale: tuple[int, int] = (1, 1)  # the `fewer` and `more` by which it was rescaled

    @classmethod
    def through(
        cls, dates: Iterable[float], payments: Iterable[float], breaks: Array, steps_per_year: float | None
    ) -> "Grid":
        """Unless `steps_per_year` is given: daily steps, and enough of them before each payment."""
        observed = np.unique([0.0, *dates])
        knots = np.union1d(observed, breaks[(breaks > 0) & (breaks < observed[-1])])
        knots = knots[np.diff(knots, prepend=-1) > _SAME_TIME]
        if len(knots) < 2:
            raise InputError(f"a maturity of {observed[-1]:g} years is too short to simulate")
        due = np.unique([*payments, observed[-1]])
        horizon = due[np.searchsorted(due, knots[1:] - _SAME_TIME)]
        density = steps_per_year or np.maximum(_DEFAULT_STEPS_PER_YEAR, _DEFAULT_STEPS_TO_MATURITY / horizon)
        counts = np.maximum(np.ceil(np.diff(knots) * density - _ROUNDING), 1)
        is_observed = np.isin(np.arange(len(knots)), np.searchsorted(knots, observed - _SAME_TIME))
        return cls(knots, _last_steps(counts), _slots(is_observed))

    @property
    def steps(self) -> int:
        return int(self.last_steps[-1])

    @property
    def segments(self) -> int:
        return math.ceil(self.steps / SEGMENT)

    @property
    def dates(self) -> Array:
        """The recorded times, from zero."""
        return self.knots[self._is_recorded]

    def recording_every_step(self, until: float) -> "Grid":
        last = self.last_steps[np.searchsorted(self.knots, until - _SAME_TIME)]
        steps = np.union1d(np.arange(last), self.last_steps)
        is_observed = (steps <= last) | np.isin(steps, self.recorded_steps)
        return Grid(np.interp(steps, self.last_steps, self.knots), steps, _slots(is_observed), until, self, self.scale)

    def rescaled(self, fewer: int, more: int) -> "Grid":
        """Between knots, the steps over `fewer`, rounded up, times `more`. Grids that differ in `more` alone nest."""
        if self.outline is not None:
            return self.outline.rescaled(fewer, more).recording_every_step(self.watched)
        counts = np.ceil(np.diff(self.last_steps) / fewer) * more
        return Grid(self.knots, _last_steps(counts), self.slots, scale=(fewer, more))

    @property
    def recorded_steps(self) -> NDArray[np.int64]:
        """The number of steps up to each of the dates."""
        return self.last_steps[self._is_recorded]

    @property
    def _is_recorded(self) -> NDArray[np.bool_]:
        return np.asarray(self.slots != _NOT_RECORDED)

    def slot(self, time: ArrayLike) -> Any:
        """Where a time, or each of an array of them, is recorded."""
        time = np.asarray(time, float)
        index = np.minimum(np.searchsorted(self.knots, time - _SAME_TIME), len(self.knots) - 1)
        is_knot = abs(self.knots[index] - time) <= 2 * _SAME_TIME
        absent = ~is_knot | (self.slots[index] == _NOT_RECORDED)
        if absent.any():
            raise InputError(
                f"the payoff looks at time {time[absent].flat[0]:g}, which is not among the product's dates"
            )
        return self.slots[index]

    def segment(self, index: int) -> Segment:
        edges = np.arange(index * SEGMENT, min((index + 1) * SEGMENT, self.steps) + 1)
        times = np.interp(edges, self.last_steps, self.knots)
        knot = np.searchsorted(self.last_steps, edges[1:])
        slots = np.where(self.last_steps[knot] == edges[1:], self.slots[knot], _NOT_RECORDED)
        return Segment(times[:-1] * (1 + _HAIR) + _AFTER_ZERO, times[1:] * (1 - _HAIR), slots)


def round_up(count: int, unit: int) -> int:
    """To a multiple of the unit."""
    return (count + unit - 1) // unit * unit


def power_of_two_within(count: int) -> int:
    """The largest that is at most `count`."""
    return 1 << (count.bit_length() - 1)


def _slots(is_observed: NDArray[np.bool_]) -> NDArray[np.int64]:
    return np.where(is_observed, np.cumsum(is_observed) - 1, _NOT_RECORDED)


def _last_steps(counts: Array) -> NDArray[np.int64]:
    if counts.sum() > MOST_STEPS:
        raise InputError(f"that takes {counts.sum():.3g} steps; the limit is {MOST_STEPS:,}. Maturities are years")
    return np.cumsum([0, *counts.astype(np.int64)])
