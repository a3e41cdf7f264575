"""When a market is open. Sessions, half days and closures of exchanges come from `exchange_calendars`.

Every moment here is naive, and on the market's own clocks. The library takes a second or two to load, so it is left
alone until the sessions of an exchange are needed.
"""

import datetime as dt
import functools
import zoneinfo
from typing import Any, NamedTuple

import attrs

from ...errors import InputError, unknown
from .dates import Moment, Stamp, read_stamp
from .zones import NEW_YORK

_DAY = dt.timedelta(1)
_OPEN, _CLOSE = dt.time(9, 30), dt.time(16)
_THURSDAY, _FRIDAY = 3, 4
_YEARS_AT_ONCE = 50  # the library's cost hardly depends on the span
_ALWAYS_OPEN = "24/7 24X7 CRYPTO DERIBIT"
# Names that the library lacks. Cboe states its times in New York's, and India's two exchanges share their sessions.
_ALIASES = {
    "XNYS": "XNYS NYSE CBOE XCBO OPRA",
    "XBOM": "XNSE NSE",
    "XEUR": "EUREX",
    "XETR": "XETRA",
    "XPAR": "EURONEXT",
    "XTKS": "XOSE XJPX",
    "XKRX": "KRX",
    "CMES": "XCME",
}
_CODES = {alias: code for code, aliases in _ALIASES.items() for alias in aliases.split()}


class Session(NamedTuple):
    opens: dt.datetime  # on some exchanges, the evening before
    closes: dt.datetime


@attrs.frozen
class Calendar:
    """Monday to Friday, from 9:30 to 16:00 in New York: what is assumed of a market that nothing names."""

    name: str | None = None
    zone: dt.tzinfo = NEW_YORK

    def hours(self, day: dt.date) -> Session:
        """Those of an ordinary day at that date."""
        return Session(dt.datetime.combine(day, _OPEN), dt.datetime.combine(day, _CLOSE))

    def session(self, day: dt.date) -> Session | None:
        return self.hours(day) if day.weekday() <= _FRIDAY else None

    def knows(self, day: dt.date) -> bool:
        """Whether the holidays of that time are on record."""
        return True

    def read(self, text: str, order: str | None = None) -> Moment:
        """The time of a quote, from lower-case text."""
        return self.place(read_stamp(text, order, self.zone))

    def place(self, stamp: Stamp) -> Moment:
        return stamp.as_date_or_moment(self.zone)

    def last_session(self, day: dt.date) -> Session:
        """That day's, or else the last one before it."""
        while (session := self.session(day)) is None:
            day -= _DAY
        return session

    def last_close(self, day: dt.date, time: dt.time | None) -> dt.datetime:
        """The moment itself while the market is open, and else its last close. A day alone means its close."""
        if time is None:
            return self.last_session(day).closes
        moment = dt.datetime.combine(day, time)
        day += _DAY
        while (session := self.last_session(day)).opens > moment:
            day -= _DAY
        return min(moment, session.closes)

    def settlement(self, stamp: Stamp, is_morning: bool = False) -> dt.datetime:
        """When a contract of that date settles: at the open, at the time that is stated, or at the close."""
        day, time = stamp.as_date_or_moment(self.zone)
        if is_morning:
            return self.last_session(day).opens
        return self.hours(day).closes if time is None else dt.datetime.combine(day, time)

    def ends_the_week(self, day: dt.date) -> bool:
        """A Friday, or the day before one that is a holiday."""
        return day.weekday() == _FRIDAY or (day.weekday() == _THURSDAY and self.session(day + _DAY) is None)


@attrs.frozen
class AlwaysOpen(Calendar):
    """A day ends at 08:00 UTC, when options on coins settle."""

    def hours(self, day: dt.date) -> Session:
        settles = dt.datetime.combine(day, dt.time(8))
        return Session(settles - _DAY, settles)

    def session(self, day: dt.date) -> Session:
        return self.hours(day)

    def place(self, stamp: Stamp) -> Moment:
        return stamp.on_clocks_of(self.zone)  # midnight is a time like any other

    def settlement(self, stamp: Stamp, is_morning: bool = False) -> dt.datetime:
        return super().settlement(stamp)


