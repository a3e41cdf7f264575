"""What a thread or another machine is asked to do: value some contracts on a range of paths.

Each contract gives a payoff on each path and up to three control variates, whose means are known to be zero: the gain
on the stock up to its first and its last date, and the gain on a variance swap. Where the stock is log-normal given the
states' paths, Black's formula takes the place of the payoff, which is called conditioning. Where a
regression stands in for the curve, the payoff is corrected for what that misses.
"""

import functools
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from ....errors import InputError
from ...models.capabilities.simulation import StockCoordinate
from ...numerics.random import BLOCK
from ...products.base import Product
from ...support.types import Array
from ..regression.correction import corrected
from .batch import Batch, Moved
from .forecasts import Forecast, has_closed_curves
from .grid import Grid
from .moments import CONTROLS, Centred, Moments
from .simulation import Simulation

Columns = Sequence[Centred | None]  # a contract's payoff on each path of a batch, its controls, and any second order


class Payoff(NamedTuple):
    values: Array  # on each path
    is_smoothed: bool  # by conditioning
    second_order: Array | None = None  # the last term of the correction for a regression, which the values include


def _on_each_path(payoff: Array, batch: Batch) -> Array:
    if np.shape(payoff) not in ((), (batch.count,)):
        raise InputError(f"a payoff must give one number for each path, not the shape {np.shape(payoff)}")
    return np.broadcast_to(np.asarray(payoff, float), batch.count)


