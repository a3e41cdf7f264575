"""What every theorem on SDEs asks first: coefficients that are defined and locally bounded where the states may be."""

from collections.abc import Collection

import sympy as sp

from ..algebra.identities import cases
from ..algebra.region import Region, defined
from ..behaviour.regularity import unmet_needs
from ..behaviour.space import Space, ends_of, with_end
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.building import substituted
from ..expressions.intervals import SIGNS_OF
from ..expressions.printer import text
from ..expressions.ranges import Range
from ..expressions.symbols import S
from ..proving.cases import Case, UndecidedError
from ..proving.verdicts import CheckResult, Witness
from ..spec.model import Model
from .argument import fails, find_witness
from .identity import at_values
from .occupation import spends_no_time


def coefficients(model: Model, variables: Collection[sp.Symbol]) -> list[sp.Expr]:
    """Their drifts and loadings, and the intensities of their jumps."""
    between = model.motion.coefficients(JUMP_DIFFUSIONS).terms(variables)
    intensities = (jump.intensity for jump in model.motion.jumps if any(z in variables for z in jump.moved))
    return [term for term in (*between, *intensities) if term != 0]


def undefined(case: Case, model: Model, exprs: list[sp.Expr], region: Region) -> CheckResult | None:
    """A refutation if the expressions have no value on an open part of `region`; None if they are locally bounded.

    A pole refutes nothing: it may be out of reach, integrable or removable.
    """
    priced = [] if case.branch.point is None else [at_values(model, expr) for expr in exprs]
    if any(expr is sp.nan for expr in priced):
        raise UndecidedError("a coefficient is not defined at the spec's values")
    if (unmet := next(unmet_needs(case, exprs), None)) is None:
        return None
    if priced:
        constants = [need for need in defined(exprs) if case.is_constant(need) and not isinstance(need, sp.Ne)]
        where = region.substitute(model.parameter_point)
        for need in (*constants, *defined(expr for expr in priced if not expr.has(sp.I))):
            if witness := _breach(case, model, need, where):
                return fails(f"The equations need {text(need)}, which the ranges do not ensure.", witness)
    raise UndecidedError(f"the equations need {text(unmet)}, which was not shown")


def _breach(case: Case, model: Model, need: sp.Basic, where: Region) -> Witness | None:
    """A point in an open part of `where` at which each of the alternatives in `need` fails."""
    alternatives = sp.Or.make_args(need)
    for part in sp.ordered(alternatives):
        if not isinstance(part, sp.Rel):
            continue
        gap = part.lhs - part.rhs
        wrong = {-1, 0, 1} - SIGNS_OF[part.rel_op]
        elsewhere = sp.Or(*(other for other in alternatives if other != part))
        marked = sp.Piecewise((sp.Dummy(), elsewhere), (gap, True))  # the dummy marks where another alternative holds
        for part_of_region, piece in cases(marked, where):
            is_open = not any(isinstance(fact, sp.Eq) for fact in part_of_region.facts[len(where.facts) :])
            signs = wrong if piece == 0 else wrong - {0}
            if not is_open or not signs or piece.has(sp.Dummy):
                continue
            if witness := find_witness(case, model, part_of_region, text(gap), piece, signs):
                return witness
    return None


def where_defined(case: Case, model: Model, exprs: list[sp.Expr]) -> Case | None:
    """The part of the case in which the expressions have values, if no time is spent in the rest."""
    needs = [need for need in defined(exprs) if not (case.is_constant(need) and isinstance(need, sp.Ne))]
    missing = [need for need in needs if not case.unsplit().holds(need)]
    if not all(spends_no_time(case.unsplit(), model, ~need) for need in missing):
        return None
    for need in missing:
        case.note(f"It has a value only where {text(need)}, and no time is spent elsewhere.")
    return case.given(*missing)


def working_space(case: Case, model: Model) -> tuple[Case, Space]:
    """The model's box, less each closed end at which a coefficient is singular: such an end must not be reached."""
    ranges = {z: bounds.interior for z, bounds in model.ranges.items()}

    def inside(trial: dict[sp.Symbol, Range]) -> Case:
        return case.given(*(fact for z, bounds in trial.items() for fact in bounds.relations(z)))

    for z, bounds in model.ranges.items():
        exprs = coefficients(model, model.states if z == S else model.ranges)  # the stock stops at a closed end
        for end in ends_of(z, bounds, closed=True):
            trial = ranges | {z: with_end(ranges[z], end.side, True)}
            needs = [c for c in exprs if c.has(z)]
            if z == S:
                ranges = trial
                if next(unmet_needs(inside(trial), needs), None) is not None:
                    raise UndecidedError(f"the states' coefficients are singular at {end}")
            elif next(unmet_needs(inside(trial), needs), None) is None:
                ranges = trial
            elif case.branch.point is not None and not substituted(end.at - z, model.point).is_nonzero:
                raise UndecidedError(f"a coefficient is singular at {end}, where the state starts")
            else:
                case.note(f"A coefficient is singular at {end}, so that end must not be reached.")
    return inside(ranges), Space.of(model.motion, ranges, model.domain, JUMP_DIFFUSIONS)
