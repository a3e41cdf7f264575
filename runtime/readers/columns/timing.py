"""When a sheet was quoted, and when each of its rows expires.

A sheet may give its maturities twice: as dates, and as counts of days or years. Then each tests the other, and between
them they may settle the order of day and month, the unit of the counts, or the day of the quotes. The finer is used.
"""

import contextlib
import datetime as dt
import functools
import re
import warnings
from typing import NamedTuple

import attrs
import numpy as np

from ....errors import InputError, VolspecWarning
from ...calendars import dates, day_counts
from ...calendars.dates import Moment, Stamp
from ...calendars.day_counts import Count, Unit
from ...calendars.exchanges import ALWAYS_OPEN, NYSE, WEEKDAYS, Calendar, calendar_named
from ...support.types import Array
from ..tables.numbers import MISSING
from .dated import Cells, Dated, When

_LONGEST = 100.0  # years
_SATURDAY = 5
_DAY = dt.timedelta(1)
_LONG_WEEKEND = 3  # days
_ROLES = ("maturity", "days", "expiry")
_OPTION_ROLES = ("strike", "moneyness", "symbol", "call_symbol")
_MORNING_ROOTS = {"spx", "ndx", "rut", "djx", "mnx", "vix", "vixw"}
_MORNING = re.compile(r"a|a\.?m\b.*|open.*|o|morning|true|1(\.0)?")
_EVENING = re.compile(r"p|p\.?m\b.*|clos.*|c|evening|false|0(\.0)?")
_COIN_SYMBOL = re.compile(r"-[cp](-usd[ct])?$")
_FOREIGN_SYMBOL = re.compile(r"(?<! us) \d\d?/")  # Bloomberg's, unless it says US


class Maturities(NamedTuple):
    """What the rows say, in either form or both."""

    stamps: list[Stamp] | None
    counts: list[When] | None  # some of them may be dates
    role: str = ""  # of the counts

    def pairs(self) -> set[tuple[Count, dt.date]]:
        both = zip(self.counts or (), self.stamps or (), strict=False)
        return {(count, stamp.day) for count, stamp in both if isinstance(count, Count)}