@attrs.frozen
class Exchange(Calendar):
    def hours(self, day: dt.date) -> Session:
        rules = _rules(self.name)
        opens = dt.datetime.combine(day, _in_force(rules.open_times, day))
        closes = dt.datetime.combine(day, _in_force(rules.close_times, day))
        return Session(opens if opens < closes else opens - _DAY, closes)

    def session(self, day: dt.date) -> Session | None:
        if not self.knows(day):
            return super().session(day)
        return _sessions(self.name, day.year - day.year % _YEARS_AT_ONCE).get(day)

    def knows(self, day: dt.date) -> bool:
        first, last = _bounds(self.name)
        return first <= day <= last

    def settlement(self, stamp: Stamp, is_morning: bool = False) -> dt.datetime:
        """A contract that bears the date of a closed day settles in the session before."""
        day, time = stamp.as_date_or_moment(self.zone)
        opens, closes = self.last_session(day)
        if is_morning and opens.date() < closes.date():  # trading goes on overnight, so it is the open of the stocks
            return dt.datetime.combine(closes.date(), _OPEN, NEW_YORK).astimezone(self.zone).replace(tzinfo=None)
        if is_morning:
            return opens
        return closes if time is None else min(closes, dt.datetime.combine(day, time))


WEEKDAYS = Calendar()
ALWAYS_OPEN = AlwaysOpen("24/7", dt.UTC)
NYSE = Exchange("XNYS", NEW_YORK)


@functools.cache
def calendar_named(name: str | None) -> Calendar:
    if name is None:
        return WEEKDAYS
    wanted = name.strip().upper()
    if wanted in _ALWAYS_OPEN.split():
        return ALWAYS_OPEN
    wanted = _CODES.get(wanted, wanted)
    if wanted == NYSE.name:
        return NYSE
    # The library's other calendars, such as 24/5, are no exchanges.
    known = [code for code in _library().get_calendar_names() if code.isalpha()]
    if wanted not in known:
        problem = unknown("calendar", name, sorted({"24/7", *_CODES, *known}))
        raise InputError(f"--calendar takes 24/7 or an exchange's code, such as XNYS or XEUR: {problem}")
    code = _library().resolve_alias(wanted)
    return Exchange(code, zoneinfo.ZoneInfo(str(_rules(code).tz)))


def _library() -> Any:
    import exchange_calendars

    return exchange_calendars


@functools.cache
def _rules(code: str) -> Any:
    """The library's calendar, of which only the zone, the hours and the bounds count."""
    return _library().get_calendar(code, start="2024-01-01", end="2024-02-01")


@functools.cache
def _bounds(code: str) -> tuple[dt.date, dt.date]:
    """The library's rules reach from 1970 to 2199, except where an exchange announces its holidays year by year."""
    first, last = _rules(code).bound_min(), _rules(code).bound_max()
    return first.date() if first else dt.date(1970, 1, 1), last.date() if last else dt.date(2199, 12, 31)


@functools.cache
def _sessions(code: str, first_year: int) -> dict[dt.date, Session]:
    first, last = _bounds(code)
    start = max(first, dt.date(first_year, 1, 1))
    end = min(last, dt.date(first_year + _YEARS_AT_ONCE, 1, 31))
    calendar = _library().get_calendar(code, start=start.isoformat(), end=end.isoformat())

    def on_its_clocks(column: Any) -> Any:
        return column.dt.tz_convert(calendar.tz).dt.tz_localize(None).to_numpy("datetime64[s]").tolist()

    sessions = map(Session, on_its_clocks(calendar.opens), on_its_clocks(calendar.closes))
    return dict(zip(calendar.sessions.date, sessions, strict=True))


def _in_force(changes: Any, day: dt.date) -> dt.time:
    """Of pairs of a date and the time that holds from then on. The first has no date."""
    times: list[dt.time] = [time for since, time in changes if since is None or since.date() <= day]
    return times[-1]
