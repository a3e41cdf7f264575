"""One pass over a source sorts its rows by day; each day can then be had as a table of its own.

Whether 03/04/2024 is in March may be settled only by the last row of a file. So a row is filed under both readings of
its date, and the groups get their days at the end. A file with no column of dates is of the day that it states, or
else of the day in its name.
"""

import datetime as dt
import functools
import itertools
import re
import shlex
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs

from ...errors import InputError, VolspecWarning
from . import dates
from .cells import Row, Rows
from .containers import Part, parts_of
from .headings import WANTED, Headings
from .layouts import layout_of
from .reading import Reading
from .selection import FILE, Condition, require_one_underlying, snapshot
from .sheet import Sheet
from .spool import Spool
from .tables import Body, Table, find_body, plain, some

_REMEMBERED = 20_000  # cells whose dates are kept
_SAMPLE_ROWS = 200  # enough for a sheet to tell when it was quoted
_TICKER_ROWS = 100_000  # enough to meet a second ticker in a file of the whole market
_FRACTION = re.compile(r"(?<=:\d\d:\d\d)\.\d+")
_NAMED_DATE = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d([-_./]?)\d\d\1\d\d|\d\d?([-_.])\d\d?\2\d{4}|\d\d?[-_ ]?[a-z]{3}[-_ ]?\d{4})(?!\d)"
)
_ANCHORS = ("strike", "moneyness", "expiry", "maturity", "days", "symbol", "call_symbol")


class _Either(NamedTuple):
    """A cell's day in each order of day and month. Both are None if it is no date."""

    dmy: dt.date | None
    mdy: dt.date | None


_UNDATED = _Either(None, None)


@attrs.define(eq=False)
class _File:
    body: Body
    columns: dict[str, int]  # by role
    reading: Reading
    counts: Counter[_Either] = attrs.Factory(Counter)  # of rows
    examples: dict[_Either, tuple[int, str]] = attrs.Factory(dict)  # a line, and its date
    expiries: set[str] = attrs.Factory(set)  # some cells, which may show the order of day and month
    is_dated_by_name: bool = False

    def moment(self, text: str, order: str | None) -> tuple[dt.date, dt.time | None]:
        return dates.read_moment(plain(text), order)

    def either(self, cell: str) -> _Either:
        days: list[dt.date | None] = []
        for order in _Either._fields:
            try:
                days.append(self.moment(cell, order)[0])
            except InputError:
                days.append(None)
        return _Either(*days)

    def as_of(self) -> tuple[dt.date, dt.time | None]:
        try:
            return self.moment(str(self.reading.as_of), self.reading.dates)
        except InputError as error:
            raise InputError(f"--as-of: {error}") from None

    @property
    def order(self) -> str | None:
        cells = {plain(cell) for _, cell in self.examples.values()} | set(map(plain, self.expiries))
        return self.reading.dates or dates.order_of(cells) or layout_of(self.body.headings).date_order


