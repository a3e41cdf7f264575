"""Tables of text: the heading row among a file's rows, and the quotes among the rows under it."""

import contextlib
import itertools
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import attrs

from ....errors import InputError
from . import numbers
from .cells import Row, Rows, Sieves
from .containers import Grid, MalformedError, Part, parts_of

MOST_CELLS = 20_000_000
_TITLE_ROWS = 100
_FOOTER_ROWS = 100
_COMMENT = re.compile(r"#(?!\S*[!?]$|n/?[av]\b|#+$)")  # but not a spreadsheet's #REF!, #N/A or ####
_TOTALS = r"(?:grand |sub-? ?)?totals?|sum|summe|gesamt|average|avg|mean|median|count"
_TOTAL = re.compile(rf"(?:{_TOTALS})(?:\W.*)?|.* total")
_UNUSUAL_START = re.compile(rf"\s*(?:#|(?:{_TOTALS})\b)", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
_WORD = re.compile(r"[^\W\d]{3}")
# What a unit in a row under the headings adds to each number of its column.
_UNITS = {
    **dict.fromkeys(("%", "percent", "pct", "% pa", "% p.a.", "in %", "vol %", "% vol"), "%"),
    **dict.fromkeys(("d", "day", "days", "calendar days"), "d"),
    **dict.fromkeys(("w", "week", "weeks"), "w"),
    **dict.fromkeys(("month", "months"), "m"),
    **dict.fromkeys(("y", "yr", "yrs", "year", "years", "decimal", "fraction", "annualised", "annualized"), ""),
    **dict.fromkeys(("$", "€", "£", "¥", "usd", "eur", "gbp", "chf", "jpy", "inr", "pts", "points"), ""),
    **dict.fromkeys(("index points", "contracts", "lots", "date", "yyyy-mm-dd", "text", "c/p", "call/put"), ""),
}


@attrs.frozen(eq=False)
class Table:
    titles: list[list[str]]  # the rows above the headings
    headings: list[str]
    rows: list[list[str]]  # as long as the headings
    lines: list[int]
    delimiter: str = ""
    name: str = ""  # of the file
    footers: list[str] = attrs.Factory(list)  # the lines of text under the last quote
    notes: tuple[str, ...] = ()  # on the rows that were left out
    labels: tuple[str, ...] = ()  # the headings of the matrix that it was made from

    def column(self, index: int) -> list[str]:
        cells = [row[index] for row in self.rows]
        tidy = {cell: plain(cell) for cell in set(cells)}
        return [tidy[cell] for cell in cells]


def plain(cell: str) -> str:
    if cell.isascii():
        return cell.strip(" \t\n").lower()
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell)).strip(" \t\n\u200b\ufeff\u200e\u200f").lower()


