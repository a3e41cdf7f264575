"""Swaps and options on annualised realized variance, RV. Strikes are volatilities: 0.2 is a variance of 0.04."""

from typing import ClassVar

import attrs
import numpy as np

from ..terms import Term, term
from .base import Paths, Product


@attrs.frozen
class _Swap(Product):
    needs_stock: ClassVar[bool] = False

    maturity: Term = term("positive")
    strike: Term = term("zero or positive", default=0.0)


@attrs.frozen
class _Option(Product):
    needs_stock: ClassVar[bool] = False

    strike: Term = term("zero or positive")
    maturity: Term = term("positive")


@attrs.frozen
class VarianceSwap(_Swap):
    """Pays RV - strike² at the maturity."""

    def payoff(self, paths: Paths) -> Term:
        return paths.realized_variance(self.maturity) - self.strike**2


@attrs.frozen
class VolatilitySwap(_Swap):
    """Pays sqrt(RV) - strike at the maturity."""

    def payoff(self, paths: Paths) -> Term:
        return np.sqrt(paths.realized_variance(self.maturity)) - self.strike


@attrs.frozen
class VarianceCall(_Option):
    """Pays (RV - strike²)+ at the maturity."""

    def payoff(self, paths: Paths) -> Term:
        return np.maximum(paths.realized_variance(self.maturity) - self.strike**2, 0.0)


@attrs.frozen
class VariancePut(_Option):
    """Pays (strike² - RV)+ at the maturity."""

    def payoff(self, paths: Paths) -> Term:
        return np.maximum(self.strike**2 - paths.realized_variance(self.maturity), 0.0)
