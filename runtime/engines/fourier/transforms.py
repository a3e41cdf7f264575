"""A model's transform at its values. X is the log return of S - floor, and V is its quadratic variation."""

import abc
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....errors import InputError, NumericalError
from ...models.capabilities.equations import Accrual
from ...models.capabilities.transforms import KnownTransform, Kummer, Riccati
from ...models.compiled import CompiledModel
from ...models.guards import vouches_for
from ...numerics.flows import flow
from ...numerics.jit import kernel
from ...numerics.quadrature import Scan
from ...support.types import Array, Complex
from . import coupled, separable
from .jumps import sources_of
from .special import kummer, kummer_mean
from .special.elementary import times

_DEGREE = 14  # of a coefficient's Chebyshev series on one piece
_NODES = np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
_ANALYSIS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE)).T
_MOST_PIECES = 2000
SLIGHT = -1e-40  # an s so small that the log transform is s E[V]. A positive one may have no moment.
_LEAST_RATE = 1e-22  # of eps**2: a smaller one changes no digit, and the formulas divide by it


class Transform(abc.ABC):
    accuracy: float  # relative to the size of the logarithm
    least_size = 0.0  # below which the error of a logarithm does not shrink with it
    is_cheap: bool
    is_martingale: bool  # as far as is known
    floor = 0.0
    horizon = np.inf  # the last time that it may be asked about
    has_tails = False  # whether it keeps its relative accuracy wherever the moments are finite
    has_density = True  # whether X has one, as far as is known

    @property
    def envelope(self) -> "Transform | None":
        """With jumps the modulus has troughs, out of which it rises again. The envelope's passes over them."""
        return None

    @abc.abstractmethod
    def log(self, u: Any, s: Any, maturity: Any, start: Any = 0.0) -> Complex:
        """log E[exp(u X + s V)], with both from `start` to the maturity. Infinite where a real moment is."""

    def accrued(self, maturity: Any, start: Any = 0.0) -> Array:
        """E[V], by Cauchy's formula on a small circle."""
        s = circle(1e-7, 4, np.ndim(maturity + start))
        return np.asarray((self.log(0.0, s, maturity, start) / s).mean(axis=0).real)


def circle(radius: float, count: int, axes: int) -> Complex:
    """Points round zero, along a first axis that is followed by so many of length one."""
    points = radius * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
    return np.asarray(points, complex).reshape(count, *[1] * axes)


@kernel
def _at_today(y: Complex, today: Array) -> Complex:
    """phi + psi.Y for each row."""
    logs = np.empty(len(y), np.complex128)
    for row in range(len(y)):
        total = y[row, -1]
        for k in range(len(today)):
            total += times(today[k], y[row, k])
        logs[row] = math.inf if math.isinf(y[row, -1].real) else total
    return logs


class _OfModel(Transform):
    has_tails = True

    def __init__(self, model: CompiledModel, spot: float, horizon: float) -> None:
        self._z, self._p, self.floor = model.z(spot), model.p, model.floor if model.equations.has_stock else 0.0
        self.horizon, breaks = horizon, model.equations.breaks(self._z, self._p)
        self._knots = np.array(sorted({0.0, *(time for time in breaks if 0 < time < horizon), horizon}))


