"""Small prices to relative accuracy, along the line through the saddle point.

A payoff of Z that is cut off at k, and whose Laplace transform is W(u) exp(-u k), has the mean

    (1/pi) Re of the integral over y > 0 of E[exp(u Z)] W(u) exp(-u k),    u = a + i y,

for any a beyond the poles of W at which that moment is finite. The integrand is largest at y = 0. Where that height is
least, it is about the size of the price, and little cancels. Its logarithm is convex in a, and infinite outside the
strip of finite moments, so a search on the transform itself finds both the strip and the line.
"""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import NDArray

from ...numerics.jit import inline, kernel
from ...support.types import Array, Complex
from .inversion import Indices, Sample, invert
from .separable import square

SMALLEST = 1e-290  # a price below it is given as zero, with this error
_OFFSETS = np.arange(-4, 5)  # of the lines that one round of the search tries, in steps
_MOST_ROUNDS = 16
# Of the panels along a line, in widths. They are short at first, since the strip's edge is often near.
_FIRST_EDGES = np.array([0.0, 0.25, 0.6, 1.0, 1.6, 2.5, 3.6, 5.0, 7.0, 10.0, 16.0, 32.0])
_FLAT = 4.0  # the search ends once two steps back raise the log height by less
_MOST_LOSS = 4.0  # by which a shared line may raise the log height
_LEAST_ERROR = 1e-11  # relative: what the rounding of the terms themselves does to a small price

Flags = NDArray[np.bool_]
# From the index of a law for each row, and the row's u.
Function = Callable[[Indices, Complex], Complex]


def lacks_digits(value: Array, error: Array, tolerance: float) -> Indices:
    """The places of prices whose relative error is above the root of the tolerance."""
    return np.flatnonzero(error > math.sqrt(tolerance) * value)


def improved(value: Array, error: Array, rows: Indices, new_value: Array, new_error: Array) -> tuple[Array, Array]:
    """With the new prices in those rows where they are more exact, and agree with the old."""
    is_better = (new_error < error[rows]) & (abs(new_value - value[rows]) <= 2 * error[rows])
    value, error = value.copy(), error.copy()
    value[rows[is_better]], error[rows[is_better]] = np.maximum(new_value[is_better], 0), new_error[is_better]
    return value, error


@attrs.frozen(eq=False)
class Lines:
    """For each contract: a, the distance in y over which the integrand falls, and its log height."""

    place: Array
    width: Array
    height: Array


@attrs.frozen(eq=False)
class Tails:
    """One tail of each of several laws. Its lines lie beyond `pole`: to the right for `side` 1, to the left for -1."""

    log: Function  # log E[exp(u Z)]
    weight: Function  # W
    pole: Array
    side: Array
    spread: Array  # roughly that of Z
    accuracy: float  # of `log`, relative to its size
    is_cheap: bool
    envelope: Function | None = None  # as `log`, for `Transform.envelope`
    # The derivatives of `log`, along a first axis. With them, values come as a row followed by rows of derivatives.
    log_slopes: Function | None = None

    def prices(self, laws: Indices, k: Array, negligible: Array, tolerance: float) -> tuple[Array, Array]:
        """Values and errors. One shown to be below `negligible` is zero. With no line, the error is infinite."""
        return self.along(self.best_lines(laws, k, negligible), laws, k, negligible, tolerance)

    def best_lines(self, laws: Indices, k: Array, negligible: Array) -> Lines:
        """Searches the powers of two for the distance from the pole, and then fractions of those powers.

        The contracts of one law try the same lines, so neighbouring strikes share the search.
        """
        count = len(laws)
        power, level = np.rint(2 - np.log2(self.spread[laws])), np.zeros(count, np.int64)
        lines, rows = Lines(np.ones(count), np.ones(count), np.full(count, np.inf)), np.arange(count)
        for _ in range(_MOST_ROUNDS):
            step = 0.25 ** level[rows]
            keys = laws[rows] * _MOST_ROUNDS + level[rows] + 1j * power[rows]
            _, first, shared = np.unique(keys, return_index=True, return_inverse=True)
            own = laws[rows[first]]
            distances = 2.0 ** (power[rows[first], None] + step[first, None] * _OFFSETS)
            tried = self.pole[own, None] + self.side[own, None] * distances
            with np.errstate(all="ignore"):
                logs = self.log(own, tried + 0j).real + np.log(abs(self.weight(own, tried + 0j)))
            found = lines.place, lines.width, lines.height
            is_bracketed, is_flat, best = _lowest(tried, logs, shared, rows, k, self.accuracy, *found)
            is_done = is_flat | (_log_bound(lines.place[rows], lines.height[rows]) < np.log(negligible[rows]))
            power[rows] += step * _OFFSETS[best]
            level[rows] += is_bracketed
            if not len(rows := rows[~is_done]):
                break
        return lines

    def along(self, lines: Lines, laws: Indices, k: Array, negligible: Array, tolerance: float) -> tuple[Array, Array]:
        is_zero = _log_bound(lines.place, lines.height) < np.log(negligible)
        value, error = np.zeros(len(k)), np.where(is_zero, negligible, np.inf)
        if len(rows := np.flatnonzero(np.isfinite(lines.height) & ~is_zero)):
            rows = rows[np.lexsort((k[rows], laws[rows]))]
            leaders = rows[_leaders(laws[rows], k[rows], lines.place[rows], lines.height[rows])]
            found, error[rows] = self._integrals(lines, laws, k, rows, leaders, tolerance)
            value = np.zeros((*found.shape[:-1], len(k)))
            value[..., rows] = found
        return value, np.maximum(error, SMALLEST)

    def _integrals(
        self, lines: Lines, laws: Indices, k: Array, contracts: Indices, leaders: Indices, tolerance: float
    ) -> tuple[Array, Array]:
        """Each of the contracts along the line of its leader."""
        first, shared = np.unique(leaders, return_inverse=True)
        own, place, width = laws[first], lines.place[first], lines.width[first]
        peak = lines.height[first] + place * k[first]  # the log of the transform times the weight, at y = 0
        k = k[contracts]
        spans, has_failed = np.tile([np.inf, -np.inf], (len(first), 1)), np.zeros(len(first), bool)
        np.minimum.at(spans[:, 0], shared, k)
        np.maximum.at(spans[:, 1], shared, k)
        farthest = abs(spans).max(axis=1)

        def integrand(rows: Indices, y: Array, of: Function = self.log) -> Sample:
            log = of(own[rows], u := place[rows, None] + 1j * y)
            values = np.exp(log - peak[rows, None]) * self.weight(own[rows], u)
            return Sample(values, *_size_and_noise(values, log, u, rows, farthest, has_failed, self.accuracy), log.imag)

        envelope = None if self.envelope is None else functools.partial(integrand, of=self.envelope)
        inverse = invert(integrand, width, tolerance / 10 * width, self.is_cheap, spans, _FIRST_EDGES, envelope)
        with np.errstate(all="ignore"):
            size = np.exp(peak[shared] - place[shared] * k)
            value = size * inverse(shared, k)
            rounding = (_LEAST_ERROR + 1e-15 * abs(place[shared])) * abs(value)
            if self.log_slopes is not None:
                rows, y = inverse.owners, inverse.nodes
                changes = integrand(rows, y).values * self.log_slopes(own[rows], place[rows, None] + 1j * y)
                value = np.vstack([value, size * inverse.of(changes, shared, k)])
            return value, np.where(has_failed[shared], np.inf, size * inverse.errors[shared] + rounding)


