"""Claims on swap levels by quadrature over Gaussian factors, and the fit's derivatives through it."""

import math

import numpy as np
import pytest
from commands import run
from gaussian_cases import MONTH, OnVix, black, compared, product_law, spec, well
from scipy import integrate, optimize, stats

import volspec as vs
from volspec.codegen.parts.factors import write_factors
from volspec.codegen.writing.arrays import ArrayWriter
from volspec.runtime.calibration.gaussian import GaussianVix
from volspec.runtime.calibration.pricers import Nudge
from volspec.runtime.models.capabilities.equations import GaussianFactors

ENGINE = vs.Quadrature()
ORACLE_ERROR = 1e-11
SWAPS = vs.SwapQuotes([0.26, 0.3, 0.31, 1.0], [0.2, 0.21, 0.215, 0.2])


def price(model, product, engine=ENGINE, market=None):
    return vs.price(model, product, market, engine, check=False)


def assert_within_error(result, exact, most=1e-4):
    assert np.all(abs(result.value - exact) <= result.error + ORACLE_ERROR * np.maximum(abs(exact), 1))
    assert np.all(result.error <= most)


@pytest.mark.filterwarnings("ignore:the error of the quadrature")
@pytest.mark.parametrize(
    ("family", "seed"),
    [
        *(("quintic", seed) for seed in range(6)),
        *(("well", seed) for seed in (1, 45, 49, 56)),  # on these, three rules in a row agree and are wrong
        ("bergomi", 0),
    ],
)
def test_random_claims_keep_their_errors(family, seed):
    for _, result, exact in compared(family, seed):
        assert_within_error(result, exact)


def test_a_strike_that_only_the_bottom_of_a_well_reaches():
    model = spec("well").with_values(X=0.3, Y=0.25, a=0.6, b=0.15, r=0.0)
    for strike in (12.2, 12.4, 13.0):  # the VIX is at least 11.98
        exact = well(model.values, 0.1, lambda vix, strike=strike: max(strike - vix, 0), strike)
        assert_within_error(price(model, vs.VixPut(strike, 0.1)), exact)


@pytest.mark.parametrize("values", [{}, {"nu": 3.0}, {"a": 0.0}, {"nu": 0.0, "a": 0.0}])
def test_three_factors_with_coefficients_that_depend_on_time(values):
    """A displaced log-normal state, two Gaussian ones and one without noise make the swap's variance log-normal."""
    model, market = spec("product").with_values(values), vs.Market(100, 0.03)
    maturity, strikes = 2.0, np.array([5.0, 20.0, 60.0])
    mean, spread = product_law(model.values, maturity)
    future, discount = 20 * math.sqrt(mean) * math.exp(-(spread**2) / 8), math.exp(-0.03 * maturity)
    assert_within_error(price(model, vs.VixFuture(maturity), market=market), future)
    calls = price(model, vs.VixCall(strikes, maturity), market=market)
    assert_within_error(calls, discount * black(future, strikes, spread / 2))
    on_swaps = price(model, vs.VarianceSwapCall(strikes / 100, maturity, tenor=1.5))
    assert_within_error(on_swaps, black(0.04 * mean, (strikes / 100) ** 2, spread), most=1e-7)


def test_knots_of_a_fitted_curve_within_the_thirty_days():
    curve = vs.variance_curve(SWAPS)
    model, maturity = spec("product").with_values(xi=curve, X=0.0), 0.25
    mean = integrate.quad(curve, maturity, maturity + MONTH, points=SWAPS.maturities[:3], epsabs=1e-14)[0] / MONTH
    assert_within_error(price(model, OnVix(lambda vix: vix.pays(np.square), maturity)), 1e4 * mean, most=1e-3)
    assert_within_error(price(model, vs.VarianceSwapCall(0.0, maturity, MONTH)), mean, most=1e-8)


