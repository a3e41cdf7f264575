"""Pricers for models without a transform, on the paths of paths.py. Buehler (2006b), section 7.5.

Given the states' paths the stock is log-normal, so an option is the mean of Black's formula. A smile is priced at a few
strikes and interpolated. A price's derivative is the mean of the payoff's, by the chain rule along each path. Where
the paths have no derivatives, or the model came without its spec, differences on the same paths stand in.
"""

import abc
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import attrs
import numpy as np

from ..engines.montecarlo.batch import Batch
from ..engines.montecarlo.derivatives import Tangents
from ..engines.montecarlo.engine import MonteCarlo
from ..models.capabilities.equations import Curve
from ..models.compiled import CompiledModel
from ..models.guards import vouches_for
from ..numerics.black import black_vega, normal
from ..products.curve import VixFuture
from ..products.observed import VIX_YEARS
from ..support.types import Array
from .mixtures import merged, mixed_options, mixed_slopes
from .paths import USUAL_PATHS, SharedPaths
from .pricers import LEAST_VALUE, VIX_POINTS, Nudge, Pricer, Smiles, Vix, implied

_STRIKES, _CAREFUL_STRIKES = 8, 16  # of a smile
_FEWER_PATHS, _FEWEST_PATHS = 4, 2048  # for the first steps of a search: a divisor, and the least that is left


class _OnPaths(abc.ABC):
    """What the pricers share. Each has its `paths` to itself until `sharing_paths` joins them."""

    @functools.cached_property
    def paths(self: Any) -> SharedPaths:
        return SharedPaths(self.engine, self.spot, [self])

    @property
    def quick(self: Any) -> Any:
        fewer = (self.engine.paths or USUAL_PATHS) // _FEWER_PATHS
        return self if fewer < _FEWEST_PATHS else attrs.evolve(self, engine=attrs.evolve(self.engine, paths=fewer))

    def needs_care(self, model: CompiledModel) -> bool:
        return True

    def vols(self: Any, model: CompiledModel, final: bool = False) -> Array:
        vols: Array = self._careful(model, to_report=True) if final else self._priced(model).vols
        return vols

    def correction(self, model: CompiledModel) -> Array:
        return self._careful(model, to_report=False) - self.vols(model)

    @abc.abstractmethod
    def _price(self, model: CompiledModel, sample: Array, careful: bool) -> "_Priced": ...

    def _careful(self: Any, model: CompiledModel, to_report: bool) -> Array:
        """Far in a wing the two volatilities are mostly noise, which must not make their extrapolation negative."""
        samples = self.paths.careful_samples(self, model, to_report)
        coarse, fine = (self._price(model, sample, careful=True).vols for sample in samples)
        return np.asarray(np.maximum(2 * fine - coarse, fine / 2))

    def _priced(self: Any, model: CompiledModel) -> "_Priced":
        """On the search's paths. The last is kept for its slopes."""
        sample, last = self.paths.sample(self, model), vars(self).get("_last")
        if last is None or last.sample is not sample:
            last = self._last = self._price(model, sample, careful=False)
        return cast(_Priced, last)


class _Priced(NamedTuple):
    sample: Array
    vols: Array  # of the quotes
    # Of the options that were priced: their strikes and time values over their forwards, and their volatilities.
    moneyness: Array
    values: Array
    implied: Array
    forwards: Array  # of the sample, at each date

    def in_volatility(self, changes: Array, years: Array) -> Array:
        """From the changes of the time values. One that is too small to have a volatility has no slope."""
        vega = black_vega(self.moneyness, self.implied * np.sqrt(years)) * np.sqrt(years)
        return np.where(self.values > LEAST_VALUE, changes / vega, 0.0)


def sharing_paths(pricers: Sequence[Pricer]) -> list[Pricer]:
    """The same, but those that simulate with equal settings look at one simulation."""
    copies = [attrs.evolve(pricer) if isinstance(pricer, _OnPaths) else pricer for pricer in pricers]
    waiting = [pricer for pricer in copies if isinstance(pricer, SimulatedSmiles | SimulatedVix)]
    while waiting:
        engine, spot = waiting[0].engine, waiting[0].spot
        alike = [pricer for pricer in waiting if (pricer.engine, pricer.spot) == (engine, spot)]
        assert isinstance(engine, MonteCarlo)
        paths = SharedPaths(engine, spot, alike)
        for pricer in alike:
            pricer.paths = paths
        waiting = [pricer for pricer in waiting if pricer not in alike]
    return copies


