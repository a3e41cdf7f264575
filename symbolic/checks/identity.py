"""The verdict on a claim of the form "this residual is zero"."""

from collections.abc import Callable

import sympy as sp

from .. import deadline
from ..algebra import collect, factored, relation, size
from ..functions import Jet, from_jets
from ..identities import open_cases, vanishes
from ..intervals import Evaluator
from ..model import Model
from ..region import Region, region_of
from ..series import limit
from ..symbols import S, t, x
from ..verdicts import CheckResult, Verdict, Witness
from ..witness import Point, find_point


def at_values(model: Model, expr: sp.Expr) -> sp.Expr:
    """`expr` with the spec's parameter values and functions. NaN if it is not defined for them."""
    inlined = model.inline(expr)
    return limit(inlined, {symbol: value for symbol, value in model.parameter_point.items() if inlined.has(symbol)})


def these_values(model: Model, *exprs: sp.Basic) -> sp.Basic:
    """The narrowest condition: the parameters in `exprs`, and in the ranges of their states, have the spec's values."""
    used = set().union(*(model.inline(expr).free_symbols for expr in exprs))
    shaping = [fact for z, bounds in model.ranges.items() for fact in bounds.relations(z)] + list(model.domain)
    used = used.union(*(fact.free_symbols for fact in shaping))
    return sp.And(*(sp.Eq(symbol, value) for symbol, value in model.parameter_point.items() if symbol in used))


def witness_at(model: Model, point: Point, quantity: str, expr: sp.Expr) -> Witness:
    shown = {str(z): point[z] for z in (*model.states, S, t, x) if z in point and (z in model.states or expr.has(z))}
    return Witness(shown, quantity, Evaluator(point).approximate(expr))


def decide_zero(model: Model, residual: sp.Expr, quantity: str, extra: sp.Basic = sp.true) -> CheckResult:
    """Whether `residual`, which is `quantity` written out, vanishes for all states, times and maturities."""
    values = model.parameter_point
    region = region_of(model).given(extra)
    inside = region_of(model, interior=True).given(extra).substitute(values)
    concrete = at_values(model, residual)
    if concrete is sp.nan:
        return CheckResult(Verdict.UNKNOWN, f"{quantity} is not defined at the spec's values.")

    def search(where: Region, tries: int) -> Point | None:
        start = model.point | {t: sp.S.Zero}
        return find_point(where, concrete.free_symbols, lambda here: here.sign(concrete), start, tries)

    point = search(inside, 4)
    if point is None:
        if deadline.attempt(deadline.remaining() / 2, lambda: vanishes(residual, region), False):
            return CheckResult(Verdict.PROVED, f"{quantity} reduces to zero.")
        unproved = (search(case, 60) for case in open_cases(concrete, inside))
        point = search(inside, 30) or next(filter(None, unproved), None)
    if point is not None:
        return CheckResult(
            Verdict.REFUTED,
            f"{quantity} is not zero.",
            witness=witness_at(model, point, quantity, concrete),
            residual=from_jets(_briefly(lambda: _readable(residual, region), residual)),
            condition=_briefly(lambda: _condition(model, residual, region), None),
        )
    if vanishes(concrete, region.substitute(values)):
        condition = _briefly(lambda: _condition(model, model.inline(residual), region, values), None)
        return CheckResult(
            Verdict.CONDITIONAL,
            f"{quantity} reduces to zero for the spec's values" + " and functions" * residual.has(Jet) + " only.",
            residual=from_jets(_briefly(lambda: _readable(residual, region), residual)),
            condition=these_values(model, residual) if condition is None else condition,
        )
    return CheckResult(
        Verdict.UNKNOWN,
        f"{quantity} does not reduce to zero, and no point was found where it is not zero.",
        residual=from_jets(residual),
    )


def _briefly(work: Callable[[], sp.Basic | None], otherwise: sp.Basic | None) -> sp.Basic | None:
    """Polish must not cost the verdict."""
    return deadline.attempt(min(2.0, deadline.remaining() / 3), work, otherwise)


def _readable(residual: sp.Expr, region: Region) -> sp.Expr:
    """Factored, with any long exponent kept as the spec has it."""
    long = {power: sp.Dummy(positive=True) for power in residual.atoms(sp.exp) if size(power) > 20}
    hidden = residual.xreplace(long)
    pieces = sp.piecewise_fold(hidden)
    if isinstance(pieces, sp.Piecewise):
        result = sp.Piecewise(*((factored(value, region), when) for value, when in pieces.args))
    else:
        result = factored(hidden, region)
    return residual if result.has(sp.I) else result.xreplace({name: power for power, name in long.items()})


def _condition(model: Model, residual: sp.Expr, region: Region, values: Point | None = None) -> sp.Basic | None:
    """Equations among the parameters under which the residual vanishes; with `values`, ones that hold there."""
    moving = [*model.diffusion.variables, t, x, *residual.atoms(Jet)]
    clauses = []
    for coefficient in collect(residual, moving, region).values():
        factors = (f.base if f.is_Pow else f for f in sp.Mul.make_args(sp.numer(factored(coefficient, region))))
        clauses.append(sp.Or(*(relation(f, "==") for f in factors if not region.implies(sp.Ne(f, 0)))))
    condition = sp.And(*clauses)
    if len(condition.atoms(sp.Rel)) <= 6:
        condition = sp.simplify_logic(condition, deep=False)
    if condition == sp.false or condition.has(sp.I) or region.implies(~condition):
        return None
    return condition if values is None or Evaluator(values).truth(condition) else None
