"""Derivatives of simulated prices, path by path."""

import functools
import operator
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from ..compiled import CompiledModel
from ..market import Market
from ..products.base import Product
from ..protocol import Array, Kernel
from .batch import Batch
from .job import Job
from .moments import CONTROLS, Moments
from .simulation import Simulation

Setting = tuple[CompiledModel, Market]


@attrs.frozen(eq=False, slots=False)
class Difference(Job):
    """A weighted sum of the discounted payoffs in several settings, on the same random numbers."""

    settings: Sequence[Setting]
    weights: Sequence[float]

    def __call__(self, ranges: Sequence[tuple[int, int]]) -> list[Moments]:
        return [functools.reduce(operator.add, map(self._combine, self._batches(*paths))) for paths in ranges]

    def _batches(self, first: int, count: int) -> Iterator[Sequence[Batch]]:
        return zip(*(self.simulation.of(*setting).batches(first, count) for setting in self.settings), strict=True)

    def _combine(self, batches: Sequence[Batch]) -> Moments:
        def total(contract: Product) -> Array:
            return np.asarray(
                sum(w * self._payoff(contract, batch)[0] for w, batch in zip(self.weights, batches, strict=True))
            )

        return self._of_each(lambda contract: [self._sample(total(contract)), *[None] * CONTROLS])


@attrs.frozen(eq=False, slots=False)
class Pathwise(Difference):
    """Two close settings, whose paths come from one run of a kernel that carries their difference as a derivative."""

    tangent: Kernel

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
        equations = attrs.evolve(model.equations, kernels={self.simulation.scheme: kernel})
        return self.simulation.of(CompiledModel(equations, model.values), self.simulation.market)
