"""Tables of numbers as the values of declared functions.

Algebra never looks inside a table: to it, this is any function within the declared range. A spec file holds the
table's fields, and generated code hands the same fields to a class of the runtime, which interpolates. All that lies
between knows a table by its axes alone. A further kind, such as L(t, S) on a grid, is a subclass with an axis for each
argument, listed in `_KINDS` here and in `codegen/parts/fitted.py`.
"""

import abc
import sys
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple

import attrs
import sympy as sp

from ...errors import InputError, unknown


class Axis(NamedTuple):
    """What a table allows in one of its arguments."""

    knots: list[float]  # where it may not be smooth
    is_time: bool  # if so, no state may be given for the argument
    is_smooth: bool  # if so, it has one derivative


@attrs.frozen
class Tabulated(abc.ABC):
    """A function given by numbers. Its fields are lists, and are the keys of its entry in a spec file."""

    noun: ClassVar[str]  # for messages

    @property
    @abc.abstractmethod
    def axes(self) -> tuple[Axis, ...]:
        """One for each argument."""

    @property
    def knots(self) -> list[float]:
        """Of every axis in turn. Generated code depends on these, and on no other number of the table."""
        return [knot for axis in self.axes for knot in axis.knots]

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in attrs.asdict(self).items() if value}


def _numbers(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(_numbers, value))
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"a fitted curve holds lists of numbers, not {str(value)[:40]!r}")
    if not abs(value) <= sys.float_info.max:
        raise InputError(f"a fitted curve holds finite numbers, not {str(value)[:40]}")
    return float(value)


@attrs.frozen
class SwapCurve(Tabulated):
    """Forward variance through the volatilities of variance swaps: the fields of a `VarianceCurve`."""

    noun = "a fitted curve"

    maturities: tuple[float, ...] = attrs.field(converter=_numbers)
    vols: tuple[float, ...] = attrs.field(converter=_numbers)
    tensions: tuple[float, ...] = attrs.field(default=(), converter=_numbers)
    holidays: tuple[tuple[float, float], ...] = attrs.field(default=(), converter=_numbers)

    def __attrs_post_init__(self) -> None:
        are_pairs = all(isinstance(span, tuple) and len(span) == 2 for span in self.holidays)
        if not are_pairs or not all(isinstance(entry, float) for entry in (*self.knots, *self.vols, *self.tensions)):
            raise InputError("the maturities, vols and tensions of a fitted curve are numbers, and its holidays pairs")
        if not self.vols or len(self.vols) != len(self.maturities):
            raise InputError("a fitted curve needs one vol for each maturity, and at least one")

    def __str__(self) -> str:
        return f"a curve through {len(self.maturities)} swaps"

    @property
    def axes(self) -> tuple[Axis, ...]:
        knots = [*self.maturities, *(end for span in self.holidays for end in span)]
        return (Axis(knots, is_time=True, is_smooth=bool(self.tensions) and not self.holidays),)


@attrs.frozen
class Knots(Tabulated):
    """Any function of time, linear between its values at some times: the fields of a `KnotCurve`."""

    noun = "a function at knots"

    times: tuple[float, ...] = attrs.field(converter=_numbers)
    values: tuple[float, ...] = attrs.field(converter=_numbers)

    def __attrs_post_init__(self) -> None:
        are_numbers = all(isinstance(entry, float) for entry in (*self.times, *self.values))
        if not are_numbers or not self.times or len(self.values) != len(self.times):
            raise InputError("a function at knots needs one number in values for each in times, and at least one")

    def __str__(self) -> str:
        return f"linear between {len(self.times)} knots"

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (Axis(list(self.times), is_time=True, is_smooth=True),)


@attrs.frozen
class MovingKnots(Knots):
    """During a fit, the values are further `parameters` of the model, each with the function's range.

    Generated code then takes them as arguments, and has derivatives in them. No spec file holds this kind.
    """

    parameters: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return Knots(self.times, self.values).to_dict()


def knot_parameters(tables: Mapping[str, Tabulated], declared: Iterable[sp.Symbol]) -> dict[str, list[sp.Symbol]]:
    """Of each function whose knots move. Once the parameters are replaced by numbers, it is a table like any other."""
    moving = {name: sp.symbols(table.parameters) for name, table in tables.items() if isinstance(table, MovingKnots)}
    return {name: list(symbols) for name, symbols in moving.items() if set(symbols) <= set(declared)}


_KINDS: tuple[type[Tabulated], ...] = (SwapCurve, Knots)


def read_table(value: Any) -> Tabulated | None:
    """From a spec file's entry, or from an object whose `to_dict` gives one. None if the value is no table."""
    if isinstance(value, Tabulated):
        return value
    fields = value.to_dict() if hasattr(value, "to_dict") else value
    if not isinstance(fields, Mapping):
        return None
    kind = max(_KINDS, key=lambda kind: len(fields.keys() & attrs.fields_dict(kind).keys()))
    known = attrs.fields_dict(kind)
    if strangers := fields.keys() - known.keys():
        raise InputError(unknown("key", min(map(str, strangers)), known))
    required = [name for name, field in known.items() if field.default is attrs.NOTHING]
    if not all(isinstance(fields.get(name), list | tuple) for name in (*required, *fields)):
        raise InputError(f"{kind.noun} needs the lists {' and '.join(required)}")
    return kind(**fields)
