"""The one reader of quote files."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from ..market.market import Market
from .by_maturity import read_by_maturity
from .chains.chains import read_chain
from .columns.derived import derive, has_strikes
from .columns.headings import Headings
from .columns.reading import Reading
from .columns.sheet import Sheet
from .filing import one_day
from .tables.tables import Table, placed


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
    """`SwapQuotes`, `OptionQuotes` or `FutureQuotes` of one day, from a file, a folder, a frame or a dict of columns.

    The keywords settle what a file leaves open, and an error names the one that is needed.

    as_of: when the quotes were taken. Of several days or times, it picks one.
    where: from a heading to the value, or the values, of the rows to keep. A * stands for any text.
    columns: from role to heading.
    quoted: "price", "vol" or "percent".
    dates: "dmy" or "mdy".
    decimal: the decimal mark.
    spot, rate, dividend: terms of the market, or a whole `market`.
    underlying: "stock" or "vix".
    expiry: that of a file which has none, or the one to keep.
    exercise: "european" or "american".
    calendar: an exchange's code, or "24/7".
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
    with placed(source):
        return quotes_in(*one_day(source, reading))


def quotes_in(table: Table, reading: Reading) -> Any:
    """From the rows of one day."""
    sheet = Sheet(*Headings.given(reading.columns).long(table), reading, list(table.notes))
    if reading.expiry is not None:
        sheet = _of_one_expiry(sheet, list(table.notes))
    with np.errstate(all="ignore"):
        derive(sheet)
        return read_chain(sheet) if has_strikes(sheet) else read_by_maturity(sheet)


def _of_one_expiry(sheet: Sheet, notes: list[str]) -> Sheet:
    kept, table = sheet.timing.rows_of_expiry(), sheet.table
    table = attrs.evolve(table, rows=[table.rows[row] for row in kept], lines=[table.lines[row] for row in kept])
    # The other rows may be the ones that show the order of day and month.
    return Sheet(table, sheet.columns, attrs.evolve(sheet.reading, dates=sheet.timing.dated.order), notes)
