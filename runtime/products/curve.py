"""Products on variance swap prices at a future date: the VIX, and options on swaps."""

import abc
from typing import ClassVar

import attrs
import numpy as np

from ..market import Market
from ..terms import Term, term
from .base import Paths, Product

VIX_YEARS = 30 / 365


@attrs.frozen
class OnSwapRate(Product):
    """Pays a function of the fair variance, at the maturity, of a swap that then runs for `years`."""

    @property
    def needs_stock(self) -> bool:
        return False

    @property
    def needs_variance(self) -> bool:
        return True

    @property
    def needs_curve(self) -> bool:
        return True

    @property
    def years(self) -> Term:
        return VIX_YEARS

    @abc.abstractmethod
    def settle(self, variance: Term) -> Term:
        """The payoff, from that fair variance."""

    def payoff(self, paths: Paths) -> Term:
        return self.settle(np.maximum(paths.swap_variance(self.payment, self.payment + self.years), 0.0))

    def variance_hedge(self) -> tuple[float, float, float]:
        return self.payment, self.payment, self.payment + self.years


@attrs.frozen
class VixFuture(OnSwapRate):
    """The VIX at the maturity: 100 times the volatility of a 30-day variance swap. A future is not discounted."""

    maturity: Term = term("positive")

    def settle(self, variance: Term) -> Term:
        return 100 * np.sqrt(variance)

    def discount(self, market: Market) -> Term:
        return np.ones_like(self.maturity)


@attrs.frozen
class VixOption(OnSwapRate):
    side: ClassVar[int]

    strike: Term = term("zero or positive")
    maturity: Term = term("positive")

    def settle(self, variance: Term) -> Term:
        return np.maximum(self.side * (100 * np.sqrt(variance) - self.strike), 0.0)


@attrs.frozen
class SwapOption(OnSwapRate):
    side: ClassVar[int]

    strike: Term = term("zero or positive")
    maturity: Term = term("positive")
    tenor: Term = term("positive")

    @property
    def years(self) -> Term:
        return self.tenor

    def settle(self, variance: Term) -> Term:
        return np.maximum(self.side * (variance - self.strike**2), 0.0)


@attrs.frozen
class VixCall(VixOption):
    """Pays (VIX - strike)+, in index points."""

    side = 1


@attrs.frozen
class VixPut(VixOption):
    """Pays (strike - VIX)+, in index points."""

    side = -1


@attrs.frozen
class VarianceSwapCall(SwapOption):
    """Pays (V - strike²)+, where V is the fair variance at the maturity of a swap over the next `tenor` years."""

    side = 1


@attrs.frozen
class VarianceSwapPut(SwapOption):
    """Pays (strike² - V)+, where V is the fair variance at the maturity of a swap over the next `tenor` years."""

    side = -1
