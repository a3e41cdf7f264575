"""Normal numbers that depend on (seed, path, step, stream) alone, so that no result depends on how work is split.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011). One call yields four 32-bit words, which the
Box-Muller transform turns into one normal for each of four paths of a block. The tails end at 6.76 standard
deviations, beyond which lies a probability of 1.4e-11.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import inline, kernel
from .vecmath import scaled_log, sin_cos_near_zero

BLOCK = 256  # paths that a kernel advances together
_QUARTER, _HALF = BLOCK // 4, BLOCK // 2
_LOW = np.uint64(0xFFFFFFFF)
_SHIFT = np.uint64(32)
_MULTIPLIERS = (np.uint64(0xD2511F53), np.uint64(0xCD9E8D57))
_KEY_STEPS = (np.uint64(0x9E3779B9), np.uint64(0xBB67AE85))
Word = np.uint64


@inline
def philox(a: Word, b: Word, c: Word, d: Word, key0: Word, key1: Word) -> tuple[Word, Word, Word, Word]:
    for _ in range(10):
        left, right = _MULTIPLIERS[0] * (a & _LOW), _MULTIPLIERS[1] * (c & _LOW)
        a, b, c, d = (right >> _SHIFT) ^ b ^ key0, right, (left >> _SHIFT) ^ d ^ key1, left
        key0, key1 = key0 + _KEY_STEPS[0], key1 + _KEY_STEPS[1]
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


@kernel
def fill_words(words: NDArray[np.uint32], seed: Word, block: int, step: int, stream: int) -> None:
    """One random word for each path of a block."""
    for i in range(_QUARTER):
        group = np.uint64(block * _QUARTER + i)
        a, b, c, d = philox(group, group >> _SHIFT, np.uint64(step), np.uint64(stream), seed, seed >> _SHIFT)
        words[i], words[i + _QUARTER], words[i + 2 * _QUARTER], words[i + 3 * _QUARTER] = a, b, c, d


@kernel
def fill_normals(
    work: NDArray[np.float64], offset: int, words: NDArray[np.uint32], seed: Word, block: int, step: int, stream: int
) -> None:
    """One standard normal for each path of a block, from `work[offset]` on. `words` is scratch space."""
    fill_words(words, seed, block, step, stream)
    out = work[offset : offset + BLOCK]
    for i in range(_HALF):
        radius = math.sqrt(-2.0 * scaled_log(words[i] + 0.5, -32.0))
        # Thirty bits give an angle within a quarter turn; the other two move it to any of the four quarters.
        word = words[i + _HALF]
        sine, cosine = sin_cos_near_zero((np.int32(word & 0x3FFFFFFF) + (0.5 - 2**29)) * (math.pi / 2**31))
        radius = -radius if word & 0x80000000 else radius
        out[i] = radius * (sine if word & 0x40000000 else cosine)
        out[i + _HALF] = radius * (cosine if word & 0x40000000 else sine)


class Noise(NamedTuple):
    """Which normals one call of a kernel takes. Its own blocks, steps and streams count from zero."""

    seed: Word
    first_block: int
    first_step: int
    first_stream: int
    antithetic: bool  # the second half of each block mirrors the first
    # For a bridge, each step's stretch and the steps left in it; and by stretch, stream and path, what the normals
    # still have to add up to. Both are empty otherwise.
    plan: NDArray[np.int64]
    sums: NDArray[np.float64]
    merged: int = 1  # each step takes the noise of so many finer ones, which `first_step` and `plan` count


@inline
def _draw_finest(
    work: NDArray[np.float64], offset: int, words: NDArray[np.uint32], noise: Noise, block: int, step: int, stream: int
) -> None:
    fill_normals(
        work, offset, words, noise.seed, noise.first_block + block, noise.first_step + step, noise.first_stream + stream
    )
    if len(noise.plan):
        out = work[offset : offset + BLOCK]
        stretch, left = noise.plan[step, 0], noise.plan[step, 1]
        remaining = noise.sums[stretch, stream, block * BLOCK : (block + 1) * BLOCK]
        share, spread = 1.0 / left, math.sqrt(1.0 - 1.0 / left)
        for i in range(BLOCK):
            out[i] = remaining[i] * share + spread * out[i]
            remaining[i] -= out[i]


@kernel
def draw(
    work: NDArray[np.float64], offset: int, words: NDArray[np.uint32], noise: Noise, block: int, step: int, stream: int
) -> None:
    """`fill_normals`, with the variance reduction and the merging of steps that `noise` asks for."""
    _draw_finest(work, offset, words, noise, block, step * noise.merged, stream)
    out = work[offset : offset + BLOCK]
    if noise.merged > 1:
        more, scale = np.empty(BLOCK), 1.0 / math.sqrt(noise.merged)
        for later in range(1, noise.merged):
            _draw_finest(more, 0, words, noise, block, step * noise.merged + later, stream)
            for i in range(BLOCK):
                out[i] += more[i]
        for i in range(BLOCK):
            out[i] *= scale
    if noise.antithetic:
        for i in range(_HALF):
            out[i + _HALF] = -out[i]


@kernel
def fill_rows(rows: NDArray[np.float64], noise: Noise) -> None:
    """Normals of one stream, a row for each step and a column for each path."""
    words = np.empty(BLOCK, np.uint32)
    for step in range(rows.shape[0]):
        for block in range(rows.shape[1] // BLOCK):
            draw(rows[step], block * BLOCK, words, noise, block, step, 0)
