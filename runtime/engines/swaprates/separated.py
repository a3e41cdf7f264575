"""Carr and Sun's equations (12) and (111), solved on a grid in the swap rate once the other variable is separated.

For the payoff exp(u log F + s V) the solution is a multiple of phi(y), with
g**2 phi''/2 + (b + rho g u) phi' + ((u**2 - u)/2 + s) phi = 0 and phi(0) = 1. Its log slope in log y obeys a Riccati
equation, which is stable on the way down from a large y. Each cell is solved exactly with its middle's coefficients.
Starting from the lower root gives the least solution, which is the expectation.
"""

import cmath
import math
from typing import Any

import numpy as np

from ....errors import NumericalError
from ...models.swap_rate import CompiledSwapRateModel
from ...numerics.jit import kernel
from ...support.types import Array, Complex
from ..fourier.separable import riccati_step
from ..fourier.transforms import Transform

FINE = 16  # a refinement that needs no extrapolation beside a simulation or a quote
_CELLS = 32  # on each side of today's point, for each unit of refinement
_BELOW, _ABOVE = 14.0, 40.0  # in log y


class Separated(Transform):
    """Here the place of a maturity is taken by the state y that goes with it: see `states`."""

    accuracy, is_cheap, is_martingale = 1e-13, False, False

    def __init__(self, model: CompiledSwapRateModel, refinement: int) -> None:
        self._model, self._cells, self._states = model, _CELLS * refinement, dict[float, float]()
        self._edges = np.sinh(
            np.r_[
                np.linspace(math.asinh(_ABOVE), 0, self._cells + 1),
                np.linspace(0, -math.asinh(_BELOW), self._cells + 1)[1:],
            ]
        )

    def set_rates(self, maturities: Array, rates: Array) -> None:
        """The variance w that remains to each maturity."""
        self._states = dict(zip(maturities.tolist(), self.states(rates).tolist(), strict=True))

    def log(self, u: Any, s: Any, maturity: Any, start: Any = 0.0) -> Complex:
        u, s, maturity, _ = np.broadcast_arrays(np.asarray(u, complex), np.asarray(s, complex), maturity, start)
        dates, places = np.unique(maturity, return_inverse=True)
        return self._log(u, s, np.array([self._states[date] for date in dates]), places).reshape(u.shape)

    def mean_time(self, y: Array) -> Array:
        """The variance expected until y reaches zero."""
        tiny = np.full(len(y), 1e-30j)
        return np.asarray(self._log(0 * tiny, tiny, y, np.arange(len(y))).imag * 1e30)

    def rates(self, y: Array) -> Array:
        return self.mean_time(y) if self._model.equations.is_proxy else y

    def states(self, rates: Array) -> Array:
        """The inverse of `rates`, by the secant method in logarithms."""
        if not self._model.equations.is_proxy:
            return rates
        here, slope = np.log(rates), np.ones_like(rates)
        gap = np.log(self.mean_time(rates) / rates)
        for _ in range(200):
            if np.all(abs(gap) < 1e-13):
                return np.asarray(np.exp(here))
            step = np.clip(-gap / slope, -3, 3)
            here, before = here + step, gap
            gap = np.log(self.mean_time(np.exp(here)) / rates)
            slope = np.clip(np.divide(gap - before, step, out=slope, where=abs(step) > 1e-10), 1e-3, 1e3)
        raise NumericalError(f"no value of y gives {self._model.name} these swap rates")

    def _log(self, u: Complex, s: Complex, states: Array, places: Any) -> Complex:
        y = states[:, None] * np.exp((self._edges[1:] + self._edges[:-1]) / 2)
        drift, g, rho = self._model.coefficients(y)
        half = np.maximum((g / y) ** 2 / 2, 1e-30)
        table = np.array([drift / y / half - 1, rho * g / y / half, 1 / half])
        return _descend(u.flatten(), s.flatten(), np.ravel(places), table, -np.diff(self._edges))


@kernel
def _descend(u: Complex, s: Complex, places: Any, table: Array, widths: Array) -> Complex:
    logs = np.zeros_like(u)
    for i in range(len(u)):
        load, row, slope = (u[i] * u[i] - u[i]) / 2 + s[i], places[i], 0j
        for cell in range(len(widths)):
            b, c = table[0, row, cell] + table[1, row, cell] * u[i], table[2, row, cell] * load
            if cell == 0:
                root = cmath.sqrt(b * b - 4 * c)
                slope = -(b + root) / 2 if b.real > 0 else 2 * c / (root - b) if c != 0 else 0j
            slope, integral = riccati_step(1.0, b, c, slope, widths[cell])
            if not math.isfinite(integral.real):
                break
            logs[i] += integral if 2 * cell >= len(widths) else 0j
        logs[i] = logs[i] + slope if math.isfinite(slope.real) else complex(math.inf)
    return logs
