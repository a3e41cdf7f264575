"""One time step as a list of assignments, which the schemes write and a kernel prints."""

from collections.abc import Callable, Mapping

import attrs
import sympy as sp

from ...symbolic.expressions.ranges import Range
from ...symbolic.expressions.symbols import t
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import structure_of
from ..writing.stable import stabilise

start, end = sp.Dummy("start"), sp.Dummy("end")
TINY = sp.Rational(1, 10**150)


def larger(a: sp.Expr, b: sp.Expr | int) -> sp.Expr:
    return sp.Max(a, b, evaluate=False)


def clip(value: sp.Expr, bounds: Range) -> sp.Expr:
    value = value if bounds.lower == -sp.oo else larger(value, bounds.lower)
    return value if bounds.upper == sp.oo else sp.Min(value, bounds.upper, evaluate=False)


def choice(when: sp.Basic, then: sp.Expr | int, otherwise: sp.Expr | int) -> sp.Expr:
    return sp.Piecewise((then, when), (otherwise, True))


@attrs.frozen
class Coordinate:
    """How a kernel holds one quantity of a path."""

    symbol: sp.Symbol
    initial: sp.Expr  # from z and p
    raw: sp.Expr  # the quantity, from `symbol` and p
    bounds: Range = attrs.Factory(Range)  # to which coefficients see it clipped

    @property
    def reading(self) -> sp.Expr:
        return clip(self.raw, self.bounds)


class Step:
    """From `start` to `end`. Assignments may mix what depends on the path with what does not; `kernel` sorts them."""

    def __init__(self, model: Model) -> None:
        self.model, self.system, self.structure = model, model.diffusion, structure_of(model)
        self.assignments: list[tuple[sp.Symbol, sp.Expr]] = []
        self.coordinates: dict[sp.Symbol, Coordinate] = {}
        self.updates: dict[sp.Symbol, sp.Expr] = {}  # by coordinate symbol
        self.normals: dict[int, sp.Symbol] = {}  # by stream
        self.notes: list[str] = []
        self.usual: list[sp.Basic] = []  # conditions that hold on most paths, and spare them a costly branch
        self._named: dict[sp.Expr, sp.Symbol] = {}
        self.h, self.middle = self.let("h", end - start), self.let("middle", (start + end) / 2)

    def let(self, name: str, value: sp.Expr) -> sp.Expr:
        if value.is_Atom:
            return value
        if value not in self._named:
            self._named[value] = sp.Dummy(name)
            self.assignments.append((self._named[value], value))
        return self._named[value]

    def hold(
        self,
        key: sp.Symbol,
        name: str,
        initial: sp.Expr,
        raw: Callable[[sp.Symbol], sp.Expr] = sp.Id,
        bounds: Range | None = None,
    ) -> sp.Symbol:
        held = sp.Dummy(name)
        self.coordinates[key] = Coordinate(held, initial, raw(held), bounds or Range())
        return held

    def held(self, key: sp.Symbol) -> sp.Symbol:
        return self.coordinates[key].symbol

    def update(self, key: sp.Symbol, value: sp.Expr) -> None:
        self.updates[self.held(key)] = self.let(f"{key.name}_next", value)

    def normal(self, stream: int) -> sp.Symbol:
        return self.normals.setdefault(stream, sp.Dummy(f"normal{len(self.normals)}"))

    def raw(self, variable: sp.Symbol, time: sp.Symbol = start) -> sp.Expr:
        coordinate = self.coordinates[variable]
        value = coordinate.symbol if time == start else self.updates[coordinate.symbol]
        return self.let(f"{variable}_raw", coordinate.raw.xreplace({coordinate.symbol: value}))

    def before(self, expr: sp.Expr, time: sp.Symbol = start) -> sp.Expr:
        """An expression of the model with the variables at the start of the step."""
        return self.at(expr, time, {z: self.raw(z) for z in self.system.variables if expr.has(z)})

    def after(self, expr: sp.Expr) -> sp.Expr:
        """The same at the end, once the variables in it have their updates."""
        return self.at(expr, end, {z: self.raw(z, end) for z in self.system.variables if expr.has(z)})

    def at(self, expr: sp.Expr, time: sp.Symbol, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        variables = self.system.variables
        expr = stabilise(self.model.inline(expr), variables)
        if self.model.domain:  # a step may overshoot a domain, which clipping to the ranges does not mend
            expr = expr.replace(
                lambda node: node.is_Pow and not node.exp.is_Integer and node.base.has(*variables),
                lambda node: larger(node.base, 0) ** node.exp,
            )
        clipped = {
            z: self.let(f"{z}_in", clip(value, self.coordinates[z].bounds))
            for z, value in values.items()
            if expr.has(z)
        }
        return expr.xreplace({t: time} | clipped)
