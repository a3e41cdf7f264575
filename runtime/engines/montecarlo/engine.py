"""The Monte Carlo engine: its settings, and the steps from products to results.

The products' dates give a `Grid` of time steps. A `Simulation` runs the model's generated kernel over it, and hands out
paths a `Batch` at a time. A `Job` turns batches into the `Moments` of payoffs and control variates, and a `Sampler`
runs the job on threads or machines until it has enough paths. `bias.py` repeats that on finer steps as needed.
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from ....errors import InputError, VolspecWarning, unknown
from ...market.market import Market
from ...models.capabilities.equations import SwapRate, Unavailable
from ...models.capabilities.simulation import Kernels
from ...models.compiled import CompiledModel
from ...models.guards import vouches_for
from ...models.schemes import AUTO, SCHEMES
from ...numerics.random import BLOCK
from ...products.base import Product
from ...products.shapes import Digital, Spike
from ...support.terms import count, flag, term
from ..base import Engine, Progress, Result
from ..estimate import Estimate
from ..pde.discontinuities import DISCONTINUITY_WARNING, has_discontinuity
from ..pde.dynamics import Dynamics
from ..swaprates import scope, simulated
from .bias import converge, estimate_of, measure
from .forecasts import LEAST_TRAINING, MOST_TRAINING
from .grid import Grid, power_of_two_within, round_up
from .job import Job
from .sampling import REPLICATIONS, Sampler
from .simulation import Simulation
from .workers import available_threads

_USUAL_PATHS, _MOST_FOR_TOLERANCE = 200_000, 10**9
# Training paths for a regression, over the root of the priced ones. Its error counts squared, and so keeps pace.
_TRAINING_A_ROOT = 64
_FEWEST_JUMPS = 50  # on all paths, for a standard error to be believed
_MOST_OF_ONE_PATH = 0.25  # its share of the variance, likewise: some 25 paths then carry that
_MOST_MISS_OF_FORWARD = 5  # standard errors, likewise
_JUST_BEFORE = 1 - 1e-7  # a dividend, as a share of its time
# Sobol points in one replication. With a tolerance they are few, so that a run can stop soon after it is met.
_MOST_POINTS, _MOST_POINTS_FOR_TOLERANCE = 2**24, 4096


def _known_scheme(_engine: object, _field: object, scheme: str) -> None:
    if scheme not in SCHEMES:
        raise InputError(unknown("scheme", str(scheme), SCHEMES))


def _never_crossed(job: Job, found: Estimate) -> int:
    """The contracts that paid nothing on any path, and the digitals that paid on all, though the paths are random."""
    has_noise = job.simulation.kernel.streams > 0 or job.simulation.kernel.jumps is not None
    is_random = [has_noise or (c.needs_stock and not job.is_conditioned(c)) for c in job.contracts]
    is_digital = [contract.claim.pays_only(Digital) for contract in job.contracts]
    is_constant = np.equal(found.spreads, 0)
    is_suspect = (found.values == 0) | is_digital
    return int(np.sum(is_constant & is_random & is_suspect))


def _too_few_jumps(job: Job, paths: int) -> int:
    """The contracts in whose life some process can jump, but so seldom that the sample says little of that."""
    jumps = paths * job.simulation.expected_jumps([max(contract.dates()) for contract in job.contracts])
    return int(np.sum(np.any((jumps > 0) & (jumps < _FEWEST_JUMPS), axis=0)))


def _rests_on_few_paths(found: Estimate) -> int:
    """The contracts that are paid by rare paths, or by some so extreme that the payoff has no variance.

    Where the controls leave less than one more path could do, the error is that already.
    """
    return int(np.sum(np.greater(found.share_of_one_path, _MOST_OF_ONE_PATH) & np.equal(found.unseen, 0)))


def _misses_forward(job: Job, found: Estimate) -> bool:
    """Then much of the stock's mean is in jumps that were not drawn, and as a control it misleads."""
    has_control = [job.stock_controls and contract.needs_stock for contract in job.contracts]
    is_off = np.greater(found.miss_of_first_control, _MOST_MISS_OF_FORWARD) & np.greater(found.spreads, 0)
    return job.simulation.kernel.jumps is not None and bool(np.any(is_off & has_control))


def _doubt(job: Job, found: Estimate) -> str | None:
    """Why rare events make the standard errors no guide."""
    if rare := _too_few_jumps(job, found.paths):
        often = f"fewer than {_FEWEST_JUMPS} times on all {found.paths:,} paths together"
        return f"for {rare} of the contracts a process jumps {often}"
    if _misses_forward(job, found):
        return f"the stock's mean on {found.paths:,} paths is far from its forward, which rests on rare, large jumps"
    if found.paths >= BLOCK and (thin := _rests_on_few_paths(found)):
        share = f"over {_MOST_OF_ONE_PATH:.0%} of the variance"
        return f"for {thin} of the contracts one of the {found.paths:,} paths has {share}, which may be infinite"
    return None


