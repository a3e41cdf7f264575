"""Where the nodes of one axis lie. Andersen and Piterbarg, section 9.4.4."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ...support.types import Array

_WIDEST_LOG = 60.0
_THINNEST = 1e-5  # of a layer, as a share of the width
_WIDER, _WIDEST = 1.7, 50.0  # factors on the distance to an end
_LONG_TAIL = 10.0  # in widths
_POINTS = 6  # of the interpolation


@attrs.frozen
class Chart:
    """A coordinate in which the noise is about even, and its range."""

    there: Callable[[Any], Any]
    back: Callable[[Any], Any]
    low: float
    high: float

    @classmethod
    def of(cls, lower: float, upper: float, start: float, exponent: Callable[[float, int], float]) -> "Chart":
        """`exponent(end, side)` is the power of the distance from an end with which the volatility vanishes.

        Below 1 the end is at a finite distance and can be a node. Otherwise it is never reached (Feller's test).
        """
        ends = [(end, side) for end, side in ((lower, 1), (upper, -1)) if math.isfinite(end)]
        if not ends:
            return cls(np.asarray, np.asarray, -math.inf, math.inf)
        powers = [0.5 if end == start else 1 - exponent(end, side) for end, side in ends]
        is_log = min(powers) < 0.05 and start not in (lower, upper)
        if len(ends) == 2:
            size = upper - lower
            if is_log:
                return cls(
                    lambda z: np.log((z - lower) / (upper - z)), lambda u: lower + size / (1 + np.exp(-u)), -25, 25
                )
            return cls(
                lambda z: np.arcsin(np.sqrt((z - lower) / size)),
                lambda u: np.minimum(lower + size * np.sin(u) ** 2, upper),
                0.0,
                math.pi / 2,
            )
        (end, side), power = ends[0], min(max(powers[0], 0.2), 1.0)
        if is_log:
            centre = math.log(side * (start - end))
            nearest = max(centre - _WIDEST_LOG, math.log(1e-11 * abs(end)) if end else -math.inf)
            low, high = sorted((side * nearest, side * (centre + _WIDEST_LOG)))
            return cls(lambda z: side * np.log(side * (z - end)), lambda u: end + side * np.exp(side * u), low, high)
        low, high = sorted((0.0, side * math.inf))
        return cls(
            lambda z: side * (side * (z - end)) ** power, lambda u: end + side * (side * u) ** (1 / power), low, high
        )


@attrs.frozen
class Axis:
    """From `low` to `high`, densest within `width` of the `centres`; all in the chart's coordinate.

    `layers` are further centres, each with a smaller width of its own.
    """

    chart: Chart
    low: float
    high: float
    centres: tuple[float, ...]
    width: float
    layers: tuple[tuple[float, float], ...] = ()

    @classmethod
    def fixed(cls, value: float) -> "Axis":
        return cls(Chart(np.asarray, np.asarray, value, value), value, value, (value,), 1.0)

    @property
    def is_fixed(self) -> bool:
        return self.low == self.high

    @property
    def spread(self) -> float:
        """The width in the variable's own units, around today's value."""
        ends = np.clip(self.centres[0] + self.width * np.array([-0.5, 0.5]), self.chart.low, self.chart.high)
        return float(np.ptp(self.chart.back(ends)))

    @property
    def detail(self) -> float:
        """The least distance over which a value is expected to change, in the variable's own units."""
        return self.spread * min(width for _, width in self._foci()) / self.width

    def with_layer(self, centre: float, share: float) -> "Axis":
        """Dense also within this share of the width from the centre, if that is much less than the width."""
        if share >= 0.5:
            return self
        return attrs.evolve(self, layers=(*self.layers, (centre, max(share, _THINNEST) * self.width)))

    def cut(self, value: float, side: int) -> "Axis":
        """Ending at `value`, above for side 1, if the chart goes that far."""
        with np.errstate(all="ignore"):
            end = float(self.chart.there(np.float64(value)))
        if not self.chart.low <= end <= self.chart.high:
            return self
        key, inside = "high" if side > 0 else "low", self.low <= end <= self.high
        changes: dict[str, Any] = {"centres": (*self.centres, end), key: end} if inside else {}
        limit: dict[str, Any] = {key: end}
        return attrs.evolve(self, chart=attrs.evolve(self.chart, **limit), **changes)

    def widened(self) -> "Axis":
        low, high = self._wider()
        return attrs.evolve(self, low=low, high=high)

    def nodes(self, intervals: int, extended: bool = False) -> Array:
        """If `extended`, the same nodes and more of them, as far as the widened axis goes."""
        if self.is_fixed:
            return np.array([self.low])
        low, high = self._wider() if extended else (self.low, self.high)
        first, start, end, last = self._position(np.array([low, self.low, self.high, high]))
        step = (end - start) / intervals
        below, above = (math.ceil(gap / step - 1e-9) for gap in (start - first, last - end))
        targets = np.concatenate(
            [
                np.linspace(first, start, below, endpoint=False),
                np.linspace(start, end, intervals + 1),
                np.linspace(last, end, above, endpoint=False)[::-1],
            ]
        )
        centres, widths = np.array(self._foci()).T
        angles = np.linspace(np.arcsinh((low - centres) / widths), np.arcsinh((high - centres) / widths), 400)
        table = np.sort(centres + widths * np.sinh(angles), axis=None)
        u = np.interp(targets, self._position(table), table)
        for _ in range(2):
            u -= (self._position(u) - targets) / sum(1 / np.hypot(u - c, width) for c, width in self._foci())
        u[0], u[-1] = low, high
        return np.asarray(self.chart.back(u))

    def _foci(self) -> list[tuple[float, float]]:
        return [*((centre, self.width) for centre in self.centres), *self.layers]

    def _position(self, u: Array) -> Array:
        return np.asarray(sum(np.arcsinh((u - c) / width) for c, width in self._foci()))

    def _wider(self) -> tuple[float, float]:
        """A tail that is long beside the width falls like a power, and only a large factor gets further along it."""
        centre, ends = self.centres[0], []
        for end, limit in ((self.low, self.chart.low), (self.high, self.chart.high)):
            length = abs(end - centre) / self.width if math.isinf(limit) else 0.0
            ends.append(centre + min(max(length / _LONG_TAIL, _WIDER), _WIDEST) * (end - centre))
        low, high = ends
        return max(min(low, self.low), self.chart.low), min(max(high, self.high), self.chart.high)


def probe(nodes: Array, point: float) -> Array:
    """The weights of the nodes in the value and two derivatives at the point, by the polynomial through six."""
    weights, count = np.zeros((3, len(nodes))), min(_POINTS, len(nodes))
    first = min(max(int(np.searchsorted(nodes, point)) - count // 2, 0), len(nodes) - count)
    near = (nodes[first : first + count] - point).tolist()
    for i, own in enumerate(near):
        value, slope, bend = 1.0, 0.0, 0.0  # of Lagrange's polynomial
        for other in near[:i] + near[i + 1 :]:
            gap = own - other
            value, slope, bend = -other * value / gap, (value - other * slope) / gap, (2 * slope - other * bend) / gap
        weights[:, first + i] = value, slope, bend
    return weights
