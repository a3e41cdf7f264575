"""What a vendor's cells leave to the reader: rows of other instruments, stand-ins for blanks, and blanks for dittos."""

import itertools
import re
from collections.abc import Sequence

import attrs

from ...errors import InputError
from .layouts import Layout, key
from .tables import Table, plain


def tidied(table: Table, roles: Sequence[str | None], layout: Layout) -> Table:
    if layout.given_once:
        table = filled_down(table, roles, layout.given_once)
    return _without_stand_ins(_own_rows(table, layout), roles, layout)


def _own_rows(table: Table, layout: Layout) -> Table:
    """Without the rows that the layout leaves out, such as futures among options."""
    keep = list(range(len(table.rows)))
    for index, heading in enumerate(table.headings):
        if pattern := layout.rows.get(key(heading)):
            cells = table.column(index)
            keep = [row for row in keep if re.fullmatch(pattern, cells[row])]
    if len(keep) == len(table.rows):
        return table
    if not keep:
        raise InputError(f"of {layout.name} only {layout.rows_kept} are read, and the file has none")
    note = f"of {layout.name} only {layout.rows_kept} are read: {len(keep)} of {len(table.rows)} rows"
    rows, lines = [table.rows[row] for row in keep], [table.lines[row] for row in keep]
    return attrs.evolve(table, rows=rows, lines=lines, notes=(*table.notes, note))


def _without_stand_ins(table: Table, roles: Sequence[str | None], layout: Layout) -> Table:
    """With a blank for each number that stands for none, such as -99.99."""
    stand_ins = {index: layout.missing[role] for index, role in enumerate(roles) if role and role in layout.missing}
    if not stand_ins:
        return table
    rows = [list(row) for row in table.rows]
    for index, number in stand_ins.items():
        blanks = {cell for cell in {row[index] for row in rows} if _equals(cell, number)}
        for row in rows:
            if row[index] in blanks:
                row[index] = ""
    return attrs.evolve(table, rows=rows)


def filled_down(table: Table, roles: Sequence[str | None], given_once: Sequence[str]) -> Table:
    """A blank under one of the roles `given_once` takes the cell above it."""
    rows = [list(row) for row in table.rows]
    for index in (index for index, role in enumerate(roles) if role in given_once):
        for above, row in itertools.pairwise(rows):
            if not plain(row[index]):
                row[index] = above[index]
    return attrs.evolve(table, rows=rows)


def _equals(cell: str, number: float) -> bool:
    try:
        return abs(float(cell) - number) <= 1e-6 * abs(number)  # some are stored in single precision
    except ValueError:
        return False
