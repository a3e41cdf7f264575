"""Least squares over named values, within their ranges and constraints.

Levenberg's method in relative steps. A step solves the linearised problem under the true constraints, so a model is
only ever priced at admissible values. scipy's `least_squares` cannot stand in: it knows a range for each value, but no
relation among them, such as Feller's condition or a positive correlation matrix, and fits often end on one.

That no step helps is not yet convergence. It is so only if the projected gradient vanishes too. If it does not, the
search goes on with slopes from plain differences, and if those fail as well it says that it stalled.
"""

import contextlib
import enum
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from ...errors import InconsistentModelError, NumericalError
from ..support.types import Array
from .conditions import Condition

_MARGIN = 1e-9  # how far inside an end or an inequality the solution stays
_SCOUTING_STEPS, _FINALISTS = 12, 4
_LONGEST_STEP = 2.0  # in units of a value's scale
_SLIGHT_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-10, 1e-4, 1e6
# At a minimum, moves of this share of each scale promise to lower the sum of squares by less than this share of it.
_SMALL_MOVE, _LEVEL = 0.01, 1e-4
_SLOW_FALL = 1.5  # a step that divides the sum of squares by less shows that the residuals will stay large
_LEAST_CURVATURE = 0.2  # as a share of the one that the slopes imply
_NEGLIGIBLE = 100  # residuals within so many times their accuracy are as good as none
_LOST_EFFECT = 1e-5  # of a value on the residuals, as a share of the strongest one's
_OFF_THE_END = 0.02  # how far inside its range a value starts that is given on an end, at most as a share of the range


def _margin(condition: Condition, values: Mapping[str, float], of_equations: bool = False) -> float:
    try:
        return float(condition.margin(*map(values.get, condition.names))) * (of_equations or not condition.is_equation)
    except (ArithmeticError, ValueError):
        return -1e3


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
        return bool(np.isfinite(point).all()) and all(
            _margin(c, values) > 1e-6 or c.holds(values) for c in self.constraints
        )

    def scales(self, point: Array) -> Array:
        """What counts as a large change in each value."""
        lower, upper = self.box
        size = np.maximum(
            np.maximum(abs(point), abs(self.start) / 10), np.where(np.isinf(lower) & np.isinf(upper), 0.1, 1e-3)
        )
        return np.where(np.isfinite(upper - lower) & (lower < 0), (upper - lower) / 3, np.minimum(size, upper - lower))

    def steps(self, point: Array, share: float) -> Array:
        """For one-sided differences: toward the side with more room, unless a constraint is in the way."""
        lower, upper = self.box
        steps = share * self.scales(point) * np.where(upper - point < point - lower, -1, 1)
        if any(len(constraint.names) > 1 for constraint in self.constraints):
            steps *= [
                -1 if not self.admits(point + step) and self.admits(point - step) else 1 for step in np.diag(steps)
            ]
        return np.asarray(steps)

    def on_bounds(self, point: Array) -> tuple[str, ...]:
        """The values that a small change would take out of their range, or past a constraint."""
        nudges = np.diag(1e-3 * self.scales(point))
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
        (lower, upper), given, generator = self.box, self.first, np.random.default_rng(0)
        layers = generator.permuted(np.tile(np.linspace(0.05, 0.95, count), (len(given), 1)), axis=1)
        for share in layers.T:  # a Latin hypercube
            factor = 10 ** (5 * share - 2.5)
            from_below = lower + np.maximum(given - lower, 1e-3) * factor
            from_above = upper - np.maximum(upper - given, 1e-3) * factor
            start = np.where(np.isfinite(upper), from_above, given + 2 * share - 1)
            start = np.where(np.isfinite(lower), from_below, start)
            yield np.where(np.isfinite(upper - lower), lower + share * (upper - lower), start)

    def admitted(self, point: Array) -> Array:
        """The point, or one near it that meets the constraints, if that is found."""
        for _ in range(5):
            if self.admits(point):
                break
            point = self.nearest(point, np.identity(len(point)), np.zeros(len(point)), 1e3)
        return point

    def nearest(self, point: Array, matrix: Array, target: Array, reach: float) -> Array:
        """The admissible point + scales*u with the least |matrix u - target|, at most 90% of the way to an end."""
        from scipy import optimize  # half a second to import, which a price should not pay

        scales, (lower, upper) = self.scales(point), self.box
        low, high = (
            np.clip(0.9 * (lower - point) / scales, -reach, -1e-14),
            np.clip(0.9 * (upper - point) / scales, 1e-14, reach),
        )
        u = np.linalg.lstsq(matrix, target, rcond=None)[0]
        if np.any((u < low) | (u > high)):
            u = optimize.lsq_linear(matrix, target, (low, high), method="bvls").x
        if self.admits(point + scales * u):
            return np.asarray(point + scales * u)

        def margin(u: Array, condition: Condition) -> float:
            return _margin(condition, self.named(point + scales * u), True) - _MARGIN * (not condition.is_equation)

        binding = [constraint for constraint in self.constraints if set(constraint.names) & set(self.free)]
        size = float(target @ target) or 1.0
        found = optimize.minimize(
            lambda u: (np.sum((matrix @ u - target) ** 2) / size, 2 * (matrix @ u - target) @ matrix / size),
            0 * u,
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(low, high),
            constraints=[{"type": "eq" if c.is_equation else "ineq", "fun": margin, "args": (c,)} for c in binding],
            options={"ftol": 1e-14, "maxiter": 100},
        )
        return np.asarray(point + scales * found.x)


