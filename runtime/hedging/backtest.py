"""Hedges a product on simulated paths, with the ratios of a model that may be the wrong one. Buehler (2006b), C.1.

The ratios come from the model's finite-difference solution, which is taken back from date to date. With jumps
they are those of least variance, and the same solution has the product's price wherever a jump may land.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...errors import InputError, within_memory
from ..engines.montecarlo.engine import MonteCarlo
from ..engines.pde.engine import PDE
from ..engines.pde.surfaces import Surfaces
from ..market.market import Market
from ..models.capabilities.equations import Coefficients, Curve
from ..models.compiled import CompiledModel
from ..pricing import choose_engine
from ..products.base import Product
from ..products.observed import RealizedVariance, Stock, SwapLevel
from ..support.types import Array
from .greeks import covariance
from .incomplete import stock_shocks, swap_jumps
from .landings import at_most, landings, unseen_share
from .least_variance import brownian_root, regress, shocks, variance
from .swaps import chosen_maturities, maturities_that_span, random_states

_USUAL_PATHS, _MOST_NUMBERS = 5000, 50_000_000
_OUTCOMES, _POINTS = 64, 16  # of a jump: in all, and for one of its noises
_PATHS_TOGETHER = 8192  # whose landings are held at once


@attrs.frozen(eq=False)
class Backtest:
    """On each path, in today's money: the `premium`, plus the gains of the hedge, less the payoff.

    `unhedged` is the same without the hedge, and `delta_hedged` with the plain delta as the only one. `maturities` are
    those of the swaps that were traded. A model with jumps has a `foreseen_deviation`: that of the profits if it is
    the true model and the hedge is kept without pause.
    """

    profits: Array
    unhedged: Array
    premium: float
    maturities: Array
    delta_hedged: Array | None = attrs.field(default=None, kw_only=True)
    foreseen_deviation: float | None = attrs.field(default=None, kw_only=True)

    @property
    def mean(self) -> float:
        return float(self.profits.mean())

    @property
    def deviation(self) -> float:
        return float(self.profits.std(ddof=1))

    def to_dict(self) -> dict[str, Any]:
        quantiles = {
            f"{chance:.0%}": float(np.quantile(self.profits, chance)) for chance in (0.01, 0.05, 0.5, 0.95, 0.99)
        }
        sizes = {"mean": self.mean, "deviation": self.deviation, "unhedged_deviation": float(self.unhedged.std(ddof=1))}
        if self.delta_hedged is not None:
            sizes["delta_hedged_deviation"] = float(self.delta_hedged.std(ddof=1))
        if self.foreseen_deviation is not None:
            sizes["foreseen_deviation"] = self.foreseen_deviation
        return {"premium": self.premium, "paths": len(self.profits), "quantiles": quantiles} | sizes


class _Seen(NamedTuple):
    """The last two axes are date and path. A swap's price is that of all its variance, past and future."""

    payoff: Array  # by path alone
    stock: Array
    accrued: Array  # variance
    swaps: Array
    states: Array  # none, where the hedger cannot see them


