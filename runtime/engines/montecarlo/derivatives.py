"""Derivatives of simulated prices, path by path.

A difference of prices on the same random numbers has far less noise than either price. For a continuous payoff the step
can be tiny, and then one run of a differentiated kernel gives both paths: that is the pathwise derivative. Glasserman,
Monte Carlo Methods in Financial Engineering, sections 7.1 and 7.2.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from ...market.market import Market
from ...models.capabilities import Kernel, Kernels
from ...models.compiled import CompiledModel
from ...support.types import Array, Function
from .batch import Batch
from .job import Columns, Job
from .moments import CONTROLS, Centred
from .simulation import Simulation

Setting = tuple[CompiledModel, Market]


@attrs.frozen(eq=False, slots=False)
class Difference(Job):
    """Weighted sums of the discounted payoffs in several settings, on the same random numbers.

    `contracts` has each contract once for each row of `weights`. The last `squared_rows` give not the sum, but the
    square of its deviation from the mean.
    """

    settings: Sequence[Setting]
    weights: Array
    squared_rows: int

    def samples(self, first: int, count: int) -> Iterator[Iterable[Columns]]:
        return map(self._sums, self._batches(first, count))

    def _batches(self, first: int, count: int) -> Iterator[Sequence[Batch]]:
        return zip(*(simulation.batches(first, count) for simulation in self._simulations), strict=True)

    @functools.cached_property
    def _simulations(self) -> list[Simulation]:
        return [self.simulation.of(*setting) for setting in self.settings]

    def _sums(self, batches: Sequence[Batch]) -> Iterator[Columns]:
        for contract in self.contracts[:: len(self.weights)]:
            payoffs = np.array([self._payoff(contract, batch).values for batch in batches])
            for row, total in enumerate(np.einsum("rs,sp->rp", self.weights, payoffs)):
                sample = self._sample(total)
                if row >= len(self.weights) - self.squared_rows:
                    sample = Centred.of(sample.deviations**2)
                yield [sample, *[None] * CONTROLS]


@attrs.frozen(eq=False, slots=False)
class Pathwise(Difference):
    """Two close settings, whose paths come from one run of a kernel that carries their difference as a derivative."""

    tangent: Kernel

    def compile(self) -> None:
        self.linearised.compile()

    def _batches(self, first: int, count: int) -> Iterator[Sequence[Batch]]:
        for batch in self.linearised.batches(first, count):
            middle, change = np.split(batch.recorded, 2, axis=1)
            paths = middle + change / 2, middle - change / 2
            yield [
                attrs.evolve(batch, model=model, market=market, recorded=recorded, curves={})
                for (model, market), recorded in zip(self.settings, paths, strict=True)
            ]

    @functools.cached_property
    def linearised(self) -> Simulation:
        """Its coordinates are those midway between the two settings, and then their differences."""
        tangent = self.tangent
        points = [(model.z(market.spot), model.p) for model, market in self.settings]

        def doubled(function: Function, *times: Array) -> Array:
            up, down = (function(*times, *point) for point in points)
            return np.concatenate([(up + down) / 2, up - down])

        kernel = attrs.evolve(
            tangent,
            coefficients=lambda start, end, _z, _p: doubled(tangent.coefficients, start, end),
            start=lambda _z, _p: doubled(tangent.start),
        )
        model = self.simulation.model
        kernels = attrs.evolve(model.require(Kernels), by_scheme={self.simulation.scheme: kernel})
        equations = model.equations.with_capability(Kernels, kernels)
        return self.simulation.of(attrs.evolve(model, equations=equations, rechecked=None), self.simulation.market)
