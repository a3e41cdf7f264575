"""Local consistency: G(Z_t; T - t) has no drift. Buehler (2006a), Theorem 2.3.

That is the HJM equation: G_x is the slope of G in t plus the generator applied to G. It is enough where G is smooth, so
kinks in the states, jumps in time and an absorbed stock are looked at apart. The generator has each intensity times the
mean jump of G.
"""

import attrs
import sympy as sp

from ..algebra.forms import factored, tidy
from ..algebra.identities import choose, edges, just_beyond, solve_linear, vanishes
from ..algebra.matching import coefficients_in_x, solve_linear_system
from ..algebra.region import Region, defined
from ..algebra.series import limit
from ..arguments.identity import at_values, decide_zero, meaningless, these_values, whole_case
from ..arguments.inquiry import Check, Inquiry, Reads
from ..behaviour.asymptotics import Asymptotics
from ..behaviour.jumps import stopped
from ..behaviour.space import End
from ..dynamics.calculus import split_differential
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.building import substituted
from ..expressions.functions import Jet, diff, to_jets, to_piecewise
from ..expressions.printer import text
from ..expressions.symbols import S, t, x
from ..proving.cases import UndecidedError
from ..proving.verdicts import CheckResult, Verdict
from ..spec.model import Model
from ..spec.regions import region_of
from .compensation import given_means, right_curve, with_repair


def residual(model: Model) -> sp.Expr:
    """The drift of the forward variance of a fixed date."""
    curve = to_jets(model.curve)
    return model.motion.growth(curve, JUMP_DIFFUSIONS) - diff(curve, x)


def _run(model: Model, inquiry: Inquiry) -> CheckResult:
    return given_means(model, lambda version, jump: jump.change(to_jets(version.curve)), lambda: _decide(model))


def _decide(model: Model) -> CheckResult:
    if empty := meaningless(model, [model.curve, *model.dynamics.values()]):
        return empty
    live = sp.And(*model.stock_range.interior.relations(S)) if model.stock_range.closed_ends else sp.true
    result = decide_zero(model, residual(model), "The drift of G", live, is_rate=True)
    if result.verdict == Verdict.REFUTED:
        return with_repair(result, lambda: right_curve(model), lambda: _repair(model))
    if result.verdict == Verdict.UNKNOWN:
        return result
    written, system = to_jets(model.curve), model.motion.coefficients(JUMP_DIFFUSIONS)
    steps = [
        f"By Itô's formula {z} adds {text(slope)} times its drift, {text(system.generator(z))}."
        for z in model.states
        if (slope := diff(written, z)) != 0
    ]
    steps += [
        f"The jumps of {jump.differential.motion} add {text(jump.rate(change))}."
        for jump in model.motion.jumps
        if (change := jump.change(written)) != 0
    ]
    result = attrs.evolve(
        result, steps=(*steps, "With the second-order and time terms, that sums to G_x (Buehler 2006a, Theorem 2.3).")
    )
    # The equation holds piece by piece. Itô's formula also needs the pieces to join.
    region = region_of(model)
    inlined = to_piecewise(model.inline(written))
    if at_values(model, inlined) is sp.nan:
        return CheckResult(Verdict.UNKNOWN, "The curve is not defined at the spec's values.")
    parts = [result, *_absorbed(model, written), *_joins(model, inlined, region)]
    if written.has(Jet) and any(
        part.verdict != Verdict.PROVED for part in _joins(model, to_piecewise(written), region)
    ):
        reason = "The equation holds, and the pieces of G join for the spec's functions."
        parts.append(CheckResult(Verdict.CONDITIONAL, reason, condition=sp.true))
    return CheckResult.all_of(parts)


def _absorbed(model: Model, curve: sp.Expr) -> list[CheckResult]:
    """At a closed end of its range the stock has no noise, no jumps and no compensator."""
    if not model.stock_range.closed_ends or not (curve.has(S) or residual(model).has(S)):
        return []
    system = model.motion.coefficients(JUMP_DIFFUSIONS).with_stock_stopped()
    system = attrs.evolve(system, drift={**system.drift, S: sp.S.Zero})
    leaps = sp.Add(*(jump.rate(jump.change(curve)) for jump in map(stopped, model.motion.jumps)))
    drift = diff(curve, t) + system.generator(curve) + leaps - diff(curve, x)
    return [
        decide_zero(model, limit(drift, {S: at}), f"The drift of G at S = {text(at)}")
        for at in model.stock_range.closed_ends
    ]


def _joins(model: Model, curve: sp.Expr, region: Region) -> list[CheckResult]:
    return [
        *_hidden_jumps(model, curve, region),
        _smooth_in_states(model, curve, region),
        *_jumps(model, curve, region),
    ]


def _repair(model: Model) -> str | None:
    """Drifts that make the residual vanish, if there are any. Those that the curve leaves free stay as they are."""
    curve, region = to_jets(model.curve), region_of(model)
    changes = {z: sp.Dummy() for z in model.states}
    mended = residual(model) + sp.Add(*(change * diff(curve, z) for z, change in changes.items()))
    solution = solve_linear_system(list(coefficients_in_x(mended, region).values()), list(changes.values()), region)
    unchanged = dict.fromkeys(changes.values(), sp.S.Zero)
    found = unchanged | {change: value.xreplace(unchanged) for change, value in solution.values.items()}
    if solution.obstacles or sp.Tuple(*found.values()).has(x) or not vanishes(mended.xreplace(found), region):
        return None
    written = {z: split_differential(to_jets(model.dynamics[z]), (*model.drivers, *model.jumps)).drift for z in changes}
    drifts = {z: tidy(written[z] + found[change], region) for z, change in changes.items() if found[change] != 0}
    return "give " + " and ".join(f"{z} the drift {text(drift)}" for z, drift in drifts.items())


