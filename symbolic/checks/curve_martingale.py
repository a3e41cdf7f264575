"""Global consistency: forward variance is a true martingale, and so the expectation of the short variance."""

import attrs
import sympy as sp

from ..algebra import factored
from ..behaviour.martingales import why_true
from ..behaviour.regularity import is_locally_bounded
from ..cases import Case, UndecidedError
from ..expectations import known_means
from ..functions import kummer_damping, to_jets
from ..model import Model
from ..series import limit
from ..structure import structure_of
from ..symbols import x
from ..verdicts import CheckResult, Verdict
from .argument import Inquiry, decide, granted, holds
from .footing import footing
from .local_martingale import decide_function

CLAIM = "G(Z_t; T - t) is a true martingale"


def applies(model: Model) -> bool:
    return model.curve is not None


def run(model: Model, inquiry: Inquiry) -> CheckResult:
    if (local := inquiry.result("hjm", model)).verdict == Verdict.REFUTED:
        reason = "It has a drift (see hjm), so it is not even a local martingale."
        return attrs.evolve(local, reason=reason, steps=(), condition=None, residual=None, repair=None)
    return decide(model, lambda case, version: _argue(case, version, inquiry))


def _argue(case: Case, model: Model, inquiry: Inquiry) -> CheckResult:
    case, model, space = footing(case, model, inquiry)
    if not granted(case, model, inquiry.result("hjm", model)):
        raise UndecidedError("it was not shown to be a local martingale")
    curve = to_jets(model.curve)
    case.note("By hjm it is a local martingale.")
    if curve.has(kummer_damping) and is_locally_bounded(case, curve):
        known = known_means(structure_of(model), limit(curve, {x: sp.S.Zero}))
        if not (rest := factored(curve - known, case.region)).has(kummer_damping) and why_true(case, space, rest):
            return holds("It is the mean of a 3/2 process, from the law of its reciprocal (Carr and Sun, Theorem 4).")
    return decide_function(case, model, space, curve, "G")
