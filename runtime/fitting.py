"""Fits a model's curve to variance swap quotes. Buehler (2006b), equation (7.20), with equal weights."""

from collections.abc import Collection, Sequence
from typing import Any

import attrs
import numpy as np

from ..errors import InputError, unknown
from .compiled import CompiledModel
from .engine import Engine
from .leastsquares import Problem
from .market import Market
from .montecarlo.engine import MonteCarlo
from .pricing import most_exact, price
from .products.variance import VarianceSwap
from .protocol import Array, Function
from .quotes import SwapQuotes

_SIMULATED_PATHS = 32_768


@attrs.frozen(eq=False)
class Fit:
    """`model` has the fitted values, and is of the kind that was passed in. `vols` are its volatilities."""

    model: Any
    moved: tuple[str, ...]
    quotes: SwapQuotes
    vols: Array
    converged: bool
    simulated: bool = False  # the curve has no closed form, and `vols` have a simulation's error

    @property
    def values(self) -> dict[str, float]:
        return dict(self.model.values)

    @property
    def errors(self) -> Array:
        """Model less market, in volatility."""
        return self.vols - self.quotes.vols

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    def to_dict(self) -> dict[str, Any]:
        summary = {"values": self.values, "moved": list(self.moved), "rmse": self.rmse, "converged": self.converged}
        columns = {"maturities": self.quotes.maturities, "quoted": self.quotes.vols, "fitted": self.vols}
        return summary | {"simulated": self.simulated} | {name: column.tolist() for name, column in columns.items()}


def fit_swaps(model: CompiledModel, quotes: SwapQuotes, market: Market, fixed: Collection[str]) -> Fit:
    equations = model.equations
    for name in fixed:
        if name not in model.values:
            raise InputError("fixed: " + unknown("name", name, model.values))
    movable = (name for name in equations.curve_inputs if np.ptp(equations.limits[name]) > 0)
    if not (free := tuple(name for name in movable if name not in fixed)):
        raise InputError(f"nothing to fit: today's curve of {model.name} depends on no value that is free to move")
    conditions = [guard.condition for guard in equations.guards] + [equations.curve_condition] * model.has_curve
    constraints = [*equations.constraints, *(c for c in conditions if c is not None and set(c.names) & set(free))]
    vols, jacobian = (_from_curve if model.has_curve else _numerically)(model, quotes.maturities, market, free)
    problem = Problem(model.values, free, equations.limits, constraints, lambda at: vols(at) - quotes.vols, jacobian)
    values, converged = (problem if model.has_curve else attrs.evolve(problem, other_starts=0, tolerance=1e-6)).solve()
    best = vols(np.array([values[name] for name in free]))
    return Fit(
        model.with_values(values), free, quotes, best, converged, simulated=isinstance(_curve_engine(model), MonteCarlo)
    )


def _from_curve(
    model: CompiledModel, maturities: Array, market: Market, free: Sequence[str]
) -> tuple[Function, Function]:
    equations = model.equations
    integral, gradient = equations.curve_integral, equations.curve_integral_gradient
    assert integral is not None and gradient is not None
    names = [*equations.states, *["S"] * equations.has_stock, *equations.parameters]
    rows, cut = [names.index(name) for name in free], len(names) - len(equations.parameters)
    today = np.array([*model.z(market.spot), *model.p])

    def arguments(point: Array) -> tuple[Any, ...]:
        values = today.copy()
        values[rows] = point
        return maturities, 0.0, values[:cut], values[cut:]

    def vols(point: Array) -> Array:
        """Signed, so that a start with a negative variance still has a slope to follow."""
        variance = integral(*arguments(point)) / maturities
        return np.sign(variance) * np.sqrt(abs(variance))

    def jacobian(point: Array) -> Array:
        return (gradient(*arguments(point))[rows] / (2 * maturities * abs(vols(point)))).T

    return vols, jacobian


def _curve_engine(model: CompiledModel) -> Engine | None:
    engine = most_exact(model, VarianceSwap(1.0))
    return MonteCarlo(paths=_SIMULATED_PATHS, control_variates=False) if isinstance(engine, MonteCarlo) else engine


def _numerically(
    model: CompiledModel, maturities: Array, market: Market, free: Sequence[str]
) -> tuple[Function, Function]:
    """The same random numbers at every point make a simulated curve smooth enough for differences."""
    swaps, engine = [VarianceSwap(maturities)], _curve_engine(model)

    def vols(point: Array) -> Array:
        trial = CompiledModel(model.equations, model.values | dict(zip(free, map(float, point), strict=True)))
        (result,) = price(trial, swaps, Market(market.spot), engine, lambda share: None)
        return np.asarray(np.sqrt(np.maximum(result.value, 0.0)))

    def jacobian(point: Array) -> Array:
        steps = 1e-3 * np.maximum(abs(point), 1e-3)
        steps = np.where(point + steps < [model.equations.limits[name][1] for name in free], steps, -steps)
        here = vols(point)
        return np.array([(vols(point + step) - here) / step.sum() for step in np.diag(steps)]).T

    return vols, jacobian
