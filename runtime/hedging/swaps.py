"""The hedge of a product with the stock and variance swaps. Buehler (2006a), section 4.4.

In a diffusion, swaps that span the states replicate it. With jumps nothing does, and the hedge is of least variance.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..engines.base import Result
from ..market.market import Market
from ..models.capabilities.equations import Coefficients, Curve
from ..models.compiled import CompiledModel
from ..products.variance import VarianceSwap
from ..support.display import table
from ..support.terms import Term, checked
from ..support.types import Array
from .greeks import covariance, greeks
from .incomplete import Figures, LeastVariance
from .least_variance import brownian_root, variance
from .repricing import Repricing, jumping, stock_jumps

_CANDIDATES = np.array([1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0])
_ILL_CONDITIONED = 1e7


@attrs.frozen(eq=False)
class Hedge:
    """What replicates the product: `stock` shares, and swaps at the `maturities`. To hedge it, hold the opposite.

    A variance notional is of a swap that pays annualised variance; notionals have the product's shape and then an axis
    for the maturities. `minimum_variance_delta` is the best holding if the stock is the only hedge. `price` has the
    sensitivities that these come from.

    With jumps the position does not replicate, but leaves the least variance. `residual_variance` is that of the hedged
    product, in squared money a year; `unhedged_variance` is the product's own, and `stock_alone_variance` what the
    minimum-variance delta leaves. `errors` then has those of these three and of both holdings of the stock, by name.
    """

    price: Result
    stock: Term
    maturities: Array
    swap_vols: Array
    variance_notionals: Array
    notional_errors: Array
    minimum_variance_delta: Term
    residual_variance: Term = attrs.field(default=0.0, kw_only=True)
    stock_alone_variance: Term = attrs.field(default=0.0, kw_only=True)
    unhedged_variance: Term = attrs.field(default=0.0, kw_only=True)
    has_jumps: bool = attrs.field(default=False, kw_only=True)
    errors: Mapping[str, Term] = attrs.field(factory=dict, kw_only=True)

    @property
    def residual_share(self) -> Term:
        """Of the unhedged variance. It is zero for a product without risk."""
        return self._share(self.residual_variance)

    @property
    def stock_alone_share(self) -> Term:
        return self._share(self.stock_alone_variance)

    def _share(self, rate: Term) -> Term:
        return rate / np.where(self.unhedged_variance > 0, self.unhedged_variance, np.inf)

    @property
    def vega_notionals(self) -> Array:
        """Money for each unit of volatility. Buehler (2006b), Remark A.6."""
        return np.asarray(2 * self.swap_vols * self.variance_notionals)

    def _repr_html_(self) -> str:
        columns = {"stock": self.stock, "stock alone": self.minimum_variance_delta}
        columns |= {f"variance {time:.3g}y": self.variance_notionals[..., k] for k, time in enumerate(self.maturities)}
        if self.has_jumps:
            columns |= {"variance left": self.residual_variance, "its share": self.residual_share}
        caption = "The hedge of least variance" if self.has_jumps else "Replicated by"
        return table(caption, {name: np.ravel(column) for name, column in columns.items()})

    def to_dict(self) -> dict[str, Any]:
        names = (
            "stock",
            "maturities",
            "swap_vols",
            "variance_notionals",
            "vega_notionals",
            "notional_errors",
            "minimum_variance_delta",
            "residual_variance",
            "residual_share",
            "stock_alone_variance",
            "stock_alone_share",
            "unhedged_variance",
        )
        record = self.price.to_dict() | {name: np.asarray(getattr(self, name)).tolist() for name in names}
        if self.errors:
            record["hedge_errors"] = {name: np.asarray(error).tolist() for name, error in self.errors.items()}
        return record


def random_states(model: CompiledModel, spot: float) -> list[str]:
    """Those with noise of their own, today or nearby, or with jumps. The others need no hedge."""
    z, (lower, upper) = np.array(model.z(spot)), model.bounds.T
    nearby = np.clip(z[:, None] + np.outer(abs(z) + 0.01, [0, 0.1, -0.1]), lower[:, None], upper[:, None])
    noise = np.nan_to_num(
        model.require(Coefficients).diffusion(np.array([0, 0.1, 1, 5])[:, None], list(nearby), model.p)
    )
    jumps = jumping(model)
    return [name for entry, name in enumerate(model.equations.states) if noise[entry].any() or entry in jumps]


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
    if not states:
        return np.empty(0)
    candidates = _candidates(earliest)
    slopes = _balanced(swap_slopes(model, market, candidates, states).in_states)
    chosen = np.sort(_most_independent_first(slopes)[: len(states)])
    return candidates[chosen] if _spans(slopes[:, chosen]) else None


def _maturities_with_jumps(model: CompiledModel, market: Market, states: Sequence[str], earliest: float) -> Array:
    """One for each state and one for the variance that the stock's jumps accrue, as far as swaps tell those apart."""
    candidates = _candidates(earliest)
    slopes = swap_slopes(model, market, candidates, states).in_states if states else np.empty((0, len(candidates)))
    if stock_jumps(model):
        slopes = np.vstack([slopes, market.discount(candidates) / candidates])
    if not slopes.any():
        return np.empty(0)
    slopes = _balanced(slopes)
    count = np.linalg.matrix_rank(slopes, np.linalg.norm(slopes, 2) / _ILL_CONDITIONED)
    return np.asarray(candidates[np.sort(_most_independent_first(slopes)[:count])])


