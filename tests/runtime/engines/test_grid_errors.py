"""A price from a grid is within its stated error, or comes with a warning."""

import grid_cases
import numpy as np
import pytest
import sweep_grids
import written

import volspec as vs
from volspec.errors import VolspecWarning

BLACK, HESTON, SABR = (vs.load(name) for name in ("black_scholes", "heston", "sabr"))
MARKET = vs.Market(100, 0.05, 0.02)


def assert_covers(result, exact, most, slack=0.0):
    assert np.all(abs(result.value - exact) <= result.error + slack)
    assert np.all(result.error <= most)


@pytest.mark.parametrize("family", grid_cases.FAMILIES)
def test_random_cases_are_within_their_errors(family):
    for tally in sweep_grids.sweep(family, range(max(sweep_grids.CASES[family] // 30, 1))):
        assert not tally.notes
        assert tally.warned <= tally.prices / 2


@pytest.mark.parametrize(
    ("vol", "strike", "years", "dividend", "exact", "most"),
    [
        (0.001, 100, 0.5, 0.02, 0.000613124054, 1e-4),
        (0.1, 110, 1, 0.03, 10.0831827, 2e-3),
        (0.2, 100, 1 / 12, 0.03, 2.2244963, 2e-3),
        (0.4, 90, 5, 0, 19.2504825, 2e-3),
    ],
)
def test_american_puts(vol, strike, years, dividend, exact, most):
    """The values are from QuantLib's QdFpAmericanEngine."""
    result = vs.price(BLACK.with_values(sigma=vol), vs.AmericanPut(strike, years), vs.Market(100, 0.05, dividend))
    assert_covers(result, exact, most)


def test_an_american_call_that_expires_a_day_after_a_dividend():
    market, strike = vs.Market(100, dividends={27 / 365: 40 / 2900}), 2800 / 29
    result = vs.price(BLACK.with_values(sigma=0.2), vs.AmericanCall(strike, 28 / 365), market)
    assert_covers(result, grid_cases.one_choice(0.2, market, strike, 27 / 365, 28 / 365, 1), 1e-3)


def test_exercise_between_two_boundaries():
    """With rates below zero a put is exercised on an interval. A binomial tree needs no boundary."""
    market, steps, step = vs.Market(100, -0.01, -0.04), 4000, 5 / 4000
    up = np.exp(0.1 * np.sqrt(step))
    chance, values = (np.exp(0.03 * step) - 1 / up) / (up - 1 / up), np.zeros(steps + 2)
    for n in range(steps, -1, -1):
        held = np.exp(0.01 * step) * (chance * values[1:] + (1 - chance) * values[:-1])
        values = np.maximum(held, 400 - 100 * up ** np.arange(-n, n + 1, 2))
    assert_covers(vs.price(BLACK.with_values(sigma=0.1), vs.AmericanPut(400, 5), market), values[0], 2e-3, 5e-4)


@pytest.mark.parametrize("barrier", [100.001, 102, 103.04, 103.06, 104])
def test_a_barrier_that_the_forward_passes_or_stops_short_of(barrier):
    result = vs.price(BLACK.with_values(sigma=1e-4), vs.UpAndOutCall(100, barrier, 1), MARKET)
    assert_covers(result, grid_cases.knock_out(1e-4, MARKET, 100, barrier, 1, 1), 1e-3)


@pytest.mark.parametrize("barrier", [99.9999, 99.99480523525968])
def test_a_barrier_just_behind_a_quiet_stock(barrier):
    result = vs.price(BLACK.with_values(sigma=5e-4), vs.DownAndOutPut(105, barrier, 1), MARKET)
    assert_covers(result, grid_cases.knock_out(5e-4, MARKET, 105, barrier, 1, -1), 1e-3)


@pytest.mark.parametrize(
    ("volatility", "variance"),
    [
        ("0.2*t**(-1/4)", 0.08),
        ("0.1*t**(-9/20)", 0.1),
        ("0.2*t**(1/10)", 0.04 / 1.2),
        ("0.2*(1 + 3*exp(-2000*t))", 0.04 * (1 + 6 / 2000 + 9 / 4000)),
        ("0.2*Abs(t - 3/10)**(-1/10)", 0.04 * (0.3**0.8 + 0.7**0.8) / 0.8),
    ],
)
def test_a_volatility_that_is_not_smooth_in_time(volatility, variance):
    result = vs.price(written.model(stock=f"{volatility}*S*dB"), vs.Call(1, 1), engine=vs.PDE(), check=False)
    assert_covers(result, grid_cases.black(1, 1, np.sqrt(variance), 1), 1e-5)


def test_a_pole_that_no_steps_resolve_gets_a_warning():
    model = written.model(stock="0.05*Abs(t - 3/10)**(-9/20)*S*dB")
    with pytest.warns(VolspecWarning, match="too abruptly"):
        vs.price(model, vs.Call(1, 1), engine=vs.PDE((20, 50)), check=False)


def test_a_digital_where_two_extrapolations_agree_by_chance():
    model, market = HESTON.with_values(kappa=1.5, theta=0.04, nu=0.5, rho=-0.7, v=0.04), vs.Market(100, 0.03, 0.01)
    result = vs.price(model, vs.DigitalCall([80, 100, 120], 1), market, vs.PDE())
    assert_covers(result, [0.851762244266542, 0.5947135949693628, 0.13055689854672245], 1e-4)


def test_tails_that_fall_like_a_power():
    """Choi and Seo (2023), case 1: normal SABR at thirty years. The grid is set, since the default takes seconds."""
    model = written.model({"a": (100, written.POSITIVE, "a*dW/2")}, stock="a*dB", stock_range=written.REAL)
    result = vs.price(model, vs.Call([0, 350, 700], 30), vs.Market(350), vs.PDE((100, 400, 160)))
    assert_covers(result, [572.02432, 322.15533, 222.02432], 5)


def test_sabr_with_a_lognormal_stock():
    """Lewis (2016)."""
    result = vs.price(SABR.with_values(a=0.2, nu=1, rho=-0.75, beta=1), vs.Call(1000, 1), vs.Market(1000), vs.PDE())
    assert_covers(result, 77.069, 0.02, 1e-3)


@pytest.mark.parametrize(("beta", "rho"), [(0, -1), (0.5, 1), (1, 0)])
def test_sabr_without_volatility_of_volatility_is_cev(beta, rho):
    put = vs.Put([0.5, 1, 1.5], 2)
    exact = vs.price(vs.load("cev").with_values(sigma=0.4, p=beta), put, engine=vs.Formula())
    result = vs.price(SABR.with_values(a=0.4, nu=0, rho=rho, beta=beta), put, engine=vs.PDE())
    assert_covers(result, exact.value, 1e-5, exact.error)
