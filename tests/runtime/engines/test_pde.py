import numpy as np
import oracles
import pytest
import QuantLib as ql
import written
from hypothesis import given, settings, strategies as st
from scipy import integrate, stats

import volspec as vs

HESTON, BLACK, MARKET = vs.load("heston"), vs.load("black_scholes"), vs.Market(100, 0.05, 0.02)


def assert_within_its_error(model, product, market=None, engine=None):
    result, exact = vs.price(model, product, market, engine or vs.PDE()), vs.price(model, product, market)
    assert exact.engine in ("Formula", "Fourier")
    assert np.all(abs(result.value - exact.value) <= result.error + exact.error)
    return result


def black_process(vol=0.2):
    spot, surface = (
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.BlackConstantVol(oracles.TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed()),
    )
    return ql.BlackScholesMertonProcess(
        spot, oracles.flat(0.02), oracles.flat(0.05), ql.BlackVolTermStructureHandle(surface)
    )


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (HESTON, vs.Call(1.05, 1)),
        (HESTON, vs.DigitalPut(0.93, 1)),
        (vs.load("cev"), vs.Put(0.83, 1)),
        (HESTON, vs.VixCall(22, 0.5)),
    ],
)
def test_convergence_is_of_second_order(model, product):
    exact = vs.price(model, product).value
    errors = [
        vs.price(model, product, engine=vs.PDE((20 * n, 60 * n + 1, 30 * n + 1))).value - exact for n in (2, 4, 8)
    ]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.25)


@settings(max_examples=12)
@given(st.floats(0.005, 0.2), st.floats(0.2, 6), st.floats(0.1, 0.9), st.floats(-0.8, 0.3), st.floats(0.01, 3))
def test_the_default_grid_is_good_to_1e5_of_the_spot(v, kappa, nu, rho, years):
    model, call = HESTON.with_values(v=v, kappa=kappa, nu=nu, rho=rho), vs.Call([90, 100, 115], years)
    result = assert_within_its_error(model, call, MARKET)
    assert result.value == pytest.approx(vs.price(model, call, MARKET).value, abs=1e-3)


def test_a_tolerance_refines():
    assert assert_within_its_error(HESTON, vs.Call(1, 1), engine=vs.PDE(tolerance=1e-7)).error < 1e-7


@pytest.mark.parametrize(
    "product",
    [
        vs.DigitalCall([90, 101], 0.5),
        vs.EuropeanPayoff(lambda s: np.sqrt(s) * (s > 103), 1),
        vs.VarianceCall([0.15, 0.25], 1),
        vs.VarianceCall(0.2, 1, cap=0.3, elapsed=0.5, realized=0.25, vega_notional=100),
        vs.VariancePut(0.2, 1, start=0.4),
        vs.VolatilitySwap(1, 0.2),
        vs.VarianceSwap([0.02, 1, 5], 0.1, start=0.01),
        vs.VixFuture([0.1, 1]),
        vs.VixPut([15, 20, 25], 0.5),
        vs.VarianceSwapCall(0.2, 0.5, 1),
    ],
    ids=lambda product: type(product).__name__,
)
def test_products_agree_with_the_transform(product):
    assert_within_its_error(HESTON.with_values(v=0.06), product, MARKET)


def test_the_forward_equation_gives_the_backward_prices():
    strikes, engine = np.linspace(70, 130, 13), vs.PDE((20, 60, 30))
    together = vs.price(vs.load("fitted_heston"), vs.Call(strikes, 1), MARKET, engine)
    alone = vs.price(vs.load("fitted_heston"), vs.Call(strikes[4], 1), MARKET, engine)
    assert together.value[4] == pytest.approx(alone.value, abs=1e-10)
    assert together.greeks.gamma[4] == pytest.approx(alone.greeks.gamma, abs=1e-10)


def test_greeks_come_off_the_grid():
    def exact(spot=100, v=0.04):
        return vs.price(HESTON.with_values(v=v), vs.Call(105, 1), vs.Market(spot, 0.05, 0.02)).value

    greeks = vs.price(HESTON, vs.Call(105, 1), MARKET, vs.PDE()).greeks
    assert greeks.delta == pytest.approx((exact(100.01) - exact(99.99)) / 0.02, abs=1e-5)
    assert greeks.gamma == pytest.approx((exact(100.01) + exact(99.99) - 2 * exact()) / 1e-4, abs=1e-5)
    assert greeks.sensitivities["v"] == pytest.approx((exact(v=0.04001) - exact(v=0.03999)) / 2e-5, rel=1e-4)


