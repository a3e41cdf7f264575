"""Black's and Bachelier's formulas against mpmath, in each of their regions."""

import mpmath
import numpy as np
import pytest

from volspec.runtime.numerics import black

ROUNDING = np.finfo(float).eps


@pytest.fixture(scope="module")
def terms():
    """Log strikes and total volatilities, out to 35 standard deviations."""
    generator = np.random.default_rng(0)
    totals = 10 ** generator.uniform(-7, 0.7, 600)
    deviations = np.r_[generator.uniform(-6, 6, 300), generator.uniform(-35, 35, 300)]
    return np.clip(deviations * totals, -30, 30), totals


def exact_black(moneyness, total):
    with mpmath.workdps(50):
        side, total = 1 if moneyness >= 1 else -1, mpmath.mpf(total)
        d = total / 2 - mpmath.log(moneyness) / total
        return float(side * (mpmath.ncdf(side * d) - moneyness * mpmath.ncdf(side * (d - total))))


def exact_bachelier(gap, total):
    with mpmath.workdps(50):
        d = -abs(mpmath.mpf(gap)) / total
        return float(total * (mpmath.npdf(d) + d * mpmath.ncdf(d)))


def test_black_has_relative_accuracy_both_ways(terms):
    logs, totals = terms
    moneyness = np.exp(logs)
    exact = np.vectorize(exact_black)(moneyness, totals)
    errors = abs(black.black_time_value(moneyness, totals) / exact - 1)
    assert np.all(errors < 20 * ROUNDING * (1 + (logs / totals) ** 2))
    np.testing.assert_allclose(black.total_volatility(moneyness, exact), totals, rtol=2e-14)


def test_bachelier_has_relative_accuracy_both_ways(terms):
    gaps, totals = terms
    exact = np.vectorize(exact_bachelier)(gaps, totals)
    errors = abs(black.bachelier_time_value(gaps, totals) / exact - 1)
    assert np.all(errors < 20 * ROUNDING * (1 + (gaps / totals) ** 2))
    np.testing.assert_allclose(black.bachelier_total_volatility(gaps, exact), totals, rtol=2e-14)


def test_the_formula_on_paths_agrees(terms):
    logs, totals = terms
    puts = black.LogNormal(abs(logs), totals**2).option(1.0, -1)
    expected = black.black_time_value(np.exp(abs(logs)), totals)  # by the symmetry of puts and calls
    np.testing.assert_allclose(puts, expected, rtol=0, atol=2e-13)


def test_the_ends():
    np.testing.assert_array_equal(
        black.black_time_value([1.2, 1.2, 1.0, 1.2, np.nan], [0, 1e-200, np.inf, -0.1, 0.2]), [0, 0, 1, np.nan, np.nan]
    )
    assert np.isnan(black.total_volatility([1.2, 1.2, 0.5, 1.2], [0, 1, 0.5, np.nan])).all()
    assert black.total_volatility([[1.0], [1.1]], [0.1, 0.2, 0.3]).shape == (2, 3)
