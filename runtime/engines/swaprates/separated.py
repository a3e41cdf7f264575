"""Carr and Sun's equations (12) and (111), solved on a grid in the swap rate once the other variable is separated.

F is the forward and V realized variance, in whose time dy = b dt + g dW, with a correlation rho between W and F.
For the payoff exp(u log F + s V) the solution is a multiple of phi(y), with
g**2 phi''/2 + (b + rho g u) phi' + ((u**2 - u)/2 + s) phi = 0 and phi(0) = 1. Its log slope in log y obeys a Riccati
equation, which is stable on the way down from a large y. Each cell is solved exactly with its middle's coefficients.
Starting from the lower root gives the least solution, which is the expectation. That is a transform, and the Fourier
engine's inversions turn it into prices.
"""

import cmath
import math
from typing import Any

import numpy as np

from ....errors import NumericalError
from ...models.capabilities.equations import SwapRate
from ...models.swap_rate import CompiledSwapRateModel
from ...numerics.jit import kernel
from ...support.types import Array, Complex
from ..fourier.separable import riccati_step
from ..fourier.transforms import Transform

FINE = 16  # a refinement that needs no extrapolation beside a simulation or a quote
TOLERANCE = 1e-11  # of the transform's inversion, as a share of the forward
_CELLS = 32  # on each side of today's point, for each unit of refinement
_BELOW, _ABOVE = 14.0, 40.0  # the grid's reach from today's point, in log y
_COMPLEX_STEP, _PER_COMPLEX_STEP = 1e-30, 1e30  # a derivative is an imaginary part, with no cancellation
_LEAST_NOISE = 1e-30  # of (g/y)**2/2, by which the equation is divided

# The secant method, in log y and log w.
_MOST_ITERATIONS, _SOLVED = 200, 1e-13
_LONGEST_STEP, _ONLY_ROUNDING = 3, 1e-10
_LEAST_SLOPE, _MOST_SLOPE = 1e-3, 1e3


class Separated(Transform):
    """Here the place of a maturity is taken by the state y that goes with it: see `states`."""

    accuracy, is_cheap, is_martingale = 1e-13, False, False

    def __init__(self, model: CompiledSwapRateModel, refinement: int) -> None:
        self._model = model
        self._is_proxy = model.require(SwapRate).is_proxy
        self._states: dict[float, float] = {}
        cells = _CELLS * refinement
        above = np.linspace(math.asinh(_ABOVE), 0, cells + 1)
        below = np.linspace(0, -math.asinh(_BELOW), cells + 1)
        self._edges = np.sinh(np.r_[above, below[1:]])  # of the cells, downwards, in the log of y over today's

    def set_rates(self, maturities: Array, rates: Array) -> None:
        """The variance w that remains to each maturity."""
        self._states = dict(zip(maturities.tolist(), self.states(rates).tolist(), strict=True))

    def log(self, u: Any, s: Any, maturity: Any, start: Any = 0.0) -> Complex:
        u, s, maturity, _ = np.broadcast_arrays(np.asarray(u, complex), np.asarray(s, complex), maturity, start)
        dates, places = np.unique(maturity, return_inverse=True)
        return self._log(u, s, np.array([self._states[date] for date in dates]), places).reshape(u.shape)

    def mean_time(self, y: Array) -> Array:
        """The variance expected until y reaches zero."""
        u, s = np.zeros(len(y), complex), np.full(len(y), _COMPLEX_STEP * 1j)
        return np.asarray(self._log(u, s, y, np.arange(len(y))).imag * _PER_COMPLEX_STEP)

    def rates(self, y: Array) -> Array:
        """The swap rate w at each state."""
        return self.mean_time(y) if self._is_proxy else y

    def states(self, rates: Array) -> Array:
        """The inverse of `rates`, by the secant method in logarithms."""
        if not self._is_proxy:
            return rates
        here, slope = np.log(rates), np.ones_like(rates)
        gap = np.log(self.mean_time(rates) / rates)
        for _ in range(_MOST_ITERATIONS):
            if np.all(abs(gap) < _SOLVED):
                return np.asarray(np.exp(here))
            step = np.clip(-gap / slope, -_LONGEST_STEP, _LONGEST_STEP)
            here, before = here + step, gap
            gap = np.log(self.mean_time(np.exp(here)) / rates)
            np.divide(gap - before, step, out=slope, where=abs(step) > _ONLY_ROUNDING)
            slope = np.clip(slope, _LEAST_SLOPE, _MOST_SLOPE)
        raise NumericalError(f"no value of y gives {self._model.name} these swap rates")

    def _log(self, u: Complex, s: Complex, states: Array, places: Any) -> Complex:
        """`places` tells which of the states goes with each u and s."""
        y = states[:, None] * np.exp((self._edges[1:] + self._edges[:-1]) / 2)
        drift, g, rho = self._model.coefficients(y)
        half = np.maximum((g / y) ** 2 / 2, _LEAST_NOISE)
        pull, pull_of_u = drift / y / half - 1, rho * g / y / half
        return _descend(u.flatten(), s.flatten(), np.ravel(places), pull, pull_of_u, 1 / half, -np.diff(self._edges))


@kernel
def _descend(
    u: Complex, s: Complex, places: Any, pull: Array, pull_of_u: Array, weight: Array, widths: Array
) -> Complex:
    """log phi at today's point. On the way down, the slope of log phi changes at the rate slope**2 + b slope + c."""
    logs = np.zeros_like(u)
    for i in range(len(u)):
        row = places[i]
        load = (u[i] * u[i] - u[i]) / 2 + s[i]
        slope = 0j
        for cell in range(len(widths)):
            b = pull[row, cell] + pull_of_u[row, cell] * u[i]
            c = weight[row, cell] * load
            if cell == 0:  # the lower root, in the form that does not cancel
                root = cmath.sqrt(b * b - 4 * c)
                if b.real > 0:
                    slope = -(b + root) / 2
                elif c != 0:
                    slope = 2 * c / (root - b)
            slope, integral = riccati_step(1.0, b, c, slope, widths[cell])
            if not math.isfinite(integral.real):
                break
            if 2 * cell >= len(widths):  # below today's point
                logs[i] += integral
        # Below the grid the slope is proportional to y, so its integral there is its last value.
        logs[i] = logs[i] + slope if math.isfinite(slope.real) else complex(math.inf)
    return logs
