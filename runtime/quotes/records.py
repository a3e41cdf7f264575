"""Quotes, once they are read."""

import datetime as dt
import functools
import os
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..market.discount import DiscountCurve
from ..market.market import Market
from ..models.capabilities.equations import Accrual
from ..numerics.black import black_time_value, total_volatility
from ..support import frames
from ..support.storage import write_text
from ..support.terms import checked, term
from ..support.types import Array


def _require_lists(record: Any, *names: str) -> None:
    shapes = {np.shape(value) for name in names if (value := getattr(record, name)) is not None}
    if len(shapes) > 1 or len(shapes.pop()) != 1:
        raise InputError(f"{' and '.join(names[:2])} must be lists of the same length")


@attrs.frozen
class SwapQuotes:
    """Variance swaps from today: maturities in years, and fair strikes as volatilities.

    Swaps that are `replicated` from options are log contracts, which differ from variance swaps if the stock jumps.
    """

    maturities: Array = term("positive")
    vols: Array = term("positive")
    bids: Array | None = term("zero or positive", default=None)
    asks: Array | None = term("positive", default=None)
    as_of: dt.datetime | None = attrs.field(default=None, kw_only=True, eq=False)
    replicated: bool = attrs.field(default=False, kw_only=True, converter=bool)

    def __attrs_post_init__(self) -> None:
        _require_lists(self, "maturities", "vols", "bids", "asks")
        if (self.bids is None) != (self.asks is None):
            raise InputError("give both bids and asks, or neither")
        if (
            self.bids is not None
            and self.asks is not None
            and np.any((self.bids > self.vols) | (self.vols > self.asks))
        ):
            raise InputError("each vol must lie between its bid and its ask")

    @property
    def accrual(self) -> Accrual:
        """Which of a model's curves they are compared with."""
        return Accrual.LOG_CONTRACT if self.replicated else Accrual.VARIANCE

    def to_frame(self, library: str = "pandas") -> Any:
        """A row for each swap, in "pandas", "polars" or "arrow"."""
        spreads = {} if self.bids is None else {"bid_vol": self.bids, "ask_vol": self.asks}
        origin = {"replicated": np.full(len(self.vols), True)} if self.replicated else {}
        return frames.to_frame({"maturity": self.maturities, "vol": self.vols} | spreads | origin, library)


@attrs.frozen
class FutureQuotes:
    """VIX futures: maturities in years, and prices in index points."""

    maturities: Array = term("positive")
    prices: Array = term("positive")

    def __attrs_post_init__(self) -> None:
        _require_lists(self, "maturities", "prices")

    def to_frame(self, library: str = "pandas") -> Any:
        """A row for each future, in "pandas", "polars" or "arrow"."""
        return frames.to_frame({"maturity": self.maturities, "price": self.prices}, library)


@attrs.frozen(eq=False)
class Book:
    """One expiry's prices as they were quoted, zero bids too. The rows are calls and puts."""

    expiry: dt.datetime | None
    strikes: Array
    bids: Array
    mids: Array


