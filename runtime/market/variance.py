"""A forward variance curve through swap quotes."""

import functools
import os
from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..numerics.splines import Spline
from ..support import display
from ..support.terms import checked, checked_rows, term
from ..support.types import Array
from . import files

MOST_KNOTS = 2000
_TOUCHING = 1e-12  # years between two holidays that are one
_SHORTEST_STEP = 1e-10  # years between maturities


def merged_holidays(value: Any) -> tuple[tuple[float, float], ...]:
    spans = checked_rows(value, "holidays", "finite", 2)
    if spans.shape[1:] != (2,) or any(start >= end for start, end in spans):
        raise InputError("holidays must be pairs (start, end) of times in years, each with its start first")
    merged: list[tuple[float, float]] = []
    for start, end in sorted((max(start, 0.0), end) for start, end in spans.tolist() if end > 0):
        if merged:
            last_start, last_end = merged[-1]
            if start <= last_end + _TOUCHING:
                merged[-1] = last_start, max(last_end, end)
                continue
        merged.append((start, end))
    return tuple(merged)


def _business_time(time: Any, holidays: tuple[tuple[float, float], ...]) -> Any:
    if not holidays:
        return np.asarray(time, float)
    lengths = np.cumsum([0.0, *(end - start for start, end in holidays)])
    return time - np.interp(time, np.ravel(holidays), np.repeat(lengths, 2)[1:-1])


@attrs.frozen(slots=False)
class VarianceCurve:
    """Today's forward variance, given by the swap volatilities `vols` that it reprices. See `variance_curve`.

    Total variance is a spline in the time outside `holidays`, with one of `tensions` up to each maturity; without
    them it is linear, so that forward variance is flat. Beyond the last maturity forward variance stays level.
    """

    maturities: Array = term("positive")
    vols: Array = term("positive")
    tensions: Array | None = term("zero or positive", default=None)
    holidays: tuple[tuple[float, float], ...] = attrs.field(default=(), converter=merged_holidays)

    def __attrs_post_init__(self) -> None:
        shapes = {np.shape(part) for part in (self.maturities, self.vols, self.tensions) if part is not None}
        if len(shapes) > 1 or np.ndim(self.maturities) != 1 or len(self.maturities) + len(self.holidays) > MOST_KNOTS:
            raise InputError(f"maturities, vols and tensions must be lists of one length, at most {MOST_KNOTS}")
        business_knots(self.maturities, self.holidays)
        least, _ = self.extent
        if least < 0:
            raise InputError("the forward variance between these swaps would be negative; use variance_curve")

    def __call__(self, time: Any, order: int = 0) -> Array:
        """The forward variance, or with `order` 1 its slope."""
        clock = _business_time(time, self.holidays)
        is_open = np.searchsorted(np.ravel(self.holidays), time, side="right") % 2 == 0  # each start has its end
        if self.tensions is not None:
            return np.where(is_open, self._spline(clock, order + 1), 0.0)
        if order > 0:
            return np.zeros(np.shape(clock))
        knots = self._spline.knots
        at = np.clip(np.searchsorted(knots, clock, side="right") - 1, 0, len(knots) - 2)
        return np.where(is_open, self._flat_variances[at], 0.0)

    def swap_volatility(self, maturity: Any) -> Any:
        maturity = checked(maturity, "maturity", "positive")
        clock, knots, totals = _business_time(maturity, self.holidays), self._spline.knots, self._spline.values
        beyond = np.maximum(clock - knots[-1], 0) * self._flat_variances[-1]
        total = np.interp(clock, knots, totals) + beyond if self.tensions is None else self._spline(clock)
        return np.sqrt(total / maturity)[()]

    @property
    def extent(self) -> tuple[float, float]:
        """The least and the greatest forward variance."""
        rates = self._flat_variances if self.tensions is None else self._spline.extreme_slopes()
        least, greatest = float(rates.min()), float(rates.max())
        return (min(least, 0.0) if self.holidays else least), greatest

    def plot(self, axes: Any = None) -> Any:
        """Forward and swap volatility. Returns the matplotlib figure."""
        (panel, *_), times = display.panels(1, axes), self.maturities[-1] * np.linspace(1e-3, 1.02, 1500) ** 2
        panel.plot(times, np.sqrt(self(times)), label="forward", linewidth=1)
        panel.plot(times, self.swap_volatility(times), color="0.25", label="swap")
        panel.plot(self.maturities, self.vols, "o", markersize=3.5, color="0.25")
        return display.finish(panel, "maturity in years", "volatility")

    def to_dict(self) -> dict[str, Any]:
        fields = {name: np.asarray(value).tolist() for name, value in attrs.asdict(self, recurse=False).items()}
        return {name: value for name, value in fields.items() if value}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON, for `load_curve`."""
        files.save("variance", self.to_dict(), path)

    @property
    def _flat_variances(self) -> Array:
        """The mean forward variance from each maturity to the next."""
        return np.diff(self._spline.values) / np.diff(self._spline.knots)

    @functools.cached_property
    def _spline(self) -> Spline:
        totals = np.r_[0.0, self.vols**2 * self.maturities]
        return Spline(
            business_knots(self.maturities, self.holidays), totals, 0.0 if self.tensions is None else self.tensions
        )


def business_knots(maturities: Array, holidays: tuple[tuple[float, float], ...]) -> Array:
    knots = np.r_[0.0, _business_time(maturities, holidays)]
    too_early = maturities[np.diff(knots) < _SHORTEST_STEP]
    if len(too_early):
        raise InputError(f"the maturity {too_early[0]:g} does not come after the one before it, holidays aside")
    return np.asarray(knots)
