"""Leading terms as w grows, on the scale of exponentials, powers and logarithms of w.

Coefficients may depend on other variables, and an expansion then holds uniformly while those stay in compact sets.
Exponents may depend on the parameters, and comparing them splits the case.
"""

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import attrs
import sympy as sp

from ..algebra.forms import is_zero, tidy
from ..algebra.series import UNDEFINED
from ..budget import deadline
from ..expressions.functions import diff, kummer_damping, to_piecewise
from ..expressions.intervals import SIGNS_OF
from ..expressions.printer import text
from ..proving.cases import Case, UndecidedError

w = sp.Dummy("w", positive=True)

# A scale is exp(sum of exponent*basis). A basis is a scale that grows, or k for the k-fold logarithm of w.
Scale = frozenset[tuple[Any, sp.Expr]]
ONE: Scale = frozenset()
W: Scale = frozenset({(1, sp.S.One)})
LOG: Scale = frozenset({(2, sp.S.One)})
EXP: Scale = frozenset({(W, sp.S.One)})
_DEPTHS = (1, 2, 4)  # how many terms of each Taylor series are kept: more, if all of them cancel
_MOST_EXPANDED = 4  # the highest power that is multiplied out
_EXPONENTS = [sp.Rational(n, 2) for n in range(-4, 9)]  # bounds that are tried on one that moves
Method = TypeVar("Method", bound=Callable[..., Any])


