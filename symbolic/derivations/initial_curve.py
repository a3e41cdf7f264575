"""Makes a model start from a given forward variance curve."""

from typing import Any

import sympy as sp

from ...errors import DerivationError, InputError
from ..algebra.forms import factored, tidy
from ..algebra.identities import edges, just_beyond, solve_linear, vanishes
from ..algebra.series import limit
from ..arguments.argument import case_of, find_witness
from ..arguments.identity import at_values
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import diff, from_jets, to_jets, to_piecewise
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.ranges import Range, nonnegative, within
from ..expressions.symbols import S, dt, t, x
from ..spec.model import Model
from ..spec.regions import region_of
from ..spec.scope import located
from ..structure.expectations import expectation
from ..structure.jump_variance import jump_variance
from ..structure.moments import arranged
from ..structure.states import structure_of
from .curve import curve_of_jumps, with_curve
from .family import unused_name


def _target(model: Model, source: Any) -> sp.Expr:
    """The curve as a function of calendar time, whether it was written in t or in x."""
    with located("curve"):
        target = model.inline(model.read(source))
        if target.free_symbols - {t, x, *model.parameters} or (target.has(t) and target.has(x)):
            raise InputError("today's curve is an expression in x, or in t, and the parameters")
    target = target.xreplace({x: t})
    _refuse_negative(model, target, "the forward variance")
    return target


def _refuse_negative(model: Model, expr: sp.Expr, quantity: str, advice: str = "") -> None:
    if witness := find_witness(case_of(model), model, region_of(model), quantity, expr, [-1]):
        when = witness.point.get("t", 0)
        raise InputError(f"{quantity} would be {witness.value:.4g} at t = {float(when):.4g}, which is negative{advice}")


def by_scaling(model: Model, source: Any) -> Model:
    """Buehler (2006a), Proposition 2.5: variance is multiplied by the ratio of the given curve to the model's own.

    Jumps stay as they are. Their curve is taken from both, and the ratio scales the Brownian part alone.
    """
    model.motion.require(JUMP_DIFFUSIONS)
    target = _target(model, source)
    model = model if model.curve is not None else with_curve(model)
    if S in structure_of(model).inputs(sp.Tuple(to_jets(model.curve), to_jets(model.short_variance))):
        raise DerivationError("scaling: the variance depends on the stock, whose law the scaling would change")
    today = {z: model.point[z] for z in model.states}

    def from_today(curve: sp.Expr) -> sp.Expr:
        return limit(model.inline(curve), {t: sp.S.Zero} | today).xreplace({x: t})

    scaled_curve, of_jumps = model.curve, sp.S.Zero
    if S in structure_of(model).jumping:
        of_jumps, _ = curve_of_jumps(model, jump_variance(model.motion))
        scaled_curve = from_jets(arranged(to_jets(model.curve - of_jumps), region_of(model)))
        target -= from_today(of_jumps)
        advice = ". The curve is below what the jumps alone give: lower their intensity or their sizes"
        _refuse_negative(model, target, "the Brownian part of the forward variance", advice)
    own = from_today(scaled_curve)
    where = region_of(model).given(target > 0)
    if witness := find_witness(case_of(model), model, where, "the model's forward variance", own, [0, -1]):
        raise DerivationError(f"scaling: {witness}, where the given curve is positive")
    ratio = target / own
    if edges(own) or own.xreplace({t: 0}) == 0:  # both curves may be zero for a while
        ratio = sp.Piecewise((ratio, target > 0), (0, True))
    scale = sp.Function(unused_name("scale", model))
    stock = None
    if model.stock is not None:
        system = model.motion.coefficients(JUMP_DIFFUSIONS)
        scaled = tuple(sp.sqrt(scale(t)) * sigma for sigma in system.loadings[S])
        drift = system.drift[S] if model.jumps and not model.motion.is_compensated else sp.S.Zero
        stock = from_jets(system.differential(drift, scaled) + _jumps_of(model, S))
    return model.replace(
        name=f"{model.name}_fitted",
        functions={**model.functions, scale: nonnegative(ratio)},
        stock=stock,
        curve=scale(t + x) * scaled_curve + of_jumps,
        variance=None if model.variance is None else scale(t) * model.variance,
    )


def _jumps_of(model: Model, z: sp.Symbol) -> sp.Expr:
    """The terms of its SDE in the counting processes."""
    return sp.Add(*(jump.changes[z] * jump.differential for jump in model.motion.jumps))


def by_level(model: Model, source: Any) -> Model:
    """Buehler (2006b), equation (3.22): the variance reverts to xi + xi'/kappa.

    Other factors stay. What they add to that level is their departure from the mean that they have today.
    A drift here includes the mean of the jumps.
    """
    model.motion.require(JUMP_DIFFUSIONS)
    target, model = _target(model, source), model.to_ito()
    variance = tidy(to_jets(model.short_variance), structure_of(model).region)
    speeds = {v: speed for v in model.states if (speed := _speed(model, variance, v)) is not None}
    if not speeds:
        raise DerivationError(
            "finding the level: the short variance must be a state with the drift kappa*(level - state), or its sum "
            "with factors that it does not move; scale instead"
        )
    _refuse_jumps(model, target)
    refusals = []
    for v, speed in speeds.items():
        try:
            return _with_level(model, target, variance, v, speed)
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def _speed(model: Model, variance: sp.Expr, v: sp.Symbol) -> sp.Expr | None:
    """At which v reverts, if it is a term of the variance, and neither the other terms nor its level depend on it."""
    structure, drift = structure_of(model), model.motion.generator(v, JUMP_DIFFUSIONS)
    if diff(variance, v) != 1 or edges(variance) or any(edge.has(v) for edge in edges(drift)):
        return None
    speed = structure.free_of(-diff(drift, v), [t, *model.ranges])
    if speed is None or not Evaluator(model.point).truth(speed > 0):
        return None
    others = sp.Tuple(variance, drift).xreplace({v: sp.S.Zero})
    return None if {v, S} & set(structure.inputs(others)) else speed


