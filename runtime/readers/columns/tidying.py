"""What a vendor's cells leave to the reader: other instruments, stand-ins, dittos and contract months."""

import datetime as dt
import itertools
import re
from collections.abc import Sequence

import attrs

from ....errors import InputError
from ...calendars.exchanges import NYSE
from ..tables.tables import Table, plain
from .layouts import Layout, key

_FRIDAY = 4
_MONTH_CODES = "fghjkmnquvxz"
_CONTRACT_MONTH = re.compile(rf"(?P<code>[{_MONTH_CODES}]) \([a-z]{{3}} (?:20)?(?P<year>\d\d)\)")


def tidied(table: Table, roles: Sequence[str | None], layout: Layout) -> Table:
    if layout.given_once:
        table = filled_down(table, roles, layout.given_once)
    if layout.has_contract_months and "expiry" in roles:
        table = _with_expiries(table, roles.index("expiry"), layout.from_file_name(plain(table.name), "expiry"))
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


def _with_expiries(table: Table, index: int, named: str | None) -> Table:
    """A weekly future is labelled with its month too, so the date in the name of a file of one future wins."""
    cells = table.column(index)
    labels = set(cells)
    expiries = {label: named if named and len(labels) == 1 else _vix_expiry(label) for label in labels}
    rows = [[*row[:index], expiries[cell], *row[index + 1 :]] for row, cell in zip(table.rows, cells, strict=True)]
    return attrs.evolve(table, rows=rows)


def _vix_expiry(label: str) -> str:
    """Thirty days before the next month's options on the index settle. Any other label stays as it is."""
    match = _CONTRACT_MONTH.fullmatch(label)
    if match is None:
        return label
    month, year = _MONTH_CODES.index(match["code"]) + 1, 2000 + int(match["year"])
    earliest = dt.date(year + month // 12, month % 12 + 1, 15)
    third_friday = earliest + dt.timedelta((_FRIDAY - earliest.weekday()) % 7)
    options_settle = NYSE.last_session(third_friday).closes.date()
    return NYSE.last_session(options_settle - dt.timedelta(30)).closes.date().isoformat()


def _equals(cell: str, number: float) -> bool:
    try:
        return abs(float(cell) - number) <= 1e-6 * abs(number)  # some are stored in single precision
    except ValueError:
        return False