def product(*powers: tuple[Scale, Any]) -> Scale:
    """Of scales, each raised to a power."""
    total: dict[Any, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for scale, power in powers:
        for basis, exponent in scale:
            total[basis] = sp.expand(total[basis] + exponent * power)
    return frozenset(item for item in total.items() if item[1] != 0)


def function(scale: Scale) -> sp.Expr:
    """The scale as an expression in w."""
    result = sp.S.One
    for basis, exponent in scale:
        if isinstance(basis, int):
            iterated = w
            for _ in range(basis - 1):
                iterated = sp.log(iterated)
            result *= iterated**exponent
        else:
            result *= sp.exp(exponent * function(basis))
    return result


def _as_scale(basis: Any) -> Scale:
    """The basis as a scale: the k-fold logarithm is the exponential of the next."""
    return frozenset({(basis + 1, sp.S.One)}) if isinstance(basis, int) else basis


def _as_basis(scale: Scale) -> Any:
    """The inverse of `_as_scale`."""
    (basis, exponent), *rest = scale
    return basis - 1 if not rest and exponent == 1 and isinstance(basis, int) and basis > 1 else scale


def _ordered(items: Iterable[tuple[Any, sp.Expr]]) -> list[tuple[Any, sp.Expr]]:
    """Cases must not depend on the order of a set."""
    return sorted(items, key=lambda item: sp.default_sort_key(function(_as_scale(item[0]))))


@attrs.frozen
class Term:
    coefficient: sp.Expr
    scale: Scale
    sign: int

    def __str__(self) -> str:
        return text(tidy(self.coefficient) * function(self.scale)).replace("_w", "w")


@attrs.frozen
class Expansion:
    """The sum of `terms`, and a rest that is O of the largest of `errors`. Neither is in any order."""

    terms: dict[Scale, sp.Expr]
    errors: frozenset[Scale] = frozenset()

    def __add__(self, other: "Expansion") -> "Expansion":
        terms = self.terms | other.terms
        for scale in self.terms.keys() & other.terms.keys():
            terms[scale] = self.terms[scale] + other.terms[scale]
            if is_zero(terms[scale]):
                del terms[scale]
        return Expansion(terms, self.errors | other.errors)

    def __mul__(self, other: "Expansion") -> "Expansion":
        pairs = [(e, s) for e in self.errors for s in other.scales] + [(e, s) for e in other.errors for s in self.terms]
        result = Expansion({}, frozenset(product((a, 1), (b, 1)) for a, b in pairs))
        for a, c in self.terms.items():
            result += Expansion({product((a, 1), (b, 1)): c * d for b, d in other.terms.items()})
        return result

    @property
    def scales(self) -> list[Scale]:
        return [scale for scale, _ in _ordered((scale, sp.S.One) for scale in {*self.terms, *self.errors})]


def _single(coefficient: sp.Expr, scale: Scale = ONE) -> Expansion:
    return Expansion({scale: coefficient} if coefficient != 0 else {})


class _TooShallowError(Exception):
    """Every term that was kept has cancelled."""


def _remembered(method: Method) -> Method:
    """An answer holds on the region as it is afterwards, with any sides that were taken on the way."""

    @functools.wraps(method)
    def recall(self: "Asymptotics", *arguments: Any) -> Any:
        if (key := (method, self.case.parameters, *arguments)) not in self.case.region.memo:
            cuts, answer = deadline.cuts(), method(self, *arguments)
            if deadline.cuts() != cuts:
                return answer
            self.case.region.memo[key] = answer
        return self.case.region.memo[key]

    return cast(Method, recall)


@attrs.frozen
class Asymptotics:
    case: Case

    @_remembered
    def leading(self, expr: sp.Expr) -> Term | None:
        """None if `expr` is zero from some point on."""
        for depth in _DEPTHS:
            try:
                term, _ = self._lead(self._expand(to_piecewise(expr), depth))
            except _TooShallowError:
                if is_zero(expr, self.case.region.given(sp.Gt(w, 0, evaluate=False))):
                    return None
            else:
                return term
        raise UndecidedError(f"no leading term of {text(expr)} was found")

    @_remembered
    def bounds(self, expr: sp.Expr) -> list[Scale]:
        """`expr` is O of the largest of these."""
        for depth in _DEPTHS[1:]:
            try:
                return self._expand(to_piecewise(expr), depth).scales
            except _TooShallowError:
                continue
        raise UndecidedError(f"no bound on the growth of {text(expr)} was found")

    @_remembered
    def compare(self, a: Scale, b: Scale = ONE) -> int:
        """1 if a/b grows without bound, -1 if it vanishes, 0 if it is 1."""
        found = self.main_factor(product((a, 1), (b, -1)))
        return 0 if found is None else found.sign

    @_remembered
    def main_factor(self, scale: Scale) -> Term | None:
        """The leading term of its logarithm."""
        logarithms = [(_as_scale(basis), exponent) for basis, exponent in _ordered(scale)]
        term, _ = self._largest(logarithms, of_bases=True)
        return term

    def is_integrable(self, scale: Scale) -> bool:
        """Against 1/(w log(w) log(log(w)) ...), which is not integrable however far it is taken."""
        depth = max((basis for basis, _ in scale if isinstance(basis, int)), default=1) + 1
        return self.compare(scale, frozenset((k, sp.S.NegativeOne) for k in range(1, depth + 1))) < 0

    def _largest(
        self, items: list[tuple[Scale, sp.Expr]], of_bases: bool = False
    ) -> tuple[Term | None, list[tuple[Scale, sp.Expr]]]:
        """The leading term of a sum, and the smaller ones."""
        compare = self._compare_bases if of_bases else self.compare
        while items:
            (top, total), smaller = items[0], []
            for scale, coefficient in items[1:]:
                if (order := compare(scale, top)) == 0:
                    total += coefficient
                elif order > 0:
                    smaller.append((top, total))
                    top, total = scale, coefficient
                else:
                    smaller.append((scale, coefficient))
            if sign := self.case.sign(total):
                return Term(total, top, sign), smaller
            items = smaller
        return None, []

    def _compare_bases(self, a: Scale, b: Scale) -> int:
        depths = [-1 if s == W else _as_basis(s) for s in (a, b)]
        if all(isinstance(depth, int) for depth in depths):
            return int(depths[0] < depths[1]) - int(depths[0] > depths[1])
        return self.compare(a, b)

    def _lead(self, expansion: Expansion) -> tuple[Term | None, Expansion]:
        """The leading term, and the rest divided by it."""
        term, smaller = self._largest(_ordered(expansion.terms.items()))
        if any(term is None or self.compare(error, term.scale) >= 0 for error in expansion.errors):
            raise _TooShallowError
        if term is None:
            return None, Expansion({})
        return term, Expansion(dict(smaller), expansion.errors) * _single(
            1 / term.coefficient, product((term.scale, -1))
        )

    def _expand(self, expr: sp.Expr, depth: int) -> Expansion:
        if not expr.has(w):
            return _single(expr)
        if expr == w:
            return _single(sp.S.One, W)
        if expr.is_Add or expr.is_Mul:
            parts = (self._expand(part, depth) for part in expr.args)
            return functools.reduce(operator.add if expr.is_Add else operator.mul, parts)
        if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= _MOST_EXPANDED:
            return functools.reduce(operator.mul, (self._expand(expr.base, depth) for _ in range(expr.exp)))
        if expr.is_Pow and expr.exp.has(w):
            return self._exponential(self._expand(expr.exp, depth) * self._logarithm(expr.base, depth), depth)
        if expr.is_Pow:
            return self._power(self._expand(expr.base, depth), expr.exp, depth)
        if isinstance(expr, sp.exp):
            return self._exponential(self._expand(expr.args[0], depth), depth)
        if isinstance(expr, sp.log):
            return self._logarithm(expr.args[0], depth)
        if isinstance(expr, sp.Piecewise):
            return self._pieces(list(expr.args), depth)
        if isinstance(expr, sp.sinh | sp.cosh | sp.tanh | sp.asinh):
            return self._expand(expr.rewrite(expr.func, sp.log if expr.func is sp.asinh else sp.exp, deep=False), depth)
        if isinstance(expr, sp.tan | sp.cot):
            quotient = (sp.sin, sp.cos) if expr.func is sp.tan else (sp.cos, sp.sin)
            top, bottom = (self._expand(f(expr.args[0]), depth) for f in quotient)
            return top * self._power(bottom, sp.S.NegativeOne, depth)
        if isinstance(expr, kummer_damping):
            return Expansion({}, frozenset({ONE}))
        if isinstance(expr, sp.sin | sp.cos | sp.atan | sp.erf | sp.asin | sp.acos):
            return self._elementary(expr.func, expr.args[0], depth)
        raise UndecidedError(f"the growth of {text(expr)} is not known")

    def _taylor(self, f: Callable[[sp.Expr], sp.Expr], small: Expansion, depth: int) -> Expansion:
        u = sp.Dummy()
        derivative, power = f(u), _single(sp.S.One)
        result = Expansion({}, frozenset(product((scale, depth)) for scale in small.scales))
        for n in range(depth + 1):
            if (coefficient := derivative.xreplace({u: sp.S.Zero})).has(*UNDEFINED):
                raise UndecidedError(f"{text(f(u))} is singular in the limit")
            if n < depth:
                result += power * _single(coefficient / sp.factorial(n))
                derivative, power = diff(derivative, u), power * small
        return result

    def _power(self, base: Expansion, exponent: sp.Expr, depth: int) -> Expansion:
        term, small = self._lead(base)
        if term is None and self.case.sign(exponent) > 0:
            return Expansion({})
        if term is None or (term.sign < 0 and not exponent.is_Integer):
            raise UndecidedError("a power is not real near the end of the range")
        if term.scale and not self.case.is_constant(exponent):
            return self._bound_on_power(term.scale, exponent)
        main = _single(term.coefficient**exponent, product((term.scale, exponent)))
        return main * self._taylor(lambda u: (1 + u) ** exponent, small, depth)

    def _bound_on_power(self, scale: Scale, exponent: sp.Expr) -> Expansion:
        """An exponent that moves gives no leading term, but a bound on it gives one on the power."""
        side = self.compare(scale)
        for most in _EXPONENTS:
            if self.case.region.implies(side * exponent <= most):
                return Expansion({}, frozenset({product((scale, side * most))}))
        raise UndecidedError(f"the exponent {text(exponent)} is not constant")

    def _logarithm(self, argument: sp.Expr, depth: int) -> Expansion:
        term, small = self._lead(self._expand(argument, depth))
        if term is None or term.sign < 0:
            raise UndecidedError("a logarithm is not real near the end of the range")
        main = Expansion({_as_scale(basis): exponent for basis, exponent in term.scale})
        return main + _single(sp.log(term.coefficient)) + self._taylor(lambda u: sp.log(1 + u), small, depth)

    def _split(self, expansion: Expansion) -> tuple[dict[Scale, sp.Expr], sp.Expr, Expansion]:
        """The terms that grow, the constant, and what vanishes."""
        if any(self.compare(error) >= 0 for error in expansion.errors):
            raise _TooShallowError
        parts: dict[int, dict[Scale, sp.Expr]] = {-1: {}, 0: {}, 1: {}}
        for scale, coefficient in _ordered(expansion.terms.items()):
            parts[self.compare(scale)][scale] = coefficient
        return parts[1], sp.Add(*parts[0].values()), Expansion(parts[-1], expansion.errors)

    def _exponential(self, argument: Expansion, depth: int) -> Expansion:
        large, constant, small = self._split(argument)
        if not all(map(self.case.is_constant, large.values())):
            raise UndecidedError("a rate of exponential growth is not constant")
        scale = product(*((frozenset({(_as_basis(s), sp.S.One)}), c) for s, c in large.items()))
        return _single(sp.exp(constant), scale) * self._taylor(sp.exp, small, depth)

    def _elementary(self, f: Any, argument: sp.Expr, depth: int) -> Expansion:
        inner = self._expand(argument, depth)
        term, _ = self._lead(inner)
        if term is None or self.compare(term.scale) <= 0:
            _, constant, small = self._split(inner)
            if f in (sp.asin, sp.acos) and not self.case.holds(constant**2 < 1):
                raise UndecidedError(f"{f.__name__} may be singular in the limit")
            return self._taylor(lambda u: f(constant + u), small, depth)
        if f in (sp.sin, sp.cos):
            return Expansion({}, frozenset({ONE}))
        if f in (sp.atan, sp.erf):
            return Expansion({ONE: f(term.sign * sp.oo)}, frozenset({product((term.scale, -1))}))
        raise UndecidedError(f"{f.__name__} has no limit")

    def _pieces(self, pieces: list[sp.Basic], depth: int) -> Expansion:
        if not pieces:
            return Expansion({})
        value, when = pieces[0].args
        for edge in sorted((edge for edge in when.atoms(sp.Rel) if edge.has(w)), key=sp.default_sort_key):
            term = self.leading(edge.lhs - edge.rhs)
            when = when.xreplace({edge: sp.S((term.sign if term else 0) in SIGNS_OF[edge.rel_op])})
        inside = sp.Piecewise((1, when), (0, True))
        this = self._expand(value, depth) * _single(inside) if inside != 0 else Expansion({})
        return this if inside == 1 else this + self._pieces(pieces[1:], depth) * _single(1 - inside)