@pytest.mark.parametrize("power", [0.1, 0.5, 0.9])
def test_absorption_against_quantlib(power):
    result = vs.price(vs.load("cev").with_values(sigma=0.8, p=power), vs.Call([0.05, 1, 2], 2), engine=vs.PDE())
    assert result.value == pytest.approx(oracles.cev([0.05, 1, 2], 0.8, power), abs=1e-5)


def test_sabr_has_the_published_price():
    """von Sydow and others (2018), BENCHOP-SLV, SABR set I."""
    result = vs.price(vs.load("sabr").with_values(a=0.5, rho=0), vs.Call(0.5, 2), vs.Market(0.5))
    assert result.engine == "PDE"
    assert result.value == pytest.approx(0.193836689413803, abs=5e-6)


def test_local_volatility_that_depends_on_time():
    model = written.model(
        stock="Piecewise((0.3 + 0.2*sin(6*t), t < 0.6), (0.1, True))*S**0.5*dB", stock_range="[0, oo)"
    )
    variance = integrate.quad(lambda t: (0.3 + 0.2 * np.sin(6 * t)) ** 2, 0, 0.6)[0] + 0.4 * 0.01
    result = vs.price(model, vs.Call([0.8, 1, 1.3], 1), engine=vs.PDE())
    assert np.all(abs(result.value - oracles.cev([0.8, 1, 1.3], np.sqrt(variance / 2), 0.5)) <= result.error)


@pytest.mark.filterwarnings("ignore:.*stock_martingale")
def test_a_strict_local_martingale_has_its_expectation_or_is_refused():
    assert_within_its_error(written.model(stock="S**2*dB"), vs.Call(1, 1))
    with pytest.raises(vs.InputError, match="no true martingale"):
        vs.price(vs.load("exponential_ou").with_values(rho=0.7), vs.Call(1, 1), engine=vs.PDE())


@pytest.mark.parametrize(
    "name", [f"{a}And{b}{c}" for a in ("Up", "Down") for b in ("In", "Out") for c in ("Call", "Put")]
)
def test_barriers_against_quantlib(name):
    barrier, (direction, rest) = 120 if name.startswith("Up") else 85, name.split("And")
    kind, side = (rest[:-4], "Call") if rest.endswith("Call") else (rest[:-3], "Put")
    payoff, exercise = ql.PlainVanillaPayoff(getattr(ql.Option, side), 102), ql.EuropeanExercise(oracles.TODAY + 365)
    option = ql.BarrierOption(getattr(ql.Barrier, direction + kind), barrier, 0, payoff, exercise)
    option.setPricingEngine(ql.AnalyticBarrierEngine(black_process()))
    result = vs.price(BLACK.with_values(sigma=0.2), getattr(vs, name)(102, barrier, 1), MARKET)
    assert abs(result.value - option.NPV()) <= result.error < 2e-3


def test_a_barrier_without_correlation_obeys_the_reflection_principle():
    model, market = HESTON.with_values(rho=0), vs.Market(100)
    plain, mirrored = (
        vs.price(model, vs.Call([100, 100], 1), market).value[0],
        vs.price(model, vs.Put(81, 1), market).value,
    )
    result = vs.price(model, vs.DownAndOutCall(100, 90, 1), market)
    assert abs(result.value - (plain - 100 / 90 * mirrored)) <= result.error


def test_a_barrier_with_correlation_and_carry_agrees_with_simulation():
    model, option = HESTON.with_values(kappa=2, nu=0.3, rho=-0.5), vs.UpAndOutCall(100, 130, 1)
    simulated = vs.price(model, option, MARKET, vs.MonteCarlo(400_000, 50))
    assert vs.price(model, option, MARKET, vs.PDE((60, 160, 60))).value == pytest.approx(
        simulated.value, abs=4 * simulated.error
    )


def test_barriers_out_of_reach_or_already_touched():
    plain = vs.price(HESTON, vs.Call(100, 1), MARKET).value
    assert vs.price(HESTON, vs.DownAndOutCall(100, [0, 1e-9, 101], 1), MARKET).value == pytest.approx(
        [plain, plain, 0], abs=1e-3
    )


