"""Quotes that have a maturity and no strike: variance swaps and VIX futures."""

import warnings

import attrs
import numpy as np

from ...errors import InputError, VolspecWarning
from ..quotes.records import FutureQuotes, SwapQuotes
from ..support.types import Array
from .columns.sheet import Sheet

_ANSWERS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def read_by_maturity(sheet: Sheet) -> SwapQuotes | FutureQuotes:
    years = sheet.maturities()
    vol = next((role for role in ("vol", "mid") if role in sheet), None)
    ends = next((pair for pair in (("bid_vol", "ask_vol"), ("bid", "ask")) if all(end in sheet for end in pair)), None)
    price = next((role for role in ("forward", "price", "mid", "last") if role in sheet), None)
    are_futures = ("forward" in sheet or "settlement_price" in sheet) and not vol and not ends
    quotes: SwapQuotes | FutureQuotes
    if price and (are_futures or (sheet.reading.underlying or sheet.layout.underlying) == "vix"):
        quotes = _futures(sheet, years, price)
    else:
        quotes = attrs.evolve(_swaps(sheet, years, vol, ends), replicated=_are_replicated(sheet))
    for note in sheet.notes:
        warnings.warn(note, VolspecWarning, stacklevel=3)
    return quotes


def _futures(sheet: Sheet, years: Array, role: str) -> FutureQuotes:
    """An exchange lists a future on its last day, and before its first price."""
    is_listing = sheet.layout.underlying is not None
    prices = sheet.numbers(role, optional=is_listing)
    if sheet.layout.tenfold_until and sheet.as_of and sheet.as_of.date() <= sheet.layout.tenfold_until:
        prices = prices / 10
        sheet.notes.append(
            f"until {sheet.layout.tenfold_until} futures were on ten times the VIX, and are divided by 10"
        )
    is_live = (years > 0) & ~np.isnan(prices)
    if not is_listing:
        _require_positive(sheet, years)
    elif not is_live.any():
        raise InputError("every future has expired or lacks a price; check --as-of")
    elif not is_live.all():
        sheet.notes.append(f"{np.sum(~is_live)} of the futures have expired or lack a price, and are left out")
    order = np.argsort(years[is_live], kind="stable")
    return FutureQuotes(years[is_live][order], prices[is_live][order])


def _swaps(sheet: Sheet, years: Array, vol: str | None, ends: tuple[str, str] | None) -> SwapQuotes:
    _require_positive(sheet, years)
    order = np.argsort(years, kind="stable")
    if ends is None:
        if vol is None:
            raise InputError(
                "options need a strike, and swaps a vol; name the column with --column. "
                "For VIX futures give --underlying vix"
            )
        return SwapQuotes(years[order], sheet.vols(vol)[order], as_of=sheet.as_of)
    bids, asks = map(sheet.vols, ends)
    vols = (bids + asks) / 2 if vol is None else sheet.vols(vol)
    if (is_disordered := (bids > vols) | (vols > asks)).any():
        line = sheet.table.lines[int(np.argmax(is_disordered))]
        raise InputError(f"line {line}: the bid, vol and ask are out of order")
    return SwapQuotes(years[order], vols[order], bids[order], asks[order], as_of=sheet.as_of)


def _are_replicated(sheet: Sheet) -> bool:
    def read(cell: str) -> bool:
        if cell.lower() not in _ANSWERS:
            raise InputError(f"replicated must be true or false, not {cell!r}")
        return _ANSWERS[cell.lower()]

    answers = set(sheet.each("replicated", read)) if "replicated" in sheet else set()
    if len(answers) > 1:
        raise InputError("some swaps are replicated and some are not; read them as two sets of quotes")
    return True in answers


def _require_positive(sheet: Sheet, years: Array) -> None:
    if (years <= 0).any():
        index = int(np.argmax(years <= 0))
        raise InputError(f"line {sheet.table.lines[index]}: maturity must be positive, not {years[index]:g}")
