"""The dates that a sheet states: of its quotes, and of each row's expiry. `timing` makes maturities of them."""

import datetime as dt
import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import attrs

from ....errors import InputError
from ...calendars import dates, zones
from ...calendars.dates import Moment, Stamp
from ...calendars.day_counts import Count, Unit
from ...calendars.exchanges import Calendar, calendar_named
from ..tables.numbers import MISSING, OVERNIGHT, YEARS, Notation, split
from ..tables.tables import Table, plain
from .layouts import Layout
from .reading import Reading
from .symbols import Contract

When = Count | Stamp
_ONE_SNAPSHOT = dt.timedelta(hours=1)  # its rows may lie either side of midnight
_DATE_LINE = re.compile(r"^(?:date|as of)\W+(.*?)(?:\W+bid\b|$)|^(.* @ [^,]*)")
_AS_OF = re.compile(r"\bas of\W+([^\"|;()]*\d[^\"|;(),]*)")
_DATE = re.compile(r"\d\D+\d+\D+\d|\d.*[^\W\d]{3}.*\d|^[^\W\d]{3}.*\d\D+\d")


class Cells(Protocol):
    """As much of a `Sheet` as its times need."""

    @property
    def table(self) -> Table: ...
    @property
    def columns(self) -> Mapping[str, int]: ...
    @property
    def reading(self) -> Reading: ...
    @property
    def layout(self) -> Layout: ...
    @property
    def notes(self) -> list[str]: ...
    @property
    def notation(self) -> Notation: ...
    @property
    def contracts(self) -> Sequence[Contract | None]: ...
    def __contains__(self, role: str) -> bool: ...
    def each(self, role: str, read: Callable[[str], Any]) -> list[Any]: ...
    def from_file_name(self, role: str) -> str | None: ...


@attrs.define(eq=False, slots=False)
class Dated:
    """A sheet under one order of day and month. It adds no notes, so an order can be tried."""

    sheet: Cells
    calendar: Calendar
    order: str | None

    def heading(self, role: str) -> str:
        return self.sheet.table.headings[self.sheet.columns[role]]

    def column(self, role: str) -> list[When]:
        return self.sheet.each(role, lambda cell: self.when(cell, role))

    def when(self, cell: str, role: str) -> When:
        """A maturity: a date, a tenor such as 3M, or a number."""
        if cell in OVERNIGHT:
            return Count(1.0, Unit.DAYS)
        stamp = dates.from_number(cell) if role != "days" else None
        if stamp and (role == "expiry" or float(cell) > 1e7):  # five digits under "maturity" may be minutes
            return stamp
        is_number = re.fullmatch(r"[\d.,]+e[-+]?\d+", cell)
        if _DATE.search(cell) and not is_number:
            return self.stamp(cell, role, self.order)
        value = self.sheet.notation.read(cell, "maturity", YEARS, "a number such as 0.25 or 3M, or a date")
        if (number := split(cell)) and number["unit"]:
            return Count(round(365 * value, 9), Unit.DAYS) if number["unit"][0] == "d" else Count(value, Unit.TENOR)
        return Count(value, Unit.DAYS if role == "days" else Unit.YEARS)

    def stamp(self, cell: str, role: str, order: str | None) -> Stamp:
        """A zone in the heading holds for the cells that have none."""
        stamp = dates.read_stamp(cell, order, self.calendar.zone)
        if stamp.time is None or stamp.zone is not None or role not in self.sheet:
            return stamp
        return stamp._replace(zone=zones.of_heading(self.heading(role), self.calendar.zone))

    def at_usual_time(self, stamp: Stamp, usual: dt.time | None) -> Stamp:
        """A layout may know the time of day, on the clocks of its own calendar."""
        if usual is None or self.calendar.place(stamp).time is not None:
            return stamp
        return Stamp(stamp.day, usual, calendar_named(self.sheet.layout.calendar).zone)

    def given_expiry(self) -> When:
        try:
            return attrs.evolve(self, order=self.sheet.reading.dates).when(plain(str(self.sheet.reading.expiry)), "-")
        except InputError as error:
            raise InputError(f"--expiry: {error}") from None

    @functools.cached_property
    def quoted(self) -> Moment | None:
        """By the user, a column, or a line above or below the table. A day alone takes its time from the next."""
        found = None
        for source in (self._given, self._in_column, self.in_text):
            try:
                moment = source()
            except InputError:
                if found is None:
                    raise
                continue
            if moment and (found is None or moment.day == found.day):
                found = moment
            if found and found.time is not None:
                return found
        return found and self._snapshot(Stamp(found.day))

    def in_text(self) -> Moment | None:
        for text in self.date_lines():
            try:
                stamp = dates.read_stamp(text, self.order, self.calendar.zone)
            except InputError as error:
                raise InputError(f"the date line: {error}, or give --as-of") from None
            return stamp.on_clocks_of(self.calendar.zone)
        return None

    def date_lines(self) -> list[str]:
        lines = [*(", ".join(row) for row in self.sheet.table.titles), *self.sheet.table.footers]
        matches = (_DATE_LINE.search(line) or _AS_OF.search(line) for line in map(plain, lines))
        return [match[match.lastindex or 0] for match in matches if match]

    def in_file_name(self) -> Moment | None:
        text = self.sheet.from_file_name("date")
        return self._snapshot(self.stamp(text, "-", self.sheet.layout.date_order)) if text else None

    def last_trade(self) -> Moment | None:
        if "traded" not in self.sheet:
            return None

        def read(cell: str) -> Moment | None:
            if cell in MISSING or cell == "0" or re.match(r"\d\d?:\d\d\D*$", cell):  # today's trades have only a time
                return None
            return self.calendar.place(self.stamp(cell, "traded", self.order or "mdy"))

        return max(filter(None, self.sheet.each("traded", read)), key=self._instant, default=None)

    def _given(self) -> Moment | None:
        if self.sheet.reading.as_of is None:
            return None
        try:
            return self.calendar.read(plain(str(self.sheet.reading.as_of)), self.sheet.reading.dates)
        except InputError as error:
            raise InputError(f"--as-of: {error}") from None

    def _in_column(self) -> Moment | None:
        if "date" not in self.sheet:
            return None
        stamps = self.sheet.each("date", lambda cell: None if cell in MISSING else self.stamp(cell, "date", self.order))
        clocks = self.sheet.each("time", str) if "time" in self.sheet else [""] * len(stamps)
        moments = set()
        for stamp, clock in set(zip(stamps, clocks, strict=True)):
            if stamp and stamp.time in (None, dt.time()) and re.match(r"\d\d?:\d\d", clock):
                stamp = self.stamp(f"{stamp.day} {clock}", "time", None)
            if stamp:
                moments.add(self.calendar.place(stamp))
        if not moments:
            return None
        first, last = min(moments, key=self._instant), max(moments, key=self._instant)
        if first.day != last.day and self._instant(last) - self._instant(first) > _ONE_SNAPSHOT:
            raise InputError("the quotes are of several days; pick one with --as-of")
        return last

    def _snapshot(self, stamp: Stamp) -> Moment:
        return self.calendar.place(self.at_usual_time(stamp, self.sheet.layout.snapshot_time))

    @staticmethod
    def _instant(moment: Moment) -> dt.datetime:
        return dt.datetime.combine(moment.day, dt.time(16) if moment.time is None else moment.time)