@pytest.mark.parametrize("side", ["Call", "Put"])
def test_early_exercise_against_quantlib(side):
    payoff, model = ql.PlainVanillaPayoff(getattr(ql.Option, side), 105), BLACK.with_values(sigma=0.2)
    american = ql.VanillaOption(payoff, ql.AmericanExercise(oracles.TODAY, oracles.TODAY + 365))
    american.setPricingEngine(ql.QdFpAmericanEngine(black_process(), ql.QdFpAmericanEngine.highPrecisionScheme()))
    result = vs.price(model, getattr(vs, f"American{side}")(105, 1), MARKET)
    assert abs(result.value - american.NPV()) <= result.error < 1e-3
    bermudan = ql.VanillaOption(payoff, ql.BermudanExercise([oracles.TODAY + 73 * n for n in range(1, 6)]))
    bermudan.setPricingEngine(ql.FdBlackScholesVanillaEngine(black_process(), 2000, 2000))
    result = vs.price(model, getattr(vs, f"Bermudan{side}")(105, 1, [0.2, 0.4, 0.6, 0.8]), MARKET)
    assert result.value == pytest.approx(bermudan.NPV(), abs=3e-4)


@pytest.mark.parametrize(("spot", "published"), [(8, 2.0), (9, 1.1076), (10, 0.5200), (11, 0.2137), (12, 0.0820)])
def test_the_american_put_of_clarke_and_parrott(spot, published):
    """The values are Ikonen and Toivanen's (2008), to four places."""
    model = HESTON.with_values(kappa=5, theta=0.16, nu=0.9, rho=0.1, v=0.0625)
    assert vs.price(model, vs.AmericanPut(10, 0.25), vs.Market(spot, 0.1)).value == pytest.approx(published, abs=1e-4)


def test_the_numerical_curve_of_a_model_with_no_closed_one():
    """The variance is |y| for a Gaussian y, so G is the mean of a folded normal variable."""
    model = vs.compile(written.model({"y": (0.03, written.REAL, "-y*dt + 0.05*dW")}, variance="Abs(y)"))
    years = np.array([0.1, 1.0, 3.0])
    mean, spread = 0.03 * np.exp(-years), 0.05 * np.sqrt(-np.expm1(-2 * years) / 2)
    assert not model.has_curve
    assert model.forward_variance(years) == pytest.approx(stats.foldnorm.mean(mean / spread, scale=spread), abs=1e-6)


def test_vix_needs_no_closed_curve():
    hidden = written.heston(curve=None, dynamics={"v": "Min(kappa*(theta - v), 1)*dt + nu*sqrt(v)*dW"})
    assert not vs.compile(hidden).has_curve
    assert vs.price(hidden, vs.VixCall(20, 0.5)).value == pytest.approx(
        vs.price(HESTON, vs.VixCall(20, 0.5)).value, abs=3e-4
    )


@pytest.mark.parametrize(
    ("name", "product", "grid", "message"),
    [
        ("double_mean_reverting", vs.Call(1, 1), None, "4 dimensions.*use MonteCarlo"),
        ("double_heston", vs.VarianceCall(0.2, 1), None, "three dimensions; use Fourier"),
        ("double_heston", vs.AmericanPut(1, 1), None, "3 dimensions"),
        ("heston", vs.Cliquet(1, 4, -0.1, 0.1), None, "use MonteCarlo"),
        ("heston", vs.Call(1, 1), (100, 10**6, 10**6), "do not fit in memory.*MonteCarlo"),
        ("heston", vs.Call(1, 1), (100, 200), "two dimensions"),
        ("heston", vs.Call(1, 1), (100, 3, 3), "too coarse"),
        ("heston", vs.Call(1, 1), (100, 2.5, 50), "whole numbers"),
    ],
)
def test_refusals_name_the_cause(name, product, grid, message):
    with pytest.raises(vs.InputError, match=message):
        vs.price(vs.load(name), product, engine=vs.PDE(grid))


def test_a_pole_at_an_end_that_is_never_reached():
    heston = vs.load("heston").with_values(kappa=2, nu=0.25)
    model = heston.replace(stock="S*(0.8*sqrt(v) + 0.005/sqrt(v))*dB", states={"v": vs.positive(0.04)}, curve=None)
    for product in (vs.Put(1, 1), vs.VariancePut(0.17, 0.5)):
        grid, paths = (vs.price(model, product, engine=e, check=False) for e in (vs.PDE(), vs.MonteCarlo(50_000)))
        assert abs(grid.value - paths.value) < 4 * paths.error
