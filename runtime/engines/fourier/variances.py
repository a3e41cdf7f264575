"""Claims on a variance B that is never negative, from its Laplace transform."""

import functools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ...support.types import Array, Complex
from . import tails
from .inversion import Indices, Integrand, Inverse, Sample, invert


@attrs.frozen(eq=False)
class Variances:
    """One B for each contract. `log` gives log E[exp(-l B)] from the contract of each row, and the row's l."""

    log: Callable[[Indices, Complex], Complex]
    mean: Array
    accuracy: float
    least_size: float
    is_cheap: bool
    envelope: Callable[[Indices, Complex], Complex] | None = None  # as `log`, for `Transform.envelope`
    log_slopes: Callable[[Indices, Complex], Complex] | None = None  # for `far_options`, as in `Tails`

    def envelope_of(self, integrand: Callable[..., Sample]) -> Integrand | None:
        """For an integrand that takes the log transform as `of`."""
        return None if self.envelope is None else functools.partial(integrand, of=self.envelope)

    def whole(self, power: float, tolerance: Array) -> tuple[Array, Array]:
        """E[B**power], for the power 1 or 1/2, with its error."""
        if power == 1:
            return self.mean, (1e-13 + self.accuracy) * self.mean
        value, inverse = self.root(tolerance)
        return value, inverse.errors

    def root(self, tolerance: Array) -> tuple[Array, Inverse]:
        """E[sqrt(B)], from the transform at l = y**2 less that of a certain B; and the panels in y."""
        mean = np.maximum(self.mean, 1e-200)

        def integrand(rows: Indices, y: Array) -> Sample:
            log, certain = self.log(rows, np.asarray(y * y, complex)).real, -y * y * mean[rows, None]
            gap = np.where(log - certain < 1, -np.exp(certain) * np.expm1(log - certain), np.exp(certain) - np.exp(log))
            size = math.sqrt(math.pi) * (np.exp(log) + np.exp(certain)) / y**2
            values = np.asarray(gap * math.sqrt(math.pi) / y**2, complex)
            return Sample(values, size, self.accuracy * size * (self.least_size + 4 * np.minimum(-certain, 1e3)), 0 * y)

        inverse = invert(integrand, 1 / np.sqrt(mean), tolerance, self.is_cheap)
        return np.clip(np.sqrt(mean) + inverse(np.arange(len(mean)), 0 * mean), 0, np.sqrt(mean)), inverse

    def put(self, level: Array, power: float, tolerance: Array) -> tuple[Array, Array]:
        """E[(level**power - B**power)+], by Bromwich's integral along Re l = 1/level, where the transform exists."""
        from scipy.special import wofz

        usable = np.where(level > 0, level, 1.0)

        def along_line(weight: Callable[[Complex, Array], Any], k: Array) -> tuple[Array, Array]:
            def integrand(rows: Indices, y: Array, of: tails.Function = self.log) -> Sample:
                log = of(rows, argument := 1 / usable[rows, None] + 1j * y)
                values = np.exp(log) * weight(argument, usable[rows, None])
                return Sample(
                    values, abs(values), self.accuracy * abs(values) * (1 + np.minimum(abs(log), 1e9)), log.imag
                )

            spans, envelope = np.column_stack([k, k]), self.envelope_of(integrand)
            inverse = invert(integrand, 1 / usable, tolerance / 2, self.is_cheap, spans, envelope=envelope)
            return inverse(np.arange(len(k)), k), inverse.errors

        if power == 1:
            value, error = along_line(lambda rate, _: math.e / rate**2, -usable)
        else:  # the payoff's transform has Dawson's function, which is a sum of two waves
            half = 0.5j * math.sqrt(math.pi)
            still, one = along_line(lambda rate, _: half / rate**1.5, 0 * usable)
            moving, other = along_line(lambda rate, b: -half * math.e * wofz(np.sqrt(rate * b)) / rate**1.5, -usable)
            value, error = still + moving, one + other
        lowest = np.maximum(usable**power - self.mean**power, 0)
        return np.clip(value, lowest, usable**power) * (level > 0), error * (level > 0)

    def claim(self, power: float, side: int, level: Array, cap: Any, tolerance: Array) -> tuple[Array, Array]:
        """A swap, call or put on min(B, cap)**power, struck at level**power, from B**power and puts on it."""
        if side < 0:
            value, error = self.put(level if cap is None else np.minimum(level, cap), power, tolerance)
            return value + (0 if cap is None else np.maximum(level**power - cap**power, 0)), error
        if cap is None:
            value, error = self.whole(power, tolerance / 2)
        else:
            value, error = self.put(cap, power, tolerance / 2)
            value = cap**power - value
        if side == 0:
            return value - level**power, error
        put, more = self.claim(power, -1, level, cap, tolerance / 2)
        return np.maximum(value - level**power + put, 0), error + more

    def with_tails(
        self, power: float, side: int, level: Array, cap: Any, value: Array, error: Array, tolerance: float
    ) -> tuple[Array, Array]:
        """The prices of `claim` for a call or put, with relative accuracy for the small ones."""
        if not len(rows := tails.lacks_digits(value, error, tolerance)):
            return value, error
        if cap is None:
            return tails.improved(value, error, rows, *self._tail(power, side, rows, level[rows], tolerance))
        small, its_error = self._tail(power, side, rows, np.minimum(level, cap)[rows], tolerance)
        if side > 0:
            beyond, more = self._tail(power, side, rows, cap[rows], tolerance)
            small, its_error = small - beyond, (its_error + more) * (level < cap)[rows]
        else:
            small = small + np.maximum(level**power - cap**power, 0)[rows]
        return tails.improved(value, error, rows, small, its_error)

    def far_options(
        self, power: float, sides: Array, rows: Indices, level: Array, tolerance: float
    ) -> tuple[Array, Array]:
        """Calls and puts on B**power that are far out of the money, each under the law in `rows`."""
        places = [np.flatnonzero(sides == side) for side in (-1, 1)]
        found = [self._tail(power, sides[own[0]], rows[own], level[own], tolerance) for own in places if len(own)]
        values, errors = zip(*found, strict=True)
        order = np.argsort(np.concatenate(places))
        return np.hstack(values)[..., order], np.hstack(errors)[order]

    def _tail(self, power: float, side: int, rows: Indices, level: Array, tolerance: float) -> tuple[Array, Array]:
        """The call or put on B**power for some contracts. The transforms of the payoffs are as in `put`."""
        from scipy.special import erfcx, wofz

        half_root = math.sqrt(math.pi) / 2

        def weight(own: Indices, u: Complex) -> Any:
            if power == 1:
                return 1 / u**2
            root = np.sqrt(side * u * level[own, None])
            return half_root * (erfcx(root) if side > 0 else -1j * wofz(root)) / (side * u) ** 1.5

        slopes, envelope = self.log_slopes, self.envelope
        each, negligible = np.arange(len(rows)), np.full(len(rows), tails.SMALLEST)
        law = tails.Tails(
            log=lambda own, u: self.log(rows[own], -u),
            weight=weight,
            pole=np.zeros(len(rows)),
            side=np.full(len(rows), float(side)),
            spread=np.maximum(self.mean[rows], 1e-30),
            accuracy=self.accuracy,
            is_cheap=self.is_cheap,
            envelope=None if envelope is None else lambda own, u: envelope(rows[own], -u),
            log_slopes=None if slopes is None else lambda own, u: slopes(rows[own], -u),
        )
        lines = law.best_lines(each, level, negligible)
        value, error = law.along(lines, each, level, negligible, tolerance)
        if power != 1 and side < 0:  # the second wave, which stands still
            still = attrs.evolve(law, weight=lambda _, u: 1j * half_root / (-u) ** 1.5)
            lower = attrs.evolve(lines, height=lines.height + lines.place * level)
            part, more = still.along(lower, each, 0 * level, np.maximum(error / 10, negligible), tolerance)
            value, error = value + part, error + more
        is_worthless = (level == 0) & (side < 0)
        return np.where(is_worthless, 0.0, value), np.where(is_worthless, 0.0, error)
