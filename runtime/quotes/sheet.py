"""The columns of a table as numbers, by role; and when each row expires."""

import datetime as dt
import functools
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...errors import InputError
from ..protocol import Array
from . import dates
from .headings import is_cboe
from .numbers import MISSING, YEARS, Notation
from .reading import Reading
from .tables import Table, plain

_LONGEST = 100.0  # years
_HIGHEST_VOL = 3.0  # a typical volatility above it is a percentage that lacks its sign
_PERCENT = {"%": 0.01}
_TEXT = {"kind", "settlement", "date", "traded", "symbol", "root", "side", "call_symbol", "put_symbol"}
_MORNING_ROOTS = {"spx", "ndx", "rut", "djx", "mnx", "vix", "vixw"}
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
            value = self._notation.read(cell, role, units or {}, "a number such as 0.2" + " or 20%" * bool(units))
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
    def expiries(self) -> list[float | dt.datetime]:
        """Years, or a moment."""
        role = next((role for role in ("maturity", "days", "expiry") if role in self), None)
        if role == "days":
            return list(self.numbers("days", "finite") / 365)
        found = [(day, None) for day in self.from_symbols("expiry")] if role is None else self.each(role, self._expiry)
        roots = (
            self.each("root", str) if "root" in self else [contract and contract.root for contract in self.contracts]
        )
        mornings = (
            self.each("settlement", lambda cell: cell[:1] in "a1o" and cell != "")
            if "settlement" in self
            else [root in _MORNING_ROOTS for root in roots]
        )

        @functools.cache
        def settles(day: dt.date, time: dt.time | None, is_morning: bool) -> dt.datetime:
            day -= dt.timedelta(is_morning and day.weekday() == 5)  # monthly options once bore the Saturday's date
            return dt.datetime.combine(
                day, dates.OPEN if is_morning else time if time and time != dt.time() else dates.CLOSE
            )

        return [
            when if isinstance(when, float) else settles(*when, is_morning)
            for when, is_morning in zip(found, mornings, strict=True)
        ]

    @functools.cached_property
    def as_of(self) -> dt.datetime | None:
        """None if all maturities are years."""
        if self.reading.as_of is None and all(isinstance(when, float) for when in self.expiries):
            return None
        day, time = self._saved()
        moment = dates.last_close(
            day, None if time == dt.time() else time, any(self.contracts) or is_cboe(self.table.headings)
        )
        if moment.date() != day or (time and time != dt.time() and moment.time() != time):
            self.notes.append(f"the market was closed, so the quotes are as of its last close, {moment:%Y-%m-%d %H:%M}")
        return moment

    def maturities(self) -> Array:
        start = self.as_of or dt.datetime.min
        years = {
            when: when if isinstance(when, float) else dates.years_between(start, when) for when in set(self.expiries)
        }
        return np.array([years[when] for when in self.expiries])

    def times(self, role: str) -> Array:
        """Another column of maturities, in which a blank is today."""
        cells = self.each(role, lambda cell: 0.0 if cell in MISSING else self._expiry(cell))
        if self.as_of is None and not all(isinstance(when, float) for when in cells):
            raise InputError(f"the {role} is a date; give --as-of")
        today = self.as_of or dt.datetime.min
        return np.array(
            [
                w if isinstance(w, float) else dates.years_between(today, dt.datetime.combine(w[0], dates.CLOSE))
                for w in cells
            ]
        )

    def title_spot(self) -> float | None:
        """The index level above Cboe's table."""
        cells = [plain(cell) for row in self.table.titles for cell in row[1:2] if cell.strip()]
        match = (
            re.fullmatch(r"(?:last: *)?(\d+(?:[.,]\d+)?)", cells[0]) if cells and is_cboe(self.table.headings) else None
        )
        return (float(match[1].replace(",", ".")) or None) if match else None

    def _saved(self) -> Any:
        """The date, and the time or None."""
        if self.reading.as_of is not None:
            try:
                return dates.read_moment(plain(str(self.reading.as_of)), self.reading.dates)
            except InputError as error:
                raise InputError(f"--as-of: {error}") from None
        if "date" in self:
            moments = set(self.each("date", lambda cell: dates.read_moment(cell, self._order)))
            if len({day for day, _ in moments}) > 1:
                raise InputError("the quotes are of several days; keep one day's rows")
            return max(moments, key=lambda moment: moment[1] or dates.CLOSE)
        for row in self.table.titles:
            if match := re.match(r"(?:date|as of)\W+(.*?)(?:\W+bid\b|$)|(.* @ [^,]*)", plain(", ".join(row))):
                try:
                    return dates.read_moment(match[1] or match[2] or "", self.reading.dates)
                except InputError as error:
                    raise InputError(f"the date line: {error}, or give --as-of") from None
        if "traded" in self:
            moments = set(
                self.each("traded", lambda cell: cell not in MISSING and dates.read_moment(cell, self._order or "mdy"))
            )
            if latest := max(
                filter(None, moments), key=lambda moment: (moment[0], moment[1] or dates.CLOSE), default=None
            ):
                self.notes.append(
                    f"the quotes are taken to be as of the last trade, on {latest[0]}; --as-of sets another time"
                )
                return latest
        raise InputError("the maturities are dates, and the file does not say when it was quoted; give --as-of")

    def _expiry(self, cell: str) -> float | tuple[dt.date, dt.time | None]:
        if re.fullmatch(r"(19|20)\d{6}(\.0)?", cell):
            return dates.read_moment(cell[:8], None)
        if re.search(r"\d\D+\d+\D+\d|\d.*[^\W\d]{3}.*\d|^[^\W\d]{3}.*\d\D+\d", cell) and not re.fullmatch(
            r"[\d.,]+e[-+]?\d+", cell
        ):
            return dates.read_moment(cell, self._order)
        years = self._notation.read(cell, "maturity", YEARS, "a number such as 0.25 or 3M, or a date")
        if years > _LONGEST:
            raise InputError(f"maturity is {cell}, over {_LONGEST:g} years; for days write {cell}D")
        return years

    @functools.cached_property
    def _order(self) -> str | None:
        roles = [role for role in ("maturity", "expiry", "date") if role in self]
        cells = {cell for role in roles for cell in self.table.column(self.columns[role])}
        return self.reading.dates or dates.order_of(cells) or ("mdy" if is_cboe(self.table.headings) else None)

    @functools.cached_property
    def _notation(self) -> Notation:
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
