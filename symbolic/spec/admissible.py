"""Today's values must lie in their ranges and meet `assume` and `domain`."""

from typing import TYPE_CHECKING

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.ranges import Range
from ..expressions.symbols import decimal, t

if TYPE_CHECKING:
    from .model import Model

# A function of time is held against its range here when the model is made. That catches slips; the checks prove it.
_TIMES = [decimal(years) for years in (0.001, 0.01, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 50)]
ROUNDING = sp.Rational(1, 10**12)  # no float lies exactly on a circle


def require_admissible(model: "Model") -> None:
    point = model.point | {t: sp.S.Zero}
    today = Evaluator(point)
    for table, entries in (("parameters", model.parameters), ("states", model.states)):
        for symbol, entry in entries.items():
            if not all(today.truth(bound) for bound in entry.range.relations(symbol)):
                raise InputError(f"{table}.{symbol}: {entry.value} is outside its range {_show(entry.range, today)}")
    bounds = model.stock_range
    if not (bounds.lower.is_infinite or bounds.upper.is_infinite or today.truth(bounds.lower < bounds.upper)):
        raise InputError(f"stock.range: {_show(bounds, today)} leaves the stock no room to move")
    for key, relations in (("assume", model.assume), ("domain", model.domain)):
        for relation in relations:
            if not (today.truth(relation) or _nearly_equal(relation, today)):
                values = ", ".join(f"{s} = {text(point[s])}" for s in sorted(relation.free_symbols, key=str))
                raise InputError(f"{key}: {text(relation)} does not hold for {values}")
    for function, entry in model.functions.items():
        for time in _TIMES if _is_of_time(model, function.name) else ():
            then = Evaluator({**point, t: time})
            if any(then.truth(bound) is False for bound in entry.range.relations(entry.value)):
                found = f"{then.approximate(entry.value):.6g} at t = {text(time)}"
                raise InputError(f"functions.{function}: {found} is outside its range {_show(entry.range, today)}")


def _is_of_time(model: "Model", name: str) -> bool:
    """Whether the function has an expression for its value, and never gets a state for its argument."""
    calls = (call for part in model.expressions for call in part.atoms(AppliedUndef) if call.func.__name__ == name)
    return name not in model.fitted_curves and not any(call.has(*model.ranges) for call in calls)


def _nearly_equal(relation: sp.Basic, today: Evaluator) -> bool:
    if not isinstance(relation, sp.Eq):
        return False
    terms = sp.Add.make_args(relation.lhs - relation.rhs)
    return abs(today.approximate(sp.Add(*terms))) <= float(ROUNDING) * sum(
        abs(today.approximate(term)) for term in terms
    )


def _show(bounds: Range, today: Evaluator) -> str:
    if not bounds.free_symbols:
        return text(bounds)
    return f"{text(bounds)}, here from {today.approximate(bounds.lower):g} to {today.approximate(bounds.upper):g}"
