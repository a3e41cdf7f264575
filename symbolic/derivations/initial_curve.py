"""Makes a model start from a given forward variance curve."""

from typing import Any

import sympy as sp

from ...errors import DerivationError, InputError
from ..algebra import tidy
from ..checks.argument import case_of, find_witness
from ..checks.identity import at_values
from ..functions import diff, from_jets, to_jets, to_piecewise
from ..identities import edges, just_beyond, solve_linear, vanishes
from ..intervals import Evaluator
from ..model import Model
from ..ranges import nonnegative, within
from ..region import region_of
from ..scope import located
from ..series import limit
from ..structure import Chart, U, structure_of
from ..symbols import S, dt, t, x
from .curve import with_curve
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
    """Buehler (2006a), Proposition 2.5: variance is multiplied by the ratio of the given curve to the model's own."""
    target = _target(model, source)
    model = model if model.curve is not None else with_curve(model)
    if S in structure_of(model).inputs(sp.Tuple(to_jets(model.curve), to_jets(model.short_variance))):
        raise DerivationError("scaling: the variance depends on the stock, whose law the scaling would change")
    today = {z: model.point[z] for z in model.states}
    own = limit(model.inline(model.curve), {t: sp.S.Zero} | today).xreplace({x: t})
    where = region_of(model).given(target > 0)
    if witness := find_witness(case_of(model), model, where, "the model's forward variance", own, [0, -1]):
        raise DerivationError(f"scaling: {witness}, where the given curve is positive")
    ratio = (
        sp.Piecewise((target / own, target > 0), (0, True)) if edges(own) or own.xreplace({t: 0}) == 0 else target / own
    )
    scale = sp.Function(unused_name("scale", model))
    system = model.diffusion
    return model.replace(
        name=f"{model.name}_fitted",
        functions={**model.functions, scale: nonnegative(ratio)},
        stock=None
        if model.stock is None
        else from_jets(system.differential(sp.S.Zero, tuple(sp.sqrt(scale(t)) * s for s in system.loadings[S]))),
        curve=scale(t + x) * model.curve,
        variance=None if model.variance is None else scale(t) * model.variance,
    )


def by_level(model: Model, source: Any) -> Model:
    """Buehler (2006b), equation (3.22): the variance reverts to xi + xi'/kappa."""
    target, model = _target(model, source), model.to_ito()
    structure, region = structure_of(model), region_of(model)
    v = tidy(to_jets(model.short_variance), structure.region)
    line = structure.linear(model.diffusion.drift[v], [Chart(v, v, U)]) if v in model.states else None
    if line is None or line[1][0].has(t) or not region.implies((speed := -line[1][0]) > 0):
        raise DerivationError(
            "finding the level: the short variance must be a state with the drift kappa*(level - state); scale instead"
        )
    pieces = to_piecewise(target)
    for edge in edges(pieces):
        crossing = solve_linear(edge, region, [t])
        if not crossing or not all(
            vanishes(limit(just_beyond(pieces, {t: sp.S(side)}) - pieces, crossing), region) for side in (1, -1)
        ):
            raise DerivationError("finding the level: the curve jumps, which no finite level can follow; scale instead")
    level = target + diff(target, t) / speed
    _refuse_negative(
        model,
        level,
        "the level",
        ". The curve falls faster than the variance reverts: raise the speed, or scale instead",
    )
    xi = sp.Function(unused_name("xi", model))
    sde = speed * (xi(t) + xi(t).diff(t) / speed - v) * dt + from_jets(
        model.diffusion.differential(sp.S.Zero, model.diffusion.loadings[v])
    )
    start = Evaluator({}).approximate(limit(at_values(model, target), {t: sp.S.Zero}))
    fitted = model.replace(
        name=f"{model.name}_fitted",
        functions={**model.functions, xi: nonnegative(target)},
        states={**model.states, v: within(start, model.ranges[v])},
        dynamics={**model.dynamics, v: sde},
        curve=xi(t + x) + (v - xi(t)) * sp.exp(-speed * x),
    )
    return _without_unused(fitted, line[0].free_symbols)


def _without_unused(model: Model, symbols: set[sp.Symbol]) -> Model:
    """The old level goes if nothing else needs it."""
    for symbol in symbols & model.parameters.keys():
        try:
            model = model.replace(parameters={p: entry for p, entry in model.parameters.items() if p != symbol})
        except InputError:
            continue
    return model
