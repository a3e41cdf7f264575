"""What a generated module hands to the runtime: a small core that every model has, and its capabilities."""

import enum
import inspect
import math
import pickle
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from ...errors import InputError
from ..numerics.conditions import Condition
from ..support.types import Array, Function
from . import loader
from .capabilities.equations import Coefficients, Curve, SwapRate, Unavailable

Capability = TypeVar("Capability")

PROTOCOL = 2  # raised when a module generated earlier would need other treatment


def require_protocol(version: int) -> None:
    if version > PROTOCOL:
        raise InputError(f"this pricer needs protocol {version}, and this volspec has {PROTOCOL}; upgrade volspec")


class Standing(enum.StrEnum):
    """The checker's verdicts, short of a proof for all parameters."""

    CONDITIONAL = "conditional"
    UNKNOWN = "unknown"
    REFUTED = "refuted"


@attrs.frozen
class Guard:
    """A check that was not proved for all parameters: its verdict at `values`, and where it is known to hold."""

    check: str
    verdict: Standing = attrs.field(converter=Standing)
    reason: str
    values: Mapping[str, float]
    condition: Condition | None = None
    is_about_a_drift: bool = False  # where it fails, the price is not even a local martingale


class _Generated:
    """Knows the module that made it. That is noted on `breaks`, which every module defines and every copy shares."""

    breaks: Function

    def __attrs_post_init__(self) -> None:
        if "origin" not in vars(self.breaks):
            vars(self.breaks)["origin"] = loader.Origin.of_running(self._namespace)

    @property
    def source(self) -> str:
        """The text of the generated module."""
        return self._origin.text

    @property
    def has_fitted_curves(self) -> bool:
        return "fitted" in self._namespace

    @property
    def _namespace(self) -> dict[str, Any]:
        namespace: dict[str, Any] = inspect.unwrap(self.breaks).__globals__
        return namespace

    @property
    def _origin(self) -> loader.Origin:
        origin: loader.Origin | None = vars(self.breaks)["origin"]
        if origin is None:
            raise pickle.PicklingError("these equations were not made at the top level of a generated module")
        return origin

    def __reduce__(self) -> tuple[Any, Sequence[Any]]:
        return self._origin.recipe


def _positive_stock_alone(_z: Any, _p: Any) -> Array:
    return np.array([[0.0, math.inf]])


def _function_of(kind: type, name: str) -> Any:
    """An attribute of `Equations` for users: a function of one of its capabilities, or None without that."""

    def function(equations: "Equations") -> Any:
        record: Any = equations.capability(kind)
        return None if isinstance(record, Unavailable) else getattr(record, name)

    return property(function)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Equations(_Generated):
    """A model without its values. `capabilities/` says what z and p are."""

    name: str
    parameters: tuple[str, ...]
    states: tuple[str, ...] = ()
    starts: tuple[str, ...] = ()  # the states whose values today enter the equations, through a mean
    has_stock: bool = True
    has_variance: bool = True  # not if the stock may be zero, where that of its logarithm is infinite
    has_jumps: bool = False  # then `Coefficients` is only the motion between them
    curve_inputs: tuple[str, ...] = ()  # the names that today's curve depends on, closed or not
    limits: Mapping[str, tuple[float, float]] = attrs.Factory(dict)  # the constant ends of each range
    constraints: tuple[Condition, ...]  # ranges, `assume` and `domain`
    guards: tuple[Guard, ...] = ()
    bounds: Function = _positive_stock_alone  # (z, p) to the lower and upper end for each entry of z
    breaks: Function  # (z, p) to the times at which a coefficient jumps or has a kink
    capabilities: Mapping[type, object]  # for a class of record, the record or `Unavailable`

    @property
    def inputs(self) -> tuple[str, ...]:
        """The name of each entry of p. A state among them is in z too, and moves a price through both."""
        return (*self.parameters, *self.starts)

    def capability(self, kind: type[Capability]) -> Capability | Unavailable:
        record = self.capabilities.get(kind)
        if isinstance(record, kind | Unavailable):
            return record
        if SwapRate in self.capabilities:
            return Unavailable("a swap-rate model, there are no dynamics in calendar time")
        if kind is SwapRate:
            return Unavailable("the dynamics are in calendar time, and are not those of a swap rate")
        return Unavailable(f"the generated code has no {kind.__name__}; generate it again from the spec")

    def with_capability(self, kind: type[Capability], record: Capability) -> "Equations":
        return attrs.evolve(self, capabilities={**self.capabilities, kind: record})

    drift = _function_of(Coefficients, "drift")
    diffusion = _function_of(Coefficients, "diffusion")
    correlation = _function_of(Coefficients, "correlation")
    variance = _function_of(Coefficients, "variance")
    drift_gradient = _function_of(Coefficients, "drift_gradient")
    diffusion_gradient = _function_of(Coefficients, "diffusion_gradient")
    curve = _function_of(Curve, "value")
    curve_gradient = _function_of(Curve, "gradient")
    curve_integral = _function_of(Curve, "integral")
    curve_integral_gradient = _function_of(Curve, "integral_gradient")
