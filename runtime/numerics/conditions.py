"""A range, an assumption or a condition of the checker, as code that tests values without algebra."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import attrs


@attrs.frozen
class Condition:
    """A relation among parameters and states. Both functions take the values of `names`."""

    text: str
    names: tuple[str, ...]
    test: Callable[..., bool]
    margin: Callable[..., Any]  # not negative where the relation holds; for an equation, the gap
    is_equation: bool = False

    def holds(self, values: Mapping[str, float]) -> bool:
        """Decided in exact decimals, as the checker decides it, as far as the relation is rational."""
        try:
            return bool(self.test(*(Fraction(repr(values[name])) for name in self.names)))
        except (ArithmeticError, ValueError):
            return False
