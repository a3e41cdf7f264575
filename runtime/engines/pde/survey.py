"""Finds out roughly where a process goes, so that a grid can be laid there.

Each variable z is taken alone, with its drift mu and variance rate a, and becomes a Markov chain on a coarse axis.
The chain's forward equation gives quantiles of z at each time. The outer ones are the ends of the grid's axis, and the
inner ones say where its nodes should be dense. The second variable goes first, with the other at today's value. The
first then sees the second along its quantiles. Nothing here needs accuracy: a poor survey makes a poor grid, whose
error is then measured.

Jumps join the chain's nodes too, at their mean intensity over time.
"""

import math

import attrs
import numpy as np

from ....errors import NumericalError
from ...numerics.jit import kernel
from ...support.types import Array
from ..grids.axes import Axis, Coordinate
from ..grids.landings import landing_matrix
from ..grids.noises import scores
from .dynamics import Dynamics

_STEPS, _NODES = 24, 241
# The chances below the quantiles that are kept: the ends of a grid, extreme paths, and five equally likely ones.
_CHANCES = np.array([1e-7, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - 1e-3, 1 - 1e-7])
_LOWEST, _LOW, _FIRST_DECILE, _MEDIAN, _LAST_DECILE, _HIGH, _HIGHEST = 0, 1, 2, 4, 6, 7, 8
TYPICAL, EXTREME = slice(_FIRST_DECILE, _LAST_DECILE + 1), [_LOW, _HIGH]
_DECILES_APART = 2.56  # standard deviations between the first and last decile of a normal law
_REACH, _DETAIL = 1e4, 30  # the chain's axis spans so many typical moves, and resolves one in so many parts
_HUGE = 1e150  # its square is still a number
_FASTEST = 1e12  # expected jumps of the chain in one step
_MOST_JUMPS = 1e4  # of the process in one step
_OUTCOMES = 256  # of a jump with several noises; one noise has 40
_RARE = 1e-3  # a chance of no jump, below which such paths get no nodes of their own
_CORE = 0.02  # the least share of an axis's width that they get

_Landings = list[tuple[int, Array]]  # for each jump, the row of its intensity, and its generator at the intensity 1


@attrs.frozen(eq=False)
class Survey:
    times: Array  # the middle of each step
    axes: tuple[Axis, Axis]
    quantiles: tuple[Array, Array]  # for each axis, by step and chance


def survey(dynamics: Dynamics, horizon: float) -> Survey:
    times = (np.arange(_STEPS) + 0.5) * horizon / _STEPS
    at_rest = np.full((_STEPS, len(_CHANCES)), dynamics.start[0])
    second_axis, second_quantiles = _Variable(dynamics, 1, times, at_rest).followed()
    first_axis, first_quantiles = _Variable(dynamics, 0, times, second_quantiles).followed()
    return Survey(times, (first_axis, second_axis), (first_quantiles, second_quantiles))


