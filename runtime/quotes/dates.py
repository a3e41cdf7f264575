"""Dates and times in any browser's language, as New York's clocks show them."""

import contextlib
import datetime as dt
import functools
import re
import unicodedata
import zoneinfo
from collections import defaultdict
from collections.abc import Iterable

from ...errors import InputError

OPEN, CLOSE = dt.time(9, 30), dt.time(16)
_ENGLISH = "january february march april may june july august september october november december"
_LANGUAGES = (
    "ar bg ca cs da de de_AT el es es_PE et fi fr he hi hr hu id it "
    "lt lv ms nb nl pl pt ro ru sk sl sr sr_Latn sv th tr uk"
)
_TIME = re.compile(r"t?(?<![\d.])(\d{1,2}) ?[:h] ?(\d\d)(?::(\d\d)(?:\.\d+)?)?(z\b| ?[+-]\d\d:?\d\d$)?")
_DOTTED_TIME = re.compile(r"(?<![\d.])(\d{1,2})\.(\d\d)()()(?![\d.])")
_ZONE = re.compile(r"(?:gmt|utc|غرينتش) ?(?:([+-]) ?(\d{1,2})(?::?(\d\d))?)?")
_AFTERNOON = re.compile(r"(?<![a-z])(?:p\.? ?m\b|ch\b)|下午|晚上|午後|오후|μ\.μ|(?<!\w)م(?!\w)")
_MORNING = re.compile(r"(?<![a-z])(?:a\.? ?m\b|sa\b)|上午|凌晨|午前|오전|π\.μ|(?<!\w)ص(?!\w)")
_WORD = re.compile(r"[^\s\d.,/:@()'’-]+")


class AmbiguousDateError(InputError):
    pass


def read_moment(text: str, order: str | None) -> tuple[dt.date, dt.time | None]:
    """From lower-case text. `order` is "dmy" or "mdy", for dates such as 03/04/2024."""
    rest = "".join(str(unicodedata.decimal(c, c)) for c in text[:200] if unicodedata.category(c) != "Cf")
    offset = None
    if zone := _ZONE.search(rest):
        offset = (-1 if zone[1] == "-" else 1) * (60 * int(zone[2] or 0) + int(zone[3] or 0))
        rest = rest.replace(zone[0], " ")
    clock = _TIME.search(rest) or (
        _DOTTED_TIME.search(rest) if re.search(r"\d{4}\D+\d", rest) and _WORD.search(rest) else None
    )
    try:
        if clock is None:
            return _date(rest, order), None
        if tail := clock[4].strip().replace(":", "") if clock[4] else "":
            offset = 0 if tail == "z" else int(tail[0] + "1") * (60 * int(tail[1:3]) + int(tail[3:]))
        hour, rest = int(clock[1]), rest.replace(clock[0], " ")
        hour = (
            hour % 12 + 12 if _AFTERNOON.search(rest) else hour % 12 if _MORNING.search(rest) and hour == 12 else hour
        )
        moment = dt.datetime.combine(_date(rest, order), dt.time(hour, int(clock[2]), int(clock[3] or 0)))
        if offset is not None:
            moment = moment.replace(tzinfo=dt.timezone(dt.timedelta(minutes=offset)))
            moment = moment.astimezone(zoneinfo.ZoneInfo("America/New_York"))
    except AmbiguousDateError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{text[:60]!r} is not a date; write it like 2024-03-15") from None
    return moment.date(), moment.time()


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
    whole = int(year) + (2000 if len(year) == 2 else -543 if int(year) > 2500 else 0)  # Thai browsers count from Buddha
    if not 1900 < whole < 2300:
        raise ValueError
    return dt.date(whole, int(month), int(day))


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


def last_close(day: dt.date, time: dt.time | None, in_new_york: bool) -> dt.datetime:
    """The moment itself while the market is open, and else its last close. `in_new_york` adds that city's holidays."""

    def is_open(date: dt.date) -> bool:
        return date.weekday() < 5 and not (in_new_york and date in _holidays(date.year))

    if is_open(day) and (time is None or time >= OPEN):
        return dt.datetime.combine(day, min(time or CLOSE, CLOSE))
    while not is_open(day := day - dt.timedelta(1)):
        pass
    return dt.datetime.combine(day, CLOSE)


def ends_the_week(day: dt.date) -> bool:
    """A Friday, or the day before one that is a holiday."""
    return day.weekday() == 4 or (
        day.weekday() == 3 and day + dt.timedelta(1) in _holidays(day.year + (day.month == 12 and day.day == 31))
    )


@functools.cache
def _holidays(year: int) -> set[dt.date]:
    from dateutil.easter import easter

    def on_or_after(month: int, day: int, weekday: int) -> dt.date:
        return (date := dt.date(year, month, day)) + dt.timedelta((weekday - date.weekday()) % 7)

    fixed = [dt.date(year, *day) for day in ((1, 1), (7, 4), (12, 25), *[(6, 19)] * (year > 2021))]
    observed = {date + dt.timedelta({5: -1, 6: 1}.get(date.weekday(), 0)) for date in fixed}
    moving = [(1, 15, 0), (2, 15, 0), (5, 25, 0), (9, 1, 0), (11, 22, 3)]
    return {*observed, *(on_or_after(*rule) for rule in moving), easter(year) - dt.timedelta(2)}


def years_between(start: dt.datetime, end: dt.datetime) -> float:
    return (end - start) / dt.timedelta(365)
