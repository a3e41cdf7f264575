"""Prices and hedge ratios in a swap-rate model.

A table has values and then errors, a row for each contract, and as columns the price, delta, gamma, and the slopes in
the swap rates w and, for a claim on a later swap, s.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ....errors import InputError, NumericalError, VolspecWarning
from ...market.market import Market
from ...models.swap_rate import CompiledSwapRateModel
from ...products.base import Product
from ...products.curve import OnSwapRate
from ...products.european import Call, Digital, EuropeanPayoff, Put, Vanilla
from ...products.implied import margin_of, volatilities
from ...products.variance import OnVariance, Weighted
from ...support.terms import checked
from .. import expiry
from ..base import Engine, Greeks, Progress, Result
from ..fourier import claims
from ..montecarlo.engine import MonteCarlo
from ..pde.engine import PDE
from .separated import FINE, Separated
from .simulated import simulated
from .solved import solved

_INSTANT = 1e-14  # years, over which the mean forward variance is today's
_TOLERANCE = 1e-11  # of the prices that are inverted, as a share of the forward


def price_all(
    model: CompiledSwapRateModel, products: Sequence[Product], market: Market, engine: Engine | None, progress: Progress
) -> list[Result]:
    engine, results, running = engine or PDE(), [], expiry.running_parts(products)
    for product in products:
        _require_fit(model, product, engine, market)
    for product in running:
        if isinstance(engine, MonteCarlo):
            table, bias, details = simulated(model, product, market, engine)
        else:
            assert isinstance(engine, PDE)
            (table, details), bias = solved(model, product, market, engine.tolerance), None
        _warn_of_bubbles(model, product)
        table = table.swapaxes(1, 2).reshape(2, -1, *product.shape) * product.discount(market)
        values, errors = (Greeks(rows[1], rows[2], dict(zip("ws", rows[3:], strict=False))) for rows in table)
        result = Result(table[0, 0], table[1, 0], type(engine).__name__, details, attrs.evolve(values, errors=errors))
        if bias is not None:
            bias = bias.reshape(2, *product.shape) * product.discount(market)
            result = attrs.evolve(result, bias=bias[0], bias_error=bias[1])
        results.append(result)
        progress(len(results) / len(running))
    return expiry.completed(products, results, lambda part: _expired(model, part, market))


def _expired(model: CompiledSwapRateModel, product: Product, market: Market) -> Result:
    def today(shift: float) -> expiry.Today:
        def swap_variance(_spot: float, years: float) -> tuple[float, float]:
            variance = (float(model.remaining(years)) + shift) / years
            return variance, 1e-13 * variance

        return expiry.Today(market.spot, lambda _spot: float(model.remaining(_INSTANT)) / _INSTANT, swap_variance)

    result = expiry.settled(product, today(0.0), with_greeks=True)
    slopes = np.zeros((2, *product.shape))  # with their errors
    if isinstance(product, OnSwapRate):
        size = float(np.min(model.remaining(product.years)))
        slopes = expiry.derivatives(lambda shift: expiry.payoffs(product, today(shift)), size)[0]
        named = {"w": slopes, "s": slopes * np.reshape([-1, 1], (2, *[1] * len(product.shape)))}
    elif isinstance(product, OnVariance):
        named = {"w": slopes + np.nan}  # annualised variance has no slope in a total that is zero
    else:
        named = {"w": slopes}
    assert result.greeks is not None
    assert result.greeks.errors is not None
    errors = attrs.evolve(result.greeks.errors, sensitivities={name: pair[1] for name, pair in named.items()})
    greeks = attrs.evolve(result.greeks, sensitivities={name: pair[0] for name, pair in named.items()}, errors=errors)
    has_gaps = np.isnan([greeks.delta, *greeks.sensitivities.values()]).any()
    details = {**result.details, "greeks": expiry.NO_DERIVATIVE} if has_gaps else result.details
    return attrs.evolve(result, details=details, greeks=greeks)


def implied_swap_volatility(model: CompiledSwapRateModel, price: Any, option: Call | Put, market: Market) -> Any:
    from scipy.optimize import brentq

    # The model's own prices are no better than their tolerance.
    least = 10 * _TOLERANCE * market.forward(option.maturity) * option.discount(market)
    value = checked(getattr(price, "value", price), "price", "finite")
    black, is_noise = volatilities(value, np.maximum(margin_of(price), least), option, market)
    if not np.all((black > 0) | is_noise):
        raise InputError("no swap rate gives a price at or beyond the option's bounds of no arbitrage")
    grid, found = Separated(model, FINE), []
    terms = np.broadcast_arrays(value / option.discount(market), option.strike, option.maturity, black)
    for target, strike, maturity, guess in zip(*map(np.ravel, terms), strict=True):
        if np.isnan(guess):
            found.append(np.nan)
            continue

        def gap(log: float, contract: Product = type(option)(strike, maturity), target: float = target) -> float:  # noqa: B008
            grid.set_rates(contract.flat("maturity"), np.exp([2 * log]) * contract.payment)
            return float(claims.expectation(grid, contract, market, _TOLERANCE)[0][0] - target)

        side, near = -np.sign(gap(np.log(guess))) or 1.0, np.log(guess)
        far = next((near + side * width for width in (0.2, 0.5, 1, 2, 4) if side * gap(near + side * width) >= 0), None)
        if far is None:
            raise NumericalError(f"no swap rate gives {model.name} the price of the option at strike {strike:g}")
        found.append(np.exp(brentq(gap, near, far, xtol=1e-10)))
    return np.reshape(found, black.shape)[()]


def _require_fit(model: CompiledSwapRateModel, product: Product, engine: Engine, market: Market) -> None:
    if not isinstance(product, Vanilla | Digital | EuropeanPayoff | OnVariance | OnSwapRate) or (
        isinstance(product, Weighted) or getattr(product, "observations", None) or np.any(getattr(product, "start", 0))
    ):
        raise InputError(
            f"this {type(product).__name__} depends on calendar time, and {model.name} leaves that unspecified. It "
            "prices Europeans, claims on continuous variance from today, and claims on later swap rates"
        )
    if market.spot <= 0:
        raise InputError(f"the spot must be positive in {model.name}, not {market.spot:g}")
    plain = {
        PDE: ("tolerance",),
        MonteCarlo: ("paths", "steps_per_year", "seed", "threads", "tolerance", "step_bias"),
    }.get(type(engine))
    if plain is None or engine != type(engine)(**{name: getattr(engine, name) for name in plain}):
        raise InputError("a swap-rate model takes PDE(tolerance) or MonteCarlo(paths, steps_per_year, seed, tolerance)")


def _warn_of_bubbles(model: CompiledSwapRateModel, product: Product) -> None:
    coarse, fine = (Separated(model, refinement) for refinement in (FINE // 2, FINE))
    last = np.array([np.max(product.payment + getattr(product, "years", 0.0))])
    rate = model.remaining(last)
    if product.needs_stock:
        fine.set_rates(last, rate)
        subject, lost = "forward", -float(np.expm1(fine.log(1.0, 0.0, last).real[0]))
    else:
        state = fine.states(rate)
        subject, lost = "swap rate", 1 - float((4 * fine.mean_time(state) - coarse.mean_time(state))[0] / 3 / rate[0])
    if lost > 1e-4:
        message = (
            f"{model.name}: the {subject} is a strict local martingale, and its expectation falls short by {lost:.2%}"
        )
        warnings.warn(message + ". Prices are expectations, so parity fails.", VolspecWarning, stacklevel=4)