@kernel
def _lowest(
    tried: Array,
    logs: Array,
    shared: Indices,
    rows: Indices,
    k: Array,
    accuracy: float,
    place: Array,
    width: Array,
    height: Array,
) -> tuple[Flags, Flags, Indices]:
    """Notes each contract's best line among those that it shares, and says which it is.

    Before that come two answers: whether it lies between the others, and whether the height is also flat there.
    """
    is_bracketed, is_flat, bests = np.empty(len(rows), np.bool_), np.empty(len(rows), np.bool_), np.empty_like(rows)
    heights = np.empty(tried.shape[1])
    for i, row in enumerate(rows):
        lines, best, is_inside = tried[shared[i]], 0, True
        for n in range(len(lines)):
            is_inside &= math.isfinite(logs[shared[i], n])  # the strip ends at the first line that is not
            tilt = lines[n] * k[row]  # whose rounding must not pass for a descent
            heights[n] = logs[shared[i], n] - tilt + 4 * accuracy * abs(tilt) if is_inside else math.inf
            best = n if heights[n] < heights[best] else best
        back = best - 2 if best >= 2 else best + 2
        place[row], width[row], height[row] = lines[best], abs(lines[best] - lines[back]), heights[best]
        bests[i], is_bracketed[i] = best, 2 <= best < len(lines) - 1
        is_flat[i] = is_bracketed[i] and heights[back] < heights[best] + _FLAT
    return is_bracketed, is_flat, bests


@kernel
def _size_and_noise(
    values: Complex, log: Complex, u: Complex, rows: Indices, farthest: Array, has_failed: Flags, accuracy: float
) -> tuple[Array, Array]:
    """A line with a value that is not finite is marked as failed, and its values become zero."""
    size, noise = np.zeros(values.shape), np.zeros(values.shape)
    for row, line in enumerate(rows):
        for i in range(values.shape[1]):
            has_failed[line] |= not math.isfinite(values[row, i].real + values[row, i].imag)
    for row, line in enumerate(rows):
        for i in range(values.shape[1]):
            if has_failed[line]:
                values[row, i] = 0
            elif values[row, i] != 0:
                size[row, i] = _modulus(values[row, i])
                # Near the edge of the strip the logarithm is steep, and its error is that of a rounded u.
                loss = _modulus(log[row, i]) + _modulus(u[row, i]) * farthest[line]
                noise[row, i] = accuracy * size[row, i] * (1 + min(loss, 1e9))
    return size, noise


@inline
def _modulus(u: complex) -> float:
    """The library's is slow, so it gets only the extremes."""
    return math.sqrt(square(u)) if 1e-280 < square(u) < 1e280 else abs(u)


@kernel
def _leaders(laws: Indices, k: Array, place: Array, height: Array) -> Indices:
    """For contracts in order of law and k: whose line each takes, so that there are few lines and little is lost."""
    leaders, leader = np.empty_like(laws), 0
    for i in range(len(k)):
        loss = height[leader] + place[leader] * (k[leader] - k[i]) - height[i]
        if i == 0 or laws[leader] != laws[i] or loss > _MOST_LOSS:
            leader = i
            for j in range(i + 1, len(k)):
                if laws[j] != laws[i] or height[j] + place[j] * (k[j] - k[i]) > height[i] + _MOST_LOSS:
                    break
                leader = j
        leaders[i] = leader
    return leaders


def _log_bound(place: Array, height: Array) -> Array:
    """Chernoff's: a payoff that grows at most like exp(a Z) is below |a W(a)| exp(a (Z - k)). With room to spare."""
    return np.asarray(height + np.log(100 * (1 + abs(place))))
