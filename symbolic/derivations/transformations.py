"""The same model in other coordinates, or under the share measure."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy as sp

from ...errors import DerivationError, InputError
from ..algebra.forms import is_zero, tidy
from ..algebra.region import Region, defined
from ..arguments.argument import case_of
from ..behaviour.asymptotics import Asymptotics
from ..behaviour.space import End
from ..dynamics.jumps import Jump
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..dynamics.measures import share_jump, share_system
from ..expressions.frozen import name_of
from ..expressions.functions import as_real, diff, from_jets, to_jets
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.ranges import POSITIVE, REAL, Declaration, Range
from ..expressions.symbols import Driver, S, t
from ..proving.cases import UndecidedError
from ..spec.model import Model
from ..spec.regions import region_of
from ..spec.scope import located


def under_share_measure(model: Model) -> Model:
    """With the stock as numeraire its reciprocal is driftless, and takes the name S. The curve is left out."""
    original = model.motion.coefficients(JUMP_DIFFUSIONS)
    if model.stock is None or model.stock_range != POSITIVE:
        raise DerivationError("the share measure needs a stock with the range (0, oo)")
    region = region_of(model, interior=True)
    if not model.motion.is_compensated and not is_zero(model.motion.generator(S, JUMP_DIFFUSIONS), region):
        raise DerivationError("the stock's term in dt was not shown to compensate its jumps, so it is no numeraire")
    system, jumps = share_system(original, sp.S.Zero, region), list(map(share_jump, model.motion.jumps))

    def flipped(expr: sp.Expr) -> sp.Expr:
        return from_jets(tidy(expr.xreplace({S: 1 / S}), region) if expr.has(S) else expr)

    def sde(z: sp.Symbol) -> sp.Expr:
        between = system.differential(flipped(system.drift[z]), tuple(map(flipped, system.loadings[z])))
        return between + sp.Add(*(flipped(jump.changes[z]) * jump.differential for jump in jumps))

    noise = tuple(from_jets(-(S**2) * flipped(sigma)) for sigma in system.loadings[S])
    of_jumps = (S * (flipped(sp.exp(-jump.log_change())) - 1) * jump.differential for jump in jumps)
    return model.replace(
        name=f"{model.name}_share_measure",
        calculus="ito",
        jumps=_declared(jumps, flipped),
        dynamics={z: sde(z) for z in model.states},
        stock=system.differential(sp.S.Zero, noise) + sp.Add(*of_jumps),
        compensate=True,
        assume=model.assumptions,
        correlations={pair: flipped(to_jets(value)) for pair, value in model.correlations.items()},
        curve=None,
        variance=None,
    )


def _declared(jumps: Iterable[Jump], rewritten: Callable[[sp.Expr], sp.Expr]) -> dict[Driver, dict[str, Any]]:
    """As a model's argument `jumps`."""
    return {
        jump.differential: {
            "intensity": rewritten(jump.intensity),
            "sizes": {size: law.mapped(rewritten) for size, law in jump.sizes.items()},
        }
        for jump in jumps
    }


