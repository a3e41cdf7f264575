"""The text of a numba kernel: loops over blocks of paths, over steps, and over the paths of a block.

A vector of paths pays for both sides of every branch. So a step with a rare and costly case is taken twice: by all
paths as if the case never came, and then in full by the few to which it did. It is printed once, in an inner function
that numba pastes in at both calls, where LLVM drops what the constant argument rules out.

Jumps are rarer still, and have no fixed number. The paths that have one in a step take it one by one.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from ..writing.assignments import Assignments, share
from ..writing.names import Names
from ..writing.printers import KernelPrinter
from ..writing.tree import Block, Group, Statement, call, function
from .jumps import Event, Jumps
from .step import Step, choice

_ROWS_A_LINE = 3


class Loop(NamedTuple):
    """One step of one path."""

    held: list[sp.Symbol]  # its coordinates
    columns: list[sp.Symbol]  # of the table
    assignments: Assignments
    results: list[sp.Expr]  # the next value of each coordinate
    usual: list[sp.Symbol]  # the assigned conditions that hold on most paths


class EventCode(NamedTuple):
    event: Event
    assignments: Assignments
    results: list[sp.Expr]  # its updates, and then what it notes


class JumpCode(NamedTuple):
    """The `Events` of steps/jumps.py, without what is the same on all paths."""

    source: Jumps
    winding: EventCode
    running: EventCode
    beginning: EventCode
    waiting: EventCode
    settling: EventCode
    jumps: list[EventCode]


def write_loops(name: str, loop: Loop, step: Step, names: Names, jumps: JumpCode | None = None) -> list[Statement]:
    show = KernelPrinter(names.copy())
    normals = [step.normals[stream] for stream in sorted(step.normals)]
    rows = {symbol: show.names.fresh(f"{show.names[symbol].upper()}_ROW") for symbol in (*loop.held, *normals)}

    each_step: list[Statement] = [
        f"draw(work, {rows[normal]}, words, noise, block, step, {stream})" for stream, normal in enumerate(normals)
    ]
    if loop.columns:
        each_step.append(Group("[", [show.names[column] for column in loop.columns], "] = table[step]", is_packed=True))
    offsets, earlier = list(rows.values()), 0 if jumps is None else len(jumps.source.held)
    if any(symbol in loop.usual for symbol, _ in loop.assignments):
        offsets += [show.names.fresh("LEFT_ROW"), "ASIDE"]
        height = 2 * (len(rows) + 1)
        each_step += _in_two_passes(loop, rows, offsets[-2], step.topics, show, earlier)
    else:
        height = len(rows)
        targets = [rows[symbol] for symbol in loop.held]
        each_step.append(Block("for i in range(BLOCK):", _one_path(loop, rows, targets, step.topics, show)))
    each_block: list[Statement] = ["load_block(work, paths, block)"]
    opening, arguments = _offsets(offsets, first=earlier), "paths, table, slots, recorded, noise"
    if jumps is not None:
        symbols = [*jumps.source.held, *jumps.source.of_events]
        own = {symbol: show.names.fresh(f"{show.names[symbol].upper()}_ROW") for symbol in symbols}
        offsets = list(own.values())
        opening = [*_offsets(offsets[:earlier]), *opening, *_offsets(offsets[earlier:], first=earlier + height)]
        opening.append("jump_log = new_jump_log()")
        height, arguments = height + len(own), f"{arguments}, chances"
        winding = Block("for i in range(BLOCK):", _event(jumps.winding, rows | own, show))
        each_block.append(Block("if chances.is_start:", [winding]))
        each_step += _from_jump_to_jump(jumps, rows | own, show)
    each_step.append(Block("if slots[step] >= 0:", ["store_block(work, recorded[slots[step]], block)"]))
    each_block += [Block("for step in range(len(slots)):", each_step), "store_block(work, paths, block)"]
    body: list[Statement] = [
        *opening,
        f"work, words = workspace({height})",
        Block("for block in range(paths.shape[1]//BLOCK):", each_block),
    ]
    if jumps is not None:
        body.append("return jump_log")
    return function("kernel", name, arguments, "Moves `paths` over the steps.", body)


def _from_jump_to_jump(jumps: JumpCode, rows: Mapping[sp.Symbol, str], show: KernelPrinter) -> list[Statement]:
    cases = [
        Block(f"{'elif' if index else 'if'} work[{rows[jumps.source.due]} + i] == {index}:", _event(code, rows, show))
        for index, code in enumerate(jumps.jumps)
    ]
    each_path: list[Statement] = [
        "i = np.int64(words[k])",
        *_event(jumps.beginning, rows, show),
        Block("for _ in range(MOST_JUMPS):", [*_event(jumps.waiting, rows, show), *cases, Block("else:", ["break"])]),
        Block("else:", ["too_many_jumps()"]),
        *_event(jumps.settling, rows, show),
    ]
    return [
        Block("for i in range(BLOCK):", _event(jumps.running, rows, show)),
        "# The paths that jump in this step.",
        Block(f"for k in range(find_marked(work, {rows[jumps.source.left]}, words)):", each_path),
    ]


def _event(code: EventCode, rows: Mapping[sp.Symbol, str], show: KernelPrinter) -> list[Statement]:
    event = code.event
    if not event.updates:
        return []
    assignments, results = share(code.assignments, code.results, show.names)
    used = sp.Tuple(*results, *(value for _, value in assignments), *(draw.index for draw in event.draws)).free_symbols
    lines: list[Statement] = [f"# {event.title}"] if event.title else []
    lines += [f"{show.names[symbol]} = work[{row} + i]" for symbol, row in rows.items() if symbol in used]
    for symbol, index in event.draws:
        lines.append(f"{show.names[symbol]} = draw_uniform(chances, block, i, {show(index)})")
    lines += [f"{show.names[symbol]} = {show.bare(value)}" for symbol, value in assignments]
    lines += [f"work[{rows[row]} + i] = {show.bare(value)}" for row, value in zip(event.updates, results, strict=False)]
    if noted := results[len(event.updates) :]:
        note = call("jump_log = note_jump", "jump_log, chances, block, i, step", *map(show, noted))
        lines.append(Block("if chances.is_logged:", [note]))
    return lines


def write_linearised_loops(name: str, loop: Loop, step: Step, names: Names) -> list[Statement]:
    """The results after the coordinates are the step's partial derivatives, which `carry` applies to the tangents."""
    show = KernelPrinter(names.copy())
    normals = [step.normals[stream] for stream in sorted(step.normals)]
    rows = {symbol: show.names.fresh(f"{show.names[symbol].upper()}_ROW") for symbol in (*loop.held, *normals)}
    partials = [show.names.fresh(f"PARTIAL_{index}") for index in range(len(loop.results) - len(loop.held))]
    each_step: list[Statement] = [f"load_block(work[{len(loop.held)}*BLOCK:], normals[step], block)"]
    if loop.columns:
        each_step.append(Group("[", [show.names[column] for column in loop.columns], "] = table[step]", is_packed=True))
    targets = [*(rows[symbol] for symbol in loop.held), *partials]
    each_step += [
        Block("for i in range(BLOCK):", _one_path(loop, rows, targets, {}, show)),
        f"carry(work, {len(rows)}*BLOCK, terms, weights[step], tangents, block)",
    ]
    each_block = [
        "load_block(work, paths, block)",
        Block("for step in range(len(table)):", each_step),
        "store_block(work, paths, block)",
    ]
    body: list[Statement] = [
        *_offsets([*rows.values(), *partials]),
        f"work, _ = workspace({len(rows) + len(loop.results)})",
        Block("for block in range(paths.shape[1]//BLOCK):", each_block),
    ]
    arguments = "paths, tangents, table, normals, terms, weights"
    return function("kernel", name, arguments, "Moves `paths` and their `tangents` over the steps.", body)


