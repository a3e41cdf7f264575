"""The finite-difference engine."""

import math
import numbers
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ....errors import InputError, VolspecWarning
from ...market.market import Market
from ...models.capabilities import Grids, Operator, SwapRate as SwapRateDynamics, Unavailable, VarianceOperator
from ...models.compiled import CompiledModel
from ...models.guards import vouches_for
from ...numerics.richardson import ERRATIC
from ...products.base import Product
from ...products.claims import AnyTime, Claim
from ...products.observed import RealizedVariance, Stock, SwapRate
from ...products.shapes import Digital, Function, Linear, Option
from ...support.terms import term
from ...support.types import Array
from ..base import Engine, Greeks, Progress, Result
from ..swaprates import solved
from .dynamics import Dynamics
from .jumps import JUMP_WARNING, has_jump
from .lattice import Derivative
from .moments import with_rough_times
from .refine import Estimate, Problem, estimate, sketch
from .stock import OnStock
from .variance import OnRealized, OnVarianceAxes

MOST_NODES = 16_000_000  # each takes some 200 bytes


def _grid(value: Any) -> tuple[int, ...] | None:
    if value is None:
        return None
    sizes = tuple(value) if isinstance(value, Sequence | np.ndarray) else ()
    if not (len(sizes) in (2, 3) and all(isinstance(n, numbers.Real) and n % 1 == 0 and float(n) >= 1 for n in sizes)):
        raise InputError(f"grid must be whole numbers (time steps, stock nodes, state nodes), not {value!r}")
    return tuple(map(int, sizes))


@attrs.frozen
class PDE(Engine):
    """Finite differences for a model of one or two dimensions, with delta, gamma and state sensitivities.

    Grids are refined and extrapolated until the error is within `tolerance`: a share of the spot, or for products on
    variance of a typical variance or its root. Unless given it is 1e-5, or 1e-4 for digitals and realized variance.
    `grid`, which is (time steps, stock nodes, state nodes), asks for that one grid's answer. Realized variance, or the
    first of two states, takes the stock's place.
    """

    grid: tuple[int, ...] | None = attrs.field(default=None, converter=_grid)
    tolerance: float | None = term("positive", scalar=True, default=None)

    def __attrs_post_init__(self) -> None:
        if self.grid and self.tolerance:
            raise InputError("give a grid or a tolerance, not both")

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        if model.has(SwapRateDynamics):
            return solved.objection(model, product, self.grid)
        if lack := model.lacks(Grids):
            return lack
        claim, kind = product.claim, type(product).__name__
        if not _fits_a_grid(claim):
            return f"this {kind} depends on more of the path than a grid holds"
        if not (claim.pays_only(Option, Digital, Function) if product.needs_stock else claim.pays_only(Linear, Option)):
            return f"a grid does not take the shape of this {kind}'s payoff"
        operator = _operator(model, product)
        if isinstance(operator, Unavailable):
            return f"in {model.name}, {operator.because}"
        if isinstance(claim.on, RealizedVariance) and not claim.is_variance_swap and len(operator.axes) > 1:
            return f"realized variance and the two factors of {model.name} make three dimensions"
        if len(operator.axes) > 1 and _grows_with_stock(claim) and not vouches_for(model, "stock_martingale"):
            return f"the stock of {model.name} may be no true martingale, and then no grid is wide enough for a {kind}"
        return None

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        if model.has(SwapRateDynamics):
            return solved.price(model, products, market, progress, self.tolerance)
        return self._price(model, products, market, progress, False)

    def sketch(self, model: CompiledModel, product: Product, market: Market) -> Array:
        """Prices for a calibration's trials: from coarse grids, without errors or Greeks."""
        return np.asarray(self._price(model, [product], market, lambda share: None, True)[0].value)

    def _price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress, is_sketch: bool
    ) -> list[Result]:
        results = []
        for done, product in enumerate(products):
            operator = _operator(model, product)
            claims = [contract.claim for contract in product.contracts()]
            assert isinstance(operator, Operator)
            horizon = float(np.max(product.horizon, initial=0.0))
            dynamics = with_rough_times(Dynamics.of(model, operator, market.spot), horizon)
            job = _Job(self, model, dynamics, market, is_sketch)
            groups = defaultdict(list)
            for index, claim in enumerate(claims):
                groups[_family(claim)].append(index)
            table = np.empty((2, len(claims), 1 + len(job.derivatives)))
            for count, indices in enumerate(groups.values(), 1):
                table[:, indices] = job.solve([claims[i] for i in indices])
                progress((done + count / len(groups)) / len(products))
            results.append(job.result(table, product.shape))
        return results

    def solve(self, problem: Problem, states_only: bool = False, is_sketch: bool = False) -> Estimate:
        """With `states_only`, a single axis has the nodes of a state."""
        grid = self.grid
        if grid is not None:
            first, second = (not axis.is_fixed for axis in problem.axes)
            if first and second and len(grid) == 2:
                raise InputError("grid: this problem has two dimensions; give (time steps, stock nodes, state nodes)")
            grid = (grid[0], grid[-1] if states_only and not second else grid[1], grid[-1])
            used = [n for n, is_used in zip(grid[1:], (first, second), strict=True) if is_used]
            if grid[0] < 4 or min(used, default=9) < 9:
                raise InputError(f"grid: {self.grid} is too coarse; the least is 4 steps and 9 nodes on each axis")
            if math.prod(used) > MOST_NODES:
                raise InputError(
                    f"grid: {math.prod(used):,} nodes do not fit in memory; the limit is {MOST_NODES:,}. "
                    "Leave the grid out, or use MonteCarlo"
                )
        if is_sketch:
            return sketch(problem, grid)
        if has_jump(problem.dynamics, problem.horizon):
            problem = attrs.evolve(problem, caution=ERRATIC)
            warnings.warn(JUMP_WARNING, VolspecWarning, stacklevel=7)
        found = estimate(problem, self.tolerance, grid)
        if grid is None and np.any(
            found.errors[:, 0] > (self.tolerance or 10 * problem.usual_tolerance) * problem.scale
        ):
            message = f"the error on the finest grid, up to {found.errors[:, 0].max():.1e}, misses the tolerance"
            warnings.warn(message, VolspecWarning, stacklevel=7)
        return found


