"""Exponential polynomials, sums of c u**k exp(r u), and their Newton form.

Where two rates meet, as in (exp(-c u) - exp(-kappa u))/(kappa - c), the usual form divides zero by zero. Newton's
form is a sum of divided differences of r -> exp(r u), which are smooth in the rates, with coefficients that have
no poles when the function has none.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import sympy as sp

from ..expressions.functions import diff
from .forms import factored

Terms = dict[tuple[sp.Expr, int], sp.Expr]  # (rate, power of u) to coefficient
_MOST_TERMS = 200
_HIGHEST_POWER = 12  # of a sum that is multiplied out


class ExpDifference(sp.Function):  # type: ignore[misc]
    """`ExpDifference(u, r0, ..., rn)` is the divided difference of r -> exp(r u) at the rates, which may repeat."""

    @classmethod
    def eval(cls, u: sp.Expr, *rates: sp.Expr) -> Any:
        if len(set(rates)) == 1:
            return u ** (len(rates) - 1) * sp.exp(rates[0] * u) / sp.factorial(len(rates) - 1)
        if u == 0:
            return sp.S.Zero
        ordered = tuple(sorted(rates, key=sp.default_sort_key))
        return None if ordered == rates else cls(u, *ordered)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        u, *rates = self.args
        if argindex > 1:
            return ExpDifference(u, *rates, rates[argindex - 2])
        return rates[0] * self + ExpDifference(u, *rates[1:])


def _gather(items: Iterable[tuple[tuple[sp.Expr, int], sp.Expr]]) -> Terms:
    gathered: dict[tuple[sp.Expr, int], list[sp.Expr]] = defaultdict(list)
    for key, coefficient in items:
        gathered[key].append(coefficient)
    return {key: total for key, parts in gathered.items() if (total := sp.Add(*parts)) != 0}


def exponential_terms(expr: sp.Expr, u: sp.Symbol) -> Terms | None:
    """The terms of `expr`, or None if it is no exponential polynomial in `u`."""
    if not expr.has(u):
        return {(sp.S.Zero, 0): expr} if expr != 0 else {}
    if expr == u:
        return {(sp.S.Zero, 1): sp.S.One}
    if isinstance(expr, sp.sinh | sp.cosh):
        return exponential_terms(expr.rewrite(sp.exp, deep=False), u)
    if isinstance(expr, sp.exp) or (expr.is_Pow and not expr.base.has(u)):
        base, exponent = expr.as_base_exp()
        rate = sp.expand(diff(exponent, u) * sp.log(base))
        linear = not rate.has(u) and not exponent.has(sp.Piecewise, sp.sign)
        return {(rate, 0): base ** exponent.xreplace({u: sp.S.Zero})} if linear else None
    repeated = expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= _HIGHEST_POWER
    if not (expr.is_Add or expr.is_Mul or repeated):
        return None
    parts = []
    operands = [expr.base] * int(expr.exp) if repeated else expr.args
    for argument in operands:
        if (part := exponential_terms(argument, u)) is None:
            return None
        parts.append(part)
    if expr.is_Add:
        return _gather(item for part in parts for item in part.items())
    product = parts[0]
    for part in parts[1:]:
        product = _gather(((r + s, j + k), a * b) for (r, j), a in product.items() for (s, k), b in part.items())
        if len(product) > _MOST_TERMS:
            return None
    return product


def newton_form(terms: Terms) -> list[tuple[sp.Expr, tuple[sp.Expr, ...]]]:
    """Pairs (c, rates) with f(u) = sum of c ExpDifference(u, *rates).

    The j-th coefficient is (D - r_1)...(D - r_j) f at u = 0.
    """
    counts: dict[sp.Expr, int] = defaultdict(int)
    for rate, power in terms:
        counts[rate] = max(counts[rate], power + 1)
    # Zero goes last, so that the part that decays is not found as a difference of parts that do not.
    nodes = [r for r in sorted(counts, key=lambda r: (r == 0, sp.default_sort_key(r))) for _ in range(counts[r])]
    found = []
    for index, node in enumerate(nodes):
        coefficient = factored(sp.Add(*(c for (_, power), c in terms.items() if power == 0)))
        if coefficient != 0:
            found.append((coefficient, tuple(nodes[: index + 1])))
        shifted = [((rate, power), c * sp.expand(rate - node)) for (rate, power), c in terms.items()]
        terms = _gather([*shifted, *(((r, power - 1), c * power) for (r, power), c in terms.items() if power)])
    return found
