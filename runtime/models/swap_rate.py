"""A generated swap-rate model with its values."""

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InconsistentModelError, InputError, NumericalError
from ..numerics.quadrature import integrate
from ..support.types import Array, Function
from .capabilities.equations import SwapRate
from .compiled import CompiledModel

_LARGEST = 1e100  # coefficients are cut off here, so that their squares are finite


class CompiledSwapRateModel(CompiledModel):
    """A model like any other to an engine. Its one capability is `SwapRate`, which these methods read."""

    @classmethod
    def of(cls, model: CompiledModel) -> "CompiledSwapRateModel":
        """Any model that has the capability, with these methods."""
        model.require(SwapRate)
        return cls(model.equations, model.values)

    def coefficients(self, y: Array) -> Array:
        """Three rows: the drift, g and rho."""
        rows = self.require(SwapRate).coefficients([y, 1.0], self.p)
        if np.isnan(rows).any():
            raise NumericalError(f"g, rho or the drift of {self.name} is not defined for every positive swap rate")
        _drift, _g, rho = rows
        if np.any(abs(rho) > 1):
            raise InconsistentModelError(f"{self.name} is not priced: its rho is not between -1 and 1")
        return np.clip(rows, -_LARGEST, _LARGEST)

    def remaining(self, maturity: ArrayLike) -> Array:
        """w: the variance expected up to the maturity, not annualised."""
        curve = self._forward_variance()
        today, z = np.zeros(()), [np.ones(()), np.ones(())]  # the curve depends on neither entry of z
        breaks = list(self.equations.breaks(z, self.p))
        total = integrate(curve, np.asarray(maturity, float), today, z, self.p, breaks)
        if not np.all(total > 0):
            raise InputError(f"the forward variance xi of {self.name} must be positive before the maturity")
        return total

    def _without_closed_curve(self, years: Array, spot: float, integrated: bool) -> Array:
        return self.remaining(years) if integrated else self._forward_variance()(years, 0.0, [1.0, spot], self.p)

    def _forward_variance(self) -> Function:
        curve = self.require(SwapRate).curve
        if curve is None:
            raise InputError(
                f"{self.name} has no swap rates; give today's forward variance, as in with_values(xi=0.04)"
            )
        return curve
