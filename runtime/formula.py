"""Prices that the model gives in closed form."""

from collections.abc import Sequence

import attrs
import numpy as np

from .compiled import CompiledModel
from .engine import Engine, Progress, Result
from .market import Market
from .products.base import Product
from .products.variance import VarianceSwap

_ACCURACY = 1e-13  # relative, of the curve's integral, whether by formula or by quadrature


@attrs.frozen
class Formula(Engine):
    """Variance swaps from the integral of the curve."""

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        if not isinstance(product, VarianceSwap):
            return f"there is no formula for a {type(product).__name__}; use MonteCarlo"
        if product.observations is not None or product.cap is not None:
            return "there is no formula for a swap that is capped or observed discretely; use MonteCarlo"
        return None if model.has_curve else f"the curve of {model.name} has no closed form; use MonteCarlo"

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        return [self._swap(model, product, market) for product in products if isinstance(product, VarianceSwap)]

    def _swap(self, model: CompiledModel, swap: VarianceSwap, market: Market) -> Result:
        start = np.where(swap.start > 0, swap.start, swap.maturity)
        whole, before = (model.swap_variance(time, market.spot) * time for time in (swap.maturity, start))
        accrued, discount = whole - before * (swap.start > 0), swap.discount(market)
        error = _ACCURACY * discount * abs(swap.notional * whole) / (swap.elapsed + swap.maturity - swap.start)
        return Result(discount * swap.settle(accrued), np.broadcast_to(error, swap.shape), "Formula")
