"""The one reader of quote files."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError, VolspecWarning
from ..market import Market
from .chains import read_chain
from .headings import WANTED, Headings
from .reading import Reading
from .records import FutureQuotes, SwapQuotes
from .sheet import Sheet
from .tables import placed, read_table


def read_quotes(
    source: Any,
    *,
    as_of: Any = None,
    columns: Mapping[str, str] | None = None,
    quoted: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    market: Market | None = None,
    spot: float | None = None,
    rate: Any = None,
    dividend: Any = None,
    underlying: str | None = None,
    where: Mapping[str, Any] | None = None,
    expiry: Any = None,
    exercise: str | None = None,
    calendar: str | None = None,
) -> Any:
    """`SwapQuotes`, `OptionQuotes` or `FutureQuotes` from a CSV or xlsx file, a data frame, or a dict of columns.

    The keywords settle what a file leaves open, and an error names the one that is needed: `as_of`, the time of the
    quotes; `columns`, from role to heading; `quoted`, which is "price", "vol" or "percent"; `dates`, "dmy" or "mdy";
    the `decimal` mark; a `market` for forwards and rates; and `underlying`, "stock" or "vix".
    """
    reading = Reading(
        as_of=as_of,
        columns=columns,
        quoted=quoted,
        dates=dates,
        decimal=decimal,
        market=market,
        spot=spot,
        rate=rate,
        dividend=dividend,
        underlying=underlying,
        where=where,
        expiry=expiry,
        exercise=exercise,
        calendar=calendar,
    )
    headings = Headings.given(reading.columns)
    with placed(source):
        table, places = headings.long(read_table(source, headings.is_heading, WANTED))
        sheet = Sheet(table, places, reading)
        with np.errstate(all="ignore"):
            if any(role in sheet for role in ("strike", "moneyness", "symbol", "call_symbol")):
                return read_chain(sheet)
            return _by_maturity(sheet, underlying)


def _by_maturity(sheet: Sheet, underlying: str | None) -> SwapQuotes | FutureQuotes:
    if "delta" in sheet.table.headings:
        raise InputError("options by delta are not read; give their strikes")
    years = sheet.maturities()
    for index in np.flatnonzero(years <= 0):
        raise InputError(f"line {sheet.table.lines[index]}: maturity must be positive, not {years[index]:g}")
    for note in sheet.notes:
        warnings.warn(note, VolspecWarning, stacklevel=3)
    order = np.argsort(years, kind="stable")
    mid = next((role for role in ("vol", "mid") if role in sheet), None)
    ends = next(
        (pair for pair in (("bid_vol", "ask_vol"), ("bid", "ask")) if all(role in sheet for role in pair)), None
    )
    future = next((role for role in ("forward", "price", "mid", "last") if role in sheet), None)
    if future and (underlying == "vix" or (future == "forward" and not mid and not ends)):
        return FutureQuotes(years[order], sheet.numbers(future)[order])
    if ends is None:
        if mid is None:
            raise InputError("options need a strike, and swaps a vol; name the column with --column")
        return SwapQuotes(years[order], sheet.vols(mid)[order], as_of=sheet.as_of)
    bids, asks = map(sheet.vols, ends)
    vols = (bids + asks) / 2 if mid is None else sheet.vols(mid)
    for index in np.flatnonzero((bids > vols) | (vols > asks)):
        raise InputError(f"line {sheet.table.lines[index]}: the bid, vol and ask are out of order")
    return SwapQuotes(years[order], vols[order], bids[order], asks[order], as_of=sheet.as_of)
