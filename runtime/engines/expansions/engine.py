"""The engine of approximations."""

import warnings
from collections.abc import Sequence

import attrs
import numpy as np

from ....errors import InputError, NumericalError, VolspecWarning, unknown
from ...market.market import Market
from ...models.capabilities.expansions import Separable
from ...models.compiled import CompiledModel
from ...products.base import Product
from ...products.observed import Stock
from ...products.shapes import Option, Shape
from ...support.types import Array
from ..base import Engine, Progress, Result
from . import smiles
from .averaging import average
from .clock import Clock
from .mixing import mixed

METHODS = ("local", "sabr", "vol_of_variance", "averaging", "mixing")


def _known_method(_engine: object, _field: object, method: str | None) -> None:
    if method is not None and method not in METHODS:
        raise InputError(unknown("method", str(method), METHODS))


@attrs.frozen
class Expansion(Engine):
    """Approximate prices of calls and puts, for a local volatility times at most one factor. Never chosen by default.

    `method` is "local", "sabr", "vol_of_variance", "averaging" or "mixing"; left out, the first of those that applies.
    The `error` of a result is the effect of its last term, which is an indication and no bound.
    """

    method: str | None = attrs.field(default=None, validator=_known_method)

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        claim = product.claim
        if not (claim.is_european and isinstance(claim.on, Stock) and claim.pays_only(Option)):
            return f"there is no expansion for a {type(product).__name__}"
        if lack := model.lacks(Separable):
            return lack
        needs = _needs(model, model.require(Separable))
        if self.method is None and None not in needs.values():
            return f"{model.name} has a correlation, and a factor that is neither SABR's nor a square-root process"
        return (
            None if self.method is None or needs[self.method] is None else f"{self.method} needs {needs[self.method]}"
        )

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        record, results = model.require(Separable), []
        method = self.method or next(name for name, need in _needs(model, record).items() if need is None)
        for product in products:
            results.append(_result(method, model, product, market))
            progress(len(results) / len(products))
        return results


def _result(method: str, model: CompiledModel, product: Product, market: Market) -> Result:
    record, years = model.require(Separable), product.each(product.payment)
    growth, (lower, upper) = market.growth(years), model.bounds[-1]

    def priced(option: Shape) -> tuple[Array, Array]:
        assert isinstance(option, Option)
        strikes = product.each(option.strike) / growth
        value = np.maximum(option.side * (market.spot - strikes), 0)  # right for a strike outside the stock's range
        rougher = value.copy()
        for maturity in np.unique(years).tolist():
            own = (years == maturity) & (lower < strikes) & (strikes < upper)
            if own.any():
                with np.errstate(all="ignore"):
                    found = _prices(method, model, record, market.spot, strikes[own], maturity, option.side)
                value[own], rougher[own] = found
        return growth * value, growth * abs(value - rougher)

    value, error = (np.reshape(flat, product.shape) * product.discount(market) for flat in product.over_legs(priced))
    if not np.isfinite(value).all():
        raise NumericalError(f"the expansion {method} breaks down at these terms; use another engine")
    return Result(value, error, "Expansion", {"approximate": True, "method": method})


def _needs(model: CompiledModel, record: Separable) -> dict[str, str | None]:
    """What each method lacks in this model, if anything."""
    if record.state is None:
        return {method: None if method == "local" else "a stochastic factor" for method in METHODS}
    z, times = model.point(1.0), np.linspace(0, 30, 1801)
    uncorrelated = (
        "a factor that is not correlated with the stock"
        if np.any(abs(record.factor_at(times, z, model.p).rho) > 1e-12)
        else None
    )
    return {
        "local": "a model without a stochastic factor",
        "sabr": None if record.sabr else "a driftless log-normal volatility, and no dependence on time",
        "vol_of_variance": uncorrelated,
        "averaging": None if record.is_square_root else "a square-root factor, with a variance that is linear in it",
        "mixing": uncorrelated
        or (None if record.is_time_changed else "a local volatility whose shape does not change with time"),
    }


def _prices(
    method: str, model: CompiledModel, record: Separable, spot: float, strikes: Array, maturity: float, side: int
) -> tuple[Array, Array]:
    """And the same, one term short."""
    if method == "mixing":
        return mixed(model, record, spot, strikes, maturity, side)
    if method == "sabr":
        return _sabr(smiles.Shape.of(model, record, spot, None), strikes, maturity, side)
    clock = Clock.of(model, record, spot, maturity)
    shape = smiles.Shape.of(model, record, spot, clock)
    if method == "averaging":
        found = average(clock, shape, maturity)
        rough = attrs.evolve(found, sigma=float(np.sqrt(clock.rates @ clock.steps / maturity)))
        values, rougher = (averages.options(spot, strikes, maturity, side) for averages in (found, rough))
        return values, rougher
    if method == "local":
        totals, rough_totals = smiles.local(shape, strikes, clock.rates @ clock.steps)
    else:
        totals, rough_totals = smiles.small_vol_of_variance(shape, strikes, clock.cumulants())
    totals = np.where(totals > 0, totals, np.nan)
    return shape.prices(strikes, totals, side), shape.prices(strikes, rough_totals, side)


def _sabr(shape: smiles.Shape, strikes: Array, maturity: float, side: int) -> tuple[Array, Array]:
    model, record, spot = shape.model, shape.record, shape.spot
    assert record.sabr is not None
    z = model.z(spot)
    vol = float(np.sqrt(record.factor_at(0.0, z, model.p).variance[0] * record.shape_at(0.0, z, model.p).square))
    # Strikes just beside each one show whether the density is negative.
    step = 0.005 * np.minimum(
        vol * np.sqrt(maturity), np.min([strikes - shape.floor, model.bounds[-1, 1] - strikes], axis=0)
    )
    around = (strikes + step * np.array([[0], [1], [-1]])).ravel()
    totals, rough = smiles.sabr(shape, around, maturity, vol, *record.sabr(0.0, z, model.p))
    totals = np.where(totals > 0, totals, np.nan)
    middle, up, down = shape.prices(around, totals, side).reshape(3, -1)
    if (is_negative := up + down - 2 * middle < -1e-13 * (abs(spot) + abs(strikes))).any():
        span = f"{strikes[is_negative].min():.4g} to {strikes[is_negative].max():.4g}"
        message = f"SABR's formula has a negative density at maturity {maturity:g}, strikes {span}; use PDE there"
        warnings.warn(message, VolspecWarning, stacklevel=6)
    return middle, shape.prices(strikes, rough[: len(strikes)], side)
