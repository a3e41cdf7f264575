"""From a sheet of option quotes to one clean quote for each maturity and strike."""

import datetime as dt
from collections import Counter
from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..implied import black_time_value
from ..market import Market
from ..protocol import Array
from . import parity
from .records import Book, OptionQuotes
from .sheet import Sheet

# The columns of a quote, from the most telling: for calls and puts, or for either.
_SOURCES: list[tuple[str, list[tuple[str, ...]]]] = [
    ("price", [("call_bid", "call_ask"), ("put_bid", "put_ask")]),
    ("either", [("bid", "ask")]),
    ("price", [("call",), ("put",)]),
    ("price", [("price",)]),
    ("vol", [("bid_vol", "ask_vol")]),
    ("vol", [("vol",)]),
    ("vol", [("call_vol",), ("put_vol",)]),
    ("either", [("mid",)]),
    ("price", [("last",)]),
]
_SIDES = {"c": 1, "call": 1, "calls": 1, "ce": 1, "1": 1, "p": -1, "put": -1, "puts": -1, "pe": -1, "-1": -1}


@attrs.define(eq=False)
class _Legs:
    """A row of the sheet gives one option, or a call and a put."""

    rows: Any
    sides: Any  # 0 where it is not known
    strikes: Array
    expiries: Any  # the index of the maturity
    bids: Array
    asks: Array
    mids: Array

    def __getitem__(self, keep: Any) -> "_Legs":
        return _Legs(*(column[keep] for column in attrs.astuple(self, recurse=False)))

    def by_expiry(self, count: int) -> list["_Legs"]:
        """They must be in order."""
        cuts = np.searchsorted(self.expiries, np.arange(count + 1))
        return [self[cuts[i] : cuts[i + 1]] for i in range(count)]


def read_chain(sheet: Sheet) -> OptionQuotes:
    quoted, market, underlying = sheet.reading.quoted, sheet.reading.market, sheet.reading.underlying
    years, expiries = np.unique(sheet.maturities(), return_inverse=True)
    kind, legs = _legs(sheet, expiries, quoted)
    dropped = Counter[str]()

    def drop(cause: str, mask: Any) -> _Legs:
        dropped[cause] += int(np.sum(mask))
        return legs[~mask]

    legs = drop("expired", years[legs.expiries] <= 0)
    legs = drop("missing", np.isnan(legs.mids))
    legs = legs[np.lexsort((legs.rows, legs.asks - legs.bids, legs.bids <= 0, legs.sides, legs.strikes, legs.expiries))]
    same = (np.diff(legs.expiries) == 0) & (np.diff(legs.strikes) == 0) & (np.diff(legs.sides) == 0)
    legs = offered = drop("repeated", np.r_[False, same][: len(legs.rows)])
    legs = drop("zero bid", (legs.bids <= 0) | ((legs.mids <= 0) & (kind == "vol")))
    legs = drop("crossed", legs.bids > legs.asks)
    if not len(legs.rows):
        raise InputError(f"no quote is left: {', '.join(f'{n} {cause}' for cause, n in dropped.items() if n)}")
    spot, forwards, discounts = _terms(sheet, years, expiries, legs if kind != "vol" else legs[:0], market)
    if "strike" not in sheet and "moneyness" in sheet:
        legs.strikes, offered.strikes = (part.strikes * forwards[part.expiries] for part in (legs, offered))
    legs = drop("no forward", ~(forwards[legs.expiries] > 0))
    if not len(legs.rows):
        raise InputError("forwards need a column of them, or calls and puts at the same strikes, or --spot")
    forward, discount = forwards[legs.expiries], discounts[legs.expiries]
    kind = _price_or_vol(sheet, legs, forward) if kind == "either" else kind
    if kind == "price" and not legs.sides.all():
        raise InputError(
            "the prices do not say whether they are of calls or puts; "
            "name the column with --column side=HEADING, or --column call=HEADING"
        )
    # Of a call and a put at one strike the one out of the money counts, even if it has no bid.
    keys, outside = offered.expiries + 1j * offered.strikes, np.where(legs.strikes >= forward, 1, -1)
    has = {side: np.isin(legs.expiries + 1j * legs.strikes, keys[offered.sides == side]) for side in (1, -1)}
    keep = (legs.sides * outside >= 0) | ~np.where(outside > 0, has[1], has[-1])
    legs, forward, discount = legs[keep], forward[keep], discount[keep]
    if not len(legs.rows):
        raise InputError("no option out of the money has a bid")
    maturity, intrinsic = years[legs.expiries], np.maximum(legs.sides * (1 - legs.strikes / forward), 0)
    values = [
        black_time_value(legs.strikes / forward, column * np.sqrt(maturity))
        if kind == "vol"
        else column / (forward * discount) - intrinsic
        for column in (legs.mids, legs.bids, legs.asks)
    ]
    is_vix = any(contract and contract.root.startswith("vix") for contract in sheet.contracts)
    return OptionQuotes(
        maturity,
        legs.strikes,
        forward,
        discount,
        values[0],
        values[1],
        values[2],
        lines=np.array(sheet.table.lines)[legs.rows],
        underlying=underlying or ("vix" if is_vix else "stock"),
        spot=spot,
        as_of=sheet.as_of,
        dropped=dict(+dropped),
        notes=tuple(sheet.notes),
        books=_books(sheet, years, offered) if kind == "price" else {},
    )


