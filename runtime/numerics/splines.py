"""The natural tension spline. Andersen and Piterbarg, section 6.2.4.

On each interval y'' - tension**2 y is linear. No tension gives the cubic spline, and an infinite one straight lines.
The spline is the chord plus a bump for each end, scaled by y'' there, the `bends`. These follow from a tridiagonal
system that makes the slope continuous. u is the share of the interval, and the stiffness s is tension times length.
"""

import functools
import math
from typing import Any

import attrs
import numpy as np

from ..support.types import Array

# Taylor coefficients in x**2 of (sinh(x) - x)/x**3 and (cosh(x) - 1)/x**2, highest power first.
_ODD = [1 / math.factorial(n) for n in range(17, 1, -2)]
_EVEN = [1 / math.factorial(n) for n in range(16, 0, -2)]


def _bump(u: Any, s: Any, order: int) -> Any:
    """(sinh(s u)/sinh(s) - u)/s**2 or a derivative in u, which is (u**3 - u)/6 at s = 0, without cancellation."""
    small, large = np.minimum(s, 1.0), np.maximum(s, 1.0)
    whole, own = np.polyval(_ODD, small**2), np.polyval(_ODD, (small * u) ** 2)
    rising, falling = (np.exp(large * (sign * u - 1)) / -np.expm1(-2 * large) for sign in (1, -1))
    if order == 0:
        near, far = u**3 * own - u * whole, (rising - falling - u) / large**2
    elif order == 1:
        near, far = u**2 * np.polyval(_EVEN, (small * u) ** 2) - whole, (rising + falling - 1 / large) / large
    else:
        near, far = u + small**2 * u**3 * own, rising - falling
    return np.where(s < 1, near / (1 + small**2 * whole), far)


@attrs.frozen(eq=False, slots=False)
class Spline:
    """Through the values at the knots, and straight beyond them. `tensions` is one number, or one for each interval."""

    knots: Array
    values: Array
    tensions: Any = 0.0

    def __call__(self, time: Any, order: int = 0) -> Array:
        """The value, or the first or second derivative. At a knot, that from the right."""
        time = np.asarray(time, float)
        at = np.clip(np.searchsorted(self.knots, time, side="right") - 1, 0, len(self._steps) - 1)
        step, inside = self._steps[at], np.clip(time, self.knots[0], self.knots[-1])
        u, stiffness = (inside - self.knots[at]) / step, self._stiffness[at]

        def part(n: int) -> Any:
            ends = self.bends[at + 1] * _bump(u, stiffness, n) + (-1) ** n * self.bends[at] * _bump(1 - u, stiffness, n)
            line = (self.values[at] + u * step * self._slopes[at], self._slopes[at], 0.0)[n]
            return line + ends * step ** (2 - n)

        if order == 0 and np.any(time != inside):
            return np.asarray(part(0) + (time - inside) * part(1))
        return np.asarray(part(order))

    @functools.cached_property
    def bends(self) -> Array:
        """The second derivative at each knot."""
        inner = np.linalg.solve(self._coupling, np.diff(self._slopes)) if len(self.knots) > 2 else np.empty(0)
        return np.concatenate([[0.0], inner, [0.0]])

    def extreme_slopes(self) -> Array:
        """For each interval, the slope at its ends and where the second derivative changes sign between them."""
        left, right = abs(self.bends[:-1]), abs(self.bends[1:])
        turns = self.bends[:-1] * self.bends[1:] < 0
        left, right = np.where(turns, left, 1.0), np.where(turns, right, 1.0)
        s = np.maximum(self._stiffness, 1e-6)  # the root of left sinh(s (1 - u)) = right sinh(s u)
        turn = 0.5 + np.log((left + right * np.exp(-s)) / (left * np.exp(-s) + right)) / (2 * s)
        shares = np.column_stack([np.zeros_like(turn), turn, np.ones_like(turn)])
        return self(self.knots[:-1, None] + self._steps[:, None] * shares, 1)

    def roughness(self) -> Array:
        """R, such that |R values|**2 is the integral of y''**2 + tension**2 (y' - the chord's slope)**2."""
        turns = np.diff(np.diff(np.identity(len(self.knots)), axis=0) / self._steps[:, None], axis=0)
        return np.asarray(np.linalg.solve(np.linalg.cholesky(self._coupling), turns), float) if len(turns) else turns

    @functools.cached_property
    def _steps(self) -> Array:
        return np.diff(self.knots)

    @functools.cached_property
    def _slopes(self) -> Array:
        return np.diff(self.values) / self._steps

    @functools.cached_property
    def _stiffness(self) -> Array:
        return np.asarray(self.tensions * self._steps)

    @property
    def _coupling(self) -> Array:
        """The matrix that takes the inner bends to the changes in the chords' slopes."""
        own = self._steps * _bump(1.0, self._stiffness, 1)
        other = -self._steps * _bump(0.0, self._stiffness, 1)
        return np.asarray(np.diag(own[:-1] + own[1:]) + np.diag(other[1:-1], 1) + np.diag(other[1:-1], -1))
