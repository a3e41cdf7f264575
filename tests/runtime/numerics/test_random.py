import numpy as np
import pytest
from scipy import stats

from volspec.runtime.numerics.random import BLOCK, fill_normals, philox


def normals(blocks, seed=1, step=0, stream=0, first=0):
    out, words = np.empty(blocks * BLOCK), np.empty(BLOCK, np.uint32)
    for block in range(blocks):
        fill_normals(out, block * BLOCK, words, np.uint64(seed), first + block, step, stream)
    return out


@pytest.fixture(scope="module")
def sample():
    return normals(40_000)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([0] * 6, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ([0xFFFFFFFF] * 6, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0],
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox_gives_the_known_answers_of_random123(words, expected):
    assert " ".join(f"{word:08x}" for word in philox(*map(np.uint64, words))) == expected


@pytest.mark.parametrize("order", range(1, 7))
def test_moments(sample, order):
    mean, square = stats.norm.moment(order), stats.norm.moment(2 * order)
    assert abs(np.mean(sample**order) - mean) < 4 * np.sqrt((square - mean**2) / len(sample))


@pytest.mark.parametrize("level", [1, 2, 3, 4, 4.5])
@pytest.mark.parametrize("side", [1, -1])
def test_tails(sample, level, side):
    assert stats.binomtest(int((side * sample > level).sum()), len(sample), stats.norm.sf(level)).pvalue > 1e-4


def test_distribution(sample):
    assert stats.kstest(sample[:1_000_000], "norm").pvalue > 1e-3


@pytest.mark.parametrize("other", [{"seed": 2}, {"seed": 2**32 + 1}, {"step": 1}, {"stream": 1}, {"first": 2**26}])
def test_streams_are_independent(other):
    a, b = normals(4000), normals(4000, **other)
    for power in (1, 2):
        assert abs(np.corrcoef(a**power, b**power)[0, 1]) < 4 / np.sqrt(len(a))


@pytest.mark.parametrize("lag", [1, BLOCK // 4, BLOCK // 2, BLOCK])
def test_paths_are_independent(sample, lag):
    for power in (1, 2):
        assert abs(np.corrcoef(sample[lag:] ** power, sample[:-lag] ** power)[0, 1]) < 4 / np.sqrt(len(sample))
