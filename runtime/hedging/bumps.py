"""Moves of the spot or of one value, and the differences that they make.

A stencil is a difference of the second order. It is taken at a step and at twice that step, and the two are
extrapolated. The gap between them measures the truncation. Where the price is smooth it is three times the error of
the nearer one, and where the slope has a kink it is still more than the error of the extrapolation.
"""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..engines.montecarlo.derivatives import Setting
from ..market.market import Market
from ..models.compiled import CompiledModel
from ..products.base import Product
from ..support.types import Array

Weights = dict[float, float]  # by the size of the move

# By the order of the derivative, the weights of the multiples of a step.
_CENTRAL = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}
_ONE_SIDED = {1: {0: -1.5, 1: 2.0, 2: -0.5}, 2: {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}}
_MOST_HALVINGS = 20  # in search of room
_ROUNDING = 2e-15  # of a price, as a share of it and the spot


@attrs.frozen
class Stencil:
    step: float  # negative if it reaches downward only
    is_central: bool

    def plain(self, order: int, stretch: int = 1) -> Weights:
        step = stretch * self.step
        weights = (_CENTRAL if self.is_central else _ONE_SIDED)[order]
        return {multiple * step: weight / step**order for multiple, weight in weights.items()}

    def extrapolated(self, order: int) -> Weights:
        return self._mix(order, 4 / 3, -1 / 3)

    def gap(self, order: int) -> Weights:
        return self._mix(order, 1.0, -1.0)

    def scaled(self, factor: float) -> "Stencil":
        return Stencil(factor * self.step, self.is_central)

    def _mix(self, order: int, of_near: float, of_far: float) -> Weights:
        near, far = self.plain(order), self.plain(order, 2)
        return {move: of_near * near.get(move, 0.0) + of_far * far.get(move, 0.0) for move in near | far}


@attrs.frozen(eq=False)
class Bump:
    """Of the value `name`, or of the spot if that is None. `scale` is a move that changes the price much."""

    model: CompiledModel
    market: Market
    name: str | None
    scale: float

    def label(self, order: int) -> str:
        return self.name or ("delta", "gamma")[order - 1]

    def described(self, order: int) -> str:
        return f"the sensitivity to {self.name}" if self.name else self.label(order)

    def moved(self, move: float) -> Setting:
        if self.name is None:
            self.model.z(spot := self.market.spot + move)
            return self.model, attrs.evolve(self.market, spot=spot)
        values = self.model.with_values({self.name: self.model.values[self.name] + move}).values
        return attrs.evolve(self.model, values=values), self.market

    def stencil(self, share: float, orders: Sequence[int], products: Sequence[Product]) -> Stencil:
        """With a step of this share of the scale if there is room: central, or else away from what is in the way."""
        for halvings in range(_MOST_HALVINGS):
            step = math.ldexp(share * self.scale, -halvings)
            for stencil in (Stencil(step, True), Stencil(step, False), Stencil(-step, False)):
                if all(self._admits(move, products) for order in orders for move in stencil.gap(order)):
                    return stencil
        if self.name is None:
            raise InputError("the spot cannot move without crossing a barrier or an end of the stock's range")
        raise InputError(f"{self.name} cannot move without breaking the spec's constraints; leave it out of the names")

    def rounding(self, weights: Mapping[float, float], prices: Array) -> Array:
        """What the last digits of prices of this size can do to a difference."""
        return np.asarray(_ROUNDING * (abs(prices) + abs(self.market.spot)) * sum(map(abs, weights.values())))

    def _admits(self, move: float, products: Sequence[Product]) -> bool:
        try:
            _, market = self.moved(move)
        except InputError:
            return False
        return all(np.all(is_touched(p, market) == is_touched(p, self.market)) for p in products)


def is_touched(product: Product, market: Market) -> NDArray[np.bool_]:
    """Whether the spot has reached the product's barrier. The price has a kink where that changes."""
    barrier = product.claim.barrier
    return np.asarray(barrier is not None and barrier.is_touched(market.spot))
