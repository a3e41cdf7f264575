"""The values that a fit may take: a box of ranges, and relations among the values.

Each value has a scale, which is what counts as a large change in it. Steps are measured in scales, so that a search
does not depend on the units of the values.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..numerics.conditions import Condition
from ..support.types import Array

_MARGIN = 1e-9  # how far inside an end or an inequality the solution stays
_CLEAR_MARGIN = 1e-6  # beyond it rounding cannot matter, and the exact test is spared
_UNDEFINED = -1e3  # the margin of a relation that cannot be evaluated
_OFF_THE_END = 0.02  # how far inside its range a value starts that is given on an end, at most as a share of the range
_LEAST_SCALE, _LEAST_FREE_SCALE = 1e-3, 0.1  # of a value with an end, and of one with none
_AT_BOUND = 1e-3  # of its scale: a value this close to an end is on it
_DECADES = 5  # over which other starts spread the distance from a single end
_TOWARD_AN_END = 0.9  # the share of the way that one step may go
_LEAST_ROOM = 1e-14  # on each side of a point, since the solvers need bounds that differ
_SLOPE_STEP = 1.5e-8  # of a value's scale, for the slope of a margin
_PROJECTIONS, _ANY_DISTANCE = 5, 1e3  # the tries and their reach, in search of an admissible point


def _margin(condition: Condition, values: Mapping[str, float]) -> float:
    try:
        return float(condition.margin(*map(values.get, condition.names)))
    except (ArithmeticError, ValueError):
        return _UNDEFINED


def _holds(condition: Condition, values: Mapping[str, float]) -> bool:
    is_clear = not condition.is_equation and _margin(condition, values) > _CLEAR_MARGIN
    return is_clear or condition.holds(values)


@attrs.frozen(eq=False, slots=False)
class Space:
    """A point holds the values of `free`, in order. The others stay as in `values`."""

    values: Mapping[str, float]
    free: Sequence[str]
    limits: Mapping[str, tuple[float, float]]
    constraints: Sequence[Condition]

    @functools.cached_property
    def start(self) -> Array:
        return np.array([self.values[name] for name in self.free])

    @functools.cached_property
    def box(self) -> tuple[Array, Array]:
        lower, upper = np.array([self.limits[name] for name in self.free]).T
        margin = _MARGIN * np.minimum(upper - lower, 1.0)
        return lower + margin, upper - margin

    def named(self, point: Array) -> dict[str, float]:
        return dict(self.values) | dict(zip(self.free, point.tolist(), strict=True))

    def admits(self, point: Array) -> bool:
        values = self.named(point)
        return bool(np.isfinite(point).all()) and all(_holds(constraint, values) for constraint in self.constraints)

    def scales(self, point: Array) -> Array:
        """What counts as a large change in each value."""
        lower, upper = self.box
        least = np.where(np.isinf(lower) & np.isinf(upper), _LEAST_FREE_SCALE, _LEAST_SCALE)
        size = np.maximum(np.maximum(abs(point), abs(self.start) / 10), least)
        is_like_a_correlation = np.isfinite(upper - lower) & (lower < 0)  # whose size says nothing
        return np.where(is_like_a_correlation, (upper - lower) / 3, np.minimum(size, upper - lower))

    def steps(self, point: Array, share: float) -> Array:
        """For one-sided differences: toward the side with more room, unless a constraint is in the way."""
        lower, upper = self.box
        steps = share * self.scales(point) * np.where(upper - point < point - lower, -1, 1)
        if any(len(constraint.names) > 1 for constraint in self.constraints):
            is_blocked = [not self.admits(point + step) and self.admits(point - step) for step in np.diag(steps)]
            steps = np.where(is_blocked, -steps, steps)
        return np.asarray(steps)

    def on_bounds(self, point: Array) -> tuple[str, ...]:
        """The values that a small change would take out of their range, or past a constraint."""
        nudges = np.diag(_AT_BOUND * self.scales(point))
        stuck = (not (self.admits(point + nudge) and self.admits(point - nudge)) for nudge in nudges)
        return tuple(name for name, is_stuck in zip(self.free, stuck, strict=True) if is_stuck)

    @property
    def first(self) -> Array:
        """The given start, but off the ends: there a value may hide another's effect, as nu = 0 hides rho's."""
        lower, upper = np.array([self.limits[name] for name in self.free]).T
        inward = _OFF_THE_END * np.minimum(upper - lower, 1.0)
        moved = np.select([self.start == lower, self.start == upper], [lower + inward, upper - inward], self.start)
        return np.asarray(np.clip(moved, *self.box))

    def others(self, count: int) -> Iterator[Array]:
        """A fixed set of other starts."""
        lower, upper = self.box
        given, generator = self.first, np.random.default_rng(0)
        layers = generator.permuted(np.tile(np.linspace(0.05, 0.95, count), (len(given), 1)), axis=1)
        for share in layers.T:  # a Latin hypercube
            factor = 10 ** (_DECADES * share - _DECADES / 2)
            from_below = lower + np.maximum(given - lower, _LEAST_SCALE) * factor
            from_above = upper - np.maximum(upper - given, _LEAST_SCALE) * factor
            start = np.where(np.isfinite(upper), from_above, given + 2 * share - 1)
            start = np.where(np.isfinite(lower), from_below, start)
            yield np.where(np.isfinite(upper - lower), lower + share * (upper - lower), start)

    def admitted(self, point: Array) -> Array:
        """The point, or one near it that meets the constraints, if that is found."""
        for _ in range(_PROJECTIONS):
            if self.admits(point):
                break
            point = self.nearest(point, np.identity(len(point)), np.zeros(len(point)), _ANY_DISTANCE)
        return point

    def nearest(self, point: Array, matrix: Array, target: Array, reach: float) -> Array:
        """The admissible point + scales*u with the least |matrix u - target|.

        It is solved freely, then within the box, and then under the constraints, until a solution is admissible.
        """
        from scipy import optimize  # half a second to import, which a price should not pay

        scales, (lower, upper) = self.scales(point), self.box
        low = np.clip(_TOWARD_AN_END * (lower - point) / scales, -reach, -_LEAST_ROOM)
        high = np.clip(_TOWARD_AN_END * (upper - point) / scales, _LEAST_ROOM, reach)
        u, *_ = np.linalg.lstsq(matrix, target, rcond=None)
        if np.any((u < low) | (u > high)):
            u = optimize.lsq_linear(matrix, target, (low, high), method="bvls").x
        if self.admits(point + scales * u):
            return np.asarray(point + scales * u)

        def rules(kind: str, conditions: Sequence[Condition]) -> dict[str, Any]:
            spare = _MARGIN if kind == "ineq" else 0.0
            return {
                "type": kind,
                "fun": lambda u: self._margins(conditions, point + scales * u) - spare,
                "jac": lambda u: self._margin_slopes(conditions, point + scales * u, scales),
            }

        def cost_and_gradient(u: Array) -> tuple[float, Array]:
            misses = matrix @ u - target
            return np.sum(misses**2) / size, 2 * misses @ matrix / size

        binding = [constraint for constraint in self.constraints if set(constraint.names) & set(self.free)]
        by_kind = {"eq": [c for c in binding if c.is_equation], "ineq": [c for c in binding if not c.is_equation]}
        size = float(target @ target) or 1.0
        found = optimize.minimize(
            cost_and_gradient,
            np.zeros_like(u),
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(low, high),
            constraints=[rules(kind, conditions) for kind, conditions in by_kind.items() if conditions],
            options={"ftol": 1e-14, "maxiter": 100},
        )
        return np.asarray(point + scales * found.x)

    def _margins(self, conditions: Sequence[Condition], point: Array) -> Array:
        values = self.named(point)
        return np.array([_margin(condition, values) for condition in conditions])

    def _margin_slopes(self, conditions: Sequence[Condition], point: Array, scales: Array) -> Array:
        """For each unit of scale. Each condition is differenced only in the few values that it names."""
        values, (_, upper) = self.named(point), self.box
        shares = np.where(point + _SLOPE_STEP * scales > upper, -_SLOPE_STEP, _SLOPE_STEP)
        moved = (point + shares * scales).tolist()
        rises = np.zeros((len(conditions), len(point)))
        for row, condition in enumerate(conditions):
            here = _margin(condition, values)
            for column, name in enumerate(self.free):
                if name in condition.names:
                    rises[row, column] = _margin(condition, values | {name: moved[column]}) - here
        return np.asarray(rises / shares)
