"""Runs a model's kernel over a grid, one batch of paths at a time.

Each normal is a function of the seed, the path, the step and a stream, so any range of paths can be run anywhere. The
kernel has its own streams, and the one after them is the stock's own noise. A kernel works on whole blocks of paths,
so a batch is run at the next multiple of a block, its width, and then cut to size.
"""

import functools
import threading
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ....errors import InconsistentModelError, InputError, NumericalError
from ...market.market import Market
from ...models.capabilities.equations import Coefficients
from ...models.capabilities.simulation import Kernel, Kernels
from ...models.compiled import CompiledModel
from ...numerics.random import BLOCK, Noise, fill_rows
from ...support.types import Array
from .batch import Batch
from .forecasts import LEAST_TRAINING, Forecaster, Memory, overflow
from .grid import SEGMENT, Grid, power_of_two_within, round_up
from .jumps import JumpLog, advance, leading_bridge, leading_uniforms
from .sobol import Bridge, Points

_MOST_BLOCKS = 64  # in a batch
_USUAL_RECORDED, _MOST_RECORDED = 2**20, 2**27  # numbers in a batch
_MOST_TABLES = 64  # segments whose coefficients are kept
_CORRELATION_TIMES = 33  # at which the matrix is tested
_ROUNDING = 1e-12
_AS_GOOD_AS_NONE = 1e-8  # jumps on a path
_NO_PLAN, _NO_SUMS = np.empty((0, 2), np.int64), np.empty((0, 0, 0))


