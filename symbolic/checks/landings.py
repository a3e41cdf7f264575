"""Where jumps land: within the ranges and `domain`, from every state at which they can happen and for every size."""

from collections.abc import Iterator

import attrs
import sympy as sp

from ..algebra.forms import is_zero
from ..arguments.argument import fails
from ..arguments.identity import at_values, whole_case, witness_at
from ..behaviour.jumps import Outcome, outcomes, stopped
from ..behaviour.regularity import unmet_needs
from ..behaviour.space import Space
from ..dynamics.jumps import Jump
from ..expressions.building import substituted
from ..expressions.intervals import SIGNS_OF, Evaluator
from ..expressions.printer import text
from ..expressions.symbols import S, t
from ..proving.cases import Case, UndecidedError
from ..proving.verdicts import CheckResult, Witness
from ..proving.witness import find_point, steady_sign
from ..spec.model import Model


def stray_landing(case: Case, model: Model, space: Space) -> CheckResult | None:
    """A refutation if a jump can leave the set; None if none can. Loading the spec has seen to the stock's range."""
    bounds = [relation for z in model.states for relation in space.ranges[z].relations(z)]
    declared = [relation for z in model.states for relation in model.ranges[z].relations(z)]
    for each in space.jumps:
        for phase, jump in _phases(case.given(*model.domain), model, each.jump):
            need = _unmet_need(phase, jump)
            claims = (claim for claim in (*bounds, *model.domain) if claim.has(*jump.moved))
            doubtful = next((claim for claim in claims if not _is_kept(phase, jump, claim)), None)
            if (need is None and doubtful is None) or phase.holds(jump.intensity <= 0):
                continue
            for relation in (*declared, *model.domain) if case.branch.point is not None else ():
                if relation.has(*jump.moved) and (witness := _witness(model, each.jump, relation)):
                    return fails(f"A jump of {each} can land where {text(relation)} fails.", witness)
            if need is not None:
                raise UndecidedError(f"a jump of {each} needs {text(need)}, which was not shown")
            raise UndecidedError(f"a jump of {each} was not shown to land where {text(doubtful)}")
        case.note(f"The intensity of {each} is not negative, its laws are proper, and each jump lands within the set.")
    return None


def _phases(case: Case, model: Model, jump: Jump) -> Iterator[tuple[Case, Jump]]:
    """Before the stock is absorbed, and after."""
    yield case.given(*model.stock_range.interior.relations(S)) if S in model.ranges else case, jump
    if stopped(jump).moved:
        yield from ((case.given(sp.Eq(S, at)), stopped(jump)) for at in model.stock_range.closed_ends)


def _when(case: Case, jump: Jump, outcome: Outcome) -> Case:
    """Where the jump can happen. A condition on the parameters alone is left to the cases."""
    chances = (chance > 0 for chance in (jump.intensity, outcome.probability) if not case.is_constant(chance))
    supports = {size: law.support for size, law in jump.sizes.items() if not law.atoms}
    return attrs.evolve(case.given(*chances, *outcome.certain), ranges={**supports, **case.ranges})


def _unmet_need(case: Case, jump: Jump) -> sp.Basic | None:
    """What the changes and the laws need in order to have values."""
    for expr in (*jump.changes.values(), *jump.expressions):
        for outcome in outcomes(case, jump, expr):
            for need in unmet_needs(_when(case, jump, outcome), [substituted(expr, outcome.values)]):
                return need
    return None


def _margin(relation: sp.Rel) -> sp.Expr:
    return relation.lhs - relation.rhs if relation.rel_op == "==" else relation.gts - relation.lts


def _is_kept(case: Case, jump: Jump, relation: sp.Rel) -> bool:
    claim = jump.after(relation)
    for outcome in outcomes(case, jump, claim):
        there, landed = _when(case, jump, outcome), substituted(claim, outcome.values)
        is_same = isinstance(landed, sp.Rel) and is_zero(_margin(landed) - _margin(relation))
        if not (is_same or there.holds(landed) or case.holds(outcome.probability <= 0)):
            return False
    return True


def _witness(model: Model, jump: Jump, relation: sp.Rel) -> Witness | None:
    """States and sizes at and near which the jump happens, and breaks the relation."""
    margin = _margin(relation)
    everywhere, values = whole_case(model, interior=True), model.parameter_point
    intensity = at_values(model, jump.intensity)
    for outcome in outcomes(everywhere, jump, jump.after(margin)):
        after = at_values(model, substituted(jump.after(margin), outcome.values))
        if sp.nan in (after, intensity):
            continue
        wrong = {-1, 0, 1} - SIGNS_OF[relation.rel_op.replace("<", ">")]
        if is_zero(after):  # else a landing on the very edge may have no probability
            after = sp.S.Zero
        else:
            wrong -= {0}

        def is_stray(here: Evaluator, after: sp.Expr = after, wrong: set[int] = wrong) -> bool:
            return steady_sign(intensity, here) == 1 and steady_sign(after, here) in wrong

        region = everywhere.region.given(*map(model.inline, outcome.possible)).substitute(values)
        target = sp.And(intensity > 0, sp.Or(*(sp.Eq(sp.sign(after), sign) for sign in wrong)))
        symbols = after.free_symbols | intensity.free_symbols
        if (point := find_point(region, symbols, is_stray, model.point | {t: sp.S.Zero}, target=target)) is not None:
            found = witness_at(model, point, f"{text(margin)} after the jump", after)
            sizes = {size: at_values(model, outcome.values.get(size, size)).xreplace(point) for size in jump.sizes}
            return attrs.evolve(found, point=found.point | {str(s): at for s, at in sizes.items() if at.is_number})
    return None
