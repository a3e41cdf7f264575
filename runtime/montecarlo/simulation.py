"""Runs a model's kernel over a grid, one batch of paths at a time."""

import functools
import threading
from typing import Any

import numpy as np

from ...errors import InconsistentModelError, NumericalError
from ..compiled import CompiledModel
from ..market import Market
from ..protocol import BLOCK, Array, Kernel
from .grid import SEGMENT, Grid

_MOST_BLOCKS = 64  # in a batch
_MOST_RECORDED = 2**21  # numbers in a batch


class Simulation:
    """The same paths come out of it whichever thread asks, and in whatever order."""

    def __init__(self, model: CompiledModel, kernel: Kernel, market: Market, grid: Grid, seed: int) -> None:
        self.model, self.kernel, self.market, self.grid = model, kernel, market, grid
        self.stopped = threading.Event()
        self._seed = np.uint64(seed)
        self._z, self._p = model.z(market.spot), model.p
        self._start = kernel.start(self._z, self._p)
        self._dates = len(grid.dates)
        self._segment = functools.lru_cache(maxsize=16)(self._tabulate)
        _require_correlation(model, self._z, grid)

    @property
    def batch_size(self) -> int:
        """Depends on the dates alone: sums are taken by batch, and must not depend on the threads."""
        blocks = _MOST_RECORDED // (BLOCK * self._dates * len(self._start))
        return BLOCK * max(1, min(blocks, _MOST_BLOCKS))

    def batch(self, first_path: int, count: int) -> "Batch":
        blocks = -(-count // BLOCK)
        recorded = np.empty((self._dates, len(self._start), blocks * BLOCK))
        recorded[0] = self._start[:, None]
        paths = recorded[0].copy()
        for index in range(self.grid.segments):
            if self.stopped.is_set():
                raise KeyboardInterrupt
            table, slots = self._segment(index)
            self.kernel.advance(paths, table, slots, recorded, self._seed, first_path // BLOCK, index * SEGMENT)
        if not np.isfinite(paths[:, :count]).all():
            raise self.overflow()
        return Batch(self, recorded[:, :, :count])

    def overflow(self) -> NumericalError:
        return NumericalError(
            f"a path of {self.model.name} overflowed or left the set where its coefficients are defined. "
            "The model may explode; if it does not, more steps_per_year should help"
        )

    def observe(self, coordinates: Array) -> Array:
        return self.kernel.finish(coordinates, self._p)

    def _tabulate(self, index: int) -> tuple[Array, Any]:
        start, end, slots = self.grid.segment(index)
        table = self.kernel.coefficients(start, end, self._z, self._p)
        return np.ascontiguousarray(table.T), slots


def _require_correlation(model: CompiledModel, z: list[float], grid: Grid) -> None:
    """The kernel's Cholesky factor would quietly simulate some other matrix."""
    times = np.linspace(0, grid.knots[-1], 33) * (1 - 1e-12)
    matrices = np.moveaxis(model.equations.correlation(times, z, model.p), -1, 0)
    if matrices.size and not (np.isfinite(matrices).all() and np.linalg.eigvalsh(matrices).min() > -1e-12):
        raise InconsistentModelError(f"the correlations of {model.name} are not positive semi-definite")


class Batch:
    """The `Paths` that products see."""

    def __init__(self, simulation: Simulation, recorded: Array) -> None:
        self._simulation, self._recorded = simulation, recorded
        self._observed: dict[float, Array] = {}

    def stock(self, time: float) -> Array:
        price: Array = self._at(time)[-2] * self._simulation.market.growth(time)
        return price

    def realized_variance(self, time: float) -> Array:
        variance: Array = self._at(time)[-1] / time
        return variance

    def _at(self, time: float) -> Array:
        if time not in self._observed:
            self._observed[time] = self._simulation.observe(self._recorded[self._simulation.grid.slot(time)])
        return self._observed[time]
