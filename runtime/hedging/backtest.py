"""Hedges a product on simulated paths, with the ratios of a model that may be the wrong one. Buehler (2006b), C.1.

The ratios come from the model's finite-difference solution, which is taken back from date to date.
"""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import InputError, within_memory
from ..engines.montecarlo.engine import MonteCarlo
from ..engines.pde.engine import PDE
from ..engines.pde.surfaces import Surfaces
from ..market.market import Market
from ..models.capabilities import Coefficients, Curve
from ..models.compiled import CompiledModel
from ..pricing import choose_engine
from ..products.base import Product
from ..products.observed import RealizedVariance, Stock, SwapRate
from ..support.types import Array
from .greeks import covariance
from .swaps import chosen_maturities, random_states

_USUAL_PATHS, _MOST_NUMBERS = 5000, 50_000_000


@attrs.frozen(eq=False)
class Backtest:
    """On each path, in today's money: the `premium`, plus the gains of the hedge, less the payoff.

    `unhedged` is the same without the hedge. `maturities` are those of the swaps that were traded.
    """

    profits: Array
    unhedged: Array
    premium: float
    maturities: Array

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
        return {"premium": self.premium, "paths": len(self.profits), "quantiles": quantiles} | sizes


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
    if product.shape or not (product.claim.is_european and isinstance(on, Stock | RealizedVariance | SwapRate)):
        raise InputError("a back-test takes one contract: a European, or a claim on variance or the VIX")
    if objection := PDE().objection(model, product):
        raise InputError(f"a back-test takes its hedge ratios from a grid, and {objection}")
    world, maturity, states = truth or model, float(product.payment), random_states(model, market.spot)
    choose_engine(world, product, engine)
    earliest = product.horizon
    traded = chosen_maturities(model, market, states, swaps, earliest)
    # In another world the model's states are read off swap prices, even if those are not traded.
    watched = traded if len(traded) or truth is None else chosen_maturities(model, market, states, None, earliest)
    if np.any(watched < maturity):
        raise InputError("the swaps of a back-test must not mature before the product")
    needs_curve = len(watched) or isinstance(on, RealizedVariance) or (truth is not None and states)
    if needs_curve and not (model.has_curve and world.has_curve):
        raise InputError("this back-test needs swap prices along the paths, and so curves in closed form")
    if (paths := engine.paths or _USUAL_PATHS) * (rebalances + 1) * (3 + len(watched)) > _MOST_NUMBERS:
        raise InputError(f"paths times dates is over the limit of {_MOST_NUMBERS // (3 + len(watched)):,}; take fewer")
    dates = np.linspace(0, maturity, rebalances + 1)
    seen = _observe(world, product, market, engine, paths, dates, watched, states if truth is None else [])
    surfaces, gains, premium = Surfaces(model, product, market, dates), np.zeros(paths), 0.0
    start = on.start if isinstance(on, RealizedVariance) else 0.0
    z = _starting_states(model, market.spot, dates, paths)
    for n in range(rebalances - 1, -1, -1):
        here = list(z[:, n])
        here[len(model.equations.states) :] = [seen["stock"][n]] * model.equations.has_stock
        rows = [model.equations.states.index(name) for name in states]
        if truth is None:
            here = [seen.get(f"state {name}", z[i])[n] for i, name in enumerate(model.equations.states)] + here[
                len(model.equations.states) :
            ]
        elif rows:
            _invert(model, dates[n], watched, seen["swaps"][:, n] - seen["accrued"][n], here, rows)
        value, slopes = surfaces.at(
            n,
            here,
            seen["accrued"][n] - seen["accrued"][np.searchsorted(dates, min(start, dates[n]))],
        )
        shares = slopes[-1] if model.equations.has_stock else np.zeros(paths)
        if len(traded) and rows:
            gradient = _gradient(model, dates[n], traded, here)
            notionals = np.einsum("pks,sp->kp", np.linalg.pinv(gradient[rows].transpose(2, 0, 1)), slopes[rows])
            gains += np.sum(notionals * np.diff(seen["swaps"][:, n : n + 2], axis=1)[:, 0], axis=0)
            shares = shares - np.sum(notionals * gradient[len(here) - 1], axis=0) * model.equations.has_stock
        elif model.equations.has_stock:
            rates = covariance(model, dates[n], here)[-1]
            shares = np.divide(np.sum(rates * slopes, axis=0), rates[-1], out=shares.copy(), where=rates[-1] > 0)
        gains, premium = gains + shares * (seen["stock"][n + 1] - seen["stock"][n]), float(value.mean())
    unhedged = premium - product.discount(market) * seen["payoff"]
    return Backtest(unhedged + gains, unhedged, premium, traded)


def _observe(
    world: CompiledModel,
    product: Product,
    market: Market,
    engine: MonteCarlo,
    paths: int,
    dates: Array,
    swaps: Array,
    states: Sequence[str],
) -> dict[str, Array]:
    """By date and path. A swap's price is that of all its variance, past and future."""
    simulation, parts = engine.simulation(world, market, [*dates, *product.dates()], [dates[-1]]), []
    for batch in simulation.batches(0, paths):
        nothing = np.zeros((len(dates), batch.count))
        accrued = batch.integrated_variance(dates) if world.equations.has_variance else nothing
        to_come = [[batch.swap_variance(t, end) * (end - t) if end > t else nothing[0] for t in dates] for end in swaps]
        part = {
            "payoff": product.payoff(batch),
            "accrued": accrued,
            "swaps": accrued + np.reshape(to_come, (-1, *nothing.shape)),
        }
        part["stock"] = batch.driftless_stock(dates) if world.equations.has_stock else nothing
        parts.append(
            part | {f"state {name}": batch.state(name, dates) for name in (world.equations.states if states else ())}
        )
    return {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}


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
    """Moves the states until the model has these swap prices, as far as their ranges allow."""
    for _ in range(30):
        gaps = prices - model.require(Curve).integral((swaps - time)[:, None], time, z, model.p)
        steps = np.einsum("psk,kp->sp", np.linalg.pinv(_gradient(model, time, swaps, z)[rows].transpose(2, 1, 0)), gaps)
        before = np.array([z[row] for row in rows])
        for row, step in zip(rows, np.clip(steps, -1 - abs(before), 1 + abs(before)), strict=True):
            lower, upper = model.bounds[row]
            z[row] = np.clip(z[row] + step, z[row] + 0.9 * (lower - z[row]), z[row] + 0.9 * (upper - z[row]))
        if np.allclose([z[row] for row in rows], before, rtol=1e-7, atol=1e-9):
            return
