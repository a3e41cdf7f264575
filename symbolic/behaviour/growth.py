"""Bounds on a function of several variables by powers of their yardsticks.

A yardstick is a function of one variable that grows towards one end of its range. Let V be one plus the sum of the
yardsticks under test. A function has the degree d if it is O(V**d); the degrees of factors add, by Young's inequality.
"""

import itertools
from collections.abc import Collection, Mapping
from typing import NamedTuple

import attrs
import sympy as sp

from ..algebra.region import Region
from ..expressions.functions import BOUNDED, Jet, to_piecewise
from ..expressions.printer import text
from ..expressions.ranges import REAL
from ..proving.cases import Case, UndecidedError
from .asymptotics import Asymptotics, Scale, product
from .bounds import is_bounded
from .jumps import Weighted
from .regularity import is_locally_bounded
from .space import End, Space


class Degree(NamedTuple):
    """O(V**power), or a little more: that times a logarithm, or times a power of a yardstick with all moments."""

    power: sp.Expr
    is_more: bool


_FLAT = Degree(sp.S.Zero, is_more=False)
_MOST_EXPANDED = 4  # the highest power of a sum that is multiplied out


@attrs.frozen
class Growth:
    """`avoided` ends count as out of reach, and the yardsticks in `tame` have moments of every order."""

    case: Case
    space: Space
    yardsticks: Mapping[End, Scale]
    avoided: Collection[End] = ()
    tame: Mapping[End, Scale] = attrs.Factory(dict)

    def near(self, end: End) -> "Growth":
        """For what matters only close to one end, and so far from the other."""
        z = end.variable
        inside = self.case.given(*self.space.ranges[z].interior.relations(z))
        return attrs.evolve(self, case=inside, avoided={*self.avoided, *self.space.open_ends([z])} - {end})

    def is_within(self, expr: sp.Expr, most: int) -> bool:
        """Whether `expr` is O(V**most), on bounded sets of times and maturities."""
        try:
            degrees = self._degrees(to_piecewise(self._with_caps_named(expr)))
            return all(self.case.holds(d.power < most if d.is_more else d.power <= most) for d in degrees)
        except UndecidedError:
            return False

    def _with_caps_named(self, expr: sp.Expr) -> sp.Expr:
        """A capped and floored factor in several variables counts as a bounded symbol. Its pieces would be slow."""
        if not expr.has(sp.Min, sp.Max):
            return expr
        if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 0):
            return expr.func(*map(self._with_caps_named, expr.args))
        is_joint = isinstance(expr, sp.Min | sp.Max) and len(expr.free_symbols & set(self.space.ranges)) > 1
        everywhere = attrs.evolve(self.case.unsplit(), ranges=self.space.ranges)
        return sp.Dummy() if is_joint and is_bounded(everywhere, expr) else expr

    def _degrees(self, expr: sp.Expr) -> list[Degree]:
        """The degree of `expr` is the largest of these."""
        variables = expr.free_symbols & set(self.space.ranges)
        ends = [end for end in self.space.open_ends(variables) if end not in self.avoided]
        if not ends or len(variables) == 1:
            try:
                if is_locally_bounded(self._box, expr):
                    limit = Asymptotics(self.case)
                    return _distinct([self._degree(s, end) for end in ends for s in limit.bounds(end.near(expr))])
            except UndecidedError:
                if expr.is_Atom:
                    raise
        if expr.is_Add or isinstance(expr, sp.Piecewise):
            parts = expr.args if expr.is_Add else [piece.expr for piece in expr.args]
            return _distinct([degree for part in parts for degree in self._degrees(part)])
        if expr.is_Mul:
            return self._product(_by_variable(expr.args, variables))
        if isinstance(expr, BOUNDED) or all(end.is_finite is not False for end in self._declared_ends(expr)):
            return [_FLAT]
        if isinstance(expr, sp.exp):
            return self._exponential(expr.args[0])
        if expr.is_Pow:
            return self._power(*expr.args)
        raise UndecidedError(f"no bound on {text(expr)} was found")

    @property
    def _box(self) -> Case:
        """Without relations between variables: they may keep one from a pole only while another stays bounded."""
        if not self.space.domain:
            return self.case
        facts = tuple(fact for fact in self.case.base.facts if not _is_coupling(fact, self.space))
        return attrs.evolve(self.case, base=Region(facts, self.case.base.functions))

    def _declared_ends(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The range of a declared function, whatever its argument."""
        bounds = dict(self.case.base.functions)[expr.function] if isinstance(expr, Jet) and not expr.order else REAL
        return bounds.lower, bounds.upper

    def _degree(self, scale: Scale, end: End) -> Degree:
        limit = Asymptotics(self.case)
        if limit.compare(scale) <= 0:
            return _FLAT
        for yardsticks in (self.tame, self.yardsticks):
            own, unit = limit.main_factor(scale), limit.main_factor(yardsticks.get(end, frozenset()))
            if own and unit and (order := limit.compare(own.scale, unit.scale)) <= 0:
                if order < 0 or yardsticks is self.tame:
                    return Degree(sp.S.Zero, is_more=True)
                degree = own.coefficient / unit.coefficient
                return Degree(degree, limit.compare(scale, product((yardsticks[end], degree))) > 0)
        raise UndecidedError(f"a coefficient grows too fast towards {end}")

    def _product(self, factors: list[sp.Expr]) -> list[Degree]:
        if len(factors) == 1 and factors[0].is_Mul:
            factors = list(factors[0].args)
        choices = itertools.product(*map(self._degrees, factors))
        return _distinct([_of_product(*choice) for choice in choices])

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> list[Degree]:
        if not self.case.is_constant(exponent):
            return self._exponential(exponent * sp.log(base))
        if self.case.holds(exponent >= 0):
            return [Degree(degree * exponent, more) for degree, more in self._degrees(base)]
        if self.case.holds(exponent <= 0):
            lowest, _ = self._declared_ends(base)
            if self.case.region.implies(lowest > 0):
                return [_FLAT]
            if base.is_Mul or base.is_Pow:
                inverse = sp.Mul(*(1 / factor for factor in sp.Mul.make_args(base)))
                if not (inverse.is_Pow and inverse.base == base):
                    return [Degree(-degree * exponent, more) for degree, more in self._degrees(inverse)]
            elif base.is_Add and all(self.case.region.weak_sign(term) == 1 for term in base.args):
                for term in sorted(base.args, key=lambda term: len(term.free_symbols & set(self.space.ranges))):
                    if self.case.region.implies(term > 0):
                        return self._degrees(term**exponent)
        raise UndecidedError(f"{text(base)} was not shown to stay away from zero")

    def _exponential(self, argument: sp.Expr) -> list[Degree]:
        factors, more = [], False
        for own, rest in separated(argument, self.space.ranges, self.case.region):
            variables = own.free_symbols & set(self.space.ranges)
            if 1 not in self.case.region.evident_signs(own * rest):
                continue
            if not variables:
                self._degrees(own * rest)
            elif (
                len(variables) == 1
                and self.case.is_constant(rest)
                and own.free_symbols - variables <= self.case.parameters
            ):
                factors.append(sp.exp(own * rest, evaluate=False))
            else:
                more = self._is_logarithmic(own, rest) or more
        found = [_FLAT]
        for factor in factors:
            ends = [e for e in self.space.open_ends(factor.free_symbols) if e not in self.avoided]
            if not is_locally_bounded(self._box, factor):
                raise UndecidedError(f"{text(factor)} may have a pole")
            degrees = _distinct(
                [self._degree(s, e) for e in ends for s in Asymptotics(self.case).bounds(e.near(factor))]
            )
            found = [_of_product(a, b) for a in found for b in degrees]
        return _distinct([Degree(d.power, d.is_more or more) for d in found])

    def _is_logarithmic(self, own: sp.Expr, weight: sp.Expr) -> bool:
        """exp(weight*own) is within a power of the tame yardsticks; the answer is whether it needs them."""
        logarithms = {e: term.scale for e, s in self.tame.items() if (term := Asymptotics(self.case).main_factor(s))}
        avoided, side = set(self.avoided), self.case.region.weak_sign(weight)
        if side and len(variables := own.free_symbols & set(self.space.ranges)) == 1:
            for end in self.space.open_ends(variables):
                if (term := Asymptotics(self.case).leading(end.near(own))) and term.sign == -side:
                    avoided.add(end)  # there the factor is below 1
        inner = Growth(self.case, self.space, logarithms, avoided)
        if not inner.is_within(own * weight, 1):
            raise UndecidedError(f"exp({text(own * weight)}) may grow too fast")
        return not inner.is_within(own * weight, 0)


def is_rare(case: Case, space: Space, jump: Weighted, avoided: Collection[End] = ()) -> bool:
    """Whether its intensity is bounded, up to each date and away from the `avoided` ends."""
    try:
        return Growth(case, space, {}, avoided).is_within(jump.rate(case), 0)
    except UndecidedError:
        return False


def _is_coupling(fact: sp.Basic, space: Space) -> bool:
    return len(fact.free_symbols & set(space.ranges)) > 1


def _of_product(*factors: Degree) -> Degree:
    return Degree(sp.Add(*(factor.power for factor in factors)), any(factor.is_more for factor in factors))


def _distinct(degrees: list[Degree]) -> list[Degree]:
    return list(dict.fromkeys([_FLAT, *degrees]))


def _by_variable(factors: tuple[sp.Expr, ...], variables: set[sp.Symbol]) -> list[sp.Expr]:
    """The factors in one variable are multiplied first, since one may make up for another."""
    groups: dict[frozenset[sp.Symbol] | sp.Expr, sp.Expr] = {}
    for factor in factors:
        used = frozenset(factor.free_symbols & variables)
        key = used if len(used) < 2 else factor
        groups[key] = groups.get(key, sp.S.One) * factor
    return list(groups.values())


def separated(expr: sp.Expr, variables: Collection[sp.Symbol], region: Region) -> list[tuple[sp.Expr, sp.Expr]]:
    """`expr` as a sum of products, each of a part with these variables and a part without, as far as it splits."""
    if not expr.has(*variables):
        return [(sp.S.One, expr)]
    if expr.is_Add:
        return [pair for term in expr.args for pair in separated(term, variables, region)]
    if expr.is_Pow and expr.exp.is_Integer and 1 < expr.exp <= _MOST_EXPANDED and expr.base.is_Add:
        factors = [expr.base] * int(expr.exp)
    elif expr.is_Pow and expr.base.is_Mul and all(region.weak_sign(factor) == 1 for factor in expr.base.args):
        factors = [factor**expr.exp for factor in expr.base.args]
    elif isinstance(power := expr.as_base_exp()[0], sp.exp) or isinstance(expr, sp.exp):
        argument = expr.args[0] if isinstance(expr, sp.exp) else power.args[0] * expr.exp
        terms = [own * rest for own, rest in separated(argument, variables, region)]
        outside, inside = sp.Add(*terms).as_independent(*variables, as_Add=True)
        return [(sp.exp(inside), sp.exp(outside))]
    elif expr.is_Mul:
        factors = list(expr.args)
    else:
        return [(expr, sp.S.One)]
    choices = itertools.product(*(separated(factor, variables, region) for factor in factors))
    return [(sp.Mul(*(own for own, _ in choice)), sp.Mul(*(rest for _, rest in choice))) for choice in choices]
