"""Products as claims on the return and the variance whose transform is known."""

from typing import Any

import numpy as np

from ....errors import NumericalError
from ...market.market import Market
from ...products.base import Product
from ...products.curve import OnSwapRate
from ...products.european import Digital, EuropeanPayoff, ForwardStart, Vanilla
from ...products.variance import OnVariance
from ...support.terms import Term
from ...support.types import Array
from . import returns
from .transforms import AffineTransform, Transform
from .variances import Variances

Priced = tuple[Any, Any, Any]  # flat values and errors, before discounting, and what the tolerance is a share of


def expectation(transform: Transform, product: Product, market: Market, tolerance: float) -> Priced:
    if isinstance(product, OnVariance | OnSwapRate):
        value, error, scale = _on_variance(transform, product, market, tolerance)
    else:
        value, error, scale = _on_stock(transform, product, market, tolerance)
    if not np.isfinite(value + error).all():
        raise NumericalError(f"the transform has no inverse for this {type(product).__name__}; use MonteCarlo")
    return value, error, scale


def _on_stock(transform: Transform, product: Product, market: Market, tolerance: float) -> Priced:
    maturity, floor = product.flat("maturity"), transform.floor
    growth = market.growth(maturity)
    if isinstance(product, ForwardStart):
        growth = growth / market.growth(start := product.flat("start"))
        value, error = returns.options(
            transform, product.side, product.flat("strike") / growth, maturity, start, tolerance
        )
        return growth * value, growth * error, growth
    scale = growth * (market.spot - floor)  # the traded price is growth*floor + scale*R
    if isinstance(product, EuropeanPayoff):
        found = [
            _any_payoff(transform, product, tolerance, *row)
            for row in zip(maturity, growth * floor, scale, strict=True)
        ]
        return tuple(np.array(found).T)
    level = (product.flat("strike") - growth * floor) / scale
    if isinstance(product, Vanilla):
        share = max(min(abs(market.spot) / (market.spot - floor), 1.0), 1e-3)
        value, error = returns.options(transform, product.side, level, maturity, 0 * maturity, share * tolerance)
        return scale * value, scale * error, scale
    if isinstance(product, Digital):
        return *returns.digitals(transform, product.side, level, maturity, tolerance), 1.0
    value, error = returns.densities(transform, level, maturity, tolerance)
    return value / scale, error / scale, np.maximum(value.max(), 1) / scale


def _any_payoff(
    transform: Transform, product: EuropeanPayoff, tolerance: float, maturity: float, shift: float, scale: float
) -> Priced:
    def payoff(ratio: Array) -> Array:
        return product.at(shift + scale * ratio)

    size = max(float(np.max(abs(payoff(np.exp(np.linspace(-0.5, 0.5, 21)))))), 1e-6 * scale)
    return *returns.expectation(
        transform, payoff, (np.array(product.kinks) - shift) / scale, maturity, tolerance * size
    ), size


def _on_variance(transform: Transform, product: OnVariance | OnSwapRate, market: Market, tolerance: float) -> Priced:
    maturity = product.flat("maturity")
    notional: Term
    if isinstance(product, OnSwapRate):
        assert isinstance(transform, AffineTransform)
        years, cap, notional = product.flat("years"), None, product.points
        line = transform.expected_variance(maturity + years, maturity) / years[:, None]
        mean = transform.accrued(maturity + years, maturity) / years

        def log(rows: Any, rate: Any) -> Any:
            return transform.at_multiple(line[rows, None], -rate, maturity[rows, None])

        level = (product.flat("strike") / notional) ** 2
    else:
        start, elapsed, notional = product.flat("start"), product.flat("elapsed"), product.flat("notional")
        past, years = product.flat("past"), elapsed + maturity - start
        level, cap = product.flat("strike") ** 2, None if product.cap is None else product.flat("cap") ** 2
        if product.observations is not None:
            accrued, error = np.array(
                [_squared_returns(transform, contract, market) for contract in product.contracts()]
            ).T
            return (
                notional * ((past + accrued) / years - level),
                abs(notional) * error / years,
                abs(notional) * accrued / years,
            )
        mean = (past + transform.accrued(maturity, start)) / years

        def log(rows: Any, rate: Any) -> Any:
            rate = rate / years[rows, None]
            return transform.log(0.0, -rate, maturity[rows, None], start[rows, None]) - rate * past[rows, None]

    scale = np.maximum(mean, 1e-12) ** product.power
    law = Variances(log, mean, transform.accuracy, transform.least_size, transform.is_cheap)
    value, error = law.claim(product.power, product.side, level, cap, tolerance * scale)
    # From a later start, the Laplace transform of a 3/2 model has absolute accuracy only.
    is_relative = isinstance(transform, AffineTransform) or not np.any(getattr(product, "start", 0.0))
    if product.side and transform.has_tails and is_relative:
        value, error = law.with_tails(product.power, product.side, level, cap, value, error, tolerance)
    return notional * value, abs(notional) * error, abs(notional) * scale


def _squared_returns(transform: Transform, swap: Product, market: Market) -> tuple[float, float]:
    """Their expected sum, from the first two cumulants. Two circles in Cauchy's formula show the error."""
    assert isinstance(transform, AffineTransform)
    dates = np.array(swap.dates())
    drift = np.diff(np.log(market.growth(dates) / market.kept(dates)))
    cumulants = (transform.cumulants(dates[1:], dates[:-1], radius) for radius in (0.02, 0.01))
    wide, narrow = (float(np.sum(variance + (mean + drift) ** 2)) for mean, variance in cumulants)
    return narrow, abs(wide - narrow) + 1e-12 * narrow