def _offsets(names: list[str], first: int = 0) -> list[Statement]:
    """They are local, so that they are part of the code by which the cache knows a kernel."""
    lines: list[Statement] = []
    for done in range(0, len(names), _ROWS_A_LINE):
        line = names[done : done + _ROWS_A_LINE]
        lines.append(f"{', '.join(line)} = {', '.join(f'{first + done + k}*BLOCK' for k in range(len(line)))}")
    return lines


def _in_two_passes(
    loop: Loop,
    rows: Mapping[sp.Symbol, str],
    left_row: str,
    topics: Mapping[sp.Symbol, str],
    show: KernelPrinter,
    earlier: int,
) -> list[Statement]:
    """So many `earlier` rows of `work` are none of the loop's."""
    own, aside = (f"work[{earlier}*BLOCK:]", f"ASIDE - {earlier}*BLOCK") if earlier else ("work", "ASIDE")
    in_full, is_done = sp.Dummy("in_full"), sp.Dummy("is_done")
    assignments: Assignments = []
    truths = []
    for symbol, value in loop.assignments:
        if symbol in loop.usual:
            truths.append(sp.Dummy(f"{symbol.name}_in_truth"))
            assignments += [(truths[-1], value), (symbol, truths[-1] | ~in_full)]
        else:
            assignments.append((symbol, value))
    assignments.append((is_done, sp.And(*truths) | in_full))
    results = [choice(is_done, new, old) for new, old in zip(loop.results, loop.held, strict=True)]
    guarded = loop._replace(assignments=assignments, results=[*results, choice(is_done, 0, 1)])
    targets = [*(rows[symbol] for symbol in loop.held), left_row]
    # range(first, first + count) would not vectorise: LLVM does not see that its indices are never negative.
    paths = Block("for k in range(count):", ["i = first + k", *_one_path(guarded, rows, targets, topics, show)])
    return [
        "",
        Block(f"def advance(first, count, {show.names[in_full]}):", [paths]),
        "",
        "# All paths try the usual case alone. The few that are left go aside for the full step, in vectors of eight.",
        "advance(0, BLOCK, False)",
        f"count = set_aside({own}, words, {len(rows)})",
        f"advance({aside}, (count + 7)//8*8, True)",
        f"put_back({own}, words, {len(rows)}, count)",
    ]


def _one_path(
    loop: Loop, rows: Mapping[sp.Symbol, str], targets: list[str], topics: Mapping[sp.Symbol, str], show: KernelPrinter
) -> list[Statement]:
    """Reads the rows, and writes the results to the rows `targets`."""
    assignments, results = share(loop.assignments, loop.results, show.names)
    lines: list[Statement] = [f"{show.names[symbol]} = work[{row} + i]" for symbol, row in rows.items()]
    for topic, group in itertools.groupby(_with_topics(assignments, topics), key=lambda entry: entry.topic):
        if topic:
            lines.append(f"# {topic}")
        lines += [f"{show.names[entry.symbol]} = {show.bare(entry.value)}" for entry in group]
    return lines + [f"work[{row} + i] = {show.bare(value)}" for row, value in zip(targets, results, strict=True)]


class _Line(NamedTuple):
    topic: str
    symbol: sp.Symbol
    value: sp.Expr


def _with_topics(assignments: Assignments, topics: Mapping[sp.Symbol, str]) -> list[_Line]:
    """A value that no scheme named stands under the topic of the next one that was named."""
    lines, topic = [], ""
    for symbol, value in reversed(assignments):
        topic = topics.get(symbol, topic)
        lines.append(_Line(topic, symbol, value))
    return lines[::-1]
