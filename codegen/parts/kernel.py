"""From a `Step` to a numba kernel and the numpy functions around it.

What does not depend on the path is computed once for each step, in numpy, and reaches the kernel as the columns of a
table. What is left is the body of a loop over paths with no call and no branch, which steps/loops.py prints.
"""

import sympy as sp

from ...symbolic.expressions.symbols import S
from ..schemes import Picks
from ..schemes.stock import QUADRATIC_VARIATION, UNDRAWN, VARIANCE, Stock
from ..steps.flows import SOLVERS
from ..steps.jumps import EXPECTED_LOG, EXPECTED_SQUARES, SQUARED_JUMPS, Event, Jumps
from ..steps.loops import EventCode, JumpCode, Loop, write_loops
from ..steps.step import Step, end, start
from ..steps.tangents import differentiate, seeds
from ..writing.arrays import ArrayWriter
from ..writing.assignments import Assignments, needed
from ..writing.names import Names, spelt_out
from ..writing.tree import Group, Statement, call, render


class Table:
    """Takes each largest part of an expression that is the same on all paths, and leaves a column in its place."""

    def __init__(self, moving: set[sp.Symbol]) -> None:
        self.moving = moving
        self.fixed: Assignments = []  # what the columns are computed from, and the columns themselves
        self.columns: dict[sp.Expr, sp.Symbol] = {}

    def take_from(self, assignments: Assignments, results: list[sp.Expr]) -> tuple[Assignments, list[sp.Expr]]:
        """What is left of them."""
        left = []
        for symbol, value in needed(assignments, results):
            if self._moves(value):
                left.append((symbol, self._without_fixed(value, symbol.name)))
                self.moving.add(symbol)
            elif (symbol, value) not in self.fixed:
                self.fixed.append((symbol, value))
        return left, [self._without_fixed(result, "result") for result in results]

    def _moves(self, expr: sp.Basic) -> bool:
        return not self.moving.isdisjoint(expr.free_symbols)

    def _without_fixed(self, expr: sp.Basic, owner: str, role: str = "constant") -> sp.Basic:
        """A column that is too long to spell out is named after the assignment that has it, and its role there."""
        if expr.is_Rational or expr in self.moving or expr in (sp.true, sp.false):
            return expr
        if isinstance(expr, sp.Expr) and not self._moves(expr):
            return self._column(expr, f"{owner}_{role}")
        if expr.is_Add or expr.is_Mul:
            fixed = expr.func(*(part for part in expr.args if not self._moves(part)))
            moving = [self._without_fixed(part, owner) for part in sp.ordered(expr.args) if self._moves(part)]
            return expr.func(self._without_fixed(fixed, owner, "factor" if expr.is_Mul else "constant"), *moving)
        return expr.func(*(self._without_fixed(part, owner) for part in expr.args))

    def _column(self, value: sp.Expr, other_name: str) -> sp.Expr:
        if value.is_Mul and value.as_coeff_Mul()[0].is_negative:  # a sign costs nothing in the loop
            return -self._column(-value, other_name)
        if value not in self.columns:
            if value.is_Symbol:
                self.columns[value] = value
            else:
                self.columns[value] = sp.Dummy(spelt_out(value) or other_name)
                self.fixed.append((self.columns[value], value))
        return self.columns[value]


