"""Dates and times as they are written: in any browser's language, as Unix time stamps, or as Excel's day numbers."""

import contextlib
import datetime as dt
import functools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ...errors import InputError
from . import zones

_ENGLISH = "january february march april may june july august september october november december"
_LANGUAGES = (
    "ar bg ca cs da de de_AT el es es_PE et fi fr he hi hr hu id it "
    "lt lv ms nb nl pl pt ro ru sk sl sr sr_Latn sv th tr uk"
)
_CLOCK = re.compile(r"t?(?<![\d.+])(?P<hour>\d{1,2}) ?[:h] ?(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?")
_PACKED_CLOCK = re.compile(r"(?<=^\d{8})[t _-](?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?(?!\d)")
_WHOLE_HOUR = re.compile(r"(?<= )(?P<hour>\d{1,2})(?= ?[ap]\.?m\b)")
_DOTTED_CLOCK = re.compile(r"(?<![\d.])(?P<hour>\d{1,2})\.(?P<minute>\d\d)(?![\d.])")
_AFTERNOON = re.compile(r"(?<![a-z])(?:p\.? ?m\b|ch\b|ptg\b)|下午|晚上|午後|오후|μ\.μ|(?<!\w)م(?!\w)")
_MORNING = re.compile(r"(?<![a-z])(?:a\.? ?m\b|sa\b|pg\b)|上午|凌晨|午前|오전|π\.μ|(?<!\w)ص(?!\w)")
_WORD = re.compile(r"[^\s\d.,/:@()'’-]+")
# Words that may follow a time and are no zone: o'clock in several languages, and words that join it to a date.
_FILLERS = "h hs hrs uhr u uur val ч น on ngày local time"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e\+?\d\d?)?")
_UNIX_SECONDS = (4e8, 1e10)  # from 1982 to 2286
_UNIX_UNITS = (1, 1e3, 1e6, 1e9)  # in a second
_EXCEL_DAYS = (25569, 73051)  # from 1970 to 2100
_EXCEL_START = dt.datetime(1899, 12, 30)
_FIRST_SHORT_YEAR = 80  # 80 is 1980, and 79 is 2079
_BUDDHIST_ERA = 543  # by which Thai browsers count


class AmbiguousDateError(InputError):
    pass


class Moment(NamedTuple):
    """On a market's clocks."""

    day: dt.date
    time: dt.time | None


class Stamp(NamedTuple):
    """As it was written."""

    day: dt.date
    time: dt.time | None = None
    zone: dt.tzinfo | None = None

    def as_date_or_moment(self, home: dt.tzinfo) -> Moment:
        """Databases and data frames write a plain date as midnight, in their own zone or in the market's."""
        moment = Moment(self.day, self.time) if self.time == dt.time() else self.on_clocks_of(home)
        return Moment(moment.day, None) if moment.time == dt.time() else moment

    def on_clocks_of(self, home: dt.tzinfo) -> Moment:
        if self.time is None or self.zone is None:
            return Moment(self.day, self.time)
        there = dt.datetime.combine(self.day, self.time, self.zone).astimezone(home)
        return Moment(there.date(), there.time())


def read_moment(text: str, order: str | None) -> Moment:
    """On New York's clocks."""
    return read_stamp(text, order, zones.NEW_YORK).as_date_or_moment(zones.NEW_YORK)


def read_stamp(text: str, order: str | None, home: dt.tzinfo) -> Stamp:
    """From lower-case text. `order` is "dmy" or "mdy", for dates such as 03/04/2024. `home` is the market's zone."""
    tidy = "".join(str(unicodedata.decimal(c, c)) for c in text[:200] if unicodedata.category(c) != "Cf")
    try:
        return from_number(tidy) or _from_words(tidy, order, home)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{text[:60]!r} is not a date; write it like 2024-03-15") from None


def from_number(text: str) -> Stamp | None:
    """None unless the text is a Unix time stamp, a day number of Excel's, or a date such as 20240315."""
    if re.fullmatch(r"(19|20)\d{6}(\.0+)?", text):
        try:
            return Stamp(_date(text[:8], None))
        except ValueError:
            return None
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text)
    if _EXCEL_DAYS[0] <= number < _EXCEL_DAYS[1]:
        moment = _EXCEL_START + dt.timedelta(seconds=round(number * 24 * 3600))
        return Stamp(moment.date(), None if number.is_integer() else moment.time())
    for unit in _UNIX_UNITS:
        if _UNIX_SECONDS[0] <= number / unit < _UNIX_SECONDS[1]:
            moment = dt.datetime.fromtimestamp(int(number / unit), dt.UTC)
            return Stamp(moment.date(), moment.time(), dt.UTC)
    return None


