"""Proves an inequality in one variable by cutting its range into parts, where the solver cannot see it whole.

Interval arithmetic settles the parts on which the claim holds with room to spare. The solver gets the rest: the
neighbourhood of an edge or of a zero, and the tails, where it is told how small each decaying exponential is.
"""

from typing import Any

import sympy as sp

from ..algebra.exponentials import exponential_terms
from ..algebra.region import Region
from ..budget import deadline
from ..expressions.intervals import SIGNS_OF, Evaluator, OnInterval
from ..expressions.ranges import Range

_DEPTH = 14  # halvings, after which a part goes to the solver
_MOST_PARTS = 3000
_MOST_QUERIES = 24
_TAILS = (16, 256, 4096)  # where a tail may start


def holds_throughout(claim: Any, u: sp.Symbol, bounds: Range) -> bool:
    """True only if `claim`, a relation in `u` alone, holds wherever it is defined within `bounds`."""
    if not isinstance(claim, sp.Rel) or claim.free_symbols != {u} or bounds.free_symbols:
        return bool(claim == sp.true)
    region = Region().given(*bounds.relations(u))
    ends = [
        at if at.is_finite else _tail_start(claim, u, side, region)
        for side, at in ((-1, bounds.lower), (1, bounds.upper))
    ]
    if None in ends:
        return False
    gap, allowed = claim.lhs - claim.rhs, SIGNS_OF[claim.rel_op]
    parts: list[tuple[sp.Expr, sp.Expr, int]] = [(ends[0], ends[1], 0)]
    queries = 0
    for _ in range(_MOST_PARTS):
        deadline.checkpoint()
        if not parts:
            return True
        lower, upper, depth = parts.pop()
        if lower > upper or OnInterval(u, lower, upper).sign(gap) in allowed:
            continue
        middle = (lower + upper) / 2
        if Evaluator({u: middle}).truth(claim) is False:
            return False
        if depth < _DEPTH:
            parts += [(lower, middle, depth + 1), (middle, upper, depth + 1)]
            continue
        queries += 1
        if queries > _MOST_QUERIES or not region.given(u >= lower, u <= upper).implies(claim):
            return False
    return False


def _tail_start(claim: sp.Rel, u: sp.Symbol, side: int, region: Region) -> sp.Expr | None:
    """A point beyond which the claim holds."""
    for start in map(sp.Integer, _TAILS):
        tail = region.given(side * u >= start)
        if tail.implies(claim) or (side > 0 and _holds_once_decayed(claim, u, start, tail)):
            return side * start
    return None


def _holds_once_decayed(claim: sp.Rel, u: sp.Symbol, start: sp.Expr, tail: Region) -> bool:
    """u**k exp(-c u) falls from u = k/c on, and so lies between zero and its value at the start."""
    terms, total = exponential_terms(claim.lhs - claim.rhs, u), sp.S.Zero
    for (rate, power), coefficient in (terms or {}).items():
        term = u**power * sp.exp(rate * u)
        if rate != 0 and Evaluator({}).truth(-rate * start >= power):
            size = sp.Dummy()
            tail, term = tail.given(size > 0, size <= 1), size * term.xreplace({u: start})
        total += coefficient * term
    return terms is not None and tail.implies(sp.Rel(total, 0, claim.rel_op))
