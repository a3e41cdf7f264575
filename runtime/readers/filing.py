"""One pass over a source sorts its rows by day; each day can then be had as a table of its own.

A file with no column of dates is of the day that it states, or else of the day in its name.
"""

import datetime as dt
import itertools
import re
import shlex
import warnings
from collections.abc import Iterable
from typing import Any

import attrs

from ...errors import InputError, VolspecWarning
from ..calendars import dates
from .columns.headings import WANTED, Headings
from .columns.reading import Reading
from .columns.sheet import Sheet
from .filed import UNDATED, FiledRows, Group
from .selection import FILE, SHEET, Condition, require_one_underlying, snapshot
from .tables.cells import Row
from .tables.containers import Part, parts_of
from .tables.spool import Spool
from .tables.tables import Table, find_body, plain, some

_SAMPLE_ROWS = 200  # enough for a sheet to tell when it was quoted
_TICKER_ROWS = 100_000  # enough to meet a second ticker in a file of the whole market
_NAMED_DATE = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d([-_./]?)\d\d\1\d\d|\d\d?([-_.])\d\d?\2\d{4}|\d\d?[-_ ]?[a-z]{3}[-_ ]?\d{4})(?!\d)"
)


@attrs.define(eq=False)
class Filing:
    """The rows of a source that meet `where`, by day. Those of no known day are under None."""

    reading: Reading
    headings: Headings
    is_one_day: bool
    has_several_files: bool
    spool: Spool = attrs.Factory(Spool)
    groups: dict[dt.date | None, dict[FiledRows, list[Group]]] = attrs.Factory(dict)
    failures: dict[dt.date, InputError] = attrs.Factory(dict)  # of files that are named for a day

    @property
    def days(self) -> list[dt.date]:
        return sorted(day for day in self.groups if day is not None)

    def files(self, day: dt.date | None) -> list[FiledRows]:
        return list(self.groups[day])

    def table(self, day: dt.date | None) -> tuple[Table, Reading]:
        """A day's rows, and the reading with what the rest of the source adds to it."""
        first, *others = self.files(day)
        _require_pieces_of_one(self.files(day))
        reading = self.reading
        if len(first.examples) > 1:  # its other days may settle the order
            reading = attrs.evolve(reading, dates=first.order)
        if first.is_dated_by_name and reading.as_of is None:
            reading = attrs.evolve(reading, as_of=day)
        pieces = itertools.chain.from_iterable(file.rows(groups) for file, groups in self.groups[day].items())
        rows: Iterable[Row] = pieces
        notes = [note for file in others for note in file.body.notes()]
        self.require_one_underlying(day)  # first, since a file of the whole market is over the limit too
        if day is not None and "date" in first.columns:
            picked = snapshot(first.stamped(pieces), first.columns, first.asked.time if first.asked else None)
            rows, reading = picked.rows, attrs.evolve(reading, as_of=picked.stamp or reading.as_of)
            notes += picked.notes
        table = first.body.table(rows)
        if others or len(table.rows) > _TICKER_ROWS:
            require_one_underlying(table.rows, table.headings, first.columns)
        return attrs.evolve(table, notes=(*table.notes, *notes)), reading

    def require_one_underlying(self, day: dt.date | None) -> None:
        """As far as the first rows of a day show."""
        file, groups = next(iter(self.groups[day].items()))
        try:
            rows = [cells for _, cells in itertools.islice(file.rows(groups), _TICKER_ROWS)]
        except InputError:
            return  # reading the day reports it
        require_one_underlying(rows, file.body.headings, file.columns)

    def add(self, part: Part, conditions: list[Condition]) -> None:
        body = find_body(part, self.headings.is_heading, WANTED)
        on_name = [one for one in conditions if one.heading == FILE and FILE not in body.headings]
        if not all(condition.admits(part.name, part.name.rpartition("/")[2]) for condition in on_name):
            return
        if len(body.sheets) > 1:
            _warn(
                f"{len(body.sheets)} sheets of {part.name} hold quotes ({some(body.sheets)}), and the first is read; "
                f"--where {shlex.quote(f'{SHEET}={body.sheets[-1]}')} picks another, and --where '{SHEET}=*' joins them"
            )
        self.headings.require_among(body.headings)
        roles = self.headings.roles(body.headings)
        columns = {role: roles.index(role) for role in roles if role is not None}
        file = FiledRows(body, columns, self.reading, self.spool, self.is_one_day)
        file.fill([condition for condition in conditions if condition not in on_name])
        days = file.days(is_alone=not self.has_several_files)
        if len(days) > 1 and (count := file.counts[UNDATED]):
            line, cell = file.examples[UNDATED]
            _warn(
                f"{body.name or 'the frame'}: rows without a date are skipped ({count}); line {line} has {cell[:40]!r}"
            )
        if None in days and (self.has_several_files or not self.is_one_day):
            days = {self._day_of_undated(file): days[None]}
        for day, groups in days.items():
            self.groups.setdefault(day, {})[file] = groups

    def _day_of_undated(self, file: FiledRows) -> dt.date | None:
        count = None if "traded" in file.columns else _SAMPLE_ROWS
        try:
            table, columns = self.headings.long(file.body.table(itertools.islice(file.rows([UNDATED]), count)))
            with warnings.catch_warnings(action="ignore", category=VolspecWarning):  # reading the day gives them
                stated = Sheet(table, columns, attrs.evolve(self.reading, as_of=None)).as_of
        except InputError:
            stated = None
        if stated is not None:
            return stated.date()
        file.is_dated_by_name = True
        return _lone_date(file.body.name, self.reading.dates)


