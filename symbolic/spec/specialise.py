"""Versions of a model that an argument may fall back on."""

from collections.abc import Callable
from typing import Any

import attrs
import sympy as sp

from ..algebra.series import limit
from ..expressions.building import substituted
from ..expressions.frozen import name_of
from ..expressions.functions import diff, from_jets, inline_functions, to_jets
from ..expressions.means import within_means
from ..expressions.ranges import Declaration, Range, ShownInRange
from ..expressions.symbols import t
from .definitions import in_each
from .model import Model
from .regions import region_of


def mapped(model: Model, change: Callable[[sp.Basic], sp.Basic], **fields: Any) -> Model:
    """The model with `change` applied to each of its equations, and to what their means average."""

    def throughout(expr: sp.Basic) -> sp.Basic:
        return change(within_means(expr, throughout))

    def apply(expr: sp.Basic | None) -> sp.Basic | None:
        return None if expr is None else from_jets(throughout(to_jets(expr)))

    equations = {
        "dynamics": {z: apply(sde) for z, sde in model.dynamics.items()},
        "correlations": {pair: apply(value) for pair, value in model.correlations.items()},
        "jumps": in_each(throughout, model.jumps),
        "stock": apply(model.stock),
        "compensate": model.motion.is_compensated,  # a written compensator that becomes zero is still the one written
        "curve": apply(model.curve),
        "variance": apply(model.variance),
    }
    return model.replace(**equations | fields)


def with_functions_inlined(model: Model) -> Model:
    return mapped(model, model.inline, functions=_fitted(model))


def with_some_functions_inlined(model: Model) -> Model:
    """Those whose formula would hide their range, as a mean's does, go in last: only once there are no others."""
    values = {
        name_of(f): entry.value
        for f, entry in model.functions.items()
        if isinstance(entry.value, sp.Expr) and not isinstance(entry, ShownInRange)
    }
    shown = {name_of(f): entry for f, entry in model.functions.items() if isinstance(entry, ShownInRange)}
    if not (values and shown):
        return with_functions_inlined(model)
    return mapped(model, lambda expr: inline_functions(expr, values), functions=_fitted(model) | shown)


def _fitted(model: Model) -> dict[str, Declaration]:
    point = model.parameter_point
    return {
        name: Declaration(curve, model.functions[name].range.substitute(point))
        for name, curve in model.fitted_curves.items()
    }


def with_numbers(model: Model) -> Model:
    """The parameters and functions replaced by their values."""
    point = model.parameter_point

    def change(expr: sp.Basic) -> sp.Basic:
        inlined = model.inline(expr)
        return limit(inlined, {symbol: value for symbol, value in point.items() if inlined.has(symbol)})

    return mapped(
        model,
        change,
        parameters={},
        functions=_fitted(model),
        assume=(),
        domain=[substituted(relation, point) for relation in model.domain],
        states={z: Declaration(state.value, state.range.substitute(point)) for z, state in model.states.items()},
        stock_range=model.stock_range.substitute(point),
    )


def with_ranges(model: Model, ranges: dict[sp.Symbol, Range], **fields: Any) -> Model:
    states = {z: Declaration(state.value, ranges.get(z, state.range)) for z, state in model.states.items()}
    return model if states == dict(model.states) and not fields else model.replace(states=states, **fields)


def with_closed_ranges(model: Model) -> Model:
    closed = {
        z: Range(s.range.lower, s.range.upper, s.range.lower != -sp.oo, s.range.upper != sp.oo)
        for z, s in model.states.items()
    }
    return with_ranges(model, closed)


def with_domain_folded(model: Model) -> Model:
    """A relation of `domain` that merely bounds one state becomes an end of its range; one that is implied goes."""
    ranges, kept = dict(model.ranges), list(model.domain)
    for relation in model.domain:
        others = [other for other in kept if other != relation]
        region = region_of(model, domain=others, box=ranges)
        if region.implies(relation):
            kept = others
        elif isinstance(relation, sp.Rel) and relation.rel_op not in ("==", "!="):
            gap, closed = relation.gts - relation.lts, "=" in relation.rel_op
            involved = [z for z in model.states if gap.has(z)]
            if len(involved) != 1 or gap.has(t, sp.Piecewise, sp.sign):
                continue
            (z,) = involved
            if (slope := diff(gap, z)).has(z):
                continue
            at = -gap.xreplace({z: sp.S.Zero}) / slope
            alone = region_of(model, domain=())
            for name, side in (("lower", 1), ("upper", -1)):
                old = getattr(ranges[z], name)
                is_tighter = old.is_infinite or alone.implies((sp.Gt if closed else sp.Ge)(side * (at - old), 0))
                if is_tighter and alone.implies(side * slope > 0):
                    ranges[z], kept = attrs.evolve(ranges[z], **{name: at, f"{name}_closed": closed}), others
    return model if len(kept) == len(model.domain) else with_ranges(model, ranges, domain=kept)
