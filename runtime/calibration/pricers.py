"""How a calibration gets a model's volatilities for one set of quotes, and their derivatives."""

import abc
import contextlib
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ..compiled import CompiledModel
from ..engine import Engine
from ..fourier.returns import option_slopes
from ..fourier.transforms import Transform, transform_of
from ..implied import black_vega, total_volatility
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


def implied(moneyness: Array, maturities: Array, values: Array, guess: Array | None = None) -> Array:
    """Black volatilities, also for time values that have strayed out of their bounds."""
    values, root = np.clip(values, LEAST_VALUE, (1 - 1e-9) * np.minimum(moneyness, 1)), np.sqrt(maturities)
    return np.asarray(total_volatility(moneyness, values, None if guess is None else guess * root) / root)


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
        return implied(moneyness, years, values, self.quotes.vols)


@attrs.define(eq=False)
class TransformSmiles(Smiles):
    """The derivatives are integrals of the transform's, on the nodes that the prices settled on."""

    _last: tuple[CompiledModel, Array, Array, Callable[[Sequence[Transform]], Array]] | None = None

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        moneyness, years, scale = self.quotes.moneyness, self.quotes.maturities, 1 - model.floor / self.spot
        transform, strikes = transform_of(model, self.spot, years[-1]), 1 + (moneyness - 1) / scale
        values, differentiate = option_slopes(transform, strikes, years, self.engine.tolerance)  # type: ignore[attr-defined]
        vols = implied(moneyness, years, scale * values, self.quotes.vols if self._last is None else self._last[2])
        self._last = model, scale * values, vols, differentiate
        return vols

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        if self._last is None or self._last[0] is not model or any(n.model.floor != model.floor for n in nudges):
            return super().slopes(model, vols, nudges)
        (_, values, _, differentiate), years = self._last, self.quotes.maturities
        changes = differentiate([transform_of(nudge.model, self.spot, years[-1]) for nudge in nudges])
        vega = black_vega(self.quotes.moneyness, vols * np.sqrt(years)) * np.sqrt(years) / (1 - model.floor / self.spot)
        return np.where(values > LEAST_VALUE, changes / vega, 0.0) / np.array([[nudge.step] for nudge in nudges])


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
        return np.r_[
            futures / 100, implied(moneyness, self.options.maturities, calls / own - np.maximum(1 - moneyness, 0))
        ]

    def _prices(self, model: CompiledModel, final: bool) -> tuple[Array, Array]:
        calls = [] if self.options is None else [VixCall(self.options.strikes, self.options.maturities)]
        found = self._values(model, [VixFuture(self.maturities), *calls], final)
        return found[0], found[-1]
