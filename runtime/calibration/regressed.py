"""The VIX quotes of a fit, where the curve has no closed form.

Paths branch at each maturity, and the variance that the branches realize over 30 days is regressed on the states. Every
trial sees the same random numbers, so prices are smooth in the values.

Such models tend to have fast factors and no exact scheme, so that daily steps can move a future by half a point. The
paths therefore run on two grids with the same Brownian motion, one with twice the steps of the other, and each quantile
of the VIX is extrapolated (Richardson). Extrapolated prices might admit arbitrage; those of a distribution cannot.
"""

import math
from typing import Self

import attrs
import numpy as np

from ..engines.montecarlo.engine import MonteCarlo
from ..engines.montecarlo.forecasts import Forecast
from ..engines.montecarlo.grid import Grid
from ..engines.montecarlo.simulation import Simulation
from ..engines.regression.surface import Surface
from ..market.market import Market
from ..models.capabilities.equations import Accrual
from ..models.compiled import CompiledModel
from ..products.observed import VIX_YEARS
from ..support.types import Array
from .pricers import VIX_POINTS, Vix

_USUAL_PATHS, _FEWEST_PATHS = 8192, 1024  # the engine's count includes both pairs of branches
_PAIRS = 2
_FEWER_PATHS = 4  # a divisor, for the first steps of a search
_FINAL_PATHS, _FINAL_STEPS = 4, 2  # as multiples of the search's
_DAILY, _FIRST_STEPS = 252, 16  # of the coarser grid: in a year, and at least up to the first maturity


@attrs.define(eq=False)
class RegressedVix(Vix):
    @property
    def _settings(self) -> MonteCarlo:
        assert isinstance(self.engine, MonteCarlo)
        return self.engine

    @property
    def quick(self) -> Self:
        if self._paths <= _FEWEST_PATHS:
            return self
        fewer = (self._settings.paths or _USUAL_PATHS) // _FEWER_PATHS
        return attrs.evolve(self, engine=attrs.evolve(self._settings, paths=fewer))

    def needs_care(self, model: CompiledModel) -> bool:
        return self._paths > _FEWEST_PATHS

    @property
    def _paths(self) -> int:
        """Sobol points are balanced at powers of two."""
        return int(2 ** math.ceil(math.log2(max((self._settings.paths or _USUAL_PATHS) / _PAIRS, _FEWEST_PATHS))))

    def _prices(self, model: CompiledModel, final: bool) -> tuple[Array, Array]:
        levels = self._distribution(model, final)
        if self.options is None:
            return levels.mean(axis=1), np.empty(0)
        quotes = zip(np.searchsorted(self.maturities, self.options.maturities), self.options.strikes, strict=True)
        calls = [np.maximum(levels[row] - strike, 0).mean() for row, strike in quotes]
        return levels.mean(axis=1), np.array(calls)

    def _distribution(self, model: CompiledModel, final: bool) -> Array:
        """Equally likely values of the VIX, a row for each maturity. Steps that the engine gives are taken as given."""
        engine, dates = self._settings, self.maturities
        density, breaks = engine.steps_per_year or _DAILY, model.equations.breaks(model.z(self.spot), model.p)
        if not engine.steps_per_year:
            breaks = np.r_[breaks, np.linspace(0, dates[0], _FIRST_STEPS + 1)]
        grid = Grid.through(dates, dates, breaks, density)
        seed, paths = (engine.seed + 1, _FINAL_PATHS * self._paths) if final else (engine.seed, self._paths)
        simulation = Simulation(
            model, engine.scheme, Market(self.spot), grid, seed, sobol=True, branch_steps_per_year=density
        )
        if engine.steps_per_year:
            return self._sorted_levels(simulation, paths)
        more = _FINAL_STEPS if final else 1
        finer = attrs.evolve(simulation, grid=grid.rescaled(1, 2 * more))
        coarse = self._sorted_levels(finer.coarsened(grid.rescaled(1, more)), paths)
        return np.maximum(2 * self._sorted_levels(finer, paths) - coarse, 0.0)

    def _sorted_levels(self, simulation: Simulation, paths: int) -> Array:
        batches, levels = list(simulation.batches(0, paths)), []
        for date in self.maturities:
            parts = [batch.branched(Forecast(date, VIX_YEARS, True, Accrual.LOG_CONTRACT)) for batch in batches]
            states = np.hstack([part.states for part in parts])
            surface = Surface.fit(states, parts[0].floors, np.hstack([part.values for part in parts]))
            levels.append(VIX_POINTS * np.sqrt(surface(states)))
        return np.sort(levels)