class Stop(enum.StrEnum):
    """Why a search ended, from best to worst. Each compares equal to its name in lower case."""

    CONVERGED = "converged"
    STEP_LIMIT = "step_limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"

    @property
    def explanation(self) -> str:
        return {
            Stop.CONVERGED: "the search converged: no small admissible move lowers the error",
            Stop.STEP_LIMIT: "the search ran out of steps while the error was still falling",
            Stop.STALLED: "the search stalled: the error has a slope, but no step along it helped",
            Stop.INTERRUPTED: "the search was interrupted",
        }[self]

    @classmethod
    def worst(cls, stops: Iterable["Stop"]) -> "Stop":
        return max(stops, key=list(cls).index, default=cls.CONVERGED)


@attrs.define(eq=False)
class Solution:
    point: Array
    residuals: Array
    jacobian: Array | None = None  # at a point near by
    stop: Stop = Stop.STALLED

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


class _Linearised:
    """The problem with the residuals taken as linear around a point."""

    def __init__(self, space: Space, here: Solution) -> None:
        assert here.jacobian is not None
        self._space, self._point, self._scales = space, here.point, space.scales(here.point)
        basis, self._triangle = np.linalg.qr(here.jacobian * self._scales)
        self._target = -here.residuals @ basis

    def flatten(self, before: Solution, here: Solution) -> None:
        """Takes the curvature along the last step from the costs at its ends, if it is less than the slopes imply.

        Large residuals make it so, and each step would then fall short by the same share.
        """
        change = self._triangle @ ((before.point - here.point) / self._scales)
        curvature = (before.cost - here.cost + 2 * change @ self._target) / (change @ change)
        if _LEAST_CURVATURE < curvature < 1:
            along, root = np.outer(change, change) / (change @ change), np.sqrt(curvature)
            self._triangle = self._triangle + (root - 1) * along @ self._triangle
            self._target = self._target + (1 / root - 1) * along @ self._target

    def best(self, damping: float, reach: float) -> tuple[Array, float]:
        """The best admissible point within reach, and the fall in the sum of squares that it promises."""
        triangle, target, count = self._triangle, self._target, len(self._point)
        brake = np.sqrt(damping) * np.linalg.norm(triangle) * np.identity(count) + 1e-300
        point = self._space.nearest(self._point, np.vstack([triangle, brake]), np.r_[target, np.zeros(count)], reach)
        left = triangle @ ((point - self._point) / self._scales) - target
        return point, float(target @ target - left @ left)


