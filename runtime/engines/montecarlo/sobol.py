"""Scrambled Sobol points that fix the coarse shape of each path, by a Brownian bridge.

A stream's steps are cut into stretches. The points give the sum of the normals over each stretch, and the kernel fills
in the steps between with pseudo-random ones. So memory does not grow with the steps.

The first dimensions of the sequence are its most even, so they set the walk's end, and later ones its midpoints, level
by level. Each scrambling is an independent replication, and their spread gives the error. Glasserman, Monte Carlo
Methods in Financial Engineering, sections 3.1, 5.4 and 5.5.
"""

from collections import deque
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from ...support.types import Array

_MOST_STRETCHES = 32
_HALF_A_CELL = 2.0**-31  # the points are multiples of 2**-30, and may be 0, whose normal is infinite


@attrs.frozen(eq=False)
class Bridge:
    """Over `steps` steps, for `streams` streams."""

    steps: int
    streams: int

    @property
    def stretches(self) -> int:
        return min(self.steps, _MOST_STRETCHES)

    @property
    def cuts(self) -> NDArray[np.int64]:
        """The steps at which the stretches meet, with both ends."""
        return np.linspace(0, self.steps, self.stretches + 1).round().astype(np.int64)

    def plan(self, first: int, count: int) -> NDArray[np.int64]:
        """For each of these steps, its stretch and the steps that are left in it."""
        cuts, steps = self.cuts, np.arange(first, first + count)
        stretch = np.searchsorted(cuts, steps, side="right") - 1
        return np.column_stack([stretch, cuts[stretch + 1] - steps])

    def sums(self, normals: Array) -> Array:
        """From normals by level of detail, stream and path: the whole sum first, then midpoints."""
        cuts, levels = self.cuts, iter(normals)
        walk = np.zeros((len(cuts), *normals.shape[1:]))
        walk[-1] = np.sqrt(self.steps) * next(levels)
        pending = deque([(0, len(cuts) - 1)])
        while pending:
            left, right = pending.popleft()
            if right - left > 1:
                middle = (left + right) // 2
                before, after = cuts[middle] - cuts[left], cuts[right] - cuts[middle]
                centre = (after * walk[left] + before * walk[right]) / (before + after)
                walk[middle] = centre + np.sqrt(before * after / (before + after)) * next(levels)
                pending += [(left, middle), (middle, right)]
        return np.diff(walk, axis=0)


class Points:
    """One replication: its own scrambling of the sequence, with the first dimensions on the coarsest levels."""

    def __init__(self, bridges: Sequence[Bridge], seed: int, replication: int) -> None:
        from scipy.stats import qmc

        self._bridges = bridges
        self._order = sorted(
            (level, which, stream)
            for which, bridge in enumerate(bridges)
            for level in range(bridge.stretches)
            for stream in range(bridge.streams)
        )
        self._sequence = qmc.Sobol(max(len(self._order), 1), seed=np.random.default_rng([seed, replication]))

    def sums(self, count: int) -> list[Array]:
        """For each bridge, on the next `count` paths."""
        from scipy.special import ndtri

        columns = ndtri(self._sequence.random(count).T + _HALF_A_CELL)
        normals = [np.empty((bridge.stretches, bridge.streams, count)) for bridge in self._bridges]
        for (level, which, stream), column in zip(self._order, columns, strict=False):
            normals[which][level, stream] = column
        return [bridge.sums(block) for bridge, block in zip(self._bridges, normals, strict=True)]
