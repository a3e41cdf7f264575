"""Arguments that split into cases by the parameters.

An argument is ordinary code that asks a `Case` for signs. Where the ranges leave one open, the case takes a side and
queues the others, and the argument is run again on each. So one text yields a proof for all parameters, or the
condition under which it goes through.
"""

from collections.abc import Iterator, Mapping, Sequence

import attrs
import sympy as sp

from ..algebra.forms import collect, factored, is_zero, relation
from ..algebra.identities import closed_pieces
from ..algebra.region import Region, Signs
from ..algebra.series import limit
from ..expressions.building import substituted
from ..expressions.functions import Jet, diff, to_piecewise
from ..expressions.intervals import SIGNS_OF, Evaluator
from ..expressions.printer import text
from ..expressions.ranges import Range

_OPERATORS = {signs: operator for operator, signs in SIGNS_OF.items()}
_ALL: Signs = frozenset({-1, 0, 1})


class UndecidedError(Exception):
    """The argument does not go through. The message says at which step."""


@attrs.frozen
class Literal:
    """`gap`, an expression in the parameters, has one of these signs."""

    gap: sp.Expr
    signs: Signs

    @property
    def relation(self) -> sp.Basic:
        return relation(self.gap, _OPERATORS[self.signs])

    @property
    def fact(self) -> sp.Basic:
        return sp.Rel(self.gap, 0, _OPERATORS[self.signs])


@attrs.define
class Branch:
    """The sides taken so far. `point` holds the spec's values if they lie on this branch."""

    region: Region
    literals: list[Literal]
    point: Mapping[sp.Symbol, sp.Expr] | None
    others: list[list[Literal]] = attrs.Factory(list)
    steps: list[str] = attrs.Factory(list)


