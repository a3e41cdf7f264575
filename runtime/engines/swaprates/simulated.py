"""Tables of prices and hedge ratios from first passages.

Each path has its own steps, so paths of two step sizes cannot share their noise. The bias of the steps comes from an
independent run with a quarter of them, as for weak order 1.
"""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from ....errors import VolspecWarning
from ...market.market import Market
from ...models.swap_rate import CompiledSwapRateModel
from ...numerics.black import LogNormal
from ...products.base import Product
from ...products.curve import OnSwapRate
from ...support.types import Array
from ..estimate import Estimate, negligible
from ..montecarlo.engine import MonteCarlo
from .passage import Passage, first_passage
from .separated import FINE, Separated

_BATCH, _USUAL_PATHS, _MOST_PATHS = 8192, 50_000, 10**8
_USUAL_STEPS, _MOST_STEPS, _FEWEST_STEPS = 64, 1024, 4  # in the mean time of a passage
_FINER = 4  # the ratio of the steps of two runs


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
) -> tuple[Array, Array | None, dict[str, Any]]:
    """The table; the bias of its prices and the standard error of that, if it was measured; and the settings.

    Delta and gamma differentiate each path's Black value: Theorem 1, with its change of measure as a weight.
    """
    contracts: list[Any] = product.contracts()
    groups: dict[tuple[float, ...], list[int]] = {}
    for index, contract in enumerate(contracts):
        later = (contract.maturity + contract.years,) if isinstance(contract, OnSwapRate) else ()
        groups.setdefault((contract.maturity, *later), []).append(index)
    grid, used, most_steps = Separated(model, FINE), 0, 0
    table, bias = np.empty((2, len(contracts), 3 + len(next(iter(groups))))), np.empty((2, len(contracts)))
    for dates, indices in groups.items():
        run = functools.partial(_run, model, [contracts[i] for i in indices], dates, grid, market)
        found = _with_bias(run, engine, dates[0])
        table[:, indices] = found.values, found.errors
        if found.bias is not None and found.bias_errors is not None:
            bias[:, indices] = found.bias[:, 0], found.bias_errors[:, 0]
        if not found.is_settled:
            warnings.warn(found.complaint(), VolspecWarning, stacklevel=5)
        used, most_steps = max(used, found.paths), max(most_steps, found.steps)
    if engine.tolerance and table[1, :, 0].max() > engine.tolerance:
        warnings.warn(f"after {used:,} paths the standard error is above the tolerance", VolspecWarning, stacklevel=5)
    details = {"scheme": "first passage", "paths": used, "steps": most_steps, "seed": engine.seed}
    return table, bias if engine.measures_bias else None, details


def _with_bias(run: Callable[[MonteCarlo, float, bool], Estimate], engine: MonteCarlo, maturity: float) -> Estimate:
    steps = max(engine.steps_per_year * maturity, _FEWEST_STEPS) if engine.steps_per_year else _USUAL_STEPS
    found = run(engine, steps, True)
    if not engine.measures_bias:
        return found
    as_many_paths = attrs.evolve(engine, paths=found.paths, tolerance=None)
    if engine.steps_per_year:
        return _compared(found, run(as_many_paths, steps * _FINER, False), 1 / _FINER)
    coarse = run(as_many_paths, steps / _FINER, False)
    while True:
        found = _compared(found, coarse, _FINER)
        assert found.bias is not None and found.bias_errors is not None
        is_settled = np.all(abs(found.bias) - found.bias_errors <= found.standard_errors + negligible(found.values))
        if is_settled or steps >= _MOST_STEPS:
            return attrs.evolve(found, is_settled=bool(is_settled), counts_bias=True)
        steps *= _FINER
        coarse, found = found, run(engine, steps, False)


def _compared(found: Estimate, other: Estimate, ratio: float) -> Estimate:
    """With its bias, from a run whose steps are `ratio` times as long."""
    noise = np.hypot(found.standard_errors, other.standard_errors)
    return attrs.evolve(found, bias=(other.values - found.values) / (ratio - 1), bias_errors=noise / abs(ratio - 1))


def _run(
    model: CompiledSwapRateModel,
    contracts: Sequence[Any],
    dates: tuple[float, ...],
    grid: Separated,
    market: Market,
    engine: MonteCarlo,
    steps: float,
    is_first: bool,
) -> Estimate:
    """A row for each contract, not discounted. A later run has random numbers of its own."""
    most, rates = engine.paths or (_MOST_PATHS if engine.tolerance else _USUAL_PATHS), model.remaining(dates)
    bumps = 0.02 * np.diff(rates, prepend=0).min() * np.identity(len(rates))[::-1]
    starts = np.array([grid.states(rates + bump) for bump in (0, *(side * b for b in bumps for side in (1, -1)))]).T
    sums, done, stream = np.zeros((2, len(contracts), 3 + len(dates))), 0, [] if is_first else [round(steps)]
    while done < most:
        generator, paths = np.random.default_rng([engine.seed, done, *stream]), min(_BATCH, most - done)
        with np.errstate(all="ignore"):
            passage = first_passage(model, starts, paths, steps, generator)
            samples = _samples(contracts, passage, grid, market, bumps.max(), generator)
        sums, done = sums + np.array([samples.sum(axis=2), (samples**2).sum(axis=2)]), done + paths
        mean = sums[0] / done
        errors = np.sqrt(np.maximum(sums[1] / done - mean**2, 0) / (done - 1))
        if engine.tolerance and errors[:, 0].max() <= engine.tolerance:
            break
    return Estimate(mean, errors, done, round(steps))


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