def numerical_curve(model: CompiledModel, maturities: Array, spot: float, integrated: bool) -> Array:
    """G or its integral, where there is no closed form."""
    if not model.equations.has_variance:
        raise InputError(f"{model.name} has no variance curve, since its stock may reach zero")
    operator = model.capability(VarianceOperator)
    if isinstance(operator, Unavailable):
        raise InputError(
            f"the curve of {model.name} has no closed form, and {operator.because}; "
            "price a VarianceSwap, which is simulated"
        )
    dynamics = with_rough_times(Dynamics.of(model, operator, spot), float(maturities.max(initial=0.0)))
    problem = OnVarianceAxes(dynamics, []).curve(maturities.ravel(), integrated)
    return PDE().solve(problem).values[:, 0].reshape(maturities.shape)


def _operator(model: CompiledModel, product: Product) -> Operator | Unavailable:
    return model.operator(of_stock=not product.needs_variance)


def _less(table: Array, other: Array) -> Array:
    return np.array([table[0] - other[0], table[1] + other[1]])


def _fits_a_grid(claim: Claim) -> bool:
    on = claim.on
    if isinstance(on, Stock):
        return claim.exercise is None or (claim.barrier is None and claim.sole_option is not None)
    is_continuous = isinstance(on, RealizedVariance) and on.observations is None
    return claim.is_european and (is_continuous or isinstance(on, SwapRate))


def _grows_with_stock(claim: Claim) -> bool:
    """Whether a leg's payoff may have no bound."""
    barrier = claim.barrier
    if not isinstance(claim.on, Stock) or (barrier is not None and barrier.direction > 0 and not barrier.knocks_in):
        return False
    return any(isinstance(shape, Function) or (isinstance(shape, Option) and shape.side > 0) for _, shape in claim.legs)