def in_coordinates(model: Model, definitions: Mapping[Any, Any]) -> Model:
    """New states, defined in the old ones, by Itô's formula. They replace the states that occur in them."""
    system, jumps = model.motion.coefficients(JUMP_DIFFUSIONS), model.motion.jumps
    new = {}
    for key, source in definitions.items():
        with located(name_of(key)):
            new[sp.Symbol(name_of(key))] = model.read(source)
            if new[sp.Symbol(name_of(key))].has(S, sp.Symbol("x"), sp.Symbol("dt"), *model.drivers, *model.jumps):
                raise InputError("a new state may depend on the states, the parameters and t")
    old = [z for z in model.states if sp.Tuple(*new.values()).has(z)]
    if len(old) != len(new) or not new:
        raise InputError(f"{len(new)} new states cannot replace the {len(old)} that occur in them; give as many")
    region = region_of(model, interior=True)
    rough = "Itô's formula: the new states are not smooth inside the ranges"
    if missing := [need for need in defined(new.values(), 2) if not region.implies(need)]:
        raise DerivationError(f"{rough}; they need {text(missing[0])}")
    if sp.Tuple(*new.values()).has(sp.Piecewise, sp.Abs, sp.Min, sp.Max, sp.sign):
        raise DerivationError(rough)
    stand_ins = {name: sp.Dummy(name.name) for name in new}
    ranges = {name: _image(model, f, old) for name, f in new.items()}
    back = _inverse(model, {stand_ins[name]: f for name, f in new.items()}, old, region)
    there = Region((), region.functions).given(
        *(fact for fact in region.facts if not fact.has(*old)),
        *(fact for name, bounds in ranges.items() for fact in (bounds or REAL).interior.relations(stand_ins[name])),
    )

    def moved(expr: sp.Basic, simplify: bool = True) -> sp.Basic:
        changed = as_real(to_jets(expr).xreplace(back))
        if simplify and expr.has(*old):
            changed = tidy(changed, there)
        return from_jets(changed.xreplace({dummy: name for name, dummy in stand_ins.items()}))

    def sde(f: sp.Expr) -> sp.Expr:
        drift, noise = system.ito(f)
        drift = sp.S.Zero if f == S and model.motion.is_compensated else drift  # it is compensated anew
        between = system.differential(moved(drift), tuple(map(moved, noise)))
        return between + sp.Add(*(moved(jump.change(f)) * jump.differential for jump in jumps))

    today = Evaluator(model.point | {t: sp.S.Zero})
    kept = {z: state for z, state in model.states.items() if z not in old}
    if clashes := new.keys() & kept.keys():
        raise InputError(f"{min(clashes, key=str)}: a state of that name stays in the model; choose another")
    lost = [z for z in old if not any(bounds and new[name].has(z) for name, bounds in ranges.items())]
    domain = [*model.domain, *(relation for z in lost for relation in model.ranges[z].relations(z))]
    added = {name: Declaration(today.approximate(model.inline(f)), ranges[name] or REAL) for name, f in new.items()}
    return model.replace(
        calculus="ito",
        states=kept | added,
        jumps=_declared(jumps, moved),
        assume=model.assumptions,
        dynamics={z: sde(f) for z, f in ({z: z for z in kept} | new).items()},
        stock=None if model.stock is None else sde(S),
        correlations={pair: moved(value) for pair, value in model.correlations.items()},
        domain=[moved(relation, simplify=False) for relation in domain],
        curve=None if model.curve is None else moved(model.curve, simplify=False),
        variance=None if model.variance is None else moved(model.variance, simplify=False),
    )


def _inverse(
    model: Model, new: dict[sp.Symbol, sp.Expr], old: list[sp.Symbol], region: Region
) -> dict[sp.Symbol, sp.Expr]:
    """A solution counts only if it gives back every old state."""
    try:
        solutions = sp.solve([name - f for name, f in new.items()], old, dict=True, check=False, simplify=False)
    except NotImplementedError:
        solutions = []
    for solution in solutions:
        if len(solution) == len(old) and all(is_zero(solution[z].xreplace(new) - z, region) for z in old):
            return dict(solution)
    raise DerivationError("inverting the new states: no formula gives back the old ones on all of their ranges")


def _image(model: Model, f: sp.Expr, old: list[sp.Symbol]) -> Range | None:
    """The range of a monotone function of one state."""
    z, *others = [z for z in old if f.has(z)]
    case = case_of(model).unsplit()
    if others or f.has(t):
        return None
    bounds, limit, ends = model.ranges[z], Asymptotics(case), []
    try:
        side = case.given(*bounds.interior.relations(z)).sign(diff(f, z))
        for end, closed in (
            (End(z, -1, bounds.lower), bounds.lower_closed),
            (End(z, 1, bounds.upper), bounds.upper_closed),
        ):
            term = limit.leading(end.near(f))
            order = -1 if term is None else limit.compare(term.scale)
            if term is None or order < 0:
                ends.append((sp.S.Zero, closed))
            elif order == 0:
                ends.append((term.coefficient, closed))
            else:
                ends.append((term.sign * sp.oo, False))
    except UndecidedError:
        return None
    if side < 0:
        ends.reverse()
    (lower, lower_closed), (upper, upper_closed) = ends
    return Range(lower, upper, lower_closed, upper_closed)
