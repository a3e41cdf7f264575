"""The fair variance V of swaps that start at future dates, as a function of independent standard normals u.

The factors are U = m + L u, where L L^T is their covariance, and V is the mean of G(x) over the swap's life. L has a
column only for each direction that has noise, and is turned so that V changes most along the first (the active
subspace of Constantine, Dow and Wang 2014). Where the integral of G has no closed form, each stretch between its breaks
gets the shortest Gauss rule that will do.

A *window* is one pair of a date and a swap's length. Arrays have the windows along their first axis.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from ....errors import NumericalError
from ...models.capabilities.equations import Curve, GaussianFactors
from ...models.compiled import CompiledModel
from ...support.types import Array, Function
from .law import Law

Indices = Any  # an array of integers, or a mask

STRIDE = 2.5  # standard deviations between the points at which the tails are scouted
_SCOUTED = STRIDE * np.arange(-15, 16)  # further out the density underflows
_LEAST_REACH = 7.5
_FRINGE = 3.5  # the last standard deviations within the reach, which hold next to no mass
_NEGLIGIBLE = 1e-2  # share of the tolerance, for a density beyond the reach
_NO_NOISE = 1e-14  # an eigenvalue of the factors' correlations that is rounding
_PROBE, _NUDGE = 1.5, 1e-3  # where the direction of V is sought, and the step for its slopes there
_CRUDE_SHARES, _CRUDE_WEIGHTS = np.array([0.0, 0.1, 0.4, 0.9]), np.array([0.05, 0.2, 0.4, 0.35])  # of a swap's life
_ORDERS = (3, 5, 8, 12, 17, 30)  # of Gauss rules; the last only judges the others
_LONGEST_STRETCH = 0.125  # years, so that the judge sees an event of a day
_MOST_HALVINGS, _MOST_STRETCHES = 40, 5000
_AT_ONCE = 40_000  # values of the curve in one call
_SAFETY = 4  # on a gap that was measured at a few points only


class Rule(NamedTuple):
    """For the mean over x, with a row for each window. `errors` are shares of V."""

    nodes: Array
    weights: Array
    errors: Array


class Reach(NamedTuple):
    """The standard deviations beyond which nothing counts: along the first normal, and in any other."""

    low: float
    high: float
    across: float


@attrs.frozen(eq=False)
class Swaps:
    model: CompiledModel
    dates: Array
    years: Array
    mean: Array  # m
    loadings: Array  # L
    rule: Rule | None = None  # None stands for the closed integral
    reach: Reach = attrs.field(default=Reach(-_LEAST_REACH, _LEAST_REACH, _LEAST_REACH))

    @classmethod
    def prepared(cls, law: Law, years: Array, size: Callable[[Array], Array], tolerance: float) -> "Swaps":
        """`size` says how much is at stake at a value of V."""
        mean, covariance = law.moments()
        swaps = cls(law.model, law.dates, years, mean, _root(covariance))
        if law.model.require(Curve).has_closed_integral:
            return swaps._turned()._scouted(size, tolerance)
        crude = Rule(years[:, None] * _CRUDE_SHARES, np.tile(_CRUDE_WEIGHTS, (len(years), 1)), np.ones(len(years)))
        swaps = attrs.evolve(swaps, rule=crude)._turned()._scouted(size, tolerance)
        return attrs.evolve(swaps, rule=swaps._shortest_rule(tolerance))

    @property
    def normals(self) -> int:
        return int(self.loadings.shape[-1])

    def where(self, keep: Indices) -> Self:
        """Some of the windows."""
        rule = None if self.rule is None else Rule(*(part[keep] for part in self.rule))
        parts = {name: getattr(self, name)[keep] for name in ("dates", "years", "mean", "loadings")}
        return attrs.evolve(self, rule=rule, **parts)

    def variance(self, u: Array) -> Array:
        """V in each window, at each column of u."""
        curve = self.model.require(Curve)
        return self._averaged(curve.value, curve.integral, self._states(u))

    def slopes(self, law: Law, u: Array) -> Array:
        """Those of V at fixed u, in z and p along a new first axis. NaN where noise is about to enter a new direction.

        Any dL with dL L^T + L dL^T = dC will do, since the law of U is all that counts.
        """
        factors, curve, places = self._factors, self.model.require(Curve), list(self._factors.places)
        mean_slopes, covariance_slopes = law.slopes()
        inverse = np.linalg.pinv(self.loadings)
        identity, projection = np.eye(len(places)), self.loadings @ inverse
        unseen = (identity - projection) @ covariance_slopes @ (identity - projection)
        enters = abs(unseen).max(axis=(1, 2, 3)) > np.sqrt(_NO_NOISE) * abs(covariance_slopes).max(axis=(1, 2, 3))
        loading_slopes = (identity - projection / 2) @ covariance_slopes @ inverse.swapaxes(1, 2)
        moves = mean_slopes[..., None] + loading_slopes @ u

        gradient = self._averaged(curve.gradient, curve.integral_gradient, self._states(u))
        back = factors.states_gradient(self._coordinates(u), self.model.p)[places]
        through_states = np.einsum("iwn,ikwn->kwn", gradient[places], back)
        slopes: Array = np.einsum("iwn,kwin->kwn", through_states[places], moves)
        first_parameter = len(self.model.point(1.0))
        slopes[first_parameter:] += (gradient + through_states)[first_parameter:]
        slopes[enters] = np.nan
        return slopes

    @property
    def _factors(self) -> GaussianFactors:
        return self.model.require(GaussianFactors)

    def _coordinates(self, u: Array) -> list[float | Array]:
        found: list[float | Array] = list(self.model.point(1.0))
        values = self.mean[..., None] + self.loadings @ u
        for index, place in enumerate(self._factors.places):
            found[place] = values[:, index]
        return found

    def _states(self, u: Array) -> Array:
        return self._factors.states(self._coordinates(u), self.model.p)

    def _averaged(self, function: Function, integral: Function, z: Array) -> Array:
        dates, years, p = self.dates[:, None], self.years[:, None], self.model.p
        if self.rule is None:
            return np.asarray(integral(years, dates, z, p) / years)
        nodes, weights = self.rule.nodes[..., None], self.rule.weights[:, None]
        parts = np.array_split(z[:, :, None], min(nodes.size * z.shape[-1] // _AT_ONCE + 1, z.shape[-1]), axis=-1)
        with np.errstate(all="ignore"):
            means = [weights @ function(nodes, dates[..., None], part, p) for part in parts]
        return np.concatenate(means, axis=-1)[..., 0, :]

    def _turned(self) -> Self:
        if self.normals == 1:
            return self
        axes = np.eye(self.normals)
        centres = _PROBE * np.hstack([axes, -axes])
        steps = _NUDGE * np.hstack([np.zeros((self.normals, 1)), axes])
        points = centres[:, None] + steps[..., None]
        roots = np.sqrt(abs(np.nan_to_num(self.variance(points.reshape(self.normals, -1)))))
        roots = roots.reshape(-1, *points.shape[1:])
        rises = roots[:, 1:] - roots[:, :1]
        directions = np.linalg.svd(rises).U
        leaning = np.einsum("wi,wi->w", directions[..., 0], rises.sum(axis=2))
        directions[leaning < 0] *= -1  # so that all windows have their heavy tail on one side
        return attrs.evolve(self, loadings=self.loadings @ directions)

    def _scouted(self, size: Callable[[Array], Array], tolerance: float) -> Self:
        points = np.kron(np.eye(self.normals), _SCOUTED)
        with np.errstate(all="ignore"):
            sizes = size(self.variance(points)).reshape(-1, self.normals, len(_SCOUTED))
            stakes = np.nan_to_num(abs(sizes) * np.exp(-(_SCOUTED**2) / 2), posinf=0.0)
        counts = (stakes > _NEGLIGIBLE * tolerance * stakes.max(axis=(1, 2), keepdims=True)).any(axis=0)
        counts |= abs(_SCOUTED) < _LEAST_REACH
        if counts[:, [0, -1]].any():
            raise no_mean(self.model)
        along, anywhere = _SCOUTED[counts[0]], _SCOUTED[counts[1:].any(axis=0)]
        reach = Reach(along.min() - STRIDE, along.max() + STRIDE, abs(anywhere).max(initial=0.0) + STRIDE)
        return attrs.evolve(self, reach=reach)

    def _shortest_rule(self, tolerance: float) -> Rule:
        low, high, across = self.reach.low + _FRINGE, self.reach.high - _FRINGE, self.reach.across - _FRINGE
        axes = np.eye(self.normals)
        points = np.hstack([axes[:, :1] * [0.0, low, low / 2, high / 2, high], np.kron(axes[:, 1:], [-across, across])])
        z, curve, p = self._states(points), self.model.require(Curve), self.model.p
        shares, weights = _gauss_rules()
        window, left, right = self._stretches()
        scale, kept = None, []
        for halvings_left in range(_MOST_HALVINGS, -1, -1):
            nodes = left[:, None] + (right - left)[:, None] * shares
            values = curve.value(nodes[..., None], self.dates[window, None, None], z[:, window, None], p)
            if not np.isfinite(values).all():
                raise no_mean(self.model)
            portion = (right - left) / self.years[window]
            means = weights @ values * portion[:, None, None]
            if scale is None:
                scale = np.full((len(self.dates), points.shape[1]), np.finfo(float).tiny)
                np.add.at(scale, window, abs(means[:, -1]))
                scale = np.maximum(scale, scale[:, :1])  # V counts for little where it is far below its centre
            gaps = _SAFETY * (abs(means[:, :-1] - means[:, -1:]) / scale[window, None]).max(axis=2)
            gaps = np.maximum.accumulate(gaps[:, ::-1], axis=1)[:, ::-1]  # no rule is right by chance
            will_do = gaps <= tolerance * np.sqrt(portion)[:, None]
            if halvings_left == 0 or len(window) > _MOST_STRETCHES:
                will_do[:, -1] = True
            is_done = will_do[:, -1]
            choice = will_do[is_done].argmax(axis=1)
            kept.append(
                (window[is_done], nodes[is_done], weights[choice] * portion[is_done, None], gaps[is_done, choice])
            )
            if is_done.all():
                break
            window, left, right = window[~is_done], left[~is_done], right[~is_done]
            middle = (left + right) / 2
            window, left, right = np.tile(window, 2), np.r_[left, middle], np.r_[middle, right]
        return _in_rows(len(self.dates), *map(np.concatenate, zip(*kept, strict=True)))

    def _stretches(self) -> tuple[Indices, Array, Array]:
        """The window of each, and its ends."""
        years = self.years[:, None]
        breaks = self._factors.curve_breaks(self.dates, self.model.point(1.0), self.model.p).T
        even = np.arange(0.0, years.max() + _LONGEST_STRETCH, _LONGEST_STRETCH)
        edges = np.hstack([np.nan_to_num(breaks), np.tile(even, (len(years), 1))])
        edges = np.sort(np.clip(edges, 0.0, years), axis=1)
        window, place = np.nonzero(np.diff(edges) > 0)
        return window, edges[window, place], edges[window, place + 1]


def sums(places: Indices, values: Array, count: int) -> Array:
    """Of the values at each of `count` places."""
    return np.asarray(np.bincount(places, values, count), float)


def no_mean(model: CompiledModel) -> NumericalError:
    return NumericalError(
        f"in {model.name} the swap's level or the payoff is not finite where the factors may go, "
        "or its tail is too heavy to have a mean"
    )


def _root(covariance: Array) -> Array:
    """L, with as few columns as will do. It comes from the correlations, so the factors' units do not matter."""
    spreads = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0.0))[..., None]
    units = np.where(spreads > 0, spreads, 1.0)
    variances, directions = np.linalg.eigh(covariance / units / units.swapaxes(1, 2))
    has_noise = variances > _NO_NOISE
    rank = max(has_noise.sum(axis=1).max(), 1)
    return np.asarray(spreads * directions * np.sqrt(np.where(has_noise, variances, 0.0))[:, None])[..., -rank:]


