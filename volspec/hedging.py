"""The public functions for sensitivities and hedges."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from .api import expect, price, vetted
from .errors import InputError
from .fitted_functions import free_curve_function, todays_swaps, with_curve
from .runtime.engines.base import Engine, Result
from .runtime.engines.montecarlo.engine import MonteCarlo
from .runtime.hedging import backtest as backtests, greeks as sensitivities, parameters, swaps as with_swaps
from .runtime.hedging.repricing import Repricing
from .runtime.market.market import Market
from .runtime.market.risk import BucketRisk, bucket_risk
from .runtime.market.variance import VarianceCurve
from .runtime.models.capabilities.simulation import Kernel
from .runtime.models.compiled import CompiledModel
from .runtime.models.space import Space
from .runtime.pricing import most_exact
from .runtime.products.base import Product


def greeks(
    model: Any,
    product: Product,
    market: Market | None = None,
    engine: Engine | None = None,
    *,
    names: Iterable[str] | None = None,
    check: bool = True,
) -> Result:
    """The price with its `greeks`: delta, gamma, and the sensitivity to each state and parameter, or those in `names`.

    A simulation differentiates each path where the payoff is continuous, and else moves the value on the same random
    numbers. Other engines take differences of prices. A swap-rate model has slopes in its swap rates alone.
    """
    compiled = vetted(model, check, in_calendar_time=False)
    return _greeks(model, compiled, product, _market(market), engine, _names(names)).with_terms_of(product)


def hedge(
    model: Any,
    product: Product,
    market: Market | None = None,
    engine: Engine | None = None,
    *,
    swaps: Any = None,
    check: bool = True,
) -> with_swaps.Hedge:
    """The stock and variance swaps that replicate the product. `swaps` are their maturities, chosen if left out.

    Maturities that do not span the model's states are refused, with some that do. With jumps nothing replicates: any
    maturities are taken, the position is that of least variance, and the result says what it leaves.
    """
    compiled, market = vetted(model, check), _market(market)
    states = with_swaps.random_states(compiled, market.spot)
    horizon = float(np.max(expect("product", product, Product).horizon))
    has_jumps, held = compiled.equations.has_jumps, compiled.with_means_held()
    repricing = Repricing(held, product, market, engine) if has_jumps else None  # it may refuse the product
    earliest = horizon if len(states) == 1 or has_jumps else 0.0
    maturities = with_swaps.chosen_maturities(compiled, market, states, swaps, earliest)
    priced = _greeks(model, held, product, market, engine, states)
    if repricing is not None:
        return with_swaps.hedge_with_jumps(repricing, priced, states, maturities)
    return with_swaps.hedge(compiled, priced, market, states, maturities)


def parameter_hedge(
    model: Any,
    product: Product,
    instruments: Product | Sequence[Product],
    market: Market | None = None,
    engine: Engine | None = None,
    *,
    names: Iterable[str] | None = None,
    tolerances: Any = None,
    limits: Any = None,
    costs: Any = None,
    prices: Any = None,
    model_error: float | None = None,
    check: bool = True,
) -> parameters.ParameterHedge:
    """Positions in liquid instruments that have the product's sensitivities to states and parameters.

    By least squares. With any of the following, it is the portfolio of least `costs` that leaves each sensitivity
    within `tolerances` (a number, or a table by name; else zero), keeps positions within `limits` (a size, or a tuple
    of least and greatest), and whose market price at `prices` is within `model_error` of the model's. `engine` is for
    the product.
    """
    compiled, market, wanted = vetted(model, check), _market(market), _names(names)
    liquid = list(instruments) if isinstance(instruments, list | tuple) else [instruments]
    if expect("product", product, Product).shape or not liquid:
        raise InputError("a parameter hedge takes one contract, and at least one instrument")
    own = _greeks(model, compiled, product, market, engine, wanted)
    assert own.greeks is not None
    space = Space(compiled.values, list(own.greeks.sensitivities), compiled.equations.limits, ())
    others = [_greeks(model, compiled, instrument, market, None, wanted) for instrument in liquid]
    terms = parameters.Limits(tolerances, limits, costs, prices, model_error)
    return parameters.parameter_hedge(own, others, space.scales(space.start), terms)


def bucket_vega(
    model: Any,
    product: Product,
    market: Market | None = None,
    engine: Engine | None = None,
    *,
    kind: str = "par",
    check: bool = True,
) -> BucketRisk:
    """The price's slope in each swap volatility of the model's fitted curve. `kind` is as in `bucket_risk`."""
    function = free_curve_function(model)
    if function is None or function not in model.fitted_curves:
        raise InputError("bucketed vega needs a model whose forward variance is a fitted curve; see variance_curve")
    curve = todays_swaps(model, function, _market(market).spot)
    compiled = vetted(model, check, in_calendar_time=False)
    engine = engine or most_exact(compiled, expect("product", product, Product))
    if isinstance(engine, MonteCarlo):
        engine = attrs.evolve(engine, step_bias=False)  # every shifted curve on the same steps

    def value(moved: VarianceCurve) -> Any:
        return price(
            with_curve(model, function, moved, _market(market).spot), product, market, engine, check=False
        ).value

    # A shift must leave forward variance positive, however close two maturities are.
    steps = np.diff(curve.vols**2 * curve.maturities, prepend=0) / (curve.vols * curve.maturities)
    return bucket_risk(value, curve, kind, shift=min(1e-4, float(steps.min()) / 100))


def backtest(
    model: Any,
    product: Product,
    market: Market | None = None,
    engine: MonteCarlo | None = None,
    *,
    swaps: Any = None,
    rebalances: int = 52,
    true_model: Any = None,
    check: bool = True,
) -> backtests.Backtest:
    """Sells the product and hedges it on simulated paths, 5,000 unless the engine says, at equal intervals.

    `swaps` are as in `hedge`; with none, [], the stock alone is held in its minimum-variance delta. The paths are those
    of `true_model` if it is given, and the model's states are then read off that one's swap prices at each date.
    """
    if type(rebalances) is not int or not 0 < rebalances <= 100_000:
        raise InputError(f"rebalances must be a whole number from 1 to 100,000, not {rebalances!r}")
    truth = None if true_model is None else vetted(true_model, check)
    engine = expect("engine", engine or MonteCarlo(), MonteCarlo)
    compiled, product = vetted(model, check), expect("product", product, Product)
    return backtests.backtest(compiled, truth, product, _market(market), engine, swaps, rebalances)


def _greeks(
    model: Any, compiled: CompiledModel, product: Any, market: Market, engine: Engine | None, names: list[str] | None
) -> Result:
    @functools.cache
    def tangents(scheme: str) -> Kernel | None:
        if isinstance(model, CompiledModel):  # differentiating takes sympy
            return None
        from .codegen.cache import tangent_kernel

        return tangent_kernel(model, scheme)

    engine = None if engine is None else expect("engine", engine, Engine)
    return sensitivities.greeks(compiled, expect("product", product, Product), market, engine, names, tangents)


def _market(market: Any) -> Market:
    return Market() if market is None else expect("market", market, Market)


def _names(names: Any) -> list[str] | None:
    if names is None:
        return None
    return [names] if isinstance(names, str) else list(map(str, names))
