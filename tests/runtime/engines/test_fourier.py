import math

import mpmath
import numpy as np
import oracles
import pytest
import QuantLib as ql
import written
from hypothesis import example, given, settings, strategies as st
from scipy import integrate, stats
from written import NONNEGATIVE, REAL

import volspec as vs
from volspec.runtime.engines.fourier import coupled, separable
from volspec.runtime.engines.fourier.special import kummer

FOURIER, MARKET = vs.Fourier(), vs.Market(spot=100, rate=0.03, dividend=0.01)


def spread(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


HESTONS = st.fixed_dictionaries(
    {
        "v": spread(1e-3, 1),
        "theta": spread(1e-3, 1),
        "kappa": spread(1e-2, 20),
        "nu": spread(1e-2, 3),
        "rho": st.floats(-0.95, 0.95),
    }
)


def heston(**values):
    return vs.compile(vs.load("heston")).with_values(values)


def lewis(values, strike, years):
    """Heston's call on a unit forward, in 25 digits."""
    with mpmath.workdps(25):
        v, theta, kappa, nu, rho = (mpmath.mpf(values[name]) for name in ("v", "theta", "kappa", "nu", "rho"))

        def integrand(y):
            b = kappa - rho * nu * mpmath.mpc(0.5, y)
            d = mpmath.sqrt(b * b + nu**2 * (0.25 + y * y))
            g, decay = (b - d) / (b + d), mpmath.exp(-d * years)
            log = kappa * theta * ((b - d) * years - 2 * mpmath.log((1 - g * decay) / (1 - g)))
            log += v * (b - d) * (1 - decay) / (1 - g * decay)
            return mpmath.exp(log / nu**2 - 1j * y * mpmath.log(strike)) / (0.25 + y * y)

        edges = [0, 0.5, 2]
        while abs(integrand(edges[-1])) * edges[-1] > 1e-16:
            edges.append(edges[-1] + min(edges[-1], 8 / (abs(math.log(strike)) + (v + kappa * theta * years) / nu)))
            if len(edges) > 150:
                return None
        area = mpmath.quad(lambda y: integrand(y).real, edges, method="gauss-legendre")
        return float(1 - mpmath.sqrt(strike) / mpmath.pi * area)


def agree(model, product, market=MARKET, paths=200_000, bias=0.0, **options):
    exact = vs.price(model, product, market, FOURIER)
    drawn = vs.price(model, product, market, vs.MonteCarlo(paths=paths, **options))
    assert np.all(abs(exact.value - drawn.value) <= 4 * drawn.error + bias), (exact.value, drawn.value, drawn.error)


@settings(max_examples=60)
@given(HESTONS, st.integers(7, 7300), st.floats(-2, 2))
def test_heston_agrees_with_quantlib(values, days, deviations):
    strike = 100 * math.exp(deviations * math.sqrt(values["v"] * min(days / 365, 1)))
    expected = oracles.heston_call(values, strike, days, spot=100, rate=0.03, dividend=0.01)
    assert vs.price(heston(**values), vs.Call(strike, days / 365), MARKET).value == pytest.approx(expected, abs=2e-8)


@given(HESTONS, spread(1 / 8760, 30), st.floats(-3, 3), st.sampled_from([1e-4, 1e-7, 1e-10, 1e-12]))
def test_the_true_error_is_within_the_reported_one(values, years, deviations, tolerance):
    strike = math.exp(deviations * math.sqrt(values["v"] * min(years, 1)))
    result = vs.price(heston(**values), vs.Call(strike, years), engine=vs.Fourier(tolerance))
    assert result.error <= 2 * tolerance
    if (expected := lewis(values, strike, years)) is not None:
        assert abs(result.value - expected) <= result.error


@settings(max_examples=100)
@given(HESTONS, spread(1 / 8760, 30))
@example({"v": 1e-8, "theta": 1e-8, "kappa": 1e-9, "nu": 1e-10, "rho": 0.0}, 1 / 8760)
@example({"v": 1e-4, "theta": 1e-4, "kappa": 0.1, "nu": 3.0, "rho": -0.999}, 1 / 365)
@example({"v": 0.0, "theta": 0.04, "kappa": 1.0, "nu": 1.0, "rho": 0.99}, 30.0)
def test_prices_admit_no_arbitrage(values, years):
    strikes = np.exp(np.sinh(np.linspace(-6, 6, 61)) / 50)
    call, put = vs.price(heston(**values), [vs.Call(strikes, years), vs.Put(strikes, years)])
    assert call.value - put.value == pytest.approx(1 - strikes, abs=1e-13)
    assert np.all((np.maximum(1 - strikes, 0) <= call.value) & (call.value <= 1))
    slopes, slack = np.diff(call.value) / np.diff(strikes), (call.error[1:] + call.error[:-1]) / np.diff(strikes)
    assert np.all(slopes <= slack)
    assert np.all(np.diff(slopes) >= -slack[1:] - slack[:-1])


@pytest.mark.parametrize("small", [1e-6, 1e-10, 1e-30])
def test_vanishing_reversion_and_vol_of_vol_give_black(small):
    result = vs.price(heston(kappa=small, nu=small, rho=0.0, v=0.04, theta=0.04), vs.Call(1.1, 2.0))
    assert result.value == pytest.approx(ql.blackFormula(ql.Option.Call, 1.1, 1.0, math.sqrt(0.08)), abs=1e-12)


@settings(max_examples=200)
@given(spread(1e-6, 4), st.floats(-3, 8), st.floats(-1, 1), st.floats(0, 1), st.floats(-40, 40), spread(1e-3, 20))
def test_the_closed_form_solves_the_riccati_equation(nu, kappa, rho, real, imag, years):
    terms = np.array([(0, 0, 0), (0, 0, 1), (0, 0, 3), (0, 1, 1), (0, 1, 3), (1, 0, 3)])
    values = np.array([nu**2 / 2, rho * nu, -max(kappa, -2 / years), 0.5, -0.5, 0.1])[None, :, None]
    rows = [np.array([[complex(-real, imag / 7), complex(real, imag), 0, 1, 0]]) for _ in range(2)]
    for solver, row, no_jumps in zip((separable, coupled), rows, ([None] * 3, [None] * 2), strict=True):
        solver.evolve(row, np.array([years]), np.zeros(1), np.array([0, years]), values, terms, *no_jumps)
    assert rows[0] == pytest.approx(rows[1], rel=1e-8, abs=1e-10)


@settings(max_examples=150)
@given(spread(0.3, 20), st.floats(-30, 0.1), st.floats(-0.99, 0.5), spread(1e-2, 500), spread(1e-2, 6000))
def test_kummers_function_against_mpmath(eps, q, rho, height, y):
    u = complex(0.5, height)
    centre = 0.5 - (q * eps**2 / 20 + rho * eps * u) / eps**2
    root = np.sqrt(centre**2 + (u - u * u) / eps**2)
    a, b = root - centre, 1 + root + centre
    with mpmath.workdps(40):
        a_, b_ = mpmath.mpc(a), mpmath.mpc(b)
        series = mpmath.hyp1f1(b_, a_ + b_, y, maxterms=10**6, maxprec=10**5) * mpmath.exp(-y)
        expected = complex(mpmath.gammaprod([b_], [a_ + b_]) * mpmath.mpf(y) ** a_ * series)
    found = kummer.log_kummer(np.array([a]), np.array([b]), np.array([y]), False)
    assert np.exp(found) == pytest.approx(expected, abs=2e-13)


def test_piecewise_coefficients_agree_with_quantlib():
    def steps(early, late):
        parameter = ql.PiecewiseConstantParameter([1.0], ql.NoConstraint())
        parameter.setParam(0, early)
        parameter.setParam(1, late)
        return parameter

    sde = "Piecewise((2*(0.04 - v), t < 1), (0.09 - v, True))*dt + Piecewise((0.3, t < 1), (0.8, True))*sqrt(v)*dW"
    model = written.model({"v": (0.05, NONNEGATIVE, sde)}, rho=-0.6, stock="S*sqrt(v)*dB")
    coefficients = steps(0.04, 0.09), steps(2.0, 1.0), steps(0.3, 0.8), steps(-0.6, -0.6)
    spot, zero = ql.QuoteHandle(ql.SimpleQuote(1.0)), oracles.flat(0.0)
    theirs = ql.PiecewiseTimeDependentHestonModel(zero, zero, spot, 0.05, *coefficients, ql.TimeGrid([1.0, 3.0]))
    result = vs.price(model, vs.Call(1.1, 2.0))
    assert result.details["transform"] == "Riccati, closed form"
    expected = oracles.european(ql.AnalyticPTDHestonEngine(theirs, 1e-13, 10**6), 1.1, 730)
    assert result.value == pytest.approx(expected, abs=1e-10)


def test_a_smooth_change_of_clock_changes_nothing():
    """Heston's model at the speed 1 + t reaches the time 4 after two years."""
    sde = "(1 + t)*1.5*(0.04 - v)*dt + 0.5*sqrt((1 + t)*v)*dW"
    model = written.model({"v": (0.04, NONNEGATIVE, sde)}, rho=-0.7, stock="S*sqrt((1 + t)*v)*dB")
    result = vs.price(model, vs.Call(1.2, 2.0))
    assert result.details["transform"] == "Riccati, solved numerically"
    assert result.value == pytest.approx(oracles.heston_call(heston().values, 1.2, 4 * 365), abs=1e-10)


def test_a_gaussian_volatility_around_zero_is_a_square_root_variance():
    model = vs.load("schobel_zhu").with_values(theta=0.0, kappa=1.0, nu=0.3, s=0.2)
    values = {"v": 0.04, "kappa": 2.0, "theta": 0.045, "nu": 0.6, "rho": -0.7}
    assert vs.price(model, vs.Call(0.9, 3.0)).value == pytest.approx(oracles.heston_call(values, 0.9, 1095), abs=1e-10)


def test_two_factors_that_share_their_dynamics_add_up():
    shared = {f"{name}{i}": value for i in "12" for name, value in {"kappa": 1.5, "nu": 0.5, "rho": -0.7}.items()}
    model = vs.load("double_heston").with_values(shared, v1=0.01, v2=0.03, theta1=0.025, theta2=0.015)
    expected = oracles.heston_call(heston().values, 1.1, 365)
    assert vs.price(model, vs.Call(1.1, 1.0)).value == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("name", ["heston", "three_halves", "displaced_heston"])
def test_digitals_densities_and_any_payoff_are_consistent_with_calls(name):
    model, market, h = vs.load(name), vs.Market(spot=1.2, rate=0.03), 2e-3
    strikes = 1.25 + h * np.arange(-2, 3)
    calls = vs.price(model, vs.Call(strikes, 1.0), market, vs.Fourier(1e-12)).value
    digital = vs.price(model, vs.DigitalCall(1.25, 1.0), market).value
    assert digital == pytest.approx(calls @ [-1, 8, 0, -8, 1] / (12 * h), abs=1e-7)
    assert digital + vs.price(model, vs.DigitalPut(1.25, 1.0), market).value == pytest.approx(math.exp(-0.03))
    bend = calls @ [-1, 16, -30, 16, -1] / (12 * h * h) * math.exp(0.03)
    assert vs.density(model, 1.25, 1.0, market).value == pytest.approx(bend, abs=1e-5)
    both = vs.price(model, vs.EuropeanPayoff(lambda s: np.maximum(s - 1.25, 0) + (s > 1.25), 1.0), market)
    assert abs(both.value - calls[2] - digital) <= both.error + 1e-10 < 1e-8


def test_the_log_contract_prices_variance():
    model = heston(v=0.09)
    result = vs.price(model, vs.EuropeanPayoff(lambda s: -2 * np.log(s), 1.0))
    assert result.value == pytest.approx(0.04 + 0.05 * -math.expm1(-1.5) / 1.5, abs=1e-9)


def test_an_infinite_moment_is_named():
    with pytest.raises(vs.NumericalError, match="moment is infinite"):
        vs.price(heston(nu=2.0, rho=0.5), vs.EuropeanPayoff(lambda s: s**4, 5.0))


def test_vix_options_against_the_chi_square_law():
    share, scale = -math.expm1(-1.5 * 30 / 365) / (1.5 * 30 / 365), 0.25 * -math.expm1(-0.75) / 6
    law = stats.ncx2(4 * 1.5 * 0.04 / 0.25, 0.04 * math.exp(-0.75) / scale, scale=scale)
    lowest = 100 * math.sqrt(0.04 * (1 - share))
    for strike in (0.0, 15.0, 40.0):
        above = integrate.quad(
            lambda k: law.sf((k * k - lowest**2) / 1e4 / share), max(strike, lowest), 300, epsabs=1e-10
        )
        result = vs.price(heston(), vs.VixCall(strike, 0.5))
        assert result.value == pytest.approx(above[0] + max(lowest - strike, 0), abs=1e-7)


def test_a_discrete_swap_with_constant_variance():
    result = vs.price(vs.load("black_scholes").with_values(sigma=0.3), vs.VarianceSwap(2.0, observations=8), MARKET)
    assert result.engine == "Fourier"
    assert result.value == pytest.approx(MARKET.discount(2) * (0.09 + (0.02 - 0.045) ** 2 / 4), abs=1e-11)


ON_VARIANCE = [
    vs.VarianceCall([0.1, 0.2, 0.3], 1.0),
    vs.VariancePut(0.2, 1.0, start=0.5),
    vs.VolatilitySwap(0.5, cap=0.25),
    vs.VolatilityCall(0.2, 0.5, elapsed=0.5, realized=0.25, vega_notional=3.0),
    vs.VolatilityPut([0.15, 0.25], 0.25),
    vs.ForwardStartCall([0.9, 1.0, 1.1], 0.5, 1.0),
    vs.ForwardStartPut(1.0, 1.0, 1.1),
]


@pytest.mark.parametrize("product", ON_VARIANCE, ids=lambda product: type(product).__name__)
@pytest.mark.parametrize("name", ["heston", "three_halves", "schobel_zhu", "fitted_heston"])
def test_simulation_agrees(name, product):
    agree(vs.load(name), product, paths=60_000, steps_per_year=1000, bias=4e-5)


@pytest.mark.parametrize(
    "product", [vs.VarianceSwap(1.0, observations=4), vs.VixPut(20, 0.5), vs.VarianceSwapCall(0.2, 0.5, 1.0)]
)
def test_simulation_agrees_in_an_affine_model(product):
    agree(vs.load("double_heston"), product)


def test_the_three_halves_model_with_a_speed_that_depends_on_time():
    sde = "(Piecewise((1 + 8*t, t < 0.5), (-1, True))*v - 20*v**2)*dt + 5*v**(3/2)*dW"
    model = written.model({"v": (0.06, "(0, oo)", sde)}, rho=-0.7, stock="S*sqrt(v)*dB")
    agree(model, vs.Call([90, 110], 1.0), bias=2e-3)


def test_a_strict_local_martingale_loses_what_it_should():
    model = vs.load("three_halves").with_values(q=0.0, eps=1.5, rho=0.9)
    with pytest.warns(vs.VolspecWarning, match="stock_martingale"):
        call, put = vs.price(model, [vs.Call(1.0, 1.0), vs.Put(1.0, 1.0)])
        agree(model, vs.Put(1.0, 1.0), None, control_variates=False, bias=1e-3)
    assert call.value < put.value - 0.01


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: vs.load("garch_diffusion"), r"the term .*v\*\*2.* is not affine; use"),
        (lambda: vs.load("sabr"), "depends on the stock; use"),
        (lambda: written.model({"y": (0.0, REAL, "-y*dt + dW")}, stock="S*exp(y)*dB"), "not affine"),
    ],
)
def test_another_model_is_refused_with_the_term_and_an_engine(model, message):
    with pytest.raises(vs.InputError, match=message):
        vs.price(model(), vs.Call(1.0, 1.0), engine=FOURIER)
