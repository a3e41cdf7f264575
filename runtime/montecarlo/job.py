"""What a thread or another machine is asked to do: value some contracts on a range of paths."""

import functools
import operator
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ...errors import InputError
from ..products.base import Product
from ..protocol import BLOCK, Array
from .batch import Batch
from .moments import CONTROLS, Centred, Moments
from .simulation import Simulation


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
        return [functools.reduce(operator.add, map(self._measure, self.simulation.batches(*paths))) for paths in ranges]

    def _measure(self, batch: Batch) -> Moments:
        market, model = self.simulation.market, self.simulation.model

        @functools.cache
        def stock(time: float, smoothed: bool) -> Centred:
            law = batch.law(time) if smoothed else None
            gap = (batch.stock(time) if law is None else law.mean) / market.growth(time) - market.spot
            return self._sample(gap / (abs(market.spot) or 1.0))

        @functools.cache
        def swap(seen: float, start: float, end: float) -> Centred:
            """The price at `seen` of the variance from `start` to `end`, less today's."""
            price = batch.integrated_variance(seen) - batch.integrated_variance(start)
            price = price + (batch.swap_variance(seen, end) * (end - seen) if end > seen else 0.0)
            today = [float(model.swap_variance(time, market.spot)) * time if time else 0.0 for time in (start, end)]
            return self._sample(price - (today[1] - today[0]))

        def columns(contract: Product) -> list[Centred | None]:
            (payoff, is_smoothed), controls = self._payoff(contract, batch), []
            if self.stock_controls and contract.needs_stock:
                dates = [date for date in contract.dates() if date > 0]
                controls += [stock(time, is_smoothed) for time in sorted({min(dates), max(dates)})]
            if self.variance_controls and (window := contract.variance_hedge()):
                controls.append(swap(*window))
            return [self._sample(payoff), *controls, *[None] * (CONTROLS - len(controls))]

        return self._of_each(columns)

    def _of_each(self, columns: Callable[[Product], list[Centred | None]]) -> Moments:
        with np.errstate(all="ignore"):
            moments = Moments.of(map(columns, self.contracts))
        if not np.isfinite(moments.scatter).all():
            raise self.simulation.overflow()
        return moments

    def _payoff(self, contract: Product, batch: Batch) -> tuple[Array, bool]:
        """And whether it is smoothed by conditioning."""
        smoothed = contract.smoothed(batch) if self.conditioning else None
        return _on_each_path(contract.payoff(batch) if smoothed is None else smoothed, batch), smoothed is not None

    def _sample(self, values: Array) -> Centred:
        """A path and its mirror image count as one."""
        return Centred.of(
            values.reshape(-1, 2, BLOCK // 2).mean(axis=1).ravel() if self.simulation.antithetic else values
        )