def _smooth_in_states(model: Model, curve: sp.Expr, region: Region) -> CheckResult:
    """A kink or pole within reach of the states adds local time, which the equation does not see."""
    variables = model.motion.variables
    needs = [need for need in defined([curve], derivatives=2) if need.has(*variables)]
    for edge in edges(curve):
        if edge.has(*variables) and not any(
            region.implies(side * edge >= 0) and vanishes(curve - choose(curve, edge, side), region) for side in (1, -1)
        ):
            needs.append(sp.Or(edge > 0, edge < 0))
    return _ensured(model, needs, region)


def _ensured(model: Model, needs: list[sp.Basic], region: Region) -> CheckResult:
    missing = [need for need in needs if not region.implies(need)]
    if not missing:
        return CheckResult(Verdict.PROVED, "")
    here = region.substitute(values := model.parameter_point)
    for need in missing:
        if not here.implies(substituted(need, values)):
            reason = f"The equation holds where G is smooth, but Itô's formula needs {text(need)} throughout."
            return CheckResult(Verdict.UNKNOWN, reason)
    reason = "The equation holds, and G is smooth for the spec's values."
    return CheckResult(Verdict.CONDITIONAL, reason, condition=these_values(model, *missing))


def _hidden_jumps(model: Model, curve: sp.Expr, region: Region) -> list[CheckResult]:
    """Across a moment at which a formula has no value G may jump, though its derivative does not show it.

    atan(u) + atan(1/u) does. Such a moment is harmless if it is a calendar date t + x, or a removable singularity.
    """
    results, needs, running = [], [], region.given(x > 0)
    for need in defined([curve]):
        gaps = [part.lhs - part.rhs for part in sp.ordered(need.atoms(sp.Rel)) if part.has(t, x)]
        if need.has(*model.ranges) or all(vanishes(diff(gap, t) - diff(gap, x), region) for gap in gaps):
            continue
        if running.implies(need):
            continue
        factors = (f.base if f.is_Pow else f for gap in gaps for f in sp.Mul.make_args(factored(gap, region)))
        for factor in dict.fromkeys(factor for factor in factors if factor.has(t, x)):
            if not (crossing := solve_linear(factor, region, [t, x])):
                continue
            there = limit(curve, crossing)
            if vanishes(diff(factor, t) - diff(factor, x), region) or not there.has(sp.nan, sp.AccumBounds):
                need = sp.Or(need, sp.Eq(factor, 0))
            elif (jump := _jump_across(model, curve, crossing)) is not None:
                results.append(jump)
        needs.append(need)
    return [*results, _ensured(model, needs, running)]


def _jump_across(model: Model, curve: sp.Expr, crossing: dict[sp.Symbol, sp.Expr]) -> CheckResult | None:
    """A refutation, if G has different limits on the two sides of the moment."""
    ((clock, moment),) = crossing.items()
    before, after = (End(clock, side, moment).near(curve) for side in (1, -1))
    try:
        term = Asymptotics(whole_case(model, model.parameter_point, interior=True)).leading(after - before)
    except UndecidedError:
        return None
    if term is None or term.scale:
        return None
    result = decide_zero(model, term.coefficient, f"The jump of G at {clock} = {text(moment)}", moment > 0)
    return attrs.evolve(result, condition=None) if result.verdict == Verdict.REFUTED else None


def _jumps(model: Model, curve: sp.Expr, region: Region) -> list[CheckResult]:
    """G may jump at a calendar date t + x, as over a holiday, but not as time passes with that date fixed."""
    results = []
    for edge in edges(curve):
        if edge.has(*model.motion.variables) or vanishes(diff(edge, t) - diff(edge, x), region):
            continue
        crossing = solve_linear(edge, region, [t, x])
        if not crossing or not region.implies(sp.Ne(diff(edge, t) - diff(edge, x), 0)):
            reason = f"The equation holds piece by piece, but the pieces were not shown to join at {text(edge)} = 0."
            return [CheckResult(Verdict.UNKNOWN, reason)]
        ((clock, moment),) = crossing.items()
        for side in (1, -1):
            if not region.implies(side * edge <= 0) and not region.implies(moment < 0):
                pace = side * (diff(edge, t) - diff(edge, x))
                jump = limit(just_beyond(curve, {t: pace, x: -pace}), crossing) - limit(curve, crossing)
                results.append(decide_zero(model, jump, f"The jump of G at {clock} = {text(moment)}", moment >= 0))
    return results


CHECK = Check(
    name="hjm",
    claim="G_x = G_t + mu.G_z + tr(a G_zz)/2",
    claim_with_jumps="G_x = G_t + mu.G_z + tr(a G_zz)/2 + intensity*E[jump of G]",
    sound_for=JUMP_DIFFUSIONS,
    reads=Reads.CURVE,
    is_about_paths=False,
    applies=lambda model: model.curve is not None,
    run=_run,
)
