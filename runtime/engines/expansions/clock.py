"""The stock's clock U, for dS = sqrt(dU/dt) g(t, S) dB with g = 1 at the spot.

The state is followed along its path without noise. Around that path, moments of U come from the derivatives of the
spec's coefficients.
"""

import itertools
import math

import attrs
import numpy as np

from ....errors import NumericalError
from ...models.capabilities.expansions import FactorJets, Separable
from ...models.compiled import CompiledModel
from ...numerics.jit import kernel
from ...support.types import Array

_ORDERS = 5  # of the Taylor coefficients in the state
_FEWEST_STEPS = 256
DRIFT, NOISE, RATE = range(3)


@attrs.frozen(eq=False)
class Clock:
    """Arrays have an entry for each time step, at its middle."""

    times: Array
    steps: Array
    # By DRIFT, NOISE or RATE, order and step: Taylor coefficients of the drift, the variance rate and dU/dt.
    jets: Array
    correlations: Array

    @classmethod
    def of(cls, model: CompiledModel, record: Separable, spot: float, maturity: float) -> "Clock":
        z, p = model.z(spot), model.p
        start = 0.0 if record.state is None else z[record.state]

        def jets(times: Array, path: Array) -> FactorJets:
            return record.factor_at(times, [path if i == record.state else value for i, value in enumerate(z)], p)

        breaks = model.equations.breaks(z, p)
        knots = np.unique([0.0, *breaks[(breaks > 0) & (breaks < maturity)], maturity])
        reversion = abs(jets(np.zeros(1), np.array([start])).drift[1, 0]) * maturity
        doublings = int(np.clip(np.log2(1 + reversion / 16), 0, 6))  # some 16 steps to each time of reversion
        count = _FEWEST_STEPS * 2**doublings
        edges = np.zeros(1)
        for early, late in itertools.pairwise(knots):
            own = math.ceil(count * (late - early) / maturity)
            edges = np.r_[edges, np.linspace(early, late, own + 1)[1:]]
        times, steps = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        path = np.full(len(steps), start)
        for _ in range(30):  # Newton's method on the whole path, which for a linear drift is done in one step
            found = jets(times, path)
            drift, slope, *_ = found.drift
            before, path = path, _follow(start, drift - slope * path, slope.copy(), steps)
            if np.allclose(path, before, rtol=1e-12, atol=1e-15):
                break
        factorials = [[math.factorial(order)] for order in range(_ORDERS)]
        correlations, table = found.rho, np.array([found.drift, found.noise, found.variance]) / factorials
        table[RATE] *= record.shape_at(times, z, p).square
        if not (np.isfinite(table).all() and np.allclose(path, before) and table[RATE, 0] @ steps > 0):
            raise NumericalError(f"{model.name} has no smooth path with variance to expand around; use another engine")
        return cls(times, steps, table, correlations)

    @property
    def rates(self) -> Array:
        return np.asarray(self.jets[RATE, 0])

    def elapsed(self, rates: Array) -> Array:
        """Their integral up to the middle of each step."""
        return np.asarray(np.cumsum(rates * self.steps) - rates * self.steps / 2)

    def covariances(self) -> Array:
        """Of dU/dt with U, to first order in the noise, which is exact for a square-root factor."""
        drift, noise, rate = self.jets
        spread = _follow(0.0, noise[0].copy(), 2 * drift[1], self.steps)
        return np.asarray(rate[1] * _follow(0.0, rate[1] * spread, drift[1].copy(), self.steps))

    def leverage(self) -> float:
        """The covariance of U with the stock, to first order."""
        drift, noise, rate = self.jets
        links = self.correlations * np.sqrt(np.maximum(noise[0] * rate[0], 0))
        return float(rate[1] * _follow(0.0, links, drift[1].copy(), self.steps) @ self.steps)

    def weights(self, order: int) -> Array:
        """For averaging the skew (`order` 1) and the convexity (2): Corollary 9.3.5 and Proposition 7.6.10."""
        weights = (self.rates * self.elapsed(self.rates) + self.covariances()) * self.elapsed(self.rates) ** (order - 1)
        return np.asarray(weights * self.steps / (weights @ self.steps))

    def cumulants(self) -> Array:
        """The first three of U, to fourth order in the state's noise."""
        return _cumulants(np.ascontiguousarray(self.jets.transpose(2, 0, 1)), self.steps) * [1, 2, 6]


@kernel
def _follow(start: float, level: Array, slope: Array, steps: Array) -> Array:
    """The solution of y' = level + slope y, at the middle of each step."""
    found = np.empty_like(steps)
    for n in range(len(steps)):
        rise = slope[n] * steps[n] / 2
        gain = steps[n] / 2 * (math.expm1(rise) / rise if rise != 0 else 1.0)
        found[n] = start + (level[n] + slope[n] * start) * gain
        start = found[n] + (level[n] + slope[n] * found[n]) * gain
    return found


@kernel
def _cumulants(jets: Array, steps: Array) -> Array:
    """f = log E[exp(u U)] solves f_t + mu f_z + a (f_zz + f_z**2)/2 + u dU/dt = 0. Here it is a polynomial in u and in
    the state's distance from its path, taken back in time by the midpoint rule."""
    f, trial, change = np.zeros((3, _ORDERS + 2)), np.zeros((3, _ORDERS + 2)), np.zeros((3, _ORDERS + 2))
    for n in range(len(steps) - 1, -1, -1):
        for stage in range(2):
            for power in range(3):
                for order in range(_ORDERS):
                    total = jets[n, RATE, order] if power == 0 else 0.0
                    for k in range(order + 1):
                        rest = order - k
                        bend = (rest + 2) * (rest + 1) * trial[power, rest + 2]
                        for first in range(power):
                            for j in range(rest + 1):
                                bend += (
                                    (j + 1)
                                    * trial[first, j + 1]
                                    * (rest - j + 1)
                                    * trial[power - 1 - first, rest - j + 1]
                                )
                        total += jets[n, NOISE, k] * bend / 2
                        total += jets[n, DRIFT, k] * (rest + 1) * trial[power, rest + 1] if k else 0.0
                    change[power, order] = total
            for power in range(3):
                for order in range(_ORDERS):
                    trial[power, order] = f[power, order] + change[power, order] * steps[n] * (1.0 if stage else 0.5)
                    f[power, order] = trial[power, order] if stage else f[power, order]
    return f[:, 0].copy()
