"""Proves that an expression vanishes on a region, case by case."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import sympy as sp

from ..expressions.functions import diff, to_piecewise
from ..expressions.intervals import SIGNS_OF
from ..expressions.symbols import t, x
from .forms import collect, is_zero
from .region import Region
from .series import limit


def vanishes(expr: sp.Expr, region: Region, states: Collection[sp.Symbol] = ()) -> bool:
    """True only if `expr` is zero on the region wherever it is defined, but for single times and maturities.

    An edge that holds one of `states` is no single time: y = t lasts for ever if dy = dt.
    """
    return next(open_cases(expr, region, states), None) is None


def open_cases(expr: sp.Expr, region: Region, states: Collection[sp.Symbol] = ()) -> Iterator[Region]:
    """The parts of the region on which `expr` was not shown to vanish."""
    for case, piece in cases(expr, region, states):
        piece, reduced = _eliminate(piece, case)
        if is_zero(piece, reduced):
            continue
        on_manifold = any(isinstance(fact, sp.Eq) for fact in reduced.facts) and not piece.has(sp.nan)
        if not (on_manifold and all(reduced.implies(sp.Eq(c, 0)) for c in collect(piece, (x, t), reduced).values())):
            yield case


def cases(expr: sp.Expr, region: Region, states: Collection[sp.Symbol] = ()) -> Iterator[tuple[Region, sp.Expr]]:
    """Split the region until no Piecewise, Abs, sign, Min or Max is left."""
    expr = to_piecewise(expr)
    if not (found := edges(expr)):
        yield region, expr
        return
    edge = found[0]
    clocks = (x,) if edge.has(*states) else (t, x)
    for sign, fact in ((1, sp.Gt(edge, 0)), (-1, sp.Lt(edge, 0)), (0, sp.Eq(edge, 0))):
        if sign == 0 and any(edge.has(u) and region.implies(sp.Ne(diff(edge, u), 0)) for u in clocks):
            continue
        if not region.implies(~fact):
            yield from cases(choose(expr, edge, sign), region.given(fact), states)


def edges(expr: sp.Expr) -> list[sp.Expr]:
    """The functions whose signs choose among the pieces of `expr`, innermost first."""
    gaps = {_edge(relation).gap for relation in to_piecewise(expr).atoms(sp.Rel)}
    return sorted(gaps, key=lambda gap: (gap.has(sp.Piecewise), sp.default_sort_key(gap)))


class _Edge(NamedTuple):
    """lhs - rhs is `side` times `gap`. So a < b and b < a have one gap."""

    gap: sp.Expr
    side: int


def _edge(relation: sp.Rel) -> _Edge:
    gap = relation.lhs - relation.rhs
    return _Edge(-gap, -1) if gap.could_extract_minus_sign() else _Edge(gap, 1)


def choose(expr: sp.Expr, edge: sp.Expr, sign: int) -> sp.Expr:
    """`expr` where `edge` has this sign."""
    truths = {
        relation: sp.true if sign * _edge(relation).side in SIGNS_OF[relation.rel_op] else sp.false
        for relation in expr.atoms(sp.Rel)
        if _edge(relation).gap == edge
    }
    return expr.xreplace(truths)


def solve_linear(gap: sp.Expr, region: Region, symbols: list[sp.Symbol] | None = None) -> dict[sp.Symbol, sp.Expr]:
    """gap = 0 solved for one symbol, if it is linear in one with a slope that never vanishes."""
    for symbol in symbols or sorted(gap.free_symbols, key=str):
        slope = diff(gap, symbol)
        if slope != 0 and not slope.has(symbol, sp.Piecewise) and not gap.has(sp.Piecewise, sp.sign):
            rest = limit(gap, {symbol: sp.S.Zero})
            if rest is not sp.nan and region.implies(sp.Ne(slope, 0)):
                return {symbol: -rest / slope}
    return {}


def _eliminate(expr: sp.Expr, region: Region) -> tuple[sp.Expr, Region]:
    for fact in region.facts:
        if isinstance(fact, sp.Eq) and (solved := solve_linear(fact.lhs - fact.rhs, region)):
            others = Region(tuple(other for other in region.facts if other != fact), region.functions)
            return _eliminate(limit(expr, solved), others.substitute(solved))
    return expr, region


def closed_pieces(expr: sp.Basic, region: Region) -> Iterator[tuple[tuple[sp.Basic, ...], sp.Basic]]:
    """Each piece of `expr` with the facts that close its part of the region: where pieces meet, both are there."""
    expr = to_piecewise(expr)
    if not (found := edges(expr)):
        yield (), expr
        return
    edge = found[0]
    for sign, fact in ((1, sp.Gt(edge, 0)), (-1, sp.Lt(edge, 0)), (0, sp.Eq(edge, 0))):
        if not region.implies(~fact):
            for facts, piece in closed_pieces(choose(expr, edge, sign), region.given(fact)):
                yield (sign * edge >= 0 if sign else fact, *facts), piece


def just_beyond(expr: sp.Expr, direction: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """`expr` with each piece chosen as it is after a small step. An edge must cross the direction or lie along it."""

    def stepped(relation: sp.Rel) -> sp.Basic:
        gap = relation.lhs - relation.rhs
        slope = sp.Add(*(diff(gap, symbol) * pace for symbol, pace in direction.items()))
        return sp.Or(sp.And(sp.Ne(gap, 0), relation), sp.And(sp.Eq(gap, 0), sp.Rel(slope, 0, relation.rel_op)))

    return expr.xreplace({relation: stepped(relation) for relation in expr.atoms(sp.Rel)})
