"""Ranges, and the declaration of a parameter, state or function: a value within a range."""

from typing import Any

import attrs
import sympy as sp

from .building import substituted


@attrs.frozen
class Range:
    """An interval of the real line. Its ends may be expressions in parameters."""

    lower: sp.Expr = -sp.oo
    upper: sp.Expr = sp.oo
    lower_closed: bool = False
    upper_closed: bool = False

    def relations(self, value: sp.Expr) -> list[sp.Basic]:
        """What it means for `value` to lie in the range."""
        found = []
        if self.lower.is_finite is not False:
            found.append((sp.Ge if self.lower_closed else sp.Gt)(value, self.lower))
        if self.upper.is_finite is not False:
            found.append((sp.Le if self.upper_closed else sp.Lt)(value, self.upper))
        return found

    def substitute(self, values: dict[sp.Symbol, sp.Expr]) -> "Range":
        return attrs.evolve(self, lower=substituted(self.lower, values), upper=substituted(self.upper, values))

    @property
    def closed_ends(self) -> list[sp.Expr]:
        ends = ((self.lower, self.lower_closed), (self.upper, self.upper_closed))
        return [end for end, is_closed in ends if is_closed]

    @property
    def interior(self) -> "Range":
        return Range(self.lower, self.upper)

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self.lower.free_symbols | self.upper.free_symbols)


REAL = Range()
POSITIVE = Range(sp.S.Zero)


@attrs.frozen
class Declaration:
    """Today's value and the range. In a `Model` the value is a float, or for a function an expression in `t`."""

    value: Any
    range: Any = REAL


@attrs.frozen
class ShownInRange(Declaration):
    """A function whose value is known to keep to its range, by an argument that its formula does not show."""


def within(value: Any, range: str | sp.Interval | Range) -> Declaration:
    """A value in a range, written as in a paper or as a sympy interval: `within(0.04, "[lo, hi]")`."""
    return Declaration(value, range)


def real(value: Any) -> Declaration:
    """A value in (-oo, oo)."""
    return Declaration(value, REAL)


def positive(value: Any) -> Declaration:
    """A value in (0, oo). For a state this claims that zero is never reached."""
    return Declaration(value, POSITIVE)


def nonnegative(value: Any) -> Declaration:
    """A value in [0, oo)."""
    return Declaration(value, Range(sp.S.Zero, lower_closed=True))


def correlation(value: Any) -> Declaration:
    """A value in [-1, 1]."""
    return Declaration(value, Range(sp.S.NegativeOne, sp.S.One, lower_closed=True, upper_closed=True))
