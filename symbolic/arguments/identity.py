"""The verdict on a claim of the form "this residual is zero"."""

import functools
from collections.abc import Callable, Iterable

import sympy as sp

from ..algebra.forms import collect, factored, relation, size
from ..algebra.identities import open_cases, vanishes
from ..algebra.region import Region, defined
from ..algebra.series import limit
from ..budget import deadline
from ..expressions.functions import Jet, from_jets
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.symbols import S, t, x
from ..proving.cases import Branch, Case
from ..proving.verdicts import CheckResult, Verdict, Witness
from ..proving.witness import Point, find_point, steady_sign
from ..spec.model import Model
from ..spec.regions import region_of
from .occupation import spends_no_time

# How many points are tried for a witness: a few before the proof, and more once it has failed.
_QUICK_TRIES, _THOROUGH_TRIES, _TRIES_IN_A_PIECE = 4, 30, 60
_POLISH_SECONDS = 2.0
_LONG_EXPONENT = 20  # in nodes of the expression
_MOST_RELATIONS = 6  # in a condition that is simplified, which takes exponential time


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


def whole_case(model: Model, point: Point | None = None, interior: bool = False) -> Case:
    """All parameters at once. With a `point`, the case takes its side wherever the ranges leave a sign open."""
    region = region_of(model, interior)
    return Case(region, frozenset(model.parameters), model.ranges, Branch(region, [], point), point is not None)


def meaningless(model: Model, exprs: Iterable[sp.Expr]) -> CheckResult | None:
    """An identity is proved wherever it is defined. At the spec's values that must be somewhere, and at all times."""
    needs = [need for need in defined(map(model.inline, exprs)) if not isinstance(need, sp.Ne)]
    region = region_of(model).given(*(sp.Eq(symbol, value) for symbol, value in model.parameter_point.items()))

    def point_with(claim: sp.Basic, accept: Callable[[Evaluator], bool]) -> Point | None:
        return find_point(region, claim.free_symbols, accept, model.point, target=claim)

    running = region.given(t > 0, x > 0)
    for need in needs:
        is_doubtful = not need.has(*model.ranges, Jet) and not running.implies(need)
        if is_doubtful and point_with(~need, functools.partial(_fails_nearby, need)):
            return CheckResult(Verdict.UNKNOWN, f"The equations need {text(need)}, which fails at the spec's values.")

    def has_values(here: Evaluator) -> bool:
        return all(here.truth(need) is not False for need in needs)

    nearby = Evaluator(model.point | dict.fromkeys((S, t, x), sp.S.One))
    if has_values(nearby) or point_with(sp.And(*needs), has_values):
        return None
    return CheckResult(Verdict.UNKNOWN, "The equations were not seen to have a meaning anywhere at the spec's values.")


def _fails_nearby(need: sp.Basic, here: Evaluator) -> bool:
    return here.truth(need) is False and all(here.sign(part.lhs - part.rhs) for part in need.atoms(sp.Rel))


def decide_zero(
    model: Model, residual: sp.Expr, quantity: str, extra: sp.Basic = sp.true, is_rate: bool = False
) -> CheckResult:
    """Whether `residual`, which is `quantity` written out, vanishes for all states, times and maturities.

    One that `is_rate` counts only through its integral over time, and need not vanish where no time is spent.
    """
    values = model.parameter_point
    region = region_of(model).given(extra)
    inside = region_of(model, interior=True).given(extra).substitute(values)
    concrete = at_values(model, residual)
    if concrete is sp.nan:
        return CheckResult(Verdict.UNKNOWN, f"{quantity} is not defined at the spec's values.")

    def search(where: Region, tries: int) -> Point | None:
        start = model.point | {t: sp.S.Zero}
        return find_point(where, concrete.free_symbols, lambda here: steady_sign(concrete, here), start, tries)

    def is_passing(part: Region) -> bool:
        own = [fact for fact in part.facts if fact not in region.facts]
        is_thin = any(isinstance(fact, sp.Eq) for fact in own)
        return is_rate and is_thin and spends_no_time(whole_case(model).given(extra), model, sp.And(*own))

    def prove() -> CheckResult | None:
        parts = open_cases(residual, region, model.ranges)
        if (first := next(parts, None)) is None:
            return CheckResult(Verdict.PROVED, f"{quantity} reduces to zero.")
        if is_passing(first) and all(map(is_passing, parts)):
            return CheckResult(Verdict.PROVED, f"{quantity} reduces to zero, but on a set in which no time is spent.")
        return None

    point = search(inside, _QUICK_TRIES)
    if point is None:
        if proof := deadline.attempt(deadline.remaining() / 2, prove, None):
            return proof
        unproved = (search(case, _TRIES_IN_A_PIECE) for case in open_cases(concrete, inside))
        point = search(inside, _THOROUGH_TRIES) or next(filter(None, unproved), None)
    if point is not None:
        return CheckResult(
            Verdict.REFUTED,
            f"{quantity} is not zero.",
            witness=witness_at(model, point, quantity, concrete),
            residual=from_jets(_briefly(lambda: _readable(residual, region), residual)),
            condition=_briefly(lambda: _condition(model, residual, region), None),
        )
    if vanishes(concrete, region.substitute(values), model.ranges):
        condition = _briefly(lambda: _condition(model, model.inline(residual), region, values), None)
        scope = "values and functions" if residual.has(Jet) else "values"
        return CheckResult(
            Verdict.CONDITIONAL,
            f"{quantity} reduces to zero for the spec's {scope} only.",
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
    return deadline.attempt(min(_POLISH_SECONDS, deadline.remaining() / 3), work, otherwise)


def _readable(residual: sp.Expr, region: Region) -> sp.Expr:
    """Factored, with any long exponent kept as the spec has it."""
    long = {power: sp.Dummy(positive=True) for power in residual.atoms(sp.exp) if size(power) > _LONG_EXPONENT}
    hidden = residual.xreplace(long)
    pieces = sp.piecewise_fold(hidden)
    if isinstance(pieces, sp.Piecewise):
        result = sp.Piecewise(*((factored(value, region), when) for value, when in pieces.args))
    else:
        result = factored(hidden, region)
    return residual if result.has(sp.I) else result.xreplace({name: power for power, name in long.items()})


def _condition(model: Model, residual: sp.Expr, region: Region, values: Point | None = None) -> sp.Basic | None:
    """Equations among the parameters under which the residual vanishes; with `values`, ones that hold there."""
    moving = [*model.motion.variables, t, x, *residual.atoms(Jet)]
    clauses = []
    for coefficient in collect(residual, moving, region).values():
        factors = (f.base if f.is_Pow else f for f in sp.Mul.make_args(sp.numer(factored(coefficient, region))))
        clauses.append(sp.Or(*(relation(f, "==") for f in factors if not region.implies(sp.Ne(f, 0)))))
    condition = sp.And(*clauses)
    if len(condition.atoms(sp.Rel)) <= _MOST_RELATIONS:
        condition = sp.simplify_logic(condition, deep=False)
    if condition == sp.false or condition.has(sp.I) or region.implies(~condition):
        return None
    return condition if values is None or Evaluator(values).truth(condition) else None
