"""The law of a driftless stock whose volatility is a power or a quadratic, after the time `clock`."""

import math
from typing import Any

import attrs
import numpy as np

from ...numerics.black import bachelier_time_value, normal
from ...support.types import Array

_NEARLY_BLACK = 1e7  # the non-centrality beyond which the first correction to Black's formula is exact to 1e-13
_ACCURACY = 2e-12  # relative, of a tail
_ROUNDING = 8e-16  # of a strike over its forward
_FARTHEST = 40.0  # in standard deviations; a tail beyond it underflows
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


@attrs.frozen(eq=False)
class Claims:
    """At each strike, for one side: the option and the digital, with their errors."""

    option: Array
    option_error: Array
    digital: Array
    digital_error: Array


def power(spot: float, exponent: float, strike: Array, clock: Array, side: int) -> Claims:
    """dS = S**exponent dB, absorbed at zero. Andersen and Piterbarg, (7.13); above 1, with the true mean.

    The option out of the money is a difference of two tails, and its error is a share of their sum.
    """
    gap, usable = 1 - exponent, np.where(strike > 0, strike, spot)
    k = np.log(usable / spot)
    wing = np.where(k < 0, -1, 1)
    plain = np.sqrt(clock) * (spot * usable) ** (-gap / 2)
    bend = gap**2 * (plain**2 - k**2) / 24
    spread = plain * (1 + bend)
    slope = -gap / 2 * spread - plain * gap**2 * (k + gap * plain**2 / 2) / 12  # in k
    d = -k / spread - spread / 2
    shares, chance = normal(wing * (d + spread)), normal(wing * d)
    skew = side * np.exp(-d * d / 2) / math.sqrt(2 * math.pi) * slope
    digital, lost = normal(side * d) - skew, np.zeros_like(k)
    sensitivity = np.minimum(abs(d), _FARTHEST) + 1  # of a tail's logarithm to d
    accuracy = _ACCURACY + sensitivity**2 * np.minimum(20 * bend**2, 1e-9)  # the second is the expansion's next term
    if gap != 0:
        from scipy import special

        freedom = 1 / abs(gap)
        centre, level = (price ** (2 * gap) / (gap**2 * clock) for price in (spot, usable))
        far = abs(np.sqrt(centre) - np.sqrt(level)) > _FARTHEST + 10 * math.sqrt(freedom)
        shares, chance = np.where(far, 0.0, shares), np.where(far, 0.0, chance)
        digital = np.where(far, wing != side, digital)
        if np.any(where := (centre < _NEARLY_BLACK) & ~(far & (level > _NEARLY_BLACK))):
            near, there = (centre[where], level[where]) if gap > 0 else (level[where], centre[where])
            shares[where] = _chi_square_tail(there, freedom + 2 * (gap > 0), near, wing[where] > 0)
            chance[where] = _chi_square_tail(near, freedom + 2 * (gap < 0), there, wing[where] < 0)
            digital[where] = _chi_square_tail(near, freedom + 2 * (gap < 0), there, np.full(len(near), side < 0))
            accuracy[where] = _ACCURACY + 4e-15 * sensitivity[where] ** 2 * np.sqrt(centre[where])
        if gap < 0:
            lost = spot * special.gammaincc(freedom / 2, centre / 2)
    outside = np.maximum(wing * (spot * shares - usable * chance) - lost * (wing > 0), 0) * (strike > 0)
    is_inside = np.where(strike > 0, wing, -1) != side
    error = accuracy * ((spot * shares + usable * chance) * (strike > 0) + lost * (is_inside | (wing > 0)))
    error += is_inside * _ROUNDING * np.maximum(spot, abs(strike))
    digital = np.where(strike > 0, digital, side > 0)
    # Far out, a tail is so steep that the rounding of the strike shows.
    steepness = np.where(is_inside, 0.0, _ROUNDING * sensitivity / plain)
    digital_error = (accuracy + steepness) * digital
    return Claims(
        outside + is_inside * side * (spot - lost - strike), error + steepness * outside, digital, digital_error
    )


