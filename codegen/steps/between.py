"""A model between its jumps, which is all that the schemes see, and what the jumps ask of the stock's coordinate."""

import attrs
import sympy as sp

from ...errors import DerivationError
from ...symbolic.algebra.forms import factored, is_zero
from ...symbolic.budget.memory import recall
from ...symbolic.dynamics.kinds import JUMP_DIFFUSIONS
from ...symbolic.expressions.frozen import Table
from ...symbolic.expressions.functions import from_jets
from ...symbolic.expressions.symbols import S
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import structure_of


def between_jumps(model: Model) -> Model:
    """The diffusion that the schemes see: the same model with no jumps, and so with no compensator."""
    if not model.jumps:
        return model

    def without() -> Model:
        system = model.motion.coefficients(JUMP_DIFFUSIONS)
        system = attrs.evolve(system, drift={z: sp.S.Zero if z == S else mu for z, mu in system.drift.items()})
        sdes = {z: from_jets(system.differential(system.drift[z], system.loadings[z])) for z in system.variables}
        twin = object.__new__(Model)
        vars(twin).update(attrs.asdict(model, recurse=False), jumps=Table(()), assume=model.assumptions)
        vars(twin).update(stock=sdes.pop(S, None), dynamics=Table(sdes.items()))
        twin.shared["motion"] = attrs.evolve(structure_of(model).between_jumps.motion, diffusion=system)
        return twin

    return recall(model.shared, "between jumps", without)


def _log_changes(model: Model, floor: sp.Expr) -> list[sp.Expr] | None:
    """Of the stock's distance from the floor. None if one is infinite."""
    try:
        return [jump.log_change(floor) for jump in model.motion.jumps]
    except DerivationError:
        return None


def may_reach_floor(model: Model) -> bool:
    """Whether a jump may put the stock on a finite floor, or finds it there with something to do."""
    if not model.jumps or model.stock is None or not model.stock_range.lower_closed:
        return False
    logs = _log_changes(model, model.stock_range.lower)
    return logs is None or sp.Tuple(*logs).has(sp.log) or need_stock(model)


def need_stock(model: Model) -> bool:
    """Whether the jumps depend on the stock, other than in proportion to its distance from a finite floor."""
    if not model.jumps or model.stock is None:
        return False
    floor, jumps = model.stock_range.lower, model.motion.jumps
    if floor.is_infinite or (logs := _log_changes(model, floor)) is None:
        return True
    parts = [*logs, *(part for jump in jumps for part in (*jump.expressions, *map(jump.changes.get, model.states)))]
    if model.has_short_variance:
        parts += [jump.log_change() for jump in jumps]
    if not is_compensated(model):
        parts.append(relative(model, model.motion.coefficients(JUMP_DIFFUSIONS).drift[S]))
    return bool(sp.Tuple(*parts).has(S))


def is_compensated(model: Model) -> bool:
    """Whether the stock's drift is known to be the compensator. Any other is simulated as it is written."""
    if model.stock is None or model.motion.is_compensated:
        return True
    try:
        return bool(is_zero(model.motion.generator(S, JUMP_DIFFUSIONS), structure_of(model).region))
    except DerivationError:
        return False


def relative(model: Model, expr: sp.Expr) -> sp.Expr:
    """Over the stock's distance from its floor, and free of the stock where that cancels."""
    rest, own = (sp.factor_terms(expr) / (S - model.stock_range.lower)).as_independent(S, as_Add=False)
    return rest * (own if (cancelled := factored(own, structure_of(model).region)).has(S) else cancelled)
