"""What the Monte Carlo engine does for a swap-rate model: it averages over first passages (`passage.py`).

Delta and gamma are differences of each path's Black value: Carr and Sun's Theorem 1, with its change of measure as a
weight. Slopes in the swap rates are differences between passages that start apart and share their random numbers.

Each path has its own steps, so paths of two step sizes cannot share their noise. The bias of the steps comes from an
independent run with a quarter of them, as for weak order 1.
"""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ....errors import VolspecWarning
from ...market.market import Market
from ...models.capabilities.equations import Accrual
from ...models.compiled import CompiledModel
from ...models.swap_rate import CompiledSwapRateModel
from ...numerics.black import LogNormal
from ...products.base import Product
from ...support.types import Array
from ..base import Progress, Result
from ..estimate import Estimate, negligible
from .passage import Passage, first_passage
from .results import FIRST_SLOPE, PRICE, Table, results
from .separated import FINE, Separated

_BATCH, _USUAL_PATHS, _MOST_PATHS = 8192, 50_000, 10**8
_USUAL_STEPS, _MOST_STEPS, _FEWEST_STEPS = 64, 1024, 4  # in the mean time of a passage
_FINER = 4  # the ratio of the steps of two runs
_STEP = 0.02  # of differences: as a share of the spot's typical move, or of the least gap between swap rates
_NODES = 2000  # on which the later swap rate is tabulated against its state
_LOWEST_NODE, _HIGHEST_NODE = 1e-12, 1.001  # as shares of the mean and of the largest state


@attrs.frozen
class Settings:
    """Those of `MonteCarlo` that apply here."""

    paths: int | None
    steps_per_year: float | None
    seed: int
    tolerance: float | None
    measures_bias: bool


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

    def swap_variance(self, time: float, maturity: float, accrual: Accrual = Accrual.VARIANCE) -> Array:
        assert self.later_rate is not None
        return np.asarray(self.later_rate[self.start] / (maturity - time))


def price(
    compiled: CompiledModel, products: Sequence[Product], market: Market, progress: Progress, settings: Settings
) -> list[Result]:
    model = CompiledSwapRateModel.of(compiled)
    return results(model, products, market, progress, "MonteCarlo", functools.partial(_table, model, market, settings))


def _table(model: CompiledSwapRateModel, market: Market, settings: Settings, product: Product) -> Table:
    """Contracts on the same swaps share their paths."""
    contracts = product.contracts()
    groups: dict[tuple[float, ...], list[int]] = {}
    for index, contract in enumerate(contracts):
        swaps_mature = (contract.payment, contract.horizon) if contract.needs_curve else (contract.payment,)
        groups.setdefault(swaps_mature, []).append(index)
    swaps = 2 if product.needs_curve else 1
    values, errors = np.empty((2, len(contracts), FIRST_SLOPE + swaps))
    bias, bias_errors = np.empty((2, len(contracts)))
    grid, most_paths, most_steps = Separated(model, FINE), 0, 0
    for dates, indices in groups.items():
        group = _Group(model, market, grid, [contracts[i] for i in indices], dates)
        found = _with_bias(group, settings)
        values[indices], errors[indices] = found.values, found.errors
        if found.bias is not None and found.bias_errors is not None:
            bias[indices], bias_errors[indices] = found.bias[:, PRICE], found.bias_errors[:, PRICE]
        if not found.is_settled:
            warnings.warn(found.complaint(), VolspecWarning, stacklevel=7)
        most_paths, most_steps = max(most_paths, found.paths), max(most_steps, found.steps)
    if settings.tolerance and errors[:, PRICE].max() > settings.tolerance:
        message = f"after {most_paths:,} paths the standard error is above the tolerance"
        warnings.warn(message, VolspecWarning, stacklevel=7)
    details = {"scheme": "first passage", "paths": most_paths, "steps": most_steps, "seed": settings.seed}
    if not settings.measures_bias:
        return Table(values, errors, details)
    return Table(values, errors, details, bias, bias_errors)


