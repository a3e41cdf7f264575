import math
import pickle

import attrs
import numpy as np
import pytest
from commands import run

import volspec as vs

MARKET, STRIKES = vs.Market(100, 0.02), np.linspace(80, 120, 21)
LOGNORMAL = vs.load("swap_rate_lognormal")


def matching(**values):
    """A 3/2 model, and the swap-rate model with its g and its curve."""
    model = vs.load("three_halves").with_values(values, p=0.3)
    derived = vs.derive.curve(model)
    xi = derived.inline(derived.curve).subs(vs.t, 0).subs(vs.x, vs.t).subs(derived.point)
    return model, vs.load("swap_rate_three_halves").with_values(values, xi=xi)


@pytest.mark.parametrize("values", [{"q": -10.0, "eps": 5.0, "rho": -0.9}, {"q": 1.0, "eps": 2.5, "rho": 0.2}])
def test_both_engines_agree_with_the_three_halves_model(values):
    model, on_rates = matching(**values)
    products = [vs.Call([80, 100, 120], 0.5), vs.DigitalPut(100, 0.5), vs.VarianceCall(0.25, 0.5)]
    for product in [*products, vs.VolatilitySwap(0.5), vs.VixFuture(0.5), vs.VixCall(25, 0.5)]:
        exact, solved = vs.price(model, product, MARKET), vs.price(on_rates, product, MARKET)
        simulated = vs.price(on_rates, product, MARKET, vs.MonteCarlo(8000))
        assert np.all(abs(solved.value - exact.value) <= solved.error + exact.error), product
        assert np.all(abs(simulated.value - exact.value) <= 4 * simulated.error), product
        ours, theirs, errors = solved.greeks, simulated.greeks, simulated.greeks.errors
        assert np.all(abs(ours.delta - theirs.delta) <= 4 * errors.delta + 1e-9)
        assert np.all(abs(ours.gamma - theirs.gamma) <= 4 * errors.gamma + 1e-9)
        for name, slope in ours.sensitivities.items():
            assert np.all(abs(slope - theirs.sensitivities[name]) <= 4 * errors.sensitivities[name]), (product, name)


def test_a_linear_g_is_the_three_halves_model_without_its_quadratic_drift():
    model, call = vs.load("three_halves").with_values(q=0, eps=1.5, rho=-0.7, v=0.04, p=0), vs.Call(STRIKES, 2)
    assert vs.price(LOGNORMAL, call, MARKET, vs.PDE(tolerance=1e-8)).value == pytest.approx(
        vs.price(model, call, MARKET).value, abs=1e-5
    )


def test_without_noise_prices_and_hedges_are_black():
    result = vs.price(vs.SwapRateModel(g=0, rho=0.5, xi=0.04), vs.Call(1, 1))
    density = math.exp(-0.005) / math.sqrt(2 * math.pi)
    assert result.value == pytest.approx(math.erf(0.1 / math.sqrt(2)), abs=1e-7)
    assert (result.greeks.gamma, result.greeks.sensitivities["w"]) == pytest.approx(
        (density / 0.2, density / 0.4), rel=1e-4
    )


def test_a_constant_g_gives_inverse_gaussian_variance():
    from scipy.stats import invgauss

    model, put = vs.SwapRateModel(g=0.1, rho=0, xi=0.04), vs.VariancePut(0.2, 1)
    expected = invgauss(0.25, scale=0.16).expect(lambda v: 0.04 - v, ub=0.04)
    assert vs.price(model, put).value == pytest.approx(expected, abs=1e-7)
    simulated = vs.price(model, put, engine=vs.MonteCarlo(20_000, 4))
    assert simulated.value == pytest.approx(expected, abs=4 * simulated.error)


def test_one_option_implies_the_swap_rate():
    option = vs.Put([90, 110], 0.5)
    prices = vs.price(LOGNORMAL.with_values(xi=0.09), option, MARKET)
    assert vs.implied_swap_rate(LOGNORMAL, prices, option, MARKET) == pytest.approx(0.3, abs=1e-5)
    with pytest.raises(vs.InputError, match="no arbitrage"):
        vs.implied_swap_rate(LOGNORMAL, 200, option, MARKET)


def test_g_is_recovered_from_its_surface():
    model, years = vs.SwapRateModel(g="2*w/(1 + 5*w)", rho=-0.7, xi=0.04), np.linspace(0.3, 1.5, 9)
    calls = vs.Call(STRIKES, years[:, None])
    vols = vs.implied_volatility(vs.price(model, calls, MARKET), calls, MARKET)
    found = vs.swap_rate_volatility(STRIKES, years, vols, 0.2 + 0 * years, -0.7, MARKET)
    assert found.g == pytest.approx(2 * found.w / (1 + 5 * found.w), rel=1e-3)


def test_a_surface_with_no_admissible_root_says_so():
    years, strikes = np.linspace(0.3, 1.5, 9), np.linspace(98, 102, 7)
    with pytest.raises(vs.NumericalError, match="no real root that is not negative"):
        vs.swap_rate_volatility(strikes, years, np.full((9, 7), 0.25), 0.2 + 0 * years, 0.0, vs.Market(100))


