"""Products as claims on the return and the variance whose transform is known."""

import functools
from typing import Any

import numpy as np

from ....errors import NumericalError
from ...market.market import Market
from ...models.capabilities.equations import Accrual
from ...products.base import Product
from ...products.observed import RealizedVariance, Return, Stock, SwapLevel
from ...products.shapes import Digital, Function, Linear, Option, Shape, Spike
from ...support.types import Array
from . import returns
from .transforms import AffineTransform, Transform
from .variances import Variances

Priced = tuple[Any, Any, Any]  # flat values and errors, before discounting, and what the tolerance is a share of


_SHAPES: dict[type, tuple[type[Shape], ...]] = {  # that are inverted, by what is observed
    Stock: (Option, Digital, Function, Spike),
    Return: (Option,),
    RealizedVariance: (Linear, Option),
    SwapLevel: (Linear, Option),
}


def objection(product: Product) -> str | None:
    """Why no transform prices its claim."""
    claim, kind = product.claim, type(product).__name__
    if not claim.is_european or type(claim.on) not in _SHAPES:
        return f"a {kind} depends on more of the path than the transform knows"
    if not claim.pays_only(*_SHAPES[type(claim.on)]):
        return f"on anything but the stock, only sums of forwards, calls and puts are inverted, not this {kind}"
    if is_discrete(product) and not claim.is_variance_swap:
        return f"of products that are observed discretely, only the plain variance swap has a formula, not this {kind}"
    return None


def is_discrete(product: Product) -> bool:
    return isinstance(on := product.claim.on, RealizedVariance) and on.observations is not None


def expectation(transform: Transform, product: Product, market: Market, tolerance: float) -> Priced:
    on = product.claim.on

    def priced(shape: Shape) -> Priced:
        if isinstance(on, Stock):
            return _on_stock(transform, product, shape, market, tolerance)
        assert isinstance(shape, Linear | Option)
        if isinstance(on, Return):
            assert isinstance(shape, Option)
            return _on_return(transform, product, on, shape, market, tolerance)
        if isinstance(on, SwapLevel):
            return _on_swap_rate(transform, product, on, shape, tolerance)
        assert isinstance(on, RealizedVariance)
        if on.observations is not None:
            return _on_squared_returns(transform, product, on, shape, market)
        return _on_realized(transform, product, on, shape, tolerance)

    value, error, scale = product.over_legs(priced)
    if not np.isfinite(value + error).all():
        raise NumericalError(f"the transform has no inverse for this {type(product).__name__}; use MonteCarlo")
    return value, error, scale


def _on_return(
    transform: Transform, product: Product, on: Return, option: Option, market: Market, tolerance: float
) -> Priced:
    maturity, start = product.each(on.maturity), product.each(on.start)
    growth = market.growth(maturity) / market.growth(start)
    strike = product.each(option.strike) / growth
    value, error = returns.options(transform, option.side, strike, maturity, start, tolerance)
    return growth * value, growth * error, growth


def _on_stock(transform: Transform, product: Product, shape: Shape, market: Market, tolerance: float) -> Priced:
    maturity, floor = product.each(product.payment), transform.floor
    growth = market.growth(maturity)
    shift, scale = growth * floor, growth * (market.spot - floor)  # the traded price is shift + scale*R
    if isinstance(shape, Function | Spike) and not transform.has_density:
        raise NumericalError("the stock moves by jumps alone, so it has an atom and no density; use MonteCarlo")
    if isinstance(shape, Function):
        rows = zip(product.of_each_contract(shape), maturity, shift, scale, strict=True)
        return tuple(np.array([_any_payoff(transform, tolerance, *row) for row in rows]).T)
    level = (product.each(shape.strike) - shift) / scale
    if isinstance(shape, Option):
        # The tolerance is a share of the forward, which may be far smaller than the displaced one.
        share = max(min(abs(market.spot) / (market.spot - floor), 1.0), 1e-3)
        value, error = returns.options(transform, shape.side, level, maturity, 0 * maturity, share * tolerance)
        return scale * value, scale * error, scale
    if isinstance(shape, Digital):
        return *returns.digitals(transform, shape.side, level, maturity, tolerance), 1.0
    value, error = returns.densities(transform, level, maturity, tolerance)
    return value / scale, error / scale, np.maximum(value.max(), 1) / scale


