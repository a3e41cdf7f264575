"""From a `Step` to a numba kernel and the numpy functions around it.

What does not depend on the path is computed once for each step, in numpy, and reaches the kernel as a table. The
kernel holds a block of paths in one flat array, and its innermost loop runs over them with no call and no branch.
"""

import sympy as sp

from ..runtime.protocol import BLOCK
from ..symbolic.symbols import S
from .arrays import ArrayWriter
from .flows import SOLVERS
from .printers import KernelPrinter, share
from .schemes.stock import SPREAD, UNDRAWN, VARIANCE, Stock
from .step import Step, end, start
from .tree import Block, Group, Statement, call, function

Assignments = list[tuple[sp.Symbol, sp.Expr]]


class _Hoister:
    """Replaces each largest part of an expression that is the same on all paths by a coefficient."""

    def __init__(self, moving: set[sp.Symbol]) -> None:
        self.moving = moving
        self.coefficients: dict[sp.Expr, sp.Symbol] = {}

    def moves(self, expr: sp.Basic) -> bool:
        return not self.moving.isdisjoint(expr.free_symbols)

    def __call__(self, expr: sp.Basic) -> sp.Basic:
        if expr.is_Rational or expr in self.moving or expr in (sp.true, sp.false):
            return expr
        if isinstance(expr, sp.Expr) and not self.moves(expr):
            return self.coefficients.setdefault(expr, sp.Dummy(f"c{len(self.coefficients)}"))
        if expr.is_Add or expr.is_Mul:
            fixed = expr.func(*(part for part in expr.args if not self.moves(part)))
            return expr.func(self(fixed), *(self(part) for part in sp.ordered(expr.args) if self.moves(part)))
        return expr.func(*map(self, expr.args))


def write_kernel(
    name: str, step: Step, stock: Stock, picks: dict[str, str], writer: ArrayWriter
) -> tuple[list[Statement], Group]:
    """The four functions of a `Kernel`, and the call that makes it."""
    held = [coordinate.symbol for coordinate in step.coordinates.values()]
    results = [step.updates[symbol] for symbol in held]
    hoist = _Hoister({*held, *step.normals.values()})
    fixed: Assignments = []
    moving: Assignments = []
    for symbol, value in _needed(step.assignments, results):
        if hoist.moves(value):
            moving.append((symbol, hoist(value)))
            hoist.moving.add(symbol)
        else:
            fixed.append((symbol, value))
    results = [hoist(result) for result in results]

    totals = {key: step.held(key) for key in (S, VARIANCE, SPREAD, UNDRAWN) if key in step.coordinates}
    totals.setdefault(SPREAD, totals.get(VARIANCE, sp.nan))
    observed = [step.coordinates[z].reading for z in step.model.states]
    observed += [totals.get(key, sp.nan) for key in (S, VARIANCE, SPREAD, UNDRAWN)]
    doc = (
        "Steps of "
        + (", ".join(f"{writer.names[sp.Symbol(z)]} by {scheme}" for z, scheme in picks.items()) or "the stock")
        + "."
    )
    initial = [coordinate.initial for coordinate in step.coordinates.values()]
    table = list(hoist.coefficients)
    statements = [
        *writer.function(
            f"{name}_coefficients",
            "What a step needs that is the same on all paths.",
            [start, end],
            table,
            fixed,
            calls=SOLVERS,
        ),
        *writer.function(f"{name}_start", "The kernel's coordinates.", [], initial),
        *writer.function(f"{name}_finish", "The states and the totals.", [], observed, inputs=held),
        *_advance(name, doc, step, moving, results, list(hoist.coefficients.values()), writer),
    ]
    facts = {"streams": len(step.normals), "stock": stock.form, "picks": picks, "notes": tuple(step.notes)}
    functions = (name, *(f"{name}_{part}" for part in ("coefficients", "start", "finish")))
    return statements, call("Kernel", *functions, **{key: ascii(value) for key, value in facts.items()})


def _needed(assignments: Assignments, results: list[sp.Expr]) -> Assignments:
    wanted = set().union(*(result.free_symbols for result in results))
    kept = []
    for symbol, value in reversed(assignments):
        if symbol in wanted:
            kept.append((symbol, value))
            wanted |= value.free_symbols
    return kept[::-1]


def _in_order(assignments: Assignments) -> Assignments:
    """Each after those that it uses."""
    waiting, ordered = dict(assignments), []

    def emit(symbol: sp.Symbol) -> None:
        if (value := waiting.pop(symbol, None)) is not None:
            for used in sorted(value.free_symbols, key=sp.default_sort_key):
                emit(used)
            ordered.append((symbol, value))

    for symbol, _ in assignments:
        emit(symbol)
    return ordered


def _advance(
    name: str,
    doc: str,
    step: Step,
    assignments: Assignments,
    results: list[sp.Expr],
    coefficients: list[sp.Symbol],
    writer: ArrayWriter,
) -> list[Statement]:
    show = KernelPrinter(writer.names.copy())
    shared, reduced = share([*(value for _, value in assignments), *results])
    named = [(symbol, value) for (symbol, _), value in zip(assignments, reduced, strict=False)]
    held = [coordinate.symbol for coordinate in step.coordinates.values()]
    streams = sorted(step.normals)
    rows = [*held, *(step.normals[stream] for stream in streams)]
    place = {symbol: f"work[{row * BLOCK} + i]" for row, symbol in enumerate(rows)}

    def over_block(statement: str) -> Block:
        return Block(f"for k in range({len(held)}):", [Block("for i in range(BLOCK):", [statement])])

    paths = [
        *(f"{show.names[symbol]} = {place[symbol]}" for symbol in rows),
        *(f"{show.names[symbol]} = {show(value)}" for symbol, value in _in_order([*named, *shared])),
        *(f"{place[symbol]} = {show(value)}" for symbol, value in zip(held, reduced[len(named) :], strict=True)),
    ]
    steps = [
        *(f"draw(work, {(len(held) + k) * BLOCK}, words, noise, block, step, {k})" for k in range(len(streams))),
        *(f"{show.names[symbol]} = table[step, {column}]" for column, symbol in enumerate(coefficients)),
        Block("for i in range(BLOCK):", paths),
        "slot = slots[step]",
        Block("if slot >= 0:", [over_block("recorded[slot, k, block*BLOCK + i] = work[k*BLOCK + i]")]),
    ]
    blocks = [
        over_block("work[k*BLOCK + i] = paths[k, block*BLOCK + i]"),
        Block("for step in range(len(slots)):", steps),
        over_block("paths[k, block*BLOCK + i] = work[k*BLOCK + i]"),
    ]
    body: list[Statement] = [
        f"work = np.empty({len(rows)}*BLOCK)",
        "words = np.empty(BLOCK, np.uint32)",
        Block("for block in range(paths.shape[1]//BLOCK):", blocks),
    ]
    return function("kernel", name, "paths, table, slots, recorded, noise", doc, body)
