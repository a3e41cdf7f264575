"""Fields of the frozen records: each converts and validates what it is given."""

import numbers
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ...errors import InputError

Term = Any  # a float, or a read-only array of floats

_KINDS: dict[str, Callable[[Any], Any]] = {
    "finite": np.isfinite,
    "positive": lambda value: np.isfinite(value) & (value > 0),
    "zero or positive": lambda value: np.isfinite(value) & (value >= 0),
}


def checked(value: Any, name: str, kind: str, scalar: bool = False) -> Term:
    """`kind` is what the numbers must be, in the words of the error: "finite", "positive" or "zero or positive"."""
    try:
        if np.asarray(value).dtype.kind in "bcSU" or value is None:  # booleans, complex numbers, bytes and text
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number{'' if scalar else ' or an array of them'}, not {value!r}") from None
    if (scalar and array.ndim) or not array.size:
        raise InputError(f"{name} must be one number, not {value!r}" if scalar else f"{name} is empty")
    if not np.all(good := _KINDS[kind](array)):
        raise InputError(f"{name} must be {kind}, not {array[~good].flat[0]:g}")
    array.flags.writeable = False
    return array if array.ndim else float(array)


def checked_rows(value: Any, name: str, kind: str, width: int) -> Term:
    """A table, of which one row or none will do. `width` is that of an empty one; the caller tests any other's."""
    is_empty = np.size(np.array(value, object)) == 0
    return np.empty((0, width)) if is_empty else np.atleast_2d(checked(value, name, kind))


def term(kind: str, scalar: bool = False, **options: Any) -> Any:
    """A number, or unless `scalar` an array of them. None is allowed where it is the default."""

    def convert(value: Any, field: Any) -> Term:
        return None if value is None and field.default is None else checked(value, field.name, kind, scalar)

    converter = attrs.Converter(convert, takes_field=True)
    return attrs.field(converter=converter, eq=_comparable, **options)


def times(kind: str, name: str | None = None) -> Any:
    """Dates that all belong to one contract, in order and without repeats."""

    def convert(value: Any, field: Any) -> tuple[float, ...]:
        return tuple(map(float, np.unique(checked(value, name or field.name, kind))))

    return attrs.field(converter=attrs.Converter(convert, takes_field=True))


def _comparable(value: Term) -> Any:
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def count(least: int, most: int, **options: Any) -> Any:
    """A whole number. None is allowed where it is the default."""

    def convert(value: Any, field: Any) -> int | None:
        if value is None and field.default is None:
            return None
        whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
        if isinstance(value, bool) or not whole or not least <= int(value) <= most:
            raise InputError(f"{field.name} must be a whole number from {least:,} to {most:,}, not {value!r}")
        return int(value)

    return attrs.field(converter=attrs.Converter(convert, takes_field=True), **options)


def flag(default: bool) -> Any:
    """True or False, given by keyword."""

    def convert(value: Any, field: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{field.name} must be True or False, not {value!r}")
        return bool(value)

    return attrs.field(default=default, converter=attrs.Converter(convert, takes_field=True), kw_only=True)
