"""One file's rows, sorted by their dates as they stream past.

Whether 03/04/2024 is in March may be settled only by the last row of a file. So a row is filed under both readings of
its date, and the groups get their days at the end.
"""

import contextlib
import datetime as dt
import functools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import attrs

from ...errors import InputError
from ..calendars import dates
from ..calendars.dates import Moment
from ..calendars.exchanges import Calendar, calendar_named
from .columns.layouts import layout_of
from .columns.reading import Reading
from .selection import Condition
from .tables.cells import Row, Rows
from .tables.spool import Spool
from .tables.tables import Body, plain

_REMEMBERED = 20_000  # cells whose dates are kept
_FRACTION = re.compile(r"(?<=:\d\d:\d\d)\.\d+")  # of a second
_ANCHORS = ("strike", "moneyness", "expiry", "maturity", "days", "symbol", "call_symbol")


class Group(NamedTuple):
    """A cell's day in each order of day and month. Both are None if it is no date."""

    dmy: dt.date | None
    mdy: dt.date | None


UNDATED = Group(None, None)


class Example(NamedTuple):
    line: int | None  # None if the row was sifted out before it had one
    cell: str

    def error(self, problem: object) -> InputError:
        return InputError(str(problem) if self.line is None else f"line {self.line}: {problem}")


