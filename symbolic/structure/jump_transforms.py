"""The transform of what a jump does, in the form that the Fourier engine evaluates.

E exp(sum of y_i times the i-th change) is written as a sum over sources, each a weight times exp(Q_0) and some powers
(1 - Q_f)**(-shape_f), where each Q is a quadratic in y. Nothing here knows the laws: any whose transform has that form
will do. A counting process whose sizes are a mixture is thus thinned into independent ones.
"""

import functools
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from ...errors import DerivationError
from ..dynamics.jumps import Jump
from ..expressions.functions import diff
from ..expressions.printer import text

_MOST_SOURCES = 256  # of one counting process


class Source(NamedTuple):
    """The term (f, i, j) is the coefficient of y_i y_j in Q_f, and that of 1 times 1 is the shape."""

    weight: sp.Expr
    terms: dict[tuple[int, int, int], sp.Expr]


class _Product(NamedTuple):
    """weight times exp(exponent) times each base to its power."""

    weight: sp.Expr = sp.S.One
    exponent: sp.Expr = sp.S.Zero
    powers: tuple[tuple[sp.Expr, sp.Expr], ...] = ()


def sources_of(jump: Jump, changes: Mapping[int, sp.Expr], one: int) -> list[Source]:
    """`changes` are keyed by their slots in y, and `one` is the slot of its entry 1."""
    arguments = {slot: sp.Dummy(f"y{n}", real=True) for n, slot in enumerate(changes)}
    try:
        transform = jump.expectation(sp.exp(sp.Add(*(arguments[slot] * change for slot, change in changes.items()))))
        products = _products(transform.value, list(arguments.values()))
        sources = [_source(product, arguments, one) for product in products if product.weight != 0]
    except DerivationError:
        listed = " and ".join(map(text, changes.values()))
        raise DerivationError(
            f"the jumps by {listed} have no known transform; "
            "the jumps of states and of the log stock must be linear in normal, exponential or gamma sizes"
        ) from None
    return [source for source in sources if source.terms]  # the others move nothing


def _products(expr: sp.Expr, arguments: list[sp.Symbol]) -> list[_Product]:
    """Their sum is `expr`."""
    if not expr.has(*arguments):
        return [_Product(weight=expr)]
    if expr.is_Add:
        return [product for part in expr.args for product in _products(part, arguments)]
    if expr.is_Mul:
        return functools.reduce(_multiplied, (_products(part, arguments) for part in expr.args))
    base, power = expr.as_base_exp()
    if not base.has(*arguments):
        return [_Product(exponent=power * sp.log(base))]
    if power.is_Integer and power > 1:
        return functools.reduce(_multiplied, [_products(base, arguments)] * int(power))
    if power == 1 or power.has(*arguments):
        raise DerivationError(f"{text(expr)} is no power of a quadratic")
    return [_Product(powers=((base, power),))]


def _multiplied(left: list[_Product], right: list[_Product]) -> list[_Product]:
    if len(left) * len(right) > _MOST_SOURCES:
        raise DerivationError(f"the sizes are a mixture of more than {_MOST_SOURCES} laws")
    return [_Product(a.weight * b.weight, a.exponent + b.exponent, a.powers + b.powers) for a in left for b in right]


def _source(product: _Product, arguments: Mapping[int, sp.Symbol], one: int) -> Source:
    constant, form = _quadratic(product.exponent, arguments, one)
    weight, terms = product.weight * sp.exp(constant), {(0, *slots): value for slots, value in form.items()}
    powers: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for base, power in product.powers:
        powers[base] += power
    for factor, (base, power) in enumerate(powers.items(), start=1):
        constant, form = _quadratic(base, arguments, one)
        weight *= constant**power
        terms[factor, one, one] = -power
        terms |= {(factor, *slots): -value / constant for slots, value in form.items()}
    return Source(weight, terms)


def _quadratic(
    expr: sp.Expr, arguments: Mapping[int, sp.Symbol], one: int
) -> tuple[sp.Expr, dict[tuple[int, int], sp.Expr]]:
    """The constant, and the other coefficients by their pairs of slots."""
    zero, form, pairs = dict.fromkeys(arguments.values(), sp.S.Zero), {}, list(arguments.items())
    for n, (slot, argument) in enumerate(pairs):
        slope = diff(expr, argument)
        form[slot, one] = slope.xreplace(zero)
        for other_slot, other in pairs[n:]:
            form[slot, other_slot] = diff(slope, other) / (2 if other == argument else 1)
    if sp.Tuple(*form.values()).has(*zero):
        raise DerivationError(f"{text(expr)} is no quadratic")
    return expr.xreplace(zero), {slots: value for slots, value in form.items() if value != 0}
