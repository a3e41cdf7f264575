"""One time step as a list of assignments, which the schemes write and a kernel prints.

A kernel *holds* each quantity of a path in a coordinate of its scheme's choice, such as log(S) or 1/v. The *raw* value
is the quantity read back from that coordinate. It may lie outside its range, so coefficients see it *clipped*.
"""

from collections.abc import Callable, Mapping

import attrs
import sympy as sp

from ...symbolic.dynamics.kinds import DIFFUSIONS
from ...symbolic.expressions.ranges import Range
from ...symbolic.expressions.symbols import t
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import structure_of
from ..writing.assignments import Assignments
from ..writing.names import spelt_out
from ..writing.stable import stabilise

start, end = sp.Dummy("start"), sp.Dummy("end")
TINY = sp.Rational(1, 10**150)  # keeps a divisor off zero; its square is still a normal double
normal_cdf = sp.Function("normal_cdf")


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
    """From `start` to `end`. Assignments may mix what depends on the path with what does not; the kernel sorts them."""

    def __init__(self, model: Model) -> None:
        self.model, self.system, self.structure = model, model.motion.coefficients(DIFFUSIONS), structure_of(model)
        self.assignments: Assignments = []
        self.coordinates: dict[sp.Symbol, Coordinate] = {}
        self.updates: dict[sp.Symbol, sp.Expr] = {}  # by coordinate symbol
        self.normals: dict[int, sp.Symbol] = {}  # by stream
        self.notes: list[str] = []  # warnings for a user who asked for the scheme by name
        self.usual: list[sp.Symbol] = []  # see `usually`
        self.topic = ""  # the comment that the next assignments stand under
        self.topics: dict[sp.Symbol, str] = {}
        self._named: dict[sp.Expr, sp.Symbol] = {}
        self.h = self.let("h", end - start)
        self.middle = self.let("middle", (start + end) / 2)

    def let(self, name: str, value: sp.Expr) -> sp.Expr:
        """`value` under a name, which is what the generated code calls it. It is computed once."""
        if value.is_Atom:
            return value
        if value not in self._named:
            symbol = self._named[value] = sp.Dummy(name)
            self.assignments.append((symbol, value))
            self.topics[symbol] = self.topic
        return self._named[value]

    def usually(self, name: str, condition: sp.Basic) -> sp.Basic:
        """A condition that holds on most paths. Only the others then pay for the branches that it rules out."""
        symbol = self.let(name, condition)
        self.usual.append(symbol)
        return symbol

    def hold(
        self,
        key: sp.Symbol,
        initial: sp.Expr,
        raw: Callable[[sp.Symbol], sp.Expr] = sp.Id,
        bounds: Range | None = None,
    ) -> sp.Symbol:
        """Give `key` a coordinate that starts at `initial`, an expression of the model. `raw` is the way back."""
        name = key.name if initial.is_number else spelt_out(initial) or f"{key.name}_coordinate"
        held = sp.Dummy(name)
        self.coordinates[key] = Coordinate(held, initial, raw(held), bounds or Range())
        return held

    def held(self, key: sp.Symbol) -> sp.Symbol:
        """The coordinate at the start of the step."""
        return self.coordinates[key].symbol

    def update(self, key: sp.Symbol, value: sp.Expr) -> None:
        """Set the coordinate at the end of the step."""
        held = self.held(key)
        self.updates[held] = self.let(f"{held.name}_next", value)

    def normal(self, stream: int, name: str) -> sp.Symbol:
        return self.normals.setdefault(stream, sp.Dummy(name))

    def raw(self, variable: sp.Symbol, time: sp.Symbol = start) -> sp.Expr:
        coordinate = self.coordinates[variable]
        if time == start:
            return self.let(variable.name, coordinate.raw)
        return self.let(
            f"{variable}_next", coordinate.raw.xreplace({coordinate.symbol: self.updates[coordinate.symbol]})
        )

    def before(self, expr: sp.Expr, time: sp.Symbol = start) -> sp.Expr:
        """An expression of the model with the variables at the start of the step."""
        return self.at(expr, time, {z: self.raw(z) for z in self.system.variables if expr.has(z)})

    def after(self, expr: sp.Expr) -> sp.Expr:
        """The same at the end, once the variables in it have their updates."""
        return self.at(expr, end, {z: self.raw(z, end) for z in self.system.variables if expr.has(z)})

    def at(self, expr: sp.Expr, time: sp.Symbol, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        """An expression of the model at any time and values of the variables, which are clipped first."""
        variables = self.system.variables
        expr = stabilise(self.model.inline(expr), variables)
        if self.model.domain:  # a step may overshoot a domain, which clipping to the ranges does not mend
            expr = expr.replace(
                lambda node: node.is_Pow and not node.exp.is_Integer and node.base.has(*variables),
                lambda node: larger(node.base, 0) ** node.exp,
            )
        clipped = {
            z: self.let(f"{value.name if value.is_Symbol else z}_clipped", clip(value, self.coordinates[z].bounds))
            for z, value in values.items()
            if expr.has(z)
        }
        return expr.xreplace({t: time} | clipped)
