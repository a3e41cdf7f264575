"""Normal numbers that depend on (seed, path, step, stream) alone, so that no result depends on how work is split.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011). One call yields four 32-bit words, which the
Box-Muller transform turns into one normal for each of four paths of a block. The tails end at 6.76 standard
deviations, beyond which lies a probability of 1.4e-11.

Philox has no state. It scrambles a counter of four words under a key of two, as a cipher would. Here the key is the
seed, and the counter is the group of four paths (two words), the step and the stream. A word is held in 64 bits, so
that a product fits. Its high half may hold anything, and is masked off where it would matter.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import inline, kernel
from .vecmath import scaled_log, sin_cos_near_zero

BLOCK = 256  # paths that a kernel advances together
_QUARTER, _HALF = BLOCK // 4, BLOCK // 2
Word = np.uint64
_LOW = Word(0xFFFFFFFF)  # x & _LOW is the low half of 64 bits,
_SHIFT = Word(32)  # and x >> _SHIFT the high half
# The constants of the paper. The key's steps are the fractional parts of the golden ratio and of sqrt(3).
_ROUNDS = 10
_MULTIPLIERS = (Word(0xD2511F53), Word(0xCD9E8D57))
_KEY_STEPS = (Word(0x9E3779B9), Word(0xBB67AE85))
# A word as an angle. Thirty bits place it within a quarter turn, where the series of the sine and cosine are short.
# One bit swaps the two and one negates them, which spreads the angle over all four quarters.
_ANGLE_BITS, _SWAP_BIT, _SIGN_BIT = 2**30 - 1, 2**30, 2**31
_MIDDLE_ANGLE, _ANGLE_STEP = _ANGLE_BITS / 2, math.pi / 2 / 2**30


@inline
def philox(a: Word, b: Word, c: Word, d: Word, key0: Word, key1: Word) -> tuple[Word, Word, Word, Word]:
    for _ in range(_ROUNDS):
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
        log_uniform = scaled_log(words[i] + 0.5, -32.0)  # of (word + 1/2)/2**32, which is never 0 or 1
        radius = math.sqrt(-2.0 * log_uniform)
        word = words[i + _HALF]
        sine, cosine = sin_cos_near_zero((np.int32(word & _ANGLE_BITS) - _MIDDLE_ANGLE) * _ANGLE_STEP)
        radius = -radius if word & _SIGN_BIT else radius
        out[i] = radius * (sine if word & _SWAP_BIT else cosine)
        out[i + _HALF] = radius * (cosine if word & _SWAP_BIT else sine)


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
    if len(noise.plan) and noise.plan[step, 1] == 1:  # the last of a stretch is what remains, and needs no draw
        out, remaining = work[offset:], noise.sums[noise.plan[step, 0], stream, block * BLOCK :]
        for i in range(BLOCK):
            out[i] = remaining[i]
        return
    fill_normals(
        work, offset, words, noise.seed, noise.first_block + block, noise.first_step + step, noise.first_stream + stream
    )
    if len(noise.plan):  # a Brownian bridge: one of `left` normals, given their sum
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
