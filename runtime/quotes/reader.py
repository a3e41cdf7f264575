"""The one reader of quote files."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..market import Market
from .by_maturity import read_by_maturity
from .chains import read_chain
from .derived import derive, has_strikes
from .headings import WANTED, Headings
from .reading import Reading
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
            derive(sheet)
            return read_chain(sheet) if has_strikes(sheet) else read_by_maturity(sheet)
