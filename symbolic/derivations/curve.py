"""The curve from the dynamics: G(z; x) = E[variance at x]. Buehler (2006a), Remark 2.4.

A jump J of log S adds J**2 to the variance, and 2 (exp(J) - 1 - J) to the log contract. So where the stock jumps, the
log contract has a curve of its own: G plus the expectation of the gap between the two rates.
"""

import sympy as sp

from ...errors import DerivationError
from ..algebra.forms import size
from ..budget import deadline
from ..checks import TIME_LIMIT, check, check_moments
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import diff, from_jets, to_jets
from ..expressions.matrices import ExpEntry
from ..expressions.symbols import S
from ..proving.verdicts import CheckResult, Verdict
from ..spec.model import Model
from ..spec.specialise import with_functions_inlined
from ..structure.expectations import expectation
from ..structure.jump_variance import log_contract_gap
from ..structure.moments import later
from ..structure.polynomials import has_all_moments
from ..structure.states import Structure, structure_of

_CONFIRMING = ("hjm", "short_variance", "curve_martingale")
_LONG = 300  # nodes, of a curve whose HJM equation takes seconds to multiply out
_LEAST_SECONDS = 1e-3  # a check's time limit must be positive


def candidate(model: Model) -> tuple[Model, CheckResult]:
    """The model with the solution of its backward equation as curve, and whether that is the expectation.

    If an integral of a declared function has no closed form, the functions are replaced by their values.
    A long curve of a polynomial diffusion is checked by its generator alone.
    """
    derived = solved(model)
    assert derived.curve is not None
    share = max(min(deadline.remaining() / len(_CONFIRMING), TIME_LIMIT), _LEAST_SECONDS)
    is_long = derived.curve.has(ExpEntry) or size(derived.curve) > _LONG
    if is_long and has_all_moments(structure_of(model), to_jets(model.short_variance)):
        return derived, check_moments(derived.replace(curve=None), share)
    return derived, CheckResult.all_of(check(derived, _CONFIRMING, share).results)


def with_curve(model: Model) -> Model:
    derived, result = candidate(model)
    _require_true(result)
    return derived


def _require_true(result: CheckResult) -> None:
    if result.verdict in (Verdict.REFUTED, Verdict.UNKNOWN):
        raise DerivationError(
            f"the backward equation was solved, but {result.name} is {result.verdict}. {result.grounds()}"
        )


def log_contract_curve(model: Model) -> tuple[sp.Expr, CheckResult | None]:
    """Of a model that has G, with the verdict on the gap's expectation; None if that is as true as G is."""
    model.motion.require(JUMP_DIFFUSIONS)
    if S not in structure_of(model).jumping:
        return model.curve, None
    gap, result = curve_of_jumps(model, log_contract_gap(model.motion))
    return model.curve + gap, result


def curve_of_jumps(model: Model, rate: sp.Expr) -> tuple[sp.Expr, CheckResult | None]:
    """The expectation at x of a rate at which the stock's jumps add up, with a verdict as for the log contract."""
    structure = structure_of(model)
    if model.stock_range.closed_ends:
        raise DerivationError("the stock may stop, and its jumps with it")
    if (line := _line_in_variance(structure, rate, to_jets(model.short_variance))) is not None:
        constant, slope = map(later, line)
        return from_jets(slope * to_jets(model.curve) + constant), None
    if S in structure.inputs(rate):
        raise DerivationError("the stock's jumps depend on the stock")
    derived, result = candidate(model.replace(stock=None, stock_range=None, curve=None, variance=from_jets(rate)))
    _require_true(result)
    return derived.curve, result


def _line_in_variance(structure: Structure, rate: sp.Expr, variance: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """a and b, which depend on time at most, if the rate is a + b variance."""
    if (constant := structure.free_of(rate)) is not None:
        return constant, sp.S.Zero
    z = next(z for z in structure.ranges if rate.has(z))
    if (rise := diff(variance, z)) == 0 or (slope := structure.free_of(diff(rate, z) / rise)) is None:
        return None
    if not structure.region.implies(sp.Ne(sp.denom(sp.together(slope)), 0)):
        return None
    constant = structure.free_of(rate - slope * variance)
    return None if constant is None else (constant, slope)


def seems_closed(model: Model) -> bool:
    """Whether there is a curve or a candidate for one, without the checker's word on it."""
    try:
        return model.curve is not None or solved(model).curve is not None
    except DerivationError:
        return False


def solved(model: Model) -> Model:
    """The model with the solution of its backward equation as curve, unchecked."""
    model.motion.require(JUMP_DIFFUSIONS)
    try:
        return _with_solution(model)
    except DerivationError:
        if not model.functions:
            raise
        return _with_solution(with_functions_inlined(model))


def _with_solution(model: Model) -> Model:
    variance, structure = to_jets(model.short_variance), structure_of(model)
    if S in structure.inputs(variance) or model.stock_range.closed_ends not in ([], [0]):
        bounds = model.stock_range
        if bounds.closed_ends or not structure.region.implies(bounds.lower >= 0):
            raise DerivationError("the variance depends on a stock that may stop or reach zero")
    curve = from_jets(expectation(structure, variance))
    return model.replace(curve=curve, variance=model.short_variance if model.stock is None else model.variance)