def _legs(sheet: Sheet, expiries: Any, quoted: str | None) -> tuple[str, _Legs]:
    found = [
        (kind, present)
        for kind, groups in _SOURCES
        if (present := [g for g in groups if all(role in sheet for role in g)])
    ]
    wanted = quoted and ("price" if quoted == "price" else "vol")
    kind, groups = next((entry for entry in found if entry[0] == wanted), found[0] if found else ("", []))
    if not groups:
        raise InputError(
            "the options have no quotes: a price, a volatility, or both a bid and an ask. Name them with --column"
        )
    kind = wanted or ("vol" if sheet.has_percent(groups[0][0]) else kind)
    if "strike" in sheet:
        strikes = sheet.numbers("strike")
    else:
        strikes = sheet.shares("moneyness") if "moneyness" in sheet else np.array(sheet.from_symbols("strike"))
    parts, count = [], len(strikes)
    for group in groups:
        if group[0].startswith(("call", "put")):
            sides = np.full(count, 1 if group[0].startswith("call") else -1)
        elif "side" in sheet:
            sides = np.array(sheet.each("side", _side))
        else:
            sides = np.array([contract.side if contract else 0 for contract in sheet.contracts])
        columns = [
            sheet.vols(role, True) if kind == "vol" else sheet.numbers(role, "zero or positive", True) for role in group
        ]
        bids, asks = (np.nan_to_num(columns[0]), columns[1]) if len(group) == 2 else [np.full(count, np.nan)] * 2
        parts.append(
            (
                np.arange(count),
                sides,
                strikes,
                expiries,
                bids,
                asks,
                (bids + asks) / 2 if len(group) == 2 else columns[0],
            )
        )
    return kind, _Legs(*map(np.concatenate, zip(*parts, strict=True)))


def _side(cell: str) -> int:
    if cell not in _SIDES:
        raise InputError(f"the side is {cell[:40]!r}; expected call or put")
    return _SIDES[cell]


def _pairs(legs: _Legs) -> parity.Pairs | None:
    calls, puts = legs[legs.sides > 0], legs[legs.sides < 0]
    strikes, i, j = np.intersect1d(calls.strikes, puts.strikes, return_indices=True)
    if not len(strikes):
        return None
    spreads = np.nan_to_num(np.hypot(calls.asks[i] - calls.bids[i], puts.asks[j] - puts.bids[j]))
    return parity.Pairs(
        strikes, calls.mids[i] - puts.mids[j], np.maximum(spreads, 1e-6 * strikes.mean())
    ).near_the_money()