@attrs.frozen(eq=False)
class _Variable:
    """The variable of one axis, with the other along its quantiles `others`."""

    dynamics: Dynamics
    axis: int
    times: Array
    others: Array

    @property
    def start(self) -> float:
        return self.dynamics.start[self.axis]

    @property
    def horizon(self) -> float:
        return float(self.times[0] + self.times[-1])

    @property
    def is_alone(self) -> bool:
        return not np.ptp(self.others)

    def followed(self) -> tuple[Axis, Array]:
        """Its axis, and its quantiles."""
        lower, upper = self.dynamics.ends[self.axis]
        if self.dynamics.variables[self.axis] is None or lower == upper:
            return Axis.fixed(self.start), np.full_like(self.others, self.start)
        coordinate = Coordinate.of(lower, upper, self.start, self._exponent)
        centre = float(coordinate.there(self.start))
        move = abs(float(coordinate.there(self._after_a_typical_move())) - centre)
        low, high = max(centre - _REACH * move, coordinate.low), min(centre + _REACH * move, coordinate.high)
        nodes = np.unique(Axis(coordinate, low, high, (centre,), move / _DETAIL).nodes(_NODES - 1))
        landings = self._landings(nodes)
        drift, rate = self._moves(nodes, TYPICAL).mean(axis=2)
        quantiles = self._quantiles(nodes, drift, rate, landings, TYPICAL)
        if not np.isfinite(quantiles).all():
            raise NumericalError("the coefficients are not finite where the model goes; use MonteCarlo")

        u = np.clip(coordinate.there(quantiles), coordinate.low, coordinate.high)
        deviation = float(np.max(u[:, _LAST_DECILE] - u[:, _FIRST_DECILE])) / _DECILES_APART
        width = max(deviation, move / 100)
        lowest, highest = self._extent(nodes, quantiles, landings)
        low = min(float(coordinate.there(lowest)), centre - 2 * width)
        high = max(float(coordinate.there(highest)), centre + 2 * width)
        if low - coordinate.low < width:  # an end of the range that is so near may as well be a node
            low = coordinate.low
        if coordinate.high - high < width:
            high = coordinate.high
        axis = Axis(coordinate, low, high, (centre, float(np.median(u[:, _MEDIAN]))), 0.8 * width)
        return self._with_core(axis) if landings else axis, quantiles

    def _with_core(self, axis: Axis) -> Axis:
        """Dense also where the paths without a jump go, if the jumps spread the others much further."""
        calm = self.dynamics.calm(self.axis, self.horizon)
        if calm.chance < _RARE:
            return axis
        return axis.with_layer(axis.centres[0], max(calm.deviation / axis.spread, abs(calm.drift) / axis.spread, _CORE))

    def _after_a_typical_move(self) -> float:
        """Upward unless there is no room, and at most half way to an end."""
        start, (lower, upper) = self.start, self.dynamics.ends[self.axis]
        drift, rate = abs(self._moves(np.array([start]), TYPICAL)).mean(axis=(1, 2, 3))
        shift = max(drift * self.horizon + math.sqrt(rate * self.horizon), 1e-7 * (abs(start) or 1.0))
        leaps = self.dynamics.leaps(self.axis, self.horizon / 2)
        if leaps.count > 0:
            shift = max(shift, math.sqrt(leaps.square / leaps.count) / _DETAIL)
        if upper - start >= min(start - lower, shift):
            return float(min(start + shift, (start + upper) / 2))
        return float(max(start - shift, (start + lower) / 2))

    def _extent(self, nodes: Array, quantiles: Array, landings: _Landings) -> tuple[float, float]:
        """The farthest that it goes, also when the other variable takes an extreme path."""
        low, high = quantiles[:, _LOWEST].min(), quantiles[:, _HIGHEST].max()
        if not self.is_alone:
            for path, (drift, rate) in zip(EXTREME, self._moves(nodes, EXTREME).transpose(2, 0, 1, 3), strict=True):
                extreme = self._quantiles(nodes, drift, rate, landings, [path])
                low, high = min(low, extreme[:, _LOW].min()), max(high, extreme[:, _HIGH].max())
        return low, high

    def _exponent(self, end: float, side: int) -> float:
        """The power of the distance from an end with which the volatility vanishes."""
        at_end = self._coefficients(self.times[:, None], np.array([end]), self.others[:, TYPICAL])
        if np.isinf(at_end).any() and not self.dynamics.absorbs[self.axis, int(side < 0)]:
            return 1.0  # a pole cannot be a node
        points = end + side * abs(self.start - end) * np.array([1e-4, 1e-6])
        _, rates = self._moves(points, TYPICAL)
        near, nearer = rates.mean(axis=(0, 1))
        if near > 0 and nearer > 0:
            return round(math.log(near / nearer) / math.log(1e4), 2)  # the rate is the volatility squared
        is_jumping_stock = any(jump.compensated[self.axis] for jump in self.dynamics.jumps)
        return 1.0 if near > 0 or is_jumping_stock else 0.5

    def _coefficients(self, times: Array, own: Array, other: Array) -> Array:
        x, y = (own, other) if self.axis == 0 else (other, own)
        return self.dynamics.coefficients(times, x, y)

    def _moves(self, points: Array, paths: slice | list[int]) -> Array:
        """The drift and variance rate, by step, path of the other variable, and point."""
        other = self.others[:, [0] if self.is_alone else paths, None]
        mu_x, mu_y, a_xx, _, a_yy, *_ = self._coefficients(self.times[:, None, None], points, other)
        own = np.array([mu_x, a_xx] if self.axis == 0 else [mu_y, a_yy])
        return np.asarray(np.clip(np.nan_to_num(own), -_HUGE, _HUGE))

    def _landings(self, nodes: Array) -> _Landings:
        found, other = [], np.array([self.others[:, TYPICAL].mean()])
        for jump in self.dynamics.jumps:
            if jump.moves[self.axis] is None:
                continue
            sizes = jump.drawn_for(self.axis)
            rule = scores(round(_OUTCOMES ** (1 / max(jump.continuous(sizes), 1.5))))
            x, y = (other, nodes) if self.axis else (nodes, other)
            outcomes = jump.outcomes(self.horizon / 2, x, y, dict.fromkeys(sizes, rule))
            to, chances = nodes[:, None] + np.nan_to_num(outcomes[self.axis]), np.nan_to_num(outcomes.chances)
            matrix = landing_matrix(nodes, other, to, to, chances, is_cubic=False).toarray()
            if jump.compensated[self.axis]:  # the compensator becomes steps to a neighbour
                mean, cells = matrix @ nodes - matrix.sum(axis=1) * nodes, np.diff(nodes)
                matrix += np.diag(np.maximum(-mean[:-1], 0) / cells, 1) + np.diag(np.maximum(mean[1:], 0) / cells, -1)
            found.append((jump.row, matrix - np.diag(matrix.sum(axis=1))))
        return found

    def _mixing(self, nodes: Array, landings: _Landings, paths: slice | list[int]) -> Array:
        """The chances of going from node to node by the jumps of one implicit step. It is empty if there are none."""
        if not landings:
            return np.empty((0, 0))
        rows = self._coefficients(self.times[:, None, None], nodes, self.others[:, paths, None])
        system = np.eye(len(nodes))
        for row, generator in landings:
            intensity = np.clip(np.nan_to_num(rows[row]), 0, _HUGE).mean(axis=(0, 1))
            jumps = np.minimum(intensity * self.horizon / _STEPS, _MOST_JUMPS)
            jumps[np.array([0, -1])[self.dynamics.absorbs[self.axis]]] = 0.0
            system -= jumps[:, None] * generator
        return np.ascontiguousarray(np.maximum(np.linalg.inv(system), 0))

    def _quantiles(
        self, nodes: Array, drift: Array, rate: Array, landings: _Landings, paths: slice | list[int]
    ) -> Array:
        stops_low, stops_high = self.dynamics.absorbs[self.axis]
        step, mixing = self.horizon / _STEPS, self._mixing(nodes, landings, paths)
        return _chain_quantiles(nodes, drift.copy(), rate.copy(), mixing, self.start, step, stops_low, stops_high)


