"""Parameters at which the equations are 0/0, such as k = 0 in tanh(k a)/k. Generated code prices the limit there.

An argument passes over such values, and the limit may be another kind of model: here a bounded volatility becomes an
unbounded one. So each limit is checked as a model of its own. An identity or a weak inequality carries over to a limit
by continuity; for those, this is needed only if the spec's own values are such a point.
"""

from collections.abc import Callable, Iterator

import attrs
import sympy as sp

from ...errors import InputError
from ..algebra.forms import factored, is_zero, relation
from ..algebra.identities import solve_linear
from ..algebra.region import Region, defined
from ..algebra.series import limit
from ..expressions.functions import Jet, to_jets
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..proving.verdicts import CheckResult, Verdict
from ..spec.model import Model
from ..spec.regions import region_of
from ..spec.specialise import mapped

_MOST_LIMITS = 6  # each costs a check of its own; any beyond these are unknown


def with_limits(
    model: Model,
    equations: sp.Tuple,
    carries_over: bool,
    ask: Callable[[Model], CheckResult],
    elsewhere: Callable[[], CheckResult],
) -> CheckResult:
    """`elsewhere` is the check where no divisor vanishes, and `ask` the check of another model."""
    region, today = region_of(model), Evaluator(model.parameter_point)
    ours = [divisor for divisor in _divisors(model, equations, region) if not today.sign(divisor)]
    if carries_over and not ours:
        return elsewhere()
    matters = [] if carries_over else _divisors(model, _beyond_weights(model, equations), region)
    divisors = [*ours, *(divisor for divisor in matters if divisor not in ours)]
    limits = {
        divisor: _at_limit(model, divisor, ask) if index < _MOST_LIMITS else _unknown(divisor)
        for index, divisor in enumerate(divisors)
    }
    unproved = {divisor: result for divisor, result in limits.items() if result.verdict != Verdict.PROVED}
    general = elsewhere()
    if not unproved and (general.verdict == Verdict.PROVED or not ours):
        notes = (f"It holds in the limit {text(divisor)} = 0 too." for divisor in limits)
        return attrs.evolve(general, steps=(*general.steps, *notes))
    away = sp.And(_holding(general), *(relation(divisor, "!=") for divisor in unproved))
    at = (relation(divisor, "==") & _holding(result) for divisor, result in limits.items())
    condition = sp.Or(away, *at) if ours else away
    result = general
    if ours:
        own = limits[ours[0]]
        reason = f"{own.reason} The equations divide by {text(ours[0])}, which is zero here, so their limit counts."
        result = attrs.evolve(own, reason=reason)
    verdict = Verdict.CONDITIONAL if result.verdict == Verdict.PROVED else result.verdict
    return attrs.evolve(result, verdict=verdict, condition=None if condition == sp.false else condition)


def _holding(result: CheckResult) -> sp.Basic:
    if result.verdict == Verdict.PROVED:
        return sp.true
    return sp.false if result.condition is None else result.condition


def _divisors(model: Model, equations: sp.Tuple, region: Region) -> list[sp.Expr]:
    """What the equations divide by, where that holds parameters alone and the ranges let it vanish."""
    found: dict[sp.Expr, None] = {}
    for need in defined(equations):
        for part in sp.ordered(sp.Or.make_args(need)):
            if not isinstance(part, sp.Ne) or region.implies(need):
                continue
            gap = part.lhs - part.rhs
            if gap.free_symbols - model.parameters.keys() or gap.has(Jet):
                continue
            for factor in sp.Mul.make_args(factored(gap, region)):
                base = factor.base if factor.is_Pow else factor
                if base.free_symbols and not region.implies(sp.Ne(base, 0)):
                    found[-base if base.could_extract_minus_sign() else base] = None
    return list(found)


def _beyond_weights(model: Model, equations: sp.Tuple) -> sp.Tuple:
    """The equations without a curve that is a polynomial in the variables.

    Its limit is one too, of no higher degree. So the bound on its growth that makes it a martingale carries over.
    """
    curve = to_jets(model.curve) if model.curve is not None else None
    variables = list(model.ranges)
    if curve is None or (variables and curve.is_polynomial(*variables) is not True):
        return equations
    return sp.Tuple(*(part for part in equations if part != curve))


def _unknown(divisor: sp.Expr) -> CheckResult:
    return CheckResult(Verdict.UNKNOWN, f"No limit of the equations at {text(divisor)} = 0 was found.")


def _at_limit(model: Model, divisor: sp.Expr, ask: Callable[[Model], CheckResult]) -> CheckResult:
    if (root := next(_roots(model, divisor), None)) is None:
        return _unknown(divisor)
    try:
        return ask(mapped(model, lambda expr: _limit(expr, root)))
    except InputError:  # a pole, or no series
        return _unknown(divisor)


def _limit(expr: sp.Basic, root: dict[sp.Symbol, sp.Expr]) -> sp.Basic:
    found = limit(expr, root)
    return sp.nan if found.has(sp.AccumBounds) else found


def _roots(model: Model, divisor: sp.Expr) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Substitutions, any one of which covers all the zeros of the divisor."""
    region = region_of(model)
    if solved := solve_linear(divisor, region):
        yield solved
    for symbol in sorted(divisor.free_symbols, key=str):
        for at in (model.parameter_point[symbol], sp.S.Zero, sp.S.One):
            if is_zero(divisor.xreplace({symbol: at})) and region.given(sp.Eq(divisor, 0)).implies(sp.Eq(symbol, at)):
                yield {symbol: at}
