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
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ...numerics import vecmath as vm
from ...numerics.jit import kernel
from ...support.types import Array, Complex
from .inversion import Indices, Sample, invert, spans_of
from .special.elementary import exponential, modulus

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
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ROUNDS):
                own, tried, shared = _trials(laws, rows, power, level, self.pole, self.side)
                seen = tried, self.log(own, tried), self.weight(own, tried), shared
                found = lines.place, lines.width, lines.height
                if not len(rows := _lowest(*seen, rows, k, negligible, self.accuracy, power, level, *found)):
                    break
        return lines

    def along(self, lines: Lines, laws: Indices, k: Array, negligible: Array, tolerance: float) -> tuple[Array, Array]:
        is_zero = _is_negligible(lines.place, lines.height, negligible)
        value, error = np.zeros(len(k)), np.where(is_zero, negligible, np.inf)
        if len(rows := np.flatnonzero(np.isfinite(lines.height) & ~is_zero)):
            rows = rows[np.lexsort((k[rows], laws[rows]))]
            leaders, shared = _leaders(rows, laws, k, lines.place, lines.height)
            found, error[rows] = self._integrals(lines, laws, k, rows, leaders, shared, tolerance)
            value = np.zeros((*found.shape[:-1], len(k)))
            value[..., rows] = found
        return value, np.maximum(error, SMALLEST)

    def _integrals(
        self,
        lines: Lines,
        laws: Indices,
        k: Array,
        contracts: Indices,
        first: Indices,
        shared: Indices,
        tolerance: float,
    ) -> tuple[Array, Array]:
        """Each of the contracts along the line of one of the `first`."""
        own, place, width = laws[first], lines.place[first], lines.width[first]
        peak = lines.height[first] + place * k[first]  # the log of the transform times the weight, at y = 0
        k = k[contracts]
        spans, has_failed = spans_of(shared, k, len(first)), np.zeros(len(first), bool)
        farthest = abs(spans).max(axis=1)

        def integrand(rows: Indices, y: Array, of: Function = self.log) -> Sample:
            log = of(own[rows], u := place[rows, None] + 1j * y)
            terms = log, self.weight(own[rows], u), u, rows, peak, farthest, has_failed, self.accuracy
            return Sample(*_along_lines(*terms), log.imag)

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
def _trials(
    laws: Indices, rows: Indices, power: Array, level: Indices, pole: Array, side: Array
) -> tuple[Indices, Complex, Indices]:
    """The law and the lines of each set that is to be tried, and the set of each of the contracts in `rows`."""
    own, tried = np.empty(len(rows), np.int64), np.empty((len(rows), len(_OFFSETS)), np.complex128)
    # The sets of a law form a chain from its `latest`, each with the contract that asked for it.
    latest, earlier, asker = np.full(len(pole), -1), np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    shared, count = np.empty(len(rows), np.int64), 0
    for i, row in enumerate(rows):
        law, found = laws[row], latest[laws[row]]
        while found >= 0 and (power[asker[found]] != power[row] or level[asker[found]] != level[row]):
            found = earlier[found]
        if found < 0:
            own[count], asker[count], earlier[count], latest[law] = law, row, latest[law], count
            for n, offset in enumerate(_OFFSETS):
                tried[count, n] = pole[law] + side[law] * 2.0 ** (power[row] + 0.25 ** level[row] * offset)
            found, count = count, count + 1
        shared[i] = found
    return own[:count], tried[:count], shared