class _Nodes(NamedTuple):
    """Where a smile is priced."""

    moneyness: Array
    spline: Array  # the matrix that takes volatilities there to those at the quotes


@attrs.define(eq=False, slots=False)
class SimulatedSmiles(_OnPaths, Smiles):
    """The sample has, for each date, the log mean of the stock's distance from its floor, and the log's variance.

    Distances are measured in today's, which is `room` times the spot.
    """

    longest_step = 1 / 52

    @functools.cached_property
    def dates(self) -> Array:
        return np.unique(self.quotes.maturities)

    def read(self, batch: Batch) -> Array:
        return batch.laws(self.dates)

    def _price(self, model: CompiledModel, sample: Array, careful: bool) -> _Priced:
        """A martingale's sample is scaled to have the forward exactly, which makes calls and puts agree."""
        smiles, room = self._careful_nodes if careful else self._searched, self._room(model)
        forwards = np.full(len(sample), room * self.spot)
        if vouches_for(model, "stock_martingale"):
            forwards = np.array([np.exp(log_mean).mean() for log_mean, _ in sample])
        by_date, equal = [], np.full(sample.shape[-1], 1 / sample.shape[-1])
        for (log_mean, variance), forward, nodes in zip(sample, forwards, smiles, strict=True):
            logs = log_mean - math.log(forward)
            logs, variances, shares = merged(logs, variance) if careful else (logs, variance, equal)
            by_date.append(mixed_options(logs, variances, shares, 1 + (nodes.moneyness - 1) / room))
        (moneyness, years), values = self._flat(smiles), room * np.concatenate(by_date)
        vols = implied(moneyness, years, values)
        return _Priced(sample, self._interpolated(smiles, vols), moneyness, values, vols, forwards)

    def has_slopes(self, model: CompiledModel) -> bool:
        return True

    def sums(self, model: CompiledModel, row: int, sample: Array, part: slice, tangents: Tangents) -> Array:
        """By direction and strike: the change of the price, its slope in the log forward, and the forward's change."""
        log_mean, variance = sample[:, part]
        logs = log_mean - math.log(self._priced(model).forwards[row])
        strikes = 1 + (self._searched[row].moneyness - 1) / self._room(model)
        in_log, in_variance, in_strike = mixed_slopes(logs, variance, strikes)
        changes = tangents.stock @ in_log.T + tangents.undrawn @ in_variance.T
        floor = tangents.floor / (self.spot - model.floor)
        growth = (tangents.stock @ np.exp(logs))[:, None] + floor * len(logs)
        return np.array(np.broadcast_arrays(changes - floor * in_strike, in_log.sum(axis=1), growth))

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        if (by_date := self.paths.sums(self, model, nudges)) is None:
            return super().slopes(model, vols, nudges)
        changes, in_log, growth = np.concatenate(by_date, axis=-1)
        if vouches_for(model, "stock_martingale"):  # the scaling takes back what the sample's forward gains
            changes = changes - in_log * growth
        _, years = self._flat(self._searched)
        return self._interpolated(self._searched, self._priced(model).in_volatility(self._room(model) * changes, years))

    def _room(self, model: CompiledModel) -> float:
        return 1 - model.floor / self.spot

    @functools.cached_property
    def _careful_nodes(self) -> list[_Nodes]:
        return self._nodes(_CAREFUL_STRIKES)

    @functools.cached_property
    def _searched(self) -> list[_Nodes]:
        return self._nodes(_STRIKES)

    def _nodes(self, count: int) -> list[_Nodes]:
        """They are closest near the money."""
        from scipy.interpolate import CubicSpline

        found = []
        for part, date in zip(self.quotes.smiles(), self.dates, strict=True):
            quoted = np.log(self.quotes.moneyness[part])
            if len(quoted) <= count:
                found.append(_Nodes(self.quotes.moneyness[part], np.identity(len(quoted))))
                continue
            width = np.median(self.quotes.vols[part]) * np.sqrt(date)
            lowest, highest = np.arcsinh(quoted[[0, -1]] / width)
            nodes = width * np.sinh(np.linspace(lowest, highest, count))
            found.append(_Nodes(np.exp(nodes), CubicSpline(nodes, np.identity(count))(quoted)))
        return found

    def _flat(self, smiles: Sequence[_Nodes]) -> tuple[Array, Array]:
        """The moneyness and the maturity of all nodes."""
        strikes = [nodes.moneyness for nodes in smiles]
        return np.concatenate(strikes), np.repeat(self.dates, list(map(len, strikes)))

    def _interpolated(self, smiles: Sequence[_Nodes], at_nodes: Array) -> Array:
        parts = np.split(at_nodes, np.cumsum([len(nodes.moneyness) for nodes in smiles])[:-1], axis=-1)
        return np.concatenate([part @ nodes.spline.T for part, nodes in zip(parts, smiles, strict=True)], axis=-1)


