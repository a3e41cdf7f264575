"""Where the nodes of one axis lie. Andersen and Piterbarg, section 9.4.4.

A variable z is first changed to a coordinate u in which its noise is about even: a logarithm for a stock, a root for a
square-root state. Nodes are then equally spaced in the sum of asinh((u - c)/w) over some centres c with widths w. That
makes them dense within w of each centre, and ever sparser further out.
"""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ...support.types import Array

_WIDEST_LOG, _WIDEST_LOGIT = 60.0, 25  # no model goes further, and floats still tell a node from its end
_LEAST_POWER, _NEARLY_LOG = 0.2, 0.05  # of the distance from an end, as a coordinate
_THINNEST = 1e-5  # of a layer, as a share of the width
_WIDER, _WIDEST = 1.7, 50.0  # factors on the distance to an end
_LONG_TAIL = 10.0  # in widths
_POINTS = 6  # of the interpolation


@attrs.frozen
class Coordinate:
    """A coordinate in which the noise is about even, and its range."""

    there: Callable[[Any], Any]
    back: Callable[[Any], Any]
    low: float
    high: float

    @classmethod
    def of(cls, lower: float, upper: float, start: float, exponent: Callable[[float, int], float]) -> "Coordinate":
        """`exponent(end, side)` is the power of the distance from an end with which the volatility vanishes.

        Below 1 the end is at a finite distance and can be a node. Otherwise it is never reached (Feller's test).
        """
        ends = [(end, side) for end, side in ((lower, 1), (upper, -1)) if math.isfinite(end)]
        if not ends:
            return cls(np.asarray, np.asarray, -math.inf, math.inf)
        powers = [0.5 if end == start else 1 - exponent(end, side) for end, side in ends]
        is_log = min(powers) < _NEARLY_LOG and start not in (lower, upper)
        if len(ends) == 2:
            return cls._logit(lower, upper) if is_log else cls._angle(lower, upper)
        ((end, side),) = ends
        if is_log:
            return cls._log(end, side, start)
        return cls._power(end, side, min(max(powers[0], _LEAST_POWER), 1.0))

    @classmethod
    def _logit(cls, lower: float, upper: float) -> "Coordinate":
        return cls(
            there=lambda z: np.log((z - lower) / (upper - z)),
            back=lambda u: lower + (upper - lower) / (1 + np.exp(-u)),
            low=-_WIDEST_LOGIT,
            high=_WIDEST_LOGIT,
        )

    @classmethod
    def _angle(cls, lower: float, upper: float) -> "Coordinate":
        return cls(
            there=lambda z: np.arcsin(np.sqrt((z - lower) / (upper - lower))),
            back=lambda u: np.minimum(lower + (upper - lower) * np.sin(u) ** 2, upper),
            low=0.0,
            high=math.pi / 2,
        )

    @classmethod
    def _log(cls, end: float, side: int, start: float) -> "Coordinate":
        """Of the distance from the one end, which is the lower for `side` 1."""
        centre = math.log(side * (start - end))
        nearest = centre - _WIDEST_LOG
        if end != 0:
            nearest = max(nearest, math.log(1e-11 * abs(end)))  # a nearer node would round to the end
        low, high = sorted((side * nearest, side * (centre + _WIDEST_LOG)))
        return cls(lambda z: side * np.log(side * (z - end)), lambda u: end + side * np.exp(side * u), low, high)

    @classmethod
    def _power(cls, end: float, side: int, power: float) -> "Coordinate":
        low, high = sorted((0.0, side * math.inf))
        return cls(
            there=lambda z: side * (side * (z - end)) ** power,
            back=lambda u: end + side * (side * u) ** (1 / power),
            low=low,
            high=high,
        )


@attrs.frozen
class Axis:
    """From `low` to `high`, densest within `width` of the `centres`; all in the axis's own coordinate.

    `layers` are further centres, each with a smaller width of its own.
    """

    coordinate: Coordinate
    low: float
    high: float
    centres: tuple[float, ...]
    width: float
    layers: tuple[tuple[float, float], ...] = ()

    @classmethod
    def fixed(cls, value: float) -> "Axis":
        return cls(Coordinate(np.asarray, np.asarray, value, value), value, value, (value,), 1.0)

    @property
    def is_fixed(self) -> bool:
        return self.low == self.high

    @property
    def spread(self) -> float:
        """The width in the variable's own units, around today's value."""
        ends = np.clip(self.centres[0] + self.width * np.array([-0.5, 0.5]), self.coordinate.low, self.coordinate.high)
        return float(np.ptp(self.coordinate.back(ends)))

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
        """Ending at `value`, above for side 1, if the coordinate goes that far."""
        with np.errstate(all="ignore"):
            end = float(self.coordinate.there(np.float64(value)))
        if not self.coordinate.low <= end <= self.coordinate.high:
            return self
        coordinate = attrs.evolve(self.coordinate, high=end) if side > 0 else attrs.evolve(self.coordinate, low=end)
        if not self.low <= end <= self.high:
            return attrs.evolve(self, coordinate=coordinate)
        low, high = (self.low, end) if side > 0 else (end, self.high)
        return attrs.evolve(self, coordinate=coordinate, low=low, high=high, centres=(*self.centres, end))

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
        # The position has no inverse in closed form. A table gives a guess, and two of Newton's steps polish it.
        centres, widths = np.array(self._foci()).T
        angles = np.linspace(np.arcsinh((low - centres) / widths), np.arcsinh((high - centres) / widths), 400)
        table = np.sort(centres + widths * np.sinh(angles), axis=None)
        u = np.interp(targets, self._position(table), table)
        for _ in range(2):
            u -= (self._position(u) - targets) / sum(1 / np.hypot(u - c, width) for c, width in self._foci())
        u[0], u[-1] = low, high
        return np.asarray(self.coordinate.back(u))

    def _foci(self) -> list[tuple[float, float]]:
        return [*((centre, self.width) for centre in self.centres), *self.layers]

    def _position(self, u: Array) -> Array:
        return np.asarray(sum(np.arcsinh((u - c) / width) for c, width in self._foci()))

    def _wider(self) -> tuple[float, float]:
        """A tail that is long beside the width falls like a power, and only a large factor gets further along it."""
        centre, ends = self.centres[0], []
        for end, limit in ((self.low, self.coordinate.low), (self.high, self.coordinate.high)):
            length = abs(end - centre) / self.width if math.isinf(limit) else 0.0
            ends.append(centre + min(max(length / _LONG_TAIL, _WIDER), _WIDEST) * (end - centre))
        low, high = ends
        return max(min(low, self.low), self.coordinate.low), min(max(high, self.high), self.coordinate.high)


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
