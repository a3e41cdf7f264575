import mpmath
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings, strategies as st
from oracles import TODAY, flat
from scipy import integrate, stats

import volspec as vs

BLACK, HESTON = vs.load("black_scholes"), vs.load("heston")
MARKET = vs.Market(100, 0.05, 0.02)
ENGINE = vs.MonteCarlo(100_000, 50)


def close(result, expected, bias=1e-12):
    assert np.all(abs(result.value - np.asarray(expected)) <= 4 * result.error + bias), (result, expected)


def black(forward, strike, spread):
    return ql.blackFormula(ql.Option.Call, strike, forward, spread)


@pytest.mark.parametrize("kind", ["Call", "Put"])
@pytest.mark.parametrize("knock", ["In", "Out"])
@pytest.mark.parametrize(("direction", "barrier"), [("Up", 125.0), ("Down", 85.0)])
def test_barriers_are_exact_in_four_steps(direction, barrier, knock, kind):
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed()))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), flat(0.02), flat(0.05), volatility)
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, kind), 100)
    option = ql.BarrierOption(
        getattr(ql.Barrier, direction + knock), barrier, 0, payoff, ql.EuropeanExercise(TODAY + 365)
    )
    option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    product = getattr(vs, f"{direction}And{knock}{kind}")(100, barrier, 1)
    close(vs.price(BLACK, product, MARKET, vs.MonteCarlo(200_000, 4)), option.NPV())


def test_a_barrier_on_a_gaussian_stock_and_one_already_touched():
    def call(spot):
        return ql.bachelierBlackFormula(ql.Option.Call, 1.0, spot, 0.2)

    result = vs.price(vs.load("bachelier"), vs.DownAndOutCall(1.0, [0.9, 1.1], 1), engine=vs.MonteCarlo(100_000, 2))
    close(result, [call(1.0) - call(0.8), 0])


@pytest.mark.parametrize("conditioning", [True, False])
def test_digitals_and_forward_starts(conditioning):
    products = [
        vs.DigitalCall(105, 1),
        vs.DigitalPut(105, 1),
        vs.ForwardStartCall(1.1, 0.5, 1.5),
        vs.ForwardStartPut(1.1, 0.5, 1.5),
    ]
    above, below, call, put = vs.price(BLACK, products, MARKET, vs.MonteCarlo(100_000, 4, conditioning=conditioning))
    chance = stats.norm.cdf((np.log(100 / 105) + 0.03) / 0.2 - 0.1)
    close(above, np.exp(-0.05) * chance)
    close(below, np.exp(-0.05) * (1 - chance))
    close(call, np.exp(-0.075) * black(np.exp(0.03), 1.1, 0.2))
    close(put, np.exp(-0.075) * (black(np.exp(0.03), 1.1, 0.2) + 1.1 - np.exp(0.03)))


def test_cliquets():
    products = [vs.Cliquet(1, 4, 0.0, 0.05), vs.MultiplicativeCliquet(1, 4), vs.Napoleon(1, 4, 0.1)]
    cliquet, compounded, napoleon = vs.price(BLACK, products, engine=ENGINE)
    close(cliquet, 4 * (black(1, 1, 0.1) - black(1, 1.05, 0.1)))
    close(compounded, (1 + black(1, 1, 0.1)) ** 4 - 1)
    close(napoleon, integrate.quad(lambda k: stats.norm.sf(np.log(k) / 0.1 + 0.05) ** 4, 0.9, 3)[0])


def test_discretely_observed_variance_is_chi_square():
    law = stats.ncx2(12, 12 * (0.01 / 12) ** 2 / (0.04 / 12), scale=0.04 / 12)
    terms = {"observations": 12}
    products = [
        vs.VarianceCall(0.2, 1, **terms),
        vs.VolatilityPut(0.2, 1, **terms),
        vs.VarianceSwap(1, cap=0.22, **terms),
    ]
    payoffs = [lambda v: max(v - 0.04, 0), lambda v: max(0.2 - np.sqrt(v), 0), lambda v: min(v, 0.22**2)]
    for result, payoff in zip(vs.price(BLACK, products, MARKET, ENGINE), payoffs, strict=True):
        close(result, np.exp(-0.05) * law.expect(payoff, lb=0, ub=0.5, points=[0.04, 0.0484]))


