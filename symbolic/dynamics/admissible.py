"""Today's values must lie in their ranges and meet `assume` and `domain`."""

from collections.abc import Iterable

import sympy as sp

from ...errors import InputError
from ..expressions.frozen import Table
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.ranges import Declaration, Range
from ..expressions.symbols import decimal, t
from .requirements import Requirement

# A function of time is held against its range here when the model is made. That catches slips; the checks prove it.
_TIMES = [decimal(years) for years in (0.001, 0.01, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 50)]
ROUNDING = sp.Rational(1, 10**12)  # no float lies exactly on a circle


class Today:
    """The values of a model at time zero. Each method raises an error that names the key of the spec."""

    def __init__(self, point: dict[sp.Symbol, sp.Rational]) -> None:
        self._point = point | {t: sp.S.Zero}
        self._evaluator = Evaluator(self._point)

    def require_in_ranges(self, key: str, entries: Table[Declaration]) -> None:
        for symbol, entry in entries.items():
            if not all(self._evaluator.truth(bound) for bound in entry.range.relations(symbol)):
                raise InputError(f"{key}.{symbol}: {entry.value} is outside its range {self._show(entry.range)}")

    def require_room_for_the_stock(self, bounds: Range) -> None:
        is_unbounded = bounds.lower.is_infinite or bounds.upper.is_infinite
        if not (is_unbounded or self._evaluator.truth(bounds.lower < bounds.upper)):
            raise InputError(f"stock.range: {self._show(bounds)} leaves the stock no room to move")

    def require_true(self, key: str, relations: Iterable[sp.Basic]) -> None:
        for relation in relations:
            if not (self._evaluator.truth(relation) or _nearly_equal(relation, self._evaluator)):
                values = ", ".join(f"{s} = {text(self._point[s])}" for s in sorted(relation.free_symbols, key=str))
                raise InputError(f"{key}: {text(relation)} does not hold for {values}")

    def require_met(self, requirements: Iterable[Requirement]) -> None:
        for key, relation, words in requirements:
            self.require_true(f"{key}: {words}", [relation])

    def require_in_range_later(self, function: str, entry: Declaration) -> None:
        for time in _TIMES:
            then = Evaluator({**self._point, t: time})
            if any(then.truth(bound) is False for bound in entry.range.relations(entry.value)):
                found = f"{then.approximate(entry.value):.6g} at t = {text(time)}"
                raise InputError(f"functions.{function}: {found} is outside its range {self._show(entry.range)}")

    def _show(self, bounds: Range) -> str:
        if not bounds.free_symbols:
            return text(bounds)
        lower, upper = map(self._evaluator.approximate, (bounds.lower, bounds.upper))
        return f"{text(bounds)}, here from {lower:g} to {upper:g}"


def _nearly_equal(relation: sp.Basic, today: Evaluator) -> bool:
    if not isinstance(relation, sp.Eq):
        return False
    terms = sp.Add.make_args(relation.lhs - relation.rhs)
    size = sum(abs(today.approximate(term)) for term in terms)
    return abs(today.approximate(sp.Add(*terms))) <= float(ROUNDING) * size