@attrs.frozen(eq=False, slots=False)
class Job:
    simulation: Simulation
    contracts: Sequence[Product]
    conditioning: bool
    stock_controls: bool
    variance_controls: bool

    def __call__(self, ranges: Sequence[tuple[int, int]]) -> list[Moments]:
        """For each first path and number of paths."""
        found = []
        for first, count in ranges:
            of_batches = map(self._moments, self.samples(first, count))
            found.append(functools.reduce(operator.add, of_batches))
        return found

    def samples(self, first: int, count: int) -> Iterator[Iterable[Columns]]:
        """For each batch of these paths, the columns of each contract. Other kinds of job have their own."""
        return map(self._columns, self.simulation.batches(first, count))

    def compile(self) -> None:
        self.simulation.compile()

    def on(self, simulation: Simulation) -> Self:
        return attrs.evolve(self, simulation=simulation)

    def on_grid(self, grid: Grid) -> Self:
        return self.on(attrs.evolve(self.simulation, grid=grid))

    def is_conditioned(self, contract: Product) -> bool:
        has_formula = contract.claim.has_conditional_mean
        return self.conditioning and self.simulation.kernel.stock is StockCoordinate.CONDITIONAL and has_formula

    @functools.cached_property
    def may_regress(self) -> bool:
        return not has_closed_curves(self.simulation.model)

    @functools.cached_property
    def discounts(self) -> Array:
        return np.array([contract.discount(self.simulation.market) for contract in self.contracts])

    def _columns(self, batch: Batch) -> Iterable[Columns]:
        market, model = self.simulation.market, self.simulation.model

        @functools.cache
        def stock(time: float, smoothed: bool) -> Centred:
            law = batch.law(time) if smoothed else None
            price = batch.stock(time) if law is None else law.mean
            gap = price / market.growth(time) - market.spot
            return self._sample(gap / (abs(market.spot) or 1.0))

        def expected(time: float) -> float:
            return float(model.swap_variance(time, market.spot)) * time if time else 0.0

        @functools.cache
        def swap(seen: float, start: float, end: float) -> Centred:
            """The price at `seen` of the variance from `start` to `end`, less today's."""
            price = batch.integrated_variance(seen) - batch.integrated_variance(start)
            if end > seen:
                price = price + batch.swap_variance(seen, end) * (end - seen)
            return self._sample(price - (expected(end) - expected(start)))

        def columns(contract: Product) -> list[Centred | None]:
            payoff = self._payoff(contract, batch)
            controls: list[Centred | None] = []
            if self.stock_controls and contract.needs_stock:
                dates = [date for date in contract.dates() if date > 0]
                controls += [stock(time, payoff.is_smoothed) for time in sorted({min(dates), max(dates)})]
            if self.variance_controls and (window := contract.variance_hedge()):
                controls.append(swap(*window))
            absent = [None] * (CONTROLS - len(controls))
            found = [self._sample(payoff.values), *controls, *absent]
            if self.may_regress:
                found.append(None if payoff.second_order is None else self._sample(payoff.second_order))
            return found

        return map(columns, self.contracts)

    def _moments(self, samples: Iterable[Columns]) -> Moments:
        with np.errstate(all="ignore"):
            moments = Moments.of(samples)
        if not np.isfinite(moments.scatter).all():
            raise self.simulation.overflow()
        return moments

    def _payoff(self, contract: Product, batch: Batch) -> Payoff:
        smoothed = contract.smoothed(batch) if self.conditioning else None
        if smoothed is not None:
            return Payoff(_on_each_path(smoothed, batch), is_smoothed=True)
        if not self.may_regress:
            return Payoff(_on_each_path(contract.payoff(batch), batch), is_smoothed=False)

        def moved(moves: Mapping[Forecast, Array]) -> Array:
            return _on_each_path(contract.payoff(Moved(batch, moves)), batch)

        watched = Moved(batch)
        plain = _on_each_path(contract.payoff(watched), batch)
        if not watched.seen:
            return Payoff(plain, is_smoothed=False)
        values, second_order = corrected(plain, moved, {forecast: batch.misses(forecast) for forecast in watched.seen})
        return Payoff(values, is_smoothed=False, second_order=second_order)

    def _sample(self, values: Array) -> Centred:
        """A path and its mirror image, which is half a block later, count as one."""
        if self.simulation.antithetic:
            values = values.reshape(-1, 2, BLOCK // 2).mean(axis=1).ravel()
        return Centred.of(values)


@attrs.frozen(eq=False, slots=False)
class Combination(Job):
    """Weighted sums, path by path, of a job on nested grids that follow the same Brownian paths.

    Each of the job's contracts gives one entry for each row of `weights`. `simulation` has the finest grid.
    """

    job: Job
    grids: Sequence[Grid]
    weights: Sequence[Sequence[float]]

    @classmethod
    def of(cls, job: Job, grids: Sequence[Grid], weights: Sequence[Sequence[float]]) -> "Combination":
        simulation = attrs.evolve(job.simulation, grid=grids[-1])
        contracts = [contract for contract in job.contracts for _ in weights]
        return cls(
            simulation, contracts, job.conditioning, job.stock_controls, job.variance_controls, job, grids, weights
        )

    def samples(self, first: int, count: int) -> Iterator[Iterable[Columns]]:
        return map(self._combine, zip(*(job.samples(first, count) for job in self._jobs), strict=True))

    def compile(self) -> None:
        self._jobs[-1].compile()

    @functools.cached_property
    def _jobs(self) -> list[Job]:
        return [self.job.on(self.simulation.coarsened(grid)) for grid in self.grids]

    def _combine(self, samples: Sequence[Iterable[Columns]]) -> Iterator[Columns]:
        def total(row: int, *parts: Centred | None) -> Centred | None:
            terms = [(w, part) for w, part in zip(self.weights[row], parts, strict=True) if w and part is not None]
            if not terms:
                return None
            deviations = functools.reduce(operator.add, (w * part.deviations for w, part in terms))
            return Centred(sum(w * part.mean for w, part in terms), deviations)

        shared_total = functools.cache(total)  # contracts share their controls
        for on_each_grid in zip(*samples, strict=True):
            payoffs, *controls = zip(*on_each_grid, strict=True)
            for row in range(len(self.weights)):
                yield [total(row, *payoffs), *(shared_total(row, *control) for control in controls)]
