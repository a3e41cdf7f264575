"""The quotes of every day in a file, a folder or a frame."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import attrs

from ...errors import InputError, unknown
from .columns.reading import Reading
from .filing import Filing, file_by_day
from .reader import quotes_in
from .tables.tables import placed, some


class Day(NamedTuple):
    """A day has quotes, or the error that says why it has none."""

    date: dt.date
    quotes: Any
    error: InputError | None


@attrs.frozen(eq=False, repr=False)
class QuoteHistory:
    """Days in order of date. Each is read when it is asked for, and not kept. Made by `read_history`."""

    dates: tuple[dt.date, ...]
    _filing: Filing

    def __len__(self) -> int:
        return len(self.dates)

    def __iter__(self) -> Iterator[Day]:
        return map(self.read, self.dates)

    def __repr__(self) -> str:
        return f"<QuoteHistory of {len(self)} days: {some(self.dates, 4)}>"

    def without(self, dates: Iterable[dt.date | str]) -> "QuoteHistory":
        """The other days."""
        skipped = set(map(_date, dates))
        return QuoteHistory(tuple(date for date in self.dates if date not in skipped), self._filing)

    def read(self, date: dt.date | str) -> Day:
        day = _date(date)
        if day not in self.dates:
            raise InputError(f"no quotes are of {day}; they are of {some(self.dates)}")
        if day in self._filing.failures:
            return Day(day, None, self._filing.failures[day])
        try:
            return Day(day, quotes_in(*self._filing.table(day)), None)
        except InputError as error:
            names = some(file.body.name for file in self._filing.files(day))
            return Day(day, None, InputError(f"{names}: {error}" if names else str(error)))


def read_history(source: Any, **options: Any) -> QuoteHistory:
    """All days of a file, a folder of files or a data frame, with the keywords of `read_quotes` apart from `as_of`.

    The source is read once, into a temporary file. A file with no column of dates is of the day that it states, or of
    the one in its name. Of several snapshots in a day, the last is taken.
    """
    keywords = attrs.fields_dict(Reading)
    if strange := options.keys() - keywords.keys():
        raise InputError(unknown("keyword", min(strange), keywords))
    reading = Reading(**options)
    if reading.as_of is not None:
        raise InputError("--as-of picks one day, and a history is of all days; leave it out")
    with placed(source):
        filing = file_by_day(source, reading, is_one_day=False)
        if not filing.days:
            raise InputError(
                "the quotes have no dates; name their column with --column date=HEADING, "
                "or put each day's date in its file's name, as in quotes_2024-03-15.csv"
            )
        filing.require_one_underlying(filing.days[0])
    return QuoteHistory(tuple(sorted([*filing.days, *filing.failures])), filing)


def _date(value: dt.date | str) -> dt.date:
    try:
        return dt.date.fromisoformat(str(value)[: len("2024-03-15")])
    except ValueError:
        raise InputError(f"{str(value)[:40]!r} is not a date; write it like 2024-03-15") from None
