"""A discount curve. Andersen and Piterbarg, section 6.2."""

import functools
import os
from typing import Any

import attrs
import numpy as np

from ...errors import InputError, unknown
from ..numerics.splines import Spline
from ..support import display
from ..support.terms import checked_rows, term
from ..support.types import Array
from . import files

_WITH_JUMPS = ("linear_yield", "flat_forward")  # in the forward rate
INTERPOLATIONS = (*_WITH_JUMPS, "hermite", "cubic", "tension")
_AN_INSTANT = 1e-12  # the yield to time zero is that to this one


def _overlays(value: Any) -> tuple[tuple[float, ...], ...]:
    rows = checked_rows(value, "overlays", "finite", 3)
    if rows.shape[1:] != (3,) or not all(0 <= start < end for start, end, _ in rows):
        raise InputError("overlays must be triples (start, end, extra forward rate), with 0 <= start < end")
    return tuple(map(tuple, rows.tolist()))


@attrs.frozen(slots=False)
class DiscountCurve:
    """Continuously compounded `rates` to the `maturities`, interpolated, plus `overlays` on the forward rate.

    The yield at time zero is that of the first maturity, and beyond the last the forward rate stays level. An overlay
    (start, end, rate) adds that rate to the forward curve between the two times.
    """

    maturities: Array = term("positive")
    rates: Array = term("finite")
    interpolation: str = "flat_forward"
    tension: float = term("zero or positive", scalar=True, default=1.0)
    overlays: tuple[tuple[float, ...], ...] = attrs.field(default=(), converter=_overlays)
    recipe: Any = attrs.field(default=None, kw_only=True, eq=False, repr=False)  # from `bootstrap`; it is not saved

    def __attrs_post_init__(self) -> None:
        if self.interpolation not in INTERPOLATIONS:
            raise InputError(unknown("interpolation", str(self.interpolation), INTERPOLATIONS))
        if np.ndim(self.maturities) != 1 or np.shape(self.maturities) != np.shape(self.rates):
            raise InputError("maturities and rates must be lists of the same length")
        if not np.all(np.diff(self.maturities) > 0):
            raise InputError("the maturities must increase")

    def discount(self, time: Any) -> Any:
        """Today's price of 1 paid at that time."""
        return np.exp(-self._integral(np.asarray(time, float)))[()]

    def zero_rate(self, time: Any) -> Any:
        """The continuously compounded yield."""
        time = np.maximum(time, _AN_INSTANT)
        return (self._integral(time) / time)[()]

    def forward_rate(self, time: Any, end: Any = None) -> Any:
        """The instantaneous forward rate; or with `end`, the simply compounded one from `time` until then."""
        if end is None:
            return self._forward(np.asarray(time, float))[()]
        return (self.discount(time) / self.discount(end) - 1) / (np.asarray(end, float) - time)

    @property
    def breaks(self) -> tuple[float, ...]:
        """The times at which the forward rate may jump."""
        knots = self.maturities.tolist() if self.interpolation in _WITH_JUMPS else []
        return (*knots, *(time for start, end, _ in self.overlays for time in (start, end)))

    def to_dict(self) -> dict[str, Any]:
        fields = attrs.asdict(self, recurse=False, filter=lambda field, _: bool(field.eq))
        return {name: np.asarray(value).tolist() for name, value in fields.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON, for `load_curve`."""
        files.save("discount", self.to_dict(), path)

    def plot(self, axes: Any = None) -> Any:
        """Yields and instantaneous forward rates. Returns the matplotlib figure."""
        (panel, *_), times = display.panels(1, axes), np.linspace(0, self.maturities[-1], 1500)
        panel.plot(times, self.forward_rate(times), label="forward", linewidth=1)
        panel.plot(times, self.zero_rate(times), color="0.25", label="yield")
        return display.finish(panel, "maturity in years", "rate")

    def _integral(self, time: Array) -> Array:
        """Of the forward rate."""
        total, _ = self._interpolated(time)
        for start, end, extra in self.overlays:
            total = total + extra * (np.clip(time, start, end) - start)
        return np.asarray(total)

    def _forward(self, time: Array) -> Array:
        _, forward = self._interpolated(time)
        for start, end, extra in self.overlays:
            forward = forward + np.where((start <= time) & (time < end), extra, 0.0)
        return np.asarray(forward)

    def _interpolated(self, time: Array) -> tuple[Any, Any]:
        """The integral of the forward rate, and that rate, without the overlays."""
        knots, rates = self._from_time_zero
        if self.interpolation == "flat_forward":
            return _broken_line(knots, rates * knots, time)
        inside = np.minimum(time, knots[-1])
        if self.interpolation == "linear_yield":
            rate, slope = _broken_line(knots, rates, inside)
        else:
            rate, slope = self._spline(inside, 0), self._spline(inside, 1)
        forward = rate + inside * slope
        return inside * rate + (time - inside) * forward, forward

    @property
    def _from_time_zero(self) -> tuple[Array, Array]:
        return np.r_[0.0, self.maturities], np.r_[self.rates[0], self.rates]

    @functools.cached_property
    def _spline(self) -> Any:
        years, rates = self._from_time_zero
        if self.interpolation != "hermite":
            return Spline(years, rates, self.tension if self.interpolation == "tension" else 0.0)
        from scipy.interpolate import CubicHermiteSpline

        # The slope at a knot is that of the chord between its neighbours.
        before, after = (np.clip(np.arange(len(years)) + shift, 0, len(years) - 1) for shift in (-1, 1))
        return CubicHermiteSpline(years, rates, (rates[after] - rates[before]) / (years[after] - years[before]))


def _broken_line(knots: Array, values: Array, time: Array) -> tuple[Any, Any]:
    """The value and the slope from the right."""
    at = np.clip(np.searchsorted(knots, time, side="right") - 1, 0, len(knots) - 2)
    slope = (np.diff(values) / np.diff(knots))[at]
    return values[at] + slope * (time - knots[at]), slope
