"""Pricers for models without a transform. Buehler (2006b), section 7.5.

Every trial sees the same Sobol points on the same steps, so the result is a smooth function of the values. Steps grow
with time, and a smile is priced at a few strikes and interpolated.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from ..engines.montecarlo.batch import Batch
from ..engines.montecarlo.engine import MonteCarlo
from ..engines.montecarlo.grid import Grid
from ..engines.montecarlo.simulation import Simulation
from ..market.market import Market
from ..models.compiled import CompiledModel
from ..models.guards import vouches_for
from ..numerics.black import LogNormal
from ..numerics.random import BLOCK
from ..products.curve import VixFuture
from ..support.types import Array
from .pricers import Smiles, Vix, implied

USUAL_PATHS = 8192
_STRIKES = 11  # of a smile
_STEPS_TO_DOUBLE, _LONGEST_STEP = 24, 1 / 52  # the steps in which the time doubles; years
_FINAL_PATHS = 8  # as a multiple of the search's
_NO_MORE_STEPS = 1e-9  # for each year, beside those that are given


def _batches(model: CompiledModel, engine: object, spot: float, dates: Array, final: bool) -> Iterator[Batch]:
    assert isinstance(engine, MonteCarlo)
    wanted = max((engine.paths or USUAL_PATHS) * (_FINAL_PATHS if final else 1), BLOCK)
    paths = 2 ** math.ceil(math.log2(wanted))  # Sobol points are balanced at powers of two
    breaks, steps_per_year = model.equations.breaks(model.z(spot), model.p), engine.steps_per_year
    if not (final or steps_per_year):
        times = [0.0]
        for date in dates:
            step = min(max(times[-1], dates[0]) / _STEPS_TO_DOUBLE, _LONGEST_STEP)
            times += np.linspace(times[-1], date, int(np.ceil((date - times[-1]) / step)) + 1)[1:].tolist()
        breaks, steps_per_year = np.r_[breaks, times], _NO_MORE_STEPS
    grid = Grid.through(dates, dates, breaks, steps_per_year)
    seed = engine.seed + 1 if final else engine.seed
    return Simulation(model, engine.scheme, Market(spot), grid, seed, sobol=True).batches(0, paths)


@attrs.define(eq=False)
class SimulatedSmiles(Smiles):
    """By Black's formula on each path of the states."""

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        from scipy.interpolate import CubicSpline

        quotes, dates = self.quotes, np.unique(self.quotes.maturities)
        smiles = [np.log(quotes.moneyness[part]) for part in quotes.smiles()]
        nodes = [
            _nodes(k, np.median(quotes.vols[part]) * np.sqrt(date), final)
            for k, part, date in zip(smiles, quotes.smiles(), dates, strict=True)
        ]
        laws = [[batch.law(date) for date in dates] for batch in _batches(model, self.engine, self.spot, dates, final)]
        vols = []
        for by_batch, date, k, quoted in zip(zip(*laws, strict=True), dates, nodes, smiles, strict=True):
            law = self._joined(model, by_batch)
            values = [law.option(self.spot * np.exp(at), 1 if at >= 0 else -1).mean() / self.spot for at in k]
            at_nodes = implied(np.exp(k), date, np.array(values))
            vols.append(at_nodes if len(k) == len(quoted) else CubicSpline(k, at_nodes)(quoted))
        return np.concatenate(vols)

    def _joined(self, model: CompiledModel, laws: Sequence[Any]) -> LogNormal:
        """Those of all batches. A martingale's sample gets the forward exactly, which makes calls and puts agree."""
        log_mean = np.concatenate([law.log_mean for law in laws])
        if vouches_for(model, "stock_martingale"):
            log_mean = log_mean - np.log(np.exp(log_mean).mean() / (self.spot - model.floor))
        return LogNormal(log_mean, np.concatenate([law.variance for law in laws]), laws[0].shift)


def _nodes(k: Array, width: float, final: bool) -> Array:
    """The log strikes at which a smile is priced, closest near the money."""
    count = 2 * _STRIKES if final else _STRIKES
    if len(k) <= count:
        return k
    return width * np.sinh(np.linspace(np.arcsinh(k[0] / width), np.arcsinh(k[-1] / width), count))


@attrs.define(eq=False)
class SimulatedVix(Vix):
    def _prices(self, model: CompiledModel, final: bool) -> tuple[Array, Array]:
        futures = [VixFuture(date) for date in self.maturities]
        batches = _batches(model, self.engine, self.spot, self.maturities, final)
        levels = np.sort(np.hstack([[future.payoff(batch) for future in futures] for batch in batches]))
        if self.options is None:
            return levels.mean(axis=1), np.empty(0)
        calls = []
        for part in self.options.smiles():
            row = np.searchsorted(self.maturities, self.options.maturities[part.start])
            calls.append(_calls(levels[row], self.options.strikes[part]))
        return levels.mean(axis=1), np.concatenate(calls)


def _calls(levels: Array, strikes: Array) -> Array:
    """The mean payoffs on a sorted sample, from the sum of the levels above each strike."""
    below = np.searchsorted(levels, strikes)
    sums_above = np.r_[np.flip(np.cumsum(np.flip(levels))), 0]
    return np.asarray((sums_above[below] - strikes * (len(levels) - below)) / len(levels))
