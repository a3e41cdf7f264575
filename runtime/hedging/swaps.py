"""The hedge of a product with the stock and variance swaps. Buehler (2006a), section 4.4."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...errors import InputError
from ..engines.base import Result
from ..market.market import Market
from ..models.capabilities import Coefficients, Curve
from ..models.compiled import CompiledModel
from ..products.variance import VarianceSwap
from ..support.display import table
from ..support.terms import Term, checked
from ..support.types import Array
from .greeks import covariance, greeks

_CANDIDATES = np.array([1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0])
_ILL_CONDITIONED = 1e7


@attrs.frozen(eq=False)
class Hedge:
    """What replicates the product: `stock` shares, and swaps at the `maturities`. To hedge it, hold the opposite.

    A variance notional is of a swap that pays annualised variance; notionals have the product's shape and then an axis
    for the maturities. `minimum_variance_delta` is the best holding if the stock is the only hedge. `price` has the
    sensitivities that these come from.
    """

    price: Result
    stock: Term
    maturities: Array
    swap_vols: Array
    variance_notionals: Array
    notional_errors: Array
    minimum_variance_delta: Term

    @property
    def vega_notionals(self) -> Array:
        """Money for each unit of volatility. Buehler (2006b), Remark A.6."""
        return np.asarray(2 * self.swap_vols * self.variance_notionals)

    def _repr_html_(self) -> str:
        columns = {"stock": self.stock, "stock alone": self.minimum_variance_delta}
        columns |= {f"variance {time:.3g}y": self.variance_notionals[..., k] for k, time in enumerate(self.maturities)}
        return table("Replicated by", {name: np.ravel(column) for name, column in columns.items()})

    def to_dict(self) -> dict[str, Any]:
        names = (
            "stock",
            "maturities",
            "swap_vols",
            "variance_notionals",
            "vega_notionals",
            "notional_errors",
            "minimum_variance_delta",
        )
        return self.price.to_dict() | {name: np.asarray(getattr(self, name)).tolist() for name in names}


def random_states(model: CompiledModel, spot: float) -> list[str]:
    """Those with noise of their own, today or nearby. The others need no hedge."""
    if model.equations.has_jumps:
        raise InputError(f"{model.name} has jumps, which this hedge would leave out")
    z, (lower, upper) = np.array(model.z(spot)), model.bounds.T
    nearby = np.clip(z[:, None] + np.outer(abs(z) + 0.01, [0, 0.1, -0.1]), lower[:, None], upper[:, None])
    noise = np.nan_to_num(
        model.require(Coefficients).diffusion(np.array([0, 0.1, 1, 5])[:, None], list(nearby), model.p)
    )
    return [name for name, rows in zip(model.equations.states, noise, strict=False) if rows.any()]


class SwapSlopes(NamedTuple):
    """Of variance swaps: their volatilities, and their prices' slopes in the spot and, a row for each, in states."""

    vols: Array
    in_spot: Array
    in_states: Array


def swap_slopes(model: CompiledModel, market: Market, maturities: Array, states: Sequence[str]) -> SwapSlopes:
    equations, discount = model.equations, market.discount(maturities)
    if model.has_curve:
        gradient = model.require(Curve).integral_gradient(maturities, 0.0, model.z(market.spot), model.p)
        rows = gradient * discount / maturities
        in_spot = rows[len(equations.states)] if equations.has_stock else np.zeros_like(maturities)
        in_states = rows[[equations.states.index(name) for name in states]]
        return SwapSlopes(np.sqrt(model.swap_variance(maturities, market.spot)), in_spot, in_states)
    found = greeks(model, VarianceSwap(maturities), market, None, states, lambda scheme: None)
    assert found.greeks is not None
    in_states = np.reshape([found.greeks.sensitivities[name] for name in states], (-1, len(maturities)))
    return SwapSlopes(np.sqrt(found.value / discount), found.greeks.delta, in_states)


def spanning_maturities(
    model: CompiledModel, market: Market, states: Sequence[str], earliest: float = 0.0
) -> Array | None:
    """As many as there are states, and as far from dependent as the usual tenors allow."""
    from scipy.linalg import qr

    if not states:
        return np.empty(0)
    candidates = earliest + np.r_[0, _CANDIDATES] if earliest else _CANDIDATES
    slopes = _balanced(swap_slopes(model, market, candidates, states).in_states)
    _, most_independent_first = qr(slopes, pivoting=True, mode="r")
    chosen = np.sort(most_independent_first[: len(states)])
    return candidates[chosen] if _spans(slopes[:, chosen]) else None


def chosen_maturities(
    model: CompiledModel, market: Market, states: Sequence[str], swaps: Any, earliest: float
) -> Array:
    """The given ones if they span the states, or with none given some that do."""
    if swaps is not None and not np.size(swaps):
        return np.empty(0)
    if not model.equations.has_variance:
        if swaps is None:
            return np.empty(0)
        raise InputError(f"{model.name} has no variance swaps, since its stock may reach zero")
    if swaps is not None:
        given = np.ravel(checked(swaps, "swaps", "positive"))
        if _spans(swap_slopes(model, market, given, states).in_states):
            return given
    if (found := spanning_maturities(model, market, states, earliest)) is None:
        raise InputError(
            f"no variance swaps span the states {', '.join(states)} of {model.name}: at these values its curve is not "
            "invertible. Hedge with the stock alone (swaps=[]), or with options by parameter_hedge"
        )
    if swaps is None:
        return found
    yours, better = (", ".join(f"{time:.4g}" for time in times) for times in (given, found))
    raise InputError(f"swaps at {yours} do not span the states {', '.join(states)}; those at {better} do")


def hedge(model: CompiledModel, priced: Result, market: Market, states: Sequence[str], maturities: Array) -> Hedge:
    """`priced` has the sensitivities to the states. With more swaps than states, the notionals are the smallest."""
    assert priced.greeks is not None and priced.greeks.errors is not None
    own, errors = (
        np.reshape([part.sensitivities[name] for name in states], (len(states), *np.shape(priced.value)))
        for part in (priced.greeks, priced.greeks.errors)
    )
    vols = in_spot = maturities
    inverse = np.zeros((0, len(states)))
    if len(maturities):
        vols, in_spot, slopes = swap_slopes(model, market, maturities, states)
        sizes = np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
        inverse = np.linalg.pinv(slopes / sizes[:, None]) / sizes
    notionals, best = np.einsum("ks,s...->...k", inverse, own), priced.greeks.delta
    if model.equations.has_stock:  # Andersen and Piterbarg, section 8.9.2
        rates = covariance(model, 0.0, model.z(market.spot))[-1]
        betas = rates[[model.equations.states.index(name) for name in states]] / (rates[-1] or np.inf)
        best = best + np.einsum("s,s...->...", betas, own)
    spread = np.einsum("ks,s...->...k", abs(inverse), errors)
    return Hedge(priced, priced.greeks.delta - notionals @ in_spot, maturities, vols, notionals, spread, best)


def _balanced(slopes: Array) -> Array:
    return np.asarray(slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300))


def _spans(slopes: Array) -> bool:
    sizes = np.linalg.svd(_balanced(slopes), compute_uv=False)
    return len(sizes) == len(slopes) and bool(np.all(sizes > sizes.max(initial=0) / _ILL_CONDITIONED))
