"""The engine for prices that the model gives in closed form."""

from collections.abc import Sequence

import attrs
import numpy as np

from ....errors import NumericalError
from ...market.market import Market
from ...models.capabilities import LocalShape, LocalVolatility
from ...models.compiled import CompiledModel
from ...numerics.quadrature import integrate
from ...products.base import Product
from ...products.european import Digital, European, Vanilla
from ...products.variance import VarianceSwap
from ..base import Engine, Progress, Result
from ..fourier.tails import SMALLEST
from . import local

_ACCURACY = 1e-13  # relative, of the curve's integral, whether by formula or by quadrature


@attrs.frozen
class Formula(Engine):
    """Variance swaps from the integral of the curve; Europeans where local volatility is a power or a quadratic."""

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        if isinstance(product, Vanilla | Digital):
            return model.lacks(LocalVolatility)
        if not isinstance(product, VarianceSwap):
            return f"there is no formula for a {type(product).__name__}"
        if product.observations is not None or product.cap is not None:
            return "there is no formula for a swap that is capped or observed discretely"
        return None if model.has_curve else f"the curve of {model.name} has no closed form"

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        return [
            self._swap(model, product, market)
            if isinstance(product, VarianceSwap)
            else self._european(model, product, market)
            for product in products
            if isinstance(product, VarianceSwap | European)
        ]

    def _european(self, model: CompiledModel, option: European, market: Market) -> Result:
        record, z, p = model.require(LocalVolatility), model.z(market.spot), model.p
        maturity, bounds, breaks = (
            option.flat("maturity"),
            model.bounds[-1],
            model.equations.breaks(z, p),
        )
        rate = lambda x, _t, z, p: record.at(x, z, p).rate  # noqa: E731
        clock = np.maximum(integrate(rate, maturity, np.zeros(()), list(map(np.asarray, z)), p, list(breaks)), 1e-200)
        growth, constants = market.growth(maturity), record.at(0.0, z, p).constants
        strike, floor = option.flat("strike") / growth, bounds[0]
        with np.errstate(all="ignore"):
            if record.kind is LocalShape.POWER:
                claims = local.power(market.spot - floor, constants[0], strike - floor, clock, option.side)
            else:
                claims = local.quadratic(market.spot, constants, bounds, strike, clock, option.side)
        if isinstance(option, Digital):
            value, error = np.clip(claims.digital, 0, 1), claims.digital_error
        else:
            value, error = growth * np.maximum(claims.option, 0), growth * claims.option_error
        if not np.isfinite(value).all():
            raise NumericalError(f"the formula for {model.name} overflowed at these terms")
        discount = option.discount(market)
        return Result(
            discount * value.reshape(option.shape),
            discount * np.maximum(error, SMALLEST).reshape(option.shape),
            "Formula",
            {"volatility": record.kind.value},
        )

    def _swap(self, model: CompiledModel, swap: VarianceSwap, market: Market) -> Result:
        start = np.where(swap.start > 0, swap.start, swap.maturity)
        whole, before = (model.swap_variance(time, market.spot) * time for time in (swap.maturity, start))
        accrued, discount = whole - before * (swap.start > 0), swap.discount(market)
        error = _ACCURACY * discount * abs(swap.notional * whole) / (swap.elapsed + swap.maturity - swap.start)
        return Result(discount * swap.settle(accrued), np.broadcast_to(error, swap.shape), "Formula")
