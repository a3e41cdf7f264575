"""The interface of a pricing engine, and its result."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..market.market import Market
from ..models.compiled import CompiledModel
from ..products.base import Product
from ..support import frames
from ..support.display import table
from ..support.terms import Term

Progress = Callable[[float], None]  # called with the share of the work that is done


def _plain(value: Any) -> Term:
    return float(value) if np.ndim(value) == 0 else np.asarray(value, float)


def _plain_or_none(value: Any) -> Term:
    return None if value is None else _plain(value)


def _listed(value: Term) -> Any:
    return np.asarray(value).tolist()


def _each_plain(values: Mapping[str, Any]) -> dict[str, Term]:
    return {name: _plain(value) for name, value in values.items()}


@attrs.frozen(eq=False)
class Greeks:
    """Derivatives of a price: the first two in the spot, and the first in states and parameters, by name.

    `errors` has the same form, and means what a `Result`'s error does.
    """

    delta: Term = attrs.field(converter=_plain)
    gamma: Term = attrs.field(converter=_plain)
    sensitivities: Mapping[str, Term] = attrs.field(converter=_each_plain)
    errors: "Greeks | None" = None

    def columns(self) -> dict[str, Term]:
        slopes = {f"d/d{name}": slope for name, slope in self.sensitivities.items()}
        return {"delta": self.delta, "gamma": self.gamma} | slopes

    def to_dict(self) -> dict[str, Any]:
        slopes = {name: _listed(slope) for name, slope in self.sensitivities.items()}
        record = {"delta": _listed(self.delta), "gamma": _listed(self.gamma), "sensitivities": slopes}
        if self.errors is not None:
            record["errors"] = self.errors.to_dict()
        return record


@attrs.frozen(eq=False)
class Result:
    """A price, or an array of them in the shape of the product's terms.

    `error` is the standard error of a simulation, or else an estimate of the numerical error. `details` are the
    settings that the engine used. `greeks` are there if they came with it. Where a simulation measured the bias of its
    time steps, `bias` is the value less its limit for ever finer steps, and `bias_error` the standard error of that.
    `terms` are the product's numbers, by name.
    """

    value: Term = attrs.field(converter=_plain)
    error: Term = attrs.field(converter=_plain)
    engine: str
    details: Mapping[str, Any] = attrs.field(factory=dict)
    greeks: Greeks | None = None
    bias: Term = attrs.field(default=None, converter=_plain_or_none, kw_only=True)
    bias_error: Term = attrs.field(default=None, converter=_plain_or_none, kw_only=True)
    terms: Mapping[str, Term] = attrs.field(factory=dict, kw_only=True, repr=False)

    def with_terms_of(self, product: Product) -> "Result":
        fields = attrs.asdict(product, recurse=False).items()
        return attrs.evolve(self, terms={name: term for name, term in fields if type(term) in (int, float, np.ndarray)})

    def to_frame(self, library: str = "pandas") -> Any:
        """A row for each contract, with its terms, value, error and Greeks. In "pandas", "polars" or "arrow"."""
        columns = {**self.terms, "value": self.value, "error": self.error}
        if self.bias is not None:
            columns |= {"bias": self.bias, "bias_error": self.bias_error}
        if self.greeks is not None:
            columns |= self.greeks.columns()
            if self.greeks.errors is not None:
                columns |= {f"{name}_error": error for name, error in self.greeks.errors.columns().items()}
        flat = map(np.ravel, np.broadcast_arrays(*columns.values()))
        return frames.to_frame({name: np.array(column) for name, column in zip(columns, flat, strict=True)}, library)

    def to_dict(self) -> dict[str, Any]:
        record = {"value": _listed(self.value), "error": _listed(self.error)}
        if self.bias is not None:
            record |= {"bias": _listed(self.bias), "bias_error": _listed(self.bias_error)}
        record |= {"engine": self.engine, "details": dict(self.details)}
        if self.greeks is not None:
            record["greeks"] = self.greeks.to_dict()
        return record

    def _repr_html_(self) -> str:
        columns = [("value", self.value), ("error", self.error)]
        if self.bias is not None:
            columns.append(("step bias", self.bias))
        if self.greeks is not None:
            columns += self.greeks.columns().items()
        places = {"": [", ".join(map(str, place)) for place in np.ndindex(np.shape(self.value))]}
        caption = f"{self.engine} (approximate)" if self.details.get("approximate") else self.engine
        return table(caption, places | {name: np.ravel(column) for name, column in columns})


class Engine(abc.ABC):
    """A method of pricing, with its settings. It asks the model for capabilities and the product for its claim.

    `pricing.py` calls `price` only where there is no objection, and never with a contract of maturity zero.
    """

    @abc.abstractmethod
    def objection(self, model: CompiledModel, product: Product) -> str | None:
        """Why this engine cannot price the product in the model, and what would; None if it can."""

    @abc.abstractmethod
    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        """One result for each product."""
