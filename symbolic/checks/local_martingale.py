"""Whether a local martingale f(t, Z) is a true one: the criteria that the stock and the curve share."""

from collections import defaultdict
from typing import NamedTuple

import attrs
import sympy as sp

from ..algebra.forms import factored, is_zero
from ..algebra.identities import edges, vanishes
from ..arguments.argument import fails, holds
from ..behaviour.feller import Boundary
from ..behaviour.jumps import require_mean
from ..behaviour.martingales import find_leak, why_true
from ..behaviour.regularity import is_locally_bounded, unmet_needs
from ..behaviour.space import Space
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import diff
from ..expressions.printer import text
from ..expressions.symbols import S, t, x
from ..proving.cases import Case, UndecidedError
from ..proving.verdicts import CheckResult, Verdict
from ..spec.model import Model
from .invariance import limit_witness
from .numeraire import by_excursions, distance_from, floor_of, noise_of, positive_function

_NO_TEST = "neither growth bounds nor the integral tests apply"
_OWN_MEASURE = "the measure that has it as numeraire"


def decide_variable(case: Case, model: Model, space: Space, z: sp.Symbol) -> CheckResult:
    """For the stock, or a state that is a local martingale."""
    floor, obstacle = floor_of(z, space.ranges[z]), _NO_TEST
    measure = "the share measure" if z == S else _OWN_MEASURE
    numeraire = None if floor is None else distance_from(floor, case, model, space, measure)
    for sure in (case.unsplit(), case):
        if numeraire is not None:
            try:
                return numeraire.decide(sure)
            except UndecidedError as error:
                obstacle = f"under {measure}, {error}"
            if numeraire.has_steep_volatility(sure):
                continue
        if found := _by_growth(sure, space, z):
            return found
    if leak := find_leak(case, space, z):
        return _leaking(model, leak, str(z))
    if z == S and space.ranges[S].lower.is_infinite and space.ranges[S].upper.is_infinite:
        return by_excursions(case, model, space)
    raise UndecidedError(obstacle)


def decide_function(case: Case, model: Model, space: Space, f: sp.Expr, name: str) -> CheckResult:
    """For a function of the states, the time and the time x to a fixed date."""
    if found := _by_growth(case, space, f):
        return found
    if leak := find_leak(case, space, f):
        return _leaking(model, leak, name)
    if z := _only_variable(case, model, space, f):
        return decide_variable(case, model, space, z)
    if len(parts := _local_martingales(case, model, space, f)) > 1:
        mark = len(case.branch.steps)
        try:
            return _by_parts(case, model, space, parts)
        except UndecidedError:
            del case.branch.steps[mark:]
    try:
        return _numeraire(case, model, space, f)
    except UndecidedError as error:
        raise UndecidedError(f"{_NO_TEST}, and under {_OWN_MEASURE}, {error}") from None


def _by_growth(case: Case, space: Space, f: sp.Expr) -> CheckResult | None:
    why = why_true(case, space, f)
    return holds(f"It is a local martingale, and uniformly integrable up to each date since {why}.") if why else None


def _leaking(model: Model, boundary: Boundary, name: str) -> CheckResult:
    reason = (
        f"It is a strict local martingale: {boundary.end} is an entrance boundary at which {name} is as large as "
        f"the scale function (Kotani 2006). There {boundary}."
    )
    assert boundary.rate is not None
    return fails(reason, limit_witness(model, boundary.end, "a", boundary.rate, {}))


class _Line(NamedTuple):
    variable: sp.Symbol
    slope: sp.Expr
    level: sp.Expr


def _line(case: Case, space: Space, f: sp.Expr) -> _Line | None:
    """f as a line in one variable, with a slope that keeps one sign and is not zero."""
    variables = [z for z in space.ranges if f.has(z)]
    if len(variables) != 1 or any(edge.has(*variables) for edge in edges(f)):
        return None
    (z,) = variables
    slope = diff(f, z)
    if slope.has(z):
        return None
    try:
        return _Line(z, slope, factored(f - slope * z, case.region)) if case.sign(slope) else None
    except UndecidedError:
        return None