@attrs.define(eq=False, slots=False)
class Timing:
    sheet: Cells

    @functools.cached_property
    def calendar(self) -> Calendar:
        """The user's, the layout's, or the one that the symbols show."""
        sheet = self.sheet
        if name := sheet.reading.calendar or sheet.layout.calendar:
            return calendar_named(name)
        role = next((role for role in ("symbol", "call_symbol") if role in sheet), None)
        if role is None or not any(sheet.contracts):
            return WEEKDAYS
        symbol = next(cell for cell, contract in zip(sheet.each(role, str), sheet.contracts, strict=True) if contract)
        if _COIN_SYMBOL.search(symbol):
            return ALWAYS_OPEN
        return WEEKDAYS if _FOREIGN_SYMBOL.search(symbol) else NYSE

    @functools.cached_property
    def dated(self) -> Dated:
        """Under the order of day and month that the user gives, or that the file leaves."""
        sheet = self.sheet
        dated = Dated(sheet, self.calendar, None)
        cells = {cell for role in ("maturity", "expiry", "date") if role in sheet for cell in sheet.each(role, str)}
        order = sheet.reading.dates or dates.order_of(cells) or sheet.layout.date_order
        order = order or dates.order_of(dated.date_lines()[:1])
        if order is None and any(re.match(r"\d\d?[/-]\d\d?[/-]\d\d", cell) for cell in [*cells, *dated.date_lines()]):
            fitting = [trial for trial in ("dmy", "mdy") if _is_consistent(attrs.evolve(dated, order=trial))]
            order = fitting[0] if len(fitting) == 1 else None
        return attrs.evolve(dated, order=order)

    @functools.cached_property
    def expiries(self) -> list[float | dt.datetime]:
        """Years, or a moment."""
        rows = list(zip(self._chosen, self._mornings(), strict=True))
        stamps = {when for when, _ in set(rows) if isinstance(when, Stamp)}
        has_old_dates = self.calendar is WEEKDAYS and self._has_options and _are_monthly_saturdays(stamps)
        found: dict[tuple[When, bool], float | dt.datetime] = {}
        moved = {}
        for when, is_morning in set(rows):
            if isinstance(when, Count):
                found[when, is_morning] = when.years
                continue
            stamp = self.dated.at_usual_time(when, self.sheet.layout.expiry_time)
            if has_old_dates and stamp.day.weekday() == _SATURDAY:
                stamp = Stamp(stamp.day - _DAY)
            if self._has_rates:
                moment = self.calendar.hours(self.calendar.place(stamp).day).closes
            else:
                moment = self.calendar.settlement(stamp, is_morning)
            found[when, is_morning] = moment
            if moment.date() < (day := self.calendar.place(when).day):
                moved[day] = moment.date()
        if moved:
            day = min(moved)
            self.sheet.notes.append(f"expiries dated on a closed day settle before it, as {day} does on {moved[day]}")
        if unknown := [stamp.day for stamp in stamps if not self.calendar.knows(stamp.day)]:
            self.sheet.notes.append(f"the holidays of {self.calendar.name} in {min(unknown).year} are not on record")
        return [found[row] for row in rows]

    @functools.cached_property
    def as_of(self) -> dt.datetime | None:
        """On the calendar's clocks. None if all maturities are years, and nothing gives the day."""
        if self.sheet.reading.as_of is None and not any(isinstance(when, Stamp) for when in self._chosen):
            quoted = self._stated or self._implied()
            return quoted and self.calendar.last_close(*quoted)
        quoted = self.dated.quoted or self._guessed()
        moment = self.calendar.last_close(*quoted)
        if moment.date() != quoted.day or quoted.time not in (None, moment.time()):
            self._say_closed(moment)
        with contextlib.suppress(InputError):
            if (line := self.dated.in_text()) and line.day != quoted.day:
                self.sheet.notes.append(f"the quotes are taken to be of {quoted.day}, though the file says {line.day}")
        return moment

    def maturities(self) -> Array:
        years = {when: self._years(when) for when in set(self.expiries)}
        return np.array([years[when] for when in self.expiries])

    def times(self, role: str) -> Array:
        """Another column of maturities, in which a blank is today."""

        def read(cell: str) -> float:
            when = Count(0.0, Unit.YEARS) if cell in MISSING else self.dated.when(cell, role)
            if isinstance(when, Count):
                return when.years
            if self.as_of is None:
                raise InputError(f"the {role} is a date; give --as-of")
            return self._years(self.calendar.hours(self.calendar.place(when).day).closes)

        return np.array(self.sheet.each(role, read))

    def rows_of_expiry(self) -> list[int]:
        """Those of the expiry that the user gives."""
        wanted, stamps = self.dated.given_expiry(), self._written.stamps
        if isinstance(wanted, Stamp) and stamps:
            days = {stamp: self.calendar.settlement(stamp).date() for stamp in {wanted, *stamps}}
            rows = [row for row, stamp in enumerate(stamps) if days[stamp] == days[wanted]]
            offered = [str(day) for day in sorted({stamp.day for stamp in stamps})]
        else:
            if isinstance(wanted, Stamp) and self.as_of is None:
                raise InputError("--expiry is a date, and the file's maturities are not; give --as-of")
            target = wanted.years if isinstance(wanted, Count) else self._years(self.calendar.settlement(wanted))
            days_off = 365 * abs(self.maturities() - target)
            rows = np.flatnonzero((days_off <= days_off.min() + 0.3) & (days_off < 1)).tolist()  # morning and evening
            offered = [f"{365 * years:.4g}D" for years in np.unique(self.maturities())]
        if not rows:
            listed = ", ".join(offered[:12]) + (", ..." if len(offered) > 12 else "")
            raise InputError(f"--expiry is {self.sheet.reading.expiry}, but the file's expiries are {listed}")
        return rows

    def _years(self, when: float | dt.datetime) -> float:
        return when if isinstance(when, float) else dates.years_between(self.as_of or dt.datetime.min, when)

    @property
    def _has_options(self) -> bool:
        return any(role in self.sheet for role in _OPTION_ROLES)

    @property
    def _has_rates(self) -> bool:
        """Deposits, swaps and bonds, whose dates are meant as they stand."""
        return "rate" in self.sheet and not self._has_options and "vol" not in self.sheet

    @functools.cached_property
    def _written(self) -> Maturities:
        return _maturities(self.dated)

    @functools.cached_property
    def _stated(self) -> Moment | None:
        """The time of the quotes, where counts can do without it."""
        try:
            return self.dated.quoted
        except InputError:
            if self.sheet.reading.as_of is not None:
                raise
            return None

    @functools.cached_property
    def _chosen(self) -> list[When]:
        """For each row, its date or its count."""
        stamps, counts, role = self._written
        if stamps and (pair := _symbol_apart(self.sheet, stamps)):
            _warn(f"the expiry {pair[0]} has the symbol of {pair[1]}; the expiry is used, and --dates sets its order")
        if counts is None:
            return list(stamps or ())
        misfit = _misfit(self._written, self._stated)
        if misfit and role == "maturity" and not _misfit(self._written._replace(counts=_as_days(counts)), self._stated):
            self.sheet.notes.append(f"by the dates, the column {self.dated.heading(role)!r} holds days")
            counts, misfit = _as_days(counts), None
        is_tested = stamps and (self._stated or len(set(stamps)) > 1)
        is_asked = role in {str(word).lower() for pair in self.sheet.reading.columns.items() for word in pair}
        is_fine = any(isinstance(count, Count) and count.is_finer_than_a_day for count in set(counts))
        takes_dates = bool(stamps and self._stated and not is_asked and (misfit or not is_fine))
        if misfit:
            heading = self.dated.heading(role)
            cure = f"The dates are used; --column '{role}={heading}' takes the column" if takes_dates else "It is used"
            _warn(f"the column {heading!r} disagrees with the dates: {misfit}. {cure}, and --as-of sets the day")
        elif self._stated and self._stated.day.weekday() < _SATURDAY:
            pairs = self._written._replace(counts=counts).pairs()
            if not all(count.agrees(self._stated.day, end) for count, end in pairs):
                self.sheet.notes.append(
                    f"the column {self.dated.heading(role)!r} agrees with the dates only if it counts trading days"
                )
        if takes_dates:
            return list(stamps or ())
        self._require_years(counts, role, is_confirmed=bool(is_tested and not misfit))
        return counts

    def _require_years(self, counts: list[When], role: str, is_confirmed: bool) -> None:
        """Days under a heading that sounds like years are the commonest slip."""
        values = {count.value for count in set(counts) if isinstance(count, Count) and count.unit is Unit.YEARS}
        if not values:
            return
        heading, longest = self.dated.heading(role) if role in self.sheet else "--expiry", max(values)
        cure = f"for days give --column 'days={heading}' or write {longest:g}D"
        if longest > _LONGEST:
            raise InputError(f"maturity is {longest:g}, over {_LONGEST:g} years; {cure}")
        if is_confirmed or self._has_rates or re.search("year|yr", heading):
            return
        if day_counts.look_like_days(values):
            raise InputError(
                f"the maturities under {heading!r} run from {min(values):g} to {longest:g}, which look like days and "
                f"not years; {cure}, and for years write {longest:g}Y or head the column 'years'"
            )

    def _mornings(self) -> list[bool]:
        """Whether each row settles at the open."""
        sheet = self.sheet
        roots = sheet.each("root", str) if "root" in sheet else [own and own.root for own in sheet.contracts]
        cells = sheet.each("settlement", str) if "settlement" in sheet else [""] * len(roots)
        stated = {cell: bool(_MORNING.fullmatch(cell)) for cell in set(cells) - MISSING}
        if not all(is_morning or _EVENING.fullmatch(cell) for cell, is_morning in stated.items()):
            stated = {}  # prices, or cash and physical
        return [stated.get(cell, root in _MORNING_ROOTS) for cell, root in zip(cells, roots, strict=True)]

    def _implied(self) -> Moment | None:
        """The day of the quotes, if the counts are whole calendar days from one."""
        pairs = self._written.pairs()
        if not pairs or any(count.unit is Unit.TENOR for count, _ in pairs):
            return None
        start = day_counts.implied_start(pairs)
        count, end = min(pairs, key=lambda pair: pair[1])
        is_whole = abs(365 * count.years - (end - start).days) < 0.05 and count.rounding <= 0.5
        if is_whole and all(count.agrees(start, end) for count, end in pairs) and self.calendar.session(start):
            return Moment(start, None)
        return None

    def _guessed(self) -> Moment:
        if named := self.dated.in_file_name():
            self.sheet.notes.append(f"the quotes are taken to be of {named.day}, by the file's name; --as-of sets it")
            return named
        if latest := self.dated.last_trade():
            self.sheet.notes.append(
                f"the quotes are taken to be as of the last trade, on {latest.day}; --as-of sets another time"
            )
            return latest
        raise InputError("the maturities are dates, and the file does not say when it was quoted; give --as-of")

    def _say_closed(self, moment: dt.datetime) -> None:
        note = f"the market was closed, so the quotes are as of its last close, {moment:%Y-%m-%d %H:%M}"
        if self.calendar is not WEEKDAYS:
            return self.sheet.notes.append(note)
        note += " in New York; --calendar names another exchange, or 24/7"
        ends = [when for when in set(self.expiries) if isinstance(when, dt.datetime)]
        if any(end.time() < self.calendar.hours(end.date()).opens.time() for end in ends):
            return _warn(f"{note}. The times of the expiries are not New York's")
        return self.sheet.notes.append(note)