@within_memory("take fewer paths or rebalances")
def backtest(
    model: CompiledModel,
    truth: CompiledModel | None,
    product: Product,
    market: Market,
    engine: MonteCarlo,
    swaps: Any,
    rebalances: int,
) -> Backtest:
    on = product.claim.on
    if product.shape or not (product.claim.is_european and isinstance(on, Stock | RealizedVariance | SwapLevel)):
        raise InputError("a back-test takes one contract: a European, or a claim on variance or the VIX")
    if objection := PDE().objection(model, product):
        raise InputError(f"a back-test takes its hedge ratios from a grid, and {objection}")
    world, maturity, states = truth or model, float(product.payment), random_states(model, market.spot)
    choose_engine(world, product, engine)
    if has_jumps := model.equations.has_jumps:
        unseen_share(model, market.spot)  # refuses jumps of infinite variance
    earliest = product.horizon
    traded = chosen_maturities(model, market, states, swaps, earliest)
    # In another world the model's states are read off swap prices, even if those are not traded.
    watched = traded if truth is None else maturities_that_span(model, market, states, traded, earliest)
    if np.any(watched < maturity):
        raise InputError("the swaps of a back-test must not mature before the product")
    needs_curve = len(watched) or isinstance(on, RealizedVariance) or (truth is not None and states)
    if needs_curve and not (model.has_curve and world.has_curve):
        raise InputError("this back-test needs swap prices along the paths, and so curves in closed form")
    if (paths := engine.paths or _USUAL_PATHS) * (rebalances + 1) * (3 + len(watched)) > _MOST_NUMBERS:
        raise InputError(f"paths times dates is over the limit of {_MOST_NUMBERS // (3 + len(watched)):,}; take fewer")
    dates = np.linspace(0, maturity, rebalances + 1)
    seen = _observe(world, product, market, engine, paths, dates, watched, truth is None and bool(states))
    surfaces, drifted = Surfaces(model, product, market, dates), _starting_states(model, market.spot, dates, paths)
    start = on.start if isinstance(on, RealizedVariance) else 0.0
    rows = [model.equations.states.index(name) for name in states]
    gains, delta_gains, premium, foreseen = np.zeros(paths), np.zeros(paths), 0.0, 0.0
    shares: Array | float
    notionals: Array | None
    for n in reversed(range(rebalances)):
        z = list(drifted[:, n])
        z[: len(seen.states)] = seen.states[:, n]
        if model.equations.has_stock:
            z[-1] = seen.stock[n]
        if truth is not None and rows:
            _invert(model, dates[n], watched, seen.swaps[:, n] - seen.accrued[n], z, rows)
        first = np.searchsorted(dates, min(start, dates[n]))
        accrued = seen.accrued[n] - seen.accrued[first]
        value, slopes = surfaces.at(n, z, accrued)
        if has_jumps:
            now = _Date(model, surfaces, n, dates[n], traded, is_accruing=bool(dates[n] >= start))
            shares, notionals, left = now.least_variance(np.array(z), accrued, value, slopes)
            foreseen += float(left.mean()) * maturity / rebalances
        else:
            shares, notionals = _holdings(model, dates[n], z, slopes, traded, rows)
        if notionals is not None:
            gains += np.sum(notionals * (seen.swaps[:, n + 1] - seen.swaps[:, n])[: len(traded)], axis=0)
        gains += shares * (seen.stock[n + 1] - seen.stock[n])
        if model.equations.has_stock:
            delta_gains += slopes[-1] * (seen.stock[n + 1] - seen.stock[n])
        premium = float(value.mean())
    unhedged = premium - product.discount(market) * seen.payoff
    deviation = math.sqrt(foreseen) if has_jumps else None
    return Backtest(
        unhedged + gains, unhedged, premium, traded, delta_hedged=unhedged + delta_gains, foreseen_deviation=deviation
    )


class _Position(NamedTuple):
    """The last axis is the path."""

    shares: Array
    notionals: Array
    left: Array  # the variance rate


@attrs.frozen(eq=False)
class _Date:
    """One rebalancing in a model with jumps."""

    model: CompiledModel
    surfaces: Surfaces
    index: int
    time: float
    swaps: Array
    is_accruing: bool  # the contract counts the variance of a jump

    def least_variance(self, *on_paths: Array) -> _Position:
        """From z, the contract's accrued variance, its value and its slopes."""
        cuts = np.arange(_PATHS_TOGETHER, on_paths[0].shape[-1], _PATHS_TOGETHER)
        groups = zip(*(np.split(array, cuts, axis=-1) for array in on_paths), strict=True)
        positions = [self._position(*group) for group in groups]
        return _Position(*(np.concatenate(field, axis=-1) for field in zip(*positions, strict=True)))

    def _position(self, z: Array, accrued: Array, value: Array, slopes: Array) -> _Position:
        model, time = self.model, self.time
        root, found = brownian_root(model, time, list(z)), landings(model, time, list(z), at_most(_OUTCOMES, _POINTS))
        landed = (z[..., None] + found.moves).reshape(len(z), -1)
        added = found.accrued if self.is_accruing else np.zeros_like(found.accrued)
        after, _ = self.surfaces.at(self.index, list(landed), np.ravel(accrued[:, None] + added))
        jumps = after.reshape(found.rates.shape) - value[:, None]
        instruments = [stock_shocks(model, root, found)]
        if len(self.swaps):
            gradient = _gradient(model, time, self.swaps, list(z))[: len(z)].transpose(2, 0, 1)
            instruments.append(shocks(root, gradient, found.rates, swap_jumps(model, time, z, found, self.swaps)))
        claim = shocks(root, slopes.T[..., None], found.rates, jumps[..., None])
        best = regress(claim, np.concatenate(instruments, axis=-1))
        holdings = best.holdings[..., 0].T
        return _Position(holdings[0], holdings[1:], variance(best.left)[:, 0])


