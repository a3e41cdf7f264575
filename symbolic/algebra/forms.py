"""Readable forms of expressions, by way of the normal form."""

from collections import defaultdict
from collections.abc import Collection

import sympy as sp

from ..budget import deadline
from ..budget.memory import remembered
from .normalform import Form, Normaliser, is_factorable, to_expr
from .region import Region


def is_zero(expr: sp.Expr, region: Region | None = None) -> bool:
    """True only if `expr` is zero wherever it is defined. Does not look into Piecewise: see `identities.vanishes`."""
    return bool(expr == 0) or Normaliser(region or Region()).is_zero(expr)


@remembered(4096)
def factored(expr: sp.Expr, region: Region | None = None) -> sp.Expr:
    """`expr` over one denominator, cancelled and factored."""
    if expr.is_Atom:
        return expr
    if waves := {wave: sp.Dummy() for wave in sp.ordered(expr.atoms(sp.sin, sp.cos, sp.tan))}:
        hidden = sp.S.Zero if is_zero(expr, region) else factored(expr.xreplace(waves), region)
        return hidden.xreplace({name: wave for wave, name in waves.items()})  # the normal form has them complex
    normaliser = Normaliser(region or Region())
    polynomial, restore = normaliser.as_polynomial(normaliser.reduced(expr))
    return _join_exponentials(
        restore(sp.factor(polynomial) if is_factorable(polynomial) else sp.factor_terms(polynomial))
    )


def _join_exponentials(expr: sp.Expr) -> sp.Expr:
    def join(product: sp.Expr) -> sp.Expr:
        exponents = [factor.args[0] for factor in product.args if isinstance(factor, sp.exp)]
        return sp.Mul(sp.exp(sp.Add(*exponents)), *(f for f in product.args if not isinstance(f, sp.exp)))

    return expr.replace(lambda node: node.is_Mul and sum(isinstance(f, sp.exp) for f in node.args) > 1, join)


def tidy(expr: sp.Expr, region: Region | None = None, seconds: float = 1.0) -> sp.Expr:
    """The shortest of a few equal forms, for showing to a person."""

    def forms() -> list[sp.Expr]:
        plain = to_expr(Normaliser(region or Region()).reduced(expr))
        return [factored(expr, region), sp.factor_terms(plain), plain] if not plain.has(sp.I) else []

    return min([*deadline.attempt(seconds, forms, []), expr], key=size)


def relation(gap: sp.Expr, sign: str) -> sp.Basic:
    """`gap sign 0` as a person writes it: whole coefficients, and no minus on either side."""
    _, whole = sp.expand_mul(gap).as_content_primitive()
    terms = sp.Add.make_args(whole)
    left = sp.Add(*(term for term in terms if not term.could_extract_minus_sign()))
    right = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
    result = sp.Rel(left, right, sign)
    return result.reversed if isinstance(result, sp.Rel) and left.is_number else result


def size(expr: sp.Basic) -> int:
    return sum(1 for _ in sp.preorder_traversal(expr))


def collect(expr: sp.Expr, variables: Collection[sp.Basic], region: Region) -> dict[sp.Expr, sp.Expr]:
    """`expr` as a sum of distinct functions of `variables`, each with a coefficient that is free of them."""
    groups: dict[sp.Expr, Form] = defaultdict(dict)
    for monomial, coefficient in Normaliser(region).reduced(expr).items():
        moving, fixed = [], []
        for base, exponent in monomial:
            if base.has(*variables):
                moving.append(base**exponent)
                continue
            still, changing = exponent.as_independent(*variables, as_Add=True)
            moving.append(base**changing)
            if still != 0:
                fixed.append((base, still))
        groups[sp.Mul(*moving)][frozenset(fixed)] = coefficient
    return {function: to_expr(groups[function]) for function in sorted(groups, key=sp.default_sort_key)}
