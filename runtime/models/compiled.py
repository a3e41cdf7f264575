"""A generated model with its values: what engines work on."""

import functools
import math
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, NumericalError, unknown
from ..support.types import Array
from .capabilities.equations import Accrual, Curve, LogContract, Unavailable
from .capabilities.grids import Operator, StockOperator, VarianceOperator
from .protocol import Capability, Equations, Guard


@attrs.frozen(repr=False, eq=False, slots=False)
class CompiledModel:
    """Generated equations with values. An engine asks it for capabilities, by the class of their record.

    `runtime/pricer.py` completes it for users, with an engine's help.
    """

    equations: Equations
    _values: Mapping[str, float]
    _rechecked: tuple[Guard, ...] | None = None  # the checker's verdicts at these very values
    _held: Mapping[str, float] = attrs.field(factory=dict, kw_only=True)  # the states that its means start from
    accrual: Accrual = attrs.field(default=Accrual.VARIANCE, kw_only=True)

    @property
    def name(self) -> str:
        return self.equations.name

    @property
    def guards(self) -> tuple[Guard, ...]:
        return self.equations.guards if self._rechecked is None else self._rechecked

    @property
    def values(self) -> dict[str, float]:
        """The parameters and today's states, by name."""
        return dict(self._values)

    @property
    def p(self) -> Array:
        """The parameters, and any of today's states that a mean depends on, as generated functions take them."""
        return np.array([self._held.get(name, self._values[name]) for name in self.equations.inputs])

    def with_means_held(self) -> Self:
        """The same model, in which new states leave each `mean` as it is. So the states move along a path."""
        if not self.equations.starts:
            return self
        return attrs.evolve(self, held={name: self._values[name] for name in self.equations.starts})

    @property
    def has_two_curves(self) -> bool:
        """Whether the stock jumps, so that the log contract is not the variance swap."""
        return LogContract in self.equations.capabilities

    def accruing(self, accrual: Accrual) -> Self:
        """The same model, whose curve, short variance and variance operator count a jump in this way.

        Kernels and transforms stay as they are. Unless the stock jumps there is one curve, and this is `self`.
        """
        if accrual not in list(Accrual):
            raise InputError(unknown("accrual", str(accrual), list(Accrual)))
        if accrual == self.accrual or not self.has_two_curves:
            return self
        return attrs.evolve(self, accrual=Accrual(accrual))

    def with_values(self, values: Mapping[Any, float] | None = None, /, **keywords: float) -> Self:
        """The same code with other values, which must meet the spec's ranges, `assume` and `domain`."""
        changed = self.values
        for key, value in {**(values or {}), **keywords}.items():
            name = str(key)
            if name not in changed:
                raise InputError(unknown("name", name, changed))
            if isinstance(value, str | bool) or not hasattr(value, "__float__") or not math.isfinite(value):
                raise InputError(f"{name}: expected a finite number, not {value!r}")
            changed[name] = float(value)
        for constraint in self.equations.constraints:
            if not constraint.holds(changed):
                shown = ", ".join(f"{name} = {changed[name]}" for name in constraint.names)
                raise InputError(f"the spec requires {constraint.text}, but {shown}")
        return self.at(changed)

    def at(self, values: Mapping[str, float]) -> Self:
        """The same code with all its values replaced, untested: for a search that keeps to the constraints itself."""
        return type(self)(self.equations, values, held=self._held, accrual=self.accrual)

    def capability(self, kind: type[Capability]) -> Capability | Unavailable:
        record = self.equations.capability(kind)
        if self.accrual is Accrual.LOG_CONTRACT:
            contract = self.equations.capability(LogContract)
            assert isinstance(contract, LogContract)
            record = contract.in_place_of(contract.curve if kind is Curve else record)
        return record

    def has(self, kind: type) -> bool:
        return self.lacks(kind) is None

    def lacks(self, kind: type) -> str | None:
        """Why the model is without the capability, as an engine's objection; None if it has it."""
        record: object = self.capability(kind)
        return f"in {self.name}, {record.because}" if isinstance(record, Unavailable) else None

    def require(self, kind: type[Capability]) -> Capability:
        record = self.capability(kind)
        if isinstance(record, Unavailable):
            raise InputError(f"in {self.name}, {record.because}")
        return record

    @property
    def has_curve(self) -> bool:
        """Whether G is known in closed form at these values, as written or as derived."""
        curve = self.capability(Curve)
        if isinstance(curve, Unavailable):
            return False
        return curve.condition is None or curve.condition.holds(self._values)

    def operator(self, of_stock: bool) -> Operator | Unavailable:
        """The generator on the variables that the stock depends on, or else on those that variance does."""
        return self.capability(StockOperator) if of_stock else self.capability(VarianceOperator)

    def forward_variance(self, maturity: ArrayLike, spot: float = 1.0) -> Array:
        """Today's curve G: in closed form, or else by finite differences."""
        return self._today(maturity, spot, integrated=False)

    def swap_variance(self, maturity: ArrayLike, spot: float = 1.0) -> Array:
        """The fair annualised variance of a swap from today: the mean of G up to the maturity."""
        if not np.all((years := np.asarray(maturity, float)) > 0):
            raise InputError(f"maturity must be positive, not {maturity!r}")
        variance: Array = self._today(years, spot, integrated=True) / years
        return variance

    def log_contract_variance(self, maturity: ArrayLike, spot: float = 1.0) -> Array:
        """The annualised variance that options replicate, as for the VIX. It is a swap's unless the stock jumps."""
        return self.accruing(Accrual.LOG_CONTRACT).swap_variance(maturity, spot)

    @functools.cached_property
    def bounds(self) -> Array:
        """The ends of each state's range, and then of the stock's."""
        return self.equations.bounds(self.point(1.0), self.p)

    @property
    def floor(self) -> float:
        """The lower end of the stock's range."""
        return float(self.bounds[-1, 0])

    def point(self, stock: float) -> list[float]:
        """Today's states, and then `stock` if the model has one, whether or not that is in its range."""
        states = [self._values[name] for name in self.equations.states]
        return [*states, stock] if self.equations.has_stock else states

    def z(self, spot: float) -> list[float]:
        """Today's states and stock, as generated functions take them."""
        if self.equations.has_stock:
            lower, upper = self.bounds[-1]
            if not lower < spot < upper:
                raise InputError(f"the spot {spot:g} is not inside the stock's range, from {lower:g} to {upper:g}")
        return self.point(spot)

    def _today(self, maturity: ArrayLike, spot: float, integrated: bool) -> Array:
        years = np.asarray(maturity, float)
        if not np.all(years >= 0):
            raise InputError(f"maturity must not be negative, but is {maturity!r}")
        if not self.has_curve:
            return self._without_closed_curve(years, spot, integrated)
        curve = self.require(Curve)
        function = curve.integral if integrated else curve.value
        result = function(years, 0.0, self.z(spot), self.p)
        if not np.all(np.isfinite(result)):
            raise NumericalError(f"the curve of {self.name} is not finite for these values and maturities")
        return result

    def _without_closed_curve(self, years: Array, spot: float, integrated: bool) -> Array:
        raise InputError(f"the curve of {self.name} has no closed form")

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self._values.items())
        return f"<{type(self).__name__} {self.name!r}: {values}>"
