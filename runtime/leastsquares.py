"""Least squares over named values, within their ranges and constraints.

Levenberg's method in relative steps. A step solves the linearised problem under the true constraints, so a model is
only ever priced at admissible values.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from ..errors import InconsistentModelError, NumericalError
from .protocol import Array, Condition

_MARGIN = 1e-9  # how far inside an end or an inequality the solution stays
_SCOUTING_STEPS, _FINALISTS = 12, 4
_LONGEST_STEP = 2.0  # in units of a value's scale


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

    def starts(self, count: int) -> Iterator[Array]:
        """The given one, and then a fixed set of others."""
        (lower, upper), given, generator = self.box, self.start, np.random.default_rng(0)
        yield np.clip(given, lower, upper)
        layers = generator.permuted(np.tile(np.linspace(0.05, 0.95, count - 1), (len(given), 1)), axis=1)
        for share in layers.T:  # a Latin hypercube
            factor = 10 ** (5 * share - 2.5)
            from_below = lower + np.maximum(given - lower, 1e-3) * factor
            from_above = upper - np.maximum(upper - given, 1e-3) * factor
            start = np.where(np.isfinite(upper), from_above, given + 2 * share - 1)
            start = np.where(np.isfinite(lower), from_below, start)
            yield np.where(np.isfinite(upper - lower), lower + share * (upper - lower), start)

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


@attrs.define(eq=False)
class Solution:
    point: Array
    residuals: Array
    jacobian: Array | None = None  # at a point near by
    converged: bool = False
    interrupted: bool = False

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


@attrs.frozen(eq=False)
class Problem:
    """The search ends when a step would lower the sum of squares by less than `tolerance` of it."""

    space: Space
    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    tolerance: float = 1e-10
    most_steps: int = 200
    keeps_jacobian_within: float = 0.0  # in units of each value's scale

    def solve(self, starts: int = 1) -> Solution:
        """Other starts than the given one get a few steps, and the best go on. After Ctrl-C, the best point so far."""
        found: list[Solution] = []
        try:
            with np.errstate(all="ignore"):
                for index, start in enumerate(self.space.starts(starts)):
                    self._descend(start, found, _SCOUTING_STEPS if index else self.most_steps)
                for scout in sorted(found[1:], key=lambda solution: solution.cost)[:_FINALISTS]:
                    self._descend(scout.point, found, self.most_steps)
        except KeyboardInterrupt:
            if not found:
                raise
            return attrs.evolve(min(found, key=lambda solution: solution.cost), converged=False, interrupted=True)
        if not found:
            if broken := [c.text for c in self.space.constraints if not c.holds(self.space.values)]:
                raise NumericalError(f"no values were found that meet {' and '.join(broken)}")
            self.residuals(self.space.start)  # its own error says more
            raise NumericalError("the model gives no finite value for these quotes from any starting point")
        best = found[0]
        for solution in found[1:]:  # a later start must do clearly better, or a flat valley would carry the values off
            best = solution if solution.cost < best.cost * (1 - 1e-6 * best.converged) - 1e-22 else best
        return best

    def _tried(self, point: Array) -> Solution | None:
        with contextlib.suppress(NumericalError, InconsistentModelError):
            if self.space.admits(point) and np.isfinite(residuals := self.residuals(point)).all():
                return Solution(point, residuals)
        return None

    def _descend(self, start: Array, found: list[Solution], most_steps: int) -> None:
        with contextlib.suppress(np.linalg.LinAlgError, NumericalError):
            self._iterate(start, found, most_steps)

    def _iterate(self, start: Array, found: list[Solution], most_steps: int) -> None:
        """Keeps its best point as the last of `found`."""
        identity = np.identity(len(start))
        for _ in range(5):
            start = start if self.space.admits(start) else self.space.nearest(start, identity, 0 * start, 1e3)
        if (here := self._tried(start)) is None:
            return
        found.append(here)
        damping, gain, linearised = 1e-4, 0.0, start
        for _ in range(most_steps):
            scales = self.space.scales(here.point)
            if (
                here.jacobian is None
                or gain < 0.5
                or np.any(abs(here.point - linearised) > self.keeps_jacobian_within * scales)
            ):
                found_slopes, linearised = self.jacobian(here.point), here.point
                here.jacobian = np.where(np.isfinite(found_slopes), found_slopes, 0.0)
            basis, triangle = np.linalg.qr(here.jacobian * scales)
            target, size = -here.residuals @ basis, np.linalg.norm(triangle)
            may_relax = True
            while True:
                matrix = np.vstack([triangle, np.sqrt(damping) * size * identity + 1e-300])
                point = self.space.nearest(here.point, matrix, np.r_[target, 0 * start], _LONGEST_STEP)
                promised = target @ target - np.sum((triangle @ ((point - here.point) / scales) - target) ** 2)
                if damping > 1e6 or (promised <= self.tolerance * here.cost + 1e-26 and self.space.admits(point)):
                    if may_relax and damping > 1e-9:  # the damping alone may be in the way
                        may_relax, damping = False, 1e-10
                        continue
                    here.converged = True
                    return
                may_relax, trial = False, self._tried(point)
                gain = -1.0 if trial is None else (here.cost - trial.cost) / max(promised, 1e-300)
                damping = max(
                    damping * (0.1 if gain > 0.75 else 1.0 if gain > 0.3 else 4.0 if gain > 0 else 10.0), 1e-16
                )
                if trial is not None and gain > 0:
                    found[-1] = here = attrs.evolve(trial, jacobian=here.jacobian)
                    break
