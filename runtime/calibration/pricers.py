"""How a calibration gets a model's volatilities for one set of quotes, and their derivatives."""

import abc
import contextlib
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ..compiled import CompiledModel
from ..engine import Engine
from ..fourier.returns import option_slopes
from ..fourier.transforms import Transform, transform_of
from ..implied import black_vega
from ..jit import kernel
from ..market import Market
from ..montecarlo.engine import MonteCarlo
from ..montecarlo.workers import available_threads, on_threads
from ..pde.engine import PDE
from ..products.base import Product
from ..products.curve import VixCall, VixFuture
from ..products.european import Call, Put
from ..products.variance import VarianceSwap
from ..protocol import Array
from ..quotes.records import OptionQuotes
from ..vecmath import normal_cdf

LEAST_VALUE = 1e-12  # of an option, for each unit of forward: below it no engine has a digit


@attrs.frozen(eq=False)
class Nudge:
    """A model with one value moved a little."""

    name: str
    step: float
    model: CompiledModel


@attrs.define(eq=False)
class Pricer(abc.ABC):
    engine: Engine
    spot: float

    @property
    def is_smooth(self) -> bool:
        """Whether its results are good to nearly the last digit."""
        return not isinstance(self.engine, PDE | MonteCarlo)

    @abc.abstractmethod
    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        """The `final` ones are at the engine's usual accuracy, and from other random numbers than the search used."""

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        """A row for each nudge. `vols` are those of the model, which was the last to be priced."""
        threads = 1 if self.is_smooth else getattr(self.engine, "threads", None) or available_threads()
        with contextlib.closing(
            on_threads(lambda nudge: (self.vols(nudge.model) - vols) / nudge.step, nudges, threads, lambda: None)
        ) as rows:
            return np.array(list(rows))

    def _values(self, model: CompiledModel, products: Sequence[Product], final: bool) -> list[Array]:
        engine, market = self.engine, Market(self.spot)
        if isinstance(engine, PDE) and not final:
            return [engine.sketch(model, product, market) for product in products]
        if isinstance(engine, MonteCarlo):
            engine = attrs.evolve(engine, seed=engine.seed + 1) if final else attrs.evolve(engine, threads=1)
        return [np.asarray(result.value) for result in engine.price(model, products, market, lambda share: None)]


@kernel
def implied(moneyness: Array, maturities: Array, values: Array) -> Array:
    """Black volatilities, also for time values that have strayed out of their bounds.

    Above `LEAST_VALUE` the plain formula has digits enough, and compiled it is a hundred times as fast as the one that
    `implied_volatility` needs for the far wings.
    """
    vols = np.empty_like(values)
    for i in range(len(values)):
        distance, bound = abs(math.log(moneyness[i])), min(moneyness[i], 1.0)
        target = math.log(min(max(values[i], LEAST_VALUE) / bound, 1 - 1e-9))
        total = max(2.5 * math.exp(target), distance / math.sqrt(4 - 2 * target))
        for _ in range(100):
            d = total / 2 - distance / total
            price = normal_cdf(d) - math.exp(distance) * normal_cdf(d - total)
            slope = total * math.exp(-d * d / 2) / math.sqrt(2 * math.pi) / price
            step = min(max((target - math.log(price)) / slope, -1.0), 1.0) if price > 0 else 1.0
            total *= math.exp(step)
            if abs(step) < 1e-8:
                break
        vols[i] = total / math.sqrt(maturities[i]) if values[i] == values[i] else math.nan
    return vols


@attrs.define(eq=False)
class Swaps(Pricer):
    maturities: Array

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        """Signed, so that a start with a negative variance still has a slope to follow."""
        integral = model.equations.curve_integral
        if self.is_smooth and model.has_curve and integral is not None:
            variance = integral(self.maturities, 0.0, model.z(self.spot), model.p) / self.maturities
        else:
            (variance,) = self._values(model, [VarianceSwap(self.maturities)], final)
        return np.asarray(np.sign(variance) * np.sqrt(abs(variance)))

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        equations = model.equations
        if not (self.is_smooth and model.has_curve) or equations.curve_integral_gradient is None:
            return super().slopes(model, vols, nudges)
        names = [*equations.states, *["S"] * equations.has_stock, *equations.parameters]
        gradient = equations.curve_integral_gradient(self.maturities, 0.0, model.z(self.spot), model.p)
        return np.asarray(gradient[[names.index(nudge.name) for nudge in nudges]] / (2 * self.maturities * abs(vols)))


@attrs.define(eq=False)
class Smiles(Pricer):
    """The driftless stock is priced at each quote's strike over its forward."""

    quotes: OptionQuotes

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        moneyness, years = self.quotes.moneyness, self.quotes.maturities
        values, sides = np.empty(len(years)), [(Put, moneyness < 1), (Call, moneyness >= 1)]
        sides = [(kind, mask) for kind, mask in sides if mask.any()]
        products = [kind(self.spot * moneyness[mask], years[mask]) for kind, mask in sides]
        for (_, mask), prices in zip(sides, self._values(model, products, final), strict=True):
            values[mask] = prices / self.spot
        return implied(moneyness, years, values)


@attrs.define(eq=False)
class TransformSmiles(Smiles):
    """The derivatives are integrals of the transform's, on the nodes that the prices settled on."""

    _last: tuple[CompiledModel, Array, Callable[[Sequence[Transform]], Array]] | None = None

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        if self._last is not None and self._last[0].values == model.values:
            return implied(self.quotes.moneyness, self.quotes.maturities, self._last[1])
        moneyness, years, scale = self.quotes.moneyness, self.quotes.maturities, 1 - model.floor / self.spot
        transform, strikes = transform_of(model, self.spot, years[-1]), 1 + (moneyness - 1) / scale
        values, differentiate = option_slopes(transform, strikes, years, getattr(self.engine, "tolerance", 0.0))
        self._last = model, scale * values, differentiate
        return implied(moneyness, years, scale * values)

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        if (
            self._last is None
            or self._last[0].values != model.values
            or any(n.model.floor != model.floor for n in nudges)
        ):
            return super().slopes(model, vols, nudges)
        (_, values, differentiate), years = self._last, self.quotes.maturities
        changes = differentiate([transform_of(nudge.model, self.spot, years[-1]) for nudge in nudges])
        vega = black_vega(self.quotes.moneyness, vols * np.sqrt(years)) * np.sqrt(years) / (1 - model.floor / self.spot)
        return np.where(values > LEAST_VALUE, changes / vega / [[nudge.step] for nudge in nudges], 0.0)


@attrs.define(eq=False)
class Vix(Pricer):
    """The futures, as volatilities; and then the options, implied against the model's own futures."""

    maturities: Array
    options: OptionQuotes | None

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        futures, calls = self._prices(model, final)
        if self.options is None:
            return futures / 100
        own = futures[np.searchsorted(self.maturities, self.options.maturities)]
        moneyness = self.options.strikes / own
        values = calls / own - np.maximum(1 - moneyness, 0)
        return np.concatenate([futures / 100, implied(moneyness, self.options.maturities, values)])

    def _prices(self, model: CompiledModel, final: bool) -> tuple[Array, Array]:
        calls = [] if self.options is None else [VixCall(self.options.strikes, self.options.maturities)]
        found = self._values(model, [VixFuture(self.maturities), *calls], final)
        return found[0], found[-1]
