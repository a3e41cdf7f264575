"""Sensitivities to the spot, the states and the parameters, from any engine."""

from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np

from ...errors import InputError, unknown
from ..compiled import CompiledModel
from ..engine import Engine, Greeks, Result
from ..leastsquares import Space
from ..market import Market
from ..montecarlo.derivatives import Difference, Pathwise, Setting
from ..montecarlo.engine import MonteCarlo
from ..pricing import choose_engine
from ..products.base import Product
from ..protocol import Array, Kernel

_SPOT = "S"
Tangents = Callable[[str], Kernel | None]  # from a scheme to its differentiated kernel, if there is one
_CENTRAL, _ONE_SIDED = {1: 0.5, -1: -0.5}, {0: -1.5, 1: 2.0, 2: -0.5}
_SECOND = {1: 1.0, 0: -2.0, -1: 1.0}


@attrs.frozen(eq=False)
class _Mover:
    """Moves the spot or one value, within what the spec allows."""

    model: CompiledModel
    market: Market
    name: str
    scale: float

    def moved(self, step: float) -> Setting:
        if self.name == _SPOT:
            self.model.z(spot := self.market.spot + step)
            return self.model, attrs.evolve(self.market, spot=spot)
        values = self.model.with_values({self.name: self.model.values[self.name] + step}).values
        return attrs.evolve(self.model, values=values), self.market

    def stencil(self, share: float, order: int = 1, reach: int = 1) -> tuple[float, dict[int, float]]:
        """The step and the weights of its multiples. There is room for `reach` times that step."""
        for shrink in (1, 0.1, 0.01):
            for sign, weights in ((1, _SECOND),) if order == 2 else ((1, _CENTRAL), (1, _ONE_SIDED), (-1, _ONE_SIDED)):
                step = sign * share * shrink * self.scale
                try:
                    for multiple in weights:
                        self.moved(multiple * reach * step)
                except InputError:
                    continue
                return step, weights
        raise InputError(f"{self.name} cannot move without breaking the spec's constraints; leave it out of the names")


def greeks(
    model: CompiledModel,
    product: Product,
    market: Market,
    engine: Engine | None,
    names: Sequence[str] | None,
    tangents: Tangents,
) -> Result:
    engine, equations = choose_engine(model, product, engine), model.equations
    wanted = [name for name in model.values if np.ptp(equations.limits[name])] if names is None else list(names)
    for name in set(wanted) - model.values.keys():
        raise InputError("names: " + unknown("name", name, model.values))
    (result,) = engine.price(model, [product], market, lambda share: None)
    known, zero = result.greeks, np.zeros((2, *product.shape))
    sizes: Iterable[float] = (
        Space(model.values, wanted, equations.limits, ()).scales(np.array([model.values[n] for n in wanted]))
        if wanted
        else []
    )
    movers = {name: _Mover(model, market, name, float(size)) for name, size in zip(wanted, sizes, strict=True)}
    methods = {}

    def derivative(mover: _Mover, order: int = 1) -> Array:
        if not isinstance(engine, MonteCarlo):
            return _by_differences(engine, product, mover, order, result)
        found, methods[mover.name if mover.name != _SPOT else ("delta", "gamma")[order - 1]] = _simulated(
            engine, product, mover, order, tangents
        )
        return found

    if known is not None and known.errors is not None:
        delta, gamma = np.array([known.delta, known.errors.delta]), np.array([known.gamma, known.errors.gamma])
        found = {
            name: np.array([slope, known.errors.sensitivities[name]]) for name, slope in known.sensitivities.items()
        }
    else:
        spot = _Mover(model, market, _SPOT, _typical_move(model, market, product))
        sees_spot = equations.has_stock and (
            product.needs_stock
            or len(equations.states) in getattr(equations.operators["variance"], "axes", [len(equations.states)])
        )
        delta, gamma, found = derivative(spot) if sees_spot else zero, derivative(spot, 2) if sees_spot else zero, {}
    found = {name: found[name] if name in found else derivative(mover) for name, mover in movers.items()}
    values, errors = (Greeks(delta[k], gamma[k], {name: pair[k] for name, pair in found.items()}) for k in (0, 1))
    details = dict(result.details) | ({"greeks": methods} if methods else {})
    return attrs.evolve(result, details=details, greeks=attrs.evolve(values, errors=errors))


def _typical_move(model: CompiledModel, market: Market, product: Product) -> float:
    """Of the stock, until the first maturity."""
    if not model.equations.has_stock:
        return 1.0
    rate = float(covariance(model, 0.0, model.z(market.spot))[-1, -1])
    size = abs(market.spot) or 1.0
    return float(
        np.clip(np.sqrt(rate * np.min(product.payment)), 2e-3 * size * np.sqrt(np.min(product.payment)), size / 3)
    )


def covariance(model: CompiledModel, time: float, z: Sequence[float] | Sequence[Array]) -> Array:
    """The covariance rates of the states and the stock."""
    loadings, correlation = (
        function(time, z, model.p) for function in (model.equations.diffusion, model.equations.correlation)
    )
    return np.asarray(np.einsum("ia...,ab...,jb...->ij...", loadings, correlation, loadings))


def _by_differences(engine: Engine, product: Product, mover: _Mover, order: int, result: Result) -> Array:
    """At two step sizes, extrapolated. The error is the size of that correction, and what the prices' own can do."""
    is_exact = np.all(result.error <= 1e-9 * (abs(result.value) + abs(mover.market.spot))) and result.engine != "PDE"
    step, weights = mover.stencil(10 ** (order - 4) if is_exact else 0.02, order, 2)
    prices = {0: result}
    for multiple in {k * n for k in (1, 2) for n in weights} - {0}:
        model, market = mover.moved(multiple * step)
        (prices[multiple],) = engine.price(model, [product], market, lambda share: None)
    near, far = (sum(w * prices[k * n].value for n, w in weights.items()) / (k * step) ** order for k in (1, 2))
    noise = sum(abs(w) * prices[n].error for n, w in weights.items()) / abs(step) ** order
    return np.array([(4 * near - far) / 3, abs(near - far) / 3 + noise])


def _simulated(
    engine: MonteCarlo, product: Product, mover: _Mover, order: int, tangents: Tangents
) -> tuple[Array, str]:
    if engine.executor is not None:
        raise InputError("an executor applies to prices; Greeks are simulated on this machine")
    contracts = product.contracts()
    job = engine.job(mover.model, contracts, mover.market)
    is_smoothed = (
        engine.conditioning
        and job.simulation.kernel.stock == "conditional"
        and type(product).smoothed is not Product.smoothed
    )
    is_continuous = order == 1 and (product.is_continuous or is_smoothed) and job.simulation.kernel.stock != "plain"
    tangent = tangents(engine.scheme) if is_continuous else None
    plain = job.simulation, contracts, engine.conditioning, False, False
    if tangent is not None:
        step, weights = mover.stencil(1e-6)
        ends = (1, -1) if -1 in weights else (1, 0)
        weight = 1 / (step * (ends[0] - ends[1]))
        job = Pathwise(*plain, [mover.moved(n * step) for n in ends], [weight, -weight], tangent)
        job.linearised.compile()
    else:
        step, weights = mover.stencil(0.02 * (1 if is_continuous else 5 if mover.name == _SPOT else 2), order)
        job = Difference(*plain, [mover.moved(n * step) for n in weights], [w / step**order for w in weights.values()])
    values, errors, _ = attrs.evolve(engine, tolerance=None).estimate(job, lambda share: None)
    return np.reshape([values, errors], (2, *product.shape)), "common random numbers" if tangent is None else "pathwise"
