"""Where coefficients are defined, locally bounded and continuous."""

from collections.abc import Iterable, Iterator

import sympy as sp

from ..algebra.identities import closed_pieces
from ..algebra.region import defined
from ..proving.cases import Case


def unmet_needs(case: Case, exprs: Iterable[sp.Expr], derivatives: int = 0) -> Iterator[sp.Basic]:
    """What the pieces of the expressions need in order to be continuous up to their edges, and was not shown.

    A denominator in the parameters alone is left out: a claim covers the values for which the equations have a meaning.
    """
    for expr in exprs:
        if not defined([expr], derivatives):
            continue
        for facts, piece in closed_pieces(expr, case.region):
            where = case.given(*facts) if facts else case
            for need in defined([piece], derivatives):
                if not (isinstance(need, sp.Ne) and case.is_constant(need)) and not where.holds(need):
                    yield need


def is_locally_bounded(case: Case, expr: sp.Expr) -> bool:
    return next(unmet_needs(case, [expr]), None) is None


def is_bounded_in_time(case: Case, exprs: Iterable[sp.Expr]) -> bool:
    """Whether functions of time are bounded up to each date. Not even an integrable pole will do."""
    for expr in exprs:
        if not defined([expr]):
            continue
        for facts, piece in closed_pieces(expr, case.region):
            needs = (need for need in defined([piece]) if not case.is_constant(need))
            if not all(map(case.region.given(*facts).implies, needs)):
                return False
    return True
