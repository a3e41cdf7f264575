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
from ...products.barriers import BarrierOption as Barrier
from ...products.base import Product
from ...products.curve import OnSwapRate
from ...products.early import American, Bermudan
from ...products.european import Digital, EuropeanPayoff, Vanilla
from ...products.variance import OnVariance, Weighted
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
from .variance import OnVarianceAxes, is_plain_swap, linear_share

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
        kind = type(product).__name__
        if not isinstance(
            product, Vanilla | Digital | EuropeanPayoff | Barrier | American | Bermudan | OnVariance | OnSwapRate
        ) or (isinstance(product, Weighted) or getattr(product, "observations", None)):
            return f"this {kind} depends on more of the path than a grid holds"
        if lack := model.lacks(Grids):
            return lack
        operator = _operator(model, product)
        if isinstance(operator, Unavailable):
            return f"in {model.name}, {operator.because}"
        if isinstance(product, OnVariance) and not is_plain_swap(product) and len(operator.axes) > 1:
            return f"realized variance and the two factors of {model.name} make three dimensions"
        is_bounded = isinstance(product, Digital) or getattr(product, "side", 1) < 0 or not product.needs_stock
        is_bounded |= isinstance(product, Barrier) and product.direction > 0 and not product.knocks_in
        if len(operator.axes) > 1 and not is_bounded and not vouches_for(model, "stock_martingale"):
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
            operator, contracts = _operator(model, product), product.contracts()
            assert isinstance(operator, Operator)
            horizon = float(np.max(product.payment + getattr(product, "years", 0.0), initial=0.0))
            dynamics = with_rough_times(Dynamics.of(model, operator, market.spot), horizon)
            job = _Job(self, model, dynamics, market, is_sketch)
            groups = defaultdict(list)
            for index, contract in enumerate(contracts):
                groups[_family(contract)].append(index)
            table = np.empty((2, len(contracts), 1 + len(job.derivatives)))
            for count, indices in enumerate(groups.values(), 1):
                table[:, indices] = job.solve([contracts[i] for i in indices])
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


def _family(contract: Any) -> Any:
    """Contracts of one family share a solve."""
    if isinstance(contract, American | Bermudan):
        return contract
    names = () if is_plain_swap(contract) else ("maturity", "barrier", "start", "years")
    return tuple(getattr(contract, name, None) for name in names)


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

    def solve(self, contracts: Sequence[Any]) -> Array:
        first = contracts[0]
        table = self._on_variance(contracts) if first.needs_variance else self._on_stock(contracts)
        if getattr(first, "side", 0):
            table[0, :, 0] = np.maximum(table[0, :, 0], 0)
        return table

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

    def _on_stock(self, contracts: Sequence[Any]) -> Array:
        first, problems = contracts[0], OnStock(self.dynamics, self.market, self.derivatives)
        if isinstance(first, American | Bermudan):
            table = self._table(problems.early(contracts))
            if isinstance(first, American):
                table[0, 0, 0] = max(table[0, 0, 0], first.side * (self.market.spot - first.strike))
            return table
        if not isinstance(first, Barrier):
            return self._table(problems.europeans(contracts))
        is_alive = first.direction * (first.barrier - self.market.spot) > 0
        out = (
            self._table(problems.knock_outs(contracts))
            if is_alive
            else np.zeros((2, len(contracts), 1 + len(self.derivatives)))
        )
        return _less(self._table(problems.europeans(contracts)), out) if first.knocks_in else np.asarray(out)

    def _on_variance(self, contracts: Sequence[Any]) -> Array:
        first, problems = contracts[0], OnVarianceAxes(self.dynamics, self.derivatives)
        discount = np.array([contract.discount(self.market) for contract in contracts])[:, None]
        if isinstance(first, OnSwapRate):
            table = self._table(problems.on_swap_rate(contracts, self.model, self.market.spot), True)
            return np.asarray(discount * table)
        is_certain = self.dynamics.variables[0] is None
        shares = np.array([linear_share(contract) for contract in contracts])[:, None]
        accrued = table = np.zeros((2, len(contracts), 1 + len(self.derivatives)))
        if is_certain or shares.any():
            dates = np.array([[contract.maturity, contract.start] for contract in contracts]).T.ravel()
            whole, before = np.split(self._table(problems.curve(dates, True), True), 2, axis=1)
            accrued = _less(whole, before)
        if is_certain:
            value, moved = (
                np.array([c.settle(a) for c, a in zip(contracts, rows, strict=True)])
                for rows in (accrued[0], accrued.sum(axis=0))
            )
            return np.asarray(discount * [value, abs(moved - value)])
        if is_plain_swap(first):
            table[0, :, 0] = [contract.settle(0.0) for contract in contracts]
        else:
            table = self._table(problems.on_realized(contracts))
        return np.asarray(discount * (table + accrued * [shares, abs(shares)]))
