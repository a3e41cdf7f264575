"""Rows of text cells from a CSV file, a workbook or a data frame, and the heading row among them."""

import contextlib
import csv
import datetime
import io
import os
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from ...errors import InputError
from ..textfiles import decode, read_bytes

MOST_BYTES = 50_000_000
_MOST_CELLS = 20_000_000
_TITLE_ROWS = 100
_COMMENT = re.compile(r"#(?!\S*[!?]$|n/?[av]$|#+$)")  # but not a spreadsheet's #REF!, #N/A or ####

Rows = Iterator[tuple[int, list[str]]]  # each with its line number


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

    def column(self, index: int) -> list[str]:
        cells = [row[index] for row in self.rows]
        tidy = {cell: plain(cell) for cell in set(cells)}
        return [tidy[cell] for cell in cells]


def plain(cell: str) -> str:
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell)).strip(" \t\n\u200b\ufeff\u200e\u200f").lower()


@contextlib.contextmanager
def placed(source: Any) -> Iterator[None]:
    """Puts a file's name in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        place = f"{os.fspath(source)}: " if isinstance(source, str | os.PathLike) else ""
        raise InputError(place + str(error).removeprefix(place)) from None


def read_table(source: Any, is_heading: Callable[[list[str]], bool], wanted: str) -> Table:
    """`wanted` describes the headings, for the message that there are none."""
    if not isinstance(source, str | os.PathLike):
        candidates: Iterable[tuple[Rows, str]] = [(_frame(source), "")]
    elif (content := read_bytes(Path(source), MOST_BYTES)).startswith(b"PK\3\4"):
        candidates = ((rows, "") for rows in _sheets(content))
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook; save it as .xlsx or as CSV")
    else:
        text = decode(content, legacy="cp1252")
        candidates = ((_delimited(text, delimiter), delimiter) for delimiter in ",;\t|")
    first = ""
    for rows, delimiter in candidates:
        titles: list[list[str]] = []
        try:
            for _, (_, row) in zip(range(_TITLE_ROWS), rows, strict=False):
                if is_heading(cells := [plain(cell) for cell in row]):
                    break
                titles.append(row)
                first = first or (delimiter or ",").join(row).strip()
            else:
                continue
        except _MalformedError:
            continue
        return _under(titles, cells, rows, delimiter)
    raise InputError(f"no line has {wanted}; the file starts with {first[:80]!r}")


def _under(titles: list[list[str]], headings: list[str], rest: Rows, delimiter: str) -> Table:
    rows, lines, width = [], [], len(headings)
    for line, row in rest:
        if not "".join(row).strip() or _COMMENT.match(first := plain(row[0])):
            continue
        if first == headings[0] and [plain(cell) for cell in row[:width]] == headings:
            continue
        if any(cell.strip() for cell in row[width:]):
            raise InputError(f"line {line}: {len(row)} cells under {width} headings; are the commas decimal?")
        rows.append(row[:width] + [""] * (width - len(row)))
        lines.append(line)
        if len(rows) * width > _MOST_CELLS:
            raise InputError(f"the table is over the limit of {_MOST_CELLS:,} cells")
    if not rows:
        raise InputError("no quotes under the headings")
    return Table(titles, headings, rows, lines, delimiter)


class _MalformedError(InputError):
    pass


def _delimited(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise _MalformedError(f"line {reader.line_num}: {error}") from None


def _text(value: Any) -> str:
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, datetime.datetime):
        return value.date().isoformat() if value.time() == datetime.time() else value.isoformat(" ")
    # With its exponent, a number cannot be mistaken for one with thousands marked.
    return f"{value}e0" if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", str(value)) else str(value)


def _frame(frame: Any) -> Rows:
    """Of pandas or polars, or a mapping from headings to columns."""
    if not isinstance(frame, Mapping) and not hasattr(frame, "columns"):
        raise InputError(f"expected a file's path or a data frame, not a {type(frame).__name__}")
    if hasattr(frame, "reset_index"):
        frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
        headings, rows = list(frame.columns), frame.itertuples(index=False, name=None)
    else:
        headings = list(frame.keys() if isinstance(frame, Mapping) else frame.columns)
        columns = [frame[heading] for heading in headings]
        sizes = {len(column) for column in columns if hasattr(column, "__len__") and not isinstance(column, str)}
        if len(sizes) != 1:
            raise InputError("the columns must be lists of one length, or single values")
        size = sizes.pop()
        rows = zip(
            *(c if hasattr(c, "__len__") and not isinstance(c, str) else [c] * size for c in columns), strict=True
        )
    yield 1, [_text(heading) for heading in headings]
    for line, row in enumerate(rows, 2):
        yield line, [_text(value) for value in row]


def _sheets(content: bytes) -> Iterator[Rows]:
    try:
        import openpyxl
    except ImportError:
        raise InputError("a workbook needs openpyxl: install volspec's extra `excel`") from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 4 * MOST_BYTES:
                raise InputError(f"unpacked, the workbook is over the limit of {4 * MOST_BYTES / 1e6:g} MB")
        sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    except InputError:
        raise
    except Exception as error:  # openpyxl has no base class for a damaged file
        raise InputError(f"not a readable .xlsx workbook ({str(error)[:100]})") from None
    return map(_sheet, sheets)


def _sheet(sheet: Any) -> Rows:
    try:
        sheet.reset_dimensions()
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, [_text(value) for value in row]
    except Exception as error:
        raise InputError(f"the sheet {sheet.title!r} is damaged ({str(error)[:100]})") from None
