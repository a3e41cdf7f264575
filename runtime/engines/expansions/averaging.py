"""Constant parameters that stand for time-dependent ones up to one maturity. Sections 7.6 and 9.3."""

import math
from typing import Any

import attrs
import numpy as np

from ....errors import InputError
from ...numerics.jit import kernel
from ...support.types import Array, Complex
from ..fourier import returns
from ..fourier.separable import riccati_step
from ..fourier.transforms import Transform
from .clock import DRIFT, NOISE, RATE, Clock
from .smiles import Shape


@attrs.frozen
class Averages:
    """dS = sigma (1 + skew y + convexity y**2/2) sqrt(z) dB for y = S - spot.

    The factor starts at 1 and follows dz = speed (1 - z) dt + eta sqrt(z) dW.
    """

    sigma: float
    skew: float
    convexity: float
    speed: float
    eta: float
    rho: float

    def options(self, spot: float, strikes: Array, maturity: float, side: int) -> Array:
        """Without convexity, 1 + skew y is the stock of a Heston model."""
        skew = math.copysign(max(abs(self.skew), 1e-4 / (self.sigma * math.sqrt(maturity))), self.skew)
        transform, years = _Heston(attrs.evolve(self, skew=skew)), np.full(len(strikes), maturity)
        values, _ = returns.options(
            transform, side if skew > 0 else -side, 1 + skew * (strikes - spot), years, 0 * years, 1e-12
        )
        return values / abs(skew)


class _Heston(Transform):
    accuracy, is_cheap, is_martingale = 2e-15, True, True

    def __init__(self, averages: Averages) -> None:
        self._averages = averages

    def log(self, u: Any, s: Any, maturity: Any, start: Any = 0.0) -> Complex:
        own, (u, maturity) = self._averages, np.broadcast_arrays(np.asarray(u, complex), maturity)
        size = own.sigma * own.skew
        slopes, loads = u * (own.rho * own.eta * size) - own.speed, size**2 * (u * u - u) / 2
        return _constant(own.eta**2 / 2, slopes.ravel(), loads.ravel(), own.speed, maturity.flatten()).reshape(u.shape)


@kernel
def _constant(half_rate: float, slopes: Complex, loads: Complex, level: float, years: Array) -> Complex:
    logs = np.empty_like(slopes)
    for i in range(len(logs)):
        value, integral = riccati_step(half_rate, slopes[i], loads[i], 0j, years[i])
        logs[i] = value + level * integral
    return logs


@kernel
def _log_laplace(jets: Array, steps: Array, rate: float) -> float:
    """log E[exp(-rate U)], where the jets are linear. Its slope in the state obeys a Riccati equation."""
    slope, total = 0j, 0.0
    for n in range(len(steps) - 1, -1, -1):
        slope, integral = riccati_step(
            jets[NOISE, 1, n] / 2, complex(jets[DRIFT, 1, n]), complex(-rate * jets[RATE, 1, n]), slope, steps[n]
        )
        total += jets[NOISE, 0, n] * integral.real**2 / (2 * steps[n]) - rate * jets[RATE, 0, n] * steps[n]
    return total


def average(clock: Clock, shape: Shape, maturity: float) -> Averages:
    """The skew by Corollary 9.3.5. The noise of z gives U its relative variance, as in Theorem 9.3.6; the volatility
    then gives it the Laplace transform at the rate that matches the option at the money (Theorem 9.3.1). The
    correlation gives U its covariance with the stock."""
    from scipy.optimize import brentq

    mean, variance = float(clock.rates @ clock.steps), 2 * float(clock.covariances() @ clock.steps)
    _, skew, convexity = shape(np.array(shape.spot)).tolist()
    if variance <= 0:
        return Averages(math.sqrt(mean / maturity), skew, convexity, 0.0, 0.0, 0.0)
    if not shape.record.is_square_root:
        raise InputError("averaging needs a square-root factor, with a variance that is linear in it")
    speed, ones = max(-float(clock.jets[DRIFT, 1] @ clock.steps) / maturity, 0.0), np.ones_like(clock.steps)

    def constant(eta: float, square: float) -> Clock:
        table = np.zeros_like(clock.jets)
        table[DRIFT, 1], table[NOISE, :2], table[RATE, :2] = -speed, eta**2, square
        return attrs.evolve(clock, jets=table)

    eta = math.sqrt(variance / (2 * float(constant(1.0, mean / maturity).covariances() @ clock.steps)))
    rate = 1 / (2 * mean) + skew**2 / 8
    wanted = _log_laplace(clock.jets, clock.steps, rate)
    share = brentq(
        lambda k: _log_laplace(constant(eta, k * mean / maturity).jets, clock.steps, rate) - wanted,
        0.05,
        20,
        xtol=1e-15,
    )
    rho = clock.leverage() / attrs.evolve(constant(eta, mean / maturity), correlations=ones).leverage()
    return Averages(math.sqrt(share * mean / maturity), skew, convexity, speed, eta, float(np.clip(rho, -0.999, 0.999)))
