"""Sensitivities to the spot, the states and the parameters, from any engine."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import InputError, unknown
from ..engines import expiry
from ..engines.base import Engine, Greeks, Result
from ..engines.montecarlo.engine import MonteCarlo
from ..market.market import Market
from ..models.capabilities.equations import Coefficients, Unavailable
from ..models.capabilities.grids import VarianceOperator
from ..models.compiled import CompiledModel
from ..models.space import Space
from ..pricing import AtExpiry, choose_engine, price
from ..products.base import Product
from ..products.claims import AnyTime
from ..support.types import Array
from .bumps import Bump
from .differences import Differences
from .landings import jump_covariance
from .simulated import Simulated, Tangents

_SIZE_OF_ZERO = 0.1  # a value of 0 says nothing of its scale, and steps can shrink but not grow
_USUAL_VOLATILITY = 0.1  # for a stock that has none today
_WIDEST_RATIO = 30  # of a first step to a contract's own, where an array of maturities shares its steps


def greeks(
    model: CompiledModel,
    product: Product,
    market: Market,
    engine: Engine | None,
    names: Sequence[str] | None,
    tangents: Tangents,
) -> Result:
    if not model.has(Coefficients):
        return _with_the_price(model, product, market, engine, names)
    bumps = _bumps(model, market, names)

    def with_greeks(part: Product, chosen: Engine) -> Result:
        (result,) = chosen.price(model, [part], market, lambda share: None)
        if isinstance(chosen, MonteCarlo):
            return _simulated(model, part, market, chosen, bumps, result, tangents)
        return _computed(model, part, market, chosen, bumps, result)

    (result,) = expiry.price(
        [product],
        running=lambda parts: [with_greeks(part, choose_engine(model, part, engine)) for part in parts],
        expired=lambda part: with_greeks(part, choose_engine(model, part, AtExpiry(with_greeks=True))),
    )
    return result


def _with_the_price(
    model: CompiledModel, product: Product, market: Market, engine: Engine | None, names: Sequence[str] | None
) -> Result:
    """Without dynamics in calendar time nothing is moved. The hedge ratios are those that come with the price."""
    (result,) = price(model, [product], market, engine, lambda share: None)
    assert result.greeks is not None
    known = result.greeks.sensitivities
    if not set(names or ()) <= set(known):
        raise InputError(f"names: {model.lacks(Coefficients)}, and the only slopes are in {' and '.join(known)}")
    return result


def _bumps(model: CompiledModel, market: Market, names: Sequence[str] | None) -> dict[str, Bump]:
    limits = model.equations.limits
    wanted = [name for name in model.values if np.ptp(limits[name])] if names is None else list(names)
    if strangers := [name for name in wanted if name not in model.values]:
        raise InputError("names: " + unknown("name", strangers[0], model.values))
    if not wanted:
        return {}
    space = Space(model.values, wanted, limits, ())
    scales = space.scales(np.where(space.start == 0, _SIZE_OF_ZERO, space.start)).tolist()
    return {name: Bump(model, market, name, scale) for name, scale in zip(wanted, scales, strict=True)}


def _computed(
    model: CompiledModel, product: Product, market: Market, engine: Engine, bumps: Mapping[str, Bump], result: Result
) -> Result:
    """What came with the price, and the rest by differences. Each array holds values and then errors."""
    known, slopes = result.greeks, {}
    if known is not None and known.errors is not None:
        in_spot = np.array([[known.delta, known.errors.delta], [known.gamma, known.errors.gamma]])
        slopes = {n: np.array([slope, known.errors.sensitivities[n]]) for n, slope in known.sensitivities.items()}
    elif sees_spot(model, product):
        differences = Differences.around(result, engine, product, _spot_bump(model, market, product))
        in_spot = np.array([differences.derivative(1), differences.derivative(2)])
    else:
        in_spot = np.zeros((2, 2, *product.shape))
    if isinstance(product.claim.exercise, AnyTime) and not isinstance(engine, AtExpiry):
        for place, contract in zip(np.ndindex(product.shape), product.contracts(), strict=True):
            own = Result(np.asarray(result.value)[place], np.asarray(result.error)[place], result.engine)
            option = contract.claim.sole_option
            assert option is not None
            found = Differences.around(own, engine, contract, _spot_bump(model, market, contract)).of_american(option)
            if found is not None:
                in_spot[:, :, *place] = found
    for name, bump in bumps.items():
        if name not in slopes:
            slopes[name] = Differences.around(result, engine, product, bump).derivative(1)
    return _with(result, in_spot, {name: slopes[name] for name in bumps}, {})


def _simulated(
    model: CompiledModel,
    product: Product,
    market: Market,
    engine: MonteCarlo,
    bumps: Mapping[str, Bump],
    result: Result,
    tangents: Tangents,
) -> Result:
    if engine.executor is not None:
        raise InputError("an executor applies to prices; Greeks are simulated on this machine")
    engine = attrs.evolve(engine, tolerance=None, paths=result.details["paths"])
    simulated, in_spot = Simulated(engine, product.contracts(), np.ravel(result.value), tangents), {}
    if sees_spot(model, product):
        delta, gamma = simulated.in_spot(lambda contract: _spot_bump(model, market, contract))
        in_spot = {"delta": delta, "gamma": gamma}
    slopes = {name: simulated.in_value(bump) for name, bump in bumps.items()}
    details: dict[str, Any] = {"greeks": {name: found.method for name, found in (in_spot | slopes).items()}}
    if engine.measures_bias:
        details["greeks_bias"] = {name: found.bias.tolist() for name, found in (in_spot | slopes).items()}
    shape = (2, *product.shape)
    return _with(
        result,
        np.array([np.reshape([d.values, d.errors], shape) for d in in_spot.values()] or [np.zeros(shape)] * 2),
        {name: np.reshape([found.values, found.errors], shape) for name, found in slopes.items()},
        details,
    )


def _with(result: Result, in_spot: Array, slopes: Mapping[str, Array], details: Mapping[str, Any]) -> Result:
    delta, gamma = in_spot
    values, errors = (Greeks(delta[k], gamma[k], {name: pair[k] for name, pair in slopes.items()}) for k in (0, 1))
    return attrs.evolve(result, details={**result.details, **details}, greeks=attrs.evolve(values, errors=errors))


def sees_spot(model: CompiledModel, product: Product) -> bool:
    if not model.equations.has_stock:
        return False
    operator, stock = model.capability(VarianceOperator), len(model.equations.states)
    return product.needs_stock or isinstance(operator, Unavailable) or stock in operator.axes


def _spot_bump(model: CompiledModel, market: Market, product: Product) -> Bump:
    """Its scale is the stock's typical move until the maturity."""
    years, size = np.ravel(product.payment), abs(market.spot) or 1.0
    horizon = min(years.max(), _WIDEST_RATIO**2 * years.min())
    rate = float(brownian_covariance(model, 0.0, model.z(market.spot))[-1, -1])
    if model.has_curve and model.equations.has_variance:  # today's variance may be far below what is to come
        rate = max(rate, float(model.swap_variance(horizon, market.spot)) * size**2)
    move = np.sqrt((rate or (_USUAL_VOLATILITY * size) ** 2) * horizon)
    return Bump(model, market, None, float(min(move, size / 3) if model.floor > -np.inf else move))


def covariance(model: CompiledModel, time: float, z: Sequence[float] | Sequence[Array]) -> Array:
    """The covariance rates of the states and the stock, with their jumps."""
    between_jumps = brownian_covariance(model, time, z)
    return between_jumps + jump_covariance(model, time, z) if model.equations.has_jumps else between_jumps


def brownian_covariance(model: CompiledModel, time: float, z: Sequence[float] | Sequence[Array]) -> Array:
    return model.require(Coefficients).covariance(time, z, model.p)
