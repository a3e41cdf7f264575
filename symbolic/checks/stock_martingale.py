"""The stock is a true martingale: it does not explode under the share measure. Buehler (2006b), Proposition 2.10."""

import attrs
import sympy as sp

from ..arguments.argument import decide
from ..arguments.inquiry import Check, Inquiry, Reads
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.printer import text
from ..expressions.symbols import S
from ..proving.cases import Case
from ..proving.verdicts import CheckResult, Verdict
from ..spec.model import Model
from . import invariance
from .compensation import is_compensated
from .confinement import confined
from .local_martingale import decide_variable
from .traps import guesses

_NO_FLOOR = (
    "Not decided: the volatility has a cap but no floor, the share measure pushes it down where it is negative, and it "
    "was not shown to stay above zero. With a floor, as in Max(Min(..., cap), 0), it is bounded."
)


def _run(model: Model, inquiry: Inquiry) -> CheckResult:
    if not model.jumps:
        return _as_local_martingale(model, inquiry)
    local = is_compensated(model)
    if local.verdict in (Verdict.REFUTED, Verdict.UNKNOWN):
        return attrs.evolve(local, condition=None)  # that would make it a local martingale, and no more
    result = CheckResult.all_of([_as_local_martingale(model, inquiry), local])
    return attrs.evolve(result, residual=local.residual) if result.verdict == Verdict.CONDITIONAL else result


def _as_local_martingale(model: Model, inquiry: Inquiry) -> CheckResult:
    if (sets := guesses(model)) is not None:
        return _from_today(model, sets, inquiry)
    return decide(model, lambda case, version: _argue(case, version, inquiry))


def _from_today(model: Model, sets: list[Model], inquiry: Inquiry) -> CheckResult:
    """The claim for the spec's values, if today's states lie in a set that they cannot leave and in which it holds."""
    for trapped in sets:
        if inquiry.result(invariance.CHECK, trapped).verdict != Verdict.PROVED:
            continue
        if (result := inquiry.result(CHECK, trapped)).verdict == Verdict.PROVED:
            inside = sp.And(*trapped.domain)
            values = (sp.Eq(symbol, value) for symbol, value in model.parameter_point.items())
            reason = (
                f"{result.reason} That is so where {text(inside)}, a set that today's states lie in and cannot leave. "
                "It was shown for the spec's values, and not for a start outside that set."
            )
            return attrs.evolve(result.provided(sp.And(inside, *values)), reason=reason)
    return CheckResult(Verdict.UNKNOWN, _NO_FLOOR)


def _argue(case: Case, model: Model, inquiry: Inquiry) -> CheckResult:
    case, model, space = confined(case, model, inquiry)
    return decide_variable(case, model, space, S)


CHECK = Check(
    name="stock_martingale",
    claim="S is a true martingale",
    sound_for=JUMP_DIFFUSIONS,
    reads=Reads.DYNAMICS,
    is_about_paths=True,
    applies=lambda model: model.stock is not None,
    run=_run,
)