def _terms(
    sheet: Sheet, years: Array, expiries: Any, legs: _Legs, market: Market | None
) -> tuple[float | None, Array, Array]:
    """The spot, and each expiry's forward and discount factor: from columns, else from parity, else from the market."""

    def stated(role: str, values: Array) -> Array:
        low, high = np.full(len(years), np.nan), np.full(len(years), np.nan)
        np.fmin.at(low, expiries, values)
        np.fmax.at(high, expiries, values)
        for index in np.flatnonzero((high - low > 1e-3 * np.maximum(abs(high), 0.1)) | (np.isnan(low) & (years > 0))):
            raise InputError(
                f"the {role} of the maturity {years[index]:.6g} is missing, or not the same on all its rows"
            )
        return np.asarray((low + high) / 2)

    alive, pairs = np.maximum(years, 1e-9), [_pairs(own) for own in legs.by_expiry(len(years))]
    spot = float(np.median(sheet.numbers("spot"))) if "spot" in sheet else sheet.title_spot()
    if "discount" in sheet:
        discounts = stated("discount", sheet.numbers("discount", optional=True))
    elif "rate" in sheet:
        rates = stated("rate", sheet.shares("rate", "finite", optional=True))
        if np.any(abs(rates) > 1):
            raise InputError(
                f"the rate is {np.nanmax(abs(rates)):g}, over 100%; write it as a decimal or with its % sign"
            )
        discounts = np.exp(-rates * alive)
    elif (implied := parity.discounts(alive, pairs)) is not None:
        discounts = implied
    else:
        discounts = (market or Market()).discount(alive)
        if market is None and len(legs.rows) and legs.sides.all():
            sheet.notes.append("nothing gives a discount factor, so prices are taken as undiscounted; --rate sets one")
    if "forward" in sheet:
        return spot, stated("forward", sheet.numbers("forward", optional=True)), discounts
    if any(pairs):
        return (
            spot,
            np.array([own.forward(d) if own else np.nan for own, d in zip(pairs, discounts, strict=True)]),
            discounts,
        )
    if market is not None:
        spot = spot if spot and market.spot == 1 else market.spot
        return spot, spot * market.growth(alive) * market.discount(alive) / discounts, discounts
    if spot is not None:
        sheet.notes.append("forwards are the spot with interest and no dividends; --dividend sets a yield")
    return spot, (spot or (np.nan if "strike" in sheet or "moneyness" not in sheet else 1.0)) / discounts, discounts


def _price_or_vol(sheet: Sheet, legs: _Legs, forward: Array) -> str:
    """For columns that do not say. One reading must be impossible."""

    def could_be_prices(sides: Any) -> bool:
        order = np.lexsort((legs.strikes, sides, legs.expiries))
        together = (np.diff(legs.expiries[order]) == 0) & (np.diff(sides[order]) == 0)
        for side in (1, -1):
            moves = (side * np.diff(legs.mids[order]))[together & (sides[order][1:] == side)]
            if np.sum(moves > 0) > 0.4 * np.sum(moves != 0) or (len(moves) > 1 and not moves.any()):
                return False
        intrinsic = sides * (forward - legs.strikes)
        deep = intrinsic > 0.02 * forward
        return bool(np.sum(legs.mids[deep] < intrinsic[deep] / 2) <= 0.3 * deep.sum())

    same, outside = np.ones_like(legs.sides), np.where(legs.strikes >= forward, 1, -1)
    if legs.sides.all() and could_be_prices(legs.sides):
        return "price"
    if not legs.sides.any() and not any(map(could_be_prices, (same, -same, outside))) and np.median(legs.mids) < 3:
        sheet.notes.append("the quotes cannot be prices, so they are read as volatilities")
        return "vol"
    raise InputError("the quotes may be prices or volatilities; give --quoted price, --quoted vol or --quoted percent")


def _books(sheet: Sheet, years: Array, legs: _Legs) -> dict[float, Book]:
    books = {}
    for maturity, own in zip(years.tolist(), legs.by_expiry(len(years)), strict=True):
        if (own.sides > 0).any() and (own.sides < 0).any():
            strikes, places = np.unique(own.strikes, return_inverse=True)
            table, when = np.full((2, 2, len(strikes)), np.nan), sheet.expiries[own.rows[0]]
            mids = np.where(own.bids > own.asks, np.nan, own.mids)
            table[:, (1 - own.sides) // 2, places] = np.where(np.isnan(own.bids), own.mids, own.bids), mids
            books[maturity] = Book(when if isinstance(when, dt.datetime) else None, strikes, table[0], table[1])
    return books
