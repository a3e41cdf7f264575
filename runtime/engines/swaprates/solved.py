"""What the PDE engine does for a swap-rate model: it solves the model's equations on grids, and extrapolates.

A claim on the stock or on realized variance needs one swap rate (`separated.py`), and its hedge ratios are central
differences of prices. A claim on a later swap needs two (`two_rates.py`). Grids are doubled until Richardson's
extrapolation meets the tolerance.
"""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from ....errors import VolspecWarning
from ...market.market import Market
from ...models.compiled import CompiledModel
from ...models.swap_rate import CompiledSwapRateModel
from ...numerics.richardson import UNEVEN, Column, richardson
from ...products.base import Product
from ...products.observed import SwapLevel
from ...products.shapes import Linear, Option
from ...support.types import Array
from ..base import Progress, Result
from ..fourier import claims
from ..grids.payoffs import positive_part
from . import scope, two_rates
from .results import DELTA, GAMMA, PRICE, Table, results
from .separated import TOLERANCE, Separated

_SPOT_STEP = 0.02  # of differences, as a share of the spot's typical move
_RATE_STEP, _STATE_STEP = 1e-3, 1e-4  # as shares of a swap rate: for a price, and for the state that goes with it
_FINER_FOR_STATES = 4  # a grid in one state is cheap beside that in two
_MISSED = 10  # tolerances, from which an error draws a warning


class _Effort(NamedTuple):
    usual_tolerance: float
    finest: int  # refinement


_ONE_RATE, _TWO_RATES = _Effort(1e-6, 128), _Effort(1e-4, 8)


def objection(model: CompiledModel, product: Product, grid: tuple[int, ...] | None) -> str | None:
    if reason := scope.objection(model, product):
        return reason
    if grid is not None:
        return "a swap-rate model takes PDE(tolerance), and no grid"
    if isinstance(product.claim.on, SwapLevel) and not product.claim.pays_only(Linear, Option):
        return f"the grid of two swap rates holds futures and options, and not this {type(product).__name__}"
    return None


def price(
    compiled: CompiledModel, products: Sequence[Product], market: Market, progress: Progress, tolerance: float | None
) -> list[Result]:
    model = CompiledSwapRateModel.of(compiled)
    return results(model, products, market, progress, "PDE", functools.partial(_table, model, market, tolerance))


def _table(model: CompiledSwapRateModel, market: Market, tolerance: float | None, product: Product) -> Table:
    on, maturities = product.claim.on, product.each(product.payment)
    dates, places = np.unique(maturities, return_inverse=True)
    one_rate = _OneRate(model, product, market, dates, model.remaining(dates), places)
    rates = one_rate.rates[places]
    moves = market.spot * np.sqrt(rates)
    columns = [Column(1, moves), Column(2, moves), Column(1, rates / 2)]
    solve: Callable[[int], Array]
    if isinstance(on, SwapLevel):
        effort, solve = _TWO_RATES, functools.partial(_on_two_rates, model, product.contracts())
        scale = on.level(rates / maturities) * sum(abs(product.each(leg.weight)) for leg in product.claim.legs)
        columns.append(Column(1, rates / 2))
    else:
        effort, solve = _ONE_RATE, one_rate.rows
        scale = one_rate.scale()
    tolerance = tolerance or effort.usual_tolerance
    values, errors, refinement = richardson(solve, columns, tolerance * scale, effort.finest, UNEVEN)
    if not product.needs_stock:
        errors[:, [DELTA, GAMMA]] = 0.0
    errors[:, PRICE] += one_rate.inversion_error
    if np.any(errors[:, PRICE] > _MISSED * tolerance * scale):
        message = f"the error on the finest grid, up to {errors[:, PRICE].max():.1e}, misses the tolerance"
        warnings.warn(message, VolspecWarning, stacklevel=7)
    return Table(values, errors, {"refinement": refinement, "extrapolated": True})


@attrs.define(eq=False)
class _OneRate:
    """A product that ends with the swap. `places` tells which of the `dates` and their `rates` is each contract's."""

    model: CompiledSwapRateModel
    product: Product
    market: Market
    dates: Array
    rates: Array
    places: NDArray[np.intp]
    inversion_error: Array | float = 0.0  # of the last prices

    def scale(self) -> Array:
        """What the tolerance is a share of."""
        _, _, scale = self._expectation(Separated(self.model, 1))
        return np.full(len(self.places), scale, float)

    def rows(self, refinement: int) -> Array:
        """The table on one grid."""
        grid = Separated(self.model, refinement)

        def moved(in_spot: float = 0.0, in_rate: float = 0.0) -> Array:
            value, _, _ = self._expectation(grid, in_spot, in_rate)
            return np.asarray(value)

        value, self.inversion_error, _ = self._expectation(grid)
        slope = (moved(in_rate=_RATE_STEP) - moved(in_rate=-_RATE_STEP)) / (2 * _RATE_STEP * self.rates[self.places])
        delta = gamma = np.zeros_like(value)
        if self.product.needs_stock:  # differences of the fourth order
            step, spot = _SPOT_STEP * np.sqrt(self.rates.min()), self.market.spot
            up, down, far_up, far_down = (moved(in_spot=steps * step) for steps in (1, -1, 2, -2))
            delta = (8 * (up - down) - far_up + far_down) / (12 * step * spot)
            gamma = (16 * (up + down) - far_up - far_down - 30 * value) / (12 * (step * spot) ** 2)
        return np.column_stack([value, delta, gamma, slope])

    def _expectation(self, grid: Separated, in_spot: float = 0.0, in_rate: float = 0.0) -> claims.Priced:
        """With the spot and the swap rates moved by these shares."""
        grid.set_rates(self.dates, self.rates * (1 + in_rate))
        market = attrs.evolve(self.market, spot=self.market.spot * (1 + in_spot))
        return claims.expectation(grid, self.product, market, TOLERANCE)


def _on_two_rates(model: CompiledSwapRateModel, contracts: Sequence[Product], refinement: int) -> Array:
    """The table on one grid."""
    return np.array([_on_later_rate(model, contract, refinement) for contract in contracts])


def _on_later_rate(model: CompiledSwapRateModel, contract: Product, refinement: int) -> list[float]:
    on = contract.claim.on
    assert isinstance(on, SwapLevel)
    grid = Separated(model, _FINER_FOR_STATES * refinement)
    rates = model.remaining([on.maturity, on.horizon])
    near, far = grid.states(rates)
    state_moves = grid.states(rates * (1 + _STATE_STEP)) - grid.states(rates * (1 - _STATE_STEP))

    def payoffs(gaps: Array) -> Array:
        levels = on.level(grid.rates(gaps)[:, None] / on.years)

        def on_nodes(shape: Linear | Option) -> Array:
            gap = levels - shape.strike
            return positive_part(shape.side * gap, gaps) if isinstance(shape, Option) else gap

        return np.asarray(contract.claim.total(on_nodes))

    found = two_rates.solve(model, near, far, payoffs, refinement)
    in_states = np.ravel([found.in_near, found.in_far])
    in_near, in_far = in_states * state_moves / (2 * _STATE_STEP * rates)
    return [found.value.item(), 0.0, 0.0, in_far, in_near]
