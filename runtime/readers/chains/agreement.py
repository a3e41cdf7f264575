"""Tests of a reading against whatever else the file says, and against what markets do.

They look at options near the money, and at the typical one, so that a vendor's own model and a few bad rows raise no
alarm.
"""

import shlex
from typing import Any

import numpy as np

from ....errors import InputError
from ...quotes.records import OptionQuotes
from ...support.types import Array
from ..columns.sheet import Sheet
from .legs import Findings, Legs, Quoted, heading
from .parity import Pairs

_WEEK = 7 / 365  # under it, an hour more or less moves a volatility
_VOL_GAP = 0.15  # between ours and the file's, relative
_DELTA_GAP = 0.1
_SAME_LEVEL = 1e-3  # a forward this near the spot gives the same moneyness
_USUAL_VOLS = (0.01, 5.0)
_LONGEST_LISTED = 12.0  # years
# Days that are read as years make a volatility 19 times too low: 20% becomes 1%, and 150% becomes 8%.
_VOL_OF_WHOLE_DAYS, _VOL_OF_MANY_DAYS = 0.025, 0.08
_SPOT_GAP, _CARRY_GAP = 0.03, 0.3  # between the spot and the first forward: outright, and for each year


def require_parity(pairs: list[Pairs | None]) -> None:
    slopes = [own.rough_slope() for own in pairs if own and len(own.strikes) > 3]
    slope = np.median(slopes) if slopes else 1.0
    if slope < 0:
        raise InputError("calls gain on puts as the strike rises, so they are swapped; name the columns with --column")
    if not 0.2 < slope < 2:
        raise InputError(
            f"a call less a put falls by {slope:.3g} for each unit of strike, and should by about 1. Prices and "
            "strikes are in different units, or the quotes are not prices; see --column and --quoted"
        )


def say_moneyness(sheet: Sheet, spot: float | None, forwards: Array, findings: Findings) -> None:
    """Many mean strike over spot, and volatilities fit either reading."""
    if sheet.is_named("moneyness") or "moneyness" not in sheet.columns:
        return
    label = sheet.heading_to_name("moneyness")
    if sheet.layout.is_moneyness_of_spot:
        findings.warnings.append(
            f"{sheet.layout.name}'s moneyness is usually of the spot, and without one it is taken as strike over "
            f"forward; give --spot, or --column {shlex.quote(f'moneyness={label}')} if it is of the forward"
        )
    elif spot is not None and np.any(abs(np.log(forwards / spot)) > _SAME_LEVEL):
        findings.notes.append(
            "moneyness is taken as strike over forward; "
            f"for the spot give --column {shlex.quote(f'spot_moneyness={label}')}"
        )


def check(sheet: Sheet, quotes: OptionQuotes, legs: Legs, quoted: Quoted, findings: Findings) -> None:
    """`legs` are the options that the quotes come from."""
    near = _nearest_the_money(quotes)
    if quoted is Quoted.PRICE:
        _check_days(sheet, quotes, near)
    _check_spot(quotes, findings)
    if np.sum(~(quotes.vols > 0)) > max(len(quotes) / 2, 3):
        findings.warnings.append(
            f"{np.sum(~(quotes.vols > 0))} of {len(quotes)} prices have no implied volatility; check the forwards, "
            "the sides and the units of the prices"
        )
    elif len(near) and not _USUAL_VOLS[0] < (typical := np.median(quotes.vols[near])) < _USUAL_VOLS[1]:
        findings.warnings.append(
            f"the volatility at the money is {typical:.2%}; check the units of the prices and of the maturities"
        )
    lasting = near[quotes.maturities[near] >= _WEEK]
    near = lasting if len(lasting) else near
    if quoted is Quoted.PRICE:
        _check_vols(sheet, quotes.where(near), legs[near], findings)
    if "strike" in sheet and "delta" in sheet:
        _check_deltas(sheet, quotes.where(near), legs[near], findings)


def _nearest_the_money(quotes: OptionQuotes) -> Any:
    """The indices of up to four quotes with volatilities, for each maturity."""
    distance = np.where(quotes.vols > 0, abs(np.log(quotes.moneyness)), np.inf)
    nearest = np.concatenate([part.start + np.argsort(distance[part])[:4] for part in quotes.smiles()])
    return np.sort(nearest[np.isfinite(distance[nearest])])


