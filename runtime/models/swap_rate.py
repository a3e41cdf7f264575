"""A generated swap-rate model with its values."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...errors import InconsistentModelError, InputError, NumericalError
from ..numerics.quadrature import integrate
from ..support.types import Array
from .compiled import changed_values
from .protocol import SwapRateEquations


@attrs.frozen(eq=False, repr=False)
class CompiledSwapRateModel:
    equations: SwapRateEquations
    values: Mapping[str, float]

    @property
    def name(self) -> str:
        return self.equations.name

    @property
    def p(self) -> Array:
        return np.array([self.values[name] for name in self.equations.parameters])

    def with_values(self, values: Mapping[Any, float] | None = None, /, **keywords: float) -> "CompiledSwapRateModel":
        changes = {**(values or {}), **keywords}
        return CompiledSwapRateModel(self.equations, changed_values(self.values, changes, self.equations.constraints))

    def coefficients(self, y: Array) -> Array:
        """The drift, g and rho."""
        found = self.equations.coefficients([y, 1.0], self.p)
        if np.isnan(found).any():
            raise NumericalError(f"g, rho or the drift of {self.name} is not defined for every positive swap rate")
        if np.any(abs(found[2]) > 1):
            raise InconsistentModelError(f"{self.name} is not priced: its rho is not between -1 and 1")
        return np.clip(found, -1e100, 1e100)

    def remaining(self, maturity: ArrayLike) -> Array:
        """w: the variance expected up to the maturity, not annualised."""
        if self.equations.curve is None:
            raise InputError(
                f"{self.name} has no swap rates; give today's forward variance, as in with_values(xi=0.04)"
            )
        breaks = list(self.equations.breaks([1.0, 1.0], self.p))
        total = integrate(
            self.equations.curve, np.asarray(maturity, float), np.zeros(()), [np.ones(())] * 2, self.p, breaks
        )
        if not np.all(total > 0):
            raise InputError(f"the forward variance xi of {self.name} must be positive before the maturity")
        return total

    def __repr__(self) -> str:
        return f"<CompiledSwapRateModel {self.name!r}: {', '.join(f'{k}={v:g}' for k, v in self.values.items())}>"
