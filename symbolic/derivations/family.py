"""A family of curves: a model of which only the curve and the ranges count."""

from collections.abc import Sequence

import sympy as sp

from ...errors import DerivationError, InputError, unknown
from ..dynamics.kinds import JUMP_DIFFUSIONS, KindError
from ..expressions.frozen import name_of
from ..expressions.functions import from_jets, to_jets
from ..expressions.matrices import ExpEntry
from ..expressions.ranges import Declaration, Range
from ..spec.jumps import size_symbols
from ..spec.model import Model
from ..spec.regions import region_of
from ..structure.moments import as_formula


def unused_name(name: str, model: Model) -> str:
    taken = {*model.values, *map(name_of, model.functions), *map(str, (*model.drivers, *model.definitions))}
    taken |= set(map(str, (*model.jumps, *size_symbols(model.jumps))))
    while name in taken:
        name += "_"
    return name


def require_no_jumps(model: Model, because: str) -> None:
    model.motion.require(JUMP_DIFFUSIONS)
    if model.jumps:
        raise KindError(f"the model has jumps, and {because}")


def with_formula(model: Model) -> Model:
    """The entries of a matrix exponential do not show which functions of x are independent, so it is written out."""
    if model.curve is None or not model.curve.has(ExpEntry):
        return model
    try:
        return model.replace(curve=from_jets(as_formula(to_jets(model.curve), region_of(model))))
    except DerivationError as error:
        raise DerivationError(
            f"this needs a formula in x, and the curve's matrix exponential has none: {error}"
        ) from None


def as_family(model: Model, moving: Sequence[str] | None) -> Model:
    """The symbols `moving`, by default the states, become states that stand still; all others become parameters."""
    model = with_formula(model)
    if model.curve is None:
        raise InputError(f"{model.name} has no curve; give one, or derive it first")
    entries = {symbol.name: entry for symbol, entry in (*model.parameters.items(), *model.states.items())}
    names = [z.name for z in model.states] if moving is None else list(dict.fromkeys(moving))
    for name in names:
        if name not in entries:
            raise InputError("moving: " + unknown("name", name, entries))
    if not names:
        raise InputError("moving: name the symbols of the curve that may move")
    if model.stock is not None and model.curve.has(*(z for z in model.ranges if z not in model.states)):
        raise InputError("the curve depends on the stock, whose dynamics are not free")

    def moves(expr: sp.Basic) -> bool:
        return any(symbol.name in names for symbol in expr.free_symbols)

    def loosened(entry: Declaration) -> Declaration:
        """An end that is a moving symbol cannot stay in a range."""
        lower, upper = entry.range.lower, entry.range.upper
        if not moves(lower) and not moves(upper):
            return entry
        return Declaration(entry.value, Range(-sp.oo if moves(lower) else lower, sp.oo if moves(upper) else upper))

    relations = [*model.assume, *model.domain]
    functions = {f: entry for f, entry in model.functions.items() if model.curve.has(f)}
    fixed = {symbol: model.point[symbol] for symbol in model.parameters if symbol.name in names}
    return Model(
        model.name,
        drivers=[],
        parameters={name: loosened(entry) for name, entry in entries.items() if name not in names},
        states={name: loosened(entries[name]) for name in names},
        functions={f: Declaration(e.value.xreplace(fixed), e.range.substitute(fixed)) for f, e in functions.items()},
        dynamics=dict.fromkeys(names, 0),
        curve=model.curve,
        assume=[relation for relation in relations if not moves(relation)],
        domain=[relation for relation in relations if moves(relation)],
    )
