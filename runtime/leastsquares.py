"""Least squares over named values, within their ranges and constraints."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from ..errors import NumericalError
from .protocol import Array, Condition

_MARGIN = 1e-9  # how far inside an end or an inequality the solution stays
_FAR = 1e3  # the residual at a point where the model gives no number


@attrs.frozen
class Problem:
    """`residuals` and `jacobian` take the values of `free`, in order."""

    values: Mapping[str, float]
    free: Sequence[str]
    limits: Mapping[str, tuple[float, float]]
    constraints: Sequence[Condition]
    residuals: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    other_starts: int = 12
    tolerance: float = 1e-12

    def solve(self) -> tuple[dict[str, float], bool]:
        """The best admissible values from the given start and a fixed set of others, and whether they converged."""
        given = np.array([self.values[name] for name in self.free])
        best, converged = given, False
        for start in self._starts(given):
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                point, success = self._descend(start)
                # A later start must do clearly better, so that a flat valley does not carry the values off.
                bar = self._cost(best) * (1 - 1e-6) - 1e-22 if converged else self._cost(best)
                if self._admissible(point) and (self._cost(point) <= bar or not self._admissible(best)):
                    best, converged = point, success
        if broken := [constraint.text for constraint in self.constraints if not constraint.holds(self._named(best))]:
            raise NumericalError(f"no values were found that meet {' and '.join(broken)}")
        if np.any(abs(self._finite_residuals(best)) >= _FAR):
            raise NumericalError("the model gives no finite value for these quotes from any starting point")
        return self._named(best), converged

    def _named(self, point: Array) -> dict[str, float]:
        return dict(self.values) | dict(zip(self.free, map(float, point), strict=True))

    def _admissible(self, point: Array) -> bool:
        values = self._named(point)
        return bool(np.isfinite(point).all()) and all(constraint.holds(values) for constraint in self.constraints)

    def _finite_residuals(self, point: Array) -> Array:
        try:
            return np.clip(np.nan_to_num(self.residuals(point), nan=_FAR), -_FAR, _FAR)
        except NumericalError:
            return np.full(len(self.residuals(np.array([self.values[name] for name in self.free]))), _FAR)

    def _finite_jacobian(self, point: Array) -> Array:
        try:
            return np.nan_to_num(self.jacobian(point), nan=0.0, posinf=0.0, neginf=0.0)
        except NumericalError:
            return np.zeros((len(self._finite_residuals(point)), len(point)))

    def _cost(self, point: Array) -> float:
        return float(np.square(self._finite_residuals(point)).sum())

    def _box(self) -> tuple[Array, Array]:
        lower, upper = np.array([self.limits[name] for name in self.free]).T
        margin = _MARGIN * np.minimum(upper - lower, 1.0)
        return lower + margin, upper - margin

    def _starts(self, given: Array) -> Iterator[Array]:
        lower, upper = self._box()
        yield np.clip(given, lower, upper)
        generator = np.random.default_rng(0)
        with np.errstate(invalid="ignore"):
            for _ in range(self.other_starts):
                factor, share = (
                    10 ** generator.uniform(-1.5, 1.5, len(given)),
                    generator.uniform(0.05, 0.95, len(given)),
                )
                from_below = lower + np.maximum(given - lower, 1e-3) * factor
                from_above = upper - np.maximum(upper - given, 1e-3) * factor
                start = np.where(np.isfinite(upper), from_above, given + 2 * share - 1)
                start = np.where(np.isfinite(lower), from_below, start)
                yield np.where(np.isfinite(upper - lower), lower + share * (upper - lower), start)

    def _descend(self, start: Array) -> tuple[Array, bool]:
        from scipy import optimize  # half a second to import, which a price should not pay

        lower, upper = self._box()
        found = optimize.least_squares(
            self._finite_residuals, start, self._finite_jacobian, (lower, upper),
            x_scale="jac", ftol=self.tolerance, xtol=self.tolerance, gtol=1e-14, max_nfev=200,
        )  # fmt: skip
        if self._admissible(found.x):
            return found.x, bool(found.success)
        # A relation among several values binds. SLSQP takes those, but is slower and wants everything scaled.
        scale, cost = np.maximum(abs(start), 1e-3), max(self._cost(start), 1e-20)

        def margin(u: Array, condition: Condition) -> float:
            values = self._named(u * scale)
            try:
                return float(condition.margin(*map(values.get, condition.names))) - _MARGIN * (
                    not condition.is_equation
                )
            except (ArithmeticError, ValueError):
                return -_FAR

        binding = [constraint for constraint in self.constraints if set(constraint.names) & set(self.free)]
        found = optimize.minimize(
            lambda u: self._cost(u * scale) / cost,
            start / scale,
            jac=lambda u: 2 * self._finite_residuals(u * scale) @ self._finite_jacobian(u * scale) * scale / cost,
            method="SLSQP",
            bounds=optimize.Bounds(lower / scale, upper / scale),
            constraints=[{"type": "eq" if c.is_equation else "ineq", "fun": margin, "args": (c,)} for c in binding],
            options={"ftol": 1e-14, "maxiter": 300},
        )
        return found.x * scale, bool(found.success)
