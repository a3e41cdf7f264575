"""Global consistency: forward variance is a true martingale, and so the expectation of the short variance."""

import attrs
import sympy as sp

from ..behaviour.feller import Boundary
from ..behaviour.martingales import find_leak, why_true
from ..cases import Case, UndecidedError
from ..functions import to_jets
from ..model import Model
from ..symbols import S
from ..verdicts import CheckResult, Verdict
from .argument import Inquiry, decide, fails, granted, holds
from .footing import footing
from .invariance import limit_witness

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
    curve, bounds = to_jets(model.curve), model.stock_range
    if curve.has(S) and (bounds.lower_closed or bounds.upper_closed) and not _rests(case, model):
        raise UndecidedError("the curve depends on a stock that stops at an end of its range")
    case.note("By hjm it is a local martingale.")
    if why := why_true(case, space, curve):
        return holds(f"It is a local martingale, and uniformly integrable up to each date since {why}.")
    if leak := find_leak(case, space, curve):
        return leaking(model, leak, "G")
    raise UndecidedError("neither growth bounds nor the integral tests apply")


def _rests(case: Case, model: Model) -> bool:
    """Whether the stock's own equation stops it at its closed ends, so that hjm covers what happens there."""
    bounds, rate = model.stock_range, model.diffusion.covariance(S, S)
    ends = [at for at, closed in ((bounds.lower, bounds.lower_closed), (bounds.upper, bounds.upper_closed)) if closed]
    return all(not (there := rate.xreplace({S: at})).has(sp.zoo, sp.nan) and case.holds(sp.Eq(there, 0)) for at in ends)


def leaking(model: Model, boundary: Boundary, name: str) -> CheckResult:
    reason = (
        f"It is a strict local martingale: {boundary.end} is an entrance boundary at which {name} is as large as "
        f"the scale function (Kotani 2006). There {boundary}."
    )
    assert boundary.rate is not None
    return fails(reason, limit_witness(model, boundary.end, "a", boundary.rate, {}))
