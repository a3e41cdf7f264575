"""Pricers for models without a transform. Buehler (2006b), section 7.5.

Every trial sees the same Sobol points on the same steps, so the result is a smooth function of the values. Steps grow
with time, and a smile is priced at a few strikes and interpolated.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from ..engines.montecarlo.batch import Batch
from ..engines.montecarlo.engine import MonteCarlo
from ..engines.montecarlo.grid import Grid
from ..engines.montecarlo.simulation import Simulation
from ..market.market import Market
from ..models.compiled import CompiledModel
from ..models.guards import vouches_for
from ..products.curve import VixFuture
from ..support.types import Array
from .pricers import Smiles, Vix, implied

USUAL_PATHS = 8192
_STRIKES = 11  # of a smile
_STEPS_TO_DOUBLE, _LONGEST_STEP = 24, 1 / 52


def _batches(model: CompiledModel, engine: object, spot: float, dates: Array, final: bool) -> Iterator[Batch]:
    assert isinstance(engine, MonteCarlo)
    paths = 1 << (max((engine.paths or USUAL_PATHS) * (8 if final else 1), 256) - 1).bit_length()
    breaks, steps_per_year = model.equations.breaks(model.z(spot), model.p), engine.steps_per_year
    if not (final or steps_per_year):
        times = [0.0]
        for date in dates:
            step = min(max(times[-1], dates[0]) / _STEPS_TO_DOUBLE, _LONGEST_STEP)
            times += np.linspace(times[-1], date, int(np.ceil((date - times[-1]) / step)) + 1)[1:].tolist()
        breaks, steps_per_year = np.r_[breaks, times], 1e-9
    grid = Grid.through(dates, dates, breaks, steps_per_year)
    return Simulation(model, engine.scheme, Market(spot), grid, engine.seed + final, sobol=True).batches(0, paths)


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
        is_martingale, values = vouches_for(model, "stock_martingale"), []
        for own, k in zip(zip(*laws, strict=True), nodes, strict=True):
            log_mean, variance = (
                np.concatenate([getattr(law, part) for law in own]) for part in ("log_mean", "variance")
            )
            if is_martingale:  # the sample gets the forward exactly, which makes calls and puts agree
                log_mean = log_mean - np.log(np.exp(log_mean).mean() / (self.spot - model.floor))
            law = attrs.evolve(own[0], log_mean=log_mean, variance=variance)
            values += [law.option(self.spot * np.exp(at), 1 if at >= 0 else -1).mean() / self.spot for at in k]
        sizes = [len(k) for k in nodes]
        vols = np.split(
            implied(np.exp(np.concatenate(nodes)), np.repeat(dates, sizes), np.array(values)), np.cumsum(sizes)[:-1]
        )
        return np.concatenate(
            [v if len(k) == len(at) else CubicSpline(k, v)(at) for k, v, at in zip(nodes, vols, smiles, strict=True)]
        )


def _nodes(k: Array, width: float, final: bool) -> Array:
    """Closest near the money."""
    count = _STRIKES * (2 if final else 1)
    return (
        k
        if len(k) <= count
        else width * np.sinh(np.linspace(np.arcsinh(k[0] / width), np.arcsinh(k[-1] / width), count))
    )


@attrs.define(eq=False)
class SimulatedVix(Vix):
    def _prices(self, model: CompiledModel, final: bool) -> tuple[Array, Array]:
        futures = [VixFuture(date) for date in self.maturities]
        batches = _batches(model, self.engine, self.spot, self.maturities, final)
        levels = np.sort(np.hstack([[future.payoff(batch) for future in futures] for batch in batches]))
        calls = []
        for part in () if self.options is None else self.options.smiles():
            assert self.options is not None
            own, strikes = (
                levels[np.searchsorted(self.maturities, self.options.maturities[part.start])],
                self.options.strikes[part],
            )
            below = np.searchsorted(own, strikes)
            calls.append((np.r_[np.cumsum(own[::-1])[::-1], 0][below] - strikes * (len(own) - below)) / len(own))
        return levels.mean(axis=1), np.concatenate([np.empty(0), *calls])
