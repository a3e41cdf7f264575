"""Variance swap quotes, and the reader of their files."""

import csv
import io
import os
import re
import unicodedata
from pathlib import Path

import attrs
import numpy as np

from ..errors import InputError
from .protocol import Array
from .terms import term
from .textfiles import read_text

MOST_BYTES = 50_000_000
_HIGHEST_VOL = 3.0  # more is taken for a percentage that lacks its sign, and refused
_LONGEST = 100.0  # years
_HEADINGS = {"maturity": {"maturity", "tenor", "t"}, "vol": {"vol", "volatility"}}
_OPTION_HEADINGS = {"strike", "k", "moneyness", "delta"}
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_COMMENT = re.compile(r"#(?!\S*[!?]$|n/?[av]$|#+$)")  # but not a spreadsheet's #REF!, #N/A or ####
_NUMBER = re.compile(r"(?P<number>[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[-+]?[0-9]+)?) ?(?P<unit>[%dwmy]?)")


@attrs.frozen
class SwapQuotes:
    """Variance swaps from today: maturities in years, and fair strikes as volatilities."""

    maturities: Array = term("positive")
    vols: Array = term("positive")

    def __attrs_post_init__(self) -> None:
        if np.ndim(self.maturities) != 1 or np.shape(self.maturities) != np.shape(self.vols):
            raise InputError("maturities and vols must be lists of the same length")


def read_quotes(path: str | os.PathLike[str]) -> SwapQuotes:
    """Read a CSV file with the columns `maturity` (years, or a tenor such as 3M) and `vol` (0.2 or 20%)."""
    path = Path(path)
    lines = read_text(path, MOST_BYTES, legacy="cp1252").split("\n")
    start, delimiter, headings = _find_header(path, lines)
    if strikes := _OPTION_HEADINGS.intersection(headings):
        raise InputError(f"{path}: the column {min(strikes)!r} marks option quotes; expected variance swap quotes")
    columns = {}
    for name, spellings in _HEADINGS.items():
        columns[name], *others = (i for i, heading in enumerate(headings) if heading in spellings)
        if others:
            raise InputError(f"{path}, line {start + 1}: two columns give the {name}; keep one")
    quotes = []
    reader = csv.reader(io.StringIO("\n".join(lines[start + 1 :])), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [_plain(cell) for cell in row]
            if any(cells) and not _COMMENT.match(cells[0]) and cells != headings:
                if any(cells[len(headings) :]):
                    raise InputError(f"{len(cells)} cells under {len(headings)} headings; are the commas decimal?")
                quotes.append([_read(name, cells[i] if i < len(cells) else "") for name, i in columns.items()])
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}, line {start + 1 + reader.line_num}: {error}") from None
    if not quotes:
        raise InputError(f"{path}: no quotes under the headings")
    return SwapQuotes(*np.array(sorted(quotes)).T)


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("−", "-").strip(" \t\n\u200b\ufeff").lower()


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:100]):
        for delimiter in ",;\t|":
            headings = [
                _plain(cell)
                for row in csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True)
                for cell in row
            ]
            if all(spellings.intersection(headings) for spellings in _HEADINGS.values()):
                return index, delimiter, headings
    first = next((line for line in lines if line.strip()), "")
    raise InputError(f"{path}: no line has the headings 'maturity' and 'vol'; the file starts with {first[:80]!r}")


def _read(column: str, cell: str) -> float:
    units = {"": 1.0} | (_YEARS if column == "maturity" else {"%": 0.01})
    if not (match := _NUMBER.fullmatch(cell)) or match["unit"] not in units:
        example = "0.25 or 3M" if column == "maturity" else "0.2 or 20%"
        raise InputError(f"{column} is {cell[:40]!r}; expected a number such as {example}")
    value = float(f"{float(match['number'].replace(',', '.')) * units[match['unit']]:.15g}")
    if not 0 < value < np.inf:
        raise InputError(f"{column} must be positive, not {cell}")
    if column == "maturity" and value > _LONGEST:
        raise InputError(f"maturity is {cell}, over {_LONGEST:g} years; for days write {cell}D")
    if column == "vol" and value > _HIGHEST_VOL and not match["unit"]:
        raise InputError(f"vol is {cell}, which is {100 * value:g}%; write {value / 100:g} or {cell}%")
    return value