class KernelWriter:
    """Writes the kernels of one module. They share the functions that would be the same."""

    def __init__(self, writer: ArrayWriter) -> None:
        self._writer = writer
        self._names_by_text: dict[str, str] = {}
        self.flows: set[sp.Symbol] = set()  # the keys of SOLVERS that they use

    def write(
        self, name: str, step: Step, stock: Stock, jumps: Jumps | None, picks: Picks, with_tangents: bool = False
    ) -> tuple[list[Statement], Group]:
        """The functions of a `Kernel`, and the call that makes it.

        `with_tangents`, its paths and its table have their derivatives in one direction after them.
        """
        writer = self._writer
        own = jumps.held if jumps else []  # they come first, and the diffusion's pass has the rows after them
        diffused = [coordinate.symbol for coordinate in step.coordinates.values() if coordinate.symbol not in own]
        held, rows = [*own, *diffused], [*diffused, *(jumps.of_diffusion if jumps else [])]
        table = Table({*rows, *step.normals.values()})
        assignments, results = table.take_from(step.assignments, [step.updates[symbol] for symbol in rows])
        events = _jump_code(jumps, step, table) if jumps else None
        columns = list(table.columns.values())
        loop = Loop(rows, columns, assignments, results, usual=step.usual)
        self.flows |= set(SOLVERS) & sp.Tuple(*(value for _, value in table.fixed)).free_symbols
        names = Names([start, end, *writer.parameters, *held, *columns])  # the same in all functions of the kernel

        code: list[Statement] = []
        starts = {coordinate.symbol: coordinate.initial for coordinate in step.coordinates.values()}
        initial = [starts[symbol] for symbol in held]
        doc = f"Where a path starts, in the kernel's coordinates: {', '.join(names[symbol] for symbol in held)}."
        starting = self._once(code, f"{name}_start", writer.function(f"{name}_start", doc, [], initial))
        doc = "The states, the stock's coordinate, integrated variance, quadratic variation, and its undrawn part."
        reading = writer.reading(f"{name}_finish", doc, held, _observed(step), names)
        finishing = self._once(code, f"{name}_finish", reading)
        doc = "What a step needs that is the same on all paths."
        code += writer.table(f"{name}_coefficients", doc, [start, end], table.fixed, columns, SOLVERS, names)
        code += write_loops(f"{name}_advance", _with_tangents(loop) if with_tangents else loop, step, names, events)
        record = call(
            "Kernel",
            *(f"{name}_advance", f"{name}_coefficients", starting, finishing),
            streams=ascii(len(step.normals)),
            stock=f"StockCoordinate.{stock.coordinate.name}",
            picks=ascii({z.name: scheme.name for z, scheme in picks.items()}),
        )
        if step.notes:
            record = record.with_item(f"notes={tuple(step.notes)!a}")
        if jumps:
            doc = "Integrated variance and the log contract, with the jumps as expected; and each process's exposure."
            reading = writer.reading(f"{name}_totals", doc, held, _jump_totals(step, jumps), names)
            totals = self._once(code, f"{name}_totals", reading)
            record = record.with_item(f"jumps=KernelJumps({jumps.draws}, {totals}, moves_stock={jumps.moves_stock})")
        return code, record.packed()

    def _once(self, code: list[Statement], name: str, function: list[Statement]) -> str:
        """The name of a function with this body: an earlier one, or else this one, which is added to `code`."""
        text = render(function).replace(name, "", 1)
        if text not in self._names_by_text:
            self._names_by_text[text] = name
            code += function
        return self._names_by_text[text]


def _observed(step: Step) -> list[sp.Expr]:
    """The rows of `Observed`. The quadratic variation of log(S) is integrated variance, and is carried once."""

    def total(key: sp.Symbol, otherwise: sp.Expr = sp.nan) -> sp.Expr:
        return step.held(key) if key in step.coordinates else otherwise

    states = [step.coordinates[z].reading for z in step.model.states]
    variance = total(VARIANCE) + total(SQUARED_JUMPS, sp.S.Zero)
    return [*states, total(S), variance, total(QUADRATIC_VARIATION, total(VARIANCE)), total(UNDRAWN)]


def _jump_totals(step: Step, jumps: Jumps) -> list[sp.Expr]:
    """The rows of `JumpTotals`."""
    diffused = step.held(VARIANCE) if VARIANCE in step.coordinates else sp.nan
    totals = [diffused + jumps.expected(key) for key in (EXPECTED_SQUARES, EXPECTED_LOG)]
    return [*totals, *(clock.exposure for clock in jumps.clocks)]


def _jump_code(jumps: Jumps, step: Step, table: Table) -> JumpCode:
    def code(event: Event) -> EventCode:
        table.moving |= {*jumps.held, *jumps.of_events, *(draw.symbol for draw in event.draws)}
        return EventCode(event, *table.take_from(step.assignments, [*event.updates.values(), *event.noted]))

    winding, running, beginning, waiting, settling, *of_processes = map(code, jumps.events.all)
    return JumpCode(jumps, winding, running, beginning, waiting, settling, of_processes)


def _with_tangents(loop: Loop) -> Loop:
    assignments, results, tangents = differentiate(loop.assignments, loop.results, seeds([*loop.held, *loop.columns]))
    held = [*loop.held, *(tangents[symbol] for symbol in loop.held)]
    columns = [*loop.columns, *(tangents[symbol] for symbol in loop.columns)]
    return Loop(held, columns, assignments, results, usual=[])
