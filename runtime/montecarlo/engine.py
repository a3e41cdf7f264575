"""The Monte Carlo engine."""

import contextlib
from collections.abc import Sequence

import attrs
import numpy as np

from ...errors import InputError, unknown
from ..compiled import CompiledModel
from ..engine import Engine, Progress, Result
from ..market import Market
from ..products.base import Product
from ..terms import count, term
from .grid import Grid
from .moments import Moments
from .simulation import Simulation
from .workers import available_threads, in_order

SCHEMES = ("auto", "euler")


def _known_scheme(_engine: object, _field: object, scheme: str) -> None:
    if scheme not in SCHEMES:
        raise InputError(unknown("scheme", str(scheme), SCHEMES))


@attrs.frozen
class MonteCarlo(Engine):
    """Simulation. One seed gives one result on any number of threads.

    Without `steps_per_year`, steps are daily, with at least 64 to each maturity. Without `threads`, all cores work.
    """

    paths: int = count(2, 10**13, default=200_000)
    steps_per_year: float | None = term("positive", scalar=True, default=None)
    scheme: str = attrs.field(default="auto", validator=_known_scheme)
    seed: int = count(0, 2**64 - 1, default=0)
    threads: int | None = count(1, 1024, default=None)

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        return None

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        contracts = [contract for product in products for contract in product.contracts()]
        simulation = self._simulation(model, contracts, market)
        size = simulation.batch_size

        def measure(first_path: int) -> Moments:
            batch = simulation.batch(first_path, paths := min(size, self.paths - first_path))
            with np.errstate(all="ignore"):
                moments = Moments.of(paths, (contract.payoff(batch) for contract in contracts))
            if not np.isfinite(moments.squares).all():
                raise simulation.overflow()
            return moments

        threads = self.threads or available_threads()
        with contextlib.closing(
            in_order(measure, range(0, self.paths, size), threads, simulation.stopped.set)
        ) as parts:
            total = next(parts)
            for part in parts:
                progress(total.count / self.paths)
                total += part

        discount = market.discount([contract.payment for contract in contracts])
        cuts = np.cumsum([np.prod(product.shape, dtype=int) for product in products])[:-1]
        values, errors = (np.split(discount * column, cuts) for column in (total.mean, total.standard_error))
        details = {"scheme": "euler", "paths": self.paths, "steps": simulation.grid.steps, "seed": self.seed}
        return [
            Result(value.reshape(product.shape), error.reshape(product.shape), "MonteCarlo", details)
            for product, value, error in zip(products, values, errors, strict=True)
        ]

    def _simulation(self, model: CompiledModel, contracts: Sequence[Product], market: Market) -> Simulation:
        kernels = model.equations.kernels
        with_stock = any(contract.needs_stock for contract in contracts) or ("euler", False) not in kernels
        dates = (date for contract in contracts for date in contract.dates())
        breaks = model.equations.breaks(model.z(market.spot), model.p)
        grid = Grid.through(dates, (contract.payment for contract in contracts), breaks, self.steps_per_year)
        return Simulation(model, kernels["euler", with_stock], market, grid, self.seed)
