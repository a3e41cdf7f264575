"""A generated model in calendar time, with its values: what engines work on."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, NumericalError
from ..support.types import Array
from .base import Compiled
from .capabilities import Curve, Operator, StockOperator, Unavailable, VarianceOperator


class CompiledModel(Compiled):
    """A model with states and a curve. `runtime/pricer.py` completes it for users, with an engine's help."""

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
