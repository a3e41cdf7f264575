"""The engine for prices that the model gives in closed form."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ....errors import NumericalError
from ...market.market import Market
from ...models.capabilities.equations import Coefficients
from ...models.capabilities.transforms import LocalShape, LocalVolatility
from ...models.compiled import CompiledModel
from ...numerics.quadrature import integrate
from ...products.base import Product
from ...products.observed import RealizedVariance, Stock
from ...products.shapes import Digital, Linear, Option, Shape
from ...support.types import Array
from ..base import Engine, Progress, Result
from ..fourier.tails import SMALLEST
from . import local

_ACCURACY = 1e-13  # relative, of the curve's integral, whether by formula or by quadrature
_LEAST_CLOCK = 1e-200  # the formulas divide by it


@attrs.frozen
class Formula(Engine):
    """Variance swaps from the integral of the curve; Europeans where local volatility is a power or a quadratic."""

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        if lack := model.lacks(Coefficients):
            return lack
        claim = product.claim
        if claim.is_european and isinstance(claim.on, Stock) and claim.pays_only(Option, Digital):
            if model.equations.has_jumps:
                return f"{model.name} has jumps, for which no formula is known to be right"
            return model.lacks(LocalVolatility)
        if not (claim.is_european and isinstance(claim.on, RealizedVariance) and claim.pays_only(Linear)):
            return f"there is no formula for a {type(product).__name__}"
        if claim.on.observations is not None or not claim.on.is_linear:
            return "there is no formula for a swap that is capped, on volatility or observed discretely"
        return None if model.has_curve else f"the curve of {model.name} has no closed form"

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        return [(_swap if product.needs_variance else _european)(model, product, market) for product in products]


def _european(model: CompiledModel, product: Product, market: Market) -> Result:
    record, z, p = model.require(LocalVolatility), model.z(market.spot), model.p
    maturity, bounds = product.each(product.payment), model.bounds[-1]
    growth, constants, floor = market.growth(maturity), record.at(0.0, z, p).constants, bounds[0]

    def rate(time: Array, _today: Any, z: Any, p: Any) -> Any:
        return record.at(time, z, p).rate

    breaks = list(model.equations.breaks(z, p))
    clock = integrate(rate, maturity, np.zeros(()), list(map(np.asarray, z)), p, breaks)
    clock = np.maximum(clock, _LEAST_CLOCK)

    def priced(shape: Shape) -> tuple[Array, Array]:
        assert isinstance(shape, Option | Digital)
        strike = product.each(shape.strike) / growth
        with np.errstate(all="ignore"):
            if record.kind is LocalShape.POWER:
                claims = local.power(market.spot - floor, constants[0], strike - floor, clock, shape.side)
            else:
                claims = local.quadratic(market.spot, constants, bounds, strike, clock, shape.side)
        if isinstance(shape, Digital):
            return np.clip(claims.digital, 0, 1), claims.digital_error
        return growth * np.maximum(claims.option, 0), growth * claims.option_error

    value, error = product.over_legs(priced)
    if not np.isfinite(value).all():
        raise NumericalError(f"the formula for {model.name} overflowed at these terms")
    discount = product.discount(market)
    return Result(
        discount * value.reshape(product.shape),
        discount * np.maximum(error, SMALLEST).reshape(product.shape),
        "Formula",
        {"volatility": record.kind.value},
    )


def _swap(model: CompiledModel, product: Product, market: Market) -> Result:
    claim, discount = product.claim, product.discount(market)
    on = claim.on
    assert isinstance(on, RealizedVariance)
    accrued = whole = model.swap_variance(on.maturity, market.spot) * on.maturity
    if np.any(is_later := on.start > 0):
        usable = np.where(is_later, on.start, on.maturity)  # a swap of maturity 0 has no rate
        accrued = whole - model.swap_variance(usable, market.spot) * on.start
    notional = sum(abs(leg.weight) for leg in claim.legs)
    value = discount * claim.at(on.level(accrued))
    error = _ACCURACY * discount * notional * abs(whole) / on.years
    return Result(np.full(product.shape, value), np.full(product.shape, error), "Formula")
