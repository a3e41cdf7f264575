"""The Fourier engine."""

import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import InputError, NumericalError, VolspecWarning
from ..compiled import CompiledModel
from ..engine import Engine, Progress, Result
from ..guards import vouches_for
from ..market import Market
from ..products.base import Product
from ..products.curve import OnSwapRate
from ..products.european import Density, Digital, EuropeanPayoff, ForwardStart, Vanilla
from ..products.variance import OnVariance, VarianceSwap, Weighted
from ..protocol import Array, Kummer
from ..terms import Term, term
from . import returns
from .transforms import AffineTransform, Transform, transform_of
from .variances import Variances

Priced = tuple[Any, Any, Any]  # flat values and errors, before discounting, and what the tolerance is a share of


@attrs.frozen
class Fourier(Engine):
    """Inverts the transform of an affine or 3/2 model.

    `tolerance` is a share of the forward; for products on variance, of the mean variance or its root.
    """

    tolerance: float = term("positive", scalar=True, default=1e-10)

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        record, kind = model.equations.transform, type(product).__name__
        if isinstance(record, str):
            return f"in {model.name}, {record}"
        if not isinstance(
            product, Vanilla | Digital | Density | EuropeanPayoff | ForwardStart | OnVariance | OnSwapRate
        ) or isinstance(product, Weighted):
            return f"a {kind} depends on more of the path than the transform knows"
        is_discrete = getattr(product, "observations", None) is not None
        if is_discrete and not (isinstance(product, VarianceSwap) and product.cap is None):
            return (
                f"of products that are observed discretely, only the plain variance swap has a formula, not this {kind}"
            )
        if (
            isinstance(product, ForwardStart | OnVariance | OnSwapRate)
            and model.equations.has_stock
            and model.floor != 0
        ):
            return f"a {kind} is not a function of the displaced stock's log return"
        if isinstance(record, Kummer) and (is_discrete or isinstance(product, OnSwapRate)):
            return f"this {kind} needs an affine model, and {model.name} is a 3/2 model"
        return None

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        horizon = max(float(np.max(product.payment + getattr(product, "years", 0.0))) for product in products)
        transform, results = transform_of(model, market.spot, horizon), []
        method = (
            "Kummer's function"
            if not isinstance(transform, AffineTransform)
            else "Riccati, " + ("closed form" if transform.is_cheap else "solved numerically")
        )
        for product in products:
            if isinstance(product, OnVariance | OnSwapRate):
                value, error, scale = self._on_variance(transform, product, market, model)
            else:
                value, error, scale = self._on_stock(transform, product, market, model)
            if not np.isfinite(value + error).all():
                kind = type(product).__name__
                raise NumericalError(f"the transform of {model.name} has no inverse for this {kind}; use MonteCarlo")
            if np.any(error > 10 * self.tolerance * np.maximum(scale, abs(value))):
                warnings.warn(
                    f"the error of the Fourier integral, up to {np.max(error):.1e}, misses the tolerance",
                    VolspecWarning,
                    stacklevel=4,
                )
            discount = product.discount(market)
            results.append(
                Result(
                    discount * value.reshape(product.shape),
                    discount * error.reshape(product.shape),
                    "Fourier",
                    {"transform": method},
                )
            )
            progress(len(results) / len(products))
        return results

    def _on_stock(self, transform: Transform, product: Product, market: Market, model: CompiledModel) -> Priced:
        maturity, floor = product.flat("maturity"), model.floor
        is_martingale = isinstance(transform, AffineTransform) or vouches_for(model, "stock_martingale")
        growth = market.growth(maturity)
        if isinstance(product, ForwardStart):
            growth = growth / market.growth(start := product.flat("start"))
            value, error = returns.options(
                transform, product.side, product.flat("strike") / growth, maturity, start, self.tolerance, is_martingale
            )
            return growth * value, growth * error, growth
        scale = growth * (market.spot - floor)  # the traded price is growth*floor + scale*R
        if isinstance(product, EuropeanPayoff):
            found = [
                self._any_payoff(transform, product, *row) for row in zip(maturity, growth * floor, scale, strict=True)
            ]
            return tuple(np.array(found).T)
        level = (product.flat("strike") - growth * floor) / scale
        if isinstance(product, Vanilla):
            share = max(min(abs(market.spot) / (market.spot - floor), 1.0), 1e-3)
            value, error = returns.options(
                transform, product.side, level, maturity, 0 * maturity, share * self.tolerance, is_martingale
            )
            return scale * value, scale * error, scale
        if isinstance(product, Digital):
            return *returns.digitals(transform, product.side, level, maturity, self.tolerance), 1.0
        value, error = returns.densities(transform, level, maturity, self.tolerance)
        return value / scale, error / scale, np.maximum(value.max(), 1) / scale

    def _any_payoff(
        self, transform: Transform, product: EuropeanPayoff, maturity: float, shift: float, scale: float
    ) -> Priced:
        def payoff(ratio: Array) -> Array:
            return product.at(shift + scale * ratio)

        size = max(float(np.max(abs(payoff(np.exp(np.linspace(-0.5, 0.5, 21)))))), 1e-6 * scale)
        return *returns.expectation(
            transform, payoff, (np.array(product.kinks) - shift) / scale, maturity, self.tolerance * size
        ), size

    def _on_variance(
        self, transform: Transform, product: OnVariance | OnSwapRate, market: Market, model: CompiledModel
    ) -> Priced:
        maturity = product.flat("maturity")
        notional: Term
        if isinstance(product, OnSwapRate):
            assert isinstance(transform, AffineTransform)
            years, cap, notional = product.flat("years"), None, product.points
            line = transform.expected_variance(maturity + years, maturity) / years[:, None]
            mean = transform.slope(maturity + years, maturity) / years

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
            mean = (past + _accrued(transform, model, market, maturity, start)) / years

            def log(rows: Any, rate: Any) -> Any:
                rate = rate / years[rows, None]
                return transform.log(0.0, -rate, maturity[rows, None], start[rows, None]) - rate * past[rows, None]

        scale = np.maximum(mean, 1e-12) ** product.power
        law = Variances(log, mean, transform.accuracy, transform.is_cheap)
        value, error = law.claim(product.power, product.side, level, cap, self.tolerance * scale)
        return notional * value, abs(notional) * error, abs(notional) * scale


def _accrued(transform: Transform, model: CompiledModel, market: Market, maturity: Array, start: Array) -> Array:
    if isinstance(transform, AffineTransform):
        return transform.slope(maturity, start)
    if not (model.has_curve and vouches_for(model, "hjm", "curve_martingale")):
        raise InputError(f"the expected variance of {model.name} is not known, or is infinite; use MonteCarlo")
    whole, before = (model.swap_variance(np.maximum(time, 1e-300), market.spot) * time for time in (maturity, start))
    return np.asarray(whole - before)


def _squared_returns(transform: Transform, swap: Product, market: Market) -> tuple[float, float]:
    """Their expected sum, from the first two cumulants. Two circles in Cauchy's formula show the error."""
    assert isinstance(transform, AffineTransform)
    dates = np.array(swap.dates())
    drift = np.diff(np.log(market.growth(dates)))
    cumulants = (transform.cumulants(dates[1:], dates[:-1], radius) for radius in (0.02, 0.01))
    wide, narrow = (float(np.sum(variance + (mean + drift) ** 2)) for mean, variance in cumulants)
    return narrow, abs(wide - narrow) + 1e-12 * narrow