def _warn(message: str) -> None:
    warnings.warn(message, VolspecWarning, stacklevel=4)


def file_by_day(source: Any, reading: Reading, is_one_day: bool) -> Filing:
    parts = parts_of(source)
    conditions = [Condition.given(heading, values) for heading, values in reading.where.items()]
    parts, conditions = _chosen_sheets(parts, conditions)
    filing = Filing(reading, Headings.given(reading.columns), is_one_day, len(parts) > 1)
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
    for part, failure in failures:
        day = None if is_one_day else _lone_date(part.name, reading.dates)
        if day is not None and day not in filing.groups:
            filing.failures[day] = InputError(f"{part.name}: {failure}")
        elif not _is_prose(part.name):
            _warn(f"skipped {part.name}: {failure}")
    if None in filing.groups and filing.days:
        names = some(file.body.name for file in filing.groups.pop(None))
        _warn(f"skipped {names}: no date is in the file or in its name")
    return filing


def _chosen_sheets(parts: list[Part], conditions: list[Condition]) -> tuple[list[Part], list[Condition]]:
    """Each sheet that `where` names as a part of its own, and the conditions that are left."""
    on_sheet = next((condition for condition in conditions if condition.heading == SHEET), None)
    sheets = [(part, grid) for part in parts for grid in part.grids() if grid.sheet] if on_sheet else []
    if on_sheet is None or not sheets:
        return parts, conditions
    chosen = [Part(part.name, [grid].copy) for part, grid in sheets if on_sheet.admits(grid.sheet)]
    on_sheet.require_met()
    return chosen, [condition for condition in conditions if condition is not on_sheet]


def one_day(source: Any, reading: Reading) -> tuple[Table, Reading]:
    """The only day, or that of `as_of`."""
    filing = file_by_day(source, reading, is_one_day=True)
    days = filing.days
    if not days:
        return filing.table(None)
    listed = f"{len(days)} days ({some(days)})"
    moment = filing.files(days[0])[0].asked
    if moment is None:
        if len(days) > 1:
            raise InputError(f"the quotes are of {listed}; pick one, as in --as-of {days[-1]}")
        return filing.table(days[0])
    asked = moment.day
    if asked in days:
        return filing.table(asked)
    if len(days) > 1:
        nearest = min(days, key=lambda day: abs(day - asked))
        raise InputError(f"--as-of: no quotes are of {asked}; they are of {listed}, and the nearest is {nearest}")
    _warn(f"--as-of is {asked}, but the file says that it was quoted on {days[0]}; maturities count from {asked}")
    return filing.table(days[0])


def _require_pieces_of_one(files: list[FiledRows]) -> None:
    """Files are joined if their rows say whose they are, or their names differ in numbers alone."""
    first = files[0]
    are_alike = all((one.body.titles, one.body.headings) == (first.body.titles, first.body.headings) for one in files)
    name_underlying = bool({"ticker", "root", "symbol", "call_symbol"} & first.columns.keys())
    stems = {re.sub(r"\d+", "", file.body.name) for file in files}
    if len(files) > 1 and not (are_alike and (name_underlying or len(stems) == 1)):
        names = [file.body.name for file in files]
        if len(set(names)) == 1 and first.body.sheets:
            sheets = [name for file in files for name in file.body.sheets]
            option = shlex.quote(f"{SHEET}={sheets[0]}")
            raise InputError(
                f"the sheets {some(sheets)} differ in titles or headings; pick one, as in --where {option}"
            )
        option = shlex.quote(f"{FILE}={names[0].rpartition('/')[2]}")
        raise InputError(f"{len(files)} files hold quotes ({some(names)}); pick one, as in --where {option}")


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
