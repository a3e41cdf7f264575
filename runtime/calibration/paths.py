"""The paths of a fit that simulates. One simulation serves all sets of quotes, and one more gives all derivatives.

Every trial sees the same Sobol points on the same steps, so prices are smooth functions of the values, and the normals
are drawn once. Steps grow with time, since an option of a week needs as many as one of a year.

Those prices are biased by the steps and by the sample. *Careful* ones come from other points, eight times as many, on
the same steps and on steps of half the length, and Richardson's extrapolation takes out the first order of the bias.
A search adds to its own prices what they lack of careful ones at its start, which changes little over small moves.
The prices that a fit reports are careful ones from points that the search has not seen.

With jumps a price moves in tiny leaps, as a path gains or loses one. There are more paths then, and the derivatives are
differences over steps that are long enough to span many leaps.
"""

import functools
import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np

from ..engines.montecarlo.batch import Batch
from ..engines.montecarlo.derivatives import Tangents, step_times
from ..engines.montecarlo.engine import MonteCarlo
from ..engines.montecarlo.grid import Grid
from ..engines.montecarlo.jumps import advance, leading_bridge, leading_uniforms
from ..engines.montecarlo.simulation import Simulation
from ..engines.montecarlo.sobol import Bridge, Points
from ..market.market import Market
from ..models.capabilities.simulation import Linearisation, Linearisations
from ..models.compiled import CompiledModel
from ..numerics.random import BLOCK, Noise, fill_rows
from ..support.types import Array
from .pricers import Nudge

USUAL_PATHS, USUAL_PATHS_WITH_JUMPS = 8192, 32_768
_STEPS_TO_DOUBLE = 16  # the steps in which the time doubles
_CAREFUL_PATHS = 8  # as a multiple of the search's
_NO_MORE_STEPS = 1e-9  # for each year, beside those that are given
_BATCH = 8192  # paths
_SEARCH, _CORRECTION, _REPORT = range(3)  # what is added to the seed for each
_MOST_KEPT = 2**24  # normals; more are drawn again at each trial


class Reader(Protocol):
    """What takes its prices from the paths."""

    @property
    def dates(self) -> Array: ...

    @property
    def longest_step(self) -> float:
        """In years, before its last date."""

    def read(self, batch: Batch) -> Array:
        """Its *sample*: all that it needs of the paths, with the dates along the first axis and the paths the last."""

    def has_slopes(self, model: CompiledModel) -> bool: ...

    def sums(self, model: CompiledModel, row: int, sample: Array, part: slice, tangents: Tangents) -> Array:
        """The sums that its derivatives need at one of its dates, over the `part` of the paths that `tangents` has."""


class _Draws(NamedTuple):
    """The random numbers of one batch."""

    first_path: int
    normals: Array  # by step, stream and path
    leading: Array  # the uniforms of the first jumps

    def on_double_steps(self) -> "_Draws":
        return self._replace(normals=(self.normals[::2] + self.normals[1::2]) * math.sqrt(0.5))


class _Trial(NamedTuple):
    simulation: Simulation
    samples: list[Array]  # of each reader
    sums: dict[tuple[str, ...], list[list[Array]]]  # by the names that move, reader and date

    @classmethod
    def of(cls, simulation: Simulation, by_batch: Sequence[list[Array]]) -> "_Trial":
        return cls(simulation, [np.concatenate(parts, axis=-1) for parts in zip(*by_batch, strict=True)], {})


def _weakly(readers: Sequence[Reader]) -> Sequence[Reader]:
    """They hold the paths, and a circle of references would keep the arrays until the next full collection."""
    return [weakref.proxy(reader) for reader in readers]


