"""Contracts of maturity zero in a swap-rate model. Like the running ones, they come with their hedge ratios."""

import attrs
import numpy as np

from ...market.market import Market
from ...models.capabilities.equations import Accrual
from ...models.compiled import CompiledModel
from ...models.swap_rate import CompiledSwapRateModel
from ...products.base import Product
from ...products.observed import RealizedVariance, SwapLevel
from .. import expiry
from ..base import Result

_INSTANT = 1e-14  # years, over which the mean forward variance is today's
_QUADRATURE_ERROR = 1e-13  # of a swap's variance, as a share of it


def settled(compiled: CompiledModel, product: Product, market: Market) -> Result:
    model, on = CompiledSwapRateModel.of(compiled), product.claim.on

    def short_variance(_spot: float) -> float:
        return float(model.remaining(_INSTANT)) / _INSTANT

    def today(shift: float) -> expiry.Today:
        """With `shift` added to the swap rate w."""

        def swap_variance(_spot: float, years: float, _accrual: Accrual) -> tuple[float, float]:
            variance = (float(model.remaining(years)) + shift) / years
            return variance, _QUADRATURE_ERROR * variance

        return expiry.Today(market.spot, short_variance, swap_variance)

    result = expiry.settled(product, today(0.0), with_greeks=True)
    if isinstance(on, SwapLevel):  # it is written on w - s
        size = float(np.min(model.remaining(on.years)))
        found = expiry.derivatives(lambda shift: expiry.payoffs(product, today(shift)), size)
        slopes = {"w": found.first, "s": -found.first}
        errors = {"w": found.first_error, "s": found.first_error}
    elif isinstance(on, RealizedVariance):  # annualised variance has no slope in a total that is zero
        slopes = errors = {"w": np.full(product.shape, np.nan)}
    else:
        slopes = errors = {"w": np.zeros(product.shape)}
    assert result.greeks is not None
    assert result.greeks.errors is not None
    all_errors = attrs.evolve(result.greeks.errors, sensitivities=errors)
    greeks = attrs.evolve(result.greeks, sensitivities=slopes, errors=all_errors)
    has_gaps = np.isnan([greeks.delta, *slopes.values()]).any()
    details = {**result.details, "greeks": expiry.NO_DERIVATIVE} if has_gaps else result.details
    return attrs.evolve(result, details=details, greeks=greeks)
