"""Chooses an engine and runs it."""

from collections.abc import Sequence

from ..errors import InputError
from .compiled import CompiledModel
from .engine import Engine, Progress, Result
from .formulas.engine import Formula
from .fourier.engine import Fourier
from .market import Market
from .montecarlo.engine import MonteCarlo
from .pde.engine import PDE
from .products.base import Product

_MOST_EXACT_FIRST: tuple[Engine, ...] = (Formula(), Fourier(), PDE(), MonteCarlo())


def price(
    model: CompiledModel, products: Sequence[Product], market: Market, engine: Engine | None, progress: Progress
) -> list[Result]:
    """Products that go to the same engine go together, so that they can share paths."""
    groups: dict[Engine, list[int]] = {}
    for index, product in enumerate(products):
        groups.setdefault(choose_engine(model, product, engine), []).append(index)
    results: dict[int, Result] = {}
    for chosen, indices in groups.items():
        results.update(zip(indices, chosen.price(model, [products[i] for i in indices], market, progress), strict=True))
    return [results[index] for index in range(len(products))]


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
    if product.needs_stock and not equations.has_stock:
        raise InputError(f"a {kind} needs a stock, and {model.name} has none; add one, or price a product on variance")
    if product.needs_variance and not equations.has_variance:
        raise InputError(
            f"a {kind} has no price in {model.name}: the stock's range may include zero, "
            "where the realized variance of its logarithm is infinite"
        )
