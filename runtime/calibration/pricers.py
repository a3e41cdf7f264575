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
from ..models.capabilities.equations import Accrual, Curve
from ..models.compiled import CompiledModel
from ..numerics.black import total_volatility
from ..numerics.quadrature import Graded
from ..products.base import Product
from ..products.curve import ReplicatedSwapLevel, VixCall, VixFuture
from ..products.european import Call, Put
from ..products.variance import VarianceSwap
from ..quotes.records import OptionQuotes
from ..support.types import Array

VIX_POINTS = 100  # in a volatility of 1
LEAST_VALUE = 1e-12  # of an option, for each unit of forward: below it a price with an absolute error has no digit
LEAST_WING_VALUE = 1e-250  # of a price to relative accuracy
_RULE_ACCURACY = 1e-11  # relative, of a swap's volatility by a fixed rule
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

    def correction(self, model: CompiledModel) -> Array | None:
        """What `vols` lack of dearer and better ones, if there are such. It serves for values near the model's too."""
        return None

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


def swap_on(model: CompiledModel, maturities: Array | float) -> Product:
    """What is worth the mean of the model's curve, whichever way that accrues."""
    return VarianceSwap(maturities) if model.accrual is Accrual.VARIANCE else ReplicatedSwapLevel.today(maturities)


@attrs.define(eq=False)
class Swaps(Pricer):
    """Where the curve's integral has no closed form, the quick pricer takes it by a fixed rule, if that is enough."""

    maturities: Array
    rule: Graded | None = None
    accrual: Accrual = Accrual.VARIANCE

    @property
    def quick(self) -> Pricer:
        return attrs.evolve(self, rule=Graded(self.maturities))

    def needs_care(self, model: CompiledModel) -> bool:
        """Whether the rule has missed something, such as a brief event between its nodes."""
        model = model.accruing(self.accrual)
        if not (self.is_smooth and model.has_curve) or model.require(Curve).has_closed_integral:
            return False
        return not np.allclose(self.quick.vols(model), self.vols(model), rtol=_RULE_ACCURACY, atol=0)

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        """Signed, so that a start with a negative variance still has a slope to follow."""
        model = model.accruing(self.accrual)
        if self.is_smooth and model.has_curve:
            variance = self._integral(model, of_gradient=False) / self.maturities
        else:
            (variance,) = self._values(model.accruing(Accrual.VARIANCE), [swap_on(model, self.maturities)], final)
        return np.asarray(np.sign(variance) * np.sqrt(abs(variance)))

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        model, equations = model.accruing(self.accrual), model.equations
        if not (self.is_smooth and model.has_curve):
            return super().slopes(model, vols, nudges)
        variables = [*equations.states, "S"] if equations.has_stock else equations.states
        names = np.array([*variables, *equations.inputs])  # a state that a mean starts from is there twice
        gradient = self._integral(model, of_gradient=True)
        rows = np.array([gradient[names == nudge.name].sum(axis=0) for nudge in nudges])
        return np.asarray(rows / (2 * self.maturities * abs(vols)))

    def _integral(self, model: CompiledModel, of_gradient: bool) -> Array:
        curve, rule, today = model.require(Curve), self.rule, (0.0, model.z(self.spot), model.p)
        if rule and not curve.has_closed_integral and rule.resolves(values := curve.value(rule.nodes, *today)):
            return rule.integrals(curve.gradient(rule.nodes, *today) if of_gradient else values)
        return (curve.integral_gradient if of_gradient else curve.integral)(self.maturities, *today)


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