def _from_words(text: str, order: str | None, home: dt.tzinfo) -> Stamp:
    named, text = zones.take_named(text)
    clock = _CLOCK.search(text) or _PACKED_CLOCK.search(text) or _WHOLE_HOUR.search(text)
    if clock is None and re.search(r"\d{4}\D+\d", text) and _WORD.search(text):
        clock = _DOTTED_CLOCK.search(text)
    if clock is None:
        return Stamp(_date(text, order))
    parts = clock.groupdict()
    hour, minute, second = (int(parts.get(name) or 0) for name in ("hour", "minute", "second"))
    before, after = text[: clock.start()], text[clock.end() :]
    if _AFTERNOON.search(f"{before} {after}"):
        hour = hour % 12 + 12
    elif _MORNING.search(f"{before} {after}") and hour == 12:
        hour = 0
    offset, after = zones.take_offset(_MORNING.sub("", _AFTERNOON.sub("", after)).removeprefix(" "))
    day = _date(f"{before} {after}", order)
    zone = offset or named or zones.abbreviated(f"{before} {after}", home)
    if zone is None:
        _refuse_unknown_zone(after)
    return Stamp(day, dt.time(hour, minute, second), zone)


def _refuse_unknown_zone(after_clock: str) -> None:
    """Whatever word stands between a time and the next number is a zone, unless it is known to be something else."""
    names = [*_ENGLISH.split(), *_WEEKDAYS.split()]
    for word in re.findall(r"[^\W\d][\w/]*", re.split(r"\d", after_clock)[0]):
        is_name = len(word) > 2 and any(name.startswith(word) for name in names)
        if not is_name and word not in _FILLERS.split():
            raise zones.ZoneError(
                f"unknown time zone {word.upper()!r}; write an offset such as UTC+2, or a name such as Europe/London"
            )


def order_of(cells: Iterable[str]) -> str | None:
    """The order of day and month, if some date among these leaves only one."""
    pairs = [(int(m[1]), int(m[2])) for cell in cells if (m := re.match(r"(\d\d?)[/-](\d\d?)[/-]\d\d", cell))]
    orders = {"dmy" for first, _ in pairs if first > 12} | {"mdy" for _, second in pairs if second > 12}
    if len(orders) > 1:
        raise InputError("some dates have the day first and others the month; write them like 2024-03-15")
    return orders.pop() if orders else None


def _date(text: str, order: str | None) -> dt.date:
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2:
        (day, year), month = sorted(numbers, key=lambda number: len(number) == 4), str(_month(text))
    elif len(numbers[0] if numbers else "") == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers
        if order is None and "." not in text and int(day) != int(month) and max(int(day), int(month)) <= 12:
            raise AmbiguousDateError(
                f"{text.strip()!r} may have the day or the month first; give --dates dmy or --dates mdy"
            )
        if order == "mdy" or (order is None and int(month) > 12):
            day, month = month, day
    return dt.date(_year(year), int(month), int(day))


def _year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 2:
        return year + (1900 if year >= _FIRST_SHORT_YEAR else 2000)
    for candidate in (year, year - _BUDDHIST_ERA):
        if 1900 < candidate < 2300:
            return candidate
    raise ValueError


def _month(text: str) -> int:
    words = _WORD.findall(text)
    found = {
        n for n, name in enumerate(_ENGLISH.split(), 1) for word in words if len(word) > 2 and name.startswith(word)
    }
    for width in ("wide", "abbreviated"):
        found = found or {month for word in words for month in _foreign_months(width).get(word, ())}
    (month,) = found
    return month


@functools.cache
def _foreign_months(width: str) -> dict[str, set[int]]:
    from babel import Locale

    months = defaultdict(set)
    for language in _LANGUAGES.split():
        for context in ("format", "stand-alone"):
            for month, name in Locale.parse(language).months[context][width].items():
                with contextlib.suppress(IndexError):
                    months[_WORD.findall(unicodedata.normalize("NFKC", name).lower())[-1]].add(month)
    months.update({f"ב{word}": found for word, found in months.items()})  # Hebrew joins "in" to the month
    return months


def years_between(start: dt.datetime, end: dt.datetime) -> float:
    """By the clock, as in Cboe's white paper: the day on which the clocks change has 24 hours like any other."""
    return (end - start) / dt.timedelta(365)
