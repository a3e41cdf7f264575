import mpmath
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from volspec.runtime.generated import linear_system


def system_of(matrix, weights, direction):
    """The coefficient in slot 1 is zero, and moves A and w along `direction`."""
    parts = (np.vstack([matrix, weights]), direction)
    return linear_system(
        len(weights), *((c, dict(np.ndenumerate(part))) for c, part in zip((1, 0), parts, strict=True))
    )


def exact(matrix, weights, x, direction=0, move=0):
    filled = mpmath.matrix(np.vstack([matrix, weights]).tolist())
    if move:
        filled += move * mpmath.matrix(direction.tolist())
    return filled[len(weights), :] * mpmath.expm(x * filled[: len(weights), :])


def floats(row):
    return np.array(row.tolist(), float)[0]


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 4), st.floats(0.001, 5))
def test_a_row_its_slope_and_its_integral_against_mpmath(seed, size, x):
    random = np.random.default_rng(seed)
    matrix, weights = random.normal(size=(size, size)) - np.eye(size), random.normal(size=size)
    direction = random.normal(size=(size + 1, size))
    system = system_of(matrix, weights, direction)
    with mpmath.workdps(50):
        row, h = exact(matrix, weights, x), mpmath.mpf(10) ** -25
        slope = (exact(matrix, weights, x, direction, h) - row) / h
        area = (row - exact(matrix, weights, 0)) * mpmath.matrix(matrix.tolist()) ** -1
    for found, expected in ((system, row), (system.slope(1), slope), (system.integral(), area)):
        assert abs(found.at(x) - floats(expected)).max() <= 1e-12 * abs(floats(expected)).max()


@pytest.mark.parametrize("rates", [(3, 3, 3, 3), (3, 3 + 1e-9, 3 - 1e-13, 0), (1e-6, 0.01, 50, 3e4)])
@pytest.mark.parametrize("x", [0, 1e-12, 0.08, 30, 200])
def test_each_entry_of_a_chain_keeps_its_digits(rates, x):
    matrix, weights = np.diag(np.negative(rates)) + np.eye(4, k=-1), np.eye(4)[-1]
    with mpmath.workdps(80):
        expected = floats(exact(matrix, weights, mpmath.mpf(x)))
    np.testing.assert_allclose(system_of(matrix, weights, np.zeros((5, 4))).at(x), expected, rtol=1e-12, atol=1e-300)


def test_times_of_any_shape_and_sign():
    x = np.array([[0.5, -1.0, 0.5], [np.nan, 0.0, np.inf]])
    found = linear_system(1, (2.0, {(0, 0): -1}), (1.0, {(1, 0): 3})).at(x)
    np.testing.assert_allclose(found, [np.where(np.isfinite(x), 3 * np.exp(-2 * x), np.nan)], rtol=1e-14)
