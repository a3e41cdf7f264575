"""w' exp(x A) at many times x, with its integral over x and its slopes in the coefficients of w and A.

A step h is chosen so that h A is small, and each time is split as x = q h + r. The row w' exp(r A) is a Taylor series.
It is then multiplied by exp(2**b h A) for each bit b of q. Those matrices come from repeated squaring, once for all
times. No eigenvalue is used, so repeated and complex ones need no care.

A slope and an integral are blocks of the exponential of a matrix twice the size (Van Loan 1978).
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from ..support.types import Array

_TERMS = 18  # reach the last digit for a matrix of norm 1/2
_MOST_EXTRA_TERMS = 22  # an entry that is k links away from w starts at the k-th term
_MOST_STEPS = 2.0**62


@attrs.frozen
class LinearSystem:
    """The rows of A, and w as one more, are the sum of each coefficient times its part."""

    coefficients: Array
    parts: Array
    shown: int  # how many of the last entries of the row are wanted

    def slope(self, slot: int) -> "LinearSystem":
        """The system whose row is the derivative of this one's in a coefficient."""
        link = self.parts[slot]
        return self._doubled(link, self.parts[:, :-1])

    def integral(self) -> "LinearSystem":
        """The system whose row is the integral of this one's from 0."""
        _, rows, size = self.parts.shape
        return self._doubled(np.eye(rows, size), 0.0)

    def at(self, x: Any) -> Array:
        """The row, with its entries along the first axis and the axes of x after that."""
        filled = np.tensordot(self.coefficients, self.parts, 1)
        matrix, weights = filled[:-1], filled[-1]
        times, places = np.unique(np.ravel(x), return_inverse=True)
        rows = np.full((len(times), len(weights)), np.nan)
        for side, chosen in ((1, times >= 0), (-1, times < 0)):
            chosen &= np.isfinite(times)
            if chosen.any() and np.isfinite(filled).all():
                rows[chosen] = _rows(weights, side * matrix, side * times[chosen])
        return rows.T[-self.shown :, places].reshape(self.shown, *np.shape(x))

    def _doubled(self, link: Array, own: Array | float) -> "LinearSystem":
        """With a second half that this system feeds through `link`, and that has the parts `own` for its matrix."""
        count, _, size = self.parts.shape
        parts = np.zeros((count + 1, 2 * size + 1, 2 * size))
        parts[:count, :size, :size], parts[:count, -1, :size] = self.parts[:, :-1], self.parts[:, -1]
        parts[:count, size:-1, size:] = own
        parts[count, :size, size:], parts[count, -1, size:] = link[:-1], link[-1]
        return LinearSystem(np.append(self.coefficients, 1.0), parts, self.shown)


def linear_system(size: int, *terms: tuple[float, Mapping[tuple[int, int], float]]) -> LinearSystem:
    """Each term is a coefficient and its weights by row and column. Row number `size` is w."""
    parts = np.zeros((len(terms), size + 1, size))
    for part, (_, weights) in zip(parts, terms, strict=True):
        for place, weight in weights.items():
            part[place] = weight
    return LinearSystem(np.array([coefficient for coefficient, _ in terms], float), parts, size)


def _rows(weights: Array, matrix: Array, times: Array) -> Array:
    """For times that are not negative, one row each."""
    _, doublings = math.frexp(abs(matrix).sum(axis=1).max())
    step = 2.0 ** -(doublings + 1)
    small, terms = step * matrix, _TERMS + min(len(weights), _MOST_EXTRA_TERMS)
    steps, shares = np.divmod(times / step, 1.0)
    series = [weights]
    for order in range(1, terms):
        series.append(series[-1] @ small / order)
    rows: Array = np.vander(shares, terms, increasing=True) @ np.array(series)
    rows[steps >= _MOST_STEPS] = np.nan
    bits = np.where(steps < _MOST_STEPS, steps, 0).astype(np.int64)
    powers = _squares(small, terms)
    while bits.any():
        is_odd = bits % 2 == 1
        rows[is_odd] = rows[is_odd] @ next(powers)
        bits //= 2
    return rows


def _squares(small: Array, terms: int) -> Iterator[Array]:
    """exp(small), its square, the square of that, and so on.

    A diagonal entry near 1 is carried as its excess over 1. Otherwise a slow rate beside a fast one would lose a bit
    with each squaring.
    """
    identity = np.eye(len(small))
    excess = 0 * small
    for order in range(terms, 0, -1):
        excess = small @ (identity + excess) / order
    power, over = identity + excess, excess.diagonal()
    while True:
        yield power
        links = power - np.diag(power.diagonal())
        over = over * (2 + over) + np.einsum("ij,ji->i", links, links)
        power = power @ power
        is_near = abs(power.diagonal() - 1) < 0.5
        np.fill_diagonal(power, np.where(is_near, 1 + over, power.diagonal()))
        over = np.where(is_near, over, power.diagonal() - 1)