@attrs.frozen(eq=False, slots=False, repr=False)
class OptionQuotes:
    """One quote for each maturity and strike, in that order. Made by `read_quotes` or `from_vols`.

    `values`, `bids` and `asks` are time values for each unit of discounted forward: the prices of the options that are
    out of the money. `lines` say where each was read. `dropped` counts the quotes left out, by cause. `notes`
    say what the reading assumed, and `warnings` what it doubts. The quotes are European, whatever the file's were.
    """

    maturities: Array
    strikes: Array
    forwards: Array
    discounts: Array
    values: Array
    bids: Array
    asks: Array
    lines: Any
    underlying: str = "stock"  # or "vix"
    spot: float | None = None
    as_of: dt.datetime | None = None
    calendar: str | None = attrs.field(default=None, kw_only=True)  # on whose clocks `as_of` is
    dropped: Mapping[str, int] = attrs.Factory(dict)
    notes: tuple[str, ...] = ()
    _books: Mapping[float, Book] = attrs.Factory(dict)
    warnings: tuple[str, ...] = attrs.field(default=(), kw_only=True)

    @classmethod
    def from_vols(
        cls, maturities: Any, strikes: Any, vols: Any, market: Market | None = None, *, futures: Any = None
    ) -> "OptionQuotes":
        """From Black volatilities. The three broadcast. With `futures`, they are options on the VIX."""
        market, years = market or Market(), checked(maturities, "maturities", "positive")
        strikes, vols = checked(strikes, "strikes", "positive"), checked(vols, "vols", "positive")
        forwards = market.forward(years) if futures is None else checked(futures, "futures", "positive")
        try:
            years, strikes, vols, forwards = map(np.ravel, np.broadcast_arrays(years, strikes, vols, forwards))
        except ValueError:
            raise InputError(
                "maturities, strikes and vols do not broadcast; for a grid, give one as a column"
            ) from None
        missing = np.full(len(years), np.nan)
        found = cls(
            maturities=years,
            strikes=strikes,
            forwards=forwards,
            discounts=market.discount(years),
            values=black_time_value(strikes / forwards, vols * np.sqrt(years)),
            bids=missing,
            asks=missing,
            lines=np.arange(len(years)) + 1,
            underlying="stock" if futures is None else "vix",
            spot=market.spot if futures is None else None,
        )
        _, first = np.unique(years + 1j * strikes, return_index=True)  # complex numbers sort as pairs do
        if len(first) < len(years):
            raise InputError("a maturity and strike occur twice")
        return found.where(first)

    def __len__(self) -> int:
        return len(self.strikes)

    def __repr__(self) -> str:
        return f"<OptionQuotes: {len(self)} quotes at {len(set(self.maturities))} maturities>"

    @property
    def moneyness(self) -> Array:
        """Strike over forward."""
        return self.strikes / self.forwards

    @property
    def calls(self) -> Array:
        """Call prices, discounted."""
        return np.asarray(self.discounts * (self.forwards * self.values + np.maximum(self.forwards - self.strikes, 0)))

    @functools.cached_property
    def vols(self) -> Array:
        """Black volatilities. NaN where a price has none."""
        return self.implied(self.values)

    def implied(self, values: Array) -> Array:
        """The Black volatilities of other time values, such as `bids`."""
        return np.asarray(total_volatility(self.moneyness, values) / np.sqrt(self.maturities))

    def where(self, keep: Any) -> "OptionQuotes":
        """The quotes that a mask or a list of indices picks."""
        arrays = ("maturities", "strikes", "forwards", "discounts", "values", "bids", "asks", "lines")
        return attrs.evolve(self, books={}, **{name: getattr(self, name)[keep] for name in arrays})

    def smiles(self) -> Iterator[slice]:
        """The quotes of each maturity."""
        _, starts = np.unique(self.maturities, return_index=True)
        return map(slice, starts, [*starts[1:], len(self)])

    def book(self, maturity: float) -> Book | None:
        return self._books.get(maturity)

    @property
    def market(self) -> Market:
        """With these forwards and discount factors. Where the spot is not known, it is the first forward."""
        years, first = np.unique(self.maturities, return_index=True)
        spot, rates = self.spot or float(self.forwards[0]), -np.log(self.discounts[first]) / years
        yields = rates - np.log(self.forwards[first] / spot) / years
        return Market(spot, DiscountCurve(years, rates), DiscountCurve(years, yields))

    def to_frame(self, library: str = "pandas") -> Any:
        """A row for each option out of the money, in "pandas", "polars" or "arrow". `read_quotes` reads it back."""
        unit = self.discounts * self.forwards
        columns: dict[str, Any] = {
            "maturity": self.maturities,
            "strike": self.strikes,
            "side": np.where(self.strikes < self.forwards, "put", "call").tolist(),
            "forward": self.forwards,
            "discount": self.discounts,
            "vol": self.vols,
        }
        # The reader takes the middle of a spread, so the spread is given in the unit in which the quote is its middle.
        middles, bid_vols, ask_vols = (self.bids + self.asks) / 2, self.implied(self.bids), self.implied(self.asks)
        if np.isnan(middles).all():
            columns["price"] = unit * self.values
        elif np.allclose(middles, self.values, rtol=1e-9, atol=1e-14):
            columns |= {"price": unit * self.values, "bid": unit * self.bids, "ask": unit * self.asks}
        elif np.allclose((bid_vols + ask_vols) / 2, self.vols, rtol=1e-9):
            columns |= {"bid_vol": bid_vols, "ask_vol": ask_vols}
        else:  # in neither, as after a repair
            columns |= {"price": unit * self.values, "quoted_bid": unit * self.bids, "quoted_ask": unit * self.asks}
        if self.spot is not None:
            columns["spot"] = np.full(len(self), self.spot)
        return frames.to_frame(columns, library)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the call prices as CSV, which `read_quotes` reads back."""
        columns = np.column_stack([self.maturities, self.strikes, self.forwards, self.discounts, self.calls])
        rows = (",".join(map(repr, row)) for row in columns.tolist())
        write_text(path, "\n".join(["maturity,strike,forward,discount,call", *rows]) + "\n")
