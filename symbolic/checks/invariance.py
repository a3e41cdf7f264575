"""The states stay in their ranges and `domain`, and never reach an open end.

On a face h = 0 of a closed set, h must have no noise and a drift that points inward. For smooth coefficients these are
the Stratonovich conditions of Buehler (2006b), Theorem 2.26. In Itô form they hold for all continuous ones, square
roots included, by the positive maximum principle (Ethier and Kurtz 1986, Theorem 4.5.4). That gives one solution which
stays; `existence` has what makes every solution stay.

With jumps, all that is asked of the diffusion between them. A failure at a face is one of the whole process, since the
intensities are bounded there. `landings` asks where jumps land, and `accumulation` whether they are finitely many.
"""

from typing import NamedTuple

import attrs
import sympy as sp

from ..algebra.forms import factored, tidy
from ..algebra.identities import edges, vanishes
from ..algebra.region import Region
from ..algebra.series import limit
from ..arguments.argument import case_of, decide, fails, find_witness, holds
from ..arguments.coefficients import coefficients, undefined, working_space
from ..arguments.existence import require_no_way_out, require_solution
from ..arguments.inquiry import Check, Inquiry, Reads
from ..behaviour.accumulation import find_exit
from ..behaviour.asymptotics import Term, function
from ..behaviour.exits import Exit, ExitSearch
from ..behaviour.growth import is_rare
from ..behaviour.regularity import is_locally_bounded, unmet_needs
from ..behaviour.space import End, Space, ends_of
from ..dynamics.calculus import LocalLaw
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.building import substituted
from ..expressions.functions import diff, to_jets
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.symbols import S, t
from ..proving.cases import Case, UndecidedError
from ..proving.verdicts import CheckResult, Verdict, Witness
from ..spec.model import Model
from ..spec.regions import region_of
from ..spec.specialise import with_closed_ranges
from . import correlation
from .landings import stray_landing


def _run(model: Model, inquiry: Inquiry) -> CheckResult:
    drivers = inquiry.result(correlation.CHECK, model)
    if drivers.verdict == Verdict.REFUTED:
        return CheckResult(
            Verdict.UNKNOWN, "There is no process to speak of: the drivers do not exist (see correlation)."
        )
    result = decide(model, _argue)
    if drivers.verdict == Verdict.UNKNOWN and result.verdict != Verdict.REFUTED:
        return CheckResult(Verdict.UNKNOWN, "The drivers were not shown to exist (see correlation).", result.steps)
    if drivers.verdict == Verdict.CONDITIONAL and result.verdict != Verdict.REFUTED:
        return attrs.evolve(result, reason=f"{result.reason} This is for the values at which the drivers exist.")
    return result


def _argue(case: Case, model: Model) -> CheckResult:
    inside = case.given(*(fact for z, bounds in model.ranges.items() for fact in bounds.interior.relations(z)))
    if broken := undefined(inside, model, coefficients(model, model.ranges), region_of(model, interior=True)):
        return broken
    case, space = working_space(case, model)
    closed = [end for z in model.states for end in ends_of(z, space.ranges[z], closed=True)]
    closed = _without_implied(case, model, closed)
    faces = [end.side * (end.at - end.variable) for end in closed]
    domain = [_constraint(case, relation) for relation in model.domain]
    if broken := stray_landing(case, model, space):
        return broken
    require_solution(case, model, [*faces, *(h for h, _ in domain)])
    for end, h in zip(closed, faces, strict=True):
        if broken := _closed_face(case, model, h, ">=", {end.variable: end.at}, str(end)):
            return broken
    for h, sign in domain:
        name = f"{text(h)} = 0"
        broken = _open_face(case, model, h) if sign == ">" else _closed_face(case, model, h, sign, {}, name)
        if broken:
            return broken
    faces += [h for h, sign in domain if sign != ">"]
    _require_regular_faces(case, space, faces)
    if found := _find_exit(case, model, space):
        end = found.end
        if end not in ends_of(end.variable, model.ranges[end.variable], closed=False):
            raise UndecidedError(f"{end} is reached, and a coefficient is singular there")
        reached = f"{end}, which is reached by {found.how}."
        if end.is_infinite:
            reason = f"The state explodes to {reached}"
        else:
            reason = f"The range leaves out {reached} To allow that, close the range there."
        return fails(reason, exit_witness(model, found))
    parts = ["A solution exists, and every solution stays."]
    if faces:
        parts.append("On closed faces the noise vanishes and the drift points inward.")
    if space.open_ends():
        parts.append("No open end is reached, by the tests of Feller and Khasminskii.")
    if space.jumps:
        parts.append("Jumps land within the set, and do not accumulate.")
    return holds(" ".join(parts))