class AffineTransform(_OfModel):
    def __init__(self, model: CompiledModel, spot: float, horizon: float, riccati: Riccati) -> None:
        super().__init__(model, spot, horizon)
        self.today, self._is_stepwise = riccati.coordinates(0.0, self._z, self._p), riccati.is_stepwise
        self.terms = np.array(riccati.terms, np.int64).reshape(-1, 3)
        self._pieces, self._values = self.in_pieces(lambda time: riccati.coefficients(time, self._z, self._p))
        if not np.isfinite(self._values).all():
            raise NumericalError(f"a coefficient of {model.name} is not finite before the maturity")
        size = len(self.today)
        self.sources, self.coefficient_count = sources_of(riccati, size), self._values.shape[1]
        self.is_separable = riccati.is_stepwise and all(
            i >= size or (k == i and j == i) or (j >= size and k in (i, size)) for k, i, j in riccati.terms
        )
        self.is_martingale = (
            riccati.jumps is None or riccati.jumps.is_compensated or vouches_for(model, "stock_martingale")
        )
        self._width, self._stock_jumps, self.is_cheap = size + 4, False, self.is_separable
        self.accuracy = 2e-15 if self.is_separable else 10 * coupled.TOLERANCE
        if self.sources is not None:
            self._allow_for_jumps(riccati)

    def _allow_for_jumps(self, riccati: Riccati) -> None:
        assert self.sources is not None
        size, moves_states = len(self.today), self.sources.moves_states.tolist()
        at_u, rows = size + len(moves_states), self.sources.terms.tolist()
        self._width, self._stock_jumps = at_u + 4, any(at_u in pair for _, *pair in rows)
        sizes, levels = abs(self._values).sum(axis=2).max(axis=0).tolist(), [*abs(self.today).tolist(), 1.0]
        count, self.has_density = 0.0, False  # roughly the number of jumps, with which the rounding grows
        for (k, i, j), value in zip(riccati.terms, sizes, strict=False):
            if size <= i < at_u:
                count += value * levels[k] * self.horizon
                self.is_separable &= k == size or not moves_states[i - size]
            self.has_density |= i == j == at_u and value > 0  # else the paths with no jump make an atom
        self.is_cheap = self.is_separable and not any(moves_states)
        is_normal = self.is_cheap and not any(factor for factor, _, _ in rows)
        rounding = (2e-15 if is_normal else 2e-14) * (1 + count)
        self.accuracy = rounding if self.is_separable else rounding + 10 * coupled.TOLERANCE
        if any(factor and at_u in pair for factor, *pair in rows):  # Hermite's function has an absolute error
            self.least_size = rounding / self.accuracy

    @functools.cached_property
    def envelope(self) -> "AffineTransform | None":
        if self.sources is None:
            return None
        twin = object.__new__(AffineTransform)
        vars(twin).update(vars(self), sources=self.sources._replace(is_envelope=True))
        return twin

    def log(self, u: Any, s: Any, maturity: Any, start: Any = 0.0) -> Complex:
        y = self._evolved(self.begin(u, s, np.broadcast(u, s, maturity, start).shape), maturity, start)
        return self.at(y, start)

    def at(self, y: Complex, time: Any) -> Complex:
        """log E[exp(phi + psi.Y(time))]."""
        if np.count_nonzero(time):
            y[..., -4:-2] = 0
            y = self._evolved(y, time, 0.0)
        return _at_today(y.reshape(-1, y.shape[-1]), self.today).reshape(y.shape[:-1])

    def slight_arguments(self, accrual: Accrual) -> tuple[float, float]:
        """The u and s at which the log transform is SLIGHT times the mean of what accrues. The log contract is -2 X."""
        return (-2 * SLIGHT, 0.0) if accrual is Accrual.LOG_CONTRACT and self._stock_jumps else (0.0, SLIGHT)

    def accrued(self, maturity: Any, start: Any = 0.0, accrual: Accrual = Accrual.VARIANCE) -> Array:
        return self.log(*self.slight_arguments(accrual), maturity, start).real / SLIGHT

    def swap_line(self, maturity: Array, years: Array, accrual: Accrual) -> Array:
        """The variance of a swap over `years`, given the states at its maturity, as a row y for `at`."""
        y = self._evolved(self.begin(*self.slight_arguments(accrual), years.shape), maturity + years, maturity)
        return y.real / (SLIGHT * years[:, None])

    def multiple(self, line: Array, weight: Complex) -> Complex:
        """The row y for `at` whose psi and phi are the weight times those of the line."""
        y = np.asarray(line * weight[..., None], complex)
        y[..., -4:-1] = 0, 0, 1
        return y

    def of_swaps(self, maturity: Array, line: Array) -> Callable[[Any, Complex], Complex]:
        """log E[exp(-l B)], from the swap of each row and the row's l. B is a `swap_line` at its maturity."""
        return lambda rows, rate: self.at(self.multiple(line[rows, None], -rate), maturity[rows, None])

    def cumulants(self, maturity: Array, start: Array, radius: float) -> tuple[Array, Array]:
        """The mean and variance of X from `start` to the maturity."""
        logs = self.log(u := circle(radius, 8, 1), 0.0, maturity, start)
        return (logs / u).mean(axis=0).real, 2 * (logs / u**2).mean(axis=0).real

    def begin(self, u: Any, s: Any, shape: tuple[int, ...]) -> Complex:
        y = np.zeros((*shape, self._width), complex)
        y[..., -4], y[..., -3], y[..., -2] = u, s, 1
        return y

    def _evolved(self, y: Complex, late: Any, early: Any) -> Complex:
        ends = np.empty((2, *y.shape[:-1]))
        ends[0], ends[1] = late, early
        squares = True if self._stock_jumps and y[..., -3].any() else None
        rows = y.reshape(-1, y.shape[-1])
        arguments = (
            rows,
            ends[0].ravel(),
            ends[1].ravel(),
            self._pieces,
            self._values,
            self.terms,
            self.sources,
            squares,
        )
        if self.is_separable:
            separable.evolve(*arguments, None if self.is_cheap else self.sources)
        else:
            coupled.evolve(*arguments)
        return y

    def in_pieces(self, coefficients: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The ends of some pieces of time, and on each piece a Chebyshev series for each row of the function."""
        if self._is_stepwise and len(self._knots) == 2:  # generated functions are quickest at a single time
            return self._knots, coefficients(self._knots[1] / 2)[None, :, None]
        if self._is_stepwise:
            return self._knots, coefficients((self._knots[:-1] + self._knots[1:]) / 2).T[:, :, None].copy()
        edges = np.union1d(self._knots, Scan(coefficients, self._knots).cuts(coupled.TOLERANCE))
        left, right, ends, found = edges[:-1], edges[1:], list[float](), list[Array]()
        while len(left):
            middle, half = (left + right)[:, None] / 2, (right - left)[:, None] / 2
            series = (coefficients(middle + half * _NODES) @ _ANALYSIS).swapaxes(0, 1)
            sizes = abs(series).max(axis=2)
            rounding = 1e-17 + 1e-15 * right[:, None] * abs(series[..., 1:]).max(axis=2)  # that of the time too
            is_rough = (abs(series[..., -2:]).max(axis=2) > 1e-13 * sizes + rounding / (2 * half)).any(axis=1)
            ends.extend(right[~is_rough])
            found.extend(np.where(abs(series) < 4e-15 * sizes[..., None], 0.0, series)[~is_rough])
            left, right = np.r_[left[is_rough], middle[is_rough, 0]], np.r_[middle[is_rough, 0], right[is_rough]]
            if len(ends) + len(left) > _MOST_PIECES:
                raise NumericalError("the coefficients vary too quickly in time for the Riccati equations")
        return np.r_[0.0, np.sort(ends)], np.array(found)[np.argsort(ends)]


class ThreeHalvesTransform(_OfModel):
    """Carr and Sun, Theorem 3."""

    accuracy, least_size, is_cheap = 2e-13, 1.0, True

    def __init__(self, model: CompiledModel, spot: float, horizon: float, record: Kummer) -> None:
        super().__init__(model, spot, horizon)
        self._record, today = record, record.at(1e-300, self._z, self._p)
        self._variance, self._q, self._link = today.v, float(today.q), today.rho_eps
        self._rate = max(float(today.eps_squared), _LEAST_RATE)
        self._clocks, self._model, self._spot = {0.0: 0.0}, model, spot
        self.is_martingale = vouches_for(model, "stock_martingale")

    def accrued(self, maturity: Any, start: Any = 0.0) -> Array:
        model = self._model
        if self._rate == _LEAST_RATE and self._q < 0:  # without noise the variance is logistic, and has no Kummer curve
            ends = np.array(np.broadcast_arrays(maturity, start), float)
            dates, places = np.unique(ends, return_inverse=True)
            whole, before = -np.log1p(-self._q * self._variance * self._clock(dates)[places.reshape(ends.shape)])
            return np.asarray((whole - before) / self._q)
        if not (model.has_curve and vouches_for(model, "hjm", "curve_martingale")):
            raise InputError(f"the expected variance of {model.name} is not known, or is infinite; use MonteCarlo")
        whole, before = (model.swap_variance(np.maximum(time, 1e-300), self._spot) * time for time in (maturity, start))
        return np.asarray(whole - before)

    def log(self, u: Any, s: Any, maturity: Any, start: Any = 0.0) -> Complex:
        u, s, maturity, start = np.broadcast_arrays(np.asarray(u, complex), s, maturity, start)
        dates, places = np.unique([start, maturity], return_inverse=True)
        before, whole = self._clock(dates)[places.reshape(2, -1)]
        centre, load = 0.5 - (self._q + self._link * u) / self._rate, (u - u * u - 2 * s) / self._rate
        root = np.sqrt(centre**2 + load)
        with np.errstate(all="ignore"):
            a = np.where(centre.real > 0, load / (root + centre), root - centre)
        a, b = a.ravel(), (1 + root + centre).ravel()
        is_small = bool(np.any(np.real(s).ravel() * self._variance * whole < -2))  # far out on the Laplace transform
        values = kummer.log_kummer(a, b, 2 / (self._rate * self._variance * whole), is_small)
        is_bounded = bool(np.all((u.real >= 0) & (u.real <= 1) & (np.real(s) <= 0)))
        for clock in np.unique(before[before > 0]):
            rows = before == clock
            # 1/v at the start is a multiple of a non-central chi-square variable.
            law = 4 * (1 - self._q / self._rate), 4 / (self._rate * self._variance * clock)
            values[rows] = kummer_mean.log_mean(a[rows], b[rows], clock / (2 * (whole[rows] - clock)), *law, is_bounded)
        is_real = (u.imag == 0) & (np.imag(s) == 0)
        return np.asarray(np.where((root.imag != 0) & is_real, np.inf, values.reshape(u.shape)))

    def _clock(self, dates: Array) -> Array:
        """The integral of exp(integral of p) up to each date."""
        if not all(date in self._clocks for date in dates):
            knots = np.union1d(self._knots[self._knots < dates[-1]], dates)

            def generator(time: Array, z: Any, p: Array) -> Array:
                speed = self._record.at(time, z, p).p
                return np.array([[speed, 0 * speed], [1 + 0 * speed, 0 * speed]])

            steps = flow(
                generator, knots[:-1] * (1 + 1e-15) + 1e-300, knots[1:] * (1 - 1e-15), self._z, self._p, 1 / 512
            )
            totals = np.cumsum(steps[1, 0] * np.cumprod([1.0, *steps[0, 0, :-1]]))
            self._clocks.update(zip(knots[1:], totals, strict=True))
        return np.array([self._clocks[date] for date in dates])


def transform_of(model: CompiledModel, spot: float, horizon: float) -> Transform:
    record = model.require(KnownTransform)
    assert isinstance(record, Riccati | Kummer)
    return (
        AffineTransform(model, spot, horizon, record)
        if isinstance(record, Riccati)
        else ThreeHalvesTransform(model, spot, horizon, record)
    )
