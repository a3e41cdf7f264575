"""The one way from a model and products to results.

A product that has no meaning in the model is refused. Contracts of maturity zero are settled at once. The others go to
the engine that was asked for, or else to the most exact one that has no objection.
"""

import functools
import warnings
from collections.abc import Sequence

import attrs
import numpy as np

from ..errors import InputError, VolspecWarning
from .engines import expiry
from .engines.base import Engine, Progress, Result
from .engines.formulas.engine import Formula
from .engines.fourier.engine import Fourier
from .engines.montecarlo.engine import MonteCarlo
from .engines.pde.engine import PDE
from .engines.quadrature.engine import Quadrature
from .engines.swaprates import expired, scope
from .market.market import Market
from .models.capabilities.equations import Accrual, Coefficients, SwapRate
from .models.compiled import CompiledModel
from .products.base import Product
from .products.curve import ReplicatedSwapLevel
from .products.variance import VarianceSwap

_MOST_EXACT_FIRST: tuple[Engine, ...] = (Formula(), Fourier(), Quadrature(), PDE(), MonteCarlo())


def price(
    model: CompiledModel, products: Sequence[Product], market: Market, engine: Engine | None, progress: Progress
) -> list[Result]:
    """Products that go to the same engine go together, so that they can share paths."""
    for product in products:
        _require_meaning(model, product)
    running = expiry.running_parts(products)
    groups: dict[Engine, list[int]] = {}
    for index, product in enumerate(running):
        groups.setdefault(choose_engine(model, product, engine), []).append(index)
    results: dict[int, Result] = {}
    for chosen, indices in groups.items():
        found = chosen.price(model, [running[i] for i in indices], market, progress)
        results.update(zip(indices, found, strict=True))
    in_order = [results[index] for index in range(len(running))]

    def settled(part: Product) -> Result:
        (result,) = AtExpiry().price(model, [part], market, progress)
        return result

    return expiry.completed(products, in_order, settled)


@attrs.frozen
class AtExpiry(Engine):
    """Contracts of maturity zero, whichever engine has the others."""

    with_greeks: bool = False

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        return "its maturity is after today" if np.any(product.payment) else None

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        model.z(market.spot)  # refuses a spot outside the stock's range
        if model.has(SwapRate):
            return [expired.settled(model, product, market) for product in products]

        def short_variance(spot: float) -> float:
            return float(model.require(Coefficients).variance(0.0, model.z(spot), model.p))

        @functools.cache
        def swap_variance(spot: float, years: float, accrual: Accrual) -> tuple[float, float]:
            seen = model.accruing(accrual)
            if seen is not model and seen.has_curve:
                return float(seen.swap_variance(years, spot)), 0.0
            product = VarianceSwap(years) if seen is model else ReplicatedSwapLevel.today(years)
            (swap,) = price(model, [product], Market(spot), None, lambda share: None)
            return swap.value, swap.error

        today = expiry.Today(market.spot, short_variance, swap_variance, stock_jumps=model.has_two_curves)
        results = [expiry.settled(product, today, self.with_greeks) for product in products]
        if any(result.greeks and np.isnan(result.greeks.delta).any() for result in results):
            warnings.warn(expiry.NO_DERIVATIVE, VolspecWarning, stacklevel=2)
        return results


def choose_engine(model: CompiledModel, product: Product, engine: Engine | None) -> Engine:
    """The given one, or the most exact. If it does not apply, the error says which would."""
    _require_meaning(model, product)
    chosen = engine or most_exact(model, product) or MonteCarlo()
    if objection := chosen.objection(model, product):
        other = most_exact(model, product)
        advice = f"; use {type(other).__name__}" if other and type(other) is not type(chosen) else ""
        raise InputError(f"{type(chosen).__name__} does not apply: {objection}{advice}")
    return chosen


def most_exact(model: CompiledModel, product: Product) -> Engine | None:
    return next((engine for engine in _MOST_EXACT_FIRST if engine.objection(model, product) is None), None)


def _require_meaning(model: CompiledModel, product: Product) -> None:
    equations, kind = model.equations, type(product).__name__
    if model.has(SwapRate) and (objection := scope.objection(model, product)):
        raise InputError(objection)
    if product.needs_stock and not equations.has_stock:
        raise InputError(f"a {kind} needs a stock, and {model.name} has none; add one, or price a product on variance")
    if product.needs_variance and not equations.has_variance:
        causes = ["the stock's range may include zero, where the realized variance of its logarithm is infinite"]
        if equations.has_jumps:
            causes.append("the square of a jump of that logarithm has no mean in closed form")
        raise InputError(f"a {kind} has no price in {model.name}: {', or '.join(causes)}")