def _only_variable(case: Case, model: Model, space: Space, f: sp.Expr) -> sp.Symbol | None:
    """z, if it has no drift and f = a z + b with a and b fixed by the date t + x. Then they are martingales alike."""
    if (line := _line(case, space, f)) is None or not is_zero(model.motion.generator(line.variable, JUMP_DIFFUSIONS)):
        return None
    is_dated = all(vanishes(diff(c, t) - diff(c, x), case.region) for c in (line.slope, line.level))
    return line.variable if is_dated else None


def _has_no_drift(case: Case, model: Model, f: sp.Expr) -> bool:
    try:
        for jump in model.motion.jumps:
            require_mean(case.unsplit(), jump, jump.change(f))
    except UndecidedError:
        return False
    return vanishes(model.motion.growth(f, JUMP_DIFFUSIONS) - diff(f, x), case.region)


def _numeraire(case: Case, model: Model, space: Space, f: sp.Expr) -> CheckResult:
    if line := _line(case, space, f):
        z, slope, level = line
        floor = floor_of(z, space.ranges[z])
        if floor and vanishes(level + slope * floor.at, case.region) and is_locally_bounded(case, 1 / slope):
            return distance_from(floor, case, model, space, _OWN_MEASURE).decide(case)
        if floor and z != S and (noise := noise_of(floor, case, model, space)):
            return noise.decide(case)
    return positive_function(f, case, model, space, _OWN_MEASURE).decide(case)


def _local_martingales(case: Case, model: Model, space: Space, f: sp.Expr) -> list[sp.Expr]:
    """f as a sum of local martingales: smooth terms in the same variables that have no drift, and the rest."""
    groups: dict[frozenset[sp.Symbol], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in _terms(f, list(space.ranges)):
        groups[frozenset(term.free_symbols & set(space.ranges))] += term
    parts, rest = [], sp.S.Zero
    for variables, part in groups.items():
        # Itô's formula does not hold across a kink, nor for a curved function of a stock that has stopped.
        is_smooth = not edges(part) and next(unmet_needs(case.unsplit(), [part], derivatives=2), None) is None
        may_stop = S in variables and space.ranges[S].closed_ends and (variables != {S} or diff(part, S).has(S))
        if variables and is_smooth and not may_stop and _has_no_drift(case, model, part):
            parts.append(part)
        else:
            rest += part
    return parts if rest == 0 else [*parts, rest]


def _terms(f: sp.Expr, variables: list[sp.Symbol]) -> list[sp.Expr]:
    if f.is_Add:
        return [term for part in f.args for term in _terms(part, variables)]
    weight, moving = f.as_independent(*variables, as_Add=False)
    return [weight * term for term in _terms(moving, variables)] if moving.is_Add else [f]


def _by_parts(case: Case, model: Model, space: Space, parts: list[sp.Expr]) -> CheckResult:
    """A sum of true martingales is one, and with one strict term besides it is not.

    Nor is it where a strict term and all that are not known to be true have one sign: each of those can only lose mass.
    """
    doubtful: list[sp.Expr] = []
    strict: tuple[sp.Expr, CheckResult] | None = None
    for part in parts:
        try:
            result = decide_function(case, model, space, part, text(part))
        except UndecidedError:
            doubtful.append(part)
            continue
        if result.verdict == Verdict.PROVED:
            case.note(f"The term {text(part)} is a true martingale. {result.reason}")
        else:
            doubtful.append(part)
            strict = strict or (part, result)
    if not doubtful:
        return holds("It is a sum of true martingales.")
    if strict and (len(doubtful) == 1 or any(all(case.holds(s * part >= 0) for part in doubtful) for s in (1, -1))):
        term, refutation = strict
        reason = f"Its term {text(term)} is no martingale, and no other makes up for that. {refutation.reason}"
        return attrs.evolve(refutation, reason=reason)
    raise UndecidedError("its terms were not all decided")