def _holdings(
    model: CompiledModel, time: float, z: Sequence[Array], slopes: Array, swaps: Array, rows: list[int]
) -> tuple[Array | float, Array | None]:
    """On each path, the shares and the swaps' notionals that match the slopes. `rows` are the random states.

    Without swaps, the shares are those that leave the least variance.
    """
    has_stock = model.equations.has_stock
    if len(swaps) and rows:
        gradient = _gradient(model, time, swaps, z)
        inverse = np.linalg.pinv(gradient[rows].transpose(2, 0, 1))
        notionals = np.einsum("pks,sp->kp", inverse, slopes[rows])
        shares = slopes[-1] - np.sum(notionals * gradient[len(z) - 1], axis=0) if has_stock else 0.0
        return shares, notionals
    if not has_stock:
        return 0.0, None
    with_stock = covariance(model, time, z)[-1]
    own = with_stock[-1]
    return np.divide(np.sum(with_stock * slopes, axis=0), own, out=slopes[-1].copy(), where=own > 0), None


def _observe(
    world: CompiledModel,
    product: Product,
    market: Market,
    engine: MonteCarlo,
    paths: int,
    dates: Array,
    swaps: Array,
    with_states: bool,
) -> _Seen:
    equations, parts = world.equations, []
    names = equations.states if with_states else ()
    simulation = engine.simulation(world, market, [*dates, *product.dates()], [dates[-1]])
    for batch in simulation.batches(0, paths):
        nothing = np.zeros((len(dates), batch.count))
        accrued = batch.integrated_variance(dates) if equations.has_variance else nothing
        to_come = np.zeros((len(swaps), *nothing.shape))
        for row, end in zip(to_come, swaps, strict=True):
            for n, time in enumerate(dates[dates < end]):
                row[n] = batch.swap_variance(time, end) * (end - time)
        stock = batch.driftless_stock(dates) if equations.has_stock else nothing
        states = np.reshape([batch.state(name, dates) for name in names], (len(names), *nothing.shape))
        parts.append(_Seen(product.payoff(batch), stock, accrued, accrued + to_come, states))
    return _Seen(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def _starting_states(model: CompiledModel, spot: float, dates: Array, paths: int) -> Array:
    """Where the drift alone leads: right for a state without noise, and a first guess for the others."""
    from scipy.integrate import solve_ivp

    path = solve_ivp(
        lambda t, z: model.require(Coefficients).drift(t, z, model.p),
        dates[[0, -1]],
        model.z(spot),
        "LSODA",
        dates,
        rtol=1e-7,
    )
    return np.broadcast_to(path.y[:, :, None], (*path.y.shape, paths))


def _gradient(model: CompiledModel, time: float, swaps: Array, z: Sequence[Array]) -> Array:
    return model.require(Curve).integral_gradient((swaps - time)[:, None], time, z, model.p)


def _invert(model: CompiledModel, time: float, swaps: Array, prices: Array, z: list[Array], rows: list[int]) -> None:
    """Moves the states until the model has these swap prices, as far as their ranges allow.

    This is Newton's method. A step is at most 1 plus the state's size, and goes at most 90% of the way to an end.
    """
    for _ in range(30):
        gaps = prices - model.require(Curve).integral((swaps - time)[:, None], time, z, model.p)
        steps = np.einsum("psk,kp->sp", np.linalg.pinv(_gradient(model, time, swaps, z)[rows].transpose(2, 1, 0)), gaps)
        before = np.array([z[row] for row in rows])
        for row, step in zip(rows, np.clip(steps, -1 - abs(before), 1 + abs(before)), strict=True):
            lower, upper = model.bounds[row]
            z[row] = np.clip(z[row] + step, z[row] + 0.9 * (lower - z[row]), z[row] + 0.9 * (upper - z[row]))
        if np.allclose([z[row] for row in rows], before, rtol=1e-7, atol=1e-9):
            return
