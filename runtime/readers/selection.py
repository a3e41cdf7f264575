"""Which of a file's rows belong together: those that `where` asks for, of one underlying, in one snapshot."""

import datetime as dt
import fnmatch
import functools
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from ...errors import InputError, unknown
from .columns.layouts import key
from .columns.symbols import read_symbol
from .tables import numbers
from .tables.cells import Row, text_of
from .tables.tables import MOST_CELLS, plain, some

FILE = "file"  # `where` takes it for the file's name, if no column has this heading
SHEET = "sheet"  # this for the name of a sheet, in a workbook
_TICKER = "ticker"  # and this for the underlying, from whichever column names it
_SERIES = {"spxw": "spx", "spxq": "spx", "spxpm": "spx", "vixw": "vix", "ndxp": "ndx", "rutw": "rut", "xspam": "xsp"}
_NAME = re.compile(r"[a-z][a-z&./_-]{0,14}\d?")
_COIN_FUTURE = re.compile(r"(?:syn\.)?([a-z_]+)-\d\d?[a-z]{3}\d\d")
_INDEX_MARKS = "^$._"
_MOST_REMEMBERED = 10_000
_CONTRACT_ROLES = ("symbol", "call_symbol", "root", "ticker", "expiry", "settlement", "strike", "moneyness", "delta")


@attrs.define(eq=False)
class Condition:
    """One entry of `where`, which remembers what it has seen for the message that nothing met it."""

    heading: str
    values: list[str]
    is_met: bool = False
    seen: set[str] = attrs.Factory(set)

    @classmethod
    def given(cls, heading: Any, values: Any) -> "Condition":
        is_several = isinstance(values, Iterable) and not isinstance(values, str)
        texts = [plain(text_of(value)) for value in (values if is_several else [values])]
        return cls(plain(str(heading)), texts)

    def column_test(self, headings: list[str], columns: Mapping[str, int]) -> tuple[int, Callable[[str], bool]]:
        keys = [key(heading) for heading in headings]
        naming = [columns[role] for role in ("symbol", "call_symbol", "ticker", "root") if role in columns]
        test: Callable[[str], bool] = self.admits
        if self.heading in headings:
            index = headings.index(self.heading)
        elif key(self.heading) in keys:
            index = keys.index(key(self.heading))
        elif self.heading == _TICKER and naming:
            index, test = naming[0], self._admits_underlying
        elif self.heading in columns:
            index = columns[self.heading]
        else:
            raise InputError("--where: " + unknown("column", self.heading, headings))
        return index, functools.lru_cache(_MOST_REMEMBERED)(test)

    def admits(self, *spellings: str) -> bool:
        """Whether a value is one of these spellings of a cell, of which the first is for messages."""
        if len(self.seen) < _MOST_REMEMBERED:
            self.seen.add(spellings[0].strip())
        is_met = any(_matches(plain(cell), value) for cell in spellings for value in self.values)
        self.is_met |= is_met
        return is_met

    def _admits_underlying(self, cell: str) -> bool:
        root = _root(plain(cell), is_symbol=False) or ""
        return self.admits(_SERIES.get(root, root).upper(), root)

    def require_met(self) -> None:
        if not self.is_met:
            wanted = " or ".join(map(repr, self.values))
            offered = some(sorted(self.seen - {""})) or "none at all"
            raise InputError(f"--where: no {self.heading} is {wanted}; there is {offered}")


def _matches(cell: str, value: str) -> bool:
    if "*" in value:
        return fnmatch.fnmatchcase(cell, value)
    try:
        return cell == value or float(cell) == float(value)
    except ValueError:
        return cell.lstrip(_INDEX_MARKS) == value.lstrip(_INDEX_MARKS)


def _root(cell: str, is_symbol: bool) -> str | None:
    """What a cell names. A column of symbols may hold plain tickers, and one of tickers the futures on a coin."""
    try:
        contract = read_symbol(cell)
    except InputError:
        return None  # the sheet reports it, with its line
    if contract is not None:
        return contract.root
    if future := _COIN_FUTURE.fullmatch(cell):
        return future[1]
    name = cell.lstrip(_INDEX_MARKS)
    return None if cell in numbers.MISSING or (is_symbol and not _NAME.fullmatch(name)) else name


