import math

import mpmath
import numpy as np
import pytest
import wings
import written
from scipy import stats

import volspec as vs
from volspec.runtime.engines.fourier import tails

WEEK = 1 / 52


@pytest.mark.parametrize("family", [name for name in wings.FAMILIES if not name.startswith("three_halves")])
def test_far_prices_are_within_their_errors(family):
    cases = list(wings.compared(family, 30 if family in ("black", "quadratic") else 2, seed=2))
    assert cases
    for _, _, result, expected in cases:
        assert abs(result.value - expected) <= result.error
        assert result.error <= max(1e-5 * expected, 1e-280)


@pytest.mark.parametrize(
    ("values", "product", "expected"),
    [
        ({}, vs.Call(1.2, WEEK), 2.5645352397069312e-18),
        ({}, vs.DigitalPut(0.8, WEEK), 6.506087672678429e-06),
        ({}, vs.VariancePut(0.06, 0.5), 2.3540458187851977e-61),
        ({"eps": 2.0}, vs.VolatilityPut(0.12, 1.0), 6.0302007446812484e-146),
    ],
)
def test_the_three_halves_model_against_mpmath(values, product, expected):
    """The values are those of `wings.on_stock` and `wings.on_variance`, in 22 digits."""
    result = vs.price(wings.compiled("three_halves").with_values(values), product)
    assert abs(result.value - expected) <= result.error < 1e-5 * expected


def test_the_smile_of_one_week():
    """From Heston's prices on the optimal line, by scipy's quad."""
    calls, market = vs.Call([115, 120, 130, 150], WEEK), vs.Market(100)
    vols = vs.implied_volatility(vs.price(wings.compiled("heston"), calls, market), calls, market)
    assert vols == pytest.approx([0.1558, 0.1556, 0.1613, 0.1766], abs=1e-4)


def test_a_flat_smile_is_flat_as_far_as_floats_go():
    calls = vs.Call(np.exp(np.linspace(0, 35, 36) * 0.2 * math.sqrt(WEEK)), WEEK)
    for model in (wings.compiled("heston").with_values(nu=0.0), wings.compiled("black_scholes").with_values(sigma=0.2)):
        assert vs.implied_volatility(vs.price(model, calls), calls) == pytest.approx(0.2, rel=1e-7)


def test_ordinary_prices_do_not_search_for_a_line(monkeypatch):
    monkeypatch.setattr(tails, "Tails", None)
    assert vs.price(wings.compiled("heston"), vs.Call(np.linspace(0.5, 1.6, 50), 1.0)).value.min() < 1e-4


def test_a_far_density_is_the_slope_of_a_digital():
    model, h = wings.compiled("heston"), 1e-6
    above = vs.price(model, vs.DigitalCall([1.5 - h, 1.5 + h], WEEK)).value
    assert vs.density(model, 1.5, WEEK).value == pytest.approx((above[0] - above[1]) / (2 * h), rel=1e-6, abs=0)


def test_a_far_call_on_capped_variance_is_a_spread():
    model = wings.compiled("heston")
    low, high = vs.price(model, vs.VarianceCall([0.9, 0.91], 0.1)).value
    capped = vs.price(model, vs.VarianceCall([0.9, 0.95], 0.1, cap=0.91)).value
    assert capped == pytest.approx([low - high, 0], rel=1e-8, abs=0)


