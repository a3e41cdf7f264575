"""What every law of a jump's size Y tells the checks, the derivations and the engines."""

import abc
import enum
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import attrs
import sympy as sp

from ...expressions.ranges import Range


class Noise(enum.Enum):
    """A random number from which a size is made."""

    NORMAL = enum.auto()
    UNIFORM = enum.auto()  # on (0, 1)
    GAMMA = enum.auto()  # of scale one and the law's `shape`. It has no formula, so a sampler must supply it.


class Constraint(NamedTuple):
    """A relation that must hold, and what it means."""

    relation: sp.Basic
    words: str


class Atom(NamedTuple):
    value: sp.Expr
    probability: sp.Expr


@attrs.frozen
class Law(abc.ABC):
    """Its fields are its arguments, in the order in which they are written. Each is an expression or a list of them."""

    name: ClassVar[str]
    noises: ClassVar[tuple[Noise, ...]]  # what `draw` takes, all independent
    takes_lists: ClassVar[bool] = False

    @property
    def arguments(self) -> tuple[Any, ...]:
        return attrs.astuple(self, recurse=False)

    @property
    def expressions(self) -> list[sp.Expr]:
        return [item for items in self.arguments for item in items] if self.takes_lists else list(self.arguments)

    def mapped(self, change: Callable[[Any], Any]) -> Self:
        """The same law with `change` applied to each expression in its arguments."""
        if self.takes_lists:
            return type(self)(*(tuple(map(change, items)) for items in self.arguments))
        return type(self)(*map(change, self.arguments))

    @abc.abstractmethod
    def constraints(self) -> list[Constraint]:
        """On the arguments."""

    @property
    @abc.abstractmethod
    def support(self) -> Range:
        """An interval that holds Y, whatever the arguments."""

    def allows(self, y: sp.Expr) -> sp.Basic:
        """A relation that Y meets for certain. Proofs may assume it."""
        return sp.And(*self.support.relations(y))

    def reaches(self, y: sp.Expr) -> sp.Basic:
        """A relation under which Y comes as near to y as one likes, with some probability. Witnesses must meet it."""
        return self.allows(y)

    @abc.abstractmethod
    def moment(self, n: int, u: sp.Expr) -> sp.Expr:
        """E[Y**n exp(u Y)], where it is finite. u may be complex."""

    def is_finite(self, u: sp.Expr) -> sp.Basic:
        """A condition on the real part u of the exponent, under which those moments are finite for every n.

        Where it fails they must be infinite, if the law reaches far out on the side of u. Refutations rely on that.
        """
        return sp.true

    @abc.abstractmethod
    def tilted(self, u: sp.Expr) -> "Law":
        """The law of Y when its probabilities are weighted by exp(u Y), for a real u."""

    @abc.abstractmethod
    def draw(self, *noises: sp.Expr) -> sp.Expr:
        """Y, from the random numbers that `noises` lists."""

    def density(self, y: sp.Expr) -> sp.Expr | None:
        """Within the support. None for a law of atoms."""
        return None

    @property
    def atoms(self) -> tuple[Atom, ...]:
        """Empty for a law with a density."""
        return ()
