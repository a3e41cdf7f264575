"""Least squares over named values, within their ranges and constraints.

Levenberg's method in relative steps. A step solves the linearised problem under the true constraints, so a model is
only ever priced at admissible values. scipy's `least_squares` cannot stand in: it knows a range for each value, but no
relation among them, such as Feller's condition or a positive correlation matrix, and fits often end on one.

With r the residuals and J their slopes, a step u minimises |r + J u|**2 + damping |J|**2 |u|**2. The cost is |r|**2,
and a step's gain is the fall in cost that it brought, over the one that it promised (Nocedal and Wright 2006, 10.3).

Where slopes cost much more than residuals, a step is followed up: from where it lands, another is taken with the same
slopes. That follows a curved valley, and saves about half of the slopes.

A value that has shrunk until it has no effect hides what it could do at a larger size, so the search may end in a
minimum of the smaller model. Such a value can be *revived*: raised until it matters, as the start of another search.

That no step helps is not yet convergence. It is so only if the projected gradient vanishes too. If it does not, the
search goes on with slopes from plain differences, and if those fail as well it says that it stalled.
"""

import contextlib
import enum
from collections.abc import Callable, Iterable

import attrs
import numpy as np

from ...errors import InconsistentModelError, NumericalError
from ..models.space import Space
from ..support.types import Array

_TRIAL_STEPS, _FINALISTS = 12, 4  # the steps that each other start gets, and how many of those starts go on
_LONGEST_STEP = 2.0  # in units of a value's scale
_LEAST_DAMPING, _SLIGHT_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-16, 1e-10, 1e-4, 1e6
# At a minimum, moves of this share of each scale promise to lower the sum of squares by less than this share of it.
_SMALL_MOVE, _LEVEL = 0.01, 1e-4
_SLOW_FALL = 1.5  # a step that divides the sum of squares by less shows that the residuals will stay large
_LEAST_CURVATURE = 0.2  # as a share of the one that the slopes imply
_NEGLIGIBLE = 100  # residuals within so many times their accuracy are as good as none
_LOST_EFFECT = 1e-5  # of a value on the residuals, as a share of the strongest one's
_GOOD_GAIN = 0.5  # above it the slopes have described the last step well enough to be trusted
_CLEARLY_BETTER = 1e-6  # as a share of the sum of squares
_WORTH_FOLLOWING = 4.0  # a step that multiplies the sum of squares by more has left the valley
_FURTHER_FALL = 0.1  # the least that a follow-up must promise, as a share of the step's fall
_IDLE = 0.03  # a value is idle if a move by its scale changes the residuals by less than this share of them
_PROMISING = 0.25  # the share of the sum of squares that an idle value must promise to be tried out of turn
_REVIVALS, _GROWTH, _MOST_GROWTHS = 2, 10.0, 8  # the idle values that are tried, and how each is raised
_MATTERS = 2.0  # the factor on the sum of squares at which it has been raised enough
_NO_FALL = 1e-26  # the square of a residual that is all rounding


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
        brake = np.sqrt(damping) * np.linalg.norm(triangle) * np.identity(count) + 1e-300  # never all zero
        point = self._space.nearest(self._point, np.vstack([triangle, brake]), np.r_[target, np.zeros(count)], reach)
        left = triangle @ ((point - self._point) / self._scales) - target
        return point, float(target @ target - left @ left)


