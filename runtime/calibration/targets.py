"""Quotes as a calibration sees them: volatilities with weights, and a pricer."""

import enum
from typing import Any

import attrs
import numpy as np

from ...errors import InputError, unknown
from ..engines.base import Engine
from ..engines.fourier.engine import Fourier
from ..engines.montecarlo.engine import MonteCarlo
from ..engines.pde.engine import PDE
from ..engines.quadrature.engine import Quadrature
from ..models.capabilities.equations import Accrual
from ..models.capabilities.grids import Operator
from ..models.capabilities.simulation import Kernels, StockCoordinate
from ..models.compiled import CompiledModel
from ..numerics.black import black_vega
from ..pricing import choose_engine
from ..products.base import Product
from ..products.curve import VixFuture
from ..products.european import Call
from ..products.variance import VarianceSwap
from ..quotes.records import FutureQuotes, OptionQuotes, SwapQuotes
from ..support.terms import checked
from ..support.types import Array
from .gaussian import GaussianVix
from .paths import USUAL_PATHS_WITH_JUMPS
from .pricers import VIX_POINTS, Pricer, Smiles, Swaps, Vix, swap_on
from .regressed import RegressedVix
from .simulated import SimulatedSmiles, SimulatedVix
from .transformed import TransformSmiles, TransformVix

Quotes = SwapQuotes | OptionQuotes | FutureQuotes
Span = tuple[float, float]
EVERYTHING: Span = (0.0, np.inf)
BALANCED = "balanced"  # the rule for weights that looks at all sets of quotes together
COLUMNS = ("kinds", "maturities", "strikes", "quoted", "bids", "asks", "weights")  # the arrays of a `Target`
_SWAP_PATHS = 32_768
_LEAST_SPREAD = 1e-4  # in volatility, so that a quote with none has a finite weight


class Kind(enum.StrEnum):
    SWAP = "swap"
    OPTION = "option"
    VIX_FUTURE = "VIX future"
    VIX_OPTION = "VIX option"


@attrs.frozen(eq=False)
class Target:
    """Each array has an entry for each quote. What a quote lacks is NaN."""

    kinds: Any  # the values of `Kind`
    maturities: Array
    strikes: Array
    quoted: Array
    bids: Array
    asks: Array
    weights: Array
    pricer: Pricer


def target_of(
    model: CompiledModel,
    quotes: Quotes,
    spot: float,
    engine: Engine | None,
    weights: Any,
    maturities: Span,
    moneyness: Span,
) -> Target | None:
    """None if the filters leave no quote."""
    keep = _within(quotes.maturities, maturities)
    if isinstance(quotes, OptionQuotes):
        keep &= quotes.vols > 0
        if quotes.underlying == "stock":
            keep &= _within(quotes.moneyness, moneyness)
    if not keep.any():
        return None
    vegas = None
    if isinstance(quotes, SwapQuotes):
        target = _of_swaps(quotes, keep, _swaps(model, spot, engine, quotes.maturities[keep], quotes.accrual))
    elif isinstance(quotes, FutureQuotes):
        years = quotes.maturities[keep]
        if not np.all(np.diff(years) > 0):
            raise InputError("the maturities of the futures must increase")
        target = _of_futures(years, quotes.prices[keep], _vix(model, spot, engine, years, None))
    else:
        options = quotes if keep.all() else quotes.where(keep)
        years = options.maturities
        vegas = black_vega(options.moneyness, options.vols * np.sqrt(years)) * np.sqrt(years)
        if options.underlying == "stock":
            target = _of_options(Kind.OPTION, options, _smiles(model, spot, engine, options))
        else:
            target = _of_options(Kind.VIX_OPTION, options, _vix(model, spot, engine, np.unique(years), options))
    target = attrs.evolve(target, weights=_weights(weights, keep, target, vegas))
    if isinstance(quotes, OptionQuotes) and quotes.underlying != "stock":
        return _with_futures(target, quotes.forwards[keep])
    return target


def _within(values: Array, span: Span) -> Any:
    least, greatest = span
    return (least <= values) & (values <= greatest)


def _plain(kind: Kind, years: Array, quoted: Array, pricer: Pricer) -> Target:
    """With no strikes or spreads, and equal weights."""
    missing = np.full(len(years), np.nan)
    kinds, weights = np.full(len(years), kind.value), np.ones(len(years))
    return Target(kinds, years, missing, quoted, missing, missing, weights, pricer)


def _of_swaps(quotes: SwapQuotes, keep: Any, pricer: Pricer) -> Target:
    target = _plain(Kind.SWAP, quotes.maturities[keep], quotes.vols[keep], pricer)
    if quotes.bids is None or quotes.asks is None:
        return target
    return attrs.evolve(target, bids=quotes.bids[keep], asks=quotes.asks[keep])


def _of_futures(years: Array, prices: Array, pricer: Pricer) -> Target:
    return _plain(Kind.VIX_FUTURE, years, prices / VIX_POINTS, pricer)


def _of_options(kind: Kind, quotes: OptionQuotes, pricer: Pricer) -> Target:
    target = _plain(kind, quotes.maturities, quotes.vols, pricer)
    bids = np.where(quotes.bids <= 0, 0, quotes.implied(quotes.bids))
    return attrs.evolve(target, strikes=quotes.strikes, bids=bids, asks=quotes.implied(quotes.asks))