@attrs.define(eq=False, slots=False)
class SharedPaths:
    """It keeps the last trial, which each reader asks for in turn."""

    engine: MonteCarlo
    spot: float
    readers: Sequence[Reader] = attrs.field(converter=_weakly)
    _last: _Trial | None = attrs.field(init=False, default=None)
    _careful: list[_Trial] = attrs.field(init=False, factory=list)  # the last, on long steps and on short ones
    _kept: dict[int, list[_Draws]] = attrs.field(init=False, factory=dict)  # by the number of steps
    _pattern: Batch | None = attrs.field(init=False, default=None)

    def sample(self, reader: Reader, model: CompiledModel) -> Array:
        return self._trial(model).samples[self.readers.index(reader)]

    def careful_samples(self, reader: Reader, model: CompiledModel, to_report: bool) -> list[Array]:
        """On the search's steps, and on steps of half the length, from the same Brownian paths."""
        seed = self.engine.seed + (_REPORT if to_report else _CORRECTION)
        if not (self._careful and _is_of(self._careful[0], model) and self._careful[0].simulation.seed == seed):
            coarse = self._simulation(model, seed)
            fine = attrs.evolve(coarse, grid=coarse.grid.rescaled(fewer=1, more=2))
            on_coarse, on_fine = self._replay(coarse), self._replay(fine)
            parts = [
                (self._read(on_coarse(draws.on_double_steps())), self._read(on_fine(draws)))
                for draws in _drawn(fine, _CAREFUL_PATHS * self._count)
            ]
            of_coarse, of_fine = zip(*parts, strict=True)
            self._careful = [_Trial.of(coarse, of_coarse), _Trial.of(fine, of_fine)]
        return [trial.samples[self.readers.index(reader)] for trial in self._careful]

    def sums(self, reader: Reader, model: CompiledModel, nudges: Sequence[Nudge]) -> list[Array] | None:
        """The reader's sums at each of its dates, over the number of paths. None if the paths have no derivatives."""
        if not (reader.has_slopes(model) and model.has(Linearisations)):
            return None
        if (code := model.require(Linearisations).of_scheme(self.engine.scheme)) is None:
            return None
        trial, names = self._trial(model), tuple(nudge.name for nudge in nudges)
        if names not in trial.sums:
            trial.sums[names] = self._differentiated(code, trial, nudges)
        found = trial.sums[names][self.readers.index(reader)]
        return found if all(np.isfinite(sums).all() for sums in found) else None

    @functools.cached_property
    def _dates(self) -> Array:
        return np.unique(np.concatenate([reader.dates for reader in self.readers]))

    @property
    def _count(self) -> int:
        """Sobol points are balanced at powers of two."""
        return int(2 ** math.ceil(math.log2(max(self.engine.paths or USUAL_PATHS, BLOCK))))

    def _trial(self, model: CompiledModel) -> _Trial:
        if (last := self._last) is None or not _is_of(last, model):
            simulation = self._simulation(model, self.engine.seed + _SEARCH)
            batches = map(self._replay(simulation), self._draws(simulation))
            last = self._last = _Trial.of(simulation, [self._read(batch) for batch in batches])
        return last

    def _read(self, batch: Batch) -> list[Array]:
        return [reader.read(batch) for reader in self.readers]

    def _simulation(self, model: CompiledModel, seed: int) -> Simulation:
        dates, steps_per_year = self._dates, self.engine.steps_per_year
        breaks = model.equations.breaks(model.z(self.spot), model.p)
        if not steps_per_year:
            times = [0.0]
            for date in np.union1d(dates, breaks[(breaks > 0) & (breaks < dates[-1])]):
                longest = min(reader.longest_step for reader in self.readers if reader.dates[-1] >= date)
                step = min(max(times[-1], dates[0]) / _STEPS_TO_DOUBLE, longest)
                times += np.linspace(times[-1], date, math.ceil((date - times[-1]) / step) + 1)[1:].tolist()
            breaks, steps_per_year = np.array(times), _NO_MORE_STEPS
        grid = Grid.through(dates, dates, breaks, steps_per_year)
        return Simulation(model, self.engine.scheme, Market(self.spot), grid, seed, sobol=True)

    def _replay(self, simulation: Simulation) -> Callable[[_Draws], Batch]:
        """From draws to their paths. To the kernel the normals are a bridge with a stretch for each step."""
        model, kernel, grid = simulation.model, simulation.kernel, simulation.grid
        pattern = self._pattern = self._pattern or next(simulation.batches(0, BLOCK))
        z = model.z(self.spot)
        table = np.ascontiguousarray(kernel.coefficients(*step_times(grid), z, model.p).T)
        slots = np.concatenate([grid.segment(index).slots for index in range(grid.segments)])
        plan = np.column_stack([np.arange(grid.steps), np.ones(grid.steps, np.int64)])
        start = kernel.start(z, model.p)

        def batch(draws: _Draws) -> Batch:
            first_path, normals, leading = draws
            recorded = np.empty((len(grid.dates), len(start), normals.shape[-1]))
            recorded[0] = start[:, None]
            noise = _noise(simulation, first_path, 0, plan, normals)
            advance(kernel, recorded[0].copy(), table, slots, recorded, noise, leading)
            if not np.isfinite(recorded[-1]).all():
                raise simulation.overflow()
            return attrs.evolve(pattern, model=model, kernel=kernel, grid=grid, recorded=recorded, curves={})

        return batch

    def _draws(self, simulation: Simulation) -> Iterator[_Draws]:
        steps = simulation.grid.steps
        if steps * simulation.kernel.streams * self._count > _MOST_KEPT:
            return _drawn(simulation, self._count)
        if (kept := self._kept.get(steps)) is None:
            kept = list(_drawn(simulation, self._count))
            self._kept = {steps: kept}
        return iter(kept)

    def _differentiated(self, code: Linearisation, trial: _Trial, nudges: Sequence[Nudge]) -> list[list[Array]]:
        simulation, model = trial.simulation, trial.simulation.model
        z_moves = np.array([np.not_equal(n.model.point(1.0), model.point(1.0)) for n in nudges], float).T
        p_moves = np.array([nudge.model.p != model.p for nudge in nudges], float).T
        by_date: list[list[tuple[int, int]]] = [[] for _ in simulation.grid.dates]
        for place, reader in enumerate(self.readers):
            if reader.has_slopes(model):
                for row, slot in enumerate(simulation.grid.slot(reader.dates)):
                    by_date[slot].append((place, row))
        sums = [[np.zeros(())] * len(reader.dates) for reader in self.readers]
        for first, normals, _ in self._draws(simulation):
            tangents, part = Tangents(code, simulation, normals, z_moves, p_moves), slice(first, first + _BATCH)
            for slot, wanted in enumerate(by_date):
                if slot > 0:
                    tangents.advance()
                for place, row in wanted:
                    found = self.readers[place].sums(model, row, trial.samples[place][row], part, tangents)
                    sums[place][row] = sums[place][row] + found / self._count
        return sums


def _is_of(trial: _Trial, model: CompiledModel) -> bool:
    own = trial.simulation.model
    return own.equations is model.equations and own.values == model.values


def _drawn(simulation: Simulation, count: int) -> Iterator[_Draws]:
    bridge = Bridge(simulation.grid.steps, simulation.kernel.streams)
    points, plan = Points([bridge, leading_bridge(simulation.kernel)], simulation.seed, 0), bridge.plan(0, bridge.steps)
    for first in range(0, count, _BATCH):
        width = min(_BATCH, count)
        sums, of_jumps = points.sums(width)
        normals, rows = np.empty((bridge.steps, bridge.streams, width)), np.empty((bridge.steps, width))
        for stream in range(bridge.streams):
            fill_rows(rows, _noise(simulation, first, stream, plan, sums[:, [stream]].copy()))
            normals[:, stream] = rows
        yield _Draws(first, normals, leading_uniforms(of_jumps))


def _noise(simulation: Simulation, first_path: int, stream: int, plan: Any, sums: Array) -> Noise:
    return Noise(np.uint64(simulation.seed), first_path // BLOCK, 0, stream, False, plan, sums)