def test_functions_with_heavy_tails_and_with_jumps_declared_or_not():
    model = spec("product").with_values(nu=1.5, a=0.0, b=0.0)
    mean, spread = product_law(model.values, 1.0)
    eighth = price(model, OnVix(lambda vix: vix.pays(lambda level: (level / 20) ** 8), 1.0))
    assert_within_error(eighth, mean**4 * math.exp(6 * spread**2), most=1e-6 * eighth.value)
    law = stats.lognorm(spread / 2, scale=20 * math.sqrt(mean) * math.exp(-(spread**2) / 4))
    narrow = OnVix(lambda vix: vix.pays(lambda level: abs(level - 20) < 0.01, kinks=[19.99, 20.01]), 1.0)
    assert_within_error(price(model, narrow), law.cdf(20.01) - law.cdf(19.99), most=1e-8)
    assert_within_error(price(model, OnVix(lambda vix: vix.pays(lambda level: level > 23), 1.0)), law.sf(23), most=1e-6)
    with pytest.raises(vs.NumericalError, match="too heavy"):
        price(model, OnVix(lambda vix: vix.pays(np.exp), 1.0))


def test_maturity_zero_no_noise_and_perfect_correlation():
    model = spec("well")
    today = 100 * math.sqrt(vs.compile(model).swap_variance(MONTH))
    assert price(model, vs.VixFuture([0.0, 1e-12])).value == pytest.approx(today, rel=1e-10)
    still = model.with_values(a=0.0, b=0.0)
    assert_within_error(price(still, vs.VixCall(1.0, 0.5)), price(still, vs.VixFuture(0.5)).value - 1)
    locked = model.with_values(r=1.0)  # then Y is two thirds of X, and the VIX is a function of X**2
    slope = -math.expm1(-4 * MONTH) / (4 * MONTH)
    edge = math.sqrt((0.2**2 - 0.13 * (1 - slope) / 4) / slope * 9 / 13)
    law = stats.norm(0.15 * math.exp(-1), 0.3 * math.sqrt(-math.expm1(-2) / 4))
    assert_within_error(price(locked, OnVix(lambda vix: vix.below(20), 0.5)), law.cdf(edge) - law.cdf(-edge), most=1e-8)


def test_it_is_the_default_and_agrees_with_simulation():
    model, call = vs.load("bergomi_two_factor"), vs.VixCall([15, 25, 40], [[0.1], [0.5]])
    result, simulated = price(model, call, None), price(model, call, vs.MonteCarlo(paths=40_000, steps_per_year=20))
    assert result.engine == "Quadrature"
    assert np.all(abs(result.value - simulated.value) < 4 * simulated.error)


def test_greeks_against_those_of_the_log_normal_future():
    model = spec("product").with_values(a=0.0, b=0.0)
    result = vs.greeks(model, vs.VixFuture(1.0), names=["nu", "X"], check=False)
    exact = {"nu": -result.value * model.values["nu"] / 4, "X": result.value / 2}
    for name, slope in exact.items():
        assert abs(result.greeks.sensitivities[name] - slope) <= result.greeks.errors.sensitivities[name] < 1e-3


def test_what_it_cannot_price_is_refused_with_the_reason():
    with pytest.raises(vs.InputError, match="v, which is neither Gaussian nor log-normal; use Fourier"):
        price(vs.load("heston"), vs.VixFuture(0.5))
    with pytest.raises(vs.InputError, match="not a European claim on the VIX"):
        price(spec("well"), vs.VarianceCall(0.2, 0.5))
    with pytest.raises(vs.InputError, match="tolerance"):
        vs.Quadrature(tolerance=0)


@pytest.mark.parametrize(
    ("states", "curve", "reason"),
    [
        (dict.fromkeys("ABCD", "(-oo, oo)"), "A**2 + B**2 + C**2 + D**2", "4 random factors"),
        ({"A": "[0, oo)"}, "A", "the range of A has an end"),
        ({"A": "(-oo, oo)"}, "A**2 + Max(sin(t + x), 0)", "switch at times"),
    ],
)
def test_equations_that_it_is_not_sound_for_get_no_factors(states, curve, reason):
    rows = "".join(f'{z} = {{ value = 1, range = "{ends}", sde = "dW{z}" }}\n' for z, ends in states.items())
    model = vs.from_toml(f'name = "m"\ndrivers = {[f"W{z}" for z in states]}\ncurve = "{curve}"\n[states]\n{rows}')
    assert reason in write_factors(model, ArrayWriter(model)).records[GaussianFactors].flat()


