"""How much a product's price changes if a jump comes now.

The jump moves the states and the spot, and adds to the variance that a running contract has accrued. Landings with the
same states are priced together, as an array of contracts with other terms: the accrued variance is a term, and where
the model is free of the stock's scale, a spot that is g times as large is a strike and a barrier divided by g.
"""

import math

import attrs
import numpy as np

from ...errors import InputError
from ..engines.base import Engine
from ..market.market import Market
from ..models.capabilities.jumps import JumpLaws
from ..models.compiled import CompiledModel
from ..pricing import price
from ..products.base import Product
from ..products.claims import Claim, Leg
from ..products.observed import RealizedVariance, Return, Stock, SwapLevel, WeightedVariance
from ..products.shapes import Digital, Function, Linear, Option
from ..support.terms import Term
from ..support.types import Array
from .greeks import sees_spot
from .landings import Landings

_INSIDE = 1e-7  # a stock that lands on an end of its range is priced this share of the way back


@attrs.frozen
class _AfterJump(Product):
    """The contracts of a product, by their flat indices, in units of the stock's `growth`."""

    product: Product
    contract: Term
    growth: Term
    accrued: Term

    def describe(self) -> Claim:
        claim = self.product.where(np.asarray(self.contract, int)).claim
        if isinstance(on := claim.on, RealizedVariance):
            return attrs.evolve(claim, on=attrs.evolve(on, past=on.past + self.accrued * (on.start == 0)))
        barrier = claim.barrier and attrs.evolve(claim.barrier, level=claim.barrier.level / self.growth)
        return attrs.evolve(claim, legs=tuple(map(self._scaled, claim.legs)), barrier=barrier)

    def _scaled(self, leg: Leg) -> Leg:
        weight, shape, growth = leg.weight, leg.shape, self.growth
        if isinstance(shape, Function):
            kinks = tuple(kink / growth for kink in shape.kinks)
            return Leg(weight, Function(lambda level: shape(growth * level) / growth, kinks))
        moved = attrs.evolve(shape, strike=shape.strike / growth)
        return Leg(weight / growth if isinstance(shape, Digital) else weight, moved)


@attrs.frozen(eq=False)
class Repricing:
    model: CompiledModel
    product: Product
    market: Market
    engine: Engine | None

    def __attrs_post_init__(self) -> None:
        on, kind = self.product.claim.on, type(self.product).__name__
        if not stock_jumps(self.model) or isinstance(on, Stock | SwapLevel) or self._accrues:
            return
        period = on.plain if isinstance(on, WeightedVariance) else on
        if not isinstance(period, Return | RealizedVariance):
            raise InputError(
                f"a hedge needs the price of this {kind} just after a jump of the stock, and what the jump does to it "
                "is hidden in its `payoff`. Describe it, as a EuropeanPayoff does, or use parameter_hedge"
            )
        if np.any(period.start == 0):
            advice = "an option on the stock" if isinstance(on, Return) else "unweighted variance without observations"
            raise InputError(
                f"this {kind} is measured from today's spot, so no contract stands for it just after a jump of the "
                f"stock. Hedge one that starts later, or {advice}"
            )

    @property
    def _accrues(self) -> bool:
        on = self.product.claim.on
        return isinstance(on, RealizedVariance) and on.observations is None

    @property
    def _scales(self) -> bool:
        """Whether a change of the spot is one of the terms."""
        claim = self.product.claim
        is_known = isinstance(claim.on, Stock) and claim.pays_only(Linear, Option, Digital, Function)
        return is_known and self.model.require(JumpLaws).is_scale_free

    @property
    def priced_apart(self) -> list[int]:
        """The entries of z of which each value takes a pricing of its own."""
        states, claim = list(range(len(self.model.equations.states))), self.product.claim
        is_relative = claim.barrier is None and isinstance(claim.on, Return | RealizedVariance | SwapLevel)
        is_free = self._scales or (is_relative and self.model.require(JumpLaws).is_scale_free)
        return states if is_free or not sees_spot(self.model, self.product) else [*states, len(states)]

    def pricings(self, found: Landings) -> int:
        return len(np.unique(found.moves[self.priced_apart, 0].T, axis=0))

    def jumps(self, found: Landings) -> Array:
        """The changes and then their errors, with the axes (outcome, contract). The landings are from today's point."""
        z, apart = np.array(self.model.z(self.market.spot)), self.priced_apart
        moves = np.vstack([np.zeros(len(z)), found.moves[:, 0].T])  # the first is no jump, priced in the same way
        points, accrued = z + moves, np.r_[0.0, found.accrued[0]]
        if self.model.equations.has_stock:
            lower, upper = (
                end + _INSIDE * (z[-1] - end) if math.isfinite(end) else end for end in self.model.bounds[-1]
            )
            points[:, -1] = np.clip(points[:, -1], lower, upper)
        growths = points[:, -1] / z[-1] if self._scales else np.ones(len(points))
        terms = np.column_stack([growths, accrued if self._accrues else np.zeros(len(points))])
        table = np.empty((2, len(points), math.prod(self.product.shape)))
        distinct, groups = np.unique(points[:, apart], axis=0, return_inverse=True)
        for group, values in enumerate(distinct):
            point, is_member = z.copy(), groups.ravel() == group
            point[apart] = values
            own_terms, places = np.unique(terms[is_member], axis=0, return_inverse=True)
            table[:, is_member] = self._priced(point, *own_terms.T)[:, places.ravel()]
        prices, errors = table
        return np.array([prices[1:] - prices[0], errors[1:] + errors[0]])

    def _priced(self, point: Array, growths: Array, accrued: Array) -> Array:
        """Prices and then errors, with a row for each pair of terms."""
        model, market, product = self.model, self.market, self.product
        states = dict(zip(model.equations.states, point.tolist(), strict=False))
        if model.equations.has_stock:
            market = attrs.evolve(market, spot=point[-1])
        if self._scales or self._accrues:
            product = _AfterJump(product, np.arange(math.prod(product.shape)), growths[:, None], accrued[:, None])
        moved = attrs.evolve(model, values=model.values | states)
        (result,) = price(moved, [product], market, self.engine, lambda share: None)
        return np.asarray(growths[:, None] * np.reshape([result.value, result.error], (2, len(growths), -1)))


def jumping(model: CompiledModel) -> set[int]:
    """The entries of z that jump."""
    if not model.equations.has_jumps:
        return set()
    return {entry for process in model.require(JumpLaws).processes for entry in process.moved}


def stock_jumps(model: CompiledModel) -> bool:
    return len(model.equations.states) in jumping(model)
