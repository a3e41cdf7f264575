"""The days of a history, from whatever holds them."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from .errors import InputError, VolspecError
from .runtime.calibration.history.result import as_date
from .runtime.calibration.history.runs import QuotedDay
from .runtime.calibration.history.warnings import collected
from .runtime.quotes.records import FutureQuotes, OptionQuotes, SwapQuotes
from .runtime.readers.days import QuoteHistory, read_history


class Days(NamedTuple):
    dates: list[dt.date]
    lazily: Iterator[QuotedDay]


def days_of(history: Any) -> Days:
    """Of a path or frame, the reader's result, a mapping from dates to quotes, or a list of these to fit together."""
    if isinstance(history, list | tuple):
        parts = [days_of(part) for part in history]
        dates = _in_order({date for part in parts for date in part.dates})
        return Days(dates, _joined(dates, parts))
    if isinstance(history, Mapping):
        try:
            keys = {as_date(key): key for key in history}
        except InputError as error:
            raise InputError(f"history: the keys are the days: {error}") from None
        if len(keys) < len(history):
            raise InputError("history: two keys name the same day")
        dates = _in_order(set(keys))
        return Days(dates, (QuotedDay(date, history[keys[date]]) for date in dates))
    if isinstance(history, OptionQuotes | SwapQuotes | FutureQuotes):
        raise InputError("history: these are the quotes of one day; give a mapping from dates to quotes")
    found = history if isinstance(history, QuoteHistory) else read_history(history)
    return Days(list(found.dates), _read(found))


def _in_order(dates: set[dt.date]) -> list[dt.date]:
    def moment(date: dt.date) -> dt.datetime:
        exact = date if isinstance(date, dt.datetime) else dt.datetime.combine(date, dt.time())
        return exact if exact.tzinfo else exact.replace(tzinfo=dt.UTC)

    if not dates:
        raise InputError("history: there is no day")
    return sorted(dates, key=moment)


def _read(history: QuoteHistory) -> Iterator[QuotedDay]:
    for date in history.dates:
        with collected() as notes:
            try:
                _, quotes, error = history.read(date)
                cause = None if error is None else cause_of(error)
            except Exception as fault:
                quotes, cause = None, cause_of(fault)
        yield QuotedDay(date, quotes, cause, tuple(map(str, notes)))


def cause_of(error: Exception) -> str:
    """Whatever goes wrong on one day, the others are still wanted."""
    return str(error) if isinstance(error, VolspecError) else f"{type(error).__name__}: {error}"


def _joined(dates: list[dt.date], parts: list[Days]) -> Iterator[QuotedDay]:
    """A day that one part lacks fails: its fit to the others would not compare with its neighbours'."""
    covered = [set(part.dates) for part in parts]
    for date in dates:
        own = [
            next(part.lazily) if date in known else QuotedDay(date, None, f"history {number} has no quotes on this day")
            for number, (part, known) in enumerate(zip(parts, covered, strict=True), 1)
        ]
        sets: list[Any] = []
        for day in own:
            sets += day.quotes if isinstance(day.quotes, list | tuple) else [day.quotes]
        errors = "; ".join(day.error for day in own if day.error)
        yield QuotedDay(date, sets, errors or None, tuple(note for day in own for note in day.notes))
