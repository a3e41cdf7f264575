"""What each column of a table holds.

A column's role comes from `--column`, else from the vendor's layout, else from the usual spellings. A few headings,
such as Symbol and Settlement, have two meanings, and their cells decide.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs

from ....errors import InputError, unknown
from ..tables import numbers
from ..tables.tables import Table, plain
from . import matrices, tidying
from .layouts import CBOE_TABLE, Layout, key, layout_of
from .roles import QUOTES, SPELLINGS, WHEN, WHERE
from .symbols import is_option_symbol

WANTED = "headings for a maturity and for a quote, such as 'maturity' and 'vol' (--column names others)"
_CBOE_ORDER = ["calls", "bid", "ask", "puts", "bid", "ask"]
_TICKER = re.compile(r"[\^$._]?[a-z][a-z&./_-]{0,14}\d{0,2}")
_CURRENCY = re.compile(r"[(\[](?:usd|eur|gbp|chf|jpy|inr)[)\]]$")
_GIVEN_ONCE = ("date", "time", "ticker", "spot")  # a matrix may have them on its first row alone
_TIME_OF_SETTLEMENT = re.compile(r"[01](\.0)?|[apoc]|[ap]\.?m\b.*|open.*|clos.*")
_VENDORS_RANK = -100  # ahead of every usual heading
_GUESS_RANK = 100  # behind every heading that has one meaning
_SAMPLE = 200  # rows, spread over the table, that show what a column holds
# No quote is lost without these, so two columns for one of them are no reason to refuse a file.
_DISPENSABLE = ("volume", "open_interest", "delta")


class _Meaning(NamedTuple):
    role: str
    rank: int  # the lowest is preferred


@attrs.frozen
class Headings:
    """`chosen` maps headings to roles, ahead of the usual spellings."""

    chosen: Mapping[str, str]

    @classmethod
    def given(cls, columns: Mapping[str, str]) -> "Headings":
        """From role to heading. The other way round is understood too."""
        chosen = {}
        for role, heading in ((plain(str(a)), plain(str(b))) for a, b in columns.items()):
            if role not in SPELLINGS and heading in SPELLINGS:
                role, heading = heading, role
            if role not in SPELLINGS:
                raise InputError("--column: " + unknown("role", role, SPELLINGS))
            chosen[heading] = role
        return cls(chosen)

    def roles(self, headings: list[str]) -> list[str | None]:
        """As far as the headings alone tell. A column that gives way to a better one has none."""
        return _preferred(self._meanings(headings))

    def is_heading(self, cells: list[str]) -> bool:
        roles = self.roles(cells)
        if set(WHEN).intersection(roles) and {*QUOTES, "forward", "settlement"}.intersection(roles):
            return True
        if {*WHERE, "delta"}.intersection(roles) and {*QUOTES, "settlement"}.intersection(roles):
            return True  # of one expiry
        return self._across(cells, roles) is not None or matrices.role_down(cells) is not None

    def require_among(self, headings: list[str]) -> None:
        if absent := self.chosen.keys() - set(headings):
            raise InputError("--column: " + unknown("heading", min(absent), headings))

    def long(self, table: Table) -> tuple[Table, dict[str, int]]:
        """The table with one maturity and strike a row, and the column of each role."""
        self.require_among(table.headings)
        layout = layout_of(table.headings)
        meanings = self._meanings(table.headings)
        table = tidying.tidied(table, [meaning.role if meaning else None for meaning in meanings], layout)
        for index, meaning in enumerate(meanings):
            if meaning is not None and table.headings[index] not in self.chosen:
                meanings[index] = _by_cells(meaning, table, index)
        roles = _preferred(meanings)
        roles[0] = roles[0] or matrices.role_down(table.headings, plain(table.rows[0][0]))
        if (across := self._across(table.headings, roles)) is not None:
            roles = self._without_labels(table.headings, roles)
            table, roles = matrices.melted(tidying.filled_down(table, roles, _GIVEN_ONCE), roles, across, layout)
        columns = _columns(table, roles)
        if "settlement_price" in columns:
            columns.setdefault("price", columns["settlement_price"])
        return table, columns

    def _meanings(self, headings: list[str]) -> list[_Meaning | None]:
        layout, keys = layout_of(headings), [key(heading) for heading in headings]
        found = [_meaning(heading, layout) for heading in headings]
        if (first_of_puts := _first_of_puts(found, keys, layout)) is not None:
            found = _with_sides(found, keys, first_of_puts)
        for index, (heading, meaning) in enumerate(zip(headings, found, strict=True)):
            if heading in self.chosen:
                found[index] = _Meaning(self.chosen[heading], 0)
            elif meaning is not None and meaning.role in self.chosen.values():
                found[index] = None
        return found

    def _across(self, headings: list[str], roles: list[str | None]) -> str | None:
        """What a matrix's headings are. A role that is chosen for one of them is that of all."""
        unlabelled = self._without_labels(headings, roles)
        guess = matrices.role_across(headings, unlabelled, layout_of(headings))
        named = [role for role, left in zip(roles, unlabelled, strict=True) if role != left]
        return named[0] if guess and named else guess

    def _without_labels(self, headings: list[str], roles: list[str | None]) -> list[str | None]:
        axes = (*WHERE, "delta", "days", "maturity", "expiry")
        return [
            None if role in axes and matrices.is_label(heading) else role
            for heading, role in zip(headings, roles, strict=True)
        ]


