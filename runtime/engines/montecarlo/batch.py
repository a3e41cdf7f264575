"""A batch of simulated paths, as products see it.

A kernel records its own coordinates, and the rest is worked out here when a payoff asks for it. A conditional kernel
leaves the stock's own noise undrawn: given the states' paths the stock is then log-normal (Romano and Touzi 1997), and
one normal for each interval between dates draws it where a payoff needs more than its law.

Between two steps, at distances a and b from a barrier and with a quadratic variation q, a Brownian bridge touches it
with the chance exp(-2 a b/q). Glasserman, Monte Carlo Methods in Financial Engineering, section 6.4. A step
in which the stock jumped is first cut into pieces in which it did not.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ....errors import InputError, unknown
from ...market.market import Market
from ...models.capabilities.equations import Accrual, Curve
from ...models.capabilities.simulation import Kernel, Kernels, Observed, StockCoordinate
from ...models.compiled import CompiledModel
from ...numerics.black import LogNormal
from ...support.types import Array, Function
from ..regression.correction import Misses
from .forecasts import Forecast, Forecaster, Sample
from .grid import Grid
from .jumps import JumpLog, Pieces, pieces

_TINY = 1e-300  # in place of zero, under a logarithm or a division
_OUT_OF_REACH = 60  # an exponent 2 a b/q from which the chance of a touch is nil
_MOST_TILT = 0.5  # of the logarithm of that exponent: the correction is of the first order

# A Chebyshev series in place of the curve.
_NODES = 48
_PATHS_A_NODE = 20  # with fewer it saves too little
_NARROWEST = 1e-6  # range of the state
_TAIL, _CONVERGED = 6, 1e-10  # so many last coefficients must be below this share of the values


@attrs.frozen(eq=False, slots=False)
class Batch:
    """Implements `products.paths.Paths`."""

    model: CompiledModel
    kernel: Kernel
    market: Market
    grid: Grid
    recorded: Array  # by date, coordinate and path
    _stock_normals: Callable[[], Array]
    _forecaster: Forecaster
    _first_path: int
    _log: JumpLog | None = None  # where every step of a stock that jumps is watched
    _curves: dict[tuple[Any, ...], Array] = attrs.Factory(dict)

    @property
    def count(self) -> int:
        return int(self.recorded.shape[-1])

    @property
    def stock_jumps(self) -> bool:
        return self.kernel.jumps is not None and self.kernel.jumps.moves_stock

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
        return self.expected(_forward(time, maturity))

    def swap_variance(self, time: float, maturity: float, accrual: Accrual = Accrual.VARIANCE) -> Any:
        return self.expected(_swap(time, maturity, self.model.accruing(accrual).accrual))

    def expected(self, forecast: Forecast) -> Array:
        """From the curve, or where that has no closed form by regression on the states."""
        time, years, is_swap, accrual = forecast
        if (seen := self.model.accruing(accrual)).has_curve:
            curve = seen.require(Curve)
            if is_swap:
                return self._curve(curve.integral, time, years, curve.needs_stock) / years
            return self._curve(curve.value, time, years, curve.needs_stock)
        if years == 0:
            self.integrated_variance(time)  # refuses a model that has no variance
            return self._own_forecaster.short_variance(time, self._at(time))
        if forecast not in self._curves:
            self._curves[forecast] = self._own_forecaster.regressed(forecast, self._at(time))
        return self._curves[forecast]

    def branched(self, forecast: Forecast) -> Sample:
        """For a regression on these very paths."""
        return self._own_forecaster.branched(forecast, self._at(forecast.time), self._first_path)

    def misses(self, forecast: Forecast) -> Misses:
        """What branches of these paths say that the regression misses."""
        if forecast not in self._misses:
            coordinates, regressed = self._at(forecast.time), self.expected(forecast)
            self._misses[forecast] = self._own_forecaster.misses(forecast, coordinates, self._first_path, regressed)
        return self._misses[forecast]

    def survival(self, barrier: float, side: int, maturity: float) -> Any:
        times = self.steps(0.0, maturity)
        level = barrier / self.market.growth(times)
        if self.kernel.stock is not StockCoordinate.PLAIN:
            level = np.log(np.maximum(level - self._floor, _TINY))
        room = np.maximum(side * (level[:, None] - self._coordinate[: len(times)]), 0.0)
        spread = np.maximum(np.diff(self._observed.quadratic_variation[: len(times)], axis=0), _TINY)
        exponents = 2 * room[:-1] * room[1:] / spread
        log_survival = np.zeros(self.count)
        if self._log is not None:
            cut = Pieces._make(column[self._pieces.step < len(spread)] for column in self._pieces)
            first, last = (np.maximum(side * (at - end), 0.0) for at, end in _ends(level, cut))
            of_pieces = 2 * first * last / np.maximum(cut.variation, _TINY)
            log_survival += self._log_misses(cut.step, cut.path, cut.start, of_pieces, side * (first + last))
            exponents[cut.step, cut.path] = np.inf
        step, path = near = np.nonzero(exponents < _OUT_OF_REACH)
        way = side * (room[near] + room[step + 1, path])
        return np.exp(log_survival + self._log_misses(step, path, self._coordinate[near], exponents[near], way))

    def _log_misses(self, step: Any, path: Any, start: Array, exponent: Array, way: Array) -> Array:
        """Of the chance that no bridge of a path touches. `way` is from both its ends to the barrier, with a sign."""
        # A path that touches the barrier meets the volatility that goes with that level, not that of its own ends.
        z = [*self._observed.states[:, step, path], self._price(start)]
        skew = np.nan_to_num(self.model.require(Kernels).skew(self.grid.dates[step], z, self.model.p))
        correction = np.exp(np.clip(-skew * way / 2, -_MOST_TILT, _MOST_TILT))
        return np.asarray(np.bincount(path, np.log1p(-np.exp(-exponent * correction)), self.count), float)

    def law(self, time: float, start: float | None = None) -> LogNormal | None:
        """Given the states' paths: of the traded price, or of its ratio to that at `start`. None if it is not known."""
        if self.kernel.stock is not StockCoordinate.CONDITIONAL or (start is not None and self._floor != 0):
            return None
        logs, spreads = self._observed.stock, self._observed.undrawn
        log, spread, growth = logs[self.grid.slot(time)], spreads[self.grid.slot(time)], self.market.growth(time)
        if start is not None:
            log, spread = log - logs[self.grid.slot(start)], spread - spreads[self.grid.slot(start)]
            growth = growth / self.market.growth(start)
        return LogNormal(log + np.log(growth), np.maximum(spread, 0.0), self._floor * growth)

    def laws(self, times: Array) -> Array:
        """The same of the driftless stock in a conditional kernel, by time: `log_mean` and `variance`."""
        slots = self.grid.slot(times)
        return np.stack([self._observed.stock[slots], np.maximum(self._observed.undrawn[slots], 0.0)], axis=1)

    @functools.cached_property
    def _observed(self) -> Observed:
        return self.kernel.observe(self.recorded.swapaxes(0, 1), self.model.p)

    @functools.cached_property
    def _bounds(self) -> Array:
        if not self.model.equations.has_stock:
            raise InputError(f"the payoff looks at the stock, and {self.model.name} has none")
        return np.asarray(self.model.bounds[-1])

    @property
    def _floor(self) -> Any:
        lower, _ = self._bounds
        return lower

    @functools.cached_property
    def _coordinate(self) -> Array:
        coordinate: Array = self._observed.stock.copy()
        if self.kernel.stock is StockCoordinate.CONDITIONAL:
            spread = np.maximum(np.diff(self._observed.undrawn, axis=0), 0.0)
            normals = self._stock_normals()[:, : self.count]
            coordinate[1:] += np.cumsum(np.sqrt(spread) * normals - spread / 2, axis=0)
        return coordinate

    @functools.cached_property
    def _pieces(self) -> Pieces:
        assert self._log is not None
        variation = np.maximum(np.diff(self._observed.quadratic_variation, axis=0), 0.0)
        return pieces(self._log, self._coordinate, variation)

    @functools.cached_property
    def _stock(self) -> Array:
        return self._price(self._coordinate)

    def _price(self, coordinate: Array) -> Array:
        lower, upper = self._bounds
        if self.kernel.stock is StockCoordinate.PLAIN:
            return np.asarray(np.clip(coordinate, lower, upper))
        return np.asarray(lower + np.exp(coordinate))

    def _at(self, time: float) -> Array:
        return np.asarray(self.recorded[self.grid.slot(time)])

    @functools.cached_property
    def _own_forecaster(self) -> Forecaster:
        """Derivatives give a batch another model or market than it was simulated in."""
        return attrs.evolve(self._forecaster, model=self.model, spot=self.market.spot)

    @functools.cached_property
    def _misses(self) -> dict[Forecast, Misses]:
        return {}

    def _curve(self, function: Function, time: float, years: float, needs_stock: bool) -> Array:
        if (key := (function, time, years)) not in self._curves:
            slot = self.grid.slot(time)
            states = list(self._observed.states[:, slot])
            stock = []
            if self.model.equations.has_stock:
                stock.append(self._stock[slot] if needs_stock else self.market.spot)

            def evaluate(*values: Array) -> Array:
                return function(years, time, [*values, *stock], self.model.p)

            found = _interpolated(evaluate, states[0]) if len(states) == 1 and not needs_stock else None
            self._curves[key] = np.broadcast_to(evaluate(*states) if found is None else found, self.count)
        return self._curves[key]