@attrs.frozen
class MonteCarlo(Engine):
    """Simulation. One seed gives one result on any number of threads or machines.

    `paths` is 200,000 unless given; with `tolerance`, paths are added until every standard error is within it, and
    `paths` is the most. Without `steps_per_year`, steps start daily, with at least 64 to each maturity, and are
    refined or extrapolated until their bias is below the standard error. `step_bias=False` leaves them as they
    start; `step_bias=True` measures the bias of steps that are given. Without `threads`, all cores work. `executor`
    is a dask client.
    """

    paths: int | None = count(2, 10**13, default=None)
    steps_per_year: float | None = term("positive", scalar=True, default=None)
    scheme: str = attrs.field(default=AUTO, validator=_known_scheme)
    seed: int = count(0, 2**64 - 1, default=0)
    threads: int | None = count(1, 1024, default=None)
    tolerance: float | None = term("positive", scalar=True, default=None, kw_only=True)
    control_variates: bool = flag(True)
    conditioning: bool = flag(True)
    antithetic: bool = flag(False)
    sobol: bool = flag(False)
    step_bias: bool | None = attrs.field(default=None, kw_only=True)
    executor: Any = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.antithetic and self.sobol:
            raise InputError("antithetic and sobol do not combine; Sobol points are balanced already")
        if not isinstance(self.step_bias, bool | np.bool_ | None):
            raise InputError(f"step_bias must be True, False or None, not {self.step_bias!r}")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(f"executor: expected a dask.distributed.Client, not {self.executor!r}")

    @property
    def measures_bias(self) -> bool:
        return self.steps_per_year is None if self.step_bias is None else bool(self.step_bias)

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        if model.has(SwapRate):
            return scope.objection(model, product) or self._swap_rate_objection()
        if product.claim.pays_only(Spike):
            return "a density is no payoff; take a histogram of `simulate`"
        if product.claim.exercise is not None:
            return "simulation cannot decide when to exercise; that takes a model of one or two dimensions and PDE"
        return self.scheme_objection(model)

    def scheme_objection(self, model: CompiledModel) -> str | None:
        if lack := model.lacks(Kernels):
            return lack
        kernels = model.require(Kernels)
        if self.scheme in kernels.by_scheme:
            return None
        need = kernels.needs.get(self.scheme, "a pricer that was generated with it")
        return f"the scheme {self.scheme} needs {need}; for {model.name} use one of {', '.join(kernels.by_scheme)}"

    def _swap_rate_objection(self) -> str | None:
        """First passages have one scheme, and none of the ways to reduce variance."""
        plain = MonteCarlo(
            self.paths,
            self.steps_per_year,
            seed=self.seed,
            threads=self.threads,
            tolerance=self.tolerance,
            step_bias=self.step_bias,
        )
        if self == plain:
            return None
        return "a swap-rate model takes MonteCarlo(paths, steps_per_year, seed, tolerance, step_bias), and no more"

    def simulation(
        self,
        model: CompiledModel,
        market: Market,
        dates: Iterable[float],
        payments: Iterable[float],
        watched: float = 0.0,
    ) -> Simulation:
        """Every step up to the time `watched` is recorded."""
        breaks = model.equations.breaks(model.z(market.spot), model.p)
        if watched:  # a barrier must see the price on both sides of a dividend
            breaks = np.r_[breaks, market.jumps, np.multiply(market.jumps, _JUST_BEFORE)]
        grid = Grid.through(dates, payments, breaks, self.steps_per_year)
        grid = grid.recording_every_step(watched) if watched else grid
        training = power_of_two_within(_TRAINING_A_ROOT * math.isqrt(self._most_paths))
        return Simulation(
            model,
            self.scheme,
            market,
            grid,
            self.seed,
            self.antithetic,
            self.sobol,
            training=min(max(training, LEAST_TRAINING), MOST_TRAINING),
            branch_steps_per_year=self.steps_per_year,
        )

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        if model.has(SwapRate):
            settings = simulated.Settings(
                self.paths, self.steps_per_year, self.seed, self.tolerance, self.measures_bias
            )
            return simulated.price(model, products, market, progress, settings)
        contracts = [contract for product in products for contract in product.contracts()]
        job = self.job(model, contracts, market)
        found = self.converged(job, progress)
        if self.measures_bias and found.paths >= BLOCK and (alike := _never_crossed(job, found)):
            message = (
                f"for {alike} of the contracts all {found.paths:,} paths paid the same. "
                "The error leaves out events that are too rare to be drawn; take more paths or another engine"
            )
            warnings.warn(message, VolspecWarning, stacklevel=4)
        if self.measures_bias and (doubt := _doubt(job, found)):
            message = f"{doubt}. The error may be much larger than stated; take more paths or another engine"
            warnings.warn(message, VolspecWarning, stacklevel=4)
        return _by_product(products, found, self.details(job, found))

    def converged(self, job: Job, progress: Progress) -> Estimate:
        """Each contract's discounted mean and error, with the bias of the steps dealt with as the options say."""
        sampler = self._sampler(progress)
        if self.measures_bias and self.steps_per_year is None:
            found = converge(job, sampler)
            if _steps_across_a_jump(job):
                warnings.warn(DISCONTINUITY_WARNING, VolspecWarning, stacklevel=5)
        else:
            found = estimate_of(job, sampler.finish(job))
            found = measure(job, sampler, found) if self.measures_bias else found
        if not found.is_settled:
            warnings.warn(found.complaint(), VolspecWarning, stacklevel=5)
        if self.tolerance and (worst := found.standard_errors.max()) > self.tolerance:
            message = f"after {found.paths:,} paths the standard error, {worst:.2g}, is above the tolerance"
            warnings.warn(message, VolspecWarning, stacklevel=5)
        return found

    def estimate(self, job: Job, progress: Progress) -> tuple[Any, Any, int]:
        """On the job's own steps: each contract's discounted mean and standard error, and the number of paths."""
        found = attrs.evolve(self, step_bias=False).converged(job, progress)
        return found.values, found.errors, found.paths

    def job(self, model: CompiledModel, contracts: Sequence[Product], market: Market) -> Job:
        dates = [date for contract in contracts for date in contract.dates()]
        ends = [max(contract.dates()) for contract in contracts]
        watched = [end for end, contract in zip(ends, contracts, strict=True) if contract.watches_every_step]
        simulation = self.simulation(model, market, dates, ends, max(watched, default=0.0))
        if set(simulation.kernel.picks.values()) == {self.scheme}:  # it was asked for by name
            for note in simulation.kernel.notes:
                warnings.warn(f"{model.name}: {note}", VolspecWarning, stacklevel=5)
        # A control's mean is known only if it is a true martingale.
        on_stock = vouches_for(model, "stock_martingale")
        on_swaps = (
            model.has_curve
            and model.equations.has_variance
            and vouches_for(model, "hjm", "short_variance", "curve_martingale")
        )
        return Job(
            simulation,
            contracts,
            self.conditioning,
            self.control_variates and on_stock,
            self.control_variates and on_swaps,
        )

    @property
    def _most_paths(self) -> int:
        return self.paths or (_MOST_FOR_TOLERANCE if self.tolerance else _USUAL_PATHS)

    def _sampler(self, progress: Progress) -> Sampler:
        """Mirrored paths come in whole blocks, and Sobol points in powers of two."""
        most, replication = self._most_paths, None
        if self.antithetic:
            most = round_up(most, BLOCK)
        if self.sobol:
            wanted = min(most // REPLICATIONS, _MOST_POINTS_FOR_TOLERANCE if self.tolerance else _MOST_POINTS)
            replication = power_of_two_within(max(wanted, BLOCK))
            most = max(round_up(most, replication), REPLICATIONS * replication)
        return Sampler(most, replication, self.tolerance, self.threads or available_threads(), self.executor, progress)

    def details(self, job: Job, found: Estimate) -> dict[str, Any]:
        kernel = job.simulation.kernel
        used = {
            "stock controls": job.stock_controls and any(contract.needs_stock for contract in job.contracts),
            "swap controls": job.variance_controls and any(contract.variance_hedge() for contract in job.contracts),
            "conditioning": any(map(job.is_conditioned, job.contracts)),
            "antithetic": self.antithetic,
            "sobol": self.sobol,
        }
        details: dict[str, Any] = {
            "scheme": " + ".join(dict.fromkeys(kernel.picks.values())) or "euler",
            "factors": dict(kernel.picks),
            "paths": found.paths,
            "steps": found.steps,
            "seed": self.seed,
        }
        if found.is_extrapolated:
            details["extrapolated_from"] = found.steps // 2
        needs_curve = any(contract.needs_curve for contract in job.contracts)
        if np.any(found.regression) or (needs_curve and job.may_regress):
            details["training_paths"] = job.simulation.training
        details["variance_reduction"] = [name for name, is_used in used.items() if is_used]
        details["notes"] = list(kernel.notes)
        return details


def _by_product(products: Sequence[Product], found: Estimate, details: dict[str, Any]) -> list[Result]:
    """The estimate has the contracts of all products in one row."""
    results, first = [], 0
    columns = found.values, found.errors, found.bias, found.bias_errors
    for product in products:
        last = first + math.prod(product.shape)
        value, error, bias, bias_error = (
            None if column is None else column[first:last].reshape(product.shape) for column in columns
        )
        results.append(Result(value, error, "MonteCarlo", details, bias=bias, bias_error=bias_error))
        first = last
    return results


def _steps_across_a_jump(job: Job) -> bool:
    """Known only for a model of at most two dimensions."""
    simulation, needs_stock = job.simulation, any(contract.needs_stock for contract in job.contracts)
    operator = simulation.model.operator(of_stock=needs_stock)
    if isinstance(operator, Unavailable):
        return False
    return has_discontinuity(Dynamics.of(simulation.model, operator, simulation.market.spot), simulation.grid.knots[-1])