def _check_days(sheet: Sheet, quotes: OptionQuotes, near: Any) -> None:
    """Prices show if bare numbers that were read as years are days."""
    if "maturity" not in sheet or not isinstance(sheet.expiries[0], float) or not len(near):
        return
    if any(sheet.each("maturity", lambda cell: cell[-1:].isalpha())):
        return
    years, typical = quotes.maturities, np.median(quotes.vols[near])
    are_whole, are_long = np.all(years == years.round()), years.max() > _LONGEST_LISTED
    if (are_whole and typical < _VOL_OF_WHOLE_DAYS) or (are_long and typical < _VOL_OF_MANY_DAYS):
        raise InputError(
            f"with maturities of up to {years.max():g} years the volatility is {typical:.2%}, and with as many days "
            f"it is {typical * 365**0.5:.1%}. For days give --column 'days={heading(sheet, 'maturity')}', and for "
            f"years write {years.max():g}Y"
        )


def _check_spot(quotes: OptionQuotes, findings: Findings) -> None:
    forward, years = quotes.forwards[0], quotes.maturities[0]
    has_spot = quotes.spot is not None and quotes.underlying == "stock"
    if has_spot and abs(np.log(forward / quotes.spot)) > _SPOT_GAP + _CARRY_GAP * years:
        findings.warnings.append(
            f"the spot is {quotes.spot:.6g}, and the forward of the maturity {years:.3g} is {forward:.6g}; "
            "--spot sets the spot"
        )
    if not 0.1 < np.median(quotes.moneyness) < 10:
        findings.warnings.append(
            f"strikes are about {np.median(quotes.strikes):.6g} and forwards {np.median(quotes.forwards):.6g}; "
            "check the columns and --spot"
        )


def _column(sheet: Sheet, role: str) -> Array:
    """One that the quotes do not rest on, so it may be absent or unreadable."""
    try:
        if role in sheet:
            return sheet.shares(role, "finite", optional=True)
    except InputError:
        pass
    return np.full(len(sheet.table.rows), np.nan)


def _check_vols(sheet: Sheet, quotes: OptionQuotes, legs: Legs, findings: Findings) -> None:
    either, calls, puts = (_column(sheet, role)[legs.rows] for role in ("vol", "call_vol", "put_vol"))
    theirs = np.where(np.isnan(either), np.where(legs.sides > 0, calls, puts), either)
    usable = theirs > 1e-3
    if not usable.any():
        return
    own, theirs = quotes.vols[usable], theirs[usable]
    if np.median(theirs / own) > 30 or np.median(theirs) > _USUAL_VOLS[1]:  # in percent
        theirs = theirs / 100
    if np.median(abs(np.log(own / theirs))) > _VOL_GAP:
        findings.warnings.append(
            f"near the money the prices give a volatility of {np.median(own):.1%}, and the file's own column says "
            f"{np.median(theirs):.1%}. Check --as-of, --rate and the maturities; --quoted vol reads the column"
        )


def _check_deltas(sheet: Sheet, quotes: OptionQuotes, legs: Legs, findings: Findings) -> None:
    from scipy.special import ndtr

    theirs = abs(_column(sheet, "delta")[legs.rows])
    usable = (theirs > 0) & (legs.sides != 0)
    is_one_a_row = "side" in sheet or ("symbol" in sheet and "call_bid" not in sheet)
    if not (usable.any() and is_one_a_row):
        return
    totals = quotes.vols * np.sqrt(quotes.maturities)
    own = ndtr(legs.sides * (totals / 2 - np.log(quotes.moneyness) / totals))[usable]
    theirs = theirs[usable] / (100 if np.median(theirs[usable]) > 1 else 1)
    if (gap := np.median(abs(own - theirs))) > _DELTA_GAP:
        findings.warnings.append(
            f"near the money the file's deltas are {gap:.2f} away from those of this reading; check the sides, "
            "--spot, --rate and --dividend"
        )