@attrs.frozen(eq=False, slots=False)
class Simulation:
    """The same paths come out of it whichever thread or machine asks, and in whatever order."""

    model: CompiledModel
    scheme: str
    market: Market
    grid: Grid
    seed: int
    antithetic: bool = False
    sobol: bool = False
    finest: Grid | None = None  # divides each step equally; a step then takes the sum of its parts' noise
    # For the regressions that stand in for a curve with no closed form.
    training: int = LEAST_TRAINING  # paths
    branch_steps_per_year: float | None = None
    memory: Memory = attrs.Factory(Memory)
    _stopped: threading.Event = attrs.field(init=False, factory=threading.Event)
    _tables: dict[int, tuple[Array, Any]] = attrs.field(init=False, factory=dict)

    def __attrs_post_init__(self) -> None:
        _require_correlation(self.model, self._z, self.grid)
        if BLOCK * self._recorded_numbers > _MOST_RECORDED:
            raise InputError(
                f"the products look at {len(self.grid.dates):,} dates, more than fit in memory; take fewer steps"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulation, attrs.astuple(self, recurse=False, filter=lambda field, _: field.init)

    @property
    def kernel(self) -> Kernel:
        return self.model.require(Kernels).by_scheme[self.scheme]

    @property
    def batch_size(self) -> int:
        """A power of two that depends on the dates alone: sums go by batch, and must not depend on the threads."""
        blocks = max(1, min(_USUAL_RECORDED // (BLOCK * self._recorded_numbers), _MOST_BLOCKS))
        return BLOCK * power_of_two_within(blocks)

    def of(self, model: CompiledModel, market: Market) -> "Simulation":
        """The same steps and random numbers in another setting. Stopping one stops both."""
        return self._twin(model=model, market=market)

    def coarsened(self, grid: Grid) -> "Simulation":
        """The same Brownian paths on a grid that nests in this one. Stopping one stops both."""
        return self._twin(grid=grid, finest=self._finest)

    def stop(self) -> None:
        self._stopped.set()

    def compile(self) -> None:
        """In the calling thread, where Ctrl-C can reach it."""
        nothing = np.empty((len(self._start), 0))
        advance(self.kernel, nothing, *self._segment(0), nothing[None], self._noise(first_path=0))

    def batches(self, first_path: int, count: int) -> Iterator[Batch]:
        """With Sobol points these paths are one replication."""
        of_kernel = Bridge(self._finest.steps, self.kernel.streams)
        of_stock = Bridge(len(self._finest.dates) - 1, streams=1)
        points = (
            Points([of_kernel, of_stock, leading_bridge(self.kernel)], self.seed, first_path) if self.sobol else None
        )
        for first in range(first_path, first_path + count, self.batch_size):
            paths = min(self.batch_size, first_path + count - first)
            width = round_up(paths, BLOCK)
            kernel_sums, stock_sums, of_jumps = (_NO_SUMS, _NO_SUMS, _NO_SUMS) if points is None else points.sums(width)
            recorded, logs = self._run(first, width, of_kernel, kernel_sums, leading_uniforms(of_jumps))
            if not np.isfinite(recorded[-1, :, :paths]).all():
                raise self.overflow()
            normals = functools.partial(self._stock_normals, first, width, of_stock, stock_sums)
            recorded = recorded[:, :, :paths]
            log = JumpLog.of(logs, paths, int(self.grid.slot(self.grid.watched))) if logs else None
            yield Batch(
                self.model, self.kernel, self.market, self.grid, recorded, normals, self._forecaster, first, log
            )

    def expected_jumps(self, times: ArrayLike) -> Array:
        """On one path up to each of these dates, roughly, with a row for each counting process."""
        if self.kernel.jumps is None:
            return np.empty((0, *np.shape(times)))
        recorded = next(self.batches(0, BLOCK)).recorded[self.grid.slot(times)]
        jumps = self.kernel.jumps.read(np.moveaxis(recorded, -2, 0), self.model.p).exposures.mean(axis=-1)
        return np.where(jumps > _AS_GOOD_AS_NONE, jumps, 0.0)

    def overflow(self) -> NumericalError:
        return overflow(self.model)

    def _twin(self, **changes: Any) -> "Simulation":
        twin = attrs.evolve(self, **changes)
        vars(twin)["_stopped"] = self._stopped
        return twin

    def _run(
        self, first_path: int, width: int, bridge: Bridge, sums: Array, leading: Array
    ) -> tuple[Array, list[tuple[int, Array]]]:
        """The record; and where every step of a stock that jumps is watched, each segment's first step and log."""
        jumps, logs = self.kernel.jumps, []
        watched = self.grid.slot(self.grid.watched) if jumps is not None and jumps.moves_stock else 0
        recorded = np.empty((len(self.grid.dates), len(self._start), width))
        recorded[0] = self._start[:, None]
        paths = recorded[0].copy()
        for index in range(self.grid.segments):
            if self._stopped.is_set():
                raise KeyboardInterrupt
            table, slots = self._segment(index)
            first_step = index * SEGMENT * self._merged
            plan = bridge.plan(first_step, len(slots) * self._merged) if self.sobol else _NO_PLAN
            noise = self._noise(first_path, step=first_step, plan=plan, sums=sums)._replace(merged=self._merged)
            is_logged = bool(index * SEGMENT < watched)
            log = advance(self.kernel, paths, table, slots, recorded, noise, leading, is_logged)
            if is_logged:
                logs.append((index * SEGMENT, log))
        return recorded, logs

    def _stock_normals(self, first_path: int, width: int, bridge: Bridge, sums: Array) -> Array:
        """One for each interval between dates."""
        rows = np.empty((bridge.steps, width))
        plan = bridge.plan(0, bridge.steps) if self.sobol else _NO_PLAN
        fill_rows(rows, self._noise(first_path, stream=self.kernel.streams, plan=plan, sums=sums))
        if len(rows) == len(self.grid.dates) - 1:
            return rows
        # The finest grid has more dates, and each of these takes the sum of its parts' noise.
        edges = np.searchsorted(self._finest.recorded_steps, self.grid.recorded_steps * self._merged)
        return np.asarray(np.add.reduceat(rows, edges[:-1]) / np.sqrt(np.diff(edges))[:, None])

    def _noise(
        self, first_path: int, step: int = 0, stream: int = 0, plan: Any = _NO_PLAN, sums: Array = _NO_SUMS
    ) -> Noise:
        return Noise(np.uint64(self.seed), first_path // BLOCK, step, stream, self.antithetic, plan, sums)

    @property
    def _forecaster(self) -> Forecaster:
        return Forecaster(
            self.model,
            self.market.spot,
            self.scheme,
            self.seed,
            round_up(self.training, BLOCK),
            self.branch_steps_per_year,
            self.grid,
            self._finest,
            self.memory,
            self._stopped,
        )

    @property
    def _finest(self) -> Grid:
        return self.finest or self.grid

    @property
    def _merged(self) -> int:
        """The finest steps in one of this grid."""
        return self._finest.steps // self.grid.steps

    @functools.cached_property
    def _z(self) -> list[float]:
        return self.model.z(self.market.spot)

    @functools.cached_property
    def _start(self) -> Array:
        return self.kernel.start(self._z, self.model.p)

    @property
    def _recorded_numbers(self) -> int:
        return len(self._finest.dates) * len(self._start)

    def _segment(self, index: int) -> tuple[Array, Any]:
        if index in self._tables:
            return self._tables[index]
        start, end, slots = self.grid.segment(index)
        table = np.ascontiguousarray(self.kernel.coefficients(start, end, self._z, self.model.p).T)
        if index < _MOST_TABLES:
            self._tables[index] = table, slots
        return table, slots


def _require_correlation(model: CompiledModel, z: list[float], grid: Grid) -> None:
    """The kernel's Cholesky factor would quietly simulate some other matrix."""
    times = np.linspace(0, grid.knots[-1], _CORRELATION_TIMES) * (1 - _ROUNDING)
    matrices = np.moveaxis(model.require(Coefficients).correlation(times, z, model.p), -1, 0)
    if matrices.size and not (np.isfinite(matrices).all() and np.linalg.eigvalsh(matrices).min() > -_ROUNDING):
        raise InconsistentModelError(f"the correlations of {model.name} are not positive semi-definite")
