"""Columns that a file implies and does not state: strikes from thousandths, moneyness or deltas, and the spot."""

import shlex
import warnings

import numpy as np

from ....errors import InputError, VolspecWarning
from ...market.market import Market
from ...support.types import Array
from . import deltas
from .roles import WHERE
from .sheet import Sheet

_CENT = 10  # in thousandths
# A strike in thousandths is so far above the prices of its options that none comes near this share of it.
_HIGHEST_PRICE_SHARE = 0.02
_HIGHEST_MONEYNESS = 10.0  # a typical moneyness above it is a percentage that lacks its sign
_LOWEST_MONEYNESS = 0.2  # strikes that all lie below it are something else
_DOUBTFUL_VOL = 1.0  # a whole surface by delta above it is more often a pegged currency's, in percent
_PUTS = ("p", "put", "puts", "pe", "-1")


def derive(sheet: Sheet) -> None:
    """Fills `sheet.derived`."""
    if "spot" not in sheet and "spot_bid" in sheet and "spot_ask" in sheet:
        bids, asks = (sheet.numbers(role, "zero or positive", optional=True) for role in ("spot_bid", "spot_ask"))
        if (is_quoted := (bids > 0) & (asks > 0)).any():
            sheet.derived["spot"] = np.where(is_quoted, (bids + asks) / 2, np.nan)
    if _has_strikes_in_thousandths(sheet):
        sheet.derived["strike"] = sheet.numbers("strike") / 1000
        sheet.notes.append(f"the strikes of {sheet.layout.name} are divided by 1000")
    if "strike" in sheet and not {"bid", "price", "call", "put", "call_bid", "put_bid"}.intersection(sheet.columns):
        _require_strikes_near_the_level(sheet)
    for role in ("moneyness", "spot_moneyness"):
        if role in sheet and "strike" not in sheet and np.median(sheet.shares(role)) > _HIGHEST_MONEYNESS:
            sheet.derived[role] = sheet.shares(role) / 100
            sheet.notes.append("moneyness is read as a percentage")
    if "strike" not in sheet:
        _strikes_from_spot(sheet)
    if "delta" in sheet and not has_strikes(sheet):
        _moneyness_from_deltas(sheet)


def has_strikes(sheet: Sheet) -> bool:
    return any(role in sheet for role in WHERE) or any(sheet.contracts)


def _has_strikes_in_thousandths(sheet: Sheet) -> bool:
    """Many people divide them and keep the heading."""
    if not sheet.layout.has_strikes_in_thousandths or "strike" not in sheet:
        return False
    strikes = sheet.numbers("strike")
    if all(sheet.contracts):
        return bool(np.median(strikes / np.array(sheet.from_symbols("strike"))) > np.sqrt(1000))
    if np.mean(strikes % _CENT == 0) < 0.99:
        return False
    for role in ("forward", "spot"):
        if role in sheet:
            levels = abs(sheet.numbers(role, "finite", optional=True))
            return bool(np.nanmedian(strikes / levels) > np.sqrt(1000))
    if "ask" in sheet:
        highest = np.nanmax(sheet.numbers("ask", "finite", optional=True))
        return bool(highest < _HIGHEST_PRICE_SHARE * strikes.max())
    return True


def _require_strikes_near_the_level(sheet: Sheet) -> None:
    """Volatilities fit any strikes, so nothing else would show that a matrix's 0.9 or 90 is a moneyness."""
    role = next((role for role in ("forward", "spot") if role in sheet), None)
    if role is None:
        return
    highest, level = sheet.numbers("strike").max(), np.nanmedian(sheet.numbers(role, "finite", optional=True))
    if highest < _LOWEST_MONEYNESS * level:
        raise InputError(
            f"the strikes end at {highest:g}, far below the {role} {level:g}. If they are shares of the forward give "
            "--column moneyness=HEADING, and of the spot --column spot_moneyness=HEADING; in a matrix, name any one"
        )


def _strikes_from_spot(sheet: Sheet) -> None:
    """Where the heading, the user or the vendor says that moneyness is of the spot."""
    if "spot_moneyness" in sheet:
        if (spot := _spot(sheet)) is None:
            raise InputError("moneyness of the spot needs the spot; give --spot, or --column spot=HEADING")
        sheet.derived["strike"] = sheet.shares("spot_moneyness") * spot
        return
    is_left_to_vendor = "moneyness" in sheet and not sheet.is_named("moneyness")
    if is_left_to_vendor and sheet.layout.is_moneyness_of_spot and (spot := _spot(sheet)) is not None:
        sheet.derived["strike"] = sheet.shares("moneyness") * spot
        option = shlex.quote(f"moneyness={sheet.heading_to_name('moneyness')}")
        sheet.notes.append(f"moneyness is taken as strike over spot; for the forward give --column {option}")


def _spot(sheet: Sheet) -> Array | float | None:
    """The file's moneyness is of its own spot, if it has one."""
    if "spot" in sheet:
        return sheet.numbers("spot")
    market = sheet.reading.market
    return sheet.reading.spot or (market.spot if market and market.spot != Market().spot else None)


def _moneyness_from_deltas(sheet: Sheet) -> None:
    role = next((role for role in ("vol", "mid") if role in sheet), None)
    has_ends = "bid_vol" in sheet and "ask_vol" in sheet
    if role is None and not has_ends:
        raise InputError("options by delta need volatilities; name them with --column vol=HEADING, or give strikes")
    years, labels = sheet.maturities(), sheet.each("delta", deltas.read_delta)
    if role is None:
        vols = (sheet.vols("bid_vol") + sheet.vols("ask_vol")) / 2
    else:
        is_spread = np.array([label.kind in (deltas.Kind.REVERSAL, deltas.Kind.BUTTERFLY) for label in labels])
        quotes = sheet.shares(role, "finite", optional=True)
        labels, vols = deltas.outright_vols(labels, years, quotes * sheet.vol_units(role, quotes, ~is_spread))
        if (is_wrong := vols < 0).any():
            raise InputError(f"line {sheet.table.lines[int(np.argmax(is_wrong))]}: the volatility is negative")
    if sheet.reading.quoted is None and np.nanmin(vols) > _DOUBTFUL_VOL and not sheet.has_percent(role or "bid_vol"):
        message = f"the lowest volatility is read as {np.nanmin(vols):.0%}; give --quoted percent, or --quoted vol"
        warnings.warn(message, VolspecWarning, stacklevel=2)
    if role is not None:
        sheet.derived["vol"] = vols
    is_of_puts = "put" in sheet.table.headings[sheet.columns["delta"]]
    are_puts = sheet.each("side", _PUTS.__contains__) if "side" in sheet else [is_of_puts] * len(labels)
    moneyness = deltas.moneyness(deltas.call_deltas(labels, are_puts), np.maximum(years, 0), np.nan_to_num(vols))
    sheet.derived["moneyness"] = moneyness
    # A premium beside a delta is of a strike that the file does not give.
    prices = ("bid", "ask", "mid", "price", "last", "side")
    sheet.columns = {role: index for role, index in sheet.columns.items() if role not in prices}
    sheet.notes.append(deltas.CONVENTION)