def test_generated_pricers_and_the_command_line():
    model, future, namespaces = vs.load("dupire_lognormal"), vs.VixFuture(0.5), {"quadrature": {}, "pde": {}}
    for engine, namespace in namespaces.items():
        exec(vs.generate(model, engines=engine), namespace)
    exact = 100 * math.sqrt(0.05 + 0.01 * math.exp(-0.5) * math.expm1(-MONTH) / MONTH) * math.exp(-0.64 * 0.5 / 8)
    assert_within_error(price(namespaces["quadrature"]["model"], future, None), exact)
    with pytest.raises(vs.InputError, match="Quadrature was left out"):
        price(namespaces["pde"]["model"], future)
    ran = run("price", "dupire_lognormal", "vix-future", "--maturity", "0.5", "--engine", "quadrature", "--json")
    assert ran.json["value"] == pytest.approx(exact, abs=1e-8)


def vix_quotes(model):
    years, moneyness = (grid.ravel() for grid in np.meshgrid([0.05, 0.27], [0.9, 1.1, 1.6], indexing="ij"))
    futures = price(model, vs.VixFuture(years)).value
    calls = price(model, vs.VixCall(futures * moneyness, years)).value
    vols = [
        optimize.brentq(lambda spread, k=k, call=call: black(1, k, spread) - call, 1e-3, 9, xtol=1e-14)
        for k, call in zip(moneyness, calls / futures, strict=True)
    ]
    return vs.OptionQuotes.from_vols(years, futures * moneyness, vols / np.sqrt(years), futures=futures)


@pytest.mark.parametrize(
    ("name", "values"),
    [("quintic", {"X": 0.3}), ("product", {}), ("well", {"X": 0.3}), ("well", {"X": 0.3, "r": 1.0})],
)
def test_the_slopes_of_a_fit_are_those_of_its_volatilities(name, values):
    model = vs.compile(spec(name).with_values(values))
    options = vix_quotes(model)
    pricer = GaussianVix(ENGINE, 1.0, np.unique(options.maturities), options)
    vols = pricer.vols(model)
    assert vols[2:] == pytest.approx(options.vols, abs=1e-5)
    assert pricer.vols(model, final=True)[2:] == pytest.approx(options.vols, abs=1e-6)

    def moved(key, step):
        return model.at(model.values | {key: model.values[key] + step})

    keys = [key for key in model.values if key != "r" or "r" not in values]
    slopes = pricer.slopes(model, vols, [Nudge(key, math.nan, model) for key in keys])  # no step is taken
    for key, slope in zip(keys, slopes, strict=True):
        differences = (pricer.vols(moved(key, 1e-4), final=True) - pricer.vols(moved(key, -1e-4), final=True)) / 2e-4
        assert slope == pytest.approx(differences, rel=2e-3, abs=1e-5), key


def test_a_slope_along_which_noise_enters_a_new_direction_is_a_difference():
    model = vs.compile(spec("well").with_values(r=1.0))
    pricer, inside = GaussianVix(ENGINE, 1.0, np.array([0.25]), None), model.with_values(r=1 - 1e-5)
    (slope,) = pricer.slopes(model, pricer.vols(model), [Nudge("r", -1e-5, inside)])
    ends = [price(each, vs.VixFuture(0.25)).value / 100 for each in (model.with_values(r=0.999), model)]
    assert slope == pytest.approx(np.diff(ends) / 0.001, rel=0.01)


def test_a_fit_recovers_the_parameters():
    true = spec("quintic").with_values(k=12.0, c=5.0, a0=0.3)
    fitted = vs.fit(spec("quintic"), vix_quotes(true), fixed=["a3", "a5", "X", "xi"])
    assert fitted.rmse < 1e-6
    assert fitted.model.values == pytest.approx(true.values, rel=1e-3)
