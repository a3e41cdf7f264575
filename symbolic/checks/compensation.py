"""What the identities ask of jumps: that their means are finite. And repairs for a spec that leaves jumps out."""

from collections.abc import Callable

import attrs
import sympy as sp

from ...errors import DerivationError
from ..algebra.forms import tidy
from ..algebra.identities import vanishes
from ..algebra.series import limit
from ..arguments.argument import decide, fails, holds
from ..arguments.identity import at_values, decide_zero, witness_at
from ..behaviour.jumps import require_mean
from ..behaviour.space import HUGE
from ..budget import deadline
from ..dynamics.averages import terms_in
from ..dynamics.jumps import Jump
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import diff, to_jets
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.symbols import S, t, x
from ..proving.cases import Case, UndecidedError
from ..proving.verdicts import CheckResult, Verdict, Witness
from ..proving.witness import find_point, steady_sign
from ..spec.model import Model
from ..spec.regions import region_of
from ..structure.expectations import expectation
from ..structure.states import structure_of

_REPAIR_SECONDS = 2.0  # the search for a repair must not cost the verdict


def given_means(
    model: Model, summand: Callable[[Model, Jump], sp.Expr], identity: Callable[[], CheckResult]
) -> CheckResult:
    """The verdict on an identity that holds the mean of `summand` over each jump. A formula may outlive its mean."""
    if all(jump.expectation(summand(model, jump)).condition == sp.true for jump in model.motion.jumps):
        return identity()

    def argue(case: Case, version: Model) -> CheckResult:
        for jump in version.motion.jumps:
            try:
                if jump.intensity != 0:
                    require_mean(case, jump, summand(version, jump))
            except UndecidedError:
                if witness := _heavy_tail(case, version, jump, summand(version, jump)):
                    return fails(f"What a jump of {jump.differential.motion} adds has no finite mean.", witness)
                raise
        return holds("The identity holds where the means over the jumps are finite.")

    finite = decide(model, argue)
    if finite.verdict in (Verdict.UNKNOWN, Verdict.REFUTED):
        return attrs.evolve(finite, condition=None)  # that would give the identity a meaning, and no more
    return CheckResult.all_of([identity(), finite])


def _heavy_tail(case: Case, model: Model, jump: Jump, summand: sp.Expr) -> Witness | None:
    """States at which just one term of the summand outgrows a tail of the law of its one size."""
    sizes = [size for size in jump.sizes if summand.has(size)]
    if case.branch.point is None or len(sizes) != 1:
        return None
    (size,) = sizes
    law, intensity = jump.sizes[size].mapped(lambda a: at_values(model, a)), at_values(model, jump.intensity)
    if law.atoms or sp.Tuple(*law.expressions).has(*jump.sizes):
        return None
    terms = terms_in(size, at_values(model, summand))

    def heavy(here: Evaluator) -> sp.Expr | None:
        """The exponent of that term. At a point where the mean is only just infinite, its neighbours may have one."""
        doubtful = [shape for shape in terms if here.truth(law.is_finite(shape.rate)) is not True]
        if len(doubtful) != 1 or steady_sign(intensity, here) != 1:
            return None
        (shape,) = doubtful
        condition, side = law.is_finite(shape.rate), steady_sign(shape.rate, here)
        is_steady = all(steady_sign(part.lhs - part.rhs, here) for part in condition.atoms(sp.Rel))
        if not (side and is_steady and here.truth(condition) is False and steady_sign(terms[shape], here)):
            return None
        return shape.rate if here.truth(law.reaches(side * sp.S(HUGE))) else None

    region = region_of(model, interior=True).given(x > 0).substitute(model.parameter_point)
    point = find_point(region, model.ranges, heavy, model.point | {t: sp.S.Zero})
    if point is None:
        return None
    return witness_at(model, point, f"the exponent of {size} in it", heavy(Evaluator(point)))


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