@attrs.define(eq=False)
class Filing:
    """The rows of a source that meet `where`, by day. Those of no known day are under None."""

    reading: Reading
    headings: Headings
    is_one_day: bool  # then the rows of other days are counted, and not kept
    spool: Spool = attrs.Factory(Spool)
    groups: dict[dt.date | None, dict[_File, list[_Either]]] = attrs.Factory(dict)
    failures: dict[dt.date, InputError] = attrs.Factory(dict)  # of files that are named for a day
    has_several_files: bool = False

    @property
    def days(self) -> list[dt.date]:
        return sorted(day for day in self.groups if day is not None)

    def table(self, day: dt.date | None) -> tuple[Table, Reading]:
        """A day's rows, and the reading with what the rest of the source adds to it."""
        first, *others = files = list(self.groups[day])
        _require_pieces_of_one(files)
        reading = attrs.evolve(self.reading, dates=self._order(first))
        if first.is_dated_by_name and reading.as_of is None:
            reading = attrs.evolve(reading, as_of=day)
        rows: Any = itertools.chain.from_iterable(self.rows(day, file) for file in files)
        notes = [note for file in others for note in file.body.notes()]
        if day is not None and "date" in first.columns:
            until = None if reading.as_of is None else first.as_of()[1]
            rows, stamp, remarks = snapshot(self._stamped(first, rows), first.columns, until)
            reading = attrs.evolve(reading, as_of=stamp or reading.as_of)
            notes += remarks
        rows = iter(rows)
        # The tickers come first, since a file of the whole market is over the limit too.
        head = list(itertools.islice(rows, _TICKER_ROWS))
        require_one_underlying([cells for _, cells in head], first.body.headings, first.columns)
        table = first.body.table(itertools.chain(head, rows))
        if len(table.rows) > len(head):
            require_one_underlying(table.rows, table.headings, first.columns)
        return attrs.evolve(table, notes=(*table.notes, *notes)), reading

    def rows(self, day: dt.date | None, file: _File) -> Rows:
        for group in self.groups[day][file]:
            for line, cells in self.spool.rows((id(file), group)):
                yield line, file.body.fitted(line, cells)

    def names(self, day: dt.date) -> list[str]:
        return [file.body.name for file in self.groups[day]]

    def require_one_underlying(self, day: dt.date) -> None:
        """As far as the first rows of a day show."""
        file = next(iter(self.groups[day]))
        try:
            rows = [cells for _, cells in itertools.islice(self.rows(day, file), _TICKER_ROWS)]
        except InputError:
            return  # that day's own error
        require_one_underlying(rows, file.body.headings, file.columns)

    def _order(self, file: _File) -> str | None:
        """Only an order that the file's other days settle is news to the sheet."""
        return file.order if len(file.counts) > 1 else self.reading.dates

    def _stamped(self, file: _File, rows: Rows) -> Iterator[tuple[dt.time, str, Row]]:
        places, order = [file.columns[role] for role in ("date", "time") if role in file.columns], file.order

        @functools.lru_cache(_REMEMBERED)
        def read(cells: tuple[str, ...]) -> tuple[dt.time, str]:
            for stamp in (" ".join(cells), cells[0]):
                try:
                    day, time = file.moment(stamp, order or "mdy")
                except InputError:
                    continue
                return time or dt.time(), stamp if time else str(day)
            return dt.time(), ""

        for line, cells in rows:
            yield *read(tuple([cells[place] for place in places])), (line, cells)

    def add(self, part: Part, conditions: list[Condition]) -> None:
        body = find_body(part, self.headings.is_heading, WANTED)
        roles = self.headings.roles(body.headings)
        columns = {role: roles.index(role) for role in roles if role is not None}
        file = _File(body, columns, self.reading)
        on_columns = [one for one in conditions if one.heading != FILE or FILE in body.headings]
        for condition in conditions:
            if condition not in on_columns and not condition.admits(part.name, part.name.rpartition("/")[2]):
                return
        self._file_rows(file, on_columns)
        for day, groups in self._days_of(file).items():
            self.groups.setdefault(day, {})[file] = groups

    def _file_rows(self, file: _File, conditions: list[Condition]) -> None:
        body, columns = file.body, file.columns
        tests = [condition.column_test(body.headings, columns) for condition in conditions]
        date_place, expiry_place = columns.get("date"), columns.get("expiry", columns.get("maturity"))
        asked = file.as_of()[0] if self.reading.as_of is not None and date_place is not None else None
        either = functools.lru_cache(_REMEMBERED)(file.either)

        @functools.lru_cache(_REMEMBERED)
        def group_of(cell: str) -> _Either:
            return either(_FRACTION.sub("", cell))

        def is_needed(group: _Either) -> bool:
            """The first two groups always are: they may turn out to be the file's only day."""
            return not self.is_one_day or group == _UNDATED or asked in group or group in first_groups

        def passes_date(cell: str) -> bool:
            group = group_of(cell)
            if group not in file.counts:
                meet(group, 0, cell)
            return is_needed(group)

        def meet(group: _Either, line: int, cell: str) -> None:
            file.counts[group] += 0
            file.examples[group] = line, cell
            if len(first_groups) < 2 and group not in (_UNDATED, *first_groups):
                first_groups.append(group)

        first_groups: list[_Either] = []
        sieves = dict(tests)
        if self.is_one_day and date_place is not None and (asked or not tests):
            sieves.setdefault(date_place, passes_date)
        above = {columns[role]: "" for role in ("date", "ticker") if role in columns}
        anchor = next((columns[role] for role in _ANCHORS if role in columns), None)
        width, group, counts, name = len(body.headings), _UNDATED, file.counts, id(file)
        for line, cells in body.rows(sieves, anchor):
            if len(cells) < width:
                cells += [""] * (width - len(cells))
            for place, last in above.items():  # a blank stands for the cell above it
                above[place] = cells[place] = cells[place] or last
            if tests and not all(test(cells[place]) for place, test in tests):
                continue
            if date_place is not None:
                group = group_of(cells[date_place])
            if not counts[group]:
                meet(group, line, "" if date_place is None else cells[date_place])
            counts[group] += 1
            if is_needed(group):
                self.spool.add((name, group), line, cells)
                if expiry_place is not None and len(file.expiries) < _REMEMBERED:
                    file.expiries.add(cells[expiry_place])
        if not counts and not tests:
            raise InputError("no quotes under the headings")

    def _days_of(self, file: _File) -> dict[dt.date | None, list[_Either]]:
        dated = [group for group in file.counts if group != _UNDATED]
        if not dated:
            return {self._day_of_undated(file): [_UNDATED]} if file.counts else {}
        order, days = file.order, defaultdict(list)
        if order is None and len(dated) == 1 and self.is_one_day and not self.has_several_files:
            # If the order is open and matters, the sheet will ask for it.
            asked = None if self.reading.as_of is None else file.as_of()[0]
            return {asked if asked and asked in dated[0] else dated[0].dmy or dated[0].mdy: list(file.counts)}
        for group in dated:
            line, cell = file.examples[group]
            try:
                days[file.moment(cell, order)[0]].append(group)
            except InputError as error:
                raise InputError(f"line {line}: {error}" if line else str(error)) from None
        if _UNDATED in file.counts and len(days) == 1:
            next(iter(days.values())).append(_UNDATED)
        elif count := file.counts[_UNDATED]:
            line, cell = file.examples[_UNDATED]
            file.body.skipped["without a date"] += count
            warn(f"{file.body.name}: skipped {count} of its rows for want of a date, as on line {line}: {cell[:40]!r}")
        return dict(days)

    def _day_of_undated(self, file: _File) -> dt.date | None:
        def rows() -> Rows:
            return self.spool.rows((id(file), _UNDATED))

        if "date" in file.columns:
            place = file.columns["date"]
            line, first = file.examples[_UNDATED]
            if any(cells[place] != first for _, cells in rows()):
                raise InputError(
                    f"line {line}: {first[:40]!r} is not a date; write it like 2024-03-15, "
                    "or name the column of dates with --column date=HEADING"
                )
        return None

    def date_undated(self) -> None:
        """Gives each file without a column of dates the day that it states, or that its name does."""
        for file, groups in list(self.groups.get(None, {}).items()):
            day = self._stated_day(file)
            if day is None and (day := _day_in_name(file)) is not None:
                file.is_dated_by_name = True
            if day is not None:
                del self.groups[None][file]
                self.groups.setdefault(day, {})[file] = groups
        if not self.groups.get(None, True):
            del self.groups[None]

    def _stated_day(self, file: _File) -> dt.date | None:
        count = None if "traded" in file.columns else _SAMPLE_ROWS
        try:
            table, columns = self.headings.long(file.body.table(itertools.islice(self.rows(None, file), count)))
            moment = Sheet(table, columns, attrs.evolve(self.reading, as_of=None)).as_of
        except InputError:
            return None
        return None if moment is None else moment.date()


