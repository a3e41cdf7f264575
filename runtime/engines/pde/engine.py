"""The finite-difference engine: which claims and models it takes, and its settings.

`job.py` splits a product into problems, which `stock.py` and `variance.py` pose. `refine.py` solves each on finer and
finer lattices until its error is small.
"""

import functools
import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ....errors import InputError, VolspecWarning
from ...market.market import Market
from ...models.capabilities.equations import SwapRate, Unavailable
from ...models.capabilities.grids import Grids, Operator, VarianceOperator
from ...models.compiled import CompiledModel
from ...models.guards import vouches_for
from ...numerics.richardson import ERRATIC
from ...products.base import Product
from ...products.claims import Claim
from ...products.observed import RealizedVariance, Stock, SwapLevel
from ...products.shapes import Digital, Function, Linear, Option
from ...support.terms import term
from ...support.types import Array
from ..base import Engine, Progress, Result
from ..swaprates import solved
from .discontinuities import DISCONTINUITY_WARNING, KINK_WARNING, has_discontinuity, has_unsmoothed_kink
from .dynamics import Dynamics
from .job import Job, families
from .moments import with_rough_times
from .refine import Estimate, Problem, estimate, sketch
from .variance import OnVarianceAxes

MOST_NODES = 16_000_000  # each takes some 200 bytes
MOST_LINKED = 4097
_LUMPY_WARNING = (
    "many jumps of nearly fixed sizes, and next to no noise, give a law with ripples that the grid may not see, "
    "so the error may be understated"
)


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
        if model.has(SwapRate):
            return solved.objection(model, product, self.grid)
        if lack := model.lacks(Grids):
            return lack
        claim, kind = product.claim, type(product).__name__
        if not _fits_a_grid(claim):
            return f"this {kind} depends on more of the path than a grid holds"
        if not (claim.pays_only(Option, Digital, Function) if product.needs_stock else claim.pays_only(Linear, Option)):
            return f"a grid does not take the shape of this {kind}'s payoff"
        operator = _operator(model.accruing(claim.on.accrual), product)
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
        if model.has(SwapRate):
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
            seen = model.accruing(product.claim.on.accrual)
            operator = _operator(seen, product)
            assert isinstance(operator, Operator)
            horizon = float(np.max(product.horizon, initial=0.0))
            dynamics = with_rough_times(Dynamics.of(seen, operator, market.spot), horizon)
            job = Job(functools.partial(self.solve, is_sketch=is_sketch), seen, dynamics, market, not is_sketch)
            claims = [contract.claim for contract in product.contracts()]
            groups, table = families(claims), job.zeros(len(claims))
            for count, indices in enumerate(groups, 1):
                table[:, indices] = job.solve([claims[i] for i in indices])
                progress((done + count / len(groups)) / len(products))
            results.append(job.result(table, product.shape, is_extrapolated=self.grid is None))
        return results

    def solve(self, problem: Problem, states_only: bool = False, is_sketch: bool = False) -> Estimate:
        """With `states_only`, a single axis has the nodes of a state."""
        grid = self._grid_for(problem, states_only)
        if is_sketch:
            return sketch(problem, grid)
        if has_discontinuity(problem.dynamics, problem.horizon):
            problem = attrs.evolve(problem, caution=ERRATIC)
            warnings.warn(DISCONTINUITY_WARNING, VolspecWarning, stacklevel=8)
        elif has_unsmoothed_kink(problem.dynamics, problem.horizon):
            problem = attrs.evolve(problem, caution=ERRATIC)
            warnings.warn(KINK_WARNING, VolspecWarning, stacklevel=8)
        elif problem.has_kinks and _is_transported(problem, states_only):
            problem = attrs.evolve(problem, caution=ERRATIC)
        if problem.dynamics.is_lumpy(problem.horizon):
            warnings.warn(_LUMPY_WARNING, VolspecWarning, stacklevel=8)
        found = estimate(problem, self.tolerance, grid)
        errors = found.errors[:, 0]
        if grid is None and np.any(errors > (self.tolerance or 10 * problem.usual_tolerance) * problem.scale):
            message = f"the error on the finest grid, up to {errors.max():.1e}, misses the tolerance"
            warnings.warn(message, VolspecWarning, stacklevel=8)
        return found

    def _grid_for(self, problem: Problem, states_only: bool) -> tuple[int, int, int] | None:
        """The steps and the nodes of both axes, if a grid was asked for."""
        if self.grid is None:
            return None
        first_moves, second_moves = (not axis.is_fixed for axis in problem.axes)
        if first_moves and second_moves and len(self.grid) == 2:
            raise InputError("grid: this problem has two dimensions; give (time steps, stock nodes, state nodes)")
        steps, stock_nodes, state_nodes = self.grid[0], self.grid[1], self.grid[-1]
        first_nodes = state_nodes if states_only and not second_moves else stock_nodes
        used = [nodes for nodes, moves in ((first_nodes, first_moves), (state_nodes, second_moves)) if moves]
        if steps < 4 or any(nodes < 9 for nodes in used):
            raise InputError(f"grid: {self.grid} is too coarse; the least is 4 steps and 9 nodes on each axis")
        if math.prod(used) > MOST_NODES:
            raise InputError(
                f"grid: {math.prod(used):,} nodes do not fit in memory; the limit is {MOST_NODES:,}. "
                "Leave the grid out, or use MonteCarlo"
            )
        if problem.dynamics.jumps and max(used, default=0) > MOST_LINKED:
            raise InputError(
                f"grid: with jumps an axis has at most {MOST_LINKED:,} nodes, since all of them are linked"
            )
        return steps, first_nodes, state_nodes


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


def _is_transported(problem: Problem, states_only: bool) -> bool:
    """Along an axis on which the payoff has a kink."""
    moving = [index for index, axis in enumerate(problem.axes) if not axis.is_fixed]
    return any(problem.dynamics.is_transported(i, problem.horizon) for i in (moving if states_only else moving[:1]))


def _operator(model: CompiledModel, product: Product) -> Operator | Unavailable:
    return model.operator(of_stock=not product.needs_variance)


def _fits_a_grid(claim: Claim) -> bool:
    on = claim.on
    if isinstance(on, Stock):
        return claim.exercise is None or (claim.barrier is None and claim.sole_option is not None)
    is_continuous = isinstance(on, RealizedVariance) and on.observations is None
    return claim.is_european and (is_continuous or isinstance(on, SwapLevel))


def _grows_with_stock(claim: Claim) -> bool:
    """Whether a leg's payoff may have no bound."""
    barrier = claim.barrier
    if not isinstance(claim.on, Stock) or (barrier is not None and barrier.direction > 0 and not barrier.knocks_in):
        return False
    return any(isinstance(shape, Function) or (isinstance(shape, Option) and shape.side > 0) for _, shape in claim.legs)
