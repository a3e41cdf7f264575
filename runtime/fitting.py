"""Fits a model's curve to variance swap quotes. Buehler (2006b), equation (7.20), with equal weights."""

from collections.abc import Collection
from typing import Any

import attrs
import numpy as np

from ..errors import InputError, unknown
from .compiled import CompiledModel
from .leastsquares import Problem
from .market import Market
from .protocol import Array
from .quotes import SwapQuotes


@attrs.frozen(eq=False)
class Fit:
    """`model` has the fitted values, and is of the kind that was passed in. `vols` are its volatilities."""

    model: Any
    moved: tuple[str, ...]
    quotes: SwapQuotes
    vols: Array
    converged: bool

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
        return summary | {name: column.tolist() for name, column in columns.items()}


def fit_swaps(model: CompiledModel, quotes: SwapQuotes, market: Market, fixed: Collection[str]) -> Fit:
    equations, maturities = model.equations, quotes.maturities
    integral, gradient = equations.curve_integral, equations.curve_integral_gradient
    if integral is None or gradient is None:
        raise InputError(f"{model.name} has no curve to fit to variance swaps")
    for name in fixed:
        if name not in model.values:
            raise InputError("fixed: " + unknown("name", name, model.values))
    movable = (name for name in equations.curve_inputs if np.ptp(equations.limits[name]) > 0)
    if not (free := tuple(name for name in movable if name not in fixed)):
        raise InputError(f"nothing to fit: today's curve of {model.name} depends on no value that is free to move")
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

    conditions = (guard.condition for guard in equations.guards if guard.condition is not None)
    constraints = [*equations.constraints, *(c for c in conditions if set(c.names) & set(free))]
    problem = Problem(model.values, free, equations.limits, constraints, lambda at: vols(at) - quotes.vols, jacobian)
    values, converged = problem.solve()
    return Fit(model.with_values(values), free, quotes, vols(np.array([values[name] for name in free])), converged)