@pytest.mark.parametrize("engine", [None, ENGINE])
def test_seasoned_and_forward_starting_swaps_with_vega_notionals(engine):
    subject = HESTON.with_values(v=0.09)

    def accrued(years):
        return 0.04 * years - 0.05 * np.expm1(-1.5 * years) / 1.5

    close(
        vs.price(subject, vs.VarianceSwap(1, start=[0, 0.25]), engine=engine),
        [accrued(1), (accrued(1) - accrued(0.25)) / 0.75],
    )
    seasoned = vs.VarianceSwap(0.5, 0.25, elapsed=1.5, realized=0.3, vega_notional=100)
    close(vs.price(subject, seasoned, engine=engine), 200 * ((1.5 * 0.09 + accrued(0.5)) / 2 - 0.0625))


def test_weighted_swaps():
    products = [
        vs.EntropySwap(1),
        vs.GammaSwap(1),
        vs.CorridorSwap(1, upper=100),
        vs.CorridorSwap(1, lower=100),
        vs.VarianceSwap(1),
    ]
    entropy, gamma, below, above, whole = vs.price(
        HESTON, products, MARKET, vs.MonteCarlo(50_000, 100, control_variates=False)
    )
    speed = 1.5 + 0.5 * 0.7

    def weighted(growth):
        return (
            np.exp(-0.05)
            * integrate.quad(
                lambda s: np.exp(growth * s) * (0.06 / speed + (0.04 - 0.06 / speed) * np.exp(-speed * s)), 0, 1
            )[0]
        )

    close(entropy, weighted(0.0))
    close(gamma, weighted(0.03), 1e-5)
    assert below.value + above.value == pytest.approx(whole.value, rel=1e-12)
    time_above = integrate.quad(lambda s: stats.norm.cdf(0.01 * np.sqrt(s) / 0.2), 0, 1)[0]
    close(
        vs.price(BLACK, vs.CorridorSwap(1, lower=100), MARKET, vs.MonteCarlo(20_000)),
        np.exp(-0.05) * 0.04 * time_above,
        5e-5,
    )


def test_options_on_the_vix_and_on_swaps_against_the_chi_square_law():
    unit = 0.25 * -np.expm1(-0.75) / 6
    law = stats.ncx2(0.96, 0.04 * np.exp(-0.75) / unit, scale=unit)

    def mean(payoff, years):
        weight = -np.expm1(-1.5 * years) / (1.5 * years)
        return integrate.quad(
            lambda r: 2 * r * law.pdf(r * r) * payoff(0.04 + (r * r - 0.04) * weight), 0, 2, limit=200
        )[0]

    products = [vs.VixFuture(0.5), vs.VixPut(18, 0.5), vs.VarianceSwapCall(0.2, 0.5, 1.0)]
    future, put, on_swap = vs.price(HESTON, products, MARKET, vs.MonteCarlo(100_000, 2, "exact"))
    close(future, mean(lambda v: 100 * np.sqrt(v), 30 / 365))
    close(put, np.exp(-0.025) * mean(lambda v: max(18 - 100 * np.sqrt(v), 0), 30 / 365))
    close(on_swap, np.exp(-0.025) * mean(lambda v: max(v - 0.04, 0), 1.0))


def test_a_users_payoff_sees_swap_prices_that_are_martingales():
    def total(paths):
        return paths.integrated_variance(0.5) + 1.5 * paths.swap_variance(0.5, 2.0)

    subject = vs.load("three_halves")
    result = vs.price(
        subject, vs.Payoff(total, [0.5], on_stock=False), engine=vs.MonteCarlo(20_000, control_variates=False)
    )
    close(result, 2 * vs.price(subject, vs.VarianceSwap(2)).value)


