"""A discount curve. Andersen and Piterbarg, section 6.2."""

import functools
import os
from typing import Any

import attrs
import numpy as np

from ...errors import InputError, unknown
from ..numerics.splines import Spline
from ..support import display
from ..support.terms import checked, term
from ..support.types import Array
from . import files

INTERPOLATIONS = ("linear_yield", "flat_forward", "hermite", "cubic", "tension")


def _overlays(value: Any) -> tuple[tuple[float, ...], ...]:
    rows = np.atleast_2d(checked(value, "overlays", "finite")) if np.size(np.array(value, object)) else np.empty((0, 3))
    if rows.shape[1:] != (3,) or np.any((rows[:, 0] < 0) | (rows[:, 0] >= rows[:, 1])):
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
        return np.exp(-self._integral(np.asarray(time, float), 0))[()]

    def zero_rate(self, time: Any) -> Any:
        """The continuously compounded yield."""
        time = np.maximum(time, 1e-12)
        return (self._integral(time, 0) / time)[()]

    def forward_rate(self, time: Any, end: Any = None) -> Any:
        """The instantaneous forward rate; or with `end`, the simply compounded one from `time` until then."""
        if end is None:
            return self._integral(np.asarray(time, float), 1)[()]
        return (self.discount(time) / self.discount(end) - 1) / (np.asarray(end, float) - time)

    @property
    def breaks(self) -> tuple[float, ...]:
        """The times at which the forward rate may jump."""
        knots = self.maturities.tolist() if self.interpolation in INTERPOLATIONS[:2] else []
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

    def _integral(self, time: Array, order: int) -> Array:
        """Of the forward rate; or with `order` 1, that rate."""
        knots, rates = np.r_[0.0, self.maturities], np.r_[self.rates[0], self.rates]
        if self.interpolation == "flat_forward":
            own = _broken_line(knots, rates * knots, time)[order]
        else:
            inside = np.minimum(time, knots[-1])
            is_linear = self.interpolation == "linear_yield"
            rate, slope = _broken_line(knots, rates, inside) if is_linear else (self._spline(inside, n) for n in (0, 1))
            own = rate + inside * slope if order else inside * rate + (time - inside) * (rate + inside * slope)
        for start, end, extra in self.overlays:
            own = own + extra * ((start <= time) & (time < end) if order else np.clip(time, start, end) - start)
        return np.asarray(own)

    @functools.cached_property
    def _spline(self) -> Any:
        years, rates = np.r_[0.0, self.maturities], np.r_[self.rates[0], self.rates]
        if self.interpolation != "hermite":
            return Spline(years, rates, self.tension * (self.interpolation == "tension"))
        from scipy.interpolate import CubicHermiteSpline

        before, after = (np.clip(np.arange(len(years)) + shift, 0, len(years) - 1) for shift in (-1, 1))
        return CubicHermiteSpline(years, rates, (rates[after] - rates[before]) / (years[after] - years[before]))


def _broken_line(knots: Array, values: Array, time: Array) -> tuple[Any, Any]:
    """The value and the slope from the right."""
    at = np.clip(np.searchsorted(knots, time, side="right") - 1, 0, len(knots) - 2)
    slope = (np.diff(values) / np.diff(knots))[at]
    return values[at] + slope * (time - knots[at]), slope