def _with_futures(options: Target, forwards: Array) -> Target:
    """The futures of VIX options are quotes too. They come first, each with the options' mean weight."""
    dates, first = np.unique(options.maturities, return_index=True)
    futures = _of_futures(dates, forwards[first], options.pricer)
    futures = attrs.evolve(futures, weights=np.full(len(dates), options.weights.mean()))
    columns = {name: np.concatenate([getattr(futures, name), getattr(options, name)]) for name in COLUMNS}
    return Target(**columns, pricer=options.pricer)


def require_known_rules(weights: Any) -> None:
    """Of one set of quotes, or of a list of them."""
    rules = weights if isinstance(weights, list | tuple) else [weights]
    named = [rule for rule in rules if isinstance(rule, str)]
    for rule in named:
        if rule not in (known := ("equal", BALANCED, "maturity", "spread", "vega")):
            raise InputError("weights: " + unknown("rule", rule, known))
    if 0 < named.count(BALANCED) < len(rules):
        raise InputError('weights: "balanced" weighs all the sets of quotes against each other; give it alone')


def _weights(weights: Any, keep: Any, target: Target, vegas: Array | None) -> Array:
    if not isinstance(weights, str):
        given = 1.0 if weights is None else checked(weights, "weights", "zero or positive")
        if np.shape(given) not in ((), keep.shape):
            raise InputError(f"weights: expected one number, or one for each of the {len(keep)} quotes")
        return np.asarray(np.broadcast_to(given, keep.shape)[keep])
    _, places, counts = np.unique(target.maturities, return_inverse=True, return_counts=True)
    spreads = np.maximum(target.asks - target.bids, _LEAST_SPREAD)
    rules = {
        "equal": target.weights,
        BALANCED: target.weights,  # until `balance.balanced` has seen the other sets
        "maturity": 1 / counts[places],
        "spread": 1 / spreads**2,
        "vega": target.weights if vegas is None else np.nan_to_num(vegas, nan=1) ** 2,
    }
    require_known_rules(weights)
    if np.isnan(rules[weights]).all():
        raise InputError("weights: these quotes have no bid and ask")
    found = np.nan_to_num(rules[weights])
    return np.asarray(found / found.mean())


def _engine(model: CompiledModel, product: Product, engine: Engine | None) -> Engine:
    """The given one if it applies. Else the most exact, but in two dimensions simulation is faster than a grid."""
    if engine is not None and not product.claim.is_variance_swap:
        return choose_engine(model, product, engine)
    chosen = choose_engine(model, product, None)
    if isinstance(chosen, MonteCarlo) and isinstance(engine, MonteCarlo):
        return engine
    if isinstance(chosen, PDE) and MonteCarlo().objection(model, product) is None:
        operator = model.operator(of_stock=product.needs_stock)
        has_curve = model.accruing(product.claim.on.accrual).has_curve
        is_quick = _is_conditional(model, "auto") if product.needs_stock else product.needs_curve and has_curve
        if is_quick and isinstance(operator, Operator) and len(operator.axes) > 1:
            return MonteCarlo()
    return chosen


def _is_conditional(model: CompiledModel, scheme: str) -> bool:
    return model.require(Kernels).by_scheme[scheme].stock is StockCoordinate.CONDITIONAL


def _swaps(model: CompiledModel, spot: float, engine: Engine | None, dates: Array, accrual: Accrual) -> Pricer:
    seen = model.accruing(accrual)
    if seen is model or seen.has_curve:
        chosen = _engine(model, VarianceSwap(1.0), engine)
    else:
        chosen = _engine(model, swap_on(seen, 1.0), engine if isinstance(engine, MonteCarlo) else None)
    if isinstance(chosen, MonteCarlo):
        chosen = attrs.evolve(chosen, paths=chosen.paths or _SWAP_PATHS, control_variates=False)
    return Swaps(chosen, spot, dates, accrual=accrual)


def _smiles(model: CompiledModel, spot: float, engine: Engine | None, quotes: OptionQuotes) -> Pricer:
    chosen = _engine(model, Call(spot, 1.0), engine)
    if isinstance(chosen, Fourier):
        return TransformSmiles(chosen, spot, quotes)
    if isinstance(chosen, MonteCarlo) and _is_conditional(model, chosen.scheme):
        return SimulatedSmiles(_with_enough_paths(model, chosen), spot, quotes)
    return Smiles(chosen, spot, quotes)


def _with_enough_paths(model: CompiledModel, engine: MonteCarlo) -> MonteCarlo:
    return attrs.evolve(engine, paths=engine.paths or USUAL_PATHS_WITH_JUMPS) if model.equations.has_jumps else engine


def _vix(
    model: CompiledModel, spot: float, engine: Engine | None, dates: Array, options: OptionQuotes | None
) -> Pricer:
    chosen = _engine(model, VixFuture(1.0), engine)
    if isinstance(chosen, Quadrature):
        return GaussianVix(chosen, spot, dates, options)
    if isinstance(chosen, Fourier):
        return TransformVix(chosen, spot, dates, options)
    if isinstance(chosen, MonteCarlo):
        has_curve = model.accruing(Accrual.LOG_CONTRACT).has_curve
        return (SimulatedVix if has_curve else RegressedVix)(_with_enough_paths(model, chosen), spot, dates, options)
    return Vix(chosen, spot, dates, options)
