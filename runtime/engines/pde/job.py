"""One product on grids: its contracts are grouped, and each group is solved a leg at a time.

A table has values and then errors. Each has a row for each contract, and as columns the price and its `derivatives`.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from ...market.market import Market
from ...models.compiled import CompiledModel
from ...products.claims import AnyTime, Claim
from ...products.observed import RealizedVariance, Stock, SwapLevel
from ...products.shapes import Digital, Option
from ...support.types import Array
from ..base import Greeks, Result
from .dynamics import Dynamics
from .lattice import Derivative
from .refine import Estimate, Problem
from .stock import OnStock
from .variance import OnRealized, OnVarianceAxes


def families(claims: Sequence[Claim]) -> list[list[int]]:
    """The indices of the contracts that share a solve."""
    groups = defaultdict(list)
    for index, claim in enumerate(claims):
        groups[_family(claim)].append(index)
    return list(groups.values())


def _family(claim: Claim) -> Any:
    on = claim.on
    if claim.exercise is not None:
        return id(claim)
    if claim.is_variance_swap:
        return None
    if isinstance(on, RealizedVariance):
        return on.maturity, on.start
    return on.maturity, on.horizon, claim.barrier and claim.barrier.level


def _less(table: Array, other: Array) -> Array:
    return np.array([table[0] - other[0], table[1] + other[1]])


@attrs.define(eq=False)
class Job:
    estimate: Callable[[Problem, bool], Estimate]  # from a problem, and whether its axes are all states
    model: CompiledModel
    dynamics: Dynamics
    market: Market
    with_greeks: bool
    grids: list[tuple[int, ...]] = attrs.Factory(list)

    @property
    def derivatives(self) -> list[Derivative]:
        """The first along each axis that moves, and for the stock also the second."""
        if not self.with_greeks:
            return []
        found = []
        for axis, variable in enumerate(self.dynamics.variables):
            if variable is not None:
                found.append((axis, 1))
            if variable == len(self.model.equations.states):
                found.append((axis, 2))
        return found

    def solve(self, claims: Sequence[Claim]) -> Array:
        """Of one family, a leg at a time."""
        total = self.zeros(len(claims))
        for legs in zip(*(claim.legs for claim in claims), strict=True):
            table = self._leg(claims, [leg.shape for leg in legs])
            if isinstance(legs[0].shape, Option | Digital):
                table[0, :, 0] = np.maximum(table[0, :, 0], 0)
            weights = np.array([[leg.weight] for leg in legs])
            total += table * [weights, abs(weights)]
        return total

    def result(self, table: Array, shape: tuple[int, ...], is_extrapolated: bool) -> Result:
        values, errors = table
        greeks = attrs.evolve(self._greeks(values, shape), errors=self._greeks(errors, shape))
        details = {"grid": list(max(self.grids, key=math.prod, default=())), "extrapolated": is_extrapolated}
        return Result(values[:, 0].reshape(shape), errors[:, 0].reshape(shape), "PDE", details, greeks)

    def _greeks(self, rows: Array, shape: tuple[int, ...]) -> Greeks:
        keys = [(self.dynamics.variables[axis], order) for axis, order in self.derivatives]
        columns = dict(zip(keys, rows.T[1:], strict=True))

        def slope(variable: int, order: int = 1) -> Array:
            """Zero in a variable that is no axis, since the price does not depend on it."""
            return np.reshape(columns.get((variable, order), np.zeros(len(rows))), shape)

        equations = self.model.equations
        stock = len(equations.states)
        # A state that a mean starts from moves the coefficients too, which the slope along its axis leaves out.
        slopes = {name: slope(index) for index, name in enumerate(equations.states) if name not in equations.starts}
        return Greeks(slope(stock), slope(stock, 2), slopes)

    def _table(self, problem: Problem, states_only: bool = False) -> Array:
        found = self.estimate(problem, states_only)
        self.grids.append(found.grid)
        return np.array([found.values, found.errors])

    def zeros(self, count: int) -> Array:
        return np.zeros((2, count, 1 + len(self.derivatives)))

    def _leg(self, claims: Sequence[Claim], shapes: Sequence[Any]) -> Array:
        first = claims[0]
        if isinstance(first.on, Stock):
            return self._on_stock(first, shapes)
        problems = OnVarianceAxes(self.dynamics, self.derivatives)
        if isinstance(first.on, SwapLevel):
            table = self._table(problems.on_swap_rate(first.on, shapes, self.model, self.market.spot), True)
        else:
            contracts = [OnRealized.of(claim, shape) for claim, shape in zip(claims, shapes, strict=True)]
            table = self._on_realized(problems, contracts, first.is_variance_swap)
        return np.asarray(np.array([[claim.discount(self.market)] for claim in claims]) * table)

    def _on_stock(self, first: Claim, shapes: Sequence[Any]) -> Array:
        problems = OnStock(self.dynamics, self.market, self.derivatives)
        maturity, barrier = first.on.maturity, first.barrier
        if first.exercise is not None:
            (option,) = shapes
            table = self._table(problems.early(maturity, first.exercise, option))
            if isinstance(first.exercise, AnyTime):
                table[0, 0, 0] = max(table[0, 0, 0], option(self.market.spot))
            return table
        if barrier is None:
            return self._table(problems.europeans(maturity, shapes))
        if barrier.is_touched(self.market.spot):
            out = self.zeros(len(shapes))
        else:
            out = self._table(problems.knock_outs(maturity, barrier, shapes))
        return _less(self._table(problems.europeans(maturity, shapes)), out) if barrier.knocks_in else out

    def _on_realized(self, problems: OnVarianceAxes, contracts: Sequence[OnRealized], are_swaps: bool) -> Array:
        """The linear share of each payoff comes from the curve, and the rest from a grid with the accrued variance."""
        is_certain = self.dynamics.variables[0] is None and not self.dynamics.realized_jumps
        shares = np.array([[contract.linear_share] for contract in contracts])
        accrued = self.zeros(len(contracts))
        if is_certain or shares.any():
            dates = np.array([[contract.on.maturity, contract.on.start] for contract in contracts]).T.ravel()
            whole, before = np.split(self._table(problems.curve(dates, True), True), 2, axis=1)
            accrued = _less(whole, before)
        if is_certain:
            value, moved = (
                np.array([contract.paid(row) for contract, row in zip(contracts, rows, strict=True)])
                for rows in (accrued[0], accrued.sum(axis=0))
            )
            return np.array([value, abs(moved - value)])
        if are_swaps:
            rest = self.zeros(len(contracts))
            rest[0, :, 0] = [contract.paid(0.0) for contract in contracts]
        else:
            rest = self._table(problems.on_realized(contracts))
        return np.asarray(rest + accrued * [shares, shares])