def _without_implied(case: Case, model: Model, ends: list[End]) -> list[End]:
    """An end that the domain and the other ranges already keep the states within is no face."""
    region, kept = case.region, []
    for end in ends:
        bound = (sp.Le if end.side > 0 else sp.Ge)(end.variable, end.at)
        others = Region(tuple(fact for fact in region.facts if fact != bound), region.functions)
        if sp.Tuple(*model.domain).has(end.variable) and others.implies(bound):
            region = others
        else:
            kept.append(end)
    return kept


def _find_exit(case: Case, model: Model, space: Space) -> Exit | None:
    """Once nothing explodes, a finite end that the domain bears on can be taken as one of its open faces."""
    tests = exit_search(case, model, space)
    try:
        return find_exit(tests, space.open_ends())
    except UndecidedError:
        linked = [end for end in space.open_ends() if not end.is_infinite and space.in_domain([end.variable])]
        are_few = all(is_rare(case, space, each) for each in space.jumps)  # else they might accumulate at such an end
        if not linked or not are_few or tests.find_exit([end for end in space.open_ends() if end not in linked]):
            raise
        closure = case_of(with_closed_ranges(model), case.branch)
        if not all(_repels(closure, model, end.side * (end.at - end.variable)) for end in linked):
            raise
    return None


def exit_search(case: Case, model: Model, space: Space) -> ExitSearch:
    variance = model.short_variance if model.curve is None and model.has_short_variance else model.curve
    return ExitSearch(case, space, to_jets(sp.S.One if variance is None else variance), model.point)


def exit_witness(model: Model, found: Exit) -> Witness:
    return limit_witness(model, found.end, found.quantity, found.term, dict(found.others))


def limit_witness(model: Model, end: End, name: str, term: Term, others: dict[sp.Symbol, sp.Expr]) -> Witness:
    """The leading coefficient that decides an integral test."""
    point, coefficient = model.point | {t: sp.S.Zero} | others, model.inline(term.coefficient)
    shown = {
        str(z): point.get(z, sp.S.One) for z in (*model.ranges, t) if coefficient.has(z) or z in others.keys() - {t}
    }
    scale = substituted(function(term.scale), model.parameter_point)
    quantity = f"the limit of {name}"
    if scale != 1:
        divisor = text(scale).replace("_w", "w")
        quantity += f"/({divisor})" if scale.is_Mul else f"/{divisor}"
    value = Evaluator({S: sp.S.One} | point).approximate(coefficient)
    return Witness(shown | {str(end.variable): substituted(end.at, model.parameter_point)}, quantity, value)


class _Constraint(NamedTuple):
    """A relation of the domain, as h == 0, h >= 0 or h > 0."""

    h: sp.Expr
    sign: str  # as sympy spells it


def _constraint(case: Case, relation: sp.Basic) -> _Constraint:
    if not isinstance(relation, sp.Rel) or relation.rel_op == "!=":
        raise UndecidedError(f"the domain {text(relation)} is no equation or inequality")
    h = relation.lhs - relation.rhs if relation.rel_op == "==" else relation.gts - relation.lts
    if edges(h) or next(unmet_needs(case, [h], derivatives=2), None) is not None:
        raise UndecidedError(f"the boundary of {text(relation)} is not smooth")
    return _Constraint(h, relation.rel_op.replace("<", ">"))


def _local_law(model: Model, h: sp.Expr) -> LocalLaw:
    """Between jumps."""
    return model.motion.coefficients(JUMP_DIFFUSIONS).local_law(h)


def _closed_face(
    case: Case, model: Model, h: sp.Expr, sign: str, solved: dict[sp.Symbol, sp.Expr], name: str
) -> CheckResult | None:
    face = sp.Eq(h, 0)
    if case.region.implies(~face):
        return None
    on_face, region = case.given(face), region_of(model).given(face)
    drift, rate = (limit(part, solved) for part in _local_law(model, h))
    if sp.nan in (drift, rate):
        raise UndecidedError(f"the coefficients have no value at {name}")
    if not (vanishes(rate, on_face.region, model.ranges) or on_face.holds(sp.Eq(rate, 0))):
        if witness := find_witness(case, model, region, f"the variance rate of {text(h)}", rate, [1]):
            return fails(f"The noise does not vanish at {name}, and carries the states across.", witness)
        raise UndecidedError(f"the noise was not shown to vanish at {name}")
    is_zero = vanishes(drift, on_face.region, model.ranges)
    if not (is_zero or on_face.holds(sp.Rel(drift, 0, sign))):
        outward = [-1, 1] if sign == "==" else [-1]
        if witness := find_witness(case, model, region, f"the drift of {text(h)}", drift, outward):
            return fails(f"The drift points out of the set at {name}.", witness)
        raise UndecidedError(f"the drift of {text(h)} at {name}, {text(drift)}, was not shown to be {sign} 0")
    for side in (1, -1) if sign == "==" else (1,):
        require_no_way_out(case, model, side * h, is_pushed_in=not is_zero and _is_positive(on_face.unsplit(), drift))
    shown = "no drift" if is_zero else f"the drift {text(tidy(drift))} {sign} 0"
    case.note(f"At {name}, {text(h)} has no noise and {shown}.")
    return None


