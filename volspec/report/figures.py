"""The report's figures. Each draws on one panel, or raises an error of volspec's that says why it cannot."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

import volspec as vs

from ..errors import InputError, VolspecWarning
from ..runtime.hedging.greeks import covariance
from ..runtime.hedging.swaps import random_states
from ..runtime.models.capabilities.equations import SwapRate
from ..runtime.quotes.replication import replicate_quietly
from ..runtime.support.display import draw_quotes, finish

_PATHS, _SAMPLE_CURVES = 20_000, 14
_LEAST_HEIGHT = 0.01  # of the panel of swaps, in volatility, so that rounding in a flat curve does not fill it
_HEDGED_YEARS = 0.5
_WIDEST_SMILE = 2.5  # standard deviations from the forward


@attrs.frozen(eq=False)
class Subject:
    model: Any  # compiled
    market: Any
    quotes: Any

    @property
    def horizon(self) -> float:
        return 2.0 if self.quotes is None else float(np.max(self.quotes.maturities))

    def price(self, product: Any) -> Any:
        solvers = (vs.Formula(), vs.Fourier(), vs.Quadrature(), vs.PDE())
        is_solved = any(engine.objection(self.model, product) is None for engine in solvers)
        return vs.price(
            self.model, product, self.market, None if is_solved else vs.MonteCarlo(_PATHS, 100), check=False
        )

    def simulate(self, paths: int, maturities: Any = (0.0,)) -> Any:
        return vs.simulate(self.model, [1.0], self.market, vs.MonteCarlo(paths), maturities=maturities, check=False)

    def require_curve(self) -> None:
        if not getattr(self.model, "has_curve", False):
            raise InputError("the model has no curve in closed form")


def _root(variance: Any) -> Any:
    return np.sqrt(np.maximum(variance, 0))


def swap_curve(subject: Subject, axes: Any) -> None:
    years, quotes = subject.horizon * np.linspace(0.03, 1, 60) ** 2, subject.quotes
    if subject.model.has(SwapRate):  # each maturity costs a solve
        years = years[::6]
    variances = subject.price(vs.VarianceSwap(years)).value / subject.market.discount(years)
    axes.plot(years, _root(variances), label="model")
    if subject.model.has_two_curves:
        replicated = subject.model.log_contract_variance(years, subject.market.spot)
        axes.plot(years, _root(replicated), linestyle="--", label="its log contract")
    if isinstance(quotes, vs.SwapQuotes | vs.OptionQuotes):
        swaps = quotes if isinstance(quotes, vs.SwapQuotes) else replicate_quietly(quotes)
        label = "market" if swaps is quotes and not quotes.replicated else "from the options"
        axes.plot(swaps.maturities, swaps.vols, "o", markersize=3.5, color="0.25", label=label)
    low, high = axes.get_ylim()
    middle = (low + high) / 2
    axes.set_ylim(min(low, middle - _LEAST_HEIGHT / 2), max(high, middle + _LEAST_HEIGHT / 2))
    finish(axes, "maturity in years", "swap volatility")


def loadings(subject: Subject, axes: Any) -> None:
    subject.require_curve()
    model, years = subject.model, np.linspace(0, subject.horizon, 200)
    z = model.z(subject.market.spot)
    slopes, sizes = model.equations.curve_gradient(years, 0.0, z, model.p), np.sqrt(np.diag(covariance(model, 0.0, z)))
    if not (states := random_states(model, subject.market.spot)):
        raise InputError("no state is random")
    if model.equations.has_jumps:
        warnings.warn("A state's jumps count by their variance, times the curve's slope today.", VolspecWarning, 1)
    for name in states:
        row = model.equations.states.index(name)
        axes.plot(
            years, slopes[row] * sizes[row] / model.forward_variance(years, subject.market.spot), label=f" {name}"
        )
    finish(axes, "time to maturity in years", "volatility of forward variance")


def future_curves(subject: Subject, axes: Any) -> None:
    subject.require_curve()
    years = np.linspace(0, subject.horizon, 80)
    samples = subject.simulate(_SAMPLE_CURVES, years).curve[:, 0]
    lines = axes.plot(years, _root(samples.T), color="C0", alpha=0.45, linewidth=1)
    lines[0].set_label("in one year")
    axes.plot(years, _root(subject.model.forward_variance(years, subject.market.spot)), color="0.15", label="today")
    finish(axes, "time to maturity in years", "forward volatility")


def smiles(subject: Subject, axes: Any) -> None:
    quotes, market = subject.quotes, subject.market
    if isinstance(quotes, vs.OptionQuotes):
        dates = np.unique(quotes.maturities)
        shown = dates[[np.argmin(abs(np.log(dates / wanted))) for wanted in (1 / 12, 0.25, 1, 3)]]
        is_central = abs(np.log(quotes.moneyness)) < _WIDEST_SMILE * quotes.vols * np.sqrt(quotes.maturities)
        quotes = quotes.where(np.isin(quotes.maturities, shown) & is_central)
        years, strikes, quoted = quotes.maturities, quotes.moneyness * market.forward(quotes.maturities), quotes.vols
    else:
        grid = np.meshgrid([0.25, 1.0, 2.0], np.linspace(-0.3, 0.25, 15), indexing="ij")
        years, log_strikes_at_one_year = map(np.ravel, grid)
        strikes = market.forward(years) * np.exp(log_strikes_at_one_year * np.sqrt(years))
        quoted = np.full(len(years), np.nan)
    vols, is_put = np.empty(len(strikes)), strikes < market.forward(years)
    for kind, rows in ((vs.Put, is_put), (vs.Call, ~is_put)):  # out of the money, where a price has most digits
        if rows.any():
            options = kind(strikes[rows], years[rows])
            vols[rows] = vs.implied_volatility(subject.price(options), options, market)
    draw_quotes(axes, "Black", years, strikes, quoted, vols)


def realized(subject: Subject, axes: Any) -> None:
    if (variance := subject.simulate(_PATHS).integrated_variance) is None:
        raise InputError("the stock may reach zero, so there is no realized variance")
    vols = _root(variance[:, 0])
    if np.ptp(vols) < 1e-9:
        raise InputError(f"it is certain: {vols[0]:.2%} as a volatility")
    axes.hist(vols, np.linspace(vols.min(), np.quantile(vols, 0.998), 70), density=True, alpha=0.75)
    axes.axvline(np.sqrt(variance.mean()), color="0.15", label="the swap's strike")
    axes.xaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    finish(axes, "the root of realized variance", "density", in_percent=False)


def residuals(subject: Subject, axes: Any) -> None:
    model, market = subject.model, subject.market
    if not any(engine.objection(model, vs.Put(1.0, _HEDGED_YEARS)) is None for engine in (vs.Fourier(), vs.PDE())):
        raise InputError("only simulation prices its options; see volspec hedge")
    shares = np.linspace(0.8, 1.2, 9)
    puts = vs.Put(shares * market.forward(_HEDGED_YEARS), _HEDGED_YEARS)
    found = vs.hedge(model, puts, market, check=False)
    axes.plot(shares, found.stock_alone_share, label="the stock alone")
    if len(found.maturities):
        listed = " and ".join(f"{years:.3g}" for years in found.maturities)
        axes.plot(shares, found.residual_share, label=f"with swaps at {listed} years")
    finish(axes, "strike of a put of six months, over the forward", "share of its variance")


def figures(has_jumps: bool = False) -> Iterator[tuple[str, Callable[[Subject, Any], None]]]:
    yield "Today's variance swaps", swap_curve
    yield "Each factor's loading on the curve", loadings
    yield "Sample future curves", future_curves
    yield "Smiles", smiles
    yield "Realized variance over one year", realized
    if has_jumps:
        yield "What the hedge of least variance leaves", residuals
