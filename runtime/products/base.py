"""What every product is, and what it sees of simulated paths."""

import abc
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..market.market import Market
from ..support.terms import Term
from ..support.types import Array

if TYPE_CHECKING:
    from ..numerics.black import LogNormal


class Paths(Protocol):
    """A batch of paths. A method gives one number for each path; for an array of times, a row of them for each.

    Times must be among the product's dates, or its steps if it watches every step.
    """

    def stock(self, time: ArrayLike, with_dividends: bool = False) -> Term:
        """The traded price, or what it would be had the market's `dividends` stayed in it."""

    def driftless_stock(self, time: ArrayLike) -> Term:
        """The model's S: the traded price over the growth of its forward."""

    def state(self, name: str, time: ArrayLike) -> Term: ...

    def integrated_variance(self, time: ArrayLike) -> Term:
        """The quadratic variation of the log price from today."""

    def realized_variance(self, end: float, start: float = 0.0) -> Term:
        """The same between two times, annualised."""

    def forward_variance(self, time: float, maturity: float) -> Term:
        """The variance at `maturity`, as expected at `time`."""

    def swap_variance(self, time: float, maturity: float) -> Term:
        """The fair annualised variance, at `time`, of a swap from then until `maturity`."""

    def steps(self, start: float, end: float) -> Array:
        """The times that may be looked at, with both ends."""

    def survival(self, barrier: float, side: int, maturity: float) -> Term:
        """The chance, given the steps, that the price stayed below (side 1) or above (-1) the barrier between them."""

    def law(self, time: float, start: float | None = None) -> "LogNormal | None":
        """Given the states' paths: of the price, or of its ratio to that at `start`. None if it is not log-normal."""


class Present(Paths, Protocol):
    """The one path of a contract that matures today."""

    def short_variance(self) -> float:
        """The limit of realized variance over a vanishing period."""


@attrs.frozen
class Product(abc.ABC):
    """Terms that are arrays broadcast against each other, and give an array of prices."""

    @property
    def needs_stock(self) -> bool:
        return True

    @property
    def needs_variance(self) -> bool:
        return False

    @property
    def needs_curve(self) -> bool:
        """Whether it looks at swap prices after today."""
        return False

    @property
    def watches_every_step(self) -> bool:
        return False

    @property
    def is_continuous(self) -> bool:
        """Whether the payoff is known to have no jump as the path moves."""
        return False

    def __attrs_post_init__(self) -> None:
        try:
            _ = self.shape
        except ValueError:
            shapes = " and ".join(f"{name} {value.shape}" for name, value in self._arrays().items())
            raise InputError(f"the terms do not broadcast: {shapes}; for a grid, give one as a column") from None
        self._validate()

    def _validate(self) -> None:  # noqa: B027
        """Relations among the terms."""

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast(0.0, *self._arrays().values()).shape

    def flat(self, name: str) -> Array:
        """A term with one entry for each contract, in row-major order."""
        return np.full(self.shape, getattr(self, name), float).ravel()

    def contracts(self) -> list[Self]:
        """One product with scalar terms for each entry, in row-major order."""
        terms = {name: np.broadcast_to(value, self.shape).ravel() for name, value in self._arrays().items()}
        rows = zip(*terms.values(), strict=True)
        return [attrs.evolve(self, **dict(zip(terms, row, strict=True))) for row in rows] if terms else [self]

    def where(self, keep: Term) -> Self:
        """The contracts that a flat mask selects, in a row."""
        return attrs.evolve(self, **{name: self.flat(name)[keep] for name in self._arrays()})

    @property
    def payment(self) -> Term:
        """When the payoff is paid."""
        return self.maturity  # type: ignore[attr-defined]

    def dates(self) -> Sequence[float]:
        """When a single contract looks at the path."""
        return [self.payment]

    @abc.abstractmethod
    def payoff(self, paths: Paths) -> Term:
        """What a single contract pays on each path."""

    def payoff_today(self, present: Present) -> Term:
        """What a single contract of maturity zero pays."""
        return self.payoff(present)

    def smoothed(self, paths: Paths) -> Term | None:
        """The mean of the payoff given the states' paths, if there is a formula."""
        return None

    def variance_hedge(self) -> tuple[float, float, float] | None:
        """The swap that serves as a control variate: when its price is taken, its start and its end."""
        return (last := max(self.dates())), 0.0, last

    def discount(self, market: Market) -> Term:
        return market.discount(self.payment)

    def _arrays(self) -> dict[str, Array]:
        terms = ((field.name, getattr(self, field.name)) for field in self.__attrs_attrs__)
        return {name: value for name, value in terms if isinstance(value, np.ndarray)}


def require(holds: Term, message: str) -> None:
    if not np.all(holds):
        raise InputError(message)


def require_period(start: Term, maturity: Term) -> None:
    require((start < maturity) | ((start == 0) & (maturity == 0)), "start must be before the maturity")
