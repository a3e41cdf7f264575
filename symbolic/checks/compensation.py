"""What the identities ask of jumps: that their means are finite. And repairs for a spec that leaves jumps out."""

from collections.abc import Callable

import attrs
import sympy as sp

from ...errors import DerivationError
from ..algebra.forms import tidy
from ..algebra.identities import vanishes
from ..algebra.series import limit
from ..arguments.argument import decide, holds
from ..arguments.identity import decide_zero
from ..behaviour.jumps import integrability, require_mean
from ..budget import deadline
from ..dynamics.jumps import Jump
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import diff, to_jets
from ..expressions.printer import text
from ..expressions.symbols import S, x
from ..proving.cases import Case
from ..proving.verdicts import CheckResult, Verdict
from ..spec.model import Model
from ..spec.regions import region_of
from ..structure.expectations import expectation
from ..structure.states import structure_of

_REPAIR_SECONDS = 2.0  # the search for a repair must not cost the verdict


def given_means(
    model: Model, summand: Callable[[Model, Jump], sp.Expr], identity: Callable[[], CheckResult]
) -> CheckResult:
    """The verdict on an identity that holds the mean of `summand` over each jump. A formula may outlive its mean."""
    if all(integrability(jump, summand(model, jump)) == sp.true for jump in model.motion.jumps):
        return identity()

    def argue(case: Case, version: Model) -> CheckResult:
        for jump in version.motion.jumps:
            if jump.intensity != 0:
                require_mean(case, jump, summand(version, jump))
        return holds("The identity holds where the means over the jumps are finite.")

    finite = decide(model, argue)
    return finite if finite.verdict == Verdict.UNKNOWN else CheckResult.all_of([identity(), finite])


def with_repair(result: CheckResult, *searches: Callable[[], str | None]) -> CheckResult:
    """A refutation with each repair that is found in time."""
    if result.verdict != Verdict.REFUTED:
        return result
    found = (deadline.attempt(min(_REPAIR_SECONDS, deadline.remaining() / 2), search, None) for search in searches)
    return attrs.evolve(result, repair="; or ".join(filter(None, found)) or None)


def right_curve(model: Model) -> str | None:
    """The expected short variance of a model with jumps, if it has a closed form."""
    if not model.jumps or model.curve is None:
        return None
    region = region_of(model)
    try:
        short = to_jets(model.short_variance)
        curve = expectation(structure_of(model), short)
        drift = model.motion.growth(curve, JUMP_DIFFUSIONS) - diff(curve, x)
    except DerivationError:
        return None
    if not (vanishes(drift, region) and vanishes(limit(curve, {x: sp.S.Zero}) - short, region)):
        return None
    missing = tidy(curve - to_jets(model.curve), region)
    return None if missing == 0 else f"add {text(missing)} to the curve"


def is_compensated(model: Model) -> CheckResult:
    """Whether the drift that the spec writes for the stock offsets its jumps."""
    live = sp.And(*model.stock_range.interior.relations(S))

    def offsets() -> CheckResult:
        if model.motion.is_compensated:
            return holds("The drift of S is the compensator of its jumps.")
        drift = model.motion.generator(S, JUMP_DIFFUSIONS)
        return with_repair(decide_zero(model, drift, "The drift of S with its jumps", live, is_rate=True), repair)

    def repair() -> str:
        right = -sp.Add(*(jump.rate(jump.changes[S]) for jump in model.motion.jumps))
        return f"give S the drift {text(sp.factor_terms(right))}, or leave the compensator to volspec"

    return given_means(model, lambda _, jump: jump.changes[S], offsets)
