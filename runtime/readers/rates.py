"""Deposits, FRAs, swaps and bonds from a file."""

import re
from typing import Any

import numpy as np

from ...errors import InputError, unknown
from ..market.instruments import FRA, Bond, Deposit, Instrument, RateSwap
from .columns.reading import Reading
from .columns.sheet import Sheet
from .tables.tables import placed, read_table

_SPELLINGS = {
    "kind": "kind type instrument",
    "start": "start",
    "maturity": "maturity maturityyears tenor term end years",
    "rate": "rate parrate swapparrate swaprate coupon quote",
    "price": "price",
    "frequency": "frequency freq",
}
_ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_KINDS = ("deposit", "fra", "swap", "bond")


def read_instruments(
    source: Any,
    *,
    frequency: int = 2,
    as_of: Any = None,
    dates: str | None = None,
    decimal: str | None = None,
    calendar: str | None = None,
) -> list[Instrument]:
    """From the columns `maturity` and `rate`, and where needed `kind`, `start`, `price` and `frequency`.

    Without a `kind`, all are swaps. A bond's rate is its coupon, and its price is for a face value of 100 or of 1.
    The `calendar` places `as_of`, as in `read_quotes`. Dates in the file stand as they are, on a closed day too.
    """

    def roles(headings: list[str]) -> list[str | None]:
        return [_ROLES.get(re.sub(r"[\W_]", "", heading)) for heading in headings]

    with placed(source):
        table = read_table(
            source, lambda cells: {"maturity", "rate"} <= set(roles(cells)), "the headings 'maturity' and 'rate'"
        )
        columns = {role: index for index, role in enumerate(roles(table.headings)) if role}
        if len(columns) < sum(map(bool, roles(table.headings))):
            raise InputError("two columns have the same meaning; keep one")
        sheet = Sheet(table, columns, Reading(as_of=as_of, dates=dates, decimal=decimal, calendar=calendar))
        years, rates, none = sheet.maturities(), sheet.shares("rate", "finite"), np.full(len(table.rows), np.nan)
        kinds = sheet.each("kind", str) if "kind" in sheet else ["swap"] * len(years)
        prices, counts = (
            sheet.numbers(role, optional=True) if role in sheet else none for role in ("price", "frequency")
        )
        starts, found = sheet.timing.times("start") if "start" in sheet else np.zeros(len(years)), []
        for line, *row in zip(
            table.lines, kinds, starts, years, rates, prices, np.nan_to_num(counts, nan=frequency), strict=True
        ):
            try:
                found.append(_instrument(*row))
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
        return found


def _instrument(kind: str, start: float, maturity: float, rate: float, price: float, frequency: Any) -> Instrument:
    if kind not in _KINDS:
        raise InputError(unknown("kind", kind, _KINDS))
    if abs(rate) > 0.5:
        raise InputError(
            f"the rate is {rate:g}, which is {rate:.0%}; write a rate as a decimal or with its % sign, up to 50%"
        )
    if kind == "bond":
        if np.isnan(price):
            raise InputError("a bond needs a price")
        return Bond(maturity, rate, price / 100 if price > 5 else price, frequency)
    if kind == "swap":
        return RateSwap(maturity, rate, frequency, start=start)
    if kind == "fra" and not start:
        raise InputError("an FRA needs a start")
    return FRA(start, maturity, rate) if start else Deposit(maturity, rate)