def _family(claim: Claim) -> Any:
    """Contracts of one family share a solve."""
    on = claim.on
    if claim.exercise is not None:
        return id(claim)
    if claim.is_variance_swap:
        return None
    if isinstance(on, RealizedVariance):
        return on.maturity, on.start
    return on.maturity, on.horizon, claim.barrier and claim.barrier.level


@attrs.define(eq=False)
class _Job:
    """One product. Tables have values and then errors, a row for each contract and a column for each derivative."""

    engine: PDE
    model: CompiledModel
    dynamics: Dynamics
    market: Market
    is_sketch: bool
    grids: list[tuple[int, ...]] = attrs.Factory(list)

    @property
    def derivatives(self) -> list[Derivative]:
        stock, variables = (
            len(self.model.equations.states),
            enumerate(() if self.is_sketch else self.dynamics.variables),
        )
        return [(axis, order) for axis, i in variables if i is not None for order in (1, 2)[: 1 + (i == stock)]]

    def solve(self, claims: Sequence[Claim]) -> Array:
        """Of one family, a leg at a time."""
        total = self._zeros(len(claims))
        for legs in zip(*(claim.legs for claim in claims), strict=True):
            table = self._leg(claims, [leg.shape for leg in legs])
            if isinstance(legs[0].shape, Option | Digital):
                table[0, :, 0] = np.maximum(table[0, :, 0], 0)
            weights = np.array([[leg.weight] for leg in legs])
            total += table * [weights, abs(weights)]
        return total

    def result(self, table: Array, shape: tuple[int, ...]) -> Result:
        states, parts = self.model.equations.states, []
        for rows in table:
            columns = {
                (self.dynamics.variables[axis], n): rows[:, k] for k, (axis, n) in enumerate(self.derivatives, 1)
            }
            keys = [(len(states), 1), (len(states), 2), *((i, 1) for i in range(len(states)))]
            delta, gamma, *slopes = (columns.get(key, np.zeros(len(rows))).reshape(shape) for key in keys)
            parts.append(Greeks(delta, gamma, dict(zip(states, slopes, strict=True))))
        details = {"grid": list(max(self.grids, key=math.prod, default=())), "extrapolated": self.engine.grid is None}
        value, error = table[:, :, 0].reshape(2, *shape)
        return Result(value, error, "PDE", details, attrs.evolve(parts[0], errors=parts[1]))

    def _table(self, problem: Problem, states_only: bool = False) -> Array:
        found = self.engine.solve(problem, states_only, self.is_sketch)
        self.grids.append(found.grid)
        return np.array([found.values, found.errors])

    def _zeros(self, count: int) -> Array:
        return np.zeros((2, count, 1 + len(self.derivatives)))

    def _leg(self, claims: Sequence[Claim], shapes: Sequence[Any]) -> Array:
        first = claims[0]
        if isinstance(first.on, Stock):
            return self._on_stock(first, shapes)
        problems = OnVarianceAxes(self.dynamics, self.derivatives)
        if isinstance(first.on, SwapRate):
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
            out = self._zeros(len(shapes))
        else:
            out = self._table(problems.knock_outs(maturity, barrier, shapes))
        return _less(self._table(problems.europeans(maturity, shapes)), out) if barrier.knocks_in else out

    def _on_realized(self, problems: OnVarianceAxes, contracts: Sequence[OnRealized], are_swaps: bool) -> Array:
        """The linear share of each payoff comes from the curve, and the rest from a grid with the accrued variance."""
        is_certain = self.dynamics.variables[0] is None
        shares = np.array([[contract.linear_share] for contract in contracts])
        accrued = self._zeros(len(contracts))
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
            rest = self._zeros(len(contracts))
            rest[0, :, 0] = [contract.paid(0.0) for contract in contracts]
        else:
            rest = self._table(problems.on_realized(contracts))
        return np.asarray(rest + accrued * [shares, shares])