def _margin(case: Case, model: Model, h: sp.Expr) -> sp.Expr | None:
    """h times the drift of log(h), if the variance rate of h is locally bounded by a multiple of h."""
    drift, rate = _local_law(model, h)
    ratio = factored(rate / h, case.region)
    return factored(drift - ratio / 2, case.region) if is_locally_bounded(case, ratio) else None


def _repels(case: Case, model: Model, h: sp.Expr) -> bool:
    """McKean's argument on log(h), as in Filipović and Larsson (2016), Theorem 5.7."""
    if (margin := _margin(case, model, h)) is None or not is_locally_bounded(case, margin):
        return False
    variables = list(model.ranges)
    if margin.is_polynomial(*variables) and h.is_polynomial(*variables) and h.has(*variables):
        multiples, remainder = sp.reduced(margin, [h], *variables)  # a multiple adds a bounded drift to log(h)
        if is_locally_bounded(case.unsplit(), sp.Add(*multiples)) and case.unsplit().holds(remainder >= 0):
            margin = remainder
    is_flat = is_locally_bounded(case.unsplit(), factored(margin / h, case.region))
    on_face = case.given(sp.Eq(h, 0))
    if not (is_flat or case.unsplit().holds(margin >= 0) or _is_positive(on_face, margin) or case.holds(margin >= 0)):
        return False
    case.note(f"{text(h)} = 0 is not reached: the drift of its logarithm is locally bounded below.")
    return True


def _open_face(case: Case, model: Model, h: sp.Expr) -> CheckResult | None:
    if _repels(case, model, h):
        return None
    steep = sp.Add(*(diff(h, z) ** 2 for z in (*model.ranges, t))) > 0
    others = [relation for relation in model.domain if _constraint(case, relation).h != h]
    strictly = [relation.gts > relation.lts if relation.rel_op != "==" else sp.false for relation in others]
    region = region_of(model, interior=True, domain=()).given(sp.Eq(h, 0), steep, *strictly)
    if (margin := _margin(case, model, h)) is not None:
        witness = find_witness(case, model, region, f"{text(h)} times the drift of its logarithm", margin, [-1])
    else:
        witness = find_witness(case, model, region, f"the variance rate of {text(h)}", _local_law(model, h).rate, [1])
    if witness is None:
        raise UndecidedError(f"no test shows whether {text(h)} = 0 is reached")
    return fails(f"The domain leaves out {text(h)} = 0, which is reached from states near the witness.", witness)


def _is_positive(case: Case, expr: sp.Expr) -> bool:
    try:
        return case.sign(expr) > 0
    except UndecidedError:
        return False


def _require_regular_faces(case: Case, space: Space, faces: list[sp.Expr]) -> None:
    """Where curved faces meet, their normals must be independent."""
    gradients = [[diff(h, z) for z in (*space.ranges, t)] for h in faces]
    if not sp.Tuple(*(entry for row in gradients for entry in row)).has(*space.ranges, t):
        return
    weights = [sp.Dummy() for _ in faces]
    active = [sp.Or(sp.Eq(h, 0), sp.Eq(weight, 0)) for h, weight in zip(faces, weights, strict=True)]
    balance = [sp.Eq(entry, 0) for entry in sp.Matrix([weights]) * sp.Matrix(gradients)]
    region: Region = case.region.given(*active, *balance)
    if not region.implies(sp.And(*(sp.Eq(weight, 0) for weight in weights))):
        raise UndecidedError("the boundary of the domain may have a cusp or a corner that the criterion does not cover")


CHECK = Check(
    name="invariance",
    claim="the states stay in their ranges and domain",
    sound_for=JUMP_DIFFUSIONS,
    reads=Reads.DYNAMICS,
    is_about_paths=True,
    applies=lambda model: bool(model.ranges),
    run=_run,
)
