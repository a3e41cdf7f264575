"""From a `Step` to a numba kernel and the numpy functions around it.

What does not depend on the path is computed once for each step, in numpy, and reaches the kernel as a table. The
kernel holds a block of paths in one flat array, and its innermost loop runs over them with no call and no branch.
"""

import sympy as sp

from ...runtime.models.capabilities import StockCoordinate
from ...runtime.numerics.random import BLOCK
from ...symbolic.expressions.symbols import S
from ..schemes.stock import SPREAD, UNDRAWN, VARIANCE, Stock
from ..steps.flows import SOLVERS
from ..steps.step import Step, choice, end, start
from ..steps.tangents import Assignments, differentiate
from ..writing.arrays import ArrayWriter
from ..writing.printers import KernelPrinter, share
from ..writing.tree import Block, Group, Statement, call, function

_Loop = tuple[Assignments, list[sp.Expr]]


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
    name: str, step: Step, stock: Stock, picks: dict[str, str], writer: ArrayWriter, with_tangents: bool = False
) -> tuple[list[Statement], Group]:
    """The four functions of a `Kernel`, and the call that makes it.

    `with_tangents`, its paths and its table have their derivatives in one direction after them.
    """
    held = [coordinate.symbol for coordinate in step.coordinates.values()]
    results = [step.updates[symbol] for symbol in held]
    hoist = _Hoister({*held, *step.normals.values()})
    fixed: dict[sp.Symbol, sp.Expr] = {}

    def loop(assignments: Assignments, results: list[sp.Expr]) -> _Loop:
        moving = []
        for symbol, value in _needed(assignments, results):
            if hoist.moves(value):
                moving.append((symbol, hoist(value)))
                hoist.moving.add(symbol)
            else:
                fixed[symbol] = value
        return moving, [hoist(result) for result in results]

    loops = [loop(step.assignments, results)]
    if step.usual and not with_tangents:
        is_usual, granted = sp.And(*step.usual), dict.fromkeys(step.usual, sp.true)
        quick = [(symbol, value.xreplace(granted)) for symbol, value in step.assignments]
        kept = [choice(is_usual, new, old) for new, old in zip(results, held, strict=True)]
        loops.append(loop(quick, [*kept, choice(is_usual, 0, 1)]))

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
    table, carried, columns = list(hoist.coefficients), held, list(hoist.coefficients.values())
    if with_tangents:
        assignments, both, slopes = differentiate(*loops[0], [*held, *columns])
        loops, carried, columns = [(assignments, both)], [*held, *slopes[: len(held)]], [*columns, *slopes[len(held) :]]
    statements = [
        *writer.function(
            f"{name}_coefficients",
            "What a step needs that is the same on all paths.",
            [start, end],
            table,
            list(fixed.items()),
            calls=SOLVERS,
        ),
        *writer.function(f"{name}_start", "The kernel's coordinates.", [], initial),
        *writer.function(f"{name}_finish", "The states and the totals.", [], observed, inputs=held),
        *_advance(name, doc, step, loops, carried, columns, writer),
    ]
    facts = {"streams": len(step.normals), "picks": picks, "notes": tuple(step.notes)}
    functions = (name, *(f"{name}_{part}" for part in ("coefficients", "start", "finish")))
    coordinate = f"StockCoordinate.{StockCoordinate(stock.form or 'absent').name}"
    return statements, call(
        "Kernel", *functions, stock=coordinate, **{key: ascii(value) for key, value in facts.items()}
    )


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


def _over_paths(
    loop: _Loop, count: str, first_row: int, rows: list[sp.Symbol], targets: list[int], show: KernelPrinter
) -> Block:
    assignments, results = loop
    shared, reduced = share([*(value for _, value in assignments), *results])
    named = [(symbol, value) for (symbol, _), value in zip(assignments, reduced, strict=False)]
    lines = [f"{show.names[symbol]} = work[{row * BLOCK} + i]" for row, symbol in enumerate(rows, first_row)]
    lines += [f"{show.names[symbol]} = {show(value)}" for symbol, value in _in_order([*named, *shared])]
    lines += [
        f"work[{row * BLOCK} + i] = {show(value)}" for row, value in zip(targets, reduced[len(named) :], strict=True)
    ]
    return Block(f"for i in range({count}):", lines)


def _advance(
    name: str,
    doc: str,
    step: Step,
    loops: list[_Loop],
    held: list[sp.Symbol],
    coefficients: list[sp.Symbol],
    writer: ArrayWriter,
) -> list[Statement]:
    show = KernelPrinter(writer.names.copy())
    rows, own = [*held, *(step.normals[stream] for stream in sorted(step.normals))], list(range(len(held)))

    def over_block(statement: str, layers: int = len(held), count: str = "BLOCK") -> Block:
        return Block(f"for k in range({layers}):", [Block(f"for i in range({count}):", [statement])])

    if len(loops) == 1:
        paths: list[Statement] = [_over_paths(loops[0], "BLOCK", 0, rows, own, show)]
    else:
        flags, aside = len(rows), len(rows) + 1
        paths = [
            _over_paths(loops[1], "BLOCK", 0, rows, [*own, flags], show),
            "# The few paths that need the unusual case were left as they were. They go aside, and take the full step.",
            "count = 0",
            Block("for i in range(BLOCK):", ["words[count] = i", f"count += work[{flags * BLOCK} + i] > 0.0"]),
            over_block(f"work[({aside} + k)*BLOCK + i] = work[k*BLOCK + words[i]]", len(rows), "count"),
            _over_paths(loops[0], "(count + 7) & -8", aside, rows, [aside + row for row in own], show),
            over_block(f"work[k*BLOCK + words[i]] = work[({aside} + k)*BLOCK + i]", count="count"),
        ]
    steps = [
        *(f"draw(work, {(len(held) + k) * BLOCK}, words, noise, block, step, {k})" for k in range(len(step.normals))),
        *(f"{show.names[symbol]} = table[step, {column}]" for column, symbol in enumerate(coefficients)),
        *paths,
        "slot = slots[step]",
        Block("if slot >= 0:", [over_block("recorded[slot, k, block*BLOCK + i] = work[k*BLOCK + i]")]),
    ]
    blocks = [
        over_block("work[k*BLOCK + i] = paths[k, block*BLOCK + i]"),
        Block("for step in range(len(slots)):", steps),
        over_block("paths[k, block*BLOCK + i] = work[k*BLOCK + i]"),
    ]
    body: list[Statement] = [
        f"work = np.empty({len(rows) if len(loops) == 1 else 2 * len(rows) + 1}*BLOCK)",
        Block("for i in range(len(work)):", ["work[i] = 1.0"]),
        "words = np.empty(BLOCK, np.uint32)",
        Block("for block in range(paths.shape[1]//BLOCK):", blocks),
    ]
    return function("kernel", name, "paths, table, slots, recorded, noise", doc, body)