@kernel
def _chain_quantiles(
    x: Array, drift: Array, rate: Array, mixing: Array, start: float, step: float, stops_low: bool, stops_high: bool
) -> Array:
    """By implicit Euler steps of a Markov chain with the right mean, whose tails err on the wide side."""
    count = len(x)
    found, mass = np.empty((len(drift), len(_CHANCES))), np.zeros(count)
    down, up, pivot = np.zeros(count), np.zeros(count), np.empty(count)
    at = 0
    while at < count - 2 and x[at + 1] <= start:
        at += 1
    mass[at + 1] = (start - x[at]) / (x[at + 1] - x[at])
    mass[at] = 1 - mass[at + 1]
    for n in range(len(drift)):
        # The expected jumps to each neighbour. Where the drift outruns the noise, more noise keeps them positive.
        for i in range(count):
            this, following = max(i, 1), min(i + 1, count - 1)
            below, above = x[this] - x[this - 1], x[following] - x[following - 1]
            mu = drift[n, i]
            a = math.hypot(rate[n, i], max(mu * above, -mu * below))
            down[i] = min(step * (a - mu * above) / (below * (below + above)), _FASTEST)
            up[i] = min(step * (a + mu * below) / (above * (below + above)), _FASTEST)
        down[0] = up[-1] = 0.0
        if stops_low:
            up[0] = 0.0
        if stops_high:
            down[-1] = 0.0
        # Thomas's algorithm. `kept` is a pivot less its upward part, which is found without cancellation.
        kept = 1.0
        pivot[0] = kept + up[0]
        mass[0] /= pivot[0]
        for i in range(1, count):
            kept = 1 + down[i] * kept / pivot[i - 1]
            pivot[i] = kept + up[i]
            mass[i] = (mass[i] + up[i - 1] * mass[i - 1]) / pivot[i]
        for i in range(count - 2, -1, -1):
            mass[i] += down[i + 1] * mass[i + 1] / pivot[i]
        if len(mixing):
            before, mass = mass, np.zeros(count)
            for i in range(count):
                for j in range(count):
                    mass[j] += before[i] * mixing[i, j]
        # An inner node's mass is spread evenly over half the distance between its neighbours.
        i, total = 0, mass[0]
        for k in range(len(_CHANCES)):
            while total < _CHANCES[k] and i < count - 1:
                i += 1
                total += mass[i]
            quantile = x[i]
            if 0 < i < count - 1:
                quantile += (0.5 - (total - _CHANCES[k]) / mass[i]) * (x[i + 1] - x[i - 1]) / 2
            found[n, k] = min(max(quantile, x[0]), x[-1])
    return found
