"""The instruments that a discount curve is built from. Times are years, and a period's length is its day count."""

import abc
import math
from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..support.terms import count, term
from ..support.types import Array
from .discount import DiscountCurve

_SHORTEST_PERIOD = 1e-6  # as a share of a whole one; less is rounding
_MOST_PERIODS = 100_000


def _schedule(start: float, maturity: float, frequency: int) -> Array:
    """Counted back from the maturity, so that a short period comes first."""
    periods = max(math.ceil((maturity - start) * frequency - _SHORTEST_PERIOD), 1)
    if periods > _MOST_PERIODS:
        raise InputError(f"the maturity {maturity:g} makes {periods} periods; maturities are years")
    return np.concatenate([[start], maturity - np.arange(periods - 1, -1, -1) / frequency])


def _annuity(dates: Array, discount: DiscountCurve) -> Any:
    return discount.discount(dates[1:]) @ np.diff(dates)


def _floating(dates: Array, projection: DiscountCurve, discount: DiscountCurve) -> Any:
    factors = projection.discount(dates)
    return np.sum((factors[..., :-1] / factors[..., 1:] - 1) * discount.discount(dates[1:]), axis=-1)


@attrs.frozen
class Instrument(abc.ABC):
    """Its quote is right where `value` is zero."""

    maturity: float

    def __attrs_post_init__(self) -> None:
        if not getattr(self, "start", 0.0) < self.maturity:
            raise InputError("start must be before the maturity")

    @abc.abstractmethod
    def value(self, curve: DiscountCurve, discount: DiscountCurve | None = None) -> Any:
        """To the receiver of the quoted rate, or the buyer, for a notional of 1. With `discount`, `curve` projects."""

    def duration(self, discount: DiscountCurve) -> Any:
        """What turns an error in `value` into one in rate."""
        return _annuity(self.dates(), discount)

    def dates(self) -> Array:
        """The start, and the payments."""
        return _schedule(getattr(self, "start", 0.0), self.maturity, getattr(self, "frequency", 1))

    def floating_dates(self) -> Array:
        """The same, of the leg that pays the index being built."""
        frequency = getattr(self, "floating_frequency", None)
        return _schedule(getattr(self, "start", 0.0), self.maturity, frequency) if frequency else self.dates()

    def shifted(self, change: float, curve: DiscountCurve) -> "Instrument":
        """Quoted at a rate that is this much higher."""
        return attrs.evolve(self, rate=self.rate + change)  # type: ignore[attr-defined, call-arg]

    def __str__(self) -> str:
        return f"the {type(self).__name__} of maturity {self.maturity:g}"


@attrs.frozen
class Deposit(Instrument):
    """Simple interest at `rate` from today to the maturity."""

    maturity: float = term("positive", scalar=True)
    rate: float = term("finite", scalar=True)

    def dates(self) -> Array:
        return np.array([getattr(self, "start", 0.0), self.maturity])

    def value(self, curve: DiscountCurve, discount: DiscountCurve | None = None) -> Any:
        return self.rate * _annuity(self.dates(), discount or curve) - _floating(self.dates(), curve, discount or curve)


@attrs.frozen(init=False)
class FRA(Deposit):
    """Simple interest at `rate` from `start` to the maturity."""

    start: float = term("zero or positive", scalar=True)

    def __init__(self, start: float, maturity: float, rate: float) -> None:
        self.__attrs_init__(maturity, rate, start)


@attrs.frozen
class RateSwap(Instrument):
    """A fixed `rate` against floating. The frequencies are payments a year; the floating leg's is the fixed one's."""

    maturity: float = term("positive", scalar=True)
    rate: float = term("finite", scalar=True)
    frequency: int = count(1, 366, default=2)
    floating_frequency: int | None = count(1, 366, default=None, kw_only=True)
    start: float = term("zero or positive", scalar=True, default=0.0, kw_only=True)

    def value(self, curve: DiscountCurve, discount: DiscountCurve | None = None) -> Any:
        discount = discount or curve
        return self.rate * _annuity(self.dates(), discount) - _floating(self.floating_dates(), curve, discount)


@attrs.frozen
class BasisSwap(Instrument):
    """The index of the curve `against`, plus the spread `rate`, for the index whose curve is being built."""

    maturity: float = term("positive", scalar=True)
    rate: float = term("finite", scalar=True)
    against: DiscountCurve = attrs.field(kw_only=True, validator=attrs.validators.instance_of(DiscountCurve))
    frequency: int = count(1, 366, default=4, kw_only=True)
    floating_frequency: int = count(1, 366, default=2, kw_only=True)

    def value(self, curve: DiscountCurve, discount: DiscountCurve | None = None) -> Any:
        discount = discount or self.against
        known = self.rate * _annuity(self.dates(), discount) + _floating(self.dates(), self.against, discount)
        return known - _floating(self.floating_dates(), curve, discount)


@attrs.frozen
class CrossCurrencySwap(Instrument):
    """This currency's index plus the spread `rate`, with notionals exchanged, for the other currency's index.

    That other leg is worth par, unless `other` gives its projection and discount curves.
    """

    maturity: float = term("positive", scalar=True)
    rate: float = term("finite", scalar=True)
    frequency: int = count(1, 366, default=4)
    other: tuple[DiscountCurve, DiscountCurve] | None = attrs.field(default=None, kw_only=True)

    def value(self, curve: DiscountCurve, discount: DiscountCurve | None = None) -> Any:
        def note(projection: DiscountCurve, factors: DiscountCurve) -> Any:
            return _floating(self.dates(), projection, factors) + factors.discount(self.maturity)

        own = note(curve, discount or curve) + self.rate * _annuity(self.dates(), discount or curve)
        return own - (1.0 if self.other is None else note(*self.other))


@attrs.frozen(init=False)
class CashFlows(Instrument):
    """Known `amounts` at the `times`, which cost `price` today."""

    times: Array = term("positive")
    amounts: Array = term("finite")
    price: float = term("finite", scalar=True)

    def __init__(self, times: Any, amounts: Any, price: float) -> None:
        if np.ndim(times) != 1 or np.shape(times) != np.shape(amounts) or not len(times):
            raise InputError("times and amounts must be lists of the same length")
        self.__attrs_init__(float(np.max(times)), times, amounts, price)

    def dates(self) -> Array:
        return np.concatenate([[0.0], self.times])

    def value(self, curve: DiscountCurve, discount: DiscountCurve | None = None) -> Any:
        return (discount or curve).discount(self.times) @ self.amounts - self.price

    def duration(self, discount: DiscountCurve) -> Any:
        return discount.discount(self.times) @ (abs(self.amounts) * self.times)

    def shifted(self, change: float, curve: DiscountCurve) -> Instrument:
        loss = self.amounts * curve.discount(self.times) @ np.expm1(-change * self.times)
        return CashFlows(self.times, self.amounts, self.price + loss)


@attrs.frozen(init=False)
class Bond(CashFlows):
    """Pays `coupon` a year and 1 at the maturity. `price` is for a face value of 1, with accrued interest."""

    def __init__(self, maturity: float, coupon: float, price: float, frequency: int = 2) -> None:
        terms = RateSwap(maturity, coupon, frequency)
        times = terms.dates()[1:]
        amounts = np.full(len(times), terms.rate / terms.frequency)
        amounts[-1] += 1
        self.__attrs_init__(terms.maturity, times, amounts, price)
