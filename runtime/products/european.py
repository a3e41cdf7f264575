"""Options on the stock at one date, or on its return between two."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from ...errors import InputError
from ..market.market import Market
from ..support.terms import Term, checked, term
from ..support.types import Array
from .base import Paths, Product, require, require_period


@attrs.frozen
class European(Product):
    side: ClassVar[int]  # 1 for a call

    strike: Term = term("finite")
    maturity: Term = term("zero or positive")


@attrs.frozen
class Vanilla(European):
    is_continuous = True

    def payoff(self, paths: Paths) -> Term:
        return np.maximum(self.side * (paths.stock(self.maturity) - self.strike), 0.0)

    def smoothed(self, paths: Paths) -> Term | None:
        return (law := paths.law(self.maturity)) and law.option(self.strike, self.side)


@attrs.frozen
class Digital(European):
    def payoff(self, paths: Paths) -> Term:
        return self.side * (paths.stock(self.maturity) - self.strike) > 0

    def smoothed(self, paths: Paths) -> Term | None:
        return (law := paths.law(self.maturity)) and law.digital(self.strike, self.side)


@attrs.frozen
class Density(European):
    """The density of the traded price at `strike`: the limit of narrow butterflies, not discounted."""

    def _validate(self) -> None:
        require(self.maturity > 0, "maturity must be positive: today's price is certain, and has no density")

    def payoff(self, paths: Paths) -> Term:
        raise InputError("a density needs a model with a transform; for another, take a histogram of `simulate`")

    def discount(self, market: Market) -> Term:
        return np.ones_like(self.maturity)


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

    def at(self, prices: Array) -> Array:
        values = np.asarray(self.function(prices), float)
        require(values.shape in ((), prices.shape), "the payoff function must return one number for each price")
        return np.broadcast_to(values, prices.shape)

    def payoff(self, paths: Paths) -> Term:
        return self.at(paths.stock(self.maturity))


@attrs.frozen
class ForwardStart(Product):
    side: ClassVar[int]
    is_continuous = True

    strike: Term = term("finite")
    start: Term = term("zero or positive")
    maturity: Term = term("zero or positive")

    def _validate(self) -> None:
        require_period(self.start, self.maturity)

    def dates(self) -> Sequence[float]:
        return [self.start, self.maturity]

    def payoff(self, paths: Paths) -> Term:
        return np.maximum(self.side * (gross_returns(paths, self.dates())[0] - self.strike), 0.0)

    def smoothed(self, paths: Paths) -> Term | None:
        return (law := paths.law(self.maturity, self.start)) and law.option(self.strike, self.side)

    def variance_hedge(self) -> tuple[float, float, float]:
        return self.maturity, self.start, self.maturity


def gross_returns(paths: Paths, dates: Sequence[float]) -> Term:
    """From each date to the next. A stock that has been absorbed at zero returns nothing."""
    prices = paths.stock(dates)
    require(prices[:-1] >= 0, "the stock is negative on some paths, where a return has no meaning")
    return np.divide(prices[1:], prices[:-1], out=np.ones_like(prices[1:]), where=prices[:-1] > 0)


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
