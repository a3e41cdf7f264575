"""Products on variance swap prices at a future date: the VIX, and options on swaps."""

from typing import ClassVar

import attrs

from ..support.terms import Term, term
from .base import Product
from .claims import Claim
from .observed import SwapLevel
from .shapes import Linear, Option

_INSTANT = 1e-10  # years: a maturity that an engine takes, and that is today to within its error


@attrs.frozen
class VixFuture(Product):
    """The VIX at the maturity: 100 times the volatility of a 30-day variance swap. A future is not discounted."""

    maturity: Term = term("zero or positive")
    strike: Term = attrs.field(default=0.0, init=False, repr=False)

    def describe(self) -> Claim:
        return Claim.of(SwapLevel.vix(self.maturity), Linear(0.0), is_discounted=False)


@attrs.frozen
class ReplicatedSwapLevel(Product):
    """The variance of the log contract over the `tenor` years after the maturity, as it is then. Not discounted."""

    maturity: Term = term("zero or positive")
    tenor: Term = term("positive")

    @classmethod
    def today(cls, tenor: Term) -> "ReplicatedSwapLevel":
        return cls(_INSTANT, tenor)

    def describe(self) -> Claim:
        return Claim.of(SwapLevel(self.maturity, self.tenor, is_replicated=True), Linear(0.0), is_discounted=False)


@attrs.frozen
class VixOption(Product):
    side: ClassVar[int]  # 1 for a call

    strike: Term = term("zero or positive")
    maturity: Term = term("zero or positive")

    def describe(self) -> Claim:
        return Claim.of(SwapLevel.vix(self.maturity), Option(self.side, self.strike))


@attrs.frozen
class SwapOption(Product):
    side: ClassVar[int]  # 1 for a call

    strike: Term = term("zero or positive")
    maturity: Term = term("zero or positive")
    tenor: Term = term("positive")

    def describe(self) -> Claim:
        return Claim.of(SwapLevel(self.maturity, self.tenor), Option(self.side, self.strike**2))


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