@kernel
def _lowest(
    tried: Complex,
    logs: Complex,
    weights: Complex,
    shared: Indices,
    rows: Indices,
    k: Array,
    negligible: Array,
    accuracy: float,
    power: Array,
    level: Indices,
    place: Array,
    width: Array,
    height: Array,
) -> Indices:
    """Notes each contract's best line among those that it shares, and moves its search there. Gives those that go on.

    A search is refined once that line lies between the others, and ends once the height is also flat there.
    """
    peaks, heights, going_on, count = np.empty(tried.shape), np.empty(len(_OFFSETS)), np.empty(len(rows), np.int64), 0
    for own in range(len(tried)):
        is_inside = True
        for n in range(len(_OFFSETS)):
            peak = logs[own, n].real + math.log(modulus(weights[own, n]))
            is_inside &= math.isfinite(peak)  # the strip ends at the first line that is not
            peaks[own, n] = peak if is_inside else math.inf
    for i, row in enumerate(rows):
        own, best = shared[i], 0
        for n in range(len(_OFFSETS)):
            tilt = tried[own, n].real * k[row]  # whose rounding must not pass for a descent
            heights[n] = peaks[own, n] - tilt + 4 * accuracy * abs(tilt)
            best = n if heights[n] < heights[best] else best
        back, is_bracketed = best - 2 if best >= 2 else best + 2, 2 <= best < len(_OFFSETS) - 1
        place[row], height[row] = tried[own, best].real, heights[best]
        width[row] = abs(place[row] - tried[own, back].real)
        power[row] += 0.25 ** level[row] * _OFFSETS[best]
        level[row] += is_bracketed
        is_flat = is_bracketed and heights[back] < heights[best] + _FLAT
        if not (is_flat or _is_negligible(place[row], height[row], negligible[row])):
            going_on[count], count = row, count + 1
    return going_on[:count]


@kernel
def _along_lines(
    log: Complex,
    weights: Complex,
    u: Complex,
    rows: Indices,
    peak: Array,
    farthest: Array,
    has_failed: Flags,
    accuracy: float,
) -> tuple[Complex, Array, Array]:
    """The integrand, its size and its noise. A line with a value that is not finite has failed, and becomes zero."""
    values, size, noise = np.empty(log.shape, np.complex128), np.empty(log.shape), np.empty(log.shape)
    for row, line in enumerate(rows):
        top, far = peak[line], farthest[line]
        for i in range(log.shape[1]):
            values[row, i] = exponential(log[row, i] - top) * weights[row, i]
        for i in range(log.shape[1]):
            size[row, i] = modulus(values[row, i])
            # Near the edge of the strip the logarithm is steep, and its error is that of a rounded u.
            loss = modulus(log[row, i]) + modulus(u[row, i]) * far
            noise[row, i] = accuracy * size[row, i] * (1 + vm.minimum(1e9, loss))
        for i in range(log.shape[1]):
            has_failed[line] |= not math.isfinite(size[row, i])
    for row, line in enumerate(rows):
        for i in range(log.shape[1] if has_failed[line] else 0):
            values[row, i] = size[row, i] = noise[row, i] = 0
    return values, size, noise


@kernel
def _leaders(rows: Indices, laws: Indices, k: Array, place: Array, height: Array) -> tuple[Indices, Indices]:
    """Whose lines are used, so that there are few and little is lost; and which of them each of the `rows` takes.

    The rows are in order of law and k.
    """
    leaders, shared, count, leader = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64), 0, rows[0]
    for i, row in enumerate(rows):
        loss = height[leader] + place[leader] * (k[leader] - k[row]) - height[row]
        if i == 0 or laws[leader] != laws[row] or loss > _MOST_LOSS:
            leader = row
            for other in rows[i + 1 :]:
                raised = height[other] + place[other] * (k[other] - k[row])
                if laws[other] != laws[row] or raised > height[row] + _MOST_LOSS:
                    break
                leader = other
            leaders[count], count = leader, count + 1
        shared[i] = count - 1
    return leaders[:count], shared


@kernel
def _is_negligible(place: Any, height: Any, negligible: Any) -> Any:
    """By Chernoff's bound, with room to spare.

    A payoff that grows at most like exp(a Z) is below |a W(a)| exp(a (Z - k)).
    """
    return height + np.log(100 * (1 + np.abs(place))) < np.log(negligible)
