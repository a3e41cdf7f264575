"""Means over the sizes of jumps, under the model's own measure or that of a numeraire.

A numeraire N multiplies the rate of each jump by N just after it over N just before it (Girsanov's theorem for random
measures). So one weight describes the new intensity and the new law of the sizes together.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import attrs
import sympy as sp

from ...errors import DerivationError
from ..algebra.forms import factored
from ..algebra.region import Region
from ..dynamics.averages import positive_bounds
from ..dynamics.jumps import Jump
from ..expressions.building import substituted
from ..expressions.printer import text
from ..expressions.symbols import S
from ..proving.cases import Case, UndecidedError

_ORDER = sp.Dummy("k")  # of a moment


def require_mean(case: Case, jump: Jump, expr: sp.Expr) -> None:
    try:
        condition = jump.expectation(expr).condition
    except DerivationError as error:
        raise UndecidedError(str(error)) from None
    if not case.holds(condition):
        raise UndecidedError(f"a jump of {jump.differential.motion} has a finite mean only if {text(condition)}")


def has_every_moment(case: Case, jump: Jump, expr: sp.Expr) -> bool:
    """Of an expression in the sizes, whose laws must not depend on the variables."""
    if not has_fixed_laws(case, jump):
        return False
    unbounded = [size for size, law in jump.sizes.items() if not law.atoms]
    if any(sp.Tuple(*law.expressions).has(*unbounded) for law in jump.sizes.values() if law.atoms):
        return False

    def has_mean(exponent: sp.Expr) -> sp.Basic:
        return jump.expectation(sp.exp(_ORDER * exponent)).condition

    try:
        # A size has every moment if it has a small exponential one. By Hölder's inequality each factor is taken alone.
        needs = [has_mean(size).xreplace({_ORDER: sp.S.Zero}) for size in unbounded if expr.has(size)]
        for bound in positive_bounds(expr, unbounded):
            needs.append(has_mean(sp.Add(*(f.args[0] for f in sp.Mul.make_args(bound) if isinstance(f, sp.exp)))))
    except DerivationError:
        return False
    return case.region.given(_ORDER > 0).implies(sp.And(*needs))


def has_fixed_laws(case: Case, jump: Jump) -> bool:
    """Whether the laws of the sizes are the same at all states and times."""
    arguments = sp.Tuple(*(argument for law in jump.sizes.values() for argument in law.expressions))
    return is_fixed(case, jump, arguments)


def is_fixed(case: Case, jump: Jump, expr: sp.Basic) -> bool:
    """Whether it depends on sizes and parameters alone."""
    return bool(expr.free_symbols <= case.parameters | jump.sizes.keys())


def stopped(jump: Jump) -> Jump:
    """The jump once the stock is absorbed: the states still make it."""
    return attrs.evolve(jump, changes={**jump.changes, S: sp.S.Zero})


class Outcome(NamedTuple):
    """A choice of a value for each size that has finitely many, and what is then known of the others."""

    values: dict[sp.Symbol, sp.Expr]
    certain: list[sp.Basic]  # for proofs
    possible: list[sp.Basic]  # for witnesses
    probability: sp.Expr


def outcomes(case: Case, jump: Jump, expr: sp.Basic) -> Iterator[Outcome]:
    """Of the sizes on which `expr` depends, directly or through their laws."""
    used: list[sp.Symbol] = []
    for size in reversed(list(jump.sizes)):
        if sp.Tuple(expr, *(argument for other in used for argument in jump.sizes[other].expressions)).has(size):
            used.insert(0, size)
    discrete = [size for size in used if jump.sizes[size].atoms]
    for atoms in itertools.product(*(jump.sizes[size].atoms for size in discrete)):
        values: dict[sp.Symbol, sp.Expr] = {}
        for size, atom in zip(discrete, atoms, strict=True):
            values[size] = substituted(atom.value, values)
        chances = [substituted(atom.probability, values) for atom in atoms]
        possible = [substituted(jump.sizes[size].reaches(size), values) for size in used if size not in values]
        certain = [_certain(case, jump, size) for size in used if size not in values]
        yield Outcome(values, certain, [*possible, *(chance > 0 for chance in chances)], sp.Mul(*chances))


def _certain(case: Case, jump: Jump, size: sp.Symbol) -> sp.Basic:
    """At the closed end of a state's range a law may shrink to a point, which is an end of its support."""
    law = jump.sizes[size]
    if not sp.Tuple(*law.expressions).has(*case.ranges, *jump.sizes):
        return law.allows(size)
    strict = law.allows(size).atoms(sp.Gt, sp.Lt)
    return law.allows(size).xreplace({relation: relation.gts >= relation.lts for relation in strict})


@attrs.frozen
class Weighted:
    """A counting process under the measure of `numeraire`, a positive function of the variables."""

    jump: Jump
    numeraire: sp.Expr = sp.S.One

    def __str__(self) -> str:
        return str(self.jump.differential.motion)

    def terms(self, variables: Iterable[sp.Symbol]) -> list[sp.Expr]:
        """All that the law of the jumps of these variables is written in."""
        found = [term for z in variables for term in self.jump.terms(z)]
        weight = self.weight(Region())
        return [*found, weight, *self.jump.expressions] if weight != 1 else found

    def weight(self, region: Region) -> sp.Expr:
        change = self.jump.change(self.numeraire)
        return sp.S.One if change == 0 else factored(1 + change / self.numeraire, region)

    def rate(self, case: Case, expr: sp.Expr = sp.S.One) -> sp.Expr:
        """The mean sum of `expr` over the jumps, per unit of time. By default that is the intensity."""
        weighted = self.weight(case.region) * expr
        if not weighted.has(*self.jump.sizes):
            return self.jump.intensity * weighted
        require_mean(case, self.jump, weighted)
        return self.jump.rate(weighted)
