"""One time step as a list of assignments, which a scheme writes and a kernel prints."""

import attrs
import sympy as sp

from ..symbolic.model import Model
from ..symbolic.ranges import Range
from ..symbolic.symbols import t
from .stable import stabilise

start, end = sp.Dummy("start"), sp.Dummy("end")
_SINGULAR = sp.Rational(1, 10**14)  # a pivot of the correlation matrix below this is zero


def clip(value: sp.Expr, bounds: Range) -> sp.Expr:
    value = value if bounds.lower == -sp.oo else sp.Max(value, bounds.lower, evaluate=False)
    return value if bounds.upper == sp.oo else sp.Min(value, bounds.upper, evaluate=False)


@attrs.frozen
class Coordinate:
    """How a kernel holds one quantity of a path."""

    symbol: sp.Symbol
    initial: sp.Expr  # from z and p
    reading: sp.Expr  # the quantity, from `symbol` and p


class Step:
    """From `start` to `end`. Assignments may mix what depends on the path with what does not; `kernel` sorts them."""

    def __init__(self, model: Model, variables: list[sp.Symbol]) -> None:
        self.model, self.system, self.variables = model, model.diffusion, variables
        self.assignments: list[tuple[sp.Symbol, sp.Expr]] = []
        self.coordinates: dict[sp.Symbol, Coordinate] = {}
        self.updates: dict[sp.Symbol, sp.Expr] = {}  # by coordinate symbol
        self.normals: dict[int, sp.Symbol] = {}  # by stream
        self.h = self.let("h", end - start)
        # The states' drivers come first, so that their paths do not depend on whether the stock is simulated.
        rows = self.system.loadings.values()
        self._order = list(dict.fromkeys(j for row in rows for j, sigma in enumerate(row) if sigma != 0))
        self._factor: dict[tuple[int, int], sp.Expr] = {}
        self._increments: dict[int, sp.Expr] = {}
        self._readings: dict[tuple[sp.Symbol, sp.Symbol], sp.Expr] = {}

    def let(self, name: str, value: sp.Expr) -> sp.Expr:
        if value.is_Atom:
            return value
        self.assignments.append((symbol := sp.Dummy(name), value))
        return symbol

    def before(self, expr: sp.Expr) -> sp.Expr:
        """An expression of the model at the start of the step."""
        return self._evaluate(expr, start)

    def after(self, expr: sp.Expr) -> sp.Expr:
        """The same at the end, once the variables in it have their updates."""
        return self._evaluate(expr, end)

    def noise(self, loadings: tuple[sp.Expr, ...]) -> sp.Expr:
        """The sum of sigma^j dW^j, with the loadings frozen at the start."""
        return sp.Add(*(self.before(sigma) * self.increment(j) for j, sigma in enumerate(loadings) if sigma != 0))

    def increment(self, driver: int) -> sp.Expr:
        if driver not in self._increments:
            row = self._order.index(driver)
            weights = [(self._cholesky(row, column), column) for column in range(row + 1)]
            total = sp.Add(
                *(sp.sqrt(self.h) * weight * self.normal(column) for weight, column in weights if weight != 0)
            )
            self._increments[driver] = self.let(self.system.drivers[driver].name, total)
        return self._increments[driver]

    def normal(self, stream: int) -> sp.Symbol:
        return self.normals.setdefault(stream, sp.Dummy(f"normal{stream}"))

    def _cholesky(self, row: int, column: int) -> sp.Expr:
        if (row, column) not in self._factor:
            entry = self.before(self.system.correlation[self._order[row], self._order[column]])
            rest = entry - sp.Add(*(self._cholesky(row, k) * self._cholesky(column, k) for k in range(column)))
            if row == column:
                value = sp.Piecewise((sp.sqrt(rest), rest > _SINGULAR), (0, True))
            else:
                pivot = self._cholesky(column, column)
                value = sp.S.Zero if 0 in (rest, pivot) else sp.Piecewise((rest / pivot, pivot > 0), (0, True))
            self._factor[row, column] = self.let(f"L{row}_{column}", value)
        return self._factor[row, column]

    def _evaluate(self, expr: sp.Expr, time: sp.Symbol) -> sp.Expr:
        expr = stabilise(self.model.inline(expr), self.variables)
        if self.model.domain:  # a step may overshoot a domain, which clipping to the ranges does not mend
            expr = expr.replace(
                lambda node: node.is_Pow and not node.exp.is_Integer and node.base.has(*self.variables),
                lambda node: sp.Max(node.base, 0, evaluate=False) ** node.exp,
            )
        return expr.xreplace({t: time} | {z: self._reading(z, time) for z in self.variables if expr.has(z)})

    def _reading(self, variable: sp.Symbol, time: sp.Symbol) -> sp.Expr:
        if (variable, time) not in self._readings:
            coordinate = self.coordinates[variable]
            value = coordinate.symbol if time == start else self.updates[coordinate.symbol]
            reading = coordinate.reading.xreplace({coordinate.symbol: value})
            self._readings[variable, time] = self.let(f"{variable}_{time.name}", reading)
        return self._readings[variable, time]