def _meaning(heading: str, layout: Layout) -> _Meaning | None:
    """A heading that names its currency, as Bid (USD) does, gives way to one that does not."""
    meanings = _meanings_in(layout)
    if found := meanings.get(key(heading)):
        return found
    found = meanings.get(key(_CURRENCY.sub("", heading)))
    return found and _Meaning(found.role, _GUESS_RANK + found.rank)


@functools.cache
def _meanings_in(layout: Layout) -> dict[str, _Meaning]:
    """By key."""
    found: dict[str, _Meaning] = {}
    for spellings, first_rank in ((SPELLINGS, 0), (layout.roles, _VENDORS_RANK)):
        for role, ranks in spellings.items():
            for rank, equals in enumerate(ranks.split(">"), first_rank):
                found |= dict.fromkeys(equals.split(), _Meaning(role, rank))
    return {spelling: meaning for spelling, meaning in found.items() if spelling not in layout.ignored.split()}


def _first_of_puts(meanings: Sequence[_Meaning | None], keys: list[str], layout: Layout) -> int | None:
    """Where the puts begin, in a table that has the same headings for calls and then for puts."""
    if layout is CBOE_TABLE:
        if [one for one in keys if one in _CBOE_ORDER] != _CBOE_ORDER:
            raise InputError("Cboe's table needs its columns in their order: Calls, Bid, Ask, then Puts, Bid, Ask")
        return keys.index("puts")
    roles = [meaning.role if meaning else None for meaning in meanings]
    half = len(keys) // 2
    if roles.count("strike") == 2 and keys[:half] == keys[half:]:  # each side has its own strike
        return half
    if roles.count("strike") != 1:
        return None
    strike = roles.index("strike")
    quotes_before = {one for one, role in zip(keys[:strike], roles, strict=False) if role in QUOTES}
    return strike if quotes_before.intersection(keys[strike:]) else None


def _with_sides(meanings: Sequence[_Meaning | None], keys: list[str], first_of_puts: int) -> list[_Meaning | None]:
    found: list[_Meaning | None] = []
    for index, (one, meaning) in enumerate(zip(keys, meanings, strict=True)):
        side = "call" if index < first_of_puts else "put"
        if one in ("calls", "puts"):
            found.append(_Meaning(f"{side}_symbol", 0))
        elif meaning is None or (keys.count(one) == 1 and meaning.role not in QUOTES):
            found.append(meaning)
        elif meaning.role == "ticker":
            found.append(_Meaning(f"{side}_symbol", _GUESS_RANK))
        elif f"{side}_{meaning.role}" in SPELLINGS:
            found.append(_Meaning(f"{side}_{meaning.role}", meaning.rank))
        else:
            found.append(meaning if meaning.role in (*WHEN, "strike") else None)
    return found


def _by_cells(meaning: _Meaning, table: Table, index: int) -> _Meaning | None:
    """The meaning of a heading that has two, or None if the cells fit neither."""
    rows = table.rows[:: max(1, len(table.rows) // _SAMPLE)]
    cells = {plain(row[index]) for row in rows} - numbers.MISSING
    role = meaning.role
    if not cells and all(plain(row[index]) in numbers.MISSING for row in table.rows):
        return meaning if role in (*WHERE, *QUOTES, "ask", "ask_vol", "call_ask", "put_ask") else None
    are_numbers = bool(cells) and all(map(numbers.split, cells))
    if key(table.headings[index]) == "settlement" and are_numbers and not any(cell.strip("0.") for cell in cells):
        return None  # prices that the vendor lacks, and no flag for the evening
    if role == "settlement" and not all(map(_TIME_OF_SETTLEMENT.fullmatch, cells)):
        return _Meaning("settlement_price", _GUESS_RANK) if are_numbers else None
    if role == "ticker" and are_numbers and key(table.headings[index]) == "underlying":
        return _Meaning("spot", _GUESS_RANK)
    if role in ("symbol", "ticker") and any(map(is_option_symbol, cells)):
        return meaning if role == "symbol" else _Meaning("symbol", _GUESS_RANK)
    if role == "symbol" and key(table.headings[index]) == "symbol":
        return _Meaning("ticker", _GUESS_RANK) if all(map(_TICKER.fullmatch, cells)) else None
    if key(table.headings[index]) == "vol" and _is_volume(cells, table.headings):
        return _Meaning("volume", _GUESS_RANK)
    if role == "exercise" and not all(cell[0] in "ae" for cell in cells):
        return None
    return meaning


def _is_volume(cells: set[str], headings: list[str]) -> bool:
    has_open_interest = any(key(heading) in SPELLINGS["open_interest"].split() for heading in headings)
    return has_open_interest and all(cell.replace(",", "").isdigit() for cell in cells)


def _preferred(meanings: Sequence[_Meaning | None]) -> list[str | None]:
    ranks = defaultdict(list)
    for meaning in filter(None, meanings):
        ranks[meaning.role].append(meaning.rank)
    return [meaning.role if meaning and meaning.rank == min(ranks[meaning.role]) else None for meaning in meanings]


def _columns(table: Table, roles: Sequence[str | None]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, role in enumerate(roles):
        if role is None:
            continue
        first = columns.setdefault(role, index)
        if first == index or role in _DISPENSABLE:
            continue
        if table.headings[first] != table.headings[index] or table.column(first) != table.column(index):
            one, other = table.headings[first], table.headings[index]
            cure = "rename or delete one" if one == other else f"pick one with --column {role}=HEADING"
            raise InputError(f"the columns {one!r} and {other!r} both give the {role}; {cure}")
    return columns