def _any_payoff(
    transform: Transform, tolerance: float, function: Function, maturity: float, shift: float, scale: float
) -> Priced:
    def payoff(ratio: Array) -> Array:
        return np.asarray(function(shift + scale * ratio))

    near_the_money = payoff(np.exp(np.linspace(-0.5, 0.5, 21)))
    size = max(float(abs(near_the_money).max()), 1e-6 * scale)
    kinks = (np.array(function.kinks) - shift) / scale
    return *returns.expectation(transform, payoff, kinks, maturity, tolerance * size), size


def swap_variances(transform: AffineTransform, maturity: Array, years: Array, accrual: Accrual) -> Variances:
    """The laws of the variances of swaps over `years`, each as seen at its maturity."""
    line, mean = transform.swap_line(maturity, years, accrual), transform.accrued(maturity + years, maturity, accrual)
    log = transform.of_swaps(maturity, line)
    envelope = None if transform.envelope is None else transform.envelope.of_swaps(maturity, line)
    return Variances(log, mean / years, transform.accuracy, 0.0, transform.is_cheap, envelope)


def _on_swap_rate(
    transform: Transform, product: Product, on: SwapLevel, shape: Linear | Option, tolerance: float
) -> Priced:
    assert isinstance(transform, AffineTransform)
    law = swap_variances(transform, product.each(on.maturity), product.each(on.years), on.accrual)
    level = (product.each(shape.strike) / on.points) ** (1 / on.power)
    value, error, scale = _on_variance(law, on.power, shape, level, None, transform.has_tails, tolerance)
    return on.points * value, on.points * error, on.points * scale


def _on_realized(
    transform: Transform, product: Product, on: RealizedVariance, shape: Linear | Option, tolerance: float
) -> Priced:
    maturity, start, past, years = map(product.each, (on.maturity, on.start, on.past, on.years))
    mean = (past + transform.accrued(maturity, start)) / years

    def log(rows: Any, rate: Any, of: Transform = transform) -> Any:
        rate = rate / years[rows, None]
        return of.log(0.0, -rate, maturity[rows, None], start[rows, None]) - rate * past[rows, None]

    envelope = None if transform.envelope is None else functools.partial(log, of=transform.envelope)
    law = Variances(log, mean, transform.accuracy, transform.least_size, transform.is_cheap, envelope)
    level = product.each(shape.strike) ** (1 / on.power)
    cap = None if on.cap is None else product.each(on.cap) ** 2
    # From a later start, the Laplace transform of a 3/2 model has absolute accuracy only.
    has_tails = transform.has_tails and (isinstance(transform, AffineTransform) or not start.any())
    return _on_variance(law, on.power, shape, level, cap, has_tails, tolerance)


def _on_variance(
    law: Variances, power: float, shape: Linear | Option, level: Array, cap: Any, has_tails: bool, tolerance: float
) -> Priced:
    """`level` and `cap` are variances."""
    side = shape.side if isinstance(shape, Option) else 0
    scale = np.maximum(law.mean, 1e-12) ** power
    value, error = law.claim(power, side, level, cap, tolerance * scale)
    if side and has_tails:
        value, error = law.with_tails(power, side, level, cap, value, error, tolerance)
    return value, error, scale


def _on_squared_returns(
    transform: Transform, product: Product, on: RealizedVariance, swap: Linear | Option, market: Market
) -> Priced:
    accrued, error = np.array([_squared_returns(transform, contract, market) for contract in product.contracts()]).T
    past, years, strike = map(product.each, (on.past, on.years, swap.strike))
    return (past + accrued) / years - strike, error / years, accrued / years


def _squared_returns(transform: Transform, swap: Product, market: Market) -> tuple[float, float]:
    """Their expected sum, from the first two cumulants. Two circles in Cauchy's formula show the error."""
    assert isinstance(transform, AffineTransform)
    dates = np.array(swap.dates())
    drift = np.diff(np.log(market.growth(dates) / market.kept(dates)))
    cumulants = (transform.cumulants(dates[1:], dates[:-1], radius) for radius in (0.02, 0.01))
    wide, narrow = (float(np.sum(variance + (mean + drift) ** 2)) for mean, variance in cumulants)
    return narrow, abs(wide - narrow) + 1e-12 * narrow
