"""A generated model with its values: what engines work on."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, NumericalError, unknown
from ..numerics.conditions import Condition
from ..support.types import Array
from .protocol import Equations, Guard


def changed_values(
    values: Mapping[str, float], changes: Mapping[Any, Any], constraints: Iterable[Condition]
) -> dict[str, float]:
    changed = dict(values)
    for key, value in changes.items():
        if (name := str(key)) not in changed:
            raise InputError(unknown("name", name, changed))
        if isinstance(value, str | bool) or not hasattr(value, "__float__") or not math.isfinite(value):
            raise InputError(f"{name}: expected a finite number, not {value!r}")
        changed[name] = float(value)
    for constraint in constraints:
        if not constraint.holds(changed):
            shown = ", ".join(f"{name} = {changed[name]}" for name in constraint.names)
            raise InputError(f"the spec requires {constraint.text}, but {shown}")
    return changed


@attrs.frozen(repr=False, eq=False, slots=False)
class CompiledModel:
    """The `model` of a generated module. It prices and fits without sympy."""

    equations: Equations
    _values: Mapping[str, float]
    _rechecked: tuple[Guard, ...] | None = None  # the checker's verdicts at these very values

    @property
    def guards(self) -> tuple[Guard, ...]:
        return self.equations.guards if self._rechecked is None else self._rechecked

    @property
    def name(self) -> str:
        return self.equations.name

    @property
    def values(self) -> dict[str, float]:
        """The parameters and today's states, by name."""
        return dict(self._values)

    def with_values(self, values: Mapping[Any, float] | None = None, /, **keywords: float) -> "CompiledModel":
        """The same code with other values, which must meet the spec's ranges, `assume` and `domain`."""
        changes = {**(values or {}), **keywords}
        return CompiledModel(self.equations, changed_values(self._values, changes, self.equations.constraints))

    @property
    def has_curve(self) -> bool:
        """Whether G is known in closed form at these values, as written or as derived."""
        condition = self.equations.curve_condition
        return self.equations.curve is not None and (condition is None or condition.holds(self._values))

    def forward_variance(self, maturity: ArrayLike, spot: float = 1.0) -> Array:
        """Today's curve G: in closed form, or else by finite differences."""
        return self._today(maturity, spot, integrated=False)

    def swap_variance(self, maturity: ArrayLike, spot: float = 1.0) -> Array:
        """The fair annualised variance of a swap from today: the mean of G up to the maturity."""
        if not np.all((years := np.asarray(maturity, float)) > 0):
            raise InputError(f"maturity must be positive, not {maturity!r}")
        variance: Array = self._today(years, spot, integrated=True) / years
        return variance

    @property
    def p(self) -> Array:
        """The parameters, as generated functions take them."""
        return np.array([self._values[name] for name in self.equations.parameters])

    @functools.cached_property
    def bounds(self) -> Array:
        """The ends of each state's range, and then of the stock's."""
        return self.equations.bounds(np.zeros(len(self.equations.states) + self.equations.has_stock), self.p)

    @property
    def floor(self) -> float:
        """The lower end of the stock's range."""
        return float(self.bounds[-1, 0])

    def z(self, spot: float) -> list[float]:
        """Today's states and stock, as generated functions take them."""
        z = [self._values[name] for name in self.equations.states] + [spot] * self.equations.has_stock
        if self.equations.has_stock:
            lower, upper = self.bounds[-1]
            if not lower < spot < upper:
                raise InputError(f"the spot {spot:g} is not inside the stock's range, from {lower:g} to {upper:g}")
        return z

    def _today(self, maturity: ArrayLike, spot: float, integrated: bool) -> Array:
        if not np.all(np.asarray(maturity, float) >= 0):
            raise InputError(f"maturity must not be negative, but is {maturity!r}")
        function = self.equations.curve_integral if integrated else self.equations.curve
        if function is None or not self.has_curve:
            from ..engines.pde.engine import numerical_curve  # engines are built on this class

            return numerical_curve(self, np.asarray(maturity, float), spot, integrated)
        result = function(maturity, 0.0, self.z(spot), self.p)
        if not np.all(np.isfinite(result)):
            raise NumericalError(f"the curve of {self.name} is not finite for these values and maturities")
        return result

    def __repr__(self) -> str:
        return f"<CompiledModel {self.name!r}: {', '.join(f'{k}={v:g}' for k, v in self._values.items())}>"
