"""Forward variance is not negative."""

import sympy as sp

from ..algebra.series import limit
from ..arguments.argument import decide, fails, find_witness, granted, holds
from ..arguments.coefficients import undefined, where_defined
from ..arguments.inquiry import Check, Inquiry, Reads
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import to_jets
from ..expressions.symbols import S, x
from ..proving.cases import Case, UndecidedError
from ..proving.verdicts import CheckResult
from ..spec.model import Model
from ..spec.regions import region_of
from . import curve_martingale, invariance, short_variance


def _run(model: Model, inquiry: Inquiry) -> CheckResult:
    return decide(model, lambda case, version: _argue(case, version, inquiry))


def _argue(case: Case, model: Model, inquiry: Inquiry) -> CheckResult:
    name, curve = ("the variance", to_jets(model.variance)) if model.curve is None else ("G", to_jets(model.curve))
    short = limit(curve, {x: sp.S.Zero})
    inside = case.given(x > 0, *(fact for z, bounds in model.ranges.items() for fact in bounds.interior.relations(z)))
    if not where_defined(inside, model, [curve]):
        try:
            if broken := undefined(inside, model, [curve], region_of(model, interior=True).given(x > 0)):
                return broken
        except UndecidedError:
            if negative := _negative(case, model, name, curve, short):
                return negative
            raise
    directly = holds("It is so for every state, time and maturity.")
    if -1 not in case.region.evident_signs(curve):
        return directly
    for sure in (case.unsplit(), case):
        if model.curve is not None and short is not sp.nan and _starts_nonnegative(sure, model, short, inquiry):
            is_expectation = granted(sure, model, inquiry.result(curve_martingale.CHECK, model))
            if is_expectation and granted(sure, model, inquiry.result(invariance.CHECK, model)):
                case.note("G(z; 0) >= 0 throughout; the states stay in their ranges; the curve is a true martingale.")
                return holds("G(z; x) is the expectation of G(Z_x; 0), which is not negative.")
        if sure.holds(curve >= 0):
            return directly
    if negative := _negative(case, model, name, curve, short):
        return negative
    raise UndecidedError(f"{name} was not shown to be at least zero, and no point was found where it is less")


def _starts_nonnegative(case: Case, model: Model, short: sp.Expr, inquiry: Inquiry) -> bool:
    """Multiplied out, a square no longer shows its sign. The variance as the spec has it may."""
    if model.jumps and model.stock is not None:  # their squares add nothing negative
        variance = sp.factor_terms(model.motion.coefficients(JUMP_DIFFUSIONS).covariance(S, S))
    else:
        variance = to_jets(model.short_variance)
    is_evident = -1 not in case.region.evident_signs(variance)
    is_comparable = short_variance.CHECK.applies(model) and not short.has(sp.Piecewise, sp.sign)
    if is_evident and is_comparable and granted(case, model, inquiry.result(short_variance.CHECK, model)):
        return True
    return case.holds(short >= 0)


def _negative(case: Case, model: Model, name: str, curve: sp.Expr, short: sp.Expr) -> CheckResult | None:
    for quantity, expr in ((name, curve), ("G(z; 0)", short)):
        if witness := find_witness(case, model, region_of(model), quantity, expr, [-1]):
            return fails("A variance can be negative.", witness)
    return None


CHECK = Check(
    name="nonnegative",
    claim="G >= 0",
    sound_for=JUMP_DIFFUSIONS,
    reads=Reads.CURVE,
    is_about_paths=False,
    applies=lambda model: model.curve is not None or model.variance is not None,
    run=_run,
)
