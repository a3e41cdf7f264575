"""The law of a driftless stock whose volatility is a power or a quadratic, after the time `clock`."""

import math

import attrs
import numpy as np

from ..black import normal
from ..protocol import Array

_NEARLY_BLACK = 1e7  # the non-centrality beyond which the first correction to Black's formula is exact to 1e-13
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


@attrs.frozen(eq=False)
class Claims:
    """At each strike: the call and the put, the chance of ending above it, and their relative error."""

    call: Array
    put: Array
    above: Array
    accuracy: float = 1e-12


def power(spot: float, exponent: float, strike: Array, clock: Array) -> Claims:
    """dS = S**exponent dB, absorbed at zero. Andersen and Piterbarg, (7.13); above 1, with the true mean."""
    gap, usable = 1 - exponent, np.where(strike > 0, strike, spot)
    k = np.log(usable / spot)
    plain = np.sqrt(clock) * (spot * usable) ** (-gap / 2)
    bend = gap**2 * (plain**2 - k**2) / 24
    spread = plain * (1 + bend)
    slope = -gap / 2 * spread - plain * gap**2 * (k + gap * plain**2 / 2) / 12  # in k
    d = -k / spread - spread / 2
    call = spot * normal(d + spread) - usable * normal(d)
    put = usable * normal(-d) - spot * normal(-d - spread)
    above, mean = normal(d) - np.exp(-d * d / 2) / math.sqrt(2 * math.pi) * slope, np.full_like(call, spot)
    if gap != 0:
        from scipy import special, stats

        centre, level, freedom = (
            spot ** (2 * gap) / (gap**2 * clock),
            usable ** (2 * gap) / (gap**2 * clock),
            1 / abs(gap),
        )
        far = abs(np.sqrt(centre) - np.sqrt(level)) > 40 + 10 * math.sqrt(freedom)
        above = np.where(far, usable < spot, above)
        call, put = (
            np.where(far, np.maximum(side * (spot - usable), 0), price) for side, price in ((1, call), (-1, put))
        )
        if np.any(where := (centre < _NEARLY_BLACK) & ~(far & (level > _NEARLY_BLACK))):
            first = stats.ncx2.cdf, stats.ncx2.sf
            wide, narrow = (
                [f(x[where], n, c[where]) for f in first]
                for x, n, c in ((level, freedom + 2, centre), (centre, freedom, level))
            )
            (shares_below, shares_above), (chance, rest) = (wide, narrow) if gap > 0 else (narrow, wide)
            above[where] = chance
            put[where] = usable[where] * rest - spot * shares_below
            call[where] = spot * shares_above - usable[where] * chance
        if gap < 0:
            mean = spot * special.gammainc(freedom / 2, centre / 2)
            call = np.where(far & ~where, np.maximum(mean - usable, 0), call + mean - spot)
            put = np.where(far & ~where, np.maximum(usable - mean, 0), put)
    return Claims(
        np.where(strike > 0, call, mean - strike), put * (strike > 0), np.where(strike > 0, above, 1.0), 1e-11
    )


def gaussian(spot: float, strike: Array, variance: Array) -> Claims:
    d = (spot - strike) / (spread := np.sqrt(variance))
    time_value = spread * (np.exp(-d * d / 2) / math.sqrt(2 * math.pi) - abs(d) * normal(-abs(d)))
    return Claims(time_value + np.maximum(spot - strike, 0), time_value + np.maximum(strike - spot, 0), normal(d))


def quadratic(spot: float, coefficients: Array, bounds: Array, strike: Array, clock: Array) -> Claims:
    """Any configuration of roots, with absorption at ends that are reached (Andersen and Piterbarg, section 7.3)."""
    if not coefficients[1:].any() and np.isinf(bounds).all():
        return gaussian(spot, strike, coefficients[0] ** 2 * clock)
    shape = _Quadratic.at(spot, coefficients)
    return Claims(
        *np.array(
            [shape.claims(bounds - spot, level - spot, time) for level, time in zip(strike, clock, strict=True)]
        ).T
    )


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

    def claims(self, bounds: Array, strike: float, time: float) -> tuple[float, float, float]:
        ends = [self.place(end) for end in bounds]
        cut = ends[0] if strike <= bounds[0] else ends[1] if strike >= bounds[1] else self.place(strike)
        lower, upper = (self._moments(a, b, ends, time) for a, b in ((ends[0], cut), (cut, ends[1])))
        absorbs = np.isfinite(bounds) & np.isfinite(ends)
        missing, moment = 1 - lower[0] - upper[0], -lower[1] - upper[1]
        atoms = (
            np.linalg.solve(np.array([[1, 1], bounds]), np.array([missing, moment]))
            if absorbs.all()
            else missing * absorbs
        )
        stops = np.where(absorbs, bounds, 0.0)
        call = upper[1] - strike * upper[0] + atoms @ np.maximum(stops - strike, 0)
        put = strike * lower[0] - lower[1] + atoms @ np.maximum(strike - stops, 0)
        return float(call), float(put), float(upper[0] + atoms @ (stops > strike))

    def _moments(self, left: float, right: float, ends: list[float], time: float) -> tuple[float, float]:
        """The chance of ending between two places, and the stock's mean over that event."""
        half, spread = np.sqrt(complex(self.discriminant)) / 2, math.sqrt(time)
        reach = half.real * time + 10 * spread
        left, right = max(left, -reach), min(right, reach)
        if not left < right:
            return 0.0, 0.0
        edges = np.linspace(left, right, math.ceil((right - left) / spread / 2) + 1)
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
