"""The mean over the normals after the first, by ever finer rules until the lines' own means look smooth on one.

Where V rises along every line, those means are smooth and a short Gauss-Hermite rule is enough. Where V has a well,
they bend wherever a line just touches a strike. Equal steps, which are halved, converge on that too, but erratically:
three rules in a row may agree and all be wrong. So the error is taken from the roughness of the means, in which nothing
cancels: their last Hermite coefficients, or their high differences. To that is added what may lie between two lines, if
a well is deep enough to reach a strike there.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.polynomial import hermite_e

from ...support.types import Array
from .lines import Lines, density
from .payoffs import Means, OnLines, Payoffs
from .swaps import Swaps

ALONG = 1e-2  # the share of the tolerance for each error along a line, where accuracy is cheap
_HERMITE_COUNTS = (13, 21)
_HERMITE_REACH = 10.0  # a tail that reaches further is too far out for their nodes
_LAST_COEFFICIENTS = 3
_STEPS = 0.4 / 2.0 ** np.arange(8)
_DIFFERENCES = 8  # these, over 2**8, add up to the worst error of equal steps at a jump, and to more at a bend
_SAFETY = 2
_MOST_LINES = 25_000  # of a rule that is not the first
_LINES_AT_ONCE = 256  # in all windows together


@attrs.frozen(eq=False)
class Across:
    """The product of one rule for each normal after the first."""

    axes: int
    nodes: Array
    shares: Array  # of the nodes
    last: Array | None = None  # takes values to their last Hermite coefficients; None for equal steps

    @property
    def points(self) -> Array:
        """A column for each line."""
        return np.array(list(itertools.product(self.nodes, repeat=self.axes))).T

    @property
    def weights(self) -> Array:
        return self._weights(self.axes)

    def errors(self, values: Array) -> Array:
        """Of the weighted sum of each row."""
        total = np.zeros(len(values))
        for rows in self._along_each_axis(values):
            if self.last is None:
                inner = self.shares[_DIFFERENCES // 2 : -_DIFFERENCES // 2]
                roughness = _SAFETY * abs(np.diff(rows, _DIFFERENCES)) @ inner / 2**_DIFFERENCES
            else:
                roughness = abs(rows @ self.last).sum(axis=-1)
            roughness += abs(rows[..., [0, -1]]) @ self.shares[[0, -1]]  # for what lies further out
            total += roughness @ self._weights(self.axes - 1)
        return total

    def unseen(self, payoffs: Payoffs, turns: Array) -> Array:
        """Where the levels at a turn have an extreme across the lines, a parabola says how far they may overshoot."""
        total = np.zeros(len(payoffs.window))
        weights = np.outer(self._weights(self.axes - 1), self.shares[1:-1])
        for levels in self._along_each_axis(turns.swapaxes(1, 2)):
            before, here, after = levels[..., :-2], levels[..., 1:-1], levels[..., 2:]
            is_alike = np.diff(np.isfinite(levels).sum(axis=1, keepdims=True)) == 0  # lines with as many turns
            is_extreme = ((before - here) * (after - here) > 0) & is_alike[..., :-1] & is_alike[..., 1:]
            window, _, row, place = np.nonzero(is_extreme)
            overshoot = _SAFETY * (2 * here - before - after)[is_extreme] / 8
            stakes = payoffs.stakes(here[is_extreme], overshoot)
            total += np.where(payoffs.window[:, None] == window, stakes, 0.0) @ weights[row, place]
        return total

    def _weights(self, axes: int) -> Array:
        return np.asarray(np.prod(list(itertools.product(self.shares, repeat=axes)), axis=1))

    def _along_each_axis(self, values: Array) -> Iterator[Array]:
        """The lines are split in two axes: all other normals, and then one."""
        *leading, _ = values.shape
        grid = values.reshape(*leading, *[len(self.nodes)] * self.axes)
        for axis in range(len(leading), grid.ndim):
            yield np.moveaxis(grid, axis, -1).reshape(*leading, -1, len(self.nodes))


@functools.cache
def hermite(normals: int, count: int) -> Across:
    nodes, weights = hermite_e.hermegauss(count)
    shares, norms = weights / weights.sum(), [math.sqrt(math.factorial(degree)) for degree in range(count)]
    to_series = shares[:, None] * hermite_e.hermevander(nodes, count - 1) / norms
    return Across(normals - 1, nodes, shares, to_series[:, -_LAST_COEFFICIENTS:])


def equal_steps(swaps: Swaps, step: float) -> Across:
    count = round(swaps.reach.across / step)
    nodes = step * np.arange(-count, count + 1.0)
    return Across(swaps.normals - 1, nodes, step * density(nodes))


def _rules(swaps: Swaps) -> Iterator[Across]:
    if swaps.reach.across <= _HERMITE_REACH:
        yield from (hermite(swaps.normals, count) for count in _HERMITE_COUNTS)
    for step in _STEPS:
        rule = equal_steps(swaps, step)
        if len(rule.nodes) ** rule.axes > _MOST_LINES and step < _STEPS[0]:
            return
        yield rule


def expectations(swaps: Swaps, payoffs: Payoffs, tolerance: float) -> Means:
    """A window is left alone once all its contracts are within the tolerance."""
    if swaps.normals == 1:
        one_line = _on_lines(swaps, payoffs, np.empty((0, 1)), ALONG * tolerance).means
        return Means(*map(np.ravel, one_line))
    found = Means(*np.empty((3, len(payoffs.window))))
    is_open = np.ones(len(swaps.dates), bool)
    for rule in _rules(swaps):
        own, open_payoffs = is_open[payoffs.window], payoffs.within(is_open)
        on_lines = _on_lines(swaps.where(is_open), open_payoffs, rule.points, ALONG * tolerance)
        values, along, sizes = np.array(on_lines.means) @ rule.weights
        across = rule.errors(on_lines.means.values) + rule.unseen(open_payoffs, on_lines.turns)
        found.values[own], found.errors[own], found.sizes[own] = values, along + across, sizes
        unsettled = payoffs.window[own][across > np.maximum(tolerance * sizes, along)]
        is_open = np.bincount(unsettled, minlength=len(is_open)) > 0
        if not is_open.any():
            break
    return found


def _on_lines(swaps: Swaps, payoffs: Payoffs, points: Array, tolerance: float) -> OnLines:
    count, parts = max(_LINES_AT_ONCE // len(swaps.dates), 1), []
    for first in range(0, points.shape[1], count):
        lines = Lines.tabulated(swaps, points[:, first : first + count], payoffs.on.level, tolerance)
        parts.append(payoffs.on_lines(lines, tolerance))
    means, turns = zip(*parts, strict=True)
    return OnLines(Means(*np.concatenate(means, axis=-1)), np.concatenate(turns, axis=1))
