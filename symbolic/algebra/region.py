"""What is known of the symbols, and what follows from it."""

import functools
import itertools
from collections.abc import Iterable
from typing import Any

import attrs
import sympy as sp

from ..budget.memory import remembered
from ..expressions.building import substituted
from ..expressions.functions import Jet, kummer_damping
from ..expressions.intervals import SIGNS_OF
from ..expressions.ranges import Range
from . import smt

Signs = frozenset[int]
ANY: Signs = frozenset({-1, 0, 1})
_QUERY_SECONDS = 1.0


@attrs.frozen(slots=False, cache_hash=True)
class Region:
    """The points that satisfy `facts`, with each declared function anywhere in its range.

    Claims are read wherever their expressions are defined; `defined` says where that is.
    """

    facts: tuple[sp.Basic, ...] = ()
    functions: tuple[tuple[str, Range], ...] = ()

    @functools.lru_cache(maxsize=2048)  # noqa: B019  (equal regions then share what they have worked out)
    def given(self, *facts: sp.Basic) -> "Region":
        parts = (part for fact in facts for part in sorted(sp.And.make_args(fact), key=sp.default_sort_key))
        return Region(tuple(dict.fromkeys((*self.facts, *(p for p in parts if p != sp.true)))), self.functions)

    def substitute(self, values: dict[sp.Symbol, sp.Expr]) -> "Region":
        functions = tuple((name, bounds.substitute(values)) for name, bounds in self.functions)
        return Region((), functions).given(*(substituted(fact, values) for fact in self.facts))

    def implies(self, claim: sp.Basic | bool, seconds: float = _QUERY_SECONDS) -> bool:
        """True only if the claim is proved for every point. False says nothing."""
        claim = sp.S(claim) if isinstance(claim, bool) else claim
        if claim == sp.true or claim in self.facts:
            return True
        if isinstance(claim, sp.And):
            return all(self.implies(part, seconds) for part in claim.args)
        if isinstance(claim, sp.Rel):
            if self.evident_signs(gap := claim.lhs - claim.rhs) <= SIGNS_OF[claim.rel_op]:
                return True
            if gap.is_Mul:  # the solver need not see a factor that is plainly positive
                rest = sp.Mul(*(factor for factor in gap.args if self.evident_signs(factor) != SIGNS_OF[">"]))
                claim = sp.Rel(rest, 0, claim.rel_op)
        return _solve((*self.relevant(claim), sp.Not(claim)), seconds).answer == smt.Answer.UNSAT

    def suggest(self, claim: sp.Basic) -> dict[sp.Symbol, sp.Rational] | None:
        """The solver's guess at a point where `claim` holds. It must be confirmed."""
        answer, values = _solve((*self.facts, claim), _QUERY_SECONDS)
        return values if answer == smt.Answer.SAT else None

    def weak_sign(self, expr: sp.Expr) -> int | None:
        """1 if `expr` is never negative, -1 if never positive."""
        signs = self.evident_signs(expr)
        if signs <= SIGNS_OF[">="] or signs <= SIGNS_OF["<="]:
            return -1 if -1 in signs else 1
        if self.implies(expr >= 0):
            return 1
        return -1 if self.implies(expr <= 0) else None

    def relevant(self, claim: sp.Basic) -> tuple[sp.Basic, ...]:
        """The facts that share symbols with the claim, directly or through each other."""
        bounds = dict(self.functions)
        calls = sorted((call for call in claim.atoms(Jet) if not call.order), key=sp.default_sort_key)
        chosen = [fact for call in calls for fact in bounds.get(call.function, Range()).relations(call)]
        symbols = claim.free_symbols.union(*(fact.free_symbols for fact in chosen))
        rest = list(self.facts)
        while linked := [fact for fact in rest if fact.free_symbols & symbols or not fact.free_symbols]:
            chosen += linked
            symbols = symbols.union(*(fact.free_symbols for fact in linked))
            rest = [fact for fact in rest if fact not in linked]
        return tuple(chosen)

    def evident_signs(self, expr: sp.Expr) -> Signs:
        """The signs that `expr` can take, as far as its shape shows without a solver."""
        if expr not in self._signs:
            self._signs[expr] = self._shape(expr) & self._stated.get(expr, ANY)
        return self._signs[expr]

    @functools.cached_property
    def memo(self) -> dict[Any, Any]:
        """For results that depend on the region alone."""
        return {}

    @functools.cached_property
    def _signs(self) -> dict[sp.Expr, Signs]:
        return {}

    @functools.cached_property
    def _stated(self) -> dict[sp.Expr, Signs]:
        stated: dict[sp.Expr, Signs] = {}
        for fact in self.facts:
            if isinstance(fact, sp.Rel):
                signs, gap = SIGNS_OF[fact.rel_op], fact.lhs - fact.rhs
                found = [(gap, signs)]
                constant, rest = gap.as_coeff_Add()
                if constant != 0 and -sp.sign(constant) in signs and sp.sign(constant) not in signs:
                    found.append((rest, frozenset({-int(sp.sign(constant))})))  # a >= 1/2 makes a positive
                for expr, known in found:
                    stated[expr] = stated.get(expr, ANY) & known
                    stated[-expr] = stated.get(-expr, ANY) & frozenset(-sign for sign in known)
        return stated

    def _shape(self, expr: sp.Expr) -> Signs:
        if expr.is_Rational or expr.is_NumberSymbol:
            return frozenset({int(sp.sign(expr))})
        if isinstance(expr, sp.exp | sp.cosh | kummer_damping):
            return SIGNS_OF[">"]
        if isinstance(expr, sp.gamma):
            return SIGNS_OF[">" if self.evident_signs(expr.args[0]) <= SIGNS_OF[">"] else "!="]
        if isinstance(expr, sp.Abs):
            return SIGNS_OF[">="]
        if isinstance(expr, Jet) and not expr.order:
            bounds = dict(self.functions).get(expr.function, Range())
            return SIGNS_OF[">=" if bounds.lower_closed else ">"] if bounds.lower == 0 else ANY
        if expr.is_Pow:
            base = self.evident_signs(expr.base)
            if expr.exp.is_Integer:
                return frozenset(sign ** abs(int(expr.exp)) for sign in base if sign or expr.exp > 0) or ANY
            return ANY if -1 in base else base | {1}
        if expr.is_Mul:
            parts = map(self.evident_signs, expr.args)
            return functools.reduce(lambda a, b: frozenset(i * j for i, j in itertools.product(a, b)), parts)
        if expr.is_Add:
            terms = [self.evident_signs(term) for term in expr.args]
            for side in (1, -1):
                if not any(-side in term for term in terms):
                    return frozenset({side, 0} if all(0 in term for term in terms) else {side})
        return ANY