@attrs.define(eq=False, slots=False)
class FiledRows:
    body: Body
    columns: dict[str, int]  # by role
    reading: Reading
    spool: Spool
    is_one_day: bool  # then the rows of other days are counted, and not kept
    counts: Counter[Group] = attrs.Factory(Counter)  # of rows
    examples: dict[Group, Example] = attrs.Factory(dict)  # of all groups, in the order in which they came
    expiries: set[str] = attrs.Factory(set)  # some cells, which may show the order of day and month
    is_dated_by_name: bool = False
    _kept: set[Group] = attrs.field(factory=set, init=False)
    _mark: object = attrs.field(factory=object, init=False)  # of this file's groups in the spool

    @functools.cached_property
    def calendar(self) -> Calendar:
        return calendar_named(self.reading.calendar or layout_of(self.body.headings).calendar)

    @functools.cached_property
    def asked(self) -> Moment | None:
        if self.reading.as_of is None:
            return None
        try:
            return self.calendar.read(plain(str(self.reading.as_of)), self.reading.dates)
        except InputError as error:
            raise InputError(f"--as-of: {error}") from None

    @functools.cached_property
    def order(self) -> str | None:
        """Of day and month, once all rows are filed."""
        cells = {plain(cell) for cell in [*(example.cell for example in self.examples.values()), *self.expiries]}
        return self.reading.dates or dates.order_of(cells) or layout_of(self.body.headings).date_order

    def fill(self, conditions: list[Condition]) -> None:
        """Goes through the file."""
        date, expiry = self.columns.get("date"), self.columns.get("expiry", self.columns.get("maturity"))
        group_of = self._grouping()
        for line, cells in self._meeting(conditions, group_of):
            cell = "" if date is None else cells[date]
            group = group_of(cell)
            if not self.counts[group]:
                self._meet(group, Example(line, cell))
            self.counts[group] += 1
            if group in self._kept:
                self.spool.add((self._mark, group), line, cells)
                if expiry is not None and len(self.expiries) < _REMEMBERED:
                    self.expiries.add(cells[expiry])
        if not self.examples and not conditions:
            raise InputError("no quotes under the headings")

    def rows(self, groups: Iterable[Group]) -> Rows:
        for group in groups:
            for line, cells in self.spool.rows((self._mark, group)):
                yield line, self.body.fitted(line, cells)

    def days(self, is_alone: bool) -> dict[dt.date | None, list[Group]]:
        """The groups of each day. Rows without a date join a file's only day, and else belong to none."""
        groups = [group for group in self.examples if self.counts[group] or group not in self._kept]
        dated = [group for group in groups if group != UNDATED]
        if not dated:
            self._require_no_dates()
            return {None: groups} if groups else {}
        if self.order is None and len(dated) == 1 and self.is_one_day and is_alone:
            # If the order is open and matters, the sheet asks for it.
            is_asked = self.asked is not None and self.asked.day in dated[0]
            return {self.asked.day if self.asked and is_asked else dated[0].dmy or dated[0].mdy: groups}
        days: dict[dt.date | None, list[Group]] = defaultdict(list)
        for group in dated:
            try:
                days[self.calendar.read(plain(self.examples[group].cell), self.order).day].append(group)
            except InputError as error:
                raise self.examples[group].error(error) from None
        if len(days) == 1:
            return dict.fromkeys(days, groups)
        self.body.skipped["without a date"] += self.counts[UNDATED]
        return dict(days)

    def stamped(self, rows: Rows) -> Iterator[tuple[dt.time, str, Row]]:
        """Each row of a day with its time, and the text that gives it."""
        places = [self.columns[role] for role in ("date", "time") if role in self.columns]

        @functools.lru_cache(_REMEMBERED)
        def read(cells: tuple[str, ...]) -> tuple[dt.time, str]:
            for stamp in (" ".join(cells), cells[0]):
                with contextlib.suppress(InputError):
                    return self.calendar.read(plain(stamp), self.order or "mdy").time or dt.time(), stamp
            return dt.time(), ""

        for line, cells in rows:
            yield *read(tuple([cells[place] for place in places])), (line, cells)

    def _meeting(self, conditions: list[Condition], group_of: Callable[[str], Group]) -> Rows:
        """The rows that meet the conditions. A blank date or ticker stands for the one above it."""

        def is_of_kept_day(cell: str) -> bool:
            if (group := group_of(cell)) not in self.examples:
                self._meet(group, Example(None, cell))
            return group in self._kept

        columns, width = self.columns, len(self.body.headings)
        tests = [condition.column_test(self.body.headings, columns) for condition in conditions]
        sieves = dict(tests)
        # Beside other sieves this one meets days that they rule out, which must not pass for several.
        if self.is_one_day and "date" in columns and (self.asked or not tests):
            sieves.setdefault(columns["date"], is_of_kept_day)
        above = {columns[role]: "" for role in ("date", "ticker") if role in columns}
        anchor = next((columns[role] for role in _ANCHORS if role in columns), None)
        for line, cells in self.body.rows(sieves, anchor):
            if len(cells) < width:
                cells += [""] * (width - len(cells))
            for place, last in above.items():
                above[place] = cells[place] = cells[place] or last
            if not tests or all(test(cells[place]) for place, test in tests):
                yield line, cells

    def _grouping(self) -> Callable[[str], Group]:
        calendar = self.calendar

        def day(text: str, order: str) -> dt.date | None:
            try:
                return calendar.read(text, order).day
            except InputError:
                return None

        @functools.lru_cache(_REMEMBERED)
        def of_text(text: str) -> Group:
            return Group(day(text, "dmy"), day(text, "mdy"))

        return functools.lru_cache(_REMEMBERED)(lambda cell: of_text(_FRACTION.sub("", plain(cell))))

    def _meet(self, group: Group, example: Example) -> None:
        """The first groups are kept whatever is asked for, since they may turn out to be the file's only day."""
        self.examples[group] = example
        is_asked = self.asked is not None and self.asked.day in group
        if not self.is_one_day or is_asked or group == UNDATED or len(self._kept - {UNDATED}) < len(Group._fields):
            self._kept.add(group)

    def _require_no_dates(self) -> None:
        """Cells that cannot be read, and differ, may be several days."""
        if "date" in self.columns and UNDATED in self.examples:
            first = self.examples[UNDATED]
            if any(cells[self.columns["date"]] != first.cell for _, cells in self.rows([UNDATED])):
                raise first.error(
                    f"{first.cell[:40]!r} is not a date; write it like 2024-03-15, "
                    "or name the column of dates with --column date=HEADING"
                )
