"""The columns of a table as numbers, by role."""

import datetime as dt
import functools
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from ....errors import InputError, VolspecWarning
from ...support.types import Array
from ..tables.numbers import MISSING, Notation
from ..tables.tables import Table, plain
from .headings import Headings
from .layouts import CBOE_TABLE, Layout, layout_of
from .reading import Reading
from .roles import TEXT
from .symbols import Contract, read_symbol
from .timing import Timing

_HIGHEST_VOL = 3.0  # a typical volatility above it is a percentage that lacks its sign
_PERCENT = {"%": 0.01}
_HIGHEST_RATE = 1.0  # and so is a rate above this
DOUBTFUL_RATE = 0.25  # a rate above it is more often a percentage than not
_VOLS = ("vol", "call_vol", "put_vol", "ask_vol")


@attrs.define(eq=False, slots=False)
class Sheet:
    table: Table
    columns: Mapping[str, int]
    reading: Reading
    notes: list[str] = attrs.Factory(list)
    derived: dict[str, Array] = attrs.Factory(dict)  # numbers that stand in for a role's column

    def __contains__(self, role: str) -> bool:
        return role in self.columns or role in self.derived

    @functools.cached_property
    def layout(self) -> Layout:
        return layout_of(self.table.headings)

    def is_named(self, role: str) -> bool:
        """Whether the user gave a column this role."""
        return role in Headings.given(self.reading.columns).chosen.values()

    def heading_to_name(self, role: str) -> str:
        """What `--column` takes for the moneyness or the like: in a matrix, any one of the labels across."""
        index, labels = self.columns[role], self.table.labels
        is_across = labels and index == len(self.table.headings) - 2
        return labels[0] if is_across else self.table.headings[index]

    def from_file_name(self, role: str) -> str | None:
        """The "expiry" or the "date", where the vendor puts it in the file's name."""
        return self.layout.from_file_name(plain(self.table.name), role)

    def each(self, role: str, read: Callable[[str], Any]) -> list[Any]:
        cells, found = self.table.column(self.columns[role]), {}
        for line, cell in zip(self.table.lines, cells, strict=True):
            if cell not in found:
                try:
                    found[cell] = read(cell)
                except InputError as error:
                    raise InputError(f"line {line}: {error}") from None
        return [found[cell] for cell in cells]

    def numbers(
        self, role: str, kind: str = "positive", optional: bool = False, units: Mapping[str, float] | None = None
    ) -> Array:
        """`kind` is "positive", "zero or positive" or "finite". What is missing is NaN if it is `optional`."""
        if role in self.derived:
            return self.derived[role]
        scale = 0.01 if units == _PERCENT and "%" in self.table.headings[self.columns[role]] else 1.0

        def read(cell: str) -> float:
            if optional and cell in MISSING:
                return np.nan
            value = self.notation.read(cell, role, units or {}, "a number such as 0.2" + " or 20%" * bool(units))
            if (value <= 0 and kind == "positive") or (value < 0 and kind != "finite"):
                raise InputError(f"{role} must be {kind}, not {cell}")
            return value * (1.0 if cell.endswith("%") else scale)

        return np.array(self.each(role, read))

    def shares(self, role: str, kind: str = "positive", optional: bool = False) -> Array:
        """Numbers that may be percentages."""
        return self.numbers(role, kind, optional, _PERCENT)

    def has_percent(self, role: str) -> bool:
        return role not in self.derived and not self._is_bare(role).all()

    def vols(self, role: str, optional: bool = False) -> Array:
        if role in self.derived:
            return self.derived[role]
        values = self.shares(role, "zero or positive" if optional else "positive", optional)
        return values * self.vol_units(role, values, values > 0 if optional else None)

    def vol_units(self, role: str, values: Array, typical: Any = None) -> Array:
        """What each of a column's volatilities is to be multiplied by: 0.01 for a percentage without its sign.

        An option far out of the money may have any volatility. So with the mask `typical`, most of those rows decide,
        and without it any one row does.
        """
        is_bare = self._is_bare(role)
        if self.reading.quoted == "percent" or self.is_in_percent:
            return np.where(is_bare, 0.01, 1.0)
        suspect = np.flatnonzero(is_bare & (values > _HIGHEST_VOL))
        if len(suspect) > (0 if typical is None else np.sum(is_bare & typical) / 2):
            value, line = values[suspect[0]], self.table.lines[suspect[0]]
            raise InputError(
                f"line {line}: {role} is {value:g}, which is {100 * value:g}%; "
                f"write {value / 100:g} or {value:g}%, or give --quoted percent"
            )
        return np.ones(len(values))

    def rates(self, role: str) -> Array:
        """The "rate" or the "dividend" yield as a decimal, and NaN where it is missing."""
        values, highest = self.shares(role, "finite", optional=True), self.highest_bare(role)
        if highest > 100 * _HIGHEST_RATE:
            raise InputError(f"the {role} is {highest:g}, over 100%; write it as a decimal, or give --{role}")
        if highest and (self.is_in_percent or max(highest, self.highest_bare("rate")) > _HIGHEST_RATE):
            note = f"the {role} is read as a percentage"
            if note not in self.notes:
                self.notes.append(note)
            return np.where(self._is_bare(role), values / 100, values)
        if highest > DOUBTFUL_RATE and getattr(self.reading, role) is None:
            message = f"the {role} {highest:g} is read as {highest:.0%}; if it is {highest:g}%, give --{role}"
            warnings.warn(message, VolspecWarning, stacklevel=2)
        return values

    def _is_bare(self, role: str) -> Any:
        """Which rows have a % sign neither in their cell nor in its heading."""
        heading = self.table.headings[self.columns[role]]
        return np.array(self.each(role, lambda cell: "%" not in cell + heading))

    def highest_bare(self, role: str) -> float:
        """The largest number in a column that has no % sign."""
        if role not in self:
            return 0.0
        values = self.shares(role, "finite", optional=True)[self._is_bare(role)]
        return float(np.nanmax(abs(values), initial=0))

    @functools.cached_property
    def is_in_percent(self) -> bool:
        """Whether the vendor writes percentages without their sign, and nobody has divided them by 100."""
        role = next((role for role in _VOLS if role in self.columns), None)
        if role is None or not self.layout.is_in_percent:
            return False
        values = self.shares(role, "finite", optional=True)
        return bool(np.sum(values > _HIGHEST_VOL) > np.sum(values > 0) / 2)

    @functools.cached_property
    def contracts(self) -> list[Contract | None]:
        """What each row's option symbol says."""
        role = next((role for role in ("symbol", "call_symbol") if role in self), None)
        return [None] * len(self.table.rows) if role is None else self.each(role, read_symbol)

    def from_symbols(self, field: str) -> list[Any]:
        for line, contract in zip(self.table.lines, self.contracts, strict=True):
            if contract is None:
                raise InputError(f"line {line}: no column or option symbol gives the {field}; name one with --column")
        return [getattr(contract, field) for contract in self.contracts]

    @functools.cached_property
    def timing(self) -> Timing:
        return Timing(self)

    @property
    def expiries(self) -> list[float | dt.datetime]:
        """Years, or a moment."""
        return self.timing.expiries

    @property
    def as_of(self) -> dt.datetime | None:
        return self.timing.as_of

    def maturities(self) -> Array:
        return self.timing.maturities()

    def title_spot(self) -> float | None:
        """The index level above Cboe's table."""
        cells = [plain(cell) for row in self.table.titles for cell in row[1:2] if cell.strip()]
        match = (
            re.fullmatch(r"(?:last: *)?(\d+(?:[.,]\d+)?)", cells[0]) if cells and self.layout is CBOE_TABLE else None
        )
        return (float(match[1].replace(",", ".")) or None) if match else None

    @functools.cached_property
    def notation(self) -> Notation:
        cells = {row[index] for role, index in self.columns.items() if role not in TEXT for row in self.table.rows}
        tidy = (cell for cell in map(plain, cells) if not re.fullmatch(r"\d\d?\.\d\d?\.\d+", cell))
        return Notation.of(tidy, self.table.delimiter, self.reading.decimal)