@attrs.frozen(eq=False)
class _Group:
    """Contracts on the swaps that mature at `dates`. The first of those is their own maturity."""

    model: CompiledSwapRateModel
    market: Market
    grid: Separated
    contracts: Sequence[Product]
    dates: tuple[float, ...]

    def run(self, settings: Settings, steps: float, is_first: bool = False) -> Estimate:
        """A row for each contract, not discounted. A later run has random numbers of its own."""
        most = settings.paths or (_MOST_PATHS if settings.tolerance else _USUAL_PATHS)
        stream = [] if is_first else [round(steps)]
        starts, bump = self._starts()
        total, squares = np.zeros((2, len(self.contracts), FIRST_SLOPE + len(self.dates)))
        done = 0
        while done < most:
            generator = np.random.default_rng([settings.seed, done, *stream])
            paths = min(_BATCH, most - done)
            with np.errstate(all="ignore"):
                passage = first_passage(self.model, starts, paths, steps, generator)
                samples = self._samples(passage, bump, generator.standard_normal(paths))
            total += samples.sum(axis=-1)
            squares += (samples**2).sum(axis=-1)
            done += paths
            mean = total / done
            errors = np.sqrt(np.maximum(squares / done - mean**2, 0) / (done - 1))
            if settings.tolerance and errors[:, PRICE].max() <= settings.tolerance:
                break
        return Estimate(mean, errors, done, round(steps))

    def _starts(self) -> tuple[Array, float]:
        """A column of today's states, then two for each swap rate from the last, moved up and down; and that move."""
        rates = self.model.remaining(self.dates)
        bump = _STEP * np.diff(rates, prepend=0).min()
        moved = [rates]
        for direction in reversed(np.identity(len(rates))):
            moved += [rates + bump * direction, rates - bump * direction]
        return np.transpose([self.grid.states(each) for each in moved]), bump

    def _samples(self, passage: Passage, bump: float, normals: Array) -> Array:
        """By contract, column of the table and path."""
        later_rate = None if passage.later is None else self._rates(passage.later)
        step = _STEP * float(np.sqrt(passage.time.mean())) * self.market.spot

        def pays(contract: Product, start: int = 0, shift: float = 0.0) -> Array:
            forward = (self.market.spot + shift) * self.market.growth(contract.payment)
            ends: Any = _Ends(passage, start, np.log(forward), normals, later_rate)
            smoothed = contract.smoothed(ends)
            return np.asarray(contract.payoff(ends) if smoothed is None else smoothed, float)

        rows = []
        for contract in self.contracts:
            value, up, down = pays(contract), pays(contract, shift=step), pays(contract, shift=-step)
            row = [value, (up - down) / (2 * step), (up + down - 2 * value) / step**2]
            for raised in range(1, len(passage.time), 2):
                row.append((pays(contract, raised) - pays(contract, raised + 1)) / (2 * bump))
            rows.append(row)
        return np.array(rows)

    def _rates(self, states: Array) -> Array:
        """By interpolation of their ratio to the state, since each exact one costs a solve."""
        lowest = max(states.min(), _LOWEST_NODE * states.mean())
        nodes = np.geomspace(lowest, _HIGHEST_NODE * states.max(), _NODES)
        return np.asarray(states * np.interp(np.log(states), np.log(nodes), self.grid.rates(nodes) / nodes))


def _with_bias(group: _Group, settings: Settings) -> Estimate:
    """Steps that are given stay. Others are refined until their bias is within the standard error."""
    steps = max(settings.steps_per_year * group.dates[0], _FEWEST_STEPS) if settings.steps_per_year else _USUAL_STEPS
    found = group.run(settings, steps, is_first=True)
    if not settings.measures_bias:
        return found
    as_many_paths = attrs.evolve(settings, paths=found.paths, tolerance=None)
    if settings.steps_per_year:
        return _compared(found, group.run(as_many_paths, steps * _FINER), 1 / _FINER)
    coarse = group.run(as_many_paths, steps / _FINER)
    while True:
        found = _compared(found, coarse, _FINER)
        assert found.bias is not None and found.bias_errors is not None
        is_settled = np.all(abs(found.bias) - found.bias_errors <= found.standard_errors + negligible(found.values))
        if is_settled or steps >= _MOST_STEPS:
            return attrs.evolve(found, is_settled=bool(is_settled), counts_bias=True)
        steps *= _FINER
        coarse, found = found, group.run(settings, steps)


def _compared(found: Estimate, other: Estimate, ratio: float) -> Estimate:
    """With its bias, from a run whose steps are `ratio` times as long."""
    noise = np.hypot(found.standard_errors, other.standard_errors)
    return attrs.evolve(found, bias=(other.values - found.values) / (ratio - 1), bias_errors=noise / abs(ratio - 1))
