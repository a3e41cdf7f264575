"""The model that users hold, `volspec.CompiledModel`.

Engines are built on the class of that name in `models/`, which knows none of them. A curve with no closed form takes
the PDE engine, so the method that solves for it is added here, above the engines.
"""

from .engines.pde.engine import numerical_curve
from .models import compiled
from .support.types import Array


class CompiledModel(compiled.CompiledModel):
    """The `model` of a generated module. It prices and fits without sympy."""

    def _without_closed_curve(self, years: Array, spot: float, integrated: bool) -> Array:
        return numerical_curve(self, years, spot, integrated)