def _refuse_jumps(model: Model, target: sp.Expr) -> None:
    pieces, region = to_piecewise(target), region_of(model)
    for edge in edges(pieces):
        crossing = solve_linear(edge, region, [t])
        if not crossing or not all(
            vanishes(limit(just_beyond(pieces, {t: sp.S(side)}) - pieces, crossing), region) for side in (1, -1)
        ):
            raise DerivationError("finding the level: the curve jumps, which no finite level can follow; scale instead")


def _with_level(model: Model, target: sp.Expr, variance: sp.Expr, v: sp.Symbol, speed: sp.Expr) -> Model:
    if not region_of(model).implies(speed > 0):
        model = model.replace(assume=[*model.assume, from_jets(speed) > 0])
    system, region, without_v = model.motion.coefficients(JUMP_DIFFUSIONS), structure_of(model).region, {v: sp.S.Zero}
    by_jumps = sp.Add(*(jump.rate(jump.changes[v]) for jump in model.motion.jumps))
    old_level, rest = factored((system.drift[v] + by_jumps).xreplace(without_v) / speed, region), variance - v
    others = old_level + rest + model.motion.generator(rest, JUMP_DIFFUSIONS) / speed  # the level of the whole variance
    if structure_of(model).inputs(others):
        offset = from_jets(old_level) - _mean_from_today(model, others)
        curve = (model if model.curve is not None else with_curve(model)).curve
        carried = to_jets(curve).xreplace(without_v) - rest * sp.exp(-speed * x)
        departure = from_jets(carried) - _mean_from_today(model, carried)
    else:
        offset, departure = from_jets(old_level - others), sp.S.Zero
    between_jumps = offset - from_jets(by_jumps.xreplace(without_v) / speed)
    _refuse_unreachable(model, target + diff(target, t) / speed + model.inline(between_jumps), model.ranges[v])

    xi = sp.Function(unused_name("xi", model))
    noise = from_jets(system.differential(-by_jumps, system.loadings[v]) + _jumps_of(model, v))  # of mean zero
    start = limit(at_values(model, target - model.inline(from_jets(rest))), {t: sp.S.Zero})
    fitted = model.replace(
        name=f"{model.name}_fitted",
        functions={**model.functions, xi: nonnegative(target)},
        states={**model.states, v: within(Evaluator(model.point).approximate(start), model.ranges[v])},
        dynamics={**model.dynamics, v: speed * (xi(t) + xi(t).diff(t) / speed + offset - v) * dt + noise},
        curve=xi(t + x) + (from_jets(variance) - xi(t)) * sp.exp(-speed * x) + departure,
    )
    return _without_unused(fitted, old_level.free_symbols)


def _mean_from_today(model: Model, f: sp.Expr) -> sp.Expr:
    """E[f(t, Z_t)] from today's states. An x in f stays as it is."""
    kept = sp.Dummy()
    mean = from_jets(expectation(structure_of(model), f.xreplace({x: kept})))
    today = {t: sp.S.Zero} | {z: model.point[z] for z in model.states}
    return limit(model.inline(mean), today).xreplace({x: t, kept: x})


def _refuse_unreachable(model: Model, level: sp.Expr, bounds: Range) -> None:
    """A level outside the state's range would draw the state out of it."""
    if model.jumps:
        advice = ". The curve is below what the jumps and any other factors give, or falls too fast; lower their values"
    elif level.has(*model.states):
        advice = ". The curve is below what the other factors alone give: lower their values, or scale instead"
    else:
        advice = ". The curve falls faster than the variance reverts: raise the speed, or scale instead"
    floors = {z: model.ranges[z].lower for z in model.states if model.ranges[z].lower_closed}
    for tried in dict.fromkeys((level.xreplace(floors), level)):
        _refuse_negative(model, tried, "the level", advice)
    if bounds.lower != 0 and not bounds.lower.is_infinite:
        _refuse_negative(model, level - bounds.lower, f"the level less {text(bounds.lower)}", "; scale instead")
    if not bounds.upper.is_infinite:
        _refuse_negative(model, bounds.upper - level, f"{text(bounds.upper)} less the level", "; scale instead")


def _without_unused(model: Model, symbols: set[sp.Symbol]) -> Model:
    """The old level goes if nothing else needs it."""
    for symbol in symbols & model.parameters.keys():
        try:
            model = model.replace(parameters={p: entry for p, entry in model.parameters.items() if p != symbol})
        except InputError:
            continue
    return model
