"""The options of a sheet, one at each index, with the quotes of the most telling columns."""

import enum
from collections import Counter
from typing import Any, NamedTuple

import attrs
import numpy as np

from ....errors import InputError
from ...support.types import Array
from ..columns.sheet import Sheet


class Quoted(enum.Enum):
    PRICE = enum.auto()
    VOL = enum.auto()
    EITHER = enum.auto()  # the heading does not say


class _Source(NamedTuple):
    quoted: Quoted
    groups: list[tuple[str, ...]]  # the roles of a bid and an ask, or of one quote: for calls and puts, or for either


_SOURCES = [
    _Source(Quoted.PRICE, [("call_bid", "call_ask"), ("put_bid", "put_ask")]),
    _Source(Quoted.EITHER, [("bid", "ask")]),
    _Source(Quoted.PRICE, [("call",), ("put",)]),
    _Source(Quoted.PRICE, [("price",)]),
    _Source(Quoted.VOL, [("bid_vol", "ask_vol")]),
    _Source(Quoted.VOL, [("vol",)]),
    _Source(Quoted.VOL, [("call_vol",), ("put_vol",)]),
    _Source(Quoted.EITHER, [("mid",)]),
    _Source(Quoted.PRICE, [("last",)]),
    _Source(Quoted.PRICE, [("call_last",), ("put_last",)]),
]
_SIDES = {"c": 1, "call": 1, "calls": 1, "ce": 1, "1": 1, "p": -1, "put": -1, "puts": -1, "pe": -1, "-1": -1}
_FEWEST_BIDS = 0.05  # the share of options with a bid, under which the market was shut
_MOST_EMPTY = 0.6  # and so it was above this share with an ask of 0; the bids that remain then are old ones


@attrs.frozen(eq=False)
class Legs:
    """A row of the sheet gives one option, or a call and a put. Bids and asks are NaN if there is only one quote."""

    rows: Any
    sides: Any  # 1 for a call, -1 for a put, and 0 where it is not known
    strikes: Array
    expiries: Any  # the index of the maturity
    bids: Array
    asks: Array
    mids: Array

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, keep: Any) -> "Legs":
        return Legs(*(column[keep] for column in attrs.astuple(self, recurse=False)))

    def by_expiry(self, count: int) -> list["Legs"]:
        """They must be in order."""
        cuts = np.searchsorted(self.expiries, np.arange(count + 1))
        return [self[cuts[i] : cuts[i + 1]] for i in range(count)]

    def with_quotes(self, change: Any) -> "Legs":
        """With a function applied to the bids, the asks and the mids."""
        return attrs.evolve(self, bids=change(self.bids), asks=change(self.asks), mids=change(self.mids))


@attrs.define(eq=False)
class Findings:
    """What a reading assumed, what it doubts, and what it left out."""

    notes: list[str]
    warnings: list[str] = attrs.Factory(list)
    dropped: Counter[str] = attrs.Factory(Counter)

    def drop(self, legs: Legs, cause: str, mask: Any) -> Legs:
        self.dropped[cause] += int(np.sum(mask))
        return legs[~mask]


def read_legs(sheet: Sheet, expiries: Any, findings: Findings) -> tuple[Quoted, Legs]:
    best, *others = _sources(sheet)
    quoted, legs = _read(sheet, best, expiries)
    is_shut = np.mean(legs.bids > 0) < _FEWEST_BIDS or np.mean(legs.asks == 0) > _MOST_EMPTY
    if is_shut and len(best.groups[0]) == 2:
        # A vendor's volatilities come from the same empty bids, so only other prices can stand in.
        spare = next((source for source in others if source.quoted is Quoted.PRICE), None)
        if spare is not None and quoted is not Quoted.VOL:
            best = spare
            quoted, legs = _read(sheet, best, expiries)
            findings.warnings.append(
                f"hardly any option has a bid, so the prices are from {heading(sheet, best.groups[0][0])!r}, "
                "and may be stale"
            )
    if best.groups[0][0].endswith("last"):
        findings.notes.append("the prices are those of the last trades, which were not all at one time")
    return quoted, legs


def heading(sheet: Sheet, role: str) -> str:
    return sheet.table.headings[sheet.columns[role]] if role in sheet.columns else role


def _sources(sheet: Sheet) -> list[_Source]:
    """Those that the sheet has: first the kind that the user asks for, then a column that the user names."""
    present = [
        _Source(source.quoted, groups)
        for source in _SOURCES
        if (groups := [group for group in source.groups if all(role in sheet for role in group)])
    ]
    if not present:
        raise InputError(
            "the options have no quotes: a price, a volatility, or both a bid and an ask. Name them with --column"
        )
    wanted, named = _wanted(sheet), {*sheet.reading.columns, *sheet.reading.columns.values()}
    has_sides = "side" in sheet or any(sheet.contracts)

    def is_wanted(source: _Source) -> bool:
        if source.quoted is Quoted.EITHER:
            return wanted is Quoted.PRICE and has_sides and not sheet.has_percent(source.groups[0][0])
        return source.quoted is wanted

    if any(role in named for source in present for group in source.groups if len(group) == 2 for role in group):
        named -= {"last", "mid", "price", "vol"}  # one who names every column does not prefer the lesser ones
    return sorted(present, key=lambda source: (not is_wanted(source), source.groups[0][0] not in named))


def _wanted(sheet: Sheet) -> Quoted | None:
    return {None: None, "price": Quoted.PRICE}.get(sheet.reading.quoted, Quoted.VOL)


def _read(sheet: Sheet, source: _Source, expiries: Any) -> tuple[Quoted, Legs]:
    quoted = _wanted(sheet) or (Quoted.VOL if sheet.has_percent(source.groups[0][0]) else source.quoted)
    strikes = _strikes(sheet)
    none, parts = np.full(len(strikes), np.nan), []
    for group in source.groups:
        columns = [
            sheet.vols(role, True) if quoted is Quoted.VOL else sheet.numbers(role, "zero or positive", True)
            for role in group
        ]
        if len(group) == 2:
            bids, asks = np.nan_to_num(columns[0]), columns[1]
            mids = (bids + asks) / 2
        else:
            bids, asks, mids = none, none, columns[0]
        parts.append((np.arange(len(strikes)), _sides(sheet, group[0]), strikes, expiries, bids, asks, mids))
    return quoted, Legs(*map(np.concatenate, zip(*parts, strict=True)))


def _strikes(sheet: Sheet) -> Array:
    if "strike" in sheet:
        return sheet.numbers("strike")
    return sheet.shares("moneyness") if "moneyness" in sheet else np.array(sheet.from_symbols("strike"))


def _sides(sheet: Sheet, role: str) -> Any:
    if role.startswith(("call", "put")):
        return np.full(len(sheet.table.rows), 1 if role.startswith("call") else -1)
    if "side" in sheet:
        return np.array(sheet.each("side", _side))
    return np.array([contract.side if contract else 0 for contract in sheet.contracts])


def _side(cell: str) -> int:
    if cell not in _SIDES:
        raise InputError(f"the side is {cell[:40]!r}; expected call or put")
    return _SIDES[cell]
