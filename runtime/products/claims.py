"""A claim says what a product pays, in terms that every engine reads. No engine knows a product's class.

It has four independent parts: what is observed, a weighted sum of shapes of that level, a barrier and early exercise.
Prices are linear in the sum unless there is early exercise, so an engine prices one shape at a time.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from ...errors import InputError
from ..market.market import Market
from ..support.terms import Term, checked
from .observed import Observed, RealizedVariance, Return, Stock, SwapWindow
from .paths import Paths, Present
from .shapes import Digital, Function, Linear, Option, Shape


class Leg(NamedTuple):
    weight: Term
    shape: Shape


@attrs.frozen(eq=False)
class Barrier:
    """On the traded price, watched continuously from today. `direction` is 1 for a barrier above, and -1 below."""

    level: Term
    direction: int
    knocks_in: bool

    def is_touched(self, spot: float) -> Any:
        return self.direction * (self.level - spot) <= 0


@attrs.frozen
class AnyTime:
    """American exercise."""


@attrs.frozen
class OnDates:
    """Bermudan exercise: at these times, or at the maturity."""

    times: tuple[float, ...]

    def until(self, maturity: float) -> list[float]:
        latest = maturity * (1 - 1e-12)  # a date within rounding of the maturity is the maturity
        return [*(time for time in self.times if time < latest), maturity]


@attrs.frozen(eq=False)
class Claim:
    """What a product pays. Take one from `Underlying`; add, subtract and scale them, and give them a barrier."""

    __array_ufunc__ = None  # so that an array times a claim is a claim

    on: Observed
    legs: tuple[Leg, ...] = ()
    barrier: Barrier | None = None
    exercise: AnyTime | OnDates | None = None
    is_discounted: bool = True

    @classmethod
    def of(cls, on: Observed, shape: Shape, weight: Term = 1.0, **more: Any) -> Self:
        return cls(on, (Leg(weight, shape),), **more)

    def __add__(self, other: "Claim") -> Self:
        if not isinstance(other, Claim):
            raise InputError(f"only a claim can be added to a claim, not {other!r}; for cash, use `pays`")
        if not _same(attrs.evolve(self, legs=()), attrs.evolve(other, legs=())) or self.exercise is not None:
            raise InputError(
                "claims add only if they have the same underlying, dates and barrier, and no early exercise; "
                "price others as a list of products"
            )
        return attrs.evolve(self, legs=self.legs + other.legs)

    def __sub__(self, other: "Claim") -> Self:
        return self + -other

    def __mul__(self, factor: Term) -> Self:
        factor = checked(factor, "the factor of a claim", "finite")
        return attrs.evolve(self, legs=tuple(Leg(factor * leg.weight, leg.shape) for leg in self.legs))

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1.0

    def knock_out(self, *, above: Term = None, below: Term = None) -> Self:
        """The same claim, paid unless the traded price has reached the one level that is given."""
        return self._with_barrier(above, below, knocks_in=False)

    def knock_in(self, *, above: Term = None, below: Term = None) -> Self:
        """The same claim, paid only if the traded price has reached the one level that is given."""
        return self._with_barrier(above, below, knocks_in=True)

    def _with_barrier(self, above: Term, below: Term, knocks_in: bool) -> Self:
        if (above is None) == (below is None) or self.barrier is not None:
            raise InputError("a claim takes one barrier, above or below; for more, write the product's `payoff`")
        level, direction = (above, 1) if below is None else (below, -1)
        return attrs.evolve(self, barrier=Barrier(checked(level, "barrier", "finite"), direction, knocks_in))

    def pays_only(self, *kinds: type[Shape]) -> bool:
        """Whether it is a sum of shapes of these kinds."""
        return bool(self.legs) and all(isinstance(leg.shape, kinds) for leg in self.legs)

    @property
    def is_european(self) -> bool:
        """Whether the observed level alone decides what is paid."""
        return self.barrier is None and self.exercise is None

    @property
    def sole_option(self) -> Option | None:
        """Its shape, if it pays one call or one put on the stock, whatever its barrier and exercise."""
        if not (isinstance(self.on, Stock) and self.is_discounted and self.is_one_unit):
            return None
        (leg,) = self.legs
        return leg.shape if isinstance(leg.shape, Option) else None

    @property
    def plain_option(self) -> Option | None:
        """Its shape, if it is one European call or put on the stock."""
        return self.sole_option if self.is_european else None

    @property
    def is_variance_swap(self) -> bool:
        """Whether it is linear in realized variance, so that its price needs the mean alone."""
        is_linear = isinstance(self.on, RealizedVariance) and self.on.is_linear
        return is_linear and self.is_european and self.pays_only(Linear)

    @property
    def is_continuous(self) -> bool:
        """Whether the payoff is known to have no jump as the path moves."""
        return self.on.is_continuous and self.is_european and self.pays_only(Linear, Option)

    @property
    def has_conditional_mean(self) -> bool:
        """Whether Black's formula gives its mean, where the stock is log-normal given the states' paths."""
        return isinstance(self.on, Stock | Return) and self.is_european and self.pays_only(Option, Digital)

    def discount(self, market: Market) -> Term:
        return market.discount(self.on.maturity) if self.is_discounted else np.ones_like(self.on.maturity)

    def arrays(self) -> Iterator[Any]:
        """The terms that differ from contract to contract."""
        return (leaf for leaf in _leaves(self) if isinstance(leaf, np.ndarray))

    def total(self, priced: Callable[[Any], Term]) -> Term:
        """The weighted sum over the legs of a function of their shapes."""
        if self.is_one_unit:
            return priced(self.legs[0].shape)
        return sum(leg.weight * priced(leg.shape) for leg in self.legs)

    def at(self, level: Term) -> Term:
        """What is paid at this observed level, barrier and exercise aside."""
        return self.total(lambda shape: shape(level))

    # The rest is for a single contract.

    def dates(self) -> Sequence[float]:
        return self.exercise.until(self.on.maturity) if isinstance(self.exercise, OnDates) else self.on.dates()

    def payoff(self, paths: Paths) -> Term:
        if self.exercise is not None:
            raise InputError("the payoff depends on when the holder exercises")
        return self._past_barrier(paths, self.at(self.on.read(paths)))

    def payoff_today(self, present: Present) -> Term:
        return self._past_barrier(present, self.at(self.on.read_today(present, self.pays_only(Linear))))

    def conditional_mean(self, paths: Paths) -> Term | None:
        """The mean of the payoff given the states' paths, if there is a formula."""
        if not self.has_conditional_mean or (law := self.on.law(paths)) is None:
            return None

        def mean(shape: Option | Digital) -> Term:
            formula = law.option if isinstance(shape, Option) else law.digital
            return formula(shape.strike, shape.side)

        return self.total(mean)

    def control_swap(self) -> SwapWindow | None:
        """The swap that serves as a control variate. As its own control, a swap would only repeat the curve."""
        is_itself = self.is_variance_swap and not self.on.needs_stock
        return None if is_itself else self.on.nearest_swap()

    @property
    def is_one_unit(self) -> bool:
        return len(self.legs) == 1 and isinstance(weight := self.legs[0].weight, float) and weight == 1

    def _past_barrier(self, paths: Paths, paid: Term) -> Term:
        if self.barrier is None:
            return paid
        untouched = paths.survival(self.barrier.level, self.barrier.direction, self.on.maturity)
        return paid * (1 - untouched if self.barrier.knocks_in else untouched)


def _leaves(record: Any) -> Iterator[Any]:
    """The classes and the values in nested records."""
    if isinstance(record, Function):
        record = record.kinks  # whatever the function itself holds is no term
    elif attrs.has(type(record)):
        yield type(record)
        record = attrs.astuple(record, recurse=False)
    if isinstance(record, tuple):
        for part in record:
            yield from _leaves(part)
    else:
        yield record


def _same(first: Claim, second: Claim) -> bool:
    ours, theirs = list(_leaves(first)), list(_leaves(second))
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))