def require_one_underlying(rows: Sequence[list[str]], headings: list[str], columns: Mapping[str, int]) -> None:
    """The first column that names any decides: one index has had many roots."""
    for role in ("ticker", "root", "symbol", "call_symbol"):
        if role not in columns:
            continue
        heading, cells = headings[columns[role]], Counter(row[columns[role]].strip() for row in rows)
        if key(heading) == "underlying" and all(numbers.split(plain(cell)) for cell in cells if cell):
            continue  # its price
        spellings = defaultdict(list)
        for cell in sorted(cells):
            if root := _root(plain(cell), is_symbol=role.endswith("symbol")):
                spellings[_SERIES.get(root, root).upper()].append(cell)
        # Futures and swaps have a ticker for each maturity.
        if 1 < len(spellings) < len(rows):
            largest = max(spellings, key=lambda name: sum(cells[cell] for cell in spellings[name]))
            if any(_is_contract(cell) for cell in spellings[largest]):
                conditions = [f"{_TICKER}={largest}"]
                if _TICKER in headings:
                    conditions = [f"{heading}={largest}*"]
            else:
                conditions = [f"{heading}={cell}" for cell in spellings[largest]]
            option = " ".join(f"--where {shlex.quote(condition)}" for condition in conditions)
            raise InputError(
                f"the quotes are of {len(spellings)} tickers ({some(spellings)}); pick one, as in {option}"
            )
        if spellings:
            return


def _is_contract(cell: str) -> bool:
    return _root(plain(cell), is_symbol=False) != plain(cell).lstrip(_INDEX_MARKS)


class Snapshot(NamedTuple):
    rows: list[Row]
    stamp: str | None  # the time that was picked, as the file writes it, if there was a choice
    notes: list[str]


def snapshot(
    stamped: Iterable[tuple[dt.time, str, Row]], columns: Mapping[str, int], until: dt.time | None
) -> Snapshot:
    """Each contract's last quote up to a time, from a day's rows with their times and the text of those.

    Rows that differ in time are not thereby snapshots, for some files stamp each row as it was fetched. They are if
    the same contracts come again and again.
    """
    roles = [*_CONTRACT_ROLES, "side"]
    if not {"expiry", "symbol", "call_symbol"} & columns.keys():
        roles += ["maturity", "days"]
    places = [columns[role] for role in roles if role in columns]

    def preference(time: dt.time) -> tuple[bool, dt.time]:
        return until is None or time <= until, time

    latest: dict[tuple[str, ...], tuple[dt.time, list[Row]]] = {}
    stamps: dict[dt.time, str] = {}
    held = superseded = 0
    for time, stamp, (line, cells) in stamped:
        stamps[time] = stamp
        contract = tuple([cells[place] for place in places])
        best, rows = latest.setdefault(contract, (time, []))
        if time == best:
            rows.append((line, cells))
            held += 1
        elif preference(time) > preference(best):
            latest[contract] = time, [(line, cells)]
            held += 1 - len(rows)
            superseded += len(rows)
        else:
            superseded += 1
        if held * len(cells) > MOST_CELLS:
            break  # the table refuses so many

    def rows_at(is_wanted: Callable[[dt.time], bool]) -> list[Row]:
        return sorted(row for time, rows in latest.values() if is_wanted(time) for row in rows)

    if held * len(cells) > MOST_CELLS or 2 * superseded < held:
        notes = [f"{superseded} rows are left out, as their contracts are quoted at another time too"]
        return Snapshot(rows_at(lambda _: True), None, notes if superseded else [])
    times = some(f"{time:%H:%M:%S}".removesuffix(":00") for time in sorted(stamps))
    picked = max(stamps, key=preference)
    if until is not None and picked > until:
        raise InputError(f"no quote is as early as --as-of; the day's times are {times}")
    rows = rows_at(lambda time: time == picked)
    if 2 * len(rows) >= held:
        note = f"the quotes are those of {picked:%H:%M}"
    else:
        rows, note = rows_at(lambda time: time <= picked), f"each quote is its contract's last up to {picked:%H:%M}"
    return Snapshot(rows, stamps[picked], [f"the day has several times ({times}), and {note}; --as-of picks another"])
