"""Options on the stock at one date, or on its return between two."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from ..support.terms import Term, checked, term
from ..support.types import Array
from . import shapes
from .base import Product, require, require_period
from .claims import Claim
from .observed import Return, Stock


@attrs.frozen
class European(Product):
    side: ClassVar[int]  # 1 for a call

    strike: Term = term("finite")
    maturity: Term = term("zero or positive")


@attrs.frozen
class Vanilla(European):
    def describe(self) -> Claim:
        return Claim.of(Stock(self.maturity), shapes.Option(self.side, self.strike))


@attrs.frozen
class Digital(European):
    def describe(self) -> Claim:
        return Claim.of(Stock(self.maturity), shapes.Digital(self.side, self.strike))


@attrs.frozen
class Density(European):
    """The density of the traded price at `strike`: the limit of narrow butterflies, not discounted."""

    def _validate(self) -> None:
        require(self.maturity > 0, "maturity must be positive: today's price is certain, and has no density")

    def describe(self) -> Claim:
        return Claim.of(Stock(self.maturity), shapes.Spike(self.strike), is_discounted=False)


def _kinks(value: Any) -> tuple[float, ...]:
    return tuple(map(float, np.ravel(checked(value, "kinks", "finite")))) if np.size(value) else ()


@attrs.frozen
class EuropeanPayoff(Product):
    """Pays `function` of the traded price at the maturity. It takes an array.

    Kinks and jumps are found by bisection; name them in `kinks` if two lie so close that they might be missed together.
    """

    function: Callable[[Array], Any]
    maturity: Term = term("zero or positive")
    kinks: tuple[float, ...] = attrs.field(default=(), converter=_kinks)

    def _validate(self) -> None:
        require(callable(self.function), "function must be callable, with an array of prices as its argument")

    def describe(self) -> Claim:
        return Claim.of(Stock(self.maturity), shapes.Function(self.function, self.kinks))


@attrs.frozen
class ForwardStart(Product):
    side: ClassVar[int]

    strike: Term = term("finite")
    start: Term = term("zero or positive")
    maturity: Term = term("zero or positive")

    def _validate(self) -> None:
        require_period(self.start, self.maturity)

    def describe(self) -> Claim:
        return Claim.of(Return(self.maturity, self.start), shapes.Option(self.side, self.strike))


@attrs.frozen
class Call(Vanilla):
    """Pays (S - strike)+ at the maturity."""

    side = 1


@attrs.frozen
class Put(Vanilla):
    """Pays (strike - S)+ at the maturity."""

    side = -1


@attrs.frozen
class DigitalCall(Digital):
    """Pays 1 if S is above the strike at the maturity."""

    side = 1


@attrs.frozen
class DigitalPut(Digital):
    """Pays 1 if S is below the strike at the maturity."""

    side = -1


@attrs.frozen
class ForwardStartCall(ForwardStart):
    """Pays (S(maturity)/S(start) - strike)+."""

    side = 1


@attrs.frozen
class ForwardStartPut(ForwardStart):
    """Pays (strike - S(maturity)/S(start))+."""

    side = -1
