"""What pricers of protocol 1 import as `volspec.runtime.protocol`."""

from .models.protocol import (
    Equations,
    Guard,
    Kernel,
    Kummer,
    LocalVolatility,
    Operator,
    Riccati,
    Separable,
    SwapRateEquations,
    require_protocol,
)
from .numerics.conditions import Condition
from .numerics.random import BLOCK

__all__ = [
    "BLOCK",
    "Condition",
    "Equations",
    "Guard",
    "Kernel",
    "Kummer",
    "LocalVolatility",
    "Operator",
    "Riccati",
    "Separable",
    "SwapRateEquations",
    "require_protocol",
]
