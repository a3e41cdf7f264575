"""What every product is: named terms, and the claim that they describe."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import numpy as np

from ...errors import InputError
from ..market.market import Market
from ..support.terms import Term, checked
from ..support.types import Array
from .claims import Claim
from .observed import SwapLevel, SwapWindow, WholePath
from .paths import Paths, Present
from .shapes import Shape


@attrs.frozen
class Product:
    """The base of all products. A subclass is an `attrs.frozen` record of terms, with a method `describe`.

    Terms that are lists or arrays broadcast against each other, and give an array of prices; a tuple stays whole.
    A product that no claim describes defines `payoff` instead, with a term `maturity` and perhaps `dates`. It is then
    simulated, and so is any subclass that overrides `payoff`.
    """

    def describe(self) -> Claim:
        """What it pays, built from `Underlying`. The terms may be arrays."""
        if type(self).payoff is Product.payoff or not hasattr(self, "maturity"):
            raise InputError(f"{type(self).__name__} must define `describe`, or else `payoff` and a term `maturity`")
        return Claim(WholePath(checked(self.maturity, "maturity", "zero or positive")))

    def payoff(self, paths: Paths) -> Term:
        """What a single contract pays on each path."""
        return self._described.payoff(paths)

    def dates(self) -> Sequence[float]:
        """When a single contract looks at the path."""
        return self._described.dates()

    @functools.cached_property
    def claim(self) -> Claim:
        """What engines read: the description, unless a subclass has changed what is paid behind its back."""
        kind = type(self)
        if kind.payoff is Product.payoff and kind.discount is Product.discount and kind.payment is Product.payment:
            return self._described
        return attrs.evolve(self._described, on=WholePath(self.payment), legs=())

    @functools.cached_property
    def _described(self) -> Claim:
        claim = self.describe()
        if not isinstance(claim, Claim):
            raise InputError(
                f"{type(self).__name__}.describe must return a claim, such as Underlying.stock(1).call(100), "
                f"not {claim!r}"
            )
        return claim

    @property
    def needs_stock(self) -> bool:
        return self.claim.on.needs_stock or self.claim.barrier is not None

    @property
    def needs_variance(self) -> bool:
        return self._described.on.needs_variance

    @property
    def needs_curve(self) -> bool:
        """Whether it looks at swap prices after today."""
        return isinstance(self._described.on, SwapLevel)

    @property
    def watches_every_step(self) -> bool:
        return self._described.on.watches_every_step or self._described.barrier is not None

    @property
    def is_continuous(self) -> bool:
        return self.claim.is_continuous

    @property
    def payment(self) -> Term:
        """When the payoff is paid."""
        return self._described.on.maturity

    @property
    def horizon(self) -> Term:
        """The last time whose variance bears on the payoff."""
        return self._described.on.horizon

    def discount(self, market: Market) -> Term:
        return self.claim.discount(market)

    def payoff_today(self, present: Present) -> Term:
        """What a single contract of maturity zero pays."""
        return self.payoff(present) if isinstance(self.claim.on, WholePath) else self.claim.payoff_today(present)

    def smoothed(self, paths: Paths) -> Term | None:
        """The mean of the payoff given the states' paths, if there is a formula."""
        return self.claim.conditional_mean(paths)

    def variance_hedge(self) -> SwapWindow | None:
        """The swap that serves as a control variate."""
        if isinstance(self.claim.on, WholePath):
            last = max(self.dates())
            return SwapWindow(last, 0.0, last)
        return self.claim.control_swap()

    def __attrs_post_init__(self) -> None:
        plain = [field.name for field in self.__attrs_attrs__ if field.converter is None and field.init]
        for name in plain:
            if isinstance(value := getattr(self, name), list | range | np.ndarray):
                object.__setattr__(self, name, checked(value, name, "finite"))
        try:
            _ = self.shape
        except ValueError:
            shapes = " and ".join(f"{name} {value.shape}" for name, value in self._arrays().items())
            raise InputError(f"the terms do not broadcast: {shapes}; for a grid, give one as a column") from None
        self._validate()
        if plain and not all(_fits(array.shape, self.shape) for array in self._described.arrays()):
            raise InputError(
                f"the claim of this {type(self).__name__} has more contracts than its terms; "
                "give a term with several values as a list or an array"
            )

    def _validate(self) -> None:
        """Relations among the terms."""

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast(0.0, *self._arrays().values()).shape

    def each(self, term: Term) -> Array:
        """A term with one entry for each contract, in row-major order."""
        return np.full(self.shape, term, float).ravel()

    def flat(self, name: str) -> Array:
        """The same for a term by its name."""
        return self.each(getattr(self, name))

    def over_legs(self, priced: Callable[[Shape], tuple[Any, ...]]) -> tuple[Any, ...]:
        """Sums over the claim's legs. `priced` gives a shape's flat values, and then their errors or other sizes."""
        if self.claim.is_one_unit:
            return priced(self.claim.legs[0].shape)
        rows = []
        for leg in self.claim.legs:
            weight = self.each(leg.weight)
            value, *sizes = priced(leg.shape)
            rows.append([weight * value, *(abs(weight) * size for size in sizes)])
        return tuple(np.sum(rows, axis=0))

    def of_each_contract(self, shape: Shape) -> list[Any]:
        """A shape of the claim, as each single contract has it."""
        place = [leg.shape for leg in self.claim.legs].index(shape)
        return [contract.claim.legs[place].shape for contract in self.contracts()]

    def contracts(self) -> list[Self]:
        """One product with scalar terms for each entry, in row-major order."""
        terms = {name: np.broadcast_to(value, self.shape).ravel() for name, value in self._arrays().items()}
        rows = zip(*terms.values(), strict=True)
        return [attrs.evolve(self, **dict(zip(terms, row, strict=True))) for row in rows] if terms else [self]

    def where(self, keep: Term) -> Self:
        """The contracts that a flat mask selects, in a row."""
        return attrs.evolve(self, **{name: self.flat(name)[keep] for name in self._arrays()})

    def _arrays(self) -> dict[str, Array]:
        terms = ((field.name, getattr(self, field.name)) for field in self.__attrs_attrs__)
        return {name: value for name, value in terms if isinstance(value, np.ndarray)}


def _fits(shape: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    """Whether an array of this shape broadcasts to the whole."""
    return len(shape) <= len(whole) and all(n in (1, m) for n, m in zip(shape[::-1], whole[::-1], strict=False))


def require(holds: Term, message: str) -> None:
    if not np.all(holds):
        raise InputError(message)


def require_period(start: Term, maturity: Term) -> None:
    require((start < maturity) | ((start == 0) & (maturity == 0)), "start must be before the maturity")
