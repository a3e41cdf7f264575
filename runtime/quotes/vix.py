"""The VIX, by the method of Cboe's white paper.

An expiry's total variance is 2 sum(dK Q(K)/K**2)/discount - (F/K0 - 1)**2. Q is the middle price of the option out of
the money, F the forward by parity where call and put are closest, and K0 the last strike not above it. The strikes end
at two zero bids in a row. The two totals around 30 days are interpolated linearly.
"""

from typing import Any

import numpy as np

from ..calendars.exchanges import NYSE, calendar_named
from ..products.observed import VIX_YEARS
from .records import Book, OptionQuotes

_CALLS, _PUTS = 0, 1  # the rows of a book
_ROUNDING = 1e-12  # relative; an expiry of just 30 days is on both sides


def vix(quotes: OptionQuotes) -> float | None:
    """None unless two expiries bracket 30 days. Cboe's own are Fridays, and of two on one day the morning's."""
    smiles = {float(quotes.maturities[part.start]): part for part in quotes.smiles()}
    books = {years: quotes.book(years) or _book(quotes, part) for years, part in smiles.items()}
    moments = {book.expiry for book in books.values() if book.expiry}
    mornings = {moment.date() for moment in moments if moment.hour < 12}
    calendar = calendar_named(quotes.calendar or NYSE.name)
    standard = {m for m in moments if calendar.ends_the_week(m.date()) and (m.hour < 12 or m.date() not in mornings)}
    for chosen in ([years for years, book in books.items() if book.expiry in standard], list(books)):
        near = max((years for years in chosen if years <= VIX_YEARS * (1 + _ROUNDING)), default=None)
        far = min((years for years in chosen if years >= VIX_YEARS * (1 - _ROUNDING)), default=None)
        if near is not None and far is not None:
            totals = [_total_variance(books[years], quotes.discounts[smiles[years].start]) for years in (near, far)]
            total = np.interp(VIX_YEARS, [near, far], totals)
            if total > 0:
                return float(100 * np.sqrt(total / VIX_YEARS))
    return None


def _book(quotes: OptionQuotes, part: slice) -> Book:
    calls, strikes = quotes.calls[part], quotes.strikes[part]
    prices = np.array([calls, calls - quotes.discounts[part] * (quotes.forwards[part] - strikes)])
    return Book(None, strikes, prices, prices)


def _total_variance(book: Book, discount: float) -> float:
    gaps = np.where((book.bids > 0).all(axis=0), book.mids[_CALLS] - book.mids[_PUTS], np.nan)
    if np.isnan(gaps).all():
        return np.nan
    nearest = np.nanargmin(abs(gaps))
    forward = book.strikes[nearest] + gaps[nearest] / discount
    below = np.flatnonzero((book.strikes <= forward) & ~np.isnan(book.mids).any(axis=0))
    if not len(below):
        return np.nan
    centre, places = below[-1], np.arange(len(book.strikes))
    puts = np.flip(_until_two_zero_bids(book, _PUTS, np.flip(places[:centre])))
    calls = _until_two_zero_bids(book, _CALLS, places[centre + 1 :])
    if not (len(puts) and len(calls)):
        return np.nan
    strikes = book.strikes[np.r_[puts, centre, calls]]
    prices = np.r_[book.mids[_PUTS, puts], book.mids[:, centre].mean(), book.mids[_CALLS, calls]]
    strip = np.sum(np.gradient(strikes) / strikes**2 * prices)
    return float(2 / discount * strip - (forward / book.strikes[centre] - 1) ** 2)


def _until_two_zero_bids(book: Book, row: int, outward: Any) -> Any:
    outward = outward[~np.isnan(book.mids[row, outward])]
    is_zero = book.bids[row, outward] <= 0
    stop = min(np.flatnonzero(is_zero[:-1] & is_zero[1:]), default=len(outward))
    return outward[:stop][~is_zero[:stop]]
