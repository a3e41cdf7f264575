"""Pricers for models without a transform, on the paths of paths.py. Buehler (2006b), section 7.5.

Given the states' paths the stock is log-normal, so an option is the mean of Black's formula. A smile is priced at a few
strikes and interpolated. A price's derivative is the mean of the payoff's, by the chain rule along each path. Where
the paths have no derivatives, or the model came without its spec, differences on the same paths stand in.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from ..engines.montecarlo.batch import Batch
from ..engines.montecarlo.derivatives import Tangents
from ..engines.montecarlo.engine import MonteCarlo
from ..models.capabilities import Curve
from ..models.compiled import CompiledModel
from ..models.guards import vouches_for
from ..numerics.black import black_vega, normal
from ..products.curve import VixFuture
from ..products.observed import VIX_YEARS
from ..support.types import Array
from .mixtures import mixed_options, mixed_slopes
from .paths import USUAL_PATHS, SharedPaths
from .pricers import LEAST_VALUE, VIX_POINTS, Nudge, Pricer, Smiles, Vix, implied

_STRIKES = 11  # of a smile
_FEWER_PATHS, _FEWEST_PATHS = 4, 2048  # for the first steps of a search: a divisor, and the least that is left


class _OnPaths:
    """What the pricers share. Each has its `paths` to itself until `sharing_paths` joins them."""

    engine: Any
    spot: float

    @functools.cached_property
    def paths(self) -> SharedPaths:
        return SharedPaths(self.engine, self.spot, [self])  # type: ignore[list-item]

    @property
    def quick(self) -> Self:
        fewer = (self.engine.paths or USUAL_PATHS) // _FEWER_PATHS
        if fewer < _FEWEST_PATHS:
            return self
        return attrs.evolve(self, engine=attrs.evolve(self.engine, paths=fewer))  # type: ignore[misc]

    def needs_care(self, model: CompiledModel) -> bool:
        return self.quick is not self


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
    """The sample has, for each date, the log mean of the stock's distance from its floor, and the log's variance."""

    @functools.cached_property
    def dates(self) -> Array:
        return np.unique(self.quotes.maturities)

    def read(self, batch: Batch) -> Array:
        laws: list[Any] = [batch.law(date) for date in self.dates]
        return np.array([[law.log_mean, law.variance] for law in laws])

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        smiles = self._nodes(2 * _STRIKES) if final else self._searched
        room = 1 - model.floor / self.spot
        values = []
        for sample, nodes in zip(self.paths.sample(self, model, final), smiles, strict=True):
            _, variance = sample
            values.append(room * mixed_options(self._logs(model, sample), variance, 1 + (nodes.moneyness - 1) / room))
        moneyness, years = self._flat(smiles)
        at_nodes = implied(moneyness, years, flat := np.concatenate(values))
        if not final:
            self._priced = model, flat, at_nodes
        return self._interpolated(smiles, at_nodes)

    def has_slopes(self, model: CompiledModel) -> bool:
        return True

    def sums(self, model: CompiledModel, row: int, sample: Array, part: slice, tangents: Tangents) -> Array:
        """By direction and strike. The floor's move enters as one of the stock, and one of the strike."""
        room = 1 - model.floor / self.spot
        logs, (_, variance) = self._logs(model, sample)[part], sample[:, part]
        strikes = 1 + (self._searched[row].moneyness - 1) / room
        in_log, in_variance, in_strike = mixed_slopes(logs, variance, strikes)
        changes = tangents.stock @ in_log.T + tangents.undrawn @ in_variance.T
        shift = np.broadcast_to(-tangents.floor / self.spot * in_strike, changes.shape)
        return np.array(
            [
                changes,
                shift,
                *np.broadcast_arrays(
                    changes, (tangents.stock @ np.exp(logs))[:, None], in_log.sum(axis=1), tangents.floor
                )[1:],
            ]
        )

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        if (by_date := self.paths.sums(self, model, nudges)) is None:
            return super().slopes(model, vols, nudges)
        if self._priced[0] is not model:
            self.vols(model)
        _, values, at_nodes = self._priced
        changes, shift, of_forward, in_log, of_floor = np.concatenate(by_date, axis=-1)
        room = 1 - model.floor / self.spot
        if vouches_for(model, "stock_martingale"):  # the sample is scaled to a forward that moves with the floor alone
            changes = changes - in_log * (of_forward + of_floor / (self.spot * room))
        slopes = _in_volatility(room * changes + shift, *self._flat(self._searched), values, at_nodes)
        return self._interpolated(self._searched, slopes)

    def _logs(self, model: CompiledModel, sample: Array) -> Array:
        """Over today's distance. A martingale's sample gets the forward exactly, which makes calls and puts agree."""
        log_mean, _ = sample
        forward = np.exp(log_mean).mean() if vouches_for(model, "stock_martingale") else self.spot - model.floor
        return np.asarray(log_mean - math.log(forward))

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
            nodes = width * np.sinh(np.linspace(*np.arcsinh(quoted[[0, -1]] / width), count))
            found.append(_Nodes(np.exp(nodes), CubicSpline(nodes, np.identity(count))(quoted)))
        return found

    def _flat(self, smiles: Sequence[_Nodes]) -> tuple[Array, Array]:
        """The moneyness and the maturity of all nodes."""
        strikes = [nodes.moneyness for nodes in smiles]
        return np.concatenate(strikes), np.repeat(self.dates, list(map(len, strikes)))

    def _interpolated(self, smiles: Sequence[_Nodes], at_nodes: Array) -> Array:
        parts = np.split(at_nodes, np.cumsum([len(nodes.moneyness) for nodes in smiles])[:-1], axis=-1)
        return np.concatenate([part @ nodes.spline.T for part, nodes in zip(parts, smiles, strict=True)], axis=-1)


def _in_volatility(changes: Array, moneyness: Array, years: Array, values: Array, vols: Array) -> Array:
    """From the changes of time values. One that is too small to have a volatility has no slope."""
    vega = black_vega(moneyness, vols * np.sqrt(years)) * np.sqrt(years)
    return np.where(values > LEAST_VALUE, changes / vega, 0.0)


@attrs.define(eq=False, slots=False)
class SimulatedVix(_OnPaths, Vix):
    """The sample has the VIX at each date."""

    @property
    def dates(self) -> Array:
        return self.maturities

    def read(self, batch: Batch) -> Array:
        return np.array([VixFuture(date).payoff(batch) for date in self.maturities])

    def _prices(self, model: CompiledModel, final: bool) -> tuple[Array, Array]:
        levels = np.sort(self.paths.sample(self, model, final))
        return levels.mean(axis=1), np.concatenate([_calls(*pair) for pair in zip(levels, self._strikes, strict=True)])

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
        if self.options is None:
            return of_futures / VIX_POINTS
        of_calls = np.hstack([sums[:, 1:] for sums in by_date])
        futures, calls = self._prices(model, final=False)
        years, places = self.options.maturities, np.searchsorted(self.maturities, self.options.maturities)
        own, implied_vols = futures[places], vols[len(futures) :]
        moneyness, total = self.options.strikes / own, implied_vols * np.sqrt(years)
        delta = normal(total / 2 - np.log(moneyness) / total)  # what the future's move explains is no change of vol
        changes = (of_calls - delta * of_futures[:, places]) / own
        values = calls / own - np.maximum(1 - moneyness, 0)
        return np.hstack([of_futures / VIX_POINTS, _in_volatility(changes, moneyness, years, values, implied_vols)])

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