@contextlib.contextmanager
def placed(source: Any) -> Iterator[None]:
    """Puts a file's name in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        place = f"{os.fspath(source)}: " if isinstance(source, str | os.PathLike) else ""
        raise InputError(place + str(error).removeprefix(place)) from None


def some(names: Iterable[Any], most: int = 8) -> str:
    """A list for a message, with its middle left out if it is long."""
    texts = [str(name)[:60] for name in names]
    return ", ".join(texts if len(texts) <= most else [*texts[: most - 2], "...", *texts[-2:]])


def read_table(source: Any, is_heading: Callable[[list[str]], bool], wanted: str) -> Table:
    """All of a source that holds one table. `wanted` describes the headings, for the message that there are none."""
    parts = parts_of(source)
    if len(parts) > 1:
        raise InputError(f"there are several files ({some(part.name for part in parts)}); give one")
    body = find_body(parts[0], is_heading, wanted)
    return body.table(body.rows({}))


def find_body(part: Part, is_heading: Callable[[list[str]], bool], wanted: str) -> "Body":
    """The first table: under the first delimiter that gives headings, or on the first sheet that has them."""
    starts: list[str] = []

    def bodies() -> Iterator[Body]:
        for grid in part.grids():
            titles: list[list[str]] = []
            with contextlib.suppress(MalformedError):
                for _, row in itertools.islice(grid.rows({}), _TITLE_ROWS):
                    cells = [plain(cell) for cell in row]
                    if is_heading(cells):
                        yield Body(part.name, titles, cells, grid.delimiter, grid, [grid.sheet] if grid.sheet else [])
                        break
                    titles.append(row)
                    starts.append((grid.delimiter or ",").join(row).strip()[:80])

    found = bodies()
    if (body := next(found, None)) is None:
        raise InputError(f"no line has {wanted}; the file starts with {next(filter(None, starts), '')!r}")
    if body.sheets:
        body.sheets += [name for other in found for name in other.sheets]
    return body


@attrs.define(eq=False)
class Body:
    """The rows under a file's headings. Going through them finds the footers and units, and what is no quote."""

    name: str
    titles: list[list[str]]
    headings: list[str]
    delimiter: str
    grid: Grid | None  # None once it has been read
    sheets: list[str] = attrs.Factory(list)  # of a workbook: its own, and then the others that have such headings
    footers: list[str] = attrs.Factory(list)
    units: dict[int, str] = attrs.Factory(dict)  # by column
    skipped: Counter[str] = attrs.Factory(Counter)  # by cause

    def rows(self, sieves: Sieves, anchor: int | None = None) -> Rows:
        """Once. `anchor` is a column in which every quote has a digit; with it most rows need no close look."""
        assert self.grid is not None
        rest, self.grid = itertools.islice(self.grid.rows(sieves), len(self.titles) + 1, None), None
        width, has_quotes = len(self.headings), False
        texts: list[Row] = []  # a footer, unless a quote follows
        for line, row in rest:
            is_usual = (
                anchor is not None
                and len(row) == width > 1
                and row[1]
                and _DIGIT.search(row[anchor])
                and not _UNUSUAL_START.match(row[0])
                and row[0][-6:].lower() != " total"
            )
            if not is_usual:
                cells = [plain(cell) for cell in row]
                if self._is_skipped(cells, has_quotes):
                    continue
                if has_quotes and len(texts) < _FOOTER_ROWS and _is_text(cells, width):
                    texts.append((line, row))
                    continue
            if texts:
                yield from texts
                texts = []
            has_quotes = True
            yield line, row
        self.footers = [", ".join(cell for cell in row if cell.strip()) for _, row in texts]
        self.skipped["of text under the table"] += len(texts)

    def _is_skipped(self, cells: list[str], has_quotes: bool) -> bool:
        filled = [cell for cell in cells if cell]
        if not filled or _COMMENT.match(cells[0]) or cells[: len(self.headings)] == self.headings:
            return True
        if _TOTAL.fullmatch(filled[0]) and not _is_full(cells, len(self.headings)):
            cause = "of totals"
        elif all(cell in numbers.MISSING or not cell.strip("-=_*") for cell in filled):
            cause = "without a value"
        elif not has_quotes and all(cell.strip("()[]") in _UNITS or cell in numbers.MISSING for cell in filled):
            suffixes = (_UNITS.get(cell.strip("()[]")) for cell in cells[: len(self.headings)])
            self.units = {index: suffix for index, suffix in enumerate(suffixes) if suffix}
            cause = "of units"
        else:
            return False
        self.skipped[cause] += 1
        return True

    def fitted(self, line: int, row: list[str]) -> list[str]:
        """The row with one cell for each heading, and with its units."""
        width = len(self.headings)
        if len(row) != width:
            if any(cell.strip() for cell in row[width:]):
                raise InputError(f"line {line}: {len(row)} cells under {width} headings; are the commas decimal?")
            row = row[:width] + [""] * (width - len(row))
        for index, suffix in self.units.items():
            if (number := numbers.split(plain(row[index]))) and not number["unit"]:
                row[index] = row[index].strip() + suffix
        return row

    def notes(self) -> list[str]:
        counts = [f"{count} {'row' if count == 1 else 'rows'} {cause}" for cause, count in (+self.skipped).items()]
        return [f"skipped {' and '.join(counts)}"] if counts else []

    def table(self, rows: Iterable[Row]) -> Table:
        lines, cells = [], []
        for line, row in rows:
            lines.append(line)
            cells.append(self.fitted(line, row))
            if len(cells) * len(self.headings) > MOST_CELLS:
                raise InputError(f"the table is over the limit of {MOST_CELLS:,} cells")
        if not cells:
            raise InputError("no quotes under the headings")
        notes = tuple(self.notes())
        return Table(self.titles, self.headings, cells, lines, self.delimiter, self.name, self.footers, notes)


def _is_full(cells: list[str], width: int) -> bool:
    """Whether a row that starts like a total is a quote: SUM and TOTAL are tickers too, and their rows have words."""
    words = [cell for cell in cells if cell not in numbers.MISSING and not numbers.split(cell)]
    return len(words) > 1 and 2 * sum(map(bool, cells)) > width + 1


def _is_text(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    is_sparse = len(filled) <= max(1, width // 2) or filled[0].count(" ") > 2
    return is_sparse and bool(_WORD.search(filled[0])) and not any(map(numbers.split, filled))