def _maturities(dated: Dated) -> Maturities:
    """Where one column is sound, another that cannot be read is no error."""
    sheet, stamps, counts, counted, errors = dated.sheet, None, None, "", []
    for role in (role for role in _ROLES if role in sheet):
        try:
            column = dated.column(role)
        except InputError as error:
            errors.append(error)
            continue
        own = [when for when in column if isinstance(when, Stamp)]
        if len(own) == len(column):
            stamps = stamps or own
        elif counts is None:
            counts, counted = column, role
    if errors and stamps is None and counts is None:
        raise errors[0]
    if stamps is None and all(sheet.contracts):
        stamps = [Stamp(contract.expiry) for contract in sheet.contracts if contract]
    if stamps is None and counts is None:
        return _one_expiry(dated)
    if stamps and sheet.reading.expiry is not None:
        given = dated.given_expiry()
        if isinstance(given, Stamp) and given.time is not None:
            stamps = [given if stamp.day == given.day else stamp for stamp in stamps]
    return Maturities(stamps, counts, counted)


def _one_expiry(dated: Dated) -> Maturities:
    sheet, count = dated.sheet, len(dated.sheet.table.rows)
    if any(sheet.contracts):
        line = sheet.table.lines[list(sheet.contracts).index(None)]
        raise InputError(f"line {line}: no column or option symbol gives the expiry; name one with --column")
    if sheet.reading.expiry is not None:
        when = dated.given_expiry()
    elif text := sheet.from_file_name("expiry"):
        when = dated.when(text, "expiry")
    else:
        raise InputError("no column or option symbol gives the expiry; give --expiry, or name a column with --column")
    return Maturities([when] * count, None) if isinstance(when, Stamp) else Maturities(None, [when] * count)


