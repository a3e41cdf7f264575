"""Serves the pricers of protocol 1, and their pickles. `volspec/moved.py` leads their imports here.

They describe a model in one flat call of `Equations`, with a sentence or None in the place of what it cannot do. The
functions below take those calls and make today's records.
"""

from collections.abc import Mapping
from typing import Any

from .models import protocol, swap_rate
from .models.capabilities import equations as core, expansions, grids, simulation, transforms
from .models.capabilities.equations import Unavailable
from .models.capabilities.expansions import Separable
from .models.capabilities.grids import Operator
from .models.capabilities.simulation import StockCoordinate
from .models.capabilities.transforms import Kummer, Riccati
from .models.protocol import Guard, require_protocol
from .numerics.conditions import Condition
from .numerics.random import BLOCK
from .pricer import CompiledModel
from .support.types import Function

__all__ = [
    "BLOCK",
    "CompiledModel",
    "CompiledSwapRateModel",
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

_CORE = (
    *("name", "parameters", "states", "has_stock", "has_variance", "curve_inputs"),
    *("limits", "constraints", "guards", "bounds", "breaks"),
)
_COEFFICIENTS = ("drivers", "drift", "diffusion", "correlation", "variance", "drift_gradient", "diffusion_gradient")
_OPERATORS = {"stock": grids.StockOperator, "variance": grids.VarianceOperator}


def Kernel(*functions: Any, stock: str | None, **facts: Any) -> simulation.Kernel:
    advance, coefficients, start, finish = functions
    coordinate = StockCoordinate.ABSENT if stock is None else StockCoordinate(stock)
    return simulation.Kernel(advance, coefficients, start, finish, stock=coordinate, **facts)


def LocalVolatility(kind: str, coefficients: Function) -> transforms.LocalVolatility:
    return transforms.LocalVolatility(transforms.LocalShape(kind), coefficients)


def Equations(**old: Any) -> protocol.Equations:
    no_formula = "the volatility is no power or quadratic of the stock"
    records: dict[type, object] = {
        core.Coefficients: core.Coefficients(**{name: old[name] for name in _COEFFICIENTS}),
        core.Curve: _curve(old),
        simulation.Kernels: simulation.Kernels(old["kernels"], old["scheme_needs"], old["skew"]),
        transforms.KnownTransform: _record_or_reason(old["transform"]),
        transforms.LocalVolatility: _record_or_reason(old.get("local_volatility", no_formula)),
        expansions.Separable: _record_or_reason(old["separable"]),
        grids.Grids: grids.Grids(),
    }
    for subject, kind in _OPERATORS.items():
        operator = old["operators"].get(subject, "there is no stock")
        if isinstance(operator, str):
            records[kind] = Unavailable(operator)
        else:
            records[kind] = kind(operator.axes, operator.coefficients, operator.is_stepwise)
    return protocol.Equations(**{name: old[name] for name in _CORE}, capabilities=records)


def _record_or_reason(entry: object) -> object:
    return Unavailable(entry) if isinstance(entry, str) else entry


def _curve(old: Mapping[str, Any]) -> core.Curve | Unavailable:
    if "curve" not in old:
        return Unavailable("the curve has no closed form")
    return core.Curve(
        value=old["curve"],
        gradient=old["curve_gradient"],
        integral=old["curve_integral"],
        integral_gradient=old["curve_integral_gradient"],
        needs_stock=old["curve_needs_stock"],
        has_closed_integral=old["has_closed_integral"],
        condition=old.get("curve_condition"),
    )


def SwapRateEquations(
    name: str,
    parameters: tuple[str, ...],
    constraints: tuple[Condition, ...],
    is_proxy: bool,
    coefficients: Function,
    curve: Function | None,
    breaks: Function,
) -> protocol.Equations:
    records: dict[type, object] = {core.SwapRate: core.SwapRate(is_proxy, coefficients, curve)}
    return protocol.Equations(
        name=name, parameters=parameters, constraints=constraints, breaks=breaks, capabilities=records
    )


class CompiledSwapRateModel(swap_rate.CompiledSwapRateModel):
    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of the first release has the values under a public name."""
        if "values" in state:
            state = {"equations": state["equations"], "_values": state["values"], "_rechecked": None}
        vars(self).update(state)
