"""How a calibration gets a model's volatilities for one set of quotes, and their derivatives."""

import abc
import contextlib
from collections.abc import Sequence

import attrs
import numpy as np

from ..engines.base import Engine
from ..engines.formulas.engine import Formula
from ..engines.montecarlo.engine import MonteCarlo
from ..engines.montecarlo.workers import available_threads, on_threads
from ..engines.pde.engine import PDE
from ..market.market import Market
from ..models.capabilities import Curve
from ..models.compiled import CompiledModel
from ..numerics.black import total_volatility
from ..products.base import Product
from ..products.curve import VixCall, VixFuture
from ..products.european import Call, Put
from ..products.variance import VarianceSwap
from ..quotes.records import OptionQuotes
from ..support.types import Array

VIX_POINTS = 100  # in a volatility of 1
LEAST_VALUE = 1e-12  # of an option, for each unit of forward: below it a price with an absolute error has no digit
LEAST_WING_VALUE = 1e-250  # of a price to relative accuracy
_NEARLY_ONE = 1 - 1e-9  # the share of its upper bound at which a price still has a volatility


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

    @property
    def quick(self) -> "Pricer":
        """One that is cheaper, and as good for any model that does not need care."""
        return self

    def needs_care(self, model: CompiledModel) -> bool:
        return False

    @abc.abstractmethod
    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        """The `final` ones are at the engine's usual accuracy, and from other random numbers than the search used."""

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        """A row for each nudge. `vols` are those of the model, which was the last to be priced."""
        threads = 1 if self.is_smooth else getattr(self.engine, "threads", None) or available_threads()

        def slope(nudge: Nudge) -> Array:
            return (self.vols(nudge.model) - vols) / nudge.step

        with contextlib.closing(on_threads(slope, nudges, threads, lambda: None)) as rows:
            return np.array(list(rows))

    def _values(self, model: CompiledModel, products: Sequence[Product], final: bool) -> list[Array]:
        engine, market = self.engine, Market(self.spot)
        if isinstance(engine, PDE) and not final:
            return [engine.sketch(model, product, market) for product in products]
        if isinstance(engine, MonteCarlo):
            searching = attrs.evolve(engine, threads=1, step_bias=False)  # every trial on the same steps
            engine = attrs.evolve(engine, seed=engine.seed + 1) if final else searching
        return [np.asarray(result.value) for result in engine.price(model, products, market, lambda share: None)]


def implied(moneyness: Array, maturities: Array | float, values: Array, least: Array | float = LEAST_VALUE) -> Array:
    """Black volatilities, also for time values that have strayed out of their bounds."""
    most = _NEARLY_ONE * np.minimum(moneyness, 1.0)
    within_bounds = np.minimum(np.maximum(values, least), most)
    return np.asarray(total_volatility(moneyness, within_bounds) / np.sqrt(maturities))


@attrs.define(eq=False)
class Swaps(Pricer):
    maturities: Array

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        """Signed, so that a start with a negative variance still has a slope to follow."""
        if self.is_smooth and model.has_curve:
            total = model.require(Curve).integral(self.maturities, 0.0, model.z(self.spot), model.p)
            variance = total / self.maturities
        else:
            (variance,) = self._values(model, [VarianceSwap(self.maturities)], final)
        return np.asarray(np.sign(variance) * np.sqrt(abs(variance)))

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        equations = model.equations
        if not (self.is_smooth and model.has_curve):
            return super().slopes(model, vols, nudges)
        variables = [*equations.states, "S"] if equations.has_stock else equations.states
        names = [*variables, *equations.parameters]
        gradient = model.require(Curve).integral_gradient(self.maturities, 0.0, model.z(self.spot), model.p)
        return np.asarray(gradient[[names.index(nudge.name) for nudge in nudges]] / (2 * self.maturities * abs(vols)))


@attrs.define(eq=False)
class Smiles(Pricer):
    """The driftless stock is priced at each quote's strike over its forward."""

    quotes: OptionQuotes

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        moneyness, years = self.quotes.moneyness, self.quotes.maturities
        values = np.empty(len(years))
        sides = [(kind, mask) for kind, mask in ((Put, moneyness < 1), (Call, moneyness >= 1)) if mask.any()]
        products = [kind(self.spot * moneyness[mask], years[mask]) for kind, mask in sides]
        for (_, mask), prices in zip(sides, self._values(model, products, final), strict=True):
            values[mask] = prices / self.spot
        least = LEAST_WING_VALUE if isinstance(self.engine, Formula) else LEAST_VALUE
        return implied(moneyness, years, values, least)


@attrs.define(eq=False)
class Vix(Pricer):
    """The futures, as volatilities; and then the options, implied against the model's own futures."""

    maturities: Array
    options: OptionQuotes | None

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        futures, calls = self._prices(model, final)
        if self.options is None:
            return futures / VIX_POINTS
        own = futures[np.searchsorted(self.maturities, self.options.maturities)]
        moneyness = self.options.strikes / own
        values = calls / own - np.maximum(1 - moneyness, 0)
        return np.concatenate([futures / VIX_POINTS, implied(moneyness, self.options.maturities, values)])

    def _prices(self, model: CompiledModel, final: bool) -> tuple[Array, Array]:
        calls = [] if self.options is None else [VixCall(self.options.strikes, self.options.maturities)]
        found = self._values(model, [VixFuture(self.maturities), *calls], final)
        return found[0], found[-1]