def _chi_square_tail(x: Array, freedom: float, centre: Array, is_upper: Any) -> Array:
    from scipy import stats

    tails = np.empty_like(x)
    for rows, tail in ((is_upper, stats.ncx2.sf), (~is_upper, stats.ncx2.cdf)):
        if rows.any():
            tails[rows] = tail(x[rows], freedom, centre[rows])
    return tails


def gaussian(spot: float, strike: Array, variance: Array, side: int) -> Claims:
    d = side * (spot - strike) / (spread := np.sqrt(variance))
    density, digital = np.exp(-d * d / 2) / math.sqrt(2 * math.pi), normal(d)
    option = bachelier_time_value(strike - spot, spread) + np.maximum(side * (spot - strike), 0)
    rounding = _ROUNDING * np.maximum(abs(spot), abs(strike))  # of the strike
    option_error = _ACCURACY * spread * density + rounding * digital
    return Claims(option, option_error, digital, _ACCURACY * 10 * digital + rounding * density / spread)


def quadratic(spot: float, coefficients: Array, bounds: Array, strike: Array, clock: Array, side: int) -> Claims:
    """Any configuration of roots, with absorption at ends that are reached (Andersen and Piterbarg, section 7.3)."""
    if not coefficients[1:].any() and np.isinf(bounds).all():
        return gaussian(spot, strike, coefficients[0] ** 2 * clock, side)
    shape = _Quadratic.at(spot, coefficients)
    rows = [shape.claims(bounds - spot, level - spot, time, side) for level, time in zip(strike, clock, strict=True)]
    return Claims(*np.array(rows).T)