@attrs.define(eq=False, slots=False)
class SimulatedVix(_OnPaths, Vix):
    """The sample has the VIX at each date. It has no noise of the stock's to smooth it, and needs shorter steps."""

    longest_step = 1 / 252

    @property
    def dates(self) -> Array:
        return self.maturities

    def read(self, batch: Batch) -> Array:
        return np.array([VixFuture(date).payoff(batch) for date in self.maturities])

    def _price(self, model: CompiledModel, sample: Array, careful: bool) -> _Priced:
        futures = sample.mean(axis=1)
        calls = np.concatenate([_calls(*pair) for pair in zip(np.sort(sample), self._strikes, strict=True)])
        own = futures[self._places]
        moneyness = np.concatenate(self._strikes) / own
        values = calls / own - np.maximum(1 - moneyness, 0)
        vols = implied(moneyness, self.maturities[self._places], values)
        return _Priced(sample, np.concatenate([futures / VIX_POINTS, vols]), moneyness, values, vols, futures)

    def has_slopes(self, model: CompiledModel) -> bool:
        return model.has_curve and not model.require(Curve).needs_stock

    def sums(self, model: CompiledModel, row: int, sample: Array, part: slice, tangents: Tangents) -> Array:
        """By direction, of the future and then each call."""
        states, levels = tangents.observed.states, sample[part]
        z = [*states, *model.point(self.spot)[len(states) :]]
        gradient = model.require(Curve).integral_gradient(VIX_YEARS, self.maturities[row], z, model.p)
        gradient = np.broadcast_to(gradient.reshape(len(gradient), -1), (len(gradient), len(levels)))
        changes = tangents.p_moves.T @ gradient[len(z) :]
        for slope, tangent in zip(gradient, tangents.states, strict=False):
            changes += slope * tangent
        in_total = np.where(levels > 0, VIX_POINTS**2 / (2 * VIX_YEARS * levels), 0.0)
        return np.asarray(changes @ np.where(levels > np.r_[0, self._strikes[row]][:, None], in_total, 0.0).T)

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        if (by_date := self.paths.sums(self, model, nudges)) is None:
            return super().slopes(model, vols, nudges)
        of_futures = np.column_stack([sums[:, 0] for sums in by_date])
        of_calls = np.hstack([sums[:, 1:] for sums in by_date])
        priced, years = self._priced(model), self.maturities[self._places]
        total = priced.implied * np.sqrt(years)
        delta = normal(total / 2 - np.log(priced.moneyness) / total)  # what the future explains is no change of vol
        changes = (of_calls - delta * of_futures[:, self._places]) / priced.forwards[self._places]
        return np.hstack([of_futures / VIX_POINTS, priced.in_volatility(changes, years)])

    @functools.cached_property
    def _places(self) -> Any:
        """Of each option's date."""
        return np.repeat(np.arange(len(self.maturities)), list(map(len, self._strikes)))

    @functools.cached_property
    def _strikes(self) -> list[Array]:
        """At each date."""
        if self.options is None:
            return [np.empty(0) for _ in self.maturities]
        return [self.options.strikes[self.options.maturities == date] for date in self.maturities]


def _calls(levels: Array, strikes: Array) -> Array:
    """The mean payoffs on a sorted sample, from the sum of the levels above each strike."""
    below = np.searchsorted(levels, strikes)
    sums_above = np.r_[np.flip(np.cumsum(np.flip(levels))), 0]
    return np.asarray((sums_above[below] - strikes * (len(levels) - below)) / len(levels))
