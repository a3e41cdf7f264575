"""Tables whose headings are themselves maturities, strikes, moneyness or deltas."""

import re
from collections.abc import Sequence

import attrs

from ....errors import InputError
from ..tables import numbers
from ..tables.tables import Table, plain
from .deltas import is_delta_label
from .layouts import Layout
from .roles import QUOTES, WHEN, WHERE

_DATE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}( 00:00:00)?")
_TENOR = re.compile(r"[0-9]+[dwmy]|o/?n")


def is_label(heading: str) -> bool:
    return bool(
        numbers.split(heading) or heading in numbers.OVERNIGHT or _DATE.fullmatch(heading) or is_delta_label(heading)
    )


def role_down(headings: Sequence[str], first_cell: str = "") -> str | None:
    """What the first column is, in a matrix whose corner says nothing."""
    if len(headings) < 3 or headings[0] not in ("", "unnamed: 0"):
        return None
    labels = headings[1:]
    if all(label.endswith("%") and is_label(label) for label in labels) or all(map(is_delta_label, labels)):
        return "maturity"
    if not all(map(_TENOR.fullmatch, labels)) or first_cell in ("", "0"):  # 0 is a data frame's number for its row
        return None
    if is_delta_label(first_cell):
        return "delta"
    return "moneyness" if first_cell.endswith("%") else "strike"


def role_across(headings: Sequence[str], roles: Sequence[str | None], layout: Layout) -> str | None:
    """What the headings without a role are, if the table is a matrix."""
    labels = [heading for heading, role in zip(headings, roles, strict=True) if role is None and heading]
    if layout.marks:  # a vendor's other columns are known to be no quotes
        labels = list(filter(is_label, labels))
    if len(labels) < 2 or not all(map(is_label, labels)) or QUOTES.intersection(roles):
        return None
    if {*WHERE, "delta"}.intersection(roles):
        return "maturity"
    if not set(WHEN).intersection(roles):
        return "maturity" if all(map(_TENOR.fullmatch, labels)) else None
    if all(map(is_delta_label, labels)):
        return "delta"
    if not any(label.endswith("%") for label in labels):
        return "strike"
    return "moneyness"


def melted(table: Table, roles: Sequence[str | None], across: str, layout: Layout) -> tuple[Table, list[str | None]]:
    """The matrix with a row for each cell, and the roles of its columns."""
    wide = [i for i, heading in enumerate(table.headings) if roles[i] is None and is_label(heading)]
    if len(table.rows) > 1 and not {*WHEN, *WHERE, "delta"}.intersection(roles):
        raise InputError("the matrix has maturities across, and no strikes; head their column 'strike' or 'moneyness'")
    if across in ("moneyness", "spot_moneyness") and _is_of_strikes(table.rows[0], roles, wide):
        headings = [plain(table.rows[0][i]) if i in wide else heading for i, heading in enumerate(table.headings)]
        table, across = attrs.evolve(table, headings=headings, rows=table.rows[1:], lines=table.lines[1:]), "strike"
    kept = [i for i in range(len(roles)) if i not in wide]
    labels = {i: table.headings[i] for i in wide}
    places = {i: "100%" if label == "atm" and "moneyness" in across else label for i, label in labels.items()}
    rows, lines = [], []
    for line, row in zip(table.lines, table.rows, strict=True):
        shared = [row[i] for i in kept]
        for i in wide:
            if plain(row[i]) not in numbers.MISSING:
                rows.append([*shared, places[i], row[i]])
                lines.append(line)
    if not rows:
        raise InputError("no quotes under the headings")
    is_by_delta = across == "delta" or "delta" in roles
    quote = "vol" if is_by_delta or layout.is_in_percent else "mid"
    headings = [*(table.headings[i] for i in kept), across, quote]
    table = attrs.evolve(table, headings=headings, rows=rows, lines=lines, labels=tuple(labels.values()))
    return table, [*(roles[i] for i in kept), across, quote]


def _is_of_strikes(row: Sequence[str], roles: Sequence[str | None], wide: Sequence[int]) -> bool:
    """Bloomberg puts each moneyness's strike under it, in a row without a maturity."""
    has_maturity = any(cell.strip() for cell, role in zip(row, roles, strict=True) if role in WHEN)
    return not has_maturity and all(numbers.split(plain(row[i])) for i in wide)
