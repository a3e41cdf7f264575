"""Tables of prices and hedge ratios from the equations, extrapolated over grids."""

import warnings
from typing import Any

import attrs
import numpy as np

from ....errors import VolspecWarning
from ...market.market import Market
from ...models.swap_rate import CompiledSwapRateModel
from ...numerics.richardson import UNEVEN, Column, richardson
from ...products.base import Product
from ...products.curve import OnSwapRate
from ...support.types import Array
from ..fourier import claims
from ..grids.payoffs import positive_part
from . import two_rates
from .separated import Separated


def solved(
    model: CompiledSwapRateModel, product: Product, market: Market, tolerance: float | None
) -> tuple[Array, dict[str, Any]]:
    tolerance, finest = (tolerance or 1e-4, 8) if isinstance(product, OnSwapRate) else (tolerance or 1e-6, 128)
    dates, places = np.unique(product.flat("maturity"), return_inverse=True)
    rates = model.remaining(dates)
    noise, scale = np.zeros(len(places)), np.ones(len(places))

    def on_two_rates(refinement: int) -> Array:
        rows = [_on_later_rate(model, contract, refinement) for contract in product.contracts()]  # type: ignore[arg-type]
        return np.array(rows)

    def separated(refinement: int) -> Array:
        grid, step, found = Separated(model, refinement), 0.02 * np.sqrt(rates.min()) * product.needs_stock, []
        for in_spot, in_rate in [(1, 0), (-1, 0), (2, 0), (-2, 0)] * product.needs_stock + [(0, 1), (0, -1), (0, 0)]:
            grid.set_rates(dates, rates * (1 + 1e-3 * in_rate))
            moved = attrs.evolve(market, spot=market.spot * (1 + in_spot * step))
            value, noise[:], scale[:] = claims.expectation(grid, product, moved, 1e-11)
            found.append(value)
        *sides, up, down, value = found
        delta = gamma = 0 * value
        if sides:
            delta = (8 * (sides[0] - sides[1]) - sides[2] + sides[3]) / (12 * step * market.spot)
            gamma = (16 * (sides[0] + sides[1]) - sides[2] - sides[3] - 30 * value) / (12 * (step * market.spot) ** 2)
        return np.column_stack([value, delta, gamma, (up - down) / (2e-3 * rates[places])])

    moves, in_rate = market.spot * np.sqrt(rates[places]), Column(1, rates[places] / 2)
    columns = [Column(1, moves), Column(2, moves), in_rate]
    if isinstance(product, OnSwapRate):
        scale[:] = product.points * (rates / dates)[places] ** product.power
        columns.append(in_rate)
    else:
        separated(1)
    solve = on_two_rates if isinstance(product, OnSwapRate) else separated
    value, error, refinement = richardson(solve, columns, tolerance * scale, finest, UNEVEN)
    if not product.needs_stock:
        error[:, 1:3] = 0.0
    error[:, 0] += noise
    if np.any(error[:, 0] > 10 * tolerance * scale):
        message = f"the error on the finest grid, up to {error[:, 0].max():.1e}, misses the tolerance"
        warnings.warn(message, VolspecWarning, stacklevel=5)
    return np.array([value, error]), {"refinement": refinement, "extrapolated": True}


def _on_later_rate(model: CompiledSwapRateModel, contract: OnSwapRate, refinement: int) -> Array:
    grid, rates = (
        Separated(model, 4 * refinement),
        model.remaining([contract.maturity, contract.maturity + contract.years]),
    )
    states, up, down = (grid.states(rates * factor) for factor in (1, 1 + 1e-4, 1 - 1e-4))

    def payoffs(gaps: Array) -> Array:
        level = contract.points * (grid.rates(gaps)[:, None] / contract.years) ** contract.power
        gap = level - contract.strike ** (2 * contract.power)
        return positive_part(contract.side * gap, gaps) if contract.side else gap

    value, *slopes = np.ravel(two_rates.solve(model, states[0], states[1], payoffs, refinement))
    in_near, in_far = slopes * (up - down) / (2e-4 * rates)
    return np.array([value, 0.0, 0.0, in_far, in_near])