@attrs.frozen(eq=False)
class Moved:
    """A batch with `moves` added to its regressions. It notes those that a payoff looks at."""

    _batch: Batch
    _moves: Mapping[Forecast, Array] = attrs.Factory(dict)
    seen: list[Forecast] = attrs.Factory(list)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def forward_variance(self, time: float, maturity: float) -> Any:
        return self._expected(_forward(time, maturity))

    def swap_variance(self, time: float, maturity: float, accrual: Accrual = Accrual.VARIANCE) -> Any:
        return self._expected(_swap(time, maturity, self.model.accruing(accrual).accrual))

    def _expected(self, forecast: Forecast) -> Array:
        # The short variance needs no regression. With jumps, one of two curves may be closed.
        if forecast.years > 0 and not self._batch.model.accruing(forecast.accrual).has_curve:
            self.seen.append(forecast)
        return self._batch.expected(forecast) + self._moves.get(forecast, 0.0)


def _forward(time: float, maturity: float) -> Forecast:
    if not maturity >= time:
        raise InputError(f"a forward variance seen at time {time:g} cannot be for the earlier time {maturity:g}")
    return Forecast(float(time), float(maturity - time), is_swap=False)


def _swap(time: float, maturity: float, accrual: Accrual) -> Forecast:
    if not maturity > time:
        raise InputError(f"a swap seen at time {time:g} must mature later, not at {maturity:g}")
    return Forecast(float(time), float(maturity - time), is_swap=True, accrual=accrual)


def _ends(level: Array, cut: Pieces) -> list[tuple[Array, Array]]:
    """The barrier and the stock at the start of each piece, and at its end. A barrier moves with the forward."""
    low, slope = level[cut.step], np.diff(level)[cut.step]
    return [(low + slope * cut.since, cut.start), (low + slope * cut.until, cut.end)]


def _column(value: Any) -> Any:
    return np.asarray(value)[..., None]


def _interpolated(function: Callable[[Array], Array], points: Array) -> Array | None:
    """A curve of one state may cost a quadrature for each path. Where a Chebyshev series is as good, it stands in."""
    if len(points) < _PATHS_A_NODE * _NODES:
        return None
    there, back = (np.log, np.exp) if points.min() > 0 else (np.asarray, np.asarray)
    mapped = there(points)
    if not np.ptp(mapped) > _NARROWEST:
        return None
    series = np.polynomial.Chebyshev.interpolate(lambda u: function(back(u)), _NODES, [mapped.min(), mapped.max()])
    values = np.asarray(series(mapped), float)
    has_converged = np.abs(series.coef[-_TAIL:]).max() < _CONVERGED * abs(values).mean()
    return values if has_converged else None