@pytest.mark.parametrize(("eps", "start", "strike"), [(8.56, 0.5, 1.6), (2.0, 0.05, 0.65), (1e-3, 0.5, 0.4)])
def test_a_three_halves_forward_start_is_the_mean_over_the_variance_then(eps, start, strike):
    model, kind = wings.compiled("three_halves").with_values(eps=eps), vs.Call if strike > 1 else vs.Put
    clock = math.expm1(4.979 * start) / 4.979
    law = stats.ncx2(4 * (1 + 22.84 / eps**2), 4 / (eps**2 * 0.06 * clock))
    x = np.geomspace(law.ppf(1e-30), law.isf(1e-12), 100)
    variances, chances = 4 * math.exp(4.979 * start) / (eps**2 * clock * x), law.pdf(x) * x
    results = [vs.price(model.with_values(v=v), kind(strike, 0.05)) for v in variances]
    expected, error = chances @ [[result.value, result.error] for result in results] / chances.sum()
    later = (vs.ForwardStartCall if strike > 1 else vs.ForwardStartPut)(strike, start, start + 0.05)
    result = vs.price(model, later)
    assert result.value < 1e-7
    assert abs(result.value - expected) <= result.error + error < 1e-3 * expected


@pytest.mark.parametrize("eps", [0.0, 1e-12])
def test_a_three_halves_model_without_noise_is_black(eps):
    def variance(years):
        return math.log1p(22.84 * 0.06 * math.expm1(4.979 * years) / 4.979) / 22.84

    model = wings.compiled("three_halves").with_values(eps=eps)
    for product, total in (
        (vs.Call(1.1, 1), variance(1)),
        (vs.Put(0.01, 1), variance(1)),
        (vs.ForwardStartCall(1.1, 0.5, 1), variance(1) - variance(0.5)),
    ):
        expected = float(wings.black(type(product), 1, product.strike, math.sqrt(total)))
        assert vs.price(model, product).value == pytest.approx(expected, rel=1e-9, abs=0)


def test_with_perfect_correlation_the_stock_has_a_ceiling():
    """At rho = -1, Heston's log return is at most (v + kappa theta T)/nu."""
    model, ceiling = wings.compiled("heston").with_values(rho=-1.0), math.exp((0.04 + 0.06) / 0.5)
    result = vs.price(model, vs.Call([0.999 * ceiling, 1.001 * ceiling], 1.0))
    assert 0 < 1e5 * result.error[0] < result.value[0]
    assert (result.value[1], result.error[1] < 1e-280) == (0, True)


@pytest.mark.parametrize("years", [1e-3, 0.3, 30.0])
def test_absorbed_brownian_motion_against_its_images(years):
    model = written.model(stock="0.5*dB", stock_range="[0, 3]")
    result, spread = vs.price(model, vs.Put(0.6, years)), 0.5 * math.sqrt(years)
    with mpmath.workdps(200):

        def put(strike, spot):
            d = (mpmath.mpf(strike) - spot) / spread
            return spread * (d * mpmath.ncdf(d) + mpmath.npdf(d))

        expected = sum(put(0.6, 1 + 6 * n) - put(-0.6, 1 + 6 * n) for n in range(20))
        expected += sum(put(-0.6, 5 + 6 * n) - put(0.6, 5 + 6 * n) for n in range(20))
    assert abs(result.value - float(expected)) <= result.error < 1e-7 * result.value


@pytest.mark.parametrize(
    ("option", "engine"),
    [
        (vs.Call([1.0, 40.0], 1e-3), None),
        (vs.Put([1.0, 1.5], WEEK), None),
        (vs.Call([1.0, 1.5], WEEK), vs.MonteCarlo(2000, 100)),
    ],
    ids=["underflow", "in the money", "simulated"],
)
def test_a_price_within_its_error_of_the_intrinsic_value_is_not_inverted(option, engine):
    result = vs.price(wings.compiled("heston"), option, engine=engine)
    with pytest.warns(vs.VolspecWarning, match="1 of 2 prices are within their error"):
        vols = vs.implied_volatility(result, option)
    assert vols[0] == pytest.approx(0.2, abs=0.02)
    assert np.isnan(vols[1])


def test_nor_is_it_turned_into_a_swap_rate():
    model, calls = vs.load("swap_rate_lognormal"), vs.Call([1.0, 3.0], 0.1)
    with pytest.warns(vs.VolspecWarning, match="within their error"):
        rates = vs.implied_swap_rate(model, [0.025, 1e-14], calls)
    assert np.isnan(rates).tolist() == [False, True]