def warn(message: str) -> None:
    warnings.warn(message.removeprefix(": "), VolspecWarning, stacklevel=4)


def file_by_day(source: Any, reading: Reading, is_one_day: bool) -> Filing:
    parts = parts_of(source)
    conditions = [Condition.given(heading, values) for heading, values in reading.where.items()]
    filing = Filing(reading, Headings.given(reading.columns), is_one_day, has_several_files=len(parts) > 1)
    failures: list[tuple[Part, InputError]] = []
    for part in parts:
        try:
            filing.add(part, conditions)
        except InputError as error:
            if len(parts) == 1:
                raise
            failures.append((part, error))
    if failures and not filing.groups:
        raise InputError(f"{failures[0][0].name}: {failures[0][1]}")
    for condition in conditions:
        condition.require_met()
    if not filing.groups:
        raise InputError("--where: no row meets all the conditions")
    if len(parts) > 1 or not is_one_day:
        filing.date_undated()
    for part, error in failures:
        day = None if is_one_day else _lone_date(part.name, reading.dates)
        if day is not None and day not in filing.groups:
            filing.failures[day] = InputError(f"{part.name}: {error}")
        elif not _is_prose(part.name):
            warn(f"skipped {part.name}: {error}")
    if None in filing.groups and filing.days:
        names = some(file.body.name for file in filing.groups.pop(None))
        warn(f"skipped {names}: no date is in the file or in its name")
    return filing


