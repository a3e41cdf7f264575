"""Implied volatilities by expansion, and the prices that they stand for. Numbers refer to Andersen and Piterbarg.

The stock follows dS = sqrt(dU/dt) g(t, S) dB, where U is its clock. While the clock is short, the implied volatility
is close to the harmonic mean of g between the spot and the strike, and the next term is linear in the clock. A random
clock adds terms in its cumulants.
"""

from typing import Any, NamedTuple

import attrs
import numpy as np

from ....errors import InputError
from ...models.capabilities.expansions import Separable
from ...models.compiled import CompiledModel
from ...numerics.black import bachelier_time_value, black_time_value
from ...support.types import Array
from .clock import Clock

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Relative(NamedTuple):
    """At some points: the volatility of the coordinate, the potential (2 g g'' - g'**2)/8, and g'."""

    size: Array
    potential: Array
    slope: Array


class Terms(NamedTuple):
    """At each strike: Omega_0 and Omega_1 of Propositions 7.5.1 and 7.5.3, and the distance in units of noise."""

    lead: Array
    correction: Array
    distance: Array
    half_way: Relative


@attrs.frozen(eq=False)
class Shape:
    """The effective g for one maturity, around a Black model of S - floor, or a Bachelier model if there is no floor.

    It is the mean of g(t, S) with the weights of skew averaging, and then has the convexity of convexity averaging
    (section 7.6). Where g does not depend on time, that is g itself.
    """

    model: CompiledModel
    record: Separable
    spot: float
    times: Array
    weights: Array
    extra_convexity: float

    @classmethod
    def of(cls, model: CompiledModel, record: Separable, spot: float, clock: Clock | None) -> "Shape":
        if record.is_time_changed or clock is None:
            return cls(model, record, spot, np.zeros(1), np.ones(1), 0.0)
        shape = cls(model, record, spot, clock.times, clock.weights(1), 0.0)
        _, _, bends = shape.by_time(np.array(spot))
        return attrs.evolve(shape, extra_convexity=float((clock.weights(2) - shape.weights) @ bends))

    @property
    def floor(self) -> float:
        return self.model.floor

    def by_time(self, prices: Array) -> Array:
        """g and its two derivatives in the stock, with a last axis for time."""
        z, p = self.model.z(self.spot), self.model.p
        square, slope, bend = (
            self.record.shape(self.times, [*z[:-1], prices[..., None]], p)
            / self.record.shape_at(self.times, z, p).square
        )
        g = np.sqrt(square)
        return np.array([g, slope / (2 * g), (bend - slope**2 / (2 * square)) / (2 * g)])

    def __call__(self, prices: Array) -> Array:
        g, slope, bend = self.by_time(prices) @ self.weights
        gap, extra = prices - self.spot, self.extra_convexity
        factor = np.exp(extra * gap**2 / 2)
        return np.asarray(
            factor
            * np.array([g, slope + extra * gap * g, bend + 2 * extra * gap * slope + extra * (1 + extra * gap**2) * g])
        )

    @property
    def is_logarithmic(self) -> bool:
        return bool(np.isfinite(self.floor))

    def coordinate(self, prices: Any) -> Any:
        return np.log(prices - self.floor) if self.is_logarithmic else prices

    def relative(self, coordinates: Array) -> Relative:
        g, slope, bend = self(self.floor + np.exp(coordinates) if self.is_logarithmic else coordinates)
        size = g / np.exp(coordinates) if self.is_logarithmic else g
        return Relative(size, (2 * g * bend - slope**2) / 8, slope)

    def excess_potential(self, point: Relative) -> Array:
        """Over that of the model to expand around: -size**2/8 for Black's, and 0 for Bachelier's."""
        return point.potential + point.size**2 / 8 if self.is_logarithmic else point.potential

    def terms(self, strikes: Array) -> Terms:
        here = self.coordinate(self.spot)
        gap = self.coordinate(strikes) - here
        sizes = self.relative(here + gap[:, None] * np.r_[0, 1, (_NODES + 1) / 2]).size
        if not np.all(sizes > 0):
            raise InputError(
                "the volatility vanishes between the spot and a strike, where the expansion has no meaning"
            )
        at_spot, at_strike, between = sizes[:, 0], sizes[:, 1], sizes[:, 2:]
        lead = 2 / ((1 / between) @ _WEIGHTS)
        distance, half_way = gap / lead, self.relative(here + gap / 2)
        far = -lead / distance**2 * np.log(lead / np.sqrt(at_spot * at_strike))
        near = lead * self.excess_potential(half_way) / 3  # the limit of `far`, which cancels at the money
        unit = 1 if self.is_logarithmic else abs(self.spot) or 1
        return Terms(lead, np.where(abs(gap) < 1e-3 * unit, near, far), distance, half_way)

    def prices(self, strikes: Array, totals: Array, side: int) -> Array:
        """From total implied volatilities."""
        intrinsic = np.maximum(side * (self.spot - strikes), 0.0)
        if not self.is_logarithmic:
            return np.asarray(intrinsic + bachelier_time_value(strikes - self.spot, totals))
        forward = self.spot - self.floor
        return np.asarray(intrinsic + forward * black_time_value((strikes - self.floor) / forward, totals))


def local(shape: Shape, strikes: Array, time: Any) -> tuple[Array, Array]:
    """The total implied volatility when the clock shows `time`, and the same without the last term."""
    terms = shape.terms(strikes)
    return np.sqrt(time) * (terms.lead + terms.correction * time), np.sqrt(time) * terms.lead


def small_vol_of_variance(shape: Shape, strikes: Array, cumulants: Array) -> tuple[Array, Array]:
    """Lemma 9.2.3, turned into the certain time that gives the same price, as in Proposition 9.2.4."""
    mean, second, third = cumulants
    lead, correction, distance, half_way = shape.terms(strikes)
    # Derivatives in time of the log of the price's slope in time.
    one = distance**2 / (2 * mean**2) - 1 / (2 * mean) + half_way.potential
    two, three = 1 / (2 * mean**2) - distance**2 / mean**3, 3 * distance**2 / mean**4 - 1 / mean**3
    lower = mean + second * one / 2
    last = third * (two + one**2) / 6 + second**2 * (three + 3 * one * two) / 8
    time = lower + last / np.hypot(1, 2 * last / lower)  # far out, the last term must not take over
    return tuple(np.sqrt(u) * (lead + correction * u) for u in (time, np.maximum(lower, 1e-9 * mean)))


def sabr(shape: Shape, strikes: Array, maturity: float, vol: float, nu: float, rho: float) -> tuple[Array, Array]:
    """Proposition 8.6.2, for any g. `vol` is the root of the clock's rate today."""
    first, _, distance, half_way = shape.terms(strikes)
    q = -nu / vol * distance
    root = np.sqrt(1 - 2 * rho * q + q * q)
    ratio = np.where(q > rho, (root + q - rho) / (1 - rho), (1 + rho) / (root - q + rho))
    lead = first * vol * np.sqrt(maturity) * np.where(abs(q) < 1e-6, 1 - rho * q / 2, q / np.log(ratio))
    local_part = vol**2 * shape.excess_potential(half_way) / 3
    correction = local_part + rho * nu * vol * half_way.slope / 4 + (2 - 3 * rho**2) * nu**2 / 24
    return lead * (1 + maturity * correction), lead
