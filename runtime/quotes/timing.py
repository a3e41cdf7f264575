"""When a sheet was quoted, and when each of its rows expires."""

import datetime as dt
import functools
import re
from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..protocol import Array
from . import dates
from .headings import is_cboe
from .numbers import MISSING, YEARS
from .tables import plain

_LONGEST = 100.0  # years
_MORNING_ROOTS = {"spx", "ndx", "rut", "djx", "mnx", "vix", "vixw"}


@attrs.define(eq=False, slots=False)
class Timing:
    sheet: Any

    @functools.cached_property
    def expiries(self) -> list[float | dt.datetime]:
        """Years, or a moment."""
        role = next((role for role in ("maturity", "days", "expiry") if role in self.sheet), None)
        if role == "days":
            return list(self.sheet.numbers("days", "finite") / 365)
        found = (
            [(day, None) for day in self.sheet.from_symbols("expiry")]
            if role is None
            else self.sheet.each(role, self._expiry)
        )
        roots = (
            self.sheet.each("root", str)
            if "root" in self.sheet
            else [contract and contract.root for contract in self.sheet.contracts]
        )
        mornings = (
            self.sheet.each("settlement", lambda cell: cell[:1] in "a1o" and cell != "")
            if "settlement" in self.sheet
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
        if self.sheet.reading.as_of is None and all(isinstance(when, float) for when in self.expiries):
            return None
        day, time = self._saved()
        moment = dates.last_close(
            day, None if time == dt.time() else time, any(self.sheet.contracts) or is_cboe(self.sheet.table.headings)
        )
        if moment.date() != day or (time and time != dt.time() and moment.time() != time):
            self.sheet.notes.append(
                f"the market was closed, so the quotes are as of its last close, {moment:%Y-%m-%d %H:%M}"
            )
        return moment

    def maturities(self) -> Array:
        start = self.as_of or dt.datetime.min
        years = {
            when: when if isinstance(when, float) else dates.years_between(start, when) for when in set(self.expiries)
        }
        return np.array([years[when] for when in self.expiries])

    def times(self, role: str) -> Array:
        """Another column of maturities, in which a blank is today."""
        cells = self.sheet.each(role, lambda cell: 0.0 if cell in MISSING else self._expiry(cell))
        if self.as_of is None and not all(isinstance(when, float) for when in cells):
            raise InputError(f"the {role} is a date; give --as-of")
        today = self.as_of or dt.datetime.min
        return np.array(
            [
                w if isinstance(w, float) else dates.years_between(today, dt.datetime.combine(w[0], dates.CLOSE))
                for w in cells
            ]
        )

    def _saved(self) -> Any:
        """The date, and the time or None."""
        if self.sheet.reading.as_of is not None:
            try:
                return dates.read_moment(plain(str(self.sheet.reading.as_of)), self.sheet.reading.dates)
            except InputError as error:
                raise InputError(f"--as-of: {error}") from None
        if "date" in self.sheet:
            moments = set(self.sheet.each("date", lambda cell: dates.read_moment(cell, self._order)))
            if len({day for day, _ in moments}) > 1:
                raise InputError("the quotes are of several days; keep one day's rows")
            return max(moments, key=lambda moment: moment[1] or dates.CLOSE)
        for row in self.sheet.table.titles:
            if match := re.match(r"(?:date|as of)\W+(.*?)(?:\W+bid\b|$)|(.* @ [^,]*)", plain(", ".join(row))):
                try:
                    return dates.read_moment(match[1] or match[2] or "", self.sheet.reading.dates)
                except InputError as error:
                    raise InputError(f"the date line: {error}, or give --as-of") from None
        if "traded" in self.sheet:
            moments = set(
                self.sheet.each(
                    "traded", lambda cell: cell not in MISSING and dates.read_moment(cell, self._order or "mdy")
                )
            )
            if latest := max(
                filter(None, moments), key=lambda moment: (moment[0], moment[1] or dates.CLOSE), default=None
            ):
                self.sheet.notes.append(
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
        years = self.sheet.notation.read(cell, "maturity", YEARS, "a number such as 0.25 or 3M, or a date")
        if years > _LONGEST:
            raise InputError(f"maturity is {cell}, over {_LONGEST:g} years; for days write {cell}D")
        return years

    @functools.cached_property
    def _order(self) -> str | None:
        roles = [role for role in ("maturity", "expiry", "date") if role in self.sheet]
        cells = {cell for role in roles for cell in self.sheet.table.column(self.sheet.columns[role])}
        return (
            self.sheet.reading.dates or dates.order_of(cells) or ("mdy" if is_cboe(self.sheet.table.headings) else None)
        )
