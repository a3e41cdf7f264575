"""Future swap rates and forward variances, where the curve has no closed form.

Each is a conditional mean, given the states and the stock at the time at which it is seen. A sample of that mean comes
from branches: paths that go on from those states with noise of their own, in mirrored pairs. Branches of training
paths, which no price uses, are regressed on the states. Those of the priced paths then show what the regression misses.

A regression is made when a payoff first asks for it. It depends on the seed and not on who asks, so any thread or
machine makes the same one.
"""

import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import attrs
import numpy as np

from ....errors import InputError, NumericalError
from ...models.capabilities.equations import Accrual, Coefficients
from ...models.capabilities.simulation import Kernel, Kernels, StockCoordinate
from ...models.compiled import CompiledModel
from ...numerics.random import BLOCK, Noise
from ...support.types import Array
from ..regression.correction import Misses
from ..regression.surface import Surface
from .grid import SEGMENT, Grid, round_up
from .jumps import advance

LEAST_TRAINING, MOST_TRAINING = 2**12, 2**17  # paths
_FIRST_TRAINING_PATH = 2**48  # beyond any that is priced
_PAIRS = 2  # of branches from each path: one for each of the two independent misses
_BRANCHES = 2 * _PAIRS
_HALF = BLOCK // 2  # a kernel mirrors the first half of a block in the second
_DAILY, _FEWEST_STEPS = 252, 32  # of a branch, unless the steps are given
# The step of the correction's differences, as a share of the forecast. It grows with the spread of the forecasts.
_LEAST_STEP, _MOST_STEP = 0.02, 0.35
_NO_PLAN, _NO_SUMS = np.empty((0, 2), np.int64), np.empty((0, 0, 0))


class Forecast(NamedTuple):
    """The variance that is expected at `time`: its mean over the next `years` for a swap, or else that at their end."""

    time: float
    years: float
    is_swap: bool
    accrual: Accrual = Accrual.VARIANCE


class Sample(NamedTuple):
    """What a regression takes."""

    states: Array  # a row for each regressor
    floors: list[float]
    values: Array  # the mean of each path's branches


class Memory:
    """Regressions, kept for all simulations of one price. A copy on another machine has those made so far."""

    def __init__(self, surfaces: dict[Hashable, Surface] | None = None) -> None:
        self._surfaces, self._lock = surfaces or {}, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, (dict(self._surfaces),)

    def recall(self, key: Hashable, make: Callable[[], Surface]) -> Surface:
        with self._lock:
            if key not in self._surfaces:
                self._surfaces[key] = make()
            return self._surfaces[key]


