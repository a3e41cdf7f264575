"""Tables of prices and hedge ratios from first passages."""

import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import VolspecWarning
from ..black import LogNormal
from ..market import Market
from ..montecarlo.engine import MonteCarlo
from ..products.base import Product
from ..products.curve import OnSwapRate
from ..protocol import Array
from .compiled import CompiledSwapRateModel
from .passage import Passage, first_passage
from .separated import FINE, Separated

_BATCH, _USUAL_PATHS, _MOST_PATHS = 8192, 50_000, 10**8


@attrs.frozen(eq=False)
class _Ends:
    """What a product sees of the paths of one start."""

    passage: Passage
    start: int
    log_forward: float
    normals: Array
    later_rate: Array | None

    def law(self, _time: float) -> LogNormal:
        return LogNormal(self.passage.log_mean[self.start] + self.log_forward, self.passage.undrawn[self.start])

    def stock(self, time: float) -> Array:
        law = self.law(time)
        return np.asarray(np.exp(law.log_mean - law.variance / 2 + np.sqrt(law.variance) * self.normals))

    def integrated_variance(self, times: Array) -> Array:
        return np.outer(times > 0, self.passage.time[self.start])

    def swap_variance(self, time: float, maturity: float) -> Array:
        assert self.later_rate is not None
        return np.asarray(self.later_rate[self.start] / (maturity - time))


def simulated(
    model: CompiledSwapRateModel, product: Product, market: Market, engine: MonteCarlo
) -> tuple[Array, dict[str, Any]]:
    """Delta and gamma differentiate each path's Black value: Theorem 1, with its change of measure as a weight."""
    contracts: list[Any] = product.contracts()
    groups: dict[tuple[float, ...], list[int]] = {}
    for index, contract in enumerate(contracts):
        later = (contract.maturity + contract.years,) if isinstance(contract, OnSwapRate) else ()
        groups.setdefault((contract.maturity, *later), []).append(index)
    grid, most = Separated(model, FINE), engine.paths or (_MOST_PATHS if engine.tolerance else _USUAL_PATHS)
    table, used = np.empty((2, len(contracts), 3 + len(next(iter(groups))))), 0
    for dates, indices in groups.items():
        rates = model.remaining(dates)
        bumps = 0.02 * np.diff(rates, prepend=0).min() * np.identity(len(rates))[::-1]
        starts = np.array([grid.states(rates + bump) for bump in (0, *(side * b for b in bumps for side in (1, -1)))]).T
        steps = max(engine.steps_per_year * dates[0], 4) if engine.steps_per_year else 64
        sums, done = np.zeros((2, len(indices), table.shape[2])), 0
        while done < most:
            generator, paths = np.random.default_rng([engine.seed, done]), min(_BATCH, most - done)
            with np.errstate(all="ignore"):
                passage = first_passage(model, starts, paths, steps, generator)
                samples = _samples([contracts[i] for i in indices], passage, grid, market, bumps.max(), generator)
            sums, done = sums + np.array([samples.sum(axis=2), (samples**2).sum(axis=2)]), done + paths
            mean = sums[0] / done
            table[:, indices] = mean, np.sqrt(np.maximum(sums[1] / done - mean**2, 0) / (done - 1))
            if engine.tolerance and table[1, indices, 0].max() <= engine.tolerance:
                break
        used = max(used, done)
    if engine.tolerance and table[1, :, 0].max() > engine.tolerance:
        warnings.warn(f"after {used:,} paths the standard error is above the tolerance", VolspecWarning, stacklevel=5)
    return table, {"scheme": "first passage", "paths": used, "seed": engine.seed}


def _samples(
    contracts: Sequence[Any],
    passage: Passage,
    grid: Separated,
    market: Market,
    bump: float,
    generator: np.random.Generator,
) -> Array:
    normals, later = generator.standard_normal(passage.time.shape[1]), passage.later
    if later is not None:
        nodes = np.geomspace(max(later.min(), 1e-12 * later.mean()), 1.001 * later.max(), 2000)
        later = later * np.interp(np.log(later), np.log(nodes), grid.rates(nodes) / nodes)
    step = 0.02 * float(np.sqrt(passage.time.mean())) * market.spot

    def pays(contract: Any, start: int, shift: float = 0.0) -> Array:
        ends = _Ends(
            passage, start, np.log((market.spot + shift) * market.growth(contract.maturity)), np.asarray(normals), later
        )
        return np.asarray(contract.payoff(ends) if (smooth := contract.smoothed(ends)) is None else smooth, float)

    rows = []
    for contract in contracts:
        value, up, down = pays(contract, 0), pays(contract, 0, step), pays(contract, 0, -step)
        slopes = [(pays(contract, k) - pays(contract, k + 1)) / (2 * bump) for k in range(1, len(passage.time), 2)]
        rows.append([value, (up - down) / (2 * step), (up + down - 2 * value) / step**2, *slopes])
    return np.array(rows)
