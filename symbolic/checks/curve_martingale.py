"""Global consistency: forward variance is a true martingale, and so the expectation of the short variance."""

import attrs
import sympy as sp

from ..algebra.forms import factored
from ..algebra.identities import vanishes
from ..algebra.series import limit
from ..arguments.argument import decide, granted, holds
from ..arguments.inquiry import Check, Inquiry, Reads
from ..behaviour.martingales import why_true
from ..behaviour.regularity import is_locally_bounded
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import diff, kummer_damping, to_jets
from ..expressions.symbols import t, x
from ..proving.cases import Case, UndecidedError
from ..proving.verdicts import CheckResult, Verdict
from ..spec.model import Model
from ..structure.expectations import known_means
from ..structure.polynomials import has_all_moments
from ..structure.states import structure_of
from . import hjm
from .confinement import confined
from .local_martingale import decide_function

_POLYNOMIAL = "It is a polynomial of a polynomial diffusion, all of whose moments are finite."
_WITH_JUMPS = "It is a polynomial of a polynomial process with jumps, whose higher moments are finite."


def _run(model: Model, inquiry: Inquiry) -> CheckResult:
    if (local := inquiry.result(hjm.CHECK, model)).verdict == Verdict.REFUTED:
        reason = "It has a drift (see hjm), so it is not even a local martingale."
        return attrs.evolve(local, reason=reason, steps=(), condition=None, residual=None, repair=None)
    return decide(model, lambda case, version: _argue(case, version, inquiry))


def _argue(case: Case, model: Model, inquiry: Inquiry) -> CheckResult:
    case, model, space = confined(case, model, inquiry)
    if not granted(case, model, inquiry.result(hjm.CHECK, model)):
        raise UndecidedError("it was not shown to be a local martingale")
    curve = _without_date_pole(case, to_jets(model.curve))
    case.note("By hjm it is a local martingale.")
    if has_all_moments(structure_of(model), curve) and is_locally_bounded(case.unsplit(), curve):
        return holds(_WITH_JUMPS if space.jumps_of(curve.free_symbols) else _POLYNOMIAL)
    if curve.has(kummer_damping) and is_locally_bounded(case, curve):
        known = known_means(structure_of(model), limit(curve, {x: sp.S.Zero}))
        if not (rest := factored(curve - known, case.region)).has(kummer_damping) and why_true(case, space, rest):
            return holds("It is the mean of a 3/2 process, from the law of its reciprocal (Carr and Sun, Theorem 4).")
    return decide_function(case, model, space, curve, "G")


def _without_date_pole(case: Case, curve: sp.Expr) -> sp.Expr:
    """A factor that is fixed by the date t + x is a constant of the martingale, even one such as 1/sqrt(t + x)."""

    def is_constant(factor: sp.Expr) -> bool:
        is_dated = not factor.has(*case.ranges) and vanishes(diff(factor, t) - diff(factor, x), case.region)
        is_quotient = factor.is_Pow and factor.exp.is_negative
        return bool(is_dated and (is_quotient or 0 not in case.region.evident_signs(factor)))

    factors = sp.Mul.make_args(curve)
    return sp.Mul(*(f for f in factors if is_locally_bounded(case.unsplit(), f) or not is_constant(f)))


def _by_generator(model: Model, inquiry: Inquiry) -> CheckResult:
    """By Dynkin's formula the moments solve the linear equation that the generator gives, once they are finite."""

    def argue(case: Case, version: Model) -> CheckResult:
        _, version, _ = confined(case, version, inquiry)
        if not has_all_moments(structure_of(version), to_jets(version.short_variance)):
            raise UndecidedError("the variance is no polynomial of a polynomial diffusion")
        return holds(_WITH_JUMPS if model.jumps else _POLYNOMIAL)

    return decide(model, argue)


CHECK = Check(
    name="curve_martingale",
    claim="G(Z_t; T - t) is a true martingale",
    sound_for=JUMP_DIFFUSIONS,
    reads=Reads.CURVE,
    is_about_paths=True,
    applies=lambda model: model.curve is not None,
    run=_run,
)

# For a curve that is yet to be derived from the generator. It does not read the curve, however long that is.
OF_MOMENTS = attrs.evolve(
    CHECK,
    name="moments",
    claim="the short variance has the mean that the generator gives it",
    reads=Reads.DYNAMICS,
    applies=lambda _: True,
    run=_by_generator,
)
