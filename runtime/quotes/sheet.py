"""The columns of a table as numbers, by role."""

import datetime as dt
import functools
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...errors import InputError
from ..protocol import Array
from .headings import is_cboe
from .numbers import MISSING, Notation
from .reading import Reading
from .tables import Table, plain
from .timing import Timing

_HIGHEST_VOL = 3.0  # a typical volatility above it is a percentage that lacks its sign
_PERCENT = {"%": 0.01}
_TEXT = {"kind", "settlement", "date", "traded", "symbol", "root", "side", "call_symbol", "put_symbol"}
_OCC = re.compile(r"([a-z]{1,6}\d?) *(\d\d)(\d\d)(\d\d)([cp])(\d{8})\b")
_OLD_CBOE = re.compile(r"\(([a-z]{1,6})(\d\d)(\d\d)([a-x])([\d.]+)")


class Contract(NamedTuple):
    root: str
    expiry: dt.date
    side: int
    strike: float


@attrs.define(eq=False, slots=False)
class Sheet:
    table: Table
    columns: Mapping[str, int]
    reading: Reading
    notes: list[str] = attrs.Factory(list)

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def each(self, role: str, read: Callable[[str], Any]) -> list[Any]:
        cells, found = self.table.column(self.columns[role]), {}
        for line, cell in zip(self.table.lines, cells, strict=True):
            if cell not in found:
                try:
                    found[cell] = read(cell)
                except InputError as error:
                    raise InputError(f"line {line}: {error}") from None
        return [found[cell] for cell in cells]

    def numbers(
        self, role: str, kind: str = "positive", optional: bool = False, units: Mapping[str, float] | None = None
    ) -> Array:
        """`kind` is "positive", "zero or positive" or "finite". What is missing is NaN if it is `optional`."""
        scale = 0.01 if units == _PERCENT and "%" in self.table.headings[self.columns[role]] else 1.0

        def read(cell: str) -> float:
            if optional and cell in MISSING:
                return np.nan
            value = self.notation.read(cell, role, units or {}, "a number such as 0.2" + " or 20%" * bool(units))
            if (value <= 0 and kind == "positive") or (value < 0 and kind != "finite"):
                raise InputError(f"{role} must be {kind}, not {cell}")
            return value * (1.0 if cell.endswith("%") else scale)

        return np.array(self.each(role, read))

    def shares(self, role: str, kind: str = "positive", optional: bool = False) -> Array:
        """Numbers that may be percentages."""
        return self.numbers(role, kind, optional, _PERCENT)

    def has_percent(self, role: str) -> bool:
        index = self.columns[role]
        return "%" in self.table.headings[index] or any("%" in row[index] for row in self.table.rows)

    def vols(self, role: str, optional: bool = False) -> Array:
        values = self.shares(role, "zero or positive" if optional else "positive", optional)
        is_bare = np.array(self.each(role, lambda cell: "%" not in cell + self.table.headings[self.columns[role]]))
        if self.reading.quoted == "percent":
            return np.where(is_bare, values / 100, values)
        # An option far out of the money may have any volatility, so there the typical one decides.
        suspect = np.flatnonzero(is_bare & (values > _HIGHEST_VOL))
        if len(suspect) > (np.sum(is_bare & (values > 0)) / 2 if optional else 0):
            value, line = values[suspect[0]], self.table.lines[suspect[0]]
            raise InputError(
                f"line {line}: {role} is {value:g}, which is {100 * value:g}%; "
                f"write {value / 100:g} or {value:g}%, or give --quoted percent"
            )
        return values

    @functools.cached_property
    def contracts(self) -> list[Contract | None]:
        """What each row's option symbol says."""
        role = next((role for role in ("symbol", "call_symbol") if role in self), None)
        return [None] * len(self.table.rows) if role is None else self.each(role, _contract)

    def from_symbols(self, field: str) -> list[Any]:
        for line, contract in zip(self.table.lines, self.contracts, strict=True):
            if contract is None:
                raise InputError(f"line {line}: no column or option symbol gives the {field}; name one with --column")
        return [getattr(contract, field) for contract in self.contracts]

    @functools.cached_property
    def timing(self) -> Timing:
        return Timing(self)

    @property
    def expiries(self) -> list[float | dt.datetime]:
        """Years, or a moment."""
        return self.timing.expiries

    @property
    def as_of(self) -> dt.datetime | None:
        return self.timing.as_of

    def maturities(self) -> Array:
        return self.timing.maturities()

    def title_spot(self) -> float | None:
        """The index level above Cboe's table."""
        cells = [plain(cell) for row in self.table.titles for cell in row[1:2] if cell.strip()]
        match = (
            re.fullmatch(r"(?:last: *)?(\d+(?:[.,]\d+)?)", cells[0]) if cells and is_cboe(self.table.headings) else None
        )
        return (float(match[1].replace(",", ".")) or None) if match else None

    @functools.cached_property
    def notation(self) -> Notation:
        cells = {row[index] for role, index in self.columns.items() if role not in _TEXT for row in self.table.rows}
        tidy = (cell for cell in map(plain, cells) if not re.fullmatch(r"\d\d?\.\d\d?\.\d+", cell))
        return Notation.of(tidy, self.table.delimiter, self.reading.decimal)


def _contract(symbol: str) -> Contract | None:
    try:
        if match := _OCC.search(symbol):
            day = dt.date(2000 + int(match[2]), int(match[3]), int(match[4]))
            return Contract(match[1], day, 1 if match[5] == "c" else -1, int(match[6]) / 1000)
        if match := _OLD_CBOE.search(symbol):
            put, month = divmod(ord(match[4]) - ord("a"), 12)
            return Contract(
                match[1], dt.date(2000 + int(match[2]), month + 1, int(match[3])), 1 - 2 * put, float(match[5])
            )
    except ValueError:
        raise InputError(f"the option symbol {symbol[:40]!r} has no valid date") from None
    return None
