"""A fitted curve as the value of a declared function."""

import sys
from collections.abc import Mapping
from typing import Any

import attrs

from ...errors import InputError, unknown


def _numbers(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(map(_numbers, value))
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"a fitted curve holds lists of numbers, not {str(value)[:40]!r}")
    if not abs(value) <= sys.float_info.max:
        raise InputError(f"a fitted curve holds finite numbers, not {str(value)[:40]}")
    return float(value)


@attrs.frozen
class Tabulated:
    """The fields of a `VarianceCurve`. Algebra does not look inside: to it this is any function within the range."""

    maturities: tuple[float, ...] = attrs.field(converter=_numbers)
    vols: tuple[float, ...] = attrs.field(converter=_numbers)
    tensions: tuple[float, ...] = attrs.field(default=(), converter=_numbers)
    holidays: tuple[tuple[float, float], ...] = attrs.field(default=(), converter=_numbers)

    @classmethod
    def read(cls, value: Any) -> "Tabulated | None":
        """None if the value is no curve."""
        fields = value.to_dict() if hasattr(value, "swap_volatility") or isinstance(value, cls) else value
        if not isinstance(fields, Mapping):
            return None
        for key in fields.keys() - attrs.fields_dict(cls).keys():
            raise InputError(unknown("key", key, attrs.fields_dict(cls)))
        if not all(
            isinstance(part, list | tuple) for part in (fields.get("maturities"), fields.get("vols"), *fields.values())
        ):
            raise InputError("a fitted curve needs the lists maturities and vols")
        curve = cls(**fields)
        are_pairs = all(isinstance(span, tuple) and len(span) == 2 for span in curve.holidays)
        if not are_pairs or not all(isinstance(entry, float) for entry in (*curve.knots, *curve.vols, *curve.tensions)):
            raise InputError("the maturities, vols and tensions of a fitted curve are numbers, and its holidays pairs")
        if not curve.vols or len(curve.vols) != len(curve.maturities):
            raise InputError("a fitted curve needs one vol for each maturity, and at least one")
        return curve

    @property
    def knots(self) -> list[float]:
        """Where it may not be smooth."""
        return [*self.maturities, *(end for span in self.holidays for end in span)]

    @property
    def jumps(self) -> bool:
        return bool(self.holidays or not self.tensions)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in attrs.asdict(self).items() if value}

    def __str__(self) -> str:
        return f"a curve through {len(self.maturities)} swaps"
