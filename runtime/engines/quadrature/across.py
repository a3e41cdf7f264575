"""The mean over the normals after the first, by ever finer rules until three in a row agree.

Where V rises along every line, the lines' means are smooth and a short Gauss-Hermite rule is enough. Where V has a
well, they bend wherever a line just touches a strike. Equal steps, which are halved, converge on that too.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...support.types import Array
from .lines import Lines, density
from .payoffs import Means, Payoffs
from .swaps import Swaps

ALONG = 1e-2  # the share of the tolerance for each error along a line, where accuracy is cheap
_HERMITE_COUNTS = (4, 7, 11, 17)
_HERMITE_REACH = 10.0  # a tail that reaches further is too far out for their nodes
_STEPS = 0.4 / 2.0 ** np.arange(7)
_MOST_LINES = 20_000  # of a rule, unless there are not yet three
_LINES_AT_ONCE = 256  # in all windows together


class Across(NamedTuple):
    nodes: Array  # a row for each normal after the first, and a column for each line
    weights: Array


@functools.cache
def hermite(normals: int, count: int) -> Across:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return _product(normals, nodes, weights / weights.sum())


def rules(swaps: Swaps) -> Iterator[Across]:
    reach = swaps.reach.across
    if reach <= _HERMITE_REACH:
        yield from (hermite(swaps.normals, count) for count in _HERMITE_COUNTS)
    for index, step in enumerate(_STEPS):
        nodes = step * np.arange(-(reach // step), reach // step + 1)
        rule = _product(swaps.normals, nodes, step * density(nodes))
        is_within = (rule.nodes**2).sum(axis=0) <= reach**2
        if is_within.sum() > _MOST_LINES and (index >= 3 or reach <= _HERMITE_REACH):
            return
        yield Across(rule.nodes[:, is_within], rule.weights[is_within])


def expectations(swaps: Swaps, payoffs: Payoffs, tolerance: float) -> Means:
    """A window is left alone once all its contracts are within the tolerance."""
    if swaps.normals == 1:
        return _by_rule(swaps, payoffs, hermite(1, 1), tolerance)
    found = Means(*np.full((3, len(payoffs.window)), np.inf))
    last_gap = np.full(len(payoffs.window), np.inf)
    is_open = np.ones(len(swaps.dates), bool)
    for rule in rules(swaps):
        own = is_open[payoffs.window]
        values, errors, sizes = _by_rule(swaps.where(is_open), payoffs.within(is_open), rule, tolerance)
        gap = abs(values - found.values[own])
        gaps = gap + last_gap[own]
        found.values[own], found.errors[own], found.sizes[own], last_gap[own] = values, errors + gaps, sizes, gap
        unsettled = payoffs.window[own][gaps > np.maximum(tolerance * sizes, errors)]
        is_open = np.bincount(unsettled, minlength=len(is_open)) > 0
        if not is_open.any():
            break
    return found


def _by_rule(swaps: Swaps, payoffs: Payoffs, rule: Across, tolerance: float) -> Means:
    count, parts = max(_LINES_AT_ONCE // len(swaps.dates), 1), []
    for first in range(0, len(rule.weights), count):
        some = slice(first, first + count)
        lines = Lines.tabulated(swaps, rule.nodes[:, some], rule.weights[some], payoffs.on.level, ALONG * tolerance)
        parts.append(payoffs.means(lines, ALONG * tolerance))
    return Means(*np.sum(parts, axis=0))


def _product(normals: int, nodes: Array, weights: Array) -> Across:
    places = np.array(list(itertools.product(range(len(nodes)), repeat=normals - 1)), int).T
    return Across(nodes[places], weights[places].prod(axis=0))
