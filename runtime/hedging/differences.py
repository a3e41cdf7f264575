"""Derivatives by differences of prices, for the engines that do not simulate."""

import warnings

import attrs
import numpy as np

from ...errors import VolspecWarning
from ..engines.base import Engine, Result
from ..pricing import price
from ..products.base import Product
from ..products.shapes import Option
from ..support.types import Array
from .bumps import Bump, Stencil

# First steps, as shares of a bump's scale. Exact prices allow short ones; those are by the order of the derivative.
_EXACT_STEPS, _COARSE_STEP, _AMERICAN_STEP = {1: 1e-3, 2: 1e-2}, 0.02, 0.08
_EXACT = 1e-9  # an error, as a share of the price and the spot
_SETTLED = 1e-4  # a gap, as a share of the derivative
_MOST_HALVINGS = 12


@attrs.frozen(eq=False)
class Differences:
    """Each method gives values and their errors."""

    engine: Engine
    product: Product
    bump: Bump
    _prices: dict[float, Result]  # by move

    @classmethod
    def around(cls, result: Result, engine: Engine, product: Product, bump: Bump) -> "Differences":
        return cls(engine, product, bump, {0.0: result})

    def derivative(self, order: int) -> Array:
        result = self._priced(0.0)
        is_exact = np.all(result.error <= _EXACT * (abs(result.value) + abs(self.bump.market.spot)))
        step = _EXACT_STEPS[order] if is_exact and result.engine != "PDE" else _COARSE_STEP
        return self._settled(self.bump.stencil(step, [order], [self.product]), order)

    def of_american(self, option: Option) -> Array | None:
        """Delta and gamma of one contract that is not exercised, from prices on that side of the exercise boundary.

        Gamma jumps at the boundary. That lies between a grid's nodes, so derivatives that are read off the grid wobble
        for a long way around it, while prices converge.
        """
        stencil = self.bump.stencil(_AMERICAN_STEP, [1, 2], [self.product])
        inward = option.side * abs(stencil.step)  # deeper into the money
        if self._may_be_exercised(option, 0.0):
            if not (stencil.is_central and self._may_be_exercised(option, -2 * inward)):
                message = (
                    "the spot is too near the exercise boundary for the grid to tell on which side it lies. "
                    "Gamma jumps there, and the errors of delta and gamma may be larger than stated"
                )
                warnings.warn(message, VolspecWarning, stacklevel=6)
            return None
        if stencil.is_central and self._may_be_exercised(option, 2 * inward):
            stencil = Stencil(-inward, is_central=False)
        return np.array([self._settled(stencil, order) for order in (1, 2)])

    def _may_be_exercised(self, option: Option, move: float) -> bool:
        result, gain = self._priced(move), option(self.bump.market.spot + move)
        return bool(gain > 0 and result.value - gain <= 2 * result.error)

    def _settled(self, stencil: Stencil, order: int) -> Array:
        """The error is the stencil's gap, and what the prices' own errors can do.

        For each contract the step is halved until the former is small, or less than the latter.
        """
        found, is_settled = np.zeros((2, *self.product.shape)), np.zeros(self.product.shape, bool)
        for _ in range(_MOST_HALVINGS):
            weights = stencil.extrapolated(order)
            value = sum(weight * self._priced(move).value for move, weight in weights.items())
            gap = abs(sum(weight * self._priced(move).value for move, weight in stencil.gap(order).items()))
            noise = sum(abs(weight) * self._priced(move).error for move, weight in weights.items())
            noise = noise + self.bump.rounding(weights, self._priced(0.0).value)
            found = np.where(is_settled, found, np.array([value, gap + noise]))
            is_settled = is_settled | (gap <= np.maximum(noise, _SETTLED * abs(value)))
            if is_settled.all():
                return found
            stencil = stencil.scaled(0.5)
        warn_of_kink(self.bump.described(order))
        return found

    def _priced(self, move: float) -> Result:
        if move not in self._prices:
            model, market = self.bump.moved(move)
            (self._prices[move],) = price(model, [self.product], market, self.engine, lambda share: None)
        return self._prices[move]


def warn_of_kink(greek: str) -> None:
    message = f"{greek} does not settle as its step shrinks, so its error is unknown: the price may have a kink here"
    warnings.warn(message, VolspecWarning, stacklevel=6)