@remembered(4096)
def _solve(formulas: tuple[sp.Basic, ...], seconds: float) -> smt.Outcome:
    return smt.solve(formulas, seconds)


def defined(exprs: Iterable[sp.Expr], derivatives: int = 0) -> list[sp.Basic]:
    """Conditions under which the expressions are real and finite, with as many continuous derivatives in each piece."""
    found: dict[sp.Basic, None] = {}
    seen: set[tuple[sp.Basic, sp.Basic]] = set()

    def visit(node: sp.Basic, when: sp.Basic) -> None:
        if node.is_Atom or (node, when) in seen:
            return
        seen.add((node, when))
        if isinstance(node, sp.Piecewise):
            for value, condition in node.args:
                visit(value, when & condition)
                when &= ~condition
            return
        if (need := _need(node, derivatives)) != sp.true:
            found[sp.Or(~when, need)] = None
        for argument in node.args:
            visit(argument, when)

    for expr in exprs:
        visit(expr, sp.true)
    return list(found)


def _need(node: sp.Basic, derivatives: int) -> sp.Basic:
    if node.is_Pow:
        base, exponent = node.args
        if exponent.is_Integer:
            return sp.true if exponent > 0 else sp.Ne(base, 0)
        if exponent.is_Rational:
            return base >= 0 if exponent > derivatives else base > 0
        return sp.Or(base > 0, sp.And(base >= 0, exponent >= derivatives))
    if isinstance(node, sp.log):
        return node.args[0] > 0
    if isinstance(node, kummer_damping):
        return sp.And(node.args[0] > 0, node.args[1] >= 0)
    if isinstance(node, sp.gamma):  # its poles are at 0, -1, -2, ...
        return sp.Or(node.args[0] > 0, sp.sin(sp.pi * node.args[0]) ** 2 > 0)
    if isinstance(node, sp.tan):
        return sp.Ne(sp.cos(node.args[0]), 0)
    if isinstance(node, sp.asin | sp.acos):
        return (sp.Lt if derivatives else sp.Le)(node.args[0] ** 2, 1)
    return sp.true