@attrs.define
class Case:
    """A branch, seen over some region of the states, times and maturities."""

    base: Region
    parameters: frozenset[sp.Symbol]
    ranges: Mapping[sp.Symbol, Range]
    branch: Branch
    may_split: bool = True
    _regions: dict[int, Region] = attrs.field(factory=dict, init=False)

    @property
    def region(self) -> Region:
        if (count := len(self.branch.literals)) not in self._regions:
            self._regions[count] = self.base.given(*(literal.fact for literal in self.branch.literals))
        return self._regions[count]

    def given(self, *facts: sp.Basic) -> "Case":
        return attrs.evolve(self, base=self.base.given(*facts))

    def unsplit(self) -> "Case":
        """For trying first what holds without a further condition."""
        return attrs.evolve(self, may_split=False)

    def note(self, step: str) -> None:
        self.branch.steps.append(step)

    def is_constant(self, expr: sp.Basic) -> bool:
        return bool(expr.free_symbols <= self.parameters and not expr.has(Jet))

    def sign(self, expr: sp.Expr) -> int:
        """The one sign that `expr` has throughout. If not 0, `expr` stays away from zero on compact sets."""
        if self.is_constant(expr):
            if len(evident := self.region.evident_signs(expr)) == 1:
                return min(evident)
            return min(self._choose(expr, [frozenset({sign}) for sign in (-1, 0, 1)]))
        if len(evident := self.region.evident_signs(expr)) == 1 and not to_piecewise(expr).has(sp.Piecewise):
            return min(evident)
        if is_zero(expr, self.region):
            return 0
        constant, moving = factored(expr, self.region).as_independent(
            *expr.free_symbols - self.parameters, as_Add=False
        )
        if constant.free_symbols and self.is_constant(constant):
            return self.sign(constant) and self.sign(constant) * self.sign(moving)
        pieces = list(closed_pieces(expr, self.region))
        for case in (self.unsplit(), self):
            for side in (1, -1):
                if all(case.given(*facts).holds(side * piece > 0) for facts, piece in pieces):
                    return side
        raise UndecidedError(f"{text(expr)} was not shown to keep one sign")

    def holds(self, claim: sp.Basic | bool) -> bool:
        """True only if the claim holds throughout. For the parameters alone, False means that it fails."""
        claim = sp.S(claim)
        if claim.is_Atom:
            return bool(claim)
        if isinstance(claim, sp.And):
            return all(map(self.holds, sp.ordered(claim.args)))
        if self.region.implies(claim):
            return True
        if not self.may_split or not claim.free_symbols & self.parameters:
            return False
        if not isinstance(claim, sp.Rel):
            return isinstance(claim, sp.Or) and any(map(self.holds, sp.ordered(claim.args)))
        gap, signs = claim.lhs - claim.rhs, SIGNS_OF[claim.rel_op]
        if self.is_constant(gap):
            return self._choose(gap, [signs, _ALL - signs]) == signs
        if claim.rel_op == "!=":
            return self.holds(gap > 0) or self.holds(gap < 0)
        if claim.rel_op == "==":
            return self.holds(gap >= 0) and self.holds(gap <= 0)
        return any(map(self.holds, self._enough(claim.gts - claim.lts, strict=0 not in signs)))

    def _choose(self, gap: sp.Expr, options: Sequence[Signs]) -> Signs:
        # Only what holds on the whole branch may shape a literal.
        gap, side = attrs.evolve(self, base=self.branch.region)._essential(gap)
        literals = {option: Literal(gap, frozenset(side * sign for sign in option)) for option in options}
        if gap.is_number and (sign := Evaluator({}).sign(gap)) is not None:
            return next(option for option in options if sign * side in option)
        possible = [option for option in options if not self.region.implies(~literals[option].fact)]
        if len(possible) < 2:
            return (possible or options)[0]  # with none, no parameters are left and anything holds
        if not self.may_split:
            raise UndecidedError(f"the sign of {text(gap)} depends on the parameters")
        chosen = possible[0]
        if (point := self.branch.point) is not None:
            if (sign := Evaluator(point).sign(gap)) is None and not is_zero(substituted(gap, point)):
                raise UndecidedError(f"the sign of {text(gap)} at the spec's values is too close to call")
            chosen = next(option for option in options if (sign or 0) * side in option)
        # A side that is impossible in this part of the region may be possible in another.
        whole = self.branch.region.given(*(literal.fact for literal in self.branch.literals))
        others = (literals[option] for option in options if option != chosen)
        self.branch.others += [[*self.branch.literals, other] for other in others if not whole.implies(~other.fact)]
        self.branch.literals.append(literals[chosen])
        return chosen

    def _essential(self, gap: sp.Expr, strict: bool = True) -> tuple[sp.Expr, int]:
        """`gap` less the factors whose sign is known, and the product of those signs."""
        kept, side = [], 1
        above = sp.Gt if strict else sp.Ge
        for factor in sp.Mul.make_args(factored(gap, self.region)):
            if self.region.implies(above(factor, 0)):
                continue
            if self.region.implies(above(-factor, 0)):
                side = -side
            else:
                kept.append(factor)
        rest = sp.Mul(*kept)
        return (-rest, -side) if rest.could_extract_minus_sign() else (rest, side)

    def _enough(self, gap: sp.Expr, strict: bool) -> Iterator[sp.Basic]:
        """Claims with fewer moving parts, each of which makes `gap` positive, or not negative."""
        above = sp.Gt if strict else sp.Ge
        if to_piecewise(gap).has(sp.Piecewise):
            pieces = list(closed_pieces(gap, self.region))
            yield sp.S(all(self.given(*facts).holds(above(piece, 0)) for facts, piece in pieces))
            return
        rest, side = self._essential(gap, strict)
        if self.is_constant(gap := side * rest):
            yield above(gap, 0)
            return
        for z, bounds in self.ranges.items():  # linear in a state: look at the ends of its range
            has_an_end = bounds.lower.is_finite is not False or bounds.upper.is_finite is not False
            if has_an_end and gap.has(z) and not (slope := diff(gap, z)).has(z):
                ends = ((bounds.lower, -slope), (bounds.upper, slope))
                yield sp.And(*(rise >= 0 if at.is_infinite else above(limit(gap, {z: at}), 0) for at, rise in ends))
                return
        moving = [*gap.free_symbols - self.parameters, *gap.atoms(Jet)]
        terms = collect(gap, moving, self.region)
        sides = {function: self.region.weak_sign(function) for function in terms}
        if len(terms) > 1 and None not in sides.values():  # a sum of terms that each keep a sign
            weak = sp.And(*(sides[function] * c >= 0 for function, c in terms.items()))
            sure = [sides[f] * c > 0 for f, c in terms.items() if self.region.implies(sp.Ne(f, 0))]
            yield sp.And(weak, sp.Or(*sure)) if strict else weak
        for z in self.ranges:  # quadratic in a state: look at the discriminant
            if gap.has(z) and not (curvature := diff(diff(gap, z), z)).has(z) and curvature != 0:
                value, slope = (limit(part, {z: sp.S.Zero}) for part in (gap, diff(gap, z)))
                yield sp.And(curvature > 0, above(2 * curvature * value - slope**2, 0))


def describe(holding: Sequence[Sequence[Literal]], failing: Sequence[Sequence[Literal]], region: Region) -> sp.Basic:
    """A short condition that covers the branches `holding` and meets none of `failing`."""

    def formula(literals: Sequence[Literal]) -> sp.Basic:
        return sp.And(*(literal.fact for literal in literals))

    def clear(literals: Sequence[Literal]) -> bool:
        here = region.given(formula(literals))
        return all(_disjoint(literals, other) or here.implies(~formula(other)) for other in failing)

    cubes: list[list[Literal]] = []  # a cube is an "and" of literals; each is widened while it meets no failure
    for branch in holding:
        if region.given(formula(branch)).implies(sp.Or(*map(formula, cubes))):
            continue
        cube = list(branch)
        for literal in branch:
            rest = [other for other in cube if other != literal]
            wider = [Literal(literal.gap, literal.signs | {s}) for s in (0, -1, 1) if s not in literal.signs]
            trials = [rest, *([*rest, other] for other in wider if other.signs != _ALL)]
            cube = next(filter(clear, trials), cube)
        cubes = [*(old for old in cubes if not region.given(formula(old)).implies(formula(cube))), cube]
    return sp.Or(*(sp.And(*(literal.relation for literal in cube)) for cube in cubes))


def _disjoint(left: Sequence[Literal], right: Sequence[Literal]) -> bool:
    return any(a.gap == b.gap and not a.signs & b.signs for a in left for b in right)
