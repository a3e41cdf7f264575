"""Whether an expression is bounded by its shape, as a volatility with a cap and a floor is."""

import sympy as sp

from ..expressions.functions import BOUNDED
from ..proving.cases import Case
from .regularity import is_bounded_in_time


def is_bounded(case: Case, expr: sp.Expr) -> bool:
    """Over all states, up to each date."""
    return all(is_bounded_towards(case, expr, side) for side in (1, -1))


def is_bounded_towards(case: Case, expr: sp.Expr, side: int) -> bool:
    """Whether side*expr is bounded above."""
    if not expr.has(*case.ranges):
        return is_bounded_in_time(case, [expr])
    if isinstance(expr, BOUNDED) or side not in case.region.evident_signs(expr):
        return True
    if expr in case.ranges:
        bounds = case.ranges[expr]
        return not (bounds.upper if side > 0 else bounds.lower).is_infinite
    if isinstance(expr, sp.Min | sp.Max):
        if (side > 0) == isinstance(expr, sp.Min):  # a cap
            return any(is_bounded_towards(case, part, side) for part in expr.args)
        return all(is_bounded_towards(case, part, side) or _keeps_back(case, part, side) for part in expr.args)
    if expr.is_Add:
        return all(is_bounded_towards(case, term, side) for term in expr.args)
    is_power = expr.is_Pow and case.is_constant(expr.exp) and case.region.implies(expr.exp > 0)
    if expr.is_Mul or is_power or isinstance(expr, sp.Abs):
        return all(is_bounded(case, part) for part in expr.args)
    return False


def _keeps_back(case: Case, expr: sp.Expr, side: int) -> bool:
    return case.region.implies(side * expr <= 0)
