"""The Monte Carlo engine."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Generator, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import InputError, VolspecWarning, unknown
from ..compiled import CompiledModel
from ..engine import Engine, Progress, Result
from ..guards import vouches_for
from ..market import Market
from ..products.base import Product
from ..products.early import Early
from ..products.european import Density
from ..protocol import BLOCK
from ..terms import count, flag, term
from .grid import Grid
from .job import Job
from .moments import Moments
from .simulation import Simulation
from .workers import available_threads, on_executor, on_threads

SCHEMES = ("auto", "euler", "milstein", "qe", "exact")
_USUAL_PATHS, _MOST_FOR_TOLERANCE = 200_000, 10**9
_REPLICATIONS = 32  # of Sobol points, at least
_FEWEST_FOR_TOLERANCE = 16_384  # paths, before the error is believed
_PATH_STEPS_A_TASK = 2e7  # for another machine


def _known_scheme(_engine: object, _field: object, scheme: str) -> None:
    if scheme not in SCHEMES:
        raise InputError(unknown("scheme", str(scheme), SCHEMES))


@attrs.frozen
class MonteCarlo(Engine):
    """Simulation. One seed gives one result on any number of threads or machines.

    `paths` is 200,000 unless given; with `tolerance`, paths are added until every standard error is within it, and
    `paths` is the most. Without `steps_per_year`, steps are daily, with at least 64 to each maturity. Without
    `threads`, all cores work. `executor` is a dask client.
    """

    paths: int | None = count(2, 10**13, default=None)
    steps_per_year: float | None = term("positive", scalar=True, default=None)
    scheme: str = attrs.field(default="auto", validator=_known_scheme)
    seed: int = count(0, 2**64 - 1, default=0)
    threads: int | None = count(1, 1024, default=None)
    tolerance: float | None = term("positive", scalar=True, default=None, kw_only=True)
    control_variates: bool = flag(True)
    conditioning: bool = flag(True)
    antithetic: bool = flag(False)
    sobol: bool = flag(False)
    executor: Any = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.antithetic and self.sobol:
            raise InputError("antithetic and sobol do not combine; Sobol points are balanced already")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(f"executor: expected a dask.distributed.Client, not {self.executor!r}")

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        if isinstance(product, Density):
            return "a density is no payoff; take a histogram of `simulate`"
        if isinstance(product, Early):
            return "simulation cannot decide when to exercise; that takes a model of one or two dimensions and PDE"
        if product.needs_curve and not model.has_curve:
            return (
                f"a {type(product).__name__} needs future swap prices, and the curve of {model.name} has no closed form"
            )
        return self.scheme_objection(model)

    def scheme_objection(self, model: CompiledModel) -> str | None:
        if (need := model.equations.scheme_needs.get(self.scheme)) is None:
            return None
        return (
            f"the scheme {self.scheme} needs {need}; for {model.name} use one of {', '.join(model.equations.kernels)}"
        )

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
            breaks = np.r_[breaks, market.jumps, np.multiply(market.jumps, 1 - 1e-7)]
        grid = Grid.through(dates, payments, breaks, self.steps_per_year)
        grid = grid.recording_every_step(watched) if watched else grid
        return Simulation(model, self.scheme, market, grid, self.seed, self.antithetic, self.sobol)

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        contracts = [contract for product in products for contract in product.contracts()]
        job = self.job(model, contracts, market)
        values, errors, paths = self.estimate(job, progress)
        cuts, details = np.cumsum([math.prod(product.shape) for product in products])[:-1], self._details(job, paths)
        return [
            Result(value.reshape(product.shape), error.reshape(product.shape), "MonteCarlo", details)
            for product, value, error in zip(products, np.split(values, cuts), np.split(errors, cuts), strict=True)
        ]

    def estimate(self, job: Job, progress: Progress) -> tuple[Any, Any, int]:
        """Each contract's discounted mean and standard error, and the number of paths."""
        discount = np.array([contract.discount(job.simulation.market) for contract in job.contracts])
        size, most = self._sizes(job.simulation)
        paths, total, replications = 0, None, None
        with contextlib.closing(self._run(job, size, most)) as parts:
            for part in parts:
                paths, total = min(paths + size, most), part if total is None else total + part
                if self.sobol:
                    replications = part.as_one_sample() if replications is None else replications + part.as_one_sample()
                share = paths / most
                if self.tolerance and paths >= max(_FEWEST_FOR_TOLERANCE, _REPLICATIONS * size * self.sobol):
                    worst = float(np.max(discount * total.estimate(replications)[1]))
                    if worst <= self.tolerance:
                        break
                    share = max(share, (self.tolerance / worst) ** 2)
                progress(share)
        assert total is not None
        values, errors = (discount * column for column in total.estimate(replications))
        if self.tolerance and errors.max() > self.tolerance:
            message = f"after {paths:,} paths the standard error, {errors.max():.2g}, is above the tolerance"
            warnings.warn(message, VolspecWarning, stacklevel=5)
        return values, errors, paths

    def job(self, model: CompiledModel, contracts: Sequence[Product], market: Market) -> Job:
        dates = [date for contract in contracts for date in contract.dates()]
        watched = max((max(contract.dates()) for contract in contracts if contract.watches_every_step), default=0.0)
        simulation = self.simulation(model, market, dates, (max(contract.dates()) for contract in contracts), watched)
        for note in simulation.kernel.notes if self.scheme == "milstein" else ():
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

    def _sizes(self, simulation: Simulation) -> tuple[int, int]:
        """The paths in one part, and in all. Mirrored paths come in whole blocks, and Sobol points in powers of two."""
        most = self.paths or (_MOST_FOR_TOLERANCE if self.tolerance else _USUAL_PATHS)
        if not self.sobol:
            return simulation.batch_size, -(-most // BLOCK) * BLOCK if self.antithetic else most
        wanted = min(most // _REPLICATIONS, 4096 if self.tolerance else 2**24)
        size = 1 << (max(wanted, BLOCK).bit_length() - 1)
        return size, size * max(-(-most // size), _REPLICATIONS)

    def _run(self, job: Job, size: int, most: int) -> Generator[Moments, None, None]:
        ranges = ((first, min(size, most - first)) for first in range(0, most, size))
        if self.executor is None:
            job.simulation.compile()
            outcomes = on_threads(
                job, ([paths] for paths in ranges), self.threads or available_threads(), job.simulation.stop
            )
        else:
            together = max(1, min(int(_PATH_STEPS_A_TASK / (size * job.simulation.grid.steps)), 64))
            outcomes = on_executor(job, iter(lambda: list(itertools.islice(ranges, together)), []), self.executor)
        with contextlib.closing(outcomes):
            for parts in outcomes:
                yield from parts

    def _details(self, job: Job, paths: int) -> dict[str, Any]:
        kernel = job.simulation.kernel
        used = {
            "stock controls": job.stock_controls and any(contract.needs_stock for contract in job.contracts),
            "swap controls": job.variance_controls and any(contract.variance_hedge() for contract in job.contracts),
            "conditioning": self.conditioning
            and kernel.stock == "conditional"
            and any(type(c).smoothed is not Product.smoothed for c in job.contracts),
            "antithetic": self.antithetic,
            "sobol": self.sobol,
        }
        picks = {"scheme": " + ".join(dict.fromkeys(kernel.picks.values())) or "euler", "factors": dict(kernel.picks)}
        sizes = {"paths": paths, "steps": job.simulation.grid.steps, "seed": self.seed}
        return (
            picks
            | sizes
            | {"variance_reduction": [name for name, is_used in used.items() if is_used], "notes": list(kernel.notes)}
        )