@functools.cache
def _gauss_rules() -> tuple[Array, Array]:
    """The nodes of all `_ORDERS` on (0, 1), and a row of weights for each, which is zero at the others' nodes."""
    nodes, weights = zip(*map(np.polynomial.legendre.leggauss, _ORDERS), strict=True)
    is_own = np.repeat(np.eye(len(_ORDERS), dtype=bool), _ORDERS, axis=1)
    return (np.concatenate(nodes) + 1) / 2, np.where(is_own, np.concatenate(weights) / 2, 0.0)


def _in_rows(count: int, window: Indices, nodes: Array, weights: Array, gaps: Array) -> Rule:
    """From the stretches' rules. Shorter rows are filled up with their first node, at no weight."""
    order = np.argsort(window, kind="stable")
    stretch, column = np.nonzero(weights[order])
    stretch = order[stretch]
    row, nodes, weights = window[stretch], nodes[stretch, column], weights[stretch, column]
    firsts = np.searchsorted(row, np.arange(count))
    place = np.arange(len(row)) - firsts[row]
    width = place.max() + 1
    rule = Rule(np.tile(nodes[firsts, None], width), np.zeros((count, width)), sums(window, gaps, count))
    rule.nodes[row, place], rule.weights[row, place] = nodes, weights
    return rule
