"""Derivatives of simulated prices, path by path.

A difference of prices on the same random numbers has far less noise than either price. For a continuous payoff the step
can be tiny, and then one run of a differentiated kernel gives both paths: that is the pathwise derivative. Glasserman,
Monte Carlo Methods in Financial Engineering, sections 7.1 and 7.2.

A fit wants the derivatives in all values at once. A `Linearisation` carries them along the paths, a *tangent* for each
direction in which the values move.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from ...market.market import Market
from ...models.capabilities.simulation import Kernel, Kernels, Linearisation, Observed
from ...models.compiled import CompiledModel
from ...support.types import Array, Function
from .batch import Batch
from .grid import Grid
from .job import Columns, Job
from .moments import CONTROLS, Centred
from .simulation import Simulation

Setting = tuple[CompiledModel, Market]
_PADDING = 24  # numbers after each row of tangents, or rows a power of two apart would evict each other from the cache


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


class Tangents:
    """Paths with their derivatives, which `advance` moves on from date to date.

    `z_moves` and `p_moves` have a row for each entry of z or p, and a column for each direction. `normals` go by step,
    stream and path. Every derivative has a row for each direction and a column for each path.
    """

    def __init__(
        self,
        code: Linearisation,
        simulation: Simulation,
        normals: Array,
        z_moves: Array,
        p_moves: Array,
        with_variance: bool = False,
    ) -> None:
        self.z_moves, self.p_moves, self.slot = z_moves, p_moves, 0
        self._code, self._normals, self._p = code, normals, simulation.model.p
        self._kernel, self._steps = simulation.kernel, simulation.grid.recorded_steps
        z = simulation.model.z(simulation.market.spot)
        moved = [*z, *z_moves[:, :, None], *p_moves[:, :, None]]
        *at_start, self.floor = code.start(moved, self._p)
        times = step_times(simulation.grid)
        self._table = np.ascontiguousarray(self._kernel.coefficients(*times, z, self._p).T)
        self._terms = np.array(code.terms).reshape(-1, 2)
        self._weights = self._weigh(np.hstack(at_start), code.table(*times, moved, self._p))
        if not with_variance:
            self._weights[:, :, self._terms[:, 0] == code.integrated_variance] = 0

        count = normals.shape[-1]
        self._paths = np.repeat(self._kernel.start(z, self._p)[:, None], count, axis=1)
        self._padded = np.repeat(np.hstack(at_start)[:, :, None], count + _PADDING, axis=2)
        self._tangents = self._padded[:, :, :count].swapaxes(0, 1)

    def advance(self) -> None:
        steps = slice(*self._steps[self.slot : self.slot + 2])
        table, normals, weights = self._table[steps], self._normals[steps], self._weights[steps]
        self._code.advance(self._paths, self._padded, table, normals, self._terms, weights)
        self.slot += 1

    @property
    def observed(self) -> Observed:
        """The paths themselves."""
        return self._kernel.observe(self._paths, self._p)

    @property
    def stock(self) -> Array:
        """Of its coordinate."""
        return self._tangents[self._code.stock]

    @property
    def undrawn(self) -> Array:
        return self._tangents[self._code.undrawn]

    @property
    def integrated_variance(self) -> Array:
        """Only `with_variance`."""
        return self._tangents[self._code.integrated_variance]

    @property
    def states(self) -> Sequence[Array]:
        with np.errstate(all="ignore"):
            return self._code.states([*self._paths, *self._tangents, *self.p_moves[:, :, None]], self._p)

    def _weigh(self, at_start: Array, of_table: Array) -> Array:
        """By step, direction and term. A coordinate's terms count from the step in which a direction can reach it."""
        directions, coordinates = at_start.shape
        targets, sources = self._terms.T
        of_columns = of_table.reshape(-1, directions, len(self._table)).T
        feeds = np.zeros((coordinates + len(of_table), coordinates))
        feeds[sources, targets] = 1
        is_reached: Any = np.logical_or.accumulate((of_columns != 0) @ feeds[coordinates:] > 0) | (at_start != 0)
        for _ in range(coordinates):
            is_reached |= is_reached @ feeds[:coordinates] > 0
        weights = np.concatenate([is_reached, of_columns], axis=2)[:, :, sources]
        return np.ascontiguousarray(weights)


def step_times(grid: Grid) -> tuple[Array, Array]:
    """The starts and the ends of all steps."""
    segments = [grid.segment(index) for index in range(grid.segments)]
    return np.concatenate([part.starts for part in segments]), np.concatenate([part.ends for part in segments])
