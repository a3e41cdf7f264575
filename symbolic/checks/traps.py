"""Sets that today's states cannot leave, and in which a capped volatility is not negative, and so bounded.

A volatility Min(h, cap) has no floor. Where h is far below zero the stock may be a strict local martingale, so nothing
holds from every start. But if h has no noise where it is zero, today's states may never get there.

The sets here are guesses, which `invariance` must confirm. The first is h >= 0. At its edge the drift of h may depend
on how h is shared between a fast and a slow state. So the others also bound h less the multiple of one state that
cancels its noise.
"""

from collections.abc import Iterator

import sympy as sp

from ...errors import InputError
from ..algebra.forms import factored
from ..arguments.argument import case_of
from ..behaviour.bounds import is_bounded, is_bounded_towards
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.intervals import Evaluator
from ..expressions.symbols import S, t
from ..spec.model import Model
from ..spec.specialise import with_numbers


def guesses(model: Model) -> list[Model] | None:
    """The model at the spec's values, with each such set that holds today's states for its domain.

    None if it has no such volatility.
    """
    if model.domain or model.functions or model.stock is None or not model.stock.has(sp.Min):
        return None
    try:
        numeric = with_numbers(model)
    except InputError:
        return None
    if not (domains := list(_domains(numeric))):
        return None
    today = Evaluator(numeric.point)
    return [numeric.replace(domain=domain) for domain in domains if all(map(today.truth, domain))]


def _domains(model: Model) -> Iterator[list[sp.Basic]]:
    system, case = model.motion.coefficients(JUMP_DIFFUSIONS), case_of(model)
    unbounded = (sigma for sigma in system.loadings[S] if not is_bounded(case, sigma / S))
    capped = (part for cap in sp.ordered(sp.Tuple(*unbounded).atoms(sp.Min)) for part in cap.args)
    for h in capped:
        if len(model.motion.inputs(h)) < 2:  # for one state Feller's test decides, and for every start
            continue
        if h.has(S, t) or is_bounded_towards(case, h, -1) or case.region.implies(h >= 0):
            continue
        if not case.region.given(sp.Eq(h, 0)).implies(sp.Eq(system.covariation(h, h), 0)):
            continue
        if case.region.given(h < 0).implies(system.covariation(h, S) >= 0):  # the share measure pushes it back up
            continue
        yield [h >= 0]
        for z in model.states:
            if h.has(z) and not system.is_noiseless(z):
                share = factored(system.covariation(h, z) / system.covariance(z, z), case.region)
                if share.is_Rational:
                    yield [h >= 0, h - share * z >= 0]