def test_a_users_geometric_asian():
    dates = np.linspace(0.25, 1, 4)
    asian = vs.Payoff(lambda paths: np.maximum(np.exp(np.log(paths.stock(dates)).mean(axis=0)) - 1, 0), dates, paid=2)
    variance = 0.04 * np.minimum.outer(dates, dates).mean()
    expected = np.exp(-0.1) * black(np.exp(0.03 * dates.mean() + variance / 2), 1, np.sqrt(variance))
    close(vs.price(BLACK, asian, vs.Market(1, 0.05), vs.MonteCarlo(2**16, 4, sobol=True)), expected)


def test_simulated_paths_are_those_that_are_priced():
    engine = vs.MonteCarlo(3000, control_variates=False, conditioning=False)
    found = vs.simulate(HESTON, [0, 0.5, 1], MARKET, engine, maturities=[0, 2])
    assert (found.stock.shape, found.curve.shape) == ((3000, 3), (3000, 3, 2))
    np.testing.assert_allclose(found.curve[..., 1], 0.04 + (found.states["v"] - 0.04) * np.exp(-3), rtol=1e-9)
    call, _ = vs.price(
        HESTON,
        [vs.Call(100, 1), vs.Call(100, 0.5)],
        MARKET,
        vs.MonteCarlo(3000, 252, control_variates=False, conditioning=False),
    )
    assert np.exp(-0.05) * np.maximum(found.stock[:, -1] - 100, 0).mean() == pytest.approx(call.value, rel=1e-12)


@settings(max_examples=200)
@given(st.floats(-35, 35), st.floats(-5, 0.7), st.sampled_from(["black", "bachelier"]))
def test_implied_volatility_in_the_far_wings(deviations, exponent, kind):
    with mpmath.workdps(60):
        spread, side = mpmath.mpf(10**exponent), 1 if deviations > 0 else -1
        strike = mpmath.mpf(float(mpmath.exp(deviations * spread) if kind == "black" else 1 + deviations * spread))
        if kind == "black":
            d = -mpmath.log(strike) / spread + spread / 2
            price = side * (mpmath.ncdf(side * d) - strike * mpmath.ncdf(side * (d - spread)))
        else:
            d = side * (1 - strike) / spread
            price = spread * (d * mpmath.ncdf(d) + mpmath.npdf(d))
    option = (vs.Call if side > 0 else vs.Put)(float(strike), 4.0)
    if price > 1e-300:
        assert vs.implied_volatility(float(price), option, kind=kind) == pytest.approx(float(spread) / 2, rel=1e-11)


def test_implied_volatility_at_and_beyond_the_bounds():
    np.testing.assert_array_equal(vs.implied_volatility([0.25, 0.2, 1.0], vs.Call(0.75, 1)), [0, np.nan, np.nan])
    option = vs.Put([80, 130], 2)
    np.testing.assert_allclose(vs.implied_volatility(vs.price(BLACK, option, MARKET), option, MARKET), 0.2, rtol=1e-11)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: vs.VarianceSwap(1, start=1), "start must be before"),
        (lambda: vs.VarianceSwap(1, elapsed=1), "both elapsed and realized"),
        (lambda: vs.VarianceSwap(1, vega_notional=1), "positive strike"),
        (lambda: vs.Cliquet(1, 2.5), "whole number"),
        (lambda: vs.price(vs.load("sabr"), vs.VixFuture(1)), "may include zero"),
        (lambda: vs.price(HESTON, vs.Payoff(lambda paths: paths.stock(0.3), [1])), "not among the product's dates"),
        (lambda: vs.price(HESTON, vs.Payoff(lambda paths: paths.stock([1]), [1])), "one number for each path"),
        (lambda: vs.simulate(HESTON, np.arange(1000), engine=vs.MonteCarlo(10**7)), "the limit is"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(vs.InputError, match=message):
        attempt()