def test_bubbles_draw_a_warning():
    with pytest.warns(vs.VolspecWarning, match="swap rate is a strict local martingale"):
        result = vs.price(LOGNORMAL.with_values(eps=8), vs.VarianceSwap(1))
    expected = vs.compile(vs.load("three_halves").with_values(q=0, eps=8, v=0.04, p=0)).swap_variance(1)
    assert result.value == pytest.approx(expected, abs=1e-7)
    with pytest.warns(vs.VolspecWarning, match="forward is a strict local martingale"):
        vs.price(LOGNORMAL.with_values(eps=1, rho=0.9, xi=0.2), vs.Call(1, 5))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: vs.SwapRateModel(g="w*t", rho=0), "swap_rate.g: it may depend only on w"),
        (lambda: vs.SwapRateModel(g="y", rho=0, drift="1 - y"), "negative near zero"),
        (lambda: vs.price(vs.SwapRateModel(g="w", rho=0), vs.Call(1, 1)), "no swap rates"),
        (lambda: vs.price(LOGNORMAL, vs.AmericanPut(1, 1)), "calendar time"),
        (
            lambda: vs.price(LOGNORMAL, vs.Call(1, 1), engine=vs.Fourier()),
            "Fourier does not apply.*swap-rate model.*use PDE",
        ),
        (lambda: vs.price(LOGNORMAL, vs.Call(1, 1), engine=vs.PDE(grid=(20, 20))), "no grid"),
        (lambda: vs.price(LOGNORMAL, vs.Call(1, 1), engine=vs.MonteCarlo(sobol=True)), "takes MonteCarlo"),
        (lambda: vs.price(LOGNORMAL, vs.AmericanPut(1, 0)), "calendar time"),
        (lambda: vs.greeks(LOGNORMAL, vs.Call(1, 1), names=["eps"]), "only slopes are in w"),
        (lambda: vs.fit(LOGNORMAL, vs.SwapQuotes([1, 2], [0.2, 0.21])), "no dynamics in calendar time"),
        (lambda: vs.backtest(LOGNORMAL, vs.Call(1, 1)), "no dynamics in calendar time"),
        (lambda: vs.simulate(LOGNORMAL, [1]), "swap-rate model"),
        (lambda: vs.from_toml('curve = "1"\n[swap_rate]\ng = "w"\nrho = 0'), "has no curve"),
    ],
)
def test_refusals_name_the_cause(attempt, message):
    with pytest.raises(vs.InputError, match=message):
        attempt()


def test_every_engine_answers_for_it():
    model, call = vs.compile(LOGNORMAL), vs.Call(1, 1)
    for engine in (vs.PDE(), vs.MonteCarlo(500, 16)):
        assert engine.objection(model, call) is None
        assert "calendar time" in engine.objection(model, vs.UpAndOutCall(1, 2, 1))
        (result,) = engine.price(model, [call], vs.Market(), lambda share: None)
        assert result.value == vs.price(model, call, engine=engine).value
    for engine in (vs.Formula(), vs.Fourier(), vs.Expansion()):
        assert "swap-rate model" in engine.objection(model, call)
    assert vs.greeks(LOGNORMAL, call).to_dict() == vs.price(LOGNORMAL, call).to_dict()
    assert model.swap_variance(2.0) == pytest.approx(model.forward_variance(1.0))


@attrs.frozen
class Straddle(vs.Product):
    underlying: object
    strike: float

    def describe(self):
        return self.underlying.call(self.strike) + 2 * self.underlying.put(self.strike)


@pytest.mark.parametrize("engine", [vs.PDE(tolerance=1e-2), vs.MonteCarlo(500, 16)])
def test_a_product_of_the_users_is_the_sum_of_its_legs(engine):
    for own, legs in [
        (Straddle(vs.Underlying.stock(1), 1.0), [vs.Call(1, 1), vs.Put(1, 1)]),
        (Straddle(vs.Underlying.vix(0.5), 20.0), [vs.VixCall(20, 0.5), vs.VixPut(20, 0.5)]),
    ]:
        whole, call, put = vs.price(LOGNORMAL, [own, *legs], engine=engine)
        assert whole.value == pytest.approx(call.value + 2 * put.value, rel=1e-6)
        slope, call_slope, put_slope = (result.greeks.sensitivities["w"] for result in (whole, call, put))
        assert slope == pytest.approx(call_slope + 2 * put_slope, rel=1e-4)


def test_it_pickles_generates_and_works_on_the_command_line():
    namespace = {}
    exec(vs.generate(LOGNORMAL), namespace)
    printed = run("price", "swap_rate_lognormal", "call", "--strike", 1, "--maturity", 1, "--json").json
    assert vs.price(namespace["model"], vs.Call(1, 1)).value == printed["value"]
    assert pickle.loads(pickle.dumps(LOGNORMAL)) == LOGNORMAL
    assert "eps*w" in run("show", "swap_rate_lognormal").out
