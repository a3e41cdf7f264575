"""A batch of simulated paths, as products see it."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ....errors import InputError, unknown
from ...market.market import Market
from ...models.capabilities import Curve, Kernel, Kernels, Observed, StockCoordinate
from ...models.compiled import CompiledModel
from ...numerics.black import LogNormal
from ...support.types import Array, Function
from .grid import Grid

_NODES = 48


@attrs.frozen(eq=False, slots=False)
class Batch:
    """Implements `products.base.Paths`."""

    model: CompiledModel
    kernel: Kernel
    market: Market
    grid: Grid
    recorded: Array  # by date, coordinate and path
    _stock_normals: Callable[[], Array]
    _curves: dict[tuple[Any, ...], Array] = attrs.Factory(dict)

    @property
    def count(self) -> int:
        return int(self.recorded.shape[-1])

    def steps(self, start: float, end: float) -> Array:
        return self.grid.dates[self.grid.slot(start) : self.grid.slot(end) + 1]

    def state(self, name: str, time: ArrayLike) -> Any:
        if (name := str(name)) not in (states := self.model.equations.states):
            raise InputError(unknown("state", name, states))
        return self._observed.states[states.index(name)][self.grid.slot(time)]

    def stock(self, time: ArrayLike, with_dividends: bool = False) -> Any:
        growth = self.market.growth(time) / (self.market.kept(time) if with_dividends else 1.0)
        return self.driftless_stock(time) * _column(growth)

    def driftless_stock(self, time: ArrayLike) -> Any:
        return self._stock[self.grid.slot(time)]

    def integrated_variance(self, time: ArrayLike) -> Any:
        if not self.model.equations.has_variance:
            raise InputError(f"{self.model.name} has no realized variance, since its stock may reach zero")
        return self._observed.integrated_variance[self.grid.slot(time)]

    def realized_variance(self, end: float, start: float = 0.0) -> Any:
        return np.maximum(self.integrated_variance(end) - self.integrated_variance(start), 0.0) / (end - start)

    def forward_variance(self, time: float, maturity: float) -> Any:
        return self._curve(self._closed_curve.value, time, maturity - time)

    def swap_variance(self, time: float, maturity: float) -> Any:
        if not maturity > time:
            raise InputError(f"a swap seen at time {time:g} must mature later, not at {maturity:g}")
        return self._curve(self._closed_curve.integral, time, maturity - time) / (maturity - time)

    def survival(self, barrier: float, side: int, maturity: float) -> Any:
        times = self.steps(0.0, maturity)
        level = barrier / self.market.growth(times)
        if self.kernel.stock is not StockCoordinate.PLAIN:
            level = np.log(np.maximum(level - self._bounds[0], 1e-300))
        room = np.maximum(side * (level[:, None] - self._coordinate[: len(times)]), 0.0)
        spread = np.maximum(np.diff(self._observed.quadratic_variation[: len(times)], axis=0), 1e-300)
        exponent = 2 * room[:-1] * room[1:] / spread
        step, path = near = np.nonzero(exponent < 60)
        # A path that touches the barrier meets the volatility that goes with that level, not that of its own ends.
        z = [*self._observed.states[:, step, path], self._price(self._coordinate[near])]
        tilt = np.nan_to_num(self.model.require(Kernels).skew(times[step], z, self.model.p)) * (
            room[near] + room[step + 1, path]
        )
        touches = np.exp(-exponent[near] * np.exp(np.clip(-side * tilt / 2, -0.5, 0.5)))
        return np.exp(np.bincount(path, np.log1p(-touches), self.count))

    def law(self, time: float, start: float | None = None) -> LogNormal | None:
        """Given the states' paths: of the traded price, or of its ratio to that at `start`. None if it is not known."""
        if self.kernel.stock is not StockCoordinate.CONDITIONAL or (start is not None and self._bounds[0] != 0):
            return None
        logs, spreads = self._observed.stock, self._observed.undrawn
        log, spread, growth = logs[self.grid.slot(time)], spreads[self.grid.slot(time)], self.market.growth(time)
        if start is not None:
            log, spread = log - logs[self.grid.slot(start)], spread - spreads[self.grid.slot(start)]
            growth = growth / self.market.growth(start)
        return LogNormal(log + np.log(growth), np.maximum(spread, 0.0), self._bounds[0] * growth)

    @functools.cached_property
    def _observed(self) -> Observed:
        return self.kernel.observe(self.recorded.swapaxes(0, 1), self.model.p)

    @functools.cached_property
    def _bounds(self) -> Array:
        if not self.model.equations.has_stock:
            raise InputError(f"the payoff looks at the stock, and {self.model.name} has none")
        return np.asarray(self.model.bounds[-1])

    @functools.cached_property
    def _coordinate(self) -> Array:
        coordinate: Array = self._observed.stock.copy()
        if self.kernel.stock is StockCoordinate.CONDITIONAL:
            spread = np.maximum(np.diff(self._observed.undrawn, axis=0), 0.0)
            coordinate[1:] += np.cumsum(np.sqrt(spread) * self._stock_normals()[:, : self.count] - spread / 2, axis=0)
        return coordinate

    @functools.cached_property
    def _stock(self) -> Array:
        return self._price(self._coordinate)

    def _price(self, coordinate: Array) -> Array:
        lower, upper = self._bounds
        return np.asarray(
            np.clip(coordinate, lower, upper)
            if self.kernel.stock is StockCoordinate.PLAIN
            else lower + np.exp(coordinate)
        )

    @functools.cached_property
    def _closed_curve(self) -> Curve:
        if not self.model.has_curve:
            raise InputError(
                f"the payoff needs future swap prices, and the curve of {self.model.name} has no closed form"
            )
        return self.model.require(Curve)

    def _curve(self, function: Function, time: float, years: float) -> Array:
        if (key := (function, time, years)) not in self._curves:
            needs_stock, slot = self._closed_curve.needs_stock, self.grid.slot(time)
            states = list(self._observed.states[:, slot])
            stock = []
            if self.model.equations.has_stock:
                stock.append(self._stock[slot] if needs_stock else self.market.spot)

            def evaluate(*values: Array) -> Array:
                return function(years, time, [*values, *stock], self.model.p)

            found = _interpolated(evaluate, states[0]) if len(states) == 1 and not needs_stock else None
            self._curves[key] = np.broadcast_to(evaluate(*states) if found is None else found, self.count)
        return self._curves[key]


def _column(value: Any) -> Any:
    return np.asarray(value)[..., None]


def _interpolated(function: Callable[[Array], Array], points: Array) -> Array | None:
    """A curve of one state may cost a quadrature for each path. Where a Chebyshev series is as good, it stands in."""
    there, back = (np.log, np.exp) if points.min() > 0 else (np.asarray, np.asarray)
    if len(points) < 20 * _NODES or not np.ptp(mapped := there(points)) > 1e-6:
        return None
    series = np.polynomial.Chebyshev.interpolate(lambda u: function(back(u)), _NODES, [mapped.min(), mapped.max()])
    values = np.asarray(series(mapped), float)
    return values if np.abs(series.coef[-6:]).max() < 1e-10 * abs(values).mean() else None
