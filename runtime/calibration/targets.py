"""Quotes as a calibration sees them: volatilities with weights, and a pricer."""

from typing import Any

import attrs
import numpy as np

from ...errors import InputError, unknown
from ..engines.base import Engine
from ..engines.fourier.engine import Fourier
from ..engines.montecarlo.engine import MonteCarlo
from ..engines.pde.engine import PDE
from ..models.capabilities import Kernels, Operator, StockCoordinate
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
from .pricers import Pricer, Smiles, SmilesWithWings, Swaps, Vix
from .simulated import SimulatedSmiles, SimulatedVix

Quotes = SwapQuotes | OptionQuotes | FutureQuotes
Span = tuple[float, float]
_SWAP_PATHS = 32_768


@attrs.frozen(eq=False)
class Target:
    """Each array has an entry for each quote. What a quote lacks is NaN."""

    kinds: Any  # "swap", "option", "VIX future" or "VIX option"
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
    keep = (maturities[0] <= quotes.maturities) & (quotes.maturities <= maturities[1])
    if isinstance(quotes, OptionQuotes):
        keep &= quotes.vols > 0
        if quotes.underlying == "stock":
            keep &= (moneyness[0] <= quotes.moneyness) & (quotes.moneyness <= moneyness[1])
    if not keep.any():
        return None
    years, none = quotes.maturities[keep], np.full(keep.sum(), np.nan)
    rows: list[Any]  # strikes, quoted, bids, asks and vegas
    pricer: Pricer
    if isinstance(quotes, SwapQuotes):
        sides = [none, none] if quotes.bids is None or quotes.asks is None else [quotes.bids[keep], quotes.asks[keep]]
        kind, rows, chosen = "swap", [none, quotes.vols[keep], *sides, none], _engine(model, VarianceSwap(1.0), engine)
        if isinstance(chosen, MonteCarlo):
            chosen = attrs.evolve(chosen, paths=chosen.paths or _SWAP_PATHS, control_variates=False)
        pricer = Swaps(chosen, spot, years)
    elif isinstance(quotes, FutureQuotes):
        if not np.all(np.diff(years) > 0):
            raise InputError("the maturities of the futures must increase")
        kind, rows, pricer = (
            "VIX future",
            [none, quotes.prices[keep] / 100, none, none, none],
            _vix(model, spot, engine, years, None),
        )
    else:
        own = quotes if keep.all() else quotes.where(keep)
        vegas = black_vega(own.moneyness, own.vols * np.sqrt(years)) * np.sqrt(years)
        rows = [own.strikes, own.vols, np.where(own.bids <= 0, 0, own.implied(own.bids)), own.implied(own.asks), vegas]
        if own.underlying == "stock":
            kind, pricer = "option", _smiles(model, spot, engine, own)
        else:
            kind, pricer = "VIX option", _vix(model, spot, engine, np.unique(years), own)
    kinds, table = np.full(len(years), kind), np.array([years, *rows[:4], _weights(weights, keep, years, rows)])
    if kind == "VIX option":  # their futures are quotes too
        dates, first = np.unique(years, return_index=True)
        futures = [
            dates,
            none[first],
            own.forwards[first] / 100,
            none[first],
            none[first],
            np.full(len(dates), table[-1].mean()),
        ]
        kinds, table = np.r_[np.full(len(dates), "VIX future"), kinds], np.hstack([futures, table])
    return Target(kinds, table[0], table[1], table[2], table[3], table[4], table[5], pricer)


def require_known_rules(weights: Any) -> None:
    """Of one set of quotes, or of a list of them."""
    for rule in weights if isinstance(weights, list | tuple) else [weights]:
        if isinstance(rule, str) and rule not in (known := ("equal", "maturity", "spread", "vega")):
            raise InputError("weights: " + unknown("rule", rule, known))


def _weights(weights: Any, keep: Any, years: Array, rows: list[Array]) -> Array:
    if not isinstance(weights, str):
        given = 1.0 if weights is None else checked(weights, "weights", "zero or positive")
        if np.shape(given) not in ((), keep.shape):
            raise InputError(f"weights: expected one number, or one for each of the {len(keep)} quotes")
        return np.asarray(np.broadcast_to(given, keep.shape)[keep])
    _, places, counts = np.unique(years, return_inverse=True, return_counts=True)
    spreads = np.maximum(rows[3] - rows[2], 1e-4)
    rules = {
        "equal": 1 + 0 * years,
        "maturity": 1 / counts[places],
        "spread": 1 / spreads**2,
        "vega": np.nan_to_num(rows[4], nan=1) ** 2,
    }
    require_known_rules(weights)
    if np.isnan(rules[weights]).all():
        raise InputError("weights: these quotes have no bid and ask")
    found = np.nan_to_num(rules[weights])
    return np.asarray(found / found.mean())


def _engine(model: CompiledModel, product: Product, engine: Engine | None) -> Engine:
    """The given one if it applies. Else the most exact, but in two dimensions simulation is faster than a grid."""
    if engine is not None and not isinstance(product, VarianceSwap):
        return choose_engine(model, product, engine)
    chosen = choose_engine(model, product, None)
    if isinstance(chosen, MonteCarlo) and isinstance(engine, MonteCarlo):
        return engine
    if isinstance(chosen, PDE) and MonteCarlo().objection(model, product) is None:
        operator = model.operator(of_stock=product.needs_stock)
        is_quick = _is_conditional(model, "auto") if product.needs_stock else product.needs_curve
        if is_quick and isinstance(operator, Operator) and len(operator.axes) > 1:
            return MonteCarlo()
    return chosen


def _is_conditional(model: CompiledModel, scheme: str) -> bool:
    return model.require(Kernels).by_scheme[scheme].stock is StockCoordinate.CONDITIONAL


def _smiles(model: CompiledModel, spot: float, engine: Engine | None, quotes: OptionQuotes) -> Pricer:
    chosen = _engine(model, Call(spot, 1.0), engine)
    if isinstance(chosen, Fourier):
        return SmilesWithWings(chosen, spot, quotes)
    is_conditional = isinstance(chosen, MonteCarlo) and _is_conditional(model, chosen.scheme)
    return (SimulatedSmiles if is_conditional else Smiles)(chosen, spot, quotes)


def _vix(
    model: CompiledModel, spot: float, engine: Engine | None, dates: Array, options: OptionQuotes | None
) -> Pricer:
    chosen = _engine(model, VixFuture(1.0), engine)
    return (SimulatedVix if isinstance(chosen, MonteCarlo) else Vix)(chosen, spot, dates, options)
