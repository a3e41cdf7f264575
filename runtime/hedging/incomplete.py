"""Today's hedge of least variance in a model with jumps, and what it leaves.

The rule for the jumps' sizes is refined until the hedge settles. A stated error is the last change, plus what the
errors of the prices and slopes can do, plus the share of the jumps that the rule leaves out.
"""

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from ...errors import InputError, VolspecWarning
from ..engines.base import Result
from ..engines.grids.noises import Rule, scores
from ..models.capabilities.equations import Curve
from ..models.capabilities.jumps import CountingProcess, JumpLaws
from ..models.compiled import CompiledModel
from ..products.observed import RealizedVariance
from ..products.variance import VarianceSwap
from ..support.types import Array
from .landings import Landings, continuous_noises, landings, unseen_share
from .least_variance import brownian_root, regress, shocks, variance
from .repricing import Repricing

# Points for a noise: where each takes a pricing of its own, and where they are priced together.
_POINTS = ((4, 12), (8, 28), (16, 56), (28, 112), (56, 224), (112, 448), (224, 896))
_MOST_OUTCOMES, _MOST_PRICINGS = 1_000_000, 2000  # of the two rules that an error needs
_CAUTION = 2.0  # a kink makes the changes fall unevenly
_ROUGH = 0.02  # a last change, as a share of the figure's scale, that is worth a warning


class _Effort(NamedTuple):
    tolerance: float  # of a change, as a share of the figure's scale
    pricings: int  # the most of one rule
    outcomes: int


_WITH_EXACT_PRICES, _WITH_OTHERS = _Effort(1e-7, 250, 20_000), _Effort(1e-3, 32, 3000)
_WITH_VARIANCE_OPTIONS = _Effort(1e-4, 60, 300)  # each outcome takes an inversion of its own


class Figures(NamedTuple):
    """Each has a column for each contract. Variances are rates."""

    holdings: Array  # a row for the stock, and then for each swap
    stock_alone: Array
    left: Array
    left_by_stock_alone: Array
    unhedged: Array


class _Estimate(NamedTuple):
    values: Figures
    errors: Figures  # from those of the prices
    scales: Figures


