"""Means over the sizes of jumps, under the model's own measure or that of a numeraire.

A numeraire N multiplies the rate of each jump by N just after it over N just before it (Girsanov's theorem for random
measures). So one weight describes the new intensity and the new law of the sizes together.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import attrs
import sympy as sp

from ...errors import DerivationError
from ..algebra.forms import factored
from ..algebra.region import Region
from ..dynamics.averages import terms_in
from ..dynamics.jumps import Jump
from ..expressions.building import substituted
from ..expressions.printer import text
from ..expressions.symbols import S
from ..proving.cases import Case, UndecidedError

_ORDER = sp.Dummy("k")  # of a moment


class Product(NamedTuple):
    """A monomial in the sizes, times the exponential of a linear form in them."""

    monomial: sp.Expr
    exponential: sp.Expr


def _products(expr: sp.Expr, sizes: Sequence[sp.Symbol]) -> Iterator[Product]:
    """`expr` is a sum of multiples of these."""
    if not sizes:
        yield Product(sp.S.One, sp.S.One)
        return
    *earlier, size = sizes
    for shape, coefficient in terms_in(size, expr).items():
        for rest in _products(coefficient, earlier):
            yield Product(rest.monomial * size**shape.power, rest.exponential * sp.exp(shape.rate * size))


def integrability(jump: Jump, expr: sp.Expr) -> sp.Basic:
    """A condition under which |expr| has a mean over the sizes, or a `DerivationError`.

    Where a law depends on another size, terms with no mean may cancel in the inner average. So each is then bounded by
    positive ones, for which the order of averaging does not matter.
    """
    if not sp.Tuple(*jump.expressions).has(*jump.sizes):
        return jump.expectation(expr).condition
    bounds = (term.exponential * (1 + term.monomial**2) for term in _products(expr, list(jump.sizes)))
    return sp.And(*(jump.expectation(bound).condition for bound in bounds))


def require_mean(case: Case, jump: Jump, expr: sp.Expr) -> None:
    try:
        condition = integrability(jump, expr)
    except DerivationError as error:
        raise UndecidedError(str(error)) from None
    if not case.holds(condition):
        raise UndecidedError(f"a jump of {jump.differential.motion} has a finite mean only if {text(condition)}")


def has_every_moment(case: Case, jump: Jump, expr: sp.Expr) -> bool:
    """Of an expression in the sizes, whose laws must not depend on the variables."""
    if not has_fixed_laws(case, jump):
        return False
    if all(law.atoms or not sp.Tuple(expr, *jump.expressions).has(size) for size, law in jump.sizes.items()):
        return True
    sizes = list(jump.sizes)
    try:
        # A size has every moment if it has a small exponential one.
        small = {size: jump.expectation(sp.exp(_ORDER * size)).condition for size in sizes if expr.has(size)}
        powers = [sp.powdenest(term.exponential**_ORDER, force=True) for term in _products(expr, sizes)]
        conditions = [jump.expectation(power).condition for power in powers]
    except DerivationError:
        return False
    near_zero = sp.And(*small.values()).xreplace({_ORDER: sp.S.Zero})
    return case.region.given(_ORDER > 0).implies(sp.And(near_zero, *conditions))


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
