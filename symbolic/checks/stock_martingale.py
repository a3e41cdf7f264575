"""The stock is a true martingale: it does not explode under the share measure. Buehler (2006b), Proposition 2.10."""

import attrs
import sympy as sp

from ..behaviour.martingales import find_leak, why_true
from ..behaviour.space import End, Space
from ..cases import Case, UndecidedError
from ..measures import share_system
from ..model import Model
from ..printer import text
from ..symbols import S
from ..verdicts import CheckResult
from .argument import Inquiry, decide, fails, holds
from .curve_martingale import leaking
from .footing import footing
from .invariance import cascade, exit_witness

CLAIM = "S is a true martingale"


def applies(model: Model) -> bool:
    return model.stock is not None


def run(model: Model, inquiry: Inquiry) -> CheckResult:
    return decide(model, lambda case, version: _argue(case, version, inquiry))


def _argue(case: Case, model: Model, inquiry: Inquiry) -> CheckResult:
    case, model, space = footing(case, model, inquiry)
    bounds, obstacle = model.stock_range, "neither growth bounds nor the integral tests apply"
    one_sided = bool(bounds.lower.is_infinite) != bool(bounds.upper.is_infinite)
    for sure in (case.unsplit(), case):
        mark = len(case.branch.steps)
        if one_sided:
            try:
                return _under_share_measure(sure, model, space)
            except UndecidedError as error:
                obstacle = f"under the share measure, {error}"
                del case.branch.steps[mark:]
        if why := why_true(sure, space, S):
            return holds(f"It is a local martingale, and uniformly integrable up to each date since {why}.")
    if leak := find_leak(case, space, S):
        return leaking(model, leak, "S")
    raise UndecidedError(obstacle)


def _under_share_measure(case: Case, model: Model, space: Space) -> CheckResult:
    """The states can leave their box under that measure only as the stock explodes, since otherwise they do not."""
    bounds = model.stock_range
    side = 1 if bounds.upper.is_infinite else -1
    floor = End(S, -side, bounds.lower if side > 0 else bounds.upper)
    case = case.given(*bounds.interior.relations(S))
    system = share_system(model.diffusion, floor.at, case.region)
    for z in model.states:
        if (extra := system.drift[z] - model.diffusion.drift[z]) != 0:
            case.note(f"Under the share measure the drift of {z} gains {text(extra)}.")
    tests = cascade(case, model, attrs.evolve(space, system=system, ranges={**space.ranges, S: bounds.interior}))
    tests.avoided.add(floor)  # the reciprocal of the density is a supermartingale
    if found := tests.find_exit([End(S, side, side * sp.oo)]):
        how = f"{found.boundary.end} is reached by Feller's test: {found.boundary}"
        return fails(f"It is a strict local martingale. Under the share measure, {how}.", exit_witness(model, found))
    return holds("It does not explode under the share measure (Buehler 2006b, Proposition 2.10).")