@attrs.frozen(eq=False)
class Problem:
    """Steps end when the next would lower the sum of squares by less than `tolerance` of it.

    `resolution` is the accuracy of the residuals' norm: a smaller fall is no evidence of a slope.
    """

    space: Space
    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    tolerance: float = 1e-10
    most_steps: int = 200
    keeps_jacobian_within: float = 0.0  # in units of each value's scale
    resolution: float = 1e-12

    def solve(self, starts: int = 1, rescues: int = 0) -> Solution:
        """Other starts than the given one get a few steps, and the best go on. After Ctrl-C, the best point so far.

        `rescues` is the number of starts in case the given one ends in doubt.
        """
        found: list[Solution] = []
        try:
            with np.errstate(all="ignore"):
                self._descend(self.space.first, found, self.most_steps)
                given = len(found)
                if rescues > starts and (not found or self._is_in_doubt(found[0])):
                    starts = rescues
                for start in self.space.others(starts - 1):
                    self._descend(start, found, _SCOUTING_STEPS)
                for scout in sorted(found[given:], key=lambda solution: solution.cost)[:_FINALISTS]:
                    self._descend(scout.point, found, self.most_steps)
        except KeyboardInterrupt:
            if not found:
                raise
            return attrs.evolve(min(found, key=lambda solution: solution.cost), stop=Stop.INTERRUPTED)
        if not found:
            if broken := [c.text for c in self.space.constraints if not c.holds(self.space.values)]:
                raise NumericalError(f"no values were found that meet {' and '.join(broken)}")
            self.residuals(self.space.start)  # its own error says more
            raise NumericalError("the model gives no finite value for these quotes from any starting point")
        # A later start must do clearly better than one that converged, or a flat valley would carry the values off.
        good_enough = np.sqrt(min(solution.cost for solution in found) * (1 + 1e-6)) + self.resolution
        settled = (s for s in found if s.stop == Stop.CONVERGED and np.sqrt(s.cost) <= good_enough)
        return next(settled, min(found, key=lambda solution: solution.cost))

    def _is_in_doubt(self, solution: Solution) -> bool:
        """Whether it did not converge, or did so where a value has lost its effect, as rho has at nu = 0."""
        if solution.stop != Stop.CONVERGED or solution.jacobian is None:
            return True
        if np.sqrt(solution.cost) <= _NEGLIGIBLE * self.resolution:
            return False
        effects = np.linalg.norm(solution.jacobian * self.space.scales(solution.point), axis=0)
        return bool(np.any((effects > 0) & (effects < _LOST_EFFECT * effects.max())))

    def _tried(self, point: Array) -> Solution | None:
        with contextlib.suppress(NumericalError, InconsistentModelError):
            if self.space.admits(point) and np.isfinite(residuals := self.residuals(point)).all():
                return Solution(point, residuals)
        return None

    def _descend(self, start: Array, found: list[Solution], most_steps: int) -> None:
        """Keeps its best point as the last of `found`."""
        with contextlib.suppress(np.linalg.LinAlgError, NumericalError):
            if (here := self._tried(self.space.admitted(start))) is not None:
                found.append(here)
                stop = self._iterate(found, most_steps)
                found[-1].stop = stop

    def _iterate(self, found: list[Solution], most_steps: int) -> Stop:
        here, damping, gain = found[-1], _FIRST_DAMPING, 0.0
        before, linearised, distrusts_slopes = here, here.point, False
        for _ in range(most_steps):
            has_strayed = abs(here.point - linearised) > self.keeps_jacobian_within * self.space.scales(here.point)
            if gain < 0.5 or has_strayed.any() or distrusts_slopes:
                slopes = self._differences(here) if distrusts_slopes else self.jacobian(here.point)
                are_finite, linearised = bool(np.isfinite(slopes).all()), here.point
                here.jacobian = np.where(np.isfinite(slopes), slopes, 0.0)
            line = _Linearised(self.space, here)
            if linearised is here.point and here.cost < before.cost < _SLOW_FALL * here.cost:
                line.flatten(before, here)
            before = here
            better, gain, damping = self._step(here, line, damping)
            if better is not None:
                found[-1] = attrs.evolve(better, jacobian=here.jacobian)
                if are_finite and linearised is here.point and gain > 0.5 and self._was_last_step(here, better, line):
                    return Stop.CONVERGED
                here = found[-1]
                continue
            if are_finite and self._is_level(here, line):
                return Stop.CONVERGED
            if distrusts_slopes:
                return Stop.STALLED
            damping, distrusts_slopes = _FIRST_DAMPING, linearised is here.point  # old ones are first renewed
        is_level = are_finite and self._is_level(here, _Linearised(self.space, here))
        return Stop.CONVERGED if is_level and here.cost <= (_NEGLIGIBLE * self.resolution) ** 2 else Stop.STEP_LIMIT

    def _step(self, here: Solution, line: _Linearised, damping: float) -> tuple[Solution | None, float, float]:
        """A better point, if any; the share of the promised fall that it brought; and the damping to go on with."""
        may_relax = damping > 10 * _SLIGHT_DAMPING
        while damping <= _MOST_DAMPING:
            point, promised = line.best(damping, _LONGEST_STEP)
            if promised <= self.tolerance * here.cost + 1e-26 and self.space.admits(point):
                if not may_relax:
                    break
                may_relax, damping = False, _SLIGHT_DAMPING  # the damping alone may be in the way
                continue
            may_relax, trial = False, self._tried(point)
            gain = -1.0 if trial is None else (here.cost - trial.cost) / max(promised, 1e-300)
            damping = max(damping * (0.1 if gain > 0.75 else 1.0 if gain > 0.3 else 4.0 if gain > 0 else 10.0), 1e-16)
            if gain > 0:
                return trial, gain, damping
        return None, 0.0, damping

    def _was_last_step(self, before: Solution, after: Solution, line: _Linearised) -> bool:
        """Whether so little was to gain at any distance that new slopes are not worth their cost."""
        little = min(100 * self.tolerance, _LEVEL) * before.cost
        return before.cost - after.cost <= little and line.best(_SLIGHT_DAMPING, _LONGEST_STEP)[1] <= little

    def _is_level(self, here: Solution, line: _Linearised) -> bool:
        """Whether the gradient, projected on the admissible moves, is zero as far as it matters."""
        _, promised = line.best(_SLIGHT_DAMPING, _SMALL_MOVE)
        unresolved = 2 * np.sqrt(here.cost) * self.resolution
        return bool(promised <= max(_LEVEL, 10 * self.tolerance) * here.cost + unresolved)

    def _differences(self, here: Solution) -> Array:
        """The slopes from the residuals themselves, over steps too long for their noise to count."""
        columns = []
        for index, move in enumerate(np.diag(np.sqrt(self.tolerance) * self.space.scales(here.point))):
            below, above = (self._tried(here.point + side * move) or here for side in (-1, 1))
            columns.append((above.residuals - below.residuals) / (above.point - below.point)[index])
        return np.array(columns).T