def _damping_factor(gain: float) -> float:
    """The better a step kept its promise, the longer the next may be."""
    if gain > 0.75:
        return 0.1
    if gain > 0.3:
        return 1.0
    return 4.0 if gain > 0 else 10.0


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
    follow_ups: int = 0  # the most for one step

    def solve(self, starts: int = 1, rescues: int = 0, revives: bool = False) -> Solution:
        """Other starts than the given one get a few steps, and the best go on. After Ctrl-C, the best point so far.

        `rescues` is the number of starts in case the given one ends in doubt. With `revives`, idle values are revived.
        """
        found: list[Solution] = []
        try:
            with np.errstate(all="ignore"):
                self._descend(self.space.first, found, self.most_steps)
                if revives and found:
                    self._revive(found)
                given = len(found)
                if rescues > starts and (not found or self._is_in_doubt(found[0])):
                    starts = rescues
                for start in self.space.others(starts - 1):
                    self._descend(start, found, _TRIAL_STEPS)
                for finalist in sorted(found[given:], key=lambda solution: solution.cost)[:_FINALISTS]:
                    self._descend(finalist.point, found, self.most_steps)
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
        good_enough = np.sqrt(min(solution.cost for solution in found) * (1 + _CLEARLY_BETTER)) + self.resolution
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

    def _revive(self, found: list[Solution]) -> None:
        """The most promising value first, or else the idlest, and no other once that has led to a better minimum."""
        first = found[0]
        if first.jacobian is None:
            return
        effects = np.linalg.norm(first.jacobian * self.space.scales(first.point), axis=0)
        idle = [index for index in np.argsort(effects) if 0 < effects[index] < _IDLE * np.sqrt(first.cost)]
        idle.sort(key=lambda index: -self._promise(first, index, idle))
        for index in idle[:_REVIVALS]:
            if (start := self._raised(first, index)) is not None:
                self._descend(start, found, _TRIAL_STEPS)
                if found[-1].cost < (1 - 10 * self.tolerance) * first.cost:
                    if found[-1].stop != Stop.CONVERGED:
                        self._descend(found[-1].point, found, self.most_steps)
                    return
                del found[1:]  # the same minimum, or one that only noise tells from it

    def _promise(self, here: Solution, index: int, idle: list[int]) -> float:
        """The share of the cost that an idle value would take off if it could grow at will, or 0 if that is little.

        Its scale keeps its steps too short to show that. The values that are neither idle nor at a bound follow it.
        """
        assert here.jacobian is not None
        stuck = self.space.on_bounds(here.point)
        following = [other for other, name in enumerate(self.space.free) if other not in idle and name not in stuck]
        slopes = (here.jacobian * self.space.scales(here.point))[:, [index, *following]]
        move, *_ = np.linalg.lstsq(slopes, -here.residuals, rcond=None)
        lower, upper = (side[index] for side in self.space.box)
        is_inward = move[0] > 0 and np.isfinite(lower) and np.isinf(upper)
        share = float(np.sum((slopes @ move) ** 2) / here.cost)
        return share if is_inward and share > _PROMISING else 0.0

    def _raised(self, here: Solution, index: int) -> Array | None:
        """The point with one value so far from the nearer end of its range that it matters, if it ever does."""
        value, ends = here.point[index], [side[index] for side in self.space.box]
        end = min(ends, key=lambda end: abs(value - end))
        if not np.isfinite(end):
            return None
        inward, scale = 1 if end == ends[0] else -1, self.space.scales(here.point)[index]
        for growths in range(1, _MOST_GROWTHS + 1):
            point = here.point.copy()
            point[index] = end + inward * scale * _GROWTH**growths
            if (trial := self._tried(point)) is None:
                return None
            if trial.cost > _MATTERS * here.cost:
                return point
        return None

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
            if gain < _GOOD_GAIN or has_strayed.any() or distrusts_slopes:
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
                trusts_line = are_finite and linearised is here.point and gain > _GOOD_GAIN
                if trusts_line and self._was_last_step(here, better, line):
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
            if promised <= self.tolerance * here.cost + _NO_FALL and self.space.admits(point):
                if not may_relax:
                    break
                may_relax, damping = False, _SLIGHT_DAMPING  # the damping alone may be in the way
                continue
            may_relax, trial = False, self._tried(point)
            trial = None if trial is None else self._followed_up(here, trial, damping)
            gain = -1.0 if trial is None else (here.cost - trial.cost) / max(promised, 1e-300)
            damping = max(damping * _damping_factor(gain), _LEAST_DAMPING)
            if gain > 0:
                return trial, gain, damping
        return None, 0.0, damping

    def _followed_up(self, here: Solution, trial: Solution, damping: float) -> Solution:
        """The trial, or a better point that the slopes of `here` lead to from it."""
        for _ in range(self.follow_ups if trial.cost < _WORTH_FOLLOWING * here.cost else 0):
            line = _Linearised(self.space, attrs.evolve(trial, jacobian=here.jacobian))
            point, promised = line.best(max(damping, _FIRST_DAMPING), _LONGEST_STEP)
            if promised < max(self.tolerance * here.cost, _FURTHER_FALL * (here.cost - trial.cost)):
                break
            if (further := self._tried(point)) is None or further.cost >= trial.cost:
                break
            trial = further
        return trial

    def _was_last_step(self, before: Solution, after: Solution, line: _Linearised) -> bool:
        """Whether so little was to gain at any distance that new slopes are not worth their cost."""
        little = min(100 * self.tolerance, _LEVEL) * before.cost
        if before.cost - after.cost > little:
            return False
        _, promised = line.best(_SLIGHT_DAMPING, _LONGEST_STEP)
        return promised <= little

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