@attrs.frozen(eq=False)
class LeastVariance:
    """`slopes` are the product's in z, and then their errors. `swap_slopes` have a column for each maturity."""

    repricing: Repricing
    priced: Result
    slopes: Array
    maturities: Array
    swap_slopes: Array

    def solve(self) -> tuple[Figures, Figures]:
        """The figures and their errors."""
        unseen = unseen_share(self.repricing.model, self.repricing.market.spot)
        rules = self._rules()
        last = self._estimate(next(rules)[0])
        for found, dropped in rules:  # noqa: B007 - there is at least one more
            earlier, last = last, self._estimate(found)
            gaps = [abs(new - old) for new, old in zip(last.values, earlier.values, strict=True)]
            excess = _largest_share([gap - error for gap, error in zip(gaps, last.errors, strict=True)], last.scales)
            if excess.max() <= self._effort.tolerance:
                break
        if excess.max() > _ROUGH:
            message = f"the hedge still changes by {excess.max():.0%} on the finest rule for the jumps' sizes"
            warnings.warn(message, VolspecWarning, stacklevel=4)
        share = _CAUTION * (_largest_share(gaps, last.scales) + unseen + dropped) + _WITH_EXACT_PRICES.tolerance
        errors = (error + share * scale for error, scale in zip(last.errors, last.scales, strict=True))
        return last.values, Figures(*errors)

    @property
    def _effort(self) -> _Effort:
        if self.priced.engine in ("PDE", "MonteCarlo"):
            return _WITH_OTHERS
        claim = self.repricing.product.claim
        is_option = isinstance(claim.on, RealizedVariance) and not claim.is_variance_swap
        return _WITH_VARIANCE_OPTIONS if is_option else _WITH_EXACT_PRICES

    @property
    def _solves_each(self) -> bool:
        """On a grid, contracts with other barriers or with early exercise share no work."""
        return self.priced.engine == "PDE" and not self.repricing.product.claim.is_european

    def _rules(self) -> Iterator[tuple[Landings, float]]:
        """Ever finer ones, at least two, each with the share that was dropped from it."""
        model, effort = self.repricing.model, self._effort
        z, processes = model.z(self.repricing.market.spot), model.require(JumpLaws).processes
        for level, points in enumerate(_POINTS):

            def rule_for(process: CountingProcess, size: int, points: tuple[int, int] = points) -> Rule:
                few, many = points
                is_dear = any(size in process.moved.get(entry, ()) for entry in self.repricing.priced_apart)
                return scores(few if is_dear or self._solves_each or continuous_noises(process) > 3 else many)

            outcomes = sum(
                math.prod(len(rule_for(each, k).points) ** continuous_noises(each, [k]) for k in range(len(each.sizes)))
                for each in processes
            )
            pricings = math.inf
            if outcomes <= _MOST_OUTCOMES:
                found, dropped = _pruned(landings(model, 0.0, z, rule_for), 1e-3 * effort.tolerance)
                pricings = found.rates.size if self._solves_each else self.repricing.pricings(found)
                outcomes = found.rates.size
            if level >= 2 and (pricings > effort.pricings or outcomes > effort.outcomes):
                return
            if pricings > _MOST_PRICINGS:
                raise InputError(f"the jumps of {model.name} have too many sizes to reprice wherever they land")
            yield found, dropped

    def _estimate(self, found: Landings) -> _Estimate:
        model, market = self.repricing.model, self.repricing.market
        root = brownian_root(model, 0.0, model.z(market.spot))
        (slopes, slope_errors), (jumps, jump_errors) = self.slopes, self.repricing.jumps(found)
        claims = shocks(root, slopes[None], found.rates, jumps[None])
        noise = shocks(abs(root), slope_errors[None], found.rates, jump_errors[None])
        swap_jumps, swap_errors = self._swap_jumps(found)
        swaps = shocks(root, self.swap_slopes[None], found.rates, swap_jumps[None])
        swap_noise = shocks(0 * root, self.swap_slopes[None], found.rates, swap_errors[None])
        stock = stock_shocks(model, root, found)
        instruments = np.concatenate([stock, swaps], axis=-1)
        best, alone = regress(claims, instruments), regress(claims, stock)
        hedged_noise = noise + swap_noise @ abs(best.holdings[:, 1:])

        def of_variance(values: Array, errors: Array) -> Array:
            return variance(abs(values) + errors) - variance(values)

        whole, own = variance(claims), variance(instruments)[..., None]
        usual = np.sqrt(np.divide(whole, own, out=np.zeros_like(best.holdings), where=own > 0))
        values = best.holdings, alone.holdings[:, 0], variance(best.left), variance(alone.left), whole
        errors = (
            abs(best.weights) @ hedged_noise,
            (abs(alone.weights) @ noise)[:, 0],
            of_variance(best.left, hedged_noise),
            of_variance(alone.left, noise),
            of_variance(claims, noise),
        )
        scales = np.maximum(usual, abs(best.holdings)), usual[:, 0], whole, whole, whole
        return _Estimate(*(Figures(*(part[0] for part in parts)) for parts in (values, errors, scales)))

    def _swap_jumps(self, found: Landings) -> Array:
        """As `Repricing.jumps` has them."""
        model, market, years = self.repricing.model, self.repricing.market, self.maturities
        if not len(years):
            return np.zeros((2, found.rates.size, 0))
        if not model.has_curve:
            return Repricing(model, VarianceSwap(years), market, None).jumps(found)
        (jumps,) = swap_jumps(model, 0.0, np.array(model.z(market.spot))[:, None], found, years)
        return np.array([jumps * market.discount(years) / years, np.zeros_like(jumps)])


def stock_shocks(model: CompiledModel, root: Array, found: Landings) -> Array:
    """Without a stock they are zero, and so none of it is held."""
    of_last = np.concatenate([root[..., -1], np.sqrt(found.rates) * found.moves[-1]], axis=1)[..., None]
    return of_last if model.equations.has_stock else np.zeros_like(of_last)


def swap_jumps(model: CompiledModel, time: float, z: Array, found: Landings, maturities: Array) -> Array:
    """Of the variance until each maturity, past and to come. The axes are (point, outcome, maturity)."""
    integral, before = model.require(Curve).integral, z[..., None, None]
    after = integral(maturities - time, time, before + found.moves[..., None], model.p)
    return np.asarray(found.accrued[..., None] + after - integral(maturities - time, time, before, model.p))


def _pruned(found: Landings, negligible: float) -> tuple[Landings, float]:
    """Without the outcomes that have a negligible share of the rate and of every variance; and their share in all."""
    masses = found.rates * np.vstack([np.ones_like(found.rates), found.moves[:, 0] ** 2, found.accrued**2])
    shares = np.max(masses / np.maximum(masses.sum(axis=1, keepdims=True), np.finfo(float).tiny), axis=0)
    is_kept = shares > negligible
    return Landings(*(part[..., is_kept] for part in found)), float(shares[~is_kept].sum())


def _largest_share(gaps: list[Array], scales: Figures) -> Array:
    """For each contract, over all its figures."""
    gap, scale = np.vstack(gaps), np.vstack(scales)
    return np.asarray(np.divide(gap, scale, out=np.zeros_like(gap), where=scale > 0).max(axis=0))
