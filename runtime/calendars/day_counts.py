"""Columns of days or years to expiry, and whether they agree with a file's dates."""

import datetime as dt
import decimal
import enum
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_TRADING_DAYS = 252  # in a year
_SLACK = 1.05  # days: vendors count the first day, or the last, or their hours
_OTHER_YEARS = 0.015  # a year may have 360 days
_HOLIDAYS = 0.07  # their greatest share of the weekdays
_TENOR_SLACK, _TENOR_SHARE = 16.0, 0.25  # days, and a share: a tenor such as 2M may name the nearest listed expiry
_LONG_TENORS = {12, 15, 20, 25, 30, 35, 40, 50}  # years: beyond ten, only these are quoted
_NEVER_THE_SHORTEST = 7  # years


class Unit(enum.Enum):
    DAYS = enum.auto()
    YEARS = enum.auto()
    TENOR = enum.auto()  # years, from a label such as 3M


class Count(NamedTuple):
    value: float
    unit: Unit

    @property
    def years(self) -> float:
        return self.value / 365 if self.unit is Unit.DAYS else self.value

    @property
    def rounding(self) -> float:
        """In days: half of its last digit. Years are taken to have two decimals at least."""
        decimals = max(-int(decimal.Decimal(repr(self.value)).normalize().as_tuple().exponent), 0)
        return 0.5 / 10.0**decimals if self.unit is Unit.DAYS else 365 * 0.5 / 10.0 ** max(decimals, 2)

    @property
    def is_finer_than_a_day(self) -> bool:
        return self.unit is not Unit.TENOR and self.rounding < 0.5

    def agrees(self, start: dt.date, end: dt.date) -> bool:
        """In calendar days, under any usual convention."""
        days = (end - start).days
        if self.unit is Unit.TENOR:
            return abs(365 * self.value - days) <= max(_TENOR_SLACK, _TENOR_SHARE * days)
        if self.unit is Unit.DAYS:
            return abs(self.value - days) <= _SLACK
        return abs(365 * self.value - days) <= _SLACK + _OTHER_YEARS * days + self.rounding

    def agrees_in_trading_days(self, start: dt.date, end: dt.date) -> bool:
        weekdays = int(np.busday_count(start, end))
        counted = self.value if self.unit is Unit.DAYS else _TRADING_DAYS * self.value
        return weekdays * (1 - _HOLIDAYS) - _SLACK <= counted <= weekdays + _SLACK


def implied_start(pairs: Iterable[tuple[Count, dt.date]]) -> dt.date:
    """The day from which the counts run, by the nearest expiry."""
    count, end = min(pairs, key=lambda pair: pair[1])
    return end - dt.timedelta(round(365 * count.years))


def look_like_days(values: set[float]) -> bool:
    """Whether, as years, these are no maturities that options or variance swaps have."""
    odd = [value for value in values if value > 10 and value not in _LONG_TENORS]
    return min(values) >= _NEVER_THE_SHORTEST or any(value.is_integer() or value > 30 for value in odd)
