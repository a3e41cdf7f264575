"""What every generated model has once it is given values, whatever kind of model it is."""

import math
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

from ...errors import InputError, unknown
from ..support.types import Array
from .capabilities import Unavailable
from .protocol import Capability, Equations, Guard


@attrs.frozen(repr=False, eq=False, slots=False)
class Compiled:
    """Generated equations with values. An engine asks it for capabilities, by the class of their record."""

    equations: Equations
    _values: Mapping[str, float]
    _rechecked: tuple[Guard, ...] | None = None  # the checker's verdicts at these very values

    @property
    def name(self) -> str:
        return self.equations.name

    @property
    def guards(self) -> tuple[Guard, ...]:
        return self.equations.guards if self._rechecked is None else self._rechecked

    @property
    def values(self) -> dict[str, float]:
        """The parameters and today's states, by name."""
        return dict(self._values)

    @property
    def p(self) -> Array:
        """The parameters, as generated functions take them."""
        return np.array([self._values[name] for name in self.equations.parameters])

    def with_values(self, values: Mapping[Any, float] | None = None, /, **keywords: float) -> Self:
        """The same code with other values, which must meet the spec's ranges, `assume` and `domain`."""
        changed = self.values
        for key, value in {**(values or {}), **keywords}.items():
            name = str(key)
            if name not in changed:
                raise InputError(unknown("name", name, changed))
            if isinstance(value, str | bool) or not hasattr(value, "__float__") or not math.isfinite(value):
                raise InputError(f"{name}: expected a finite number, not {value!r}")
            changed[name] = float(value)
        for constraint in self.equations.constraints:
            if not constraint.holds(changed):
                shown = ", ".join(f"{name} = {changed[name]}" for name in constraint.names)
                raise InputError(f"the spec requires {constraint.text}, but {shown}")
        return self.at(changed)

    def at(self, values: Mapping[str, float]) -> Self:
        """The same code with all its values replaced, untested: for a search that keeps to the constraints itself."""
        return type(self)(self.equations, values)

    def capability(self, kind: type[Capability]) -> Capability | Unavailable:
        return self.equations.capability(kind)

    def has(self, kind: type) -> bool:
        return self.lacks(kind) is None

    def lacks(self, kind: type) -> str | None:
        """Why the model is without the capability, as an engine's objection; None if it has it."""
        record: object = self.capability(kind)
        return f"in {self.name}, {record.because}" if isinstance(record, Unavailable) else None

    def require(self, kind: type[Capability]) -> Capability:
        record = self.capability(kind)
        if isinstance(record, Unavailable):
            raise InputError(f"in {self.name}, {record.because}")
        return record

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self._values.items())
        return f"<{type(self).__name__} {self.name!r}: {values}>"
