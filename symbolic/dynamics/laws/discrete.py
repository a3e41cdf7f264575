"""A law with finitely many values."""

import itertools
from typing import Any

import attrs
import sympy as sp

from ....errors import InputError
from ...expressions.ranges import REAL, Range
from .base import Atom, Constraint, Law, Noise

MAX_ATOMS = 64
_ROUNDING = sp.Rational(1, 10**12)  # thirds, as floats, do not add up to one


def _listed(items: Any) -> tuple[sp.Expr, ...]:
    if not isinstance(items, list | tuple) or not 0 < len(items) <= MAX_ATOMS:
        raise InputError(f"write discrete([values], [probabilities]), with from 1 to {MAX_ATOMS} of each")
    return tuple(items)


@attrs.frozen
class Discrete(Law):
    """`discrete([values], [probabilities])`."""

    values: tuple[sp.Expr, ...] = attrs.field(converter=_listed)
    probabilities: tuple[sp.Expr, ...] = attrs.field(converter=_listed)

    name = "discrete"
    noises = (Noise.UNIFORM,)
    takes_lists = True

    def __attrs_post_init__(self) -> None:
        if len(self.values) != len(self.probabilities):
            raise InputError(f"discrete has {len(self.values)} values and {len(self.probabilities)} probabilities")

    def constraints(self) -> list[Constraint]:
        total = sp.Add(*self.probabilities)
        excess, _ = sp.together(total - 1).as_numer_denom()
        is_whole = abs(total - 1) <= _ROUNDING if total.is_number else sp.Eq(total, 1)
        is_whole = sp.true if sp.expand_mul(excess) == 0 else is_whole
        signs = [Constraint(p >= 0, "a probability must not be negative") for p in self.probabilities]
        return [*signs, Constraint(is_whole, "the probabilities must add up to 1")]

    @property
    def support(self) -> Range:
        if not all(value.is_number for value in self.values):
            return REAL
        return Range(min(self.values), max(self.values), lower_closed=True, upper_closed=True)

    def allows(self, y: sp.Expr) -> sp.Basic:
        return sp.Or(*(sp.Eq(y, value) for value in self.values))

    def reaches(self, y: sp.Expr) -> sp.Basic:
        return sp.Or(*(sp.And(sp.Eq(y, value), p > 0) for value, p in self.atoms))

    def moment(self, n: int, u: sp.Expr) -> sp.Expr:
        return sp.Add(*(p * value**n * sp.exp(u * value) for value, p in self.atoms))

    def tilted(self, u: sp.Expr) -> "Discrete":
        return Discrete(self.values, [p * sp.exp(u * value) / self.moment(0, u) for value, p in self.atoms])

    def draw(self, *noises: sp.Expr) -> sp.Expr:
        (uniform,) = noises
        *others, last = self.values
        levels = itertools.accumulate(self.probabilities)
        return sp.Piecewise(
            *((value, uniform < level) for value, level in zip(others, levels, strict=False)), (last, True)
        )

    @property
    def atoms(self) -> tuple[Atom, ...]:
        return tuple(map(Atom, self.values, self.probabilities))
