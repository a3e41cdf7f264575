"""Calls and puts that may be exercised before the maturity."""

from typing import ClassVar

import attrs

from ..support.terms import Term, term, times
from .base import Product, require
from .claims import AnyTime, Claim, OnDates
from .observed import Stock
from .shapes import Option


@attrs.frozen
class Early(Product):
    side: ClassVar[int]  # 1 for a call

    strike: Term = term("finite")
    maturity: Term = term("zero or positive")


@attrs.frozen
class American(Early):
    def describe(self) -> Claim:
        return Claim.of(Stock(self.maturity), Option(self.side, self.strike), exercise=AnyTime())


@attrs.frozen
class Bermudan(Early):
    exercise: tuple[float, ...] = times("positive")

    def _validate(self) -> None:
        require(self.exercise[-1] <= self.maturity * (1 + 1e-12), "an exercise date is after the maturity")

    def describe(self) -> Claim:
        return Claim.of(Stock(self.maturity), Option(self.side, self.strike), exercise=OnDates(self.exercise))


@attrs.frozen
class AmericanCall(American):
    """Pays S - strike when the holder chooses, up to the maturity."""

    side = 1


@attrs.frozen
class AmericanPut(American):
    """Pays strike - S when the holder chooses, up to the maturity."""

    side = -1


@attrs.frozen
class BermudanCall(Bermudan):
    """Pays S - strike when the holder chooses: at one of the times in `exercise`, or at the maturity."""

    side = 1


@attrs.frozen
class BermudanPut(Bermudan):
    """Pays strike - S when the holder chooses: at one of the times in `exercise`, or at the maturity."""

    side = -1
