"""Products on variance swap prices at a future date: the VIX, and options on swaps."""

from typing import ClassVar

import attrs
import numpy as np

from ..market.market import Market
from ..support.terms import Term, term
from .base import Paths, Product

VIX_YEARS = 30 / 365


@attrs.frozen
class OnSwapRate(Product):
    """Pays a function of the fair variance, at the maturity, of a swap that then runs for `years`."""

    power: ClassVar[float] = 0.5  # of that variance, in the payoff
    points: ClassVar[float] = 100.0  # to a unit of volatility
    side: ClassVar[int] = 0  # 1 for a call, -1 for a put
    is_continuous = True

    strike: Term
    maturity: Term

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

    def payoff(self, paths: Paths) -> Term:
        variance = np.maximum(paths.swap_variance(self.maturity, self.maturity + self.years), 0.0)
        gap = self.points * variance**self.power - self.strike ** (2 * self.power)
        return np.maximum(self.side * gap, 0.0) if self.side else gap

    def variance_hedge(self) -> tuple[float, float, float]:
        return self.payment, self.payment, self.payment + self.years


@attrs.frozen
class VixFuture(OnSwapRate):
    """The VIX at the maturity: 100 times the volatility of a 30-day variance swap. A future is not discounted."""

    maturity: Term = term("zero or positive")
    strike: Term = attrs.field(default=0.0, init=False, repr=False)

    def discount(self, market: Market) -> Term:
        return np.ones_like(self.maturity)


@attrs.frozen
class VixOption(OnSwapRate):
    strike: Term = term("zero or positive")
    maturity: Term = term("zero or positive")


@attrs.frozen
class SwapOption(OnSwapRate):
    power = points = 1.0

    strike: Term = term("zero or positive")
    maturity: Term = term("zero or positive")
    tenor: Term = term("positive")

    @property
    def years(self) -> Term:
        return self.tenor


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
