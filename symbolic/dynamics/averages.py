"""The expectation of an expression over one size Y.

Over atoms it is a sum. Over a density the expression is split into terms c Y**n exp(u Y), which each law has in closed
form.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from ...errors import DerivationError
from ..expressions.building import substituted
from ..expressions.functions import diff
from ..expressions.printer import text
from .laws.base import Law

_MOST_TERMS = 2000


class Expectation(NamedTuple):
    """`value` is right, and the expectation absolutely convergent, where `condition` holds.

    If a symbol in an exponent is complex, the condition is about its real part.
    """

    value: sp.Expr
    condition: sp.Basic


class Shape(NamedTuple):
    """Y**power exp(rate Y)."""

    power: int
    rate: sp.Expr


Terms = dict[Shape, sp.Expr]  # with their coefficients
_CONSTANT = Shape(0, sp.S.Zero)


def averaged_over(size: sp.Symbol, law: Law, inner: Expectation) -> Expectation:
    """`inner` is the expectation over the sizes that are drawn after this one."""
    value, condition = inner
    if law.atoms:
        total = sp.Add(*(p * substituted(value, {size: at}) for at, p in law.atoms if p != 0))
        if total.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise DerivationError(f"{text(value)} is not finite at every value of {size}")
        return Expectation(total, sp.And(*(substituted(condition, {size: at}) for at, _ in law.atoms)))
    if condition.has(size):
        raise DerivationError(f"the mean over the sizes is finite only if {text(condition)}, and {size} is random")
    terms = terms_in(size, value)
    total = sp.Add(*(c * law.moment(*shape) for shape, c in terms.items()))
    return Expectation(total, sp.And(condition, *(law.is_finite(shape.rate) for shape in terms)))


def positive_bounds(expr: sp.Expr, sizes: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Functions of the sizes, none negative, such that some multiple of their sum is at least |expr|."""
    if not sizes:
        return [sp.S.One]
    *earlier, size = sizes
    bounds = []
    for (power, rate), coefficient in terms_in(size, expr).items():
        even = 1 + size ** (power + 1) if power % 2 else size**power
        bounds += [even * sp.exp(rate * size) * rest for rest in positive_bounds(coefficient, earlier)]
    return bounds


def terms_in(size: sp.Symbol, expr: sp.Expr) -> Terms:
    """`expr` as a sum of c size**n exp(u size), or a `DerivationError`."""
    if not expr.has(size):
        return {_CONSTANT: expr}
    if expr == size:
        return {Shape(1, sp.S.Zero): sp.S.One}
    if expr.is_Add:
        return _collected([item for part in expr.args for item in terms_in(size, part).items()])
    if expr.is_Mul:
        return functools.reduce(_product, (terms_in(size, part) for part in expr.args))
    if isinstance(expr, sp.sinh | sp.cosh):
        return terms_in(size, expr.rewrite(sp.exp))
    if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= _MOST_TERMS:
        return functools.reduce(_product, [terms_in(size, expr.base)] * int(expr.exp))
    if isinstance(expr, sp.log) and (line := _logarithm(size, expr.args[0])) is not None:
        return terms_in(size, line)
    if isinstance(expr, sp.exp | sp.Pow) and (line := _logarithm(size, expr)) is not None:
        return {Shape(0, sp.expand_mul(diff(line, size))): expr.xreplace({size: sp.S.Zero})}
    raise DerivationError(
        f"the mean of {text(expr)} over the size {size} has no known closed form; "
        "polynomials and exponentials of sizes have one, and so has anything of a discrete size"
    )


def _logarithm(size: sp.Symbol, expr: sp.Expr) -> sp.Expr | None:
    """log(expr), if it is a line in the size."""
    rate = _rate(size, expr)
    return None if rate is None else sp.log(expr.xreplace({size: sp.S.Zero})) + rate * size


def _rate(size: sp.Symbol, expr: sp.Expr) -> sp.Expr | None:
    """u, if `expr` is c exp(u size)."""
    if not expr.has(size):
        return sp.S.Zero
    if expr.is_Mul:
        rates = [_rate(size, part) for part in expr.args]
        return None if None in rates else sp.Add(*rates)
    if not isinstance(expr, sp.exp | sp.Pow):
        return None
    base, exponent = expr.as_base_exp()
    if not exponent.has(size):
        return None if (rate := _rate(size, base)) is None else exponent * rate
    slope = diff(exponent, size)
    is_line = not slope.has(size) and exponent.is_polynomial(size)
    return slope * sp.log(base) if is_line and not base.has(size) else None


def _product(left: Terms, right: Terms) -> Terms:
    if len(left) * len(right) > _MOST_TERMS:
        raise DerivationError(f"a mean over the sizes has more than {_MOST_TERMS:,} terms")
    pairs = ((a, b) for a in left for b in right)
    return _collected([(Shape(a.power + b.power, a.rate + b.rate), left[a] * right[b]) for a, b in pairs])


def _collected(items: list[tuple[Shape, sp.Expr]]) -> Terms:
    parts: dict[Shape, list[sp.Expr]] = defaultdict(list)
    for shape, coefficient in items:
        parts[shape].append(coefficient)
    return {shape: total for shape, coefficients in parts.items() if (total := sp.Add(*coefficients)) != 0}
