"""Derivatives of simulated prices, path by path."""

import functools
from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from ...market.market import Market
from ...models.capabilities import Kernel, Kernels
from ...models.compiled import CompiledModel
from ...support.types import Array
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
            payoffs = np.array([self._payoff(contract, batch)[0] for batch in batches])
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
            pairs = zip(self.settings, (0.5, -0.5), strict=True)
            yield [
                attrs.evolve(batch, model=m, market=k, recorded=middle + side * change, curves={})
                for (m, k), side in pairs
            ]

    @functools.cached_property
    def linearised(self) -> Simulation:
        tangent, points = self.tangent, [(model.z(market.spot), model.p) for model, market in self.settings]

        def doubled(function: object, *times: Array) -> Array:
            assert callable(function)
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