def _misfit(maturities: Maturities, quoted: Moment | None) -> str | None:
    """In words, a count that disagrees with its date. Without the day of the quotes, some day must suit them all."""
    pairs = sorted(maturities.pairs(), key=lambda pair: (pair[1], pair[0].value))
    if not pairs:
        return None
    if quoted is not None:
        starts = [quoted.day]
        if quoted.day.weekday() >= _SATURDAY:  # the counts may be Friday's
            starts.append(WEEKDAYS.last_close(quoted.day, None).date())
    elif any(abs(count.years) > _LONGEST for count, _ in pairs):
        return f"it reaches {max(count.value for count, _ in pairs):g} years"
    else:
        nearest = day_counts.implied_start(pairs)
        starts = [nearest + shift * _DAY for shift in sorted(range(-_LONG_WEEKEND, _LONG_WEEKEND + 1), key=abs)]
    for agrees in (Count.agrees, Count.agrees_in_trading_days):
        if any(all(agrees(count, start, end) for count, end in pairs) for start in starts):
            return None
    count, end = next((count, end) for count, end in pairs if not count.agrees(starts[0], end))
    return f"it gives {365 * count.years:.4g} days from {starts[0]} to {end}, which are {(end - starts[0]).days} apart"


def _symbol_apart(sheet: Cells, stamps: list[Stamp]) -> tuple[dt.date, dt.date] | None:
    """An expiry, and the other date that its row's symbol has."""
    pairs = {(stamp.day, contract.expiry) for stamp, contract in zip(stamps, sheet.contracts, strict=True) if contract}
    return min((pair for pair in pairs if abs(pair[0] - pair[1]).days > _LONG_WEEKEND), default=None)


def _is_consistent(dated: Dated) -> bool:
    try:
        found = _maturities(dated)
        return not _misfit(found, dated.quoted) and not (found.stamps and _symbol_apart(dated.sheet, found.stamps))
    except InputError:
        return False


def _as_days(counts: list[When]) -> list[When]:
    return [
        Count(when.value, Unit.DAYS) if isinstance(when, Count) and when.unit is Unit.YEARS else when for when in counts
    ]


def _are_monthly_saturdays(stamps: set[Stamp]) -> bool:
    """Whether all dates on a weekend are the Saturday after a third Friday, which American options bore until 2015."""
    weekends = [stamp for stamp in stamps if stamp.day.weekday() >= _SATURDAY]
    return all(
        day.weekday() == _SATURDAY and 16 <= day.day <= 22 and time in (None, dt.time()) for day, time, _ in weekends
    )


def _warn(message: str) -> None:
    warnings.warn(message, VolspecWarning, stacklevel=2)