def one_day(source: Any, reading: Reading) -> tuple[Table, Reading]:
    """The only day, or that of `as_of`."""
    filing = file_by_day(source, reading, is_one_day=True)
    days = filing.days
    if not days:
        return filing.table(None)
    listed = f"{len(days)} days ({some(days)})"
    if reading.as_of is None:
        if len(days) > 1:
            raise InputError(f"the quotes are of {listed}; pick one, as in --as-of {days[-1]}")
        return filing.table(days[0])
    asked, _ = next(iter(filing.groups[days[0]])).as_of()
    if asked in days:
        return filing.table(asked)
    if len(days) > 1:
        nearest = min(days, key=lambda day: abs(day - asked))
        raise InputError(f"--as-of: no quotes are of {asked}; they are of {listed}, and the nearest is {nearest}")
    warn(f"--as-of is {asked}, but the file says that it was quoted on {days[0]}; maturities count from {asked}")
    return filing.table(days[0])


def _require_pieces_of_one(files: list[_File]) -> None:
    """Files are joined if their rows say whose they are, or their names differ in numbers alone."""
    first = files[0]
    are_alike = all((one.body.titles, one.body.headings) == (first.body.titles, first.body.headings) for one in files)
    name_underlying = bool({"ticker", "root", "symbol", "call_symbol"} & first.columns.keys())
    stems = {re.sub(r"\d+", "", file.body.name) for file in files}
    if len(files) > 1 and not (are_alike and (name_underlying or len(stems) == 1)):
        names = [file.body.name for file in files]
        option = shlex.quote(f"{FILE}={names[0].rpartition('/')[2]}")
        raise InputError(f"{len(files)} files hold quotes ({some(names)}); pick one, as in --where {option}")


def _day_in_name(file: _File) -> dt.date | None:
    return _lone_date(file.body.name, file.reading.dates)


def _lone_date(name: str, order: str | None) -> dt.date | None:
    """The date in a file's own name, or else in its path, if there is only one."""
    for text in (name.rpartition("/")[2], name):
        days = set()
        for match in _NAMED_DATE.finditer(plain(text)):
            try:
                days.add(dates.read_moment(match[0].replace("_", "-"), order)[0])
            except dates.AmbiguousDateError as error:
                raise InputError(f"the name of {name}: {error}") from None
            except InputError:
                continue
        if days:
            return days.pop() if len(days) == 1 else None
    return None


def _is_prose(name: str) -> bool:
    return bool(re.search(r"readme|licen[cs]e|_success$|\.(md|pdf|html?|json|py|png)$", name.lower()))
