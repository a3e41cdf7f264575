"""A function of time that is linear between its values at some knots."""

from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..support.terms import term
from ..support.types import Array
from .variance import MOST_KNOTS


@attrs.frozen
class KnotCurve:
    """Linear between `values` at `times`, and level before the first and after the last.

    It never leaves the span of its values, so it keeps to any range that they keep to.
    """

    times: Array = term("zero or positive")
    values: Array = term("finite")

    def __attrs_post_init__(self) -> None:
        if np.ndim(self.times) != 1 or np.shape(self.times) != np.shape(self.values) or len(self.times) > MOST_KNOTS:
            raise InputError(f"times and values must be lists of one length, at most {MOST_KNOTS}")
        if not np.all(np.diff(self.times) > 0):
            raise InputError("the times of the knots must increase")

    def __call__(self, time: Any, order: int = 0, *moved: float) -> Array:
        """The value, or with `order` 1 the slope after that time. During a fit, `moved` stand in for the values."""
        values = moved or self.values
        if order == 0:
            return np.asarray(np.interp(time, self.times, values))
        if order > 1:
            return np.zeros(np.shape(time))
        slopes = np.r_[0.0, np.diff(values) / np.diff(self.times), 0.0]
        return np.asarray(slopes[np.searchsorted(self.times, time, side="right")])

    @property
    def extent(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return float(self.values.min()), float(self.values.max())
