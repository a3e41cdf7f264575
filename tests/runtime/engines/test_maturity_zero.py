import math

import numpy as np
import pytest

import volspec as vs

MARKET = vs.Market(spot=100, rate=0.03, dividend=0.01)
MONTH = 30 / 365
VIX = 100 * math.sqrt(0.04 + 0.05 * -math.expm1(-1.5 * MONTH) / (1.5 * MONTH))


@pytest.fixture(scope="module")
def heston():
    return vs.compile(vs.load("heston")).with_values(v=0.09)


@pytest.mark.parametrize(
    ("product", "expected"),
    [
        (vs.Call([90, 110], 0), [10, 0]),
        (vs.DigitalPut([90, 100, 110], 0), [0, 0, 1]),
        (vs.EuropeanPayoff(np.sqrt, 0), 10),
        (vs.AmericanPut(104, 0), 4),
        (vs.UpAndOutCall(90, [95, 100, 120], 0), [0, 0, 10]),
        (vs.DownAndInPut(110, [95, 100], 0), [0, 10]),
        (vs.ForwardStartCall(0.9, 0, 0), 0.1),
        (vs.Napoleon(0, 4, 0.07), 0.07),
        (vs.Cliquet(0, 4, local_floor=0.01), 0.04),
        (vs.VarianceSwap(0, 0.2, observations=5), 0.05),
        (vs.VolatilitySwap(0, cap=0.25), 0.25),
        (vs.VarianceCall(0.1, 0, elapsed=1.0, realized=0.2, observations=3), 0.03),
        (vs.GammaSwap(0), 0.09),
        (vs.CorridorSwap(0, lower=[90, 105]), [0.09, 0]),
        (vs.VixFuture(0), VIX),
        (vs.VixPut(35, 0), 35 - VIX),
        (vs.VarianceSwapCall(0.2, 0, 1.0), 0.05 * -math.expm1(-1.5) / 1.5),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_is_paid_today(heston, product, expected):
    result = vs.price(heston, product, MARKET)
    assert result.value == pytest.approx(expected, rel=1e-13, abs=0)
    assert np.all(result.error < 1e-11)


@pytest.mark.parametrize("engine", [None, vs.PDE(tolerance=1e-3), vs.MonteCarlo(2000, 20), vs.Expansion()], ids=repr)
def test_within_an_array_the_others_keep_their_prices(heston, engine):
    mixed, alone = (vs.price(heston, vs.Put([[95], [105]], years), MARKET, engine) for years in ([0, 0.25], 0.25))
    assert mixed.value[:, 0].tolist() == [0, 5]
    assert mixed.value[:, 1:] == pytest.approx(alone.value, rel=1e-12)
    assert mixed.error[:, 1:] == pytest.approx(alone.error, rel=1e-6)
    assert mixed.engine == alone.engine


def test_a_list_keeps_its_order(heston):
    results = vs.price(heston, [vs.Call(90, 0), vs.VarianceSwap(1e-9), vs.VolatilityPut(0.4, [1e-9, 0])], MARKET)
    assert np.hstack([result.value for result in results]) == pytest.approx([10, 0.09, 0.1, 0.1], rel=1e-7)


def test_greeks_are_those_of_the_payoff(heston):
    mixed, alone = (vs.greeks(heston, vs.Call(99.999, years), MARKET).greeks for years in ([0, 1], 1))
    assert mixed.delta == pytest.approx([1, alone.delta])
    assert mixed.gamma == pytest.approx([0, alone.gamma])
    assert mixed.sensitivities["v"] == pytest.approx([0, alone.sensitivities["v"]])
    square = vs.greeks(heston, vs.EuropeanPayoff(np.square, 0), MARKET, names=[]).greeks
    assert (square.delta, square.gamma) == pytest.approx((200, 2))
    slope = 5000 / VIX * -math.expm1(-1.5 * MONTH) / (1.5 * MONTH)
    assert vs.greeks(heston, vs.VixFuture(0), names="v").greeks.sensitivities["v"] == pytest.approx(slope)


@pytest.mark.parametrize("kind", [vs.Call, vs.DigitalCall])
def test_there_is_no_delta_at_the_strike(heston, kind):
    with pytest.warns(vs.VolspecWarning, match="no derivative"):
        delta = vs.greeks(heston, kind([100, 101], 0), MARKET, names=[]).greeks.delta
    assert np.isnan(delta[0])
    assert delta[1] == 0


def test_a_swap_rate_model():
    model = vs.load("swap_rate_lognormal").with_values(xi=0.09)
    put, swap, vix = vs.price(
        model, [vs.Put([110, 100], 0), vs.VarianceSwap([0, 0.5]), vs.VixFuture(0)], vs.Market(100)
    )
    assert (put.value.tolist(), put.greeks.delta[0]) == ([10, 0], -1)
    assert "no derivative" in put.details["greeks"]
    assert swap.value == pytest.approx([0.09, 0.09], rel=1e-5)
    assert (vix.value, vix.greeks.sensitivities["w"]) == pytest.approx((30, 5000 / 30 / MONTH))


def test_there_is_no_implied_volatility(heston):
    option = vs.Call(90, [0, 1])
    with pytest.warns(vs.VolspecWarning, match="maturity 0"):
        vols = vs.implied_volatility(vs.price(heston, option, MARKET), option, MARKET)
    assert np.isnan(vols).tolist() == [True, False]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda model: vs.density(model, 1.0, 0), "has no density"),
        (lambda model: vs.price(model, vs.VarianceCall(0.2, 0, observations=5)), "no returns to observe"),
        (lambda model: vs.ForwardStartCall(1.0, 0.5, 0), "start must be before"),
        (lambda model: vs.backtest(model, vs.Call(1.0, 0)), "maturity"),
    ],
)
def test_what_has_no_meaning_is_refused(heston, attempt, message):
    with pytest.raises(vs.InputError, match=message):
        attempt(heston)


def test_paths_of_today_alone():
    paths = vs.simulate(vs.load("heston"), [0.0], vs.Market(100))
    assert paths.stock == pytest.approx(100)
    assert paths.states["v"] == pytest.approx(0.04)
