"""Running a kernel that may have jumps, and the stock's path through the steps in which it jumped.

Within a step the stock's coordinate is a Brownian bridge plus its jumps. The kernel logs when they came and how far
they went, with a normal for each. From that the bridge is drawn at the times of the jumps, which cuts the step into
*pieces* with no jump. A barrier is touched if a piece touches it, or begins beyond it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.capabilities.simulation import Kernel
from ...numerics.random import Noise
from ...numerics.samplers import Chances
from ...support.types import Array
from .sobol import Bridge

NO_LEADING = np.empty((0, 0))
_LEADING_JUMPS, _MOST_LEADING = 3, 16  # of each process, and the uniforms of all, that Sobol points give
_TINY = 1e-300

Indices = NDArray[np.int64]


class JumpLog(NamedTuple):
    """An entry for each jump of the stock. Those of one path and step stand together, in the order of time."""

    path: Indices
    step: Indices
    share: Array  # of the step, that had passed
    change: Array  # of the stock's coordinate
    normal: Array

    @classmethod
    def of(cls, segments: Sequence[tuple[int, Array]], paths: int, steps: int) -> "JumpLog":
        """From each segment's first step and what its kernel returned. Later paths and steps are left out."""
        parts = [log[1 : 1 + int(log[0, 0])] for _, log in segments]
        path, step, *others = np.concatenate(parts).T
        step = step + np.repeat([first for first, _ in segments], [len(part) for part in parts])
        kept = (path < paths) & (step < steps)
        return cls(path[kept].astype(np.int64), step[kept].astype(np.int64), *(column[kept] for column in others))


class Pieces(NamedTuple):
    """Stretches of continuous motion, an entry for each."""

    path: Indices
    step: Indices
    since: Array  # a share of the step
    until: Array
    start: Array  # the stock's coordinate
    end: Array
    variation: Array


def advance(
    kernel: Kernel,
    paths: Array,
    table: Array,
    slots: Any,
    recorded: Array,
    noise: Noise,
    leading: Array = NO_LEADING,
    is_logged: bool = False,
) -> Any:
    """One call of the kernel. One with jumps returns their log, which is empty unless it `is_logged`."""
    if kernel.jumps is None:
        return kernel.advance(paths, table, slots, recorded, noise)
    is_start = noise.first_step == 0
    chances = Chances(noise.seed, noise.first_block, noise.first_stream, noise.antithetic, is_start, leading, is_logged)
    return kernel.advance(paths, table, slots, recorded, noise, chances)


def leading_bridge(kernel: Kernel) -> Bridge:
    """Asks Sobol points for the first jumps' random numbers: one step, with a stream for each number."""
    return Bridge(1, streams=0 if kernel.jumps is None else min(_LEADING_JUMPS * kernel.jumps.draws, _MOST_LEADING))


def leading_uniforms(sums: Array) -> Array:
    """From what the points gave for that bridge."""
    if not sums.size:
        return NO_LEADING
    from scipy.special import ndtr

    return np.ascontiguousarray(ndtr(sums[0]))


def pieces(log: JumpLog, coordinate: Array, variation: Array) -> Pieces:
    """Of the steps in the log. `coordinate` goes by step and path, and `variation` is that of each step."""
    is_first = np.ones(len(log.path), bool)
    is_first[1:] = (np.diff(log.path) != 0) | (np.diff(log.step) != 0)
    firsts = np.flatnonzero(is_first)
    counts = np.diff(firsts, append=len(is_first))
    path, step = log.path[firsts], log.step[firsts]
    rate, position, passed = variation[step, path], coordinate[step, path], np.zeros(len(firsts))
    # What the continuous motion has still to cover in each step.
    to_go = coordinate[step + 1, path] - position - np.bincount(np.cumsum(is_first) - 1, log.change, len(firsts))
    found = []
    for rank in range(counts.max(initial=0)):
        some = np.flatnonzero(counts > rank)
        jumps = firsts[some] + rank
        span = np.maximum(log.share[jumps] - passed[some], 0.0)
        part = np.minimum(span / np.maximum(1 - passed[some], _TINY), 1.0)
        move = part * to_go[some] + np.sqrt(rate[some] * span * (1 - part)) * log.normal[jumps]
        start, when = position[some], (passed[some], log.share[jumps])
        found.append(Pieces(path[some], step[some], *when, start, start + move, rate[some] * span))
        position[some] += move + log.change[jumps]
        to_go[some] -= move
        passed[some] = log.share[jumps]
    found.append(
        Pieces(path, step, passed, np.ones_like(passed), position, coordinate[step + 1, path], rate * (1 - passed))
    )
    return Pieces._make(np.concatenate(column) for column in zip(*found, strict=True))