@attrs.frozen(eq=False)
class Forecaster:
    """`coordinates` are those of the kernel at a forecast's time, with a column for each path.

    Branches have `steps_per_year`, rescaled as the simulation's `grid` is, and their noise is that of the `finest`.
    """

    model: CompiledModel
    spot: float
    scheme: str
    seed: int
    training: int  # paths
    steps_per_year: float | None
    grid: Grid
    finest: Grid
    memory: Memory
    stopped: threading.Event

    def regressed(self, forecast: Forecast, coordinates: Array) -> Array:
        return self._surface(forecast)(self._regressors(forecast.time, coordinates))

    def misses(self, forecast: Forecast, coordinates: Array, first_path: int, regressed: Array) -> Misses:
        spread = self._surface(forecast).spread
        step = regressed * (_LEAST_STEP + (_MOST_STEP - _LEAST_STEP) * spread / (1 + spread))
        first, second = (self._samples(forecast, coordinates, first_path) - regressed) / step
        return Misses(step, first, second)

    def branched(self, forecast: Forecast, coordinates: Array, first_path: int) -> Sample:
        regressors = self._regressors(forecast.time, coordinates)
        self._require_finite(regressors)
        floors = [0.0, *self.model.bounds[: len(regressors) - 1, 0]]
        return Sample(regressors, floors, self._samples(forecast, coordinates, first_path).mean(axis=0))

    def short_variance(self, time: float, coordinates: Array) -> Array:
        """None accrues once the stock has been absorbed."""
        z = list(self._variables(coordinates))
        if self._kernel.stock is StockCoordinate.CONDITIONAL:
            z.append(self.spot)
        with np.errstate(all="ignore"):
            variance = self.model.require(Coefficients).variance(time, z, self.model.p)
        if self._kernel.stock is StockCoordinate.PLAIN:
            (lower, upper), stock = self.model.bounds[-1], z[-1]
            variance = np.where((lower < stock) & (stock < upper), variance, 0.0)
        return np.broadcast_to(variance, coordinates.shape[1:])

    @property
    def _kernel(self) -> Kernel:
        return self.model.require(Kernels).by_scheme[self.scheme]

    def _variables(self, coordinates: Array) -> Array:
        """The states, and the stock if anything depends on it."""
        observed = self._kernel.observe(coordinates, self.model.p)
        if self._kernel.stock is StockCoordinate.PLAIN:
            return np.vstack([observed.states, np.clip(observed.stock, *self.model.bounds[-1])])
        if self._kernel.stock is StockCoordinate.LOG:
            return np.vstack([observed.states, self.model.floor + np.exp(observed.stock)])
        return observed.states

    def _regressors(self, time: float, coordinates: Array) -> Array:
        """The short variance comes first, as it tells most."""
        return np.vstack([self.short_variance(time, coordinates), self._variables(coordinates)])

    def _surface(self, forecast: Forecast) -> Surface:
        key = self.model, self.spot, self.grid.scale, forecast
        return self.memory.recall(key, lambda: self._trained(forecast))

    def _trained(self, forecast: Forecast) -> Surface:
        today = self._kernel.start(self.model.z(self.spot), self.model.p)
        paths = np.repeat(today[:, None], self.training, axis=1)
        if forecast.time > 0:
            noise = Noise(np.uint64(self.seed), _FIRST_TRAINING_PATH // BLOCK, 0, 0, False, _NO_PLAN, _NO_SUMS)
            self._advance(paths, self._steps(0.0, forecast.time).rescaled(*self.grid.scale), noise)
        return Surface.fit(*attrs.evolve(self, finest=self.grid).branched(forecast, paths, _FIRST_TRAINING_PATH))

    def _samples(self, forecast: Forecast, coordinates: Array, first_path: int) -> Array:
        """A row for each pair of branches, with the mean of what the two realize."""
        if not self.model.equations.has_variance:
            raise InputError(f"{self.model.name} has no variance curve, since its stock may reach zero")
        rows, count = coordinates.shape
        whole = np.pad(coordinates, ((0, 0), (0, round_up(count, _HALF) - count)), mode="edge")
        paths = np.repeat(whole.reshape(rows, -1, _HALF), _BRANCHES, axis=1).reshape(rows, -1)
        usual = self._steps(forecast.time, forecast.years)
        grid = usual.rescaled(*self.grid.scale)
        merged = usual.rescaled(*self.finest.scale).steps // grid.steps
        stream = self._kernel.streams + 1  # after the kernel's own and the stock's
        block = _BRANCHES * first_path // BLOCK
        self._advance(paths, grid, Noise(np.uint64(self.seed), block, 0, stream, True, _NO_PLAN, _NO_SUMS, merged))

        def by_pair(values: Array) -> Array:
            means = values.reshape(-1, _PAIRS, 2, _HALF).mean(axis=2)
            return np.asarray(means.swapaxes(0, 1).reshape(_PAIRS, -1)[:, :count])

        if forecast.is_swap:
            before, after = (self._accrued(at, forecast.accrual) for at in (coordinates, paths))
            samples = (by_pair(after) - before) / forecast.years
        else:
            samples = by_pair(self.short_variance(forecast.time + forecast.years, paths))
        self._require_finite(samples)
        return np.asarray(samples)

    def _accrued(self, coordinates: Array, accrual: Accrual) -> Array:
        if self._kernel.jumps is None:
            return self._kernel.observe(coordinates, self.model.p).integrated_variance
        totals = self._kernel.jumps.read(coordinates, self.model.p)
        return totals.log_contract if accrual is Accrual.LOG_CONTRACT else totals.variance

    def _steps(self, start: float, years: float) -> Grid:
        breaks = self.model.equations.breaks(self.model.z(self.spot), self.model.p)
        density = self.steps_per_year or max(_DAILY, _FEWEST_STEPS / years)
        grid = Grid.through([years], [years], breaks - start, density)
        return attrs.evolve(grid, knots=grid.knots + start)

    def _advance(self, paths: Array, grid: Grid, noise: Noise) -> None:
        """In place, to the end of the grid."""
        recorded, z = np.empty((len(grid.dates), *paths.shape)), self.model.z(self.spot)
        for index in range(grid.segments):
            if self.stopped.is_set():
                raise KeyboardInterrupt
            starts, ends, slots = grid.segment(index)
            table = np.ascontiguousarray(self._kernel.coefficients(starts, ends, z, self.model.p).T)
            later = noise._replace(first_step=index * SEGMENT * noise.merged)
            advance(self._kernel, paths, table, slots, recorded, later)

    def _require_finite(self, values: Array) -> None:
        if not np.isfinite(values).all():
            raise overflow(self.model)


def has_closed_curves(model: CompiledModel) -> bool:
    """Whether no forecast needs a regression."""
    return all(model.accruing(accrual).has_curve for accrual in Accrual)


def overflow(model: CompiledModel) -> NumericalError:
    return NumericalError(
        f"a path of {model.name} overflowed or left the set where its coefficients are defined. "
        "The model may explode; if it does not, more steps_per_year should help"
    )