def maturities_that_span(
    model: CompiledModel, market: Market, states: Sequence[str], given: Array, earliest: float
) -> Array:
    """The given ones, and after them others if the states cannot be read off those."""
    if not states or (len(given) and _spans(swap_slopes(model, market, given, states).in_states)):
        return given
    if not model.equations.has_variance:
        return given
    return np.concatenate([given, np.setdiff1d(_required_maturities(model, market, states, earliest), given)])


def chosen_maturities(
    model: CompiledModel, market: Market, states: Sequence[str], swaps: Any, earliest: float
) -> Array:
    """The given ones if they span the states, or with none given some that do. With jumps any given ones will do."""
    if swaps is not None and not np.size(swaps):
        return np.empty(0)
    if not model.equations.has_variance:
        if swaps is None:
            return np.empty(0)
        raise InputError(f"{model.name} has no variance swaps, since its stock may reach zero")
    if swaps is not None:
        given = np.ravel(checked(swaps, "swaps", "positive"))
        if model.equations.has_jumps or _spans(swap_slopes(model, market, given, states).in_states):
            return given
    if model.equations.has_jumps:
        return _maturities_with_jumps(model, market, states, earliest)
    found = _required_maturities(model, market, states, earliest)
    if swaps is None:
        return found
    yours, better = (", ".join(f"{time:.4g}" for time in times) for times in (given, found))
    raise InputError(f"swaps at {yours} do not span the states {', '.join(states)}; those at {better} do")


def _required_maturities(model: CompiledModel, market: Market, states: Sequence[str], earliest: float) -> Array:
    if (found := spanning_maturities(model, market, states, earliest)) is None:
        raise InputError(
            f"no variance swaps span the states {', '.join(states)} of {model.name}: at these values its curve is not "
            "invertible. Hedge with the stock alone (swaps=[]), or with options by parameter_hedge"
        )
    return found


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
    found = Hedge(priced, priced.greeks.delta - notionals @ in_spot, maturities, vols, notionals, spread, best)
    (root,), (in_z, _) = brownian_root(model, 0.0, model.z(market.spot)), _slopes_in_z(model, priced)

    def left(shares: Term) -> Term:
        unmatched = in_z.copy()
        if model.equations.has_stock:
            unmatched[-1] -= np.ravel(shares)
        return _like(priced, variance((root @ unmatched)[None])[0])

    residual = _like(priced, np.zeros(in_z.shape[1])) if len(maturities) else left(found.stock)
    return attrs.evolve(found, residual_variance=residual, stock_alone_variance=left(best), unhedged_variance=left(0.0))


def hedge_with_jumps(repricing: Repricing, priced: Result, states: Sequence[str], maturities: Array) -> Hedge:
    """`priced` has the sensitivities to the states."""
    model, market = repricing.model, repricing.market
    vols, in_z = maturities, np.zeros((len(model.z(market.spot)), len(maturities)))
    if len(maturities):
        vols, in_spot, in_states = swap_slopes(model, market, maturities, states)
        in_z[[model.equations.states.index(name) for name in states]] = in_states
        if model.equations.has_stock:
            in_z[-1] = in_spot
    values, errors = LeastVariance(repricing, priced, _slopes_in_z(model, priced), maturities, in_z).solve()

    def named(figures: Figures) -> dict[str, Term]:
        rows = {
            "stock": figures.holdings[0],
            "minimum_variance_delta": figures.stock_alone,
            "residual_variance": figures.left,
            "stock_alone_variance": figures.left_by_stock_alone,
            "unhedged_variance": figures.unhedged,
        }
        return {name: _like(priced, row) for name, row in rows.items()}

    shape = (*np.shape(priced.value), len(maturities))
    notionals, spread = (figures.holdings[1:].T.reshape(shape) for figures in (values, errors))
    swaps = {"maturities": maturities, "swap_vols": vols, "variance_notionals": notionals, "notional_errors": spread}
    return Hedge(priced, **swaps, **named(values), has_jumps=True, errors=named(errors))


def _slopes_in_z(model: CompiledModel, priced: Result) -> Array:
    """The slopes and then their errors, with a column for each contract. A state that is not random has zeros."""
    assert priced.greeks is not None and priced.greeks.errors is not None
    equations, parts = model.equations, (priced.greeks, priced.greeks.errors)
    table = np.zeros((2, len(equations.states) + equations.has_stock, np.size(priced.value)))
    for rows, part in zip(table, parts, strict=True):
        for name, slope in part.sensitivities.items():
            rows[equations.states.index(name)] = np.ravel(slope)
        if equations.has_stock:
            rows[-1] = np.ravel(part.delta)
    return table


def _like(priced: Result, row: Array) -> Term:
    return row.reshape(np.shape(priced.value)) if np.ndim(priced.value) else row.item()


def _candidates(earliest: float) -> Array:
    return earliest + np.r_[0, _CANDIDATES] if earliest else _CANDIDATES


def _most_independent_first(slopes: Array) -> NDArray[np.intp]:
    from scipy.linalg import qr

    _, columns = qr(slopes, pivoting=True, mode="r")
    return np.asarray(columns)


def _balanced(slopes: Array) -> Array:
    return np.asarray(slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300))


def _spans(slopes: Array) -> bool:
    sizes = np.linalg.svd(_balanced(slopes), compute_uv=False)
    return len(sizes) == len(slopes) and bool(np.all(sizes > sizes.max(initial=0) / _ILL_CONDITIONED))
