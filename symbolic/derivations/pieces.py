"""Parameters that change at given times."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from ...errors import InputError, unknown
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.frozen import name_of
from ..expressions.means import written_parts
from ..expressions.symbols import decimal, t
from ..spec.model import Model
from ..spec.scope import located, number
from ..spec.specialise import mapped
from .family import unused_name


def with_pieces(model: Model, changes: Mapping[Any, Any]) -> Model:
    model.motion.require(JUMP_DIFFUSIONS)
    for key, times in changes.items():
        if (name := name_of(key)) not in model.parameters:
            raise InputError(unknown("parameter", name, map(str, model.parameters)))
        with located(name):
            listed = times if hasattr(times, "__iter__") else [times]
            model = _split(model, sp.Symbol(name), [number(time) for time in listed])
    return model


def _split(model: Model, old: sp.Symbol, times: list[float]) -> Model:
    if not times or times[0] <= 0 or sorted(set(times)) != times:
        raise InputError("the times at which it changes must be positive and increase")
    declared = (*model.parameters.values(), *model.states.values(), *model.functions.values())
    ranges = (model.stock_range, *(entry.range for entry in declared))
    if any(old in bounds.free_symbols for bounds in ranges) or sp.Tuple(*model.domain).has(old):
        raise InputError("a range or the domain depends on it, so it cannot change with time")
    if any(isinstance(entry.value, sp.Expr) and entry.value.has(old) for entry in model.functions.values()):
        raise InputError("a function's value depends on it, so it cannot change with time")
    new = [sp.Symbol(unused_name(f"{old}_{n}", model)) for n in range(1, len(times) + 2)]
    switch = sp.Piecewise(*zip(new, [*(t < decimal(time) for time in times), True], strict=True))
    parameters = {
        piece: entry for symbol, entry in model.parameters.items() for piece in (new if symbol == old else [symbol])
    }
    relations = [*model.assume, *(relation for relation in model.assumptions if relation.has(old))]
    assume = list(dict.fromkeys(relation.xreplace({old: piece}) for relation in relations for piece in new))
    if model.curve is not None and written_parts(model.curve).has(
        old
    ):  # it no longer holds; a price derives the new one
        model = model.replace(curve=None, variance=None if model.stock is not None else model.short_variance)
    return mapped(model, lambda expr: expr.xreplace({old: switch}), parameters=parameters, assume=assume)
