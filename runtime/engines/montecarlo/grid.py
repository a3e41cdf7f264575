"""The time steps of a simulation, in segments of bounded length."""

import math
from collections.abc import Iterable
from typing import Any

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


@attrs.frozen(eq=False)
class Grid:
    """Equal steps between knots, which are the dates observed and the times at which coefficients jump."""

    knots: Array  # from zero
    last_steps: NDArray[np.int64]  # the number of steps up to each knot
    slots: NDArray[np.int64]  # where each knot is recorded, or -1
    watched: float = 0.0  # up to this time every step is recorded, and so is a knot
    outline: "Grid | None" = None  # the same steps without those knots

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
        counts = np.maximum(np.ceil(np.diff(knots) * density - 1e-9), 1)
        is_observed = np.isin(np.arange(len(knots)), np.searchsorted(knots, observed - _SAME_TIME))
        slots = np.where(is_observed, np.cumsum(is_observed) - 1, -1)
        return cls(knots, _last_steps(counts), slots)

    @property
    def steps(self) -> int:
        return int(self.last_steps[-1])

    @property
    def segments(self) -> int:
        return math.ceil(self.steps / SEGMENT)

    @property
    def dates(self) -> Array:
        """The recorded times, from zero."""
        return self.knots[self.slots >= 0]

    def recording_every_step(self, until: float) -> "Grid":
        last = self.last_steps[np.searchsorted(self.knots, until - _SAME_TIME)]
        steps = np.union1d(np.arange(last), self.last_steps)
        is_observed = (steps <= last) | np.isin(steps, self.last_steps[self.slots >= 0])
        slots = np.where(is_observed, np.cumsum(is_observed) - 1, -1)
        return Grid(np.interp(steps, self.last_steps, self.knots), steps, slots, until, self)

    def rescaled(self, fewer: int, more: int) -> "Grid":
        """Between knots, the steps over `fewer`, rounded up, times `more`. Grids that differ in `more` alone nest."""
        if self.outline is not None:
            return self.outline.rescaled(fewer, more).recording_every_step(self.watched)
        return Grid(self.knots, _last_steps(np.ceil(np.diff(self.last_steps) / fewer) * more), self.slots)

    @property
    def recorded_steps(self) -> NDArray[np.int64]:
        """The number of steps up to each of the dates."""
        return self.last_steps[self.slots >= 0]

    def slot(self, time: ArrayLike) -> Any:
        """Where a time, or each of an array of them, is recorded."""
        time = np.asarray(time, float)
        index = np.minimum(np.searchsorted(self.knots, time - _SAME_TIME), len(self.knots) - 1)
        if np.any(absent := ~(abs(self.knots[index] - time) <= 2 * _SAME_TIME) | (self.slots[index] < 0)):
            raise InputError(
                f"the payoff looks at time {time[absent].flat[0]:g}, which is not among the product's dates"
            )
        return self.slots[index]

    def segment(self, index: int) -> tuple[Array, Array, NDArray[np.int64]]:
        """For each step its start, its end, and where its end is recorded.

        Both times lie a hair inside the step, so that a coefficient that jumps at a knot is seen from the right side.
        """
        edges = np.arange(index * SEGMENT, min((index + 1) * SEGMENT, self.steps) + 1)
        times = np.interp(edges, self.last_steps, self.knots)
        knot = np.searchsorted(self.last_steps, edges[1:])
        slots = np.where(self.last_steps[knot] == edges[1:], self.slots[knot], -1)
        return times[:-1] * (1 + 2.0**-50) + 1e-300, times[1:] * (1 - 2.0**-50), slots


def _last_steps(counts: Array) -> NDArray[np.int64]:
    if counts.sum() > MOST_STEPS:
        raise InputError(f"that takes {counts.sum():.3g} steps; the limit is {MOST_STEPS:,}. Maturities are years")
    return np.cumsum([0, *counts.astype(np.int64)])