@attrs.frozen
class _Quadratic:
    """In y, the integral of dS/sigma from the spot, the stock is a Brownian motion reweighted by sqrt(sigma(0)/sigma).

    That Brownian motion is killed where the stock is infinite or absorbed. Prices here are measured from the spot.
    """

    value: float
    slope: float
    discriminant: float

    @classmethod
    def at(cls, spot: float, coefficients: Array) -> "_Quadratic":
        c, b, a = coefficients * np.sign(np.polyval(coefficients[::-1], spot))
        return cls(c + spot * (b + spot * a), b + 2 * a * spot, b * b - 4 * a * c)

    def place(self, price: float) -> float:
        """Infinite from a root on."""
        side, root = math.copysign(1, price), math.sqrt(abs(self.discriminant))
        if price == 0 or (
            (inverse := side * (self.value / price + self.slope / 2)) <= root / 2 * (1 + 1e-14)
            and self.discriminant >= 0
        ):
            return side * math.inf if price else 0.0
        if self.discriminant < 0:
            return side * 2 * math.atan2(root / 2, inverse) / root
        return side * (2 * math.atanh(root / 2 / inverse) / root if root else 1 / inverse)

    def claims(self, bounds: Array, strike: float, time: float, side: int) -> tuple[float, float, float, float]:
        """The fields of `Claims`."""
        ends = [self.place(end) for end in bounds]
        cut = ends[0] if strike <= bounds[0] else ends[1] if strike >= bounds[1] else self.place(strike)
        chance, moment = self._moments(*((cut, ends[1]) if side > 0 else (ends[0], cut)), ends, time)
        gross = abs(moment) + abs(strike) * chance
        option = side * (moment - strike * chance)
        for bound, end, other in zip(bounds, ends, ends[::-1], strict=True):
            if math.isfinite(bound) and math.isfinite(end) and side * (bound - strike) > 0:
                atom = self._absorbed(end, other, time)
                chance, option = chance + atom, option + atom * abs(bound - strike)
                gross += atom * (abs(bound) + abs(strike))
        blurred = 0.0
        if ends[0] < cut < ends[1]:  # what the rounding of the strike's place does, beside a root or an end
            size = self.value + abs(strike * self.slope) + abs(self.volatility(strike))
            blur = _ROUNDING * (abs(cut) + abs(strike) / self.value * size / abs(self.volatility(strike)))
            room = min(cut - ends[0], ends[1] - cut, time / (abs(cut) + math.sqrt(time)))
            blurred = 4 * blur / room
        return option, _ACCURACY * gross + blurred * abs(option), chance, (_ACCURACY + blurred) * chance

    def volatility(self, price: float) -> float:
        return self.value + price * (self.slope + price * (self.slope**2 - self.discriminant) / (4 * self.value))

    def _absorbed(self, end: float, other: float, time: float) -> float:
        """The chance of having stopped at an end: its weight, times the discounted density of first passage."""
        half, distance, width = np.sqrt(complex(self.discriminant)) / 2, abs(end), abs(end - other)
        weight = (np.cosh(half * end) - self.slope / 2 * (np.sinh(half * end) / half if half else end)).real
        if time > width**2 / 4:  # all that ever stops there, less what is yet to
            ever = (np.sinh(half * abs(other)) / np.sinh(half * width)).real if half else abs(other) / width
            waves = np.arange(1, 9) * math.pi / width
            rates = waves**2 / 2 + self.discriminant / 8
            return float(
                weight * (ever - np.sum(waves / width * np.sin(waves * distance) * np.exp(-rates * time) / rates))
            )
        from scipy.special import erfcx

        images = distance + (2 * width * np.arange(-4, 5) if math.isfinite(width) else np.zeros(1))
        far, drift = abs(images) / math.sqrt(2 * time), half * math.sqrt(time / 2)
        decay = np.exp(-(far**2) - drift**2)
        direct = np.where(
            (far - drift).real > 0,
            decay * erfcx(far - drift),
            2 * np.exp(-2 * far * drift) - decay * erfcx(drift - far),
        )
        return float(weight * (np.sign(images) @ (direct + decay * erfcx(far + drift))).real / 2)

    def _moments(self, left: float, right: float, ends: list[float], time: float) -> tuple[float, float]:
        """The chance of ending between two places, and the stock's mean over that event."""
        half, spread = np.sqrt(complex(self.discriminant)) / 2, math.sqrt(time)
        nearest = max(left, -right, 0.0)
        reach = half.real * time + math.hypot(nearest, 10 * spread)
        left, right = max(left, -reach), min(right, reach)
        if not left < right or nearest > half.real * time + _FARTHEST * spread:
            return 0.0, 0.0
        edges = np.linspace(left, right, math.ceil((right - left) / spread / 2 * (1 + nearest / spread / 10)) + 1)
        y = ((edges[:-1] + edges[1:])[:, None] + np.diff(edges)[:, None] * _NODES).ravel() / 2
        # sinh(half y)/half and cosh(half y), with their growth moved into the density's exponent
        grown, rest = half * abs(y), np.exp(-2 * half * abs(y))
        sine = np.sign(y) * (-np.expm1(-2 * grown) / (2 * half) if half else abs(y))
        weights = (
            self._killed(y, ends, time, grown - self.discriminant * time / 8)
            * np.tile(_WEIGHTS, len(edges) - 1)
            * (edges[1] - edges[0])
            / 2
        )
        return float((((1 + rest) / 2 - self.slope * sine / 2) @ weights).real), float(
            self.value * (sine @ weights).real
        )

    @staticmethod
    def _killed(y: Array, ends: list[float], time: float, exponent: Array) -> Array:
        """exp(`exponent`) times the density of Brownian motion that has stayed between the ends."""
        if time > (width := ends[1] - ends[0]) ** 2 / 4:
            waves = np.arange(1, 9)[:, None] * math.pi / width
            terms = np.sin(waves * -ends[0]) * np.sin(waves * (y - ends[0])) * np.exp(exponent - waves**2 * time / 2)
            return np.asarray(2 / width * terms.sum(axis=0))
        shifts = 2 * width * np.arange(-4, 5) if math.isfinite(width) else np.zeros(1)
        mirrors = [2 * end + shift for end in ends if math.isfinite(end) for shift in shifts][: len(shifts)]
        images = [
            sign * np.exp(exponent - (y - centre) ** 2 / (2 * time))
            for sign, centres in ((1, shifts), (-1, mirrors))
            for centre in centres
        ]
        return np.asarray(np.sum(images, axis=0) / math.sqrt(2 * math.pi * time))
