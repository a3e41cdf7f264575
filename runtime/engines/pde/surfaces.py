"""A product's value and slopes at future dates and states, from one grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...market.market import Market
from ...models.capabilities.equations import Curve
from ...models.capabilities.grids import Operator
from ...models.compiled import CompiledModel
from ...products.base import Product
from ...products.claims import Claim
from ...products.observed import RealizedVariance, SwapLevel
from ...support.types import Array
from ..grids.transitions import cost
from .dynamics import Dynamics
from .lattice import Lattice
from .moments import with_rough_times
from .stock import OnStock
from .variance import OnRealized, OnVarianceAxes

_SIZES, _COARSER = (128, 320, 120), (128, 160, 60)  # steps and intervals


class Surfaces:
    """In today's money. The dates must be asked for from the last to the first."""

    def __init__(self, model: CompiledModel, contract: Product, market: Market, dates: Array) -> None:
        model = model.accruing(contract.claim.on.accrual)
        operator = model.operator(of_stock=not contract.needs_variance)
        assert isinstance(operator, Operator)
        dynamics = with_rough_times(Dynamics.of(model, operator, market.spot), float(dates[-1]))
        claim = contract.claim
        discount = float(claim.discount(market)) if contract.needs_variance else 1.0  # the stock's grid discounts
        self._legs = [
            (discount * leg.weight, _Surface(model, dynamics, claim, leg.shape, market, dates)) for leg in claim.legs
        ]

    def at(self, index: int, z: Sequence[Array], accrued: Array) -> tuple[Array, Array]:
        """The values, and a row of slopes for each entry of z. `accrued` is the contract's variance so far."""
        value, slopes = np.zeros(len(accrued)), np.zeros((len(z), len(accrued)))
        for weight, surface in self._legs:
            its_value, its_slopes = surface.at(index, z, accrued)
            value += weight * its_value
            slopes += weight * its_slopes
        return value, slopes


class _Surface:
    """Of one shape. A variance swap needs no grid."""

    def __init__(
        self, model: CompiledModel, dynamics: Dynamics, claim: Claim, shape: Any, market: Market, dates: Array
    ) -> None:
        self._model, self._dates, self._time = model, dates, float(dates[-1])
        self._realized = OnRealized(claim.on, shape) if isinstance(claim.on, RealizedVariance) else None
        self._lattice = None
        if claim.is_variance_swap:
            return
        if self._realized is not None:
            problem = OnVarianceAxes(dynamics, []).on_realized([self._realized])
        elif isinstance(claim.on, SwapLevel):
            problem = OnVarianceAxes(dynamics, []).on_swap_rate(claim.on, [shape], model, market.spot)
        else:
            problem = OnStock(dynamics, market, [], may_follow=False).europeans(claim.on.maturity, [shape])
        assert problem.payoffs is not None
        is_dear = cost(problem.dynamics.jumps) > 1
        self._lattice, self._offset = problem.on(problem.axes, _COARSER if is_dear else _SIZES, 1), problem.offset
        self._grid = np.broadcast_to(problem.payoffs(self._lattice), (1, *self._lattice.shape))

    def at(self, index: int, z: Sequence[Array], accrued: Array) -> tuple[Array, Array]:
        time, slopes = float(self._dates[index]), np.zeros((len(z), len(accrued)))
        if (lattice := self._lattice) is None:
            assert self._realized is not None
            value = np.full(len(accrued), self._realized.paid(0.0))
        else:
            self._grid = lattice.backward(self._grid, self._time, time, damped=self._time == self._dates[-1])
            self._time, variables = time, lattice.dynamics.variables
            points = [accrued - self._offset(time) if i is None else z[i] for i in variables]
            value = _interpolate(self._grid[0], lattice, points)
            for axis, (nodes, i) in enumerate(zip((lattice.x, lattice.y), variables, strict=True)):
                if i is not None:
                    slopes[i] = _interpolate(np.gradient(self._grid[0], nodes, axis=axis), lattice, points)
        if self._realized is not None and (share := self._realized.linear_share):
            curve, p = self._model.require(Curve), self._model.p
            ends = np.maximum([[self._realized.on.start - time], [self._realized.on.maturity - time]], 0)
            value = value + share * (accrued + np.diff(curve.integral(ends, time, z, p), axis=0)[0])
            slopes += share * np.diff(curve.integral_gradient(ends, time, z, p)[: len(z)], axis=1)[:, 0]
        return value, slopes


def _interpolate(grid: Array, lattice: Lattice, points: Sequence[Array]) -> Array:
    from scipy.ndimage import map_coordinates

    places = [
        np.interp(at, nodes, np.arange(len(nodes))) for at, nodes in zip(points, (lattice.x, lattice.y), strict=True)
    ]
    return np.asarray(map_coordinates(grid, places, order=3, mode="nearest"))
