"""At the ends of their ranges the catalogue's models are simpler ones, whose prices are known."""

import numpy as np
import pytest
from scipy.stats import norm

import volspec as vs

PUT, STRIKES = vs.Put([0.9, 1.1], 0.5), np.array([0.9, 1.1])
SIMULATIONS = [vs.MonteCarlo(8000, steps_per_year=100, scheme=scheme) for scheme in ("auto", "exact")]


def black(variance):
    d = (variance / 2 - np.log(STRIKES)) / np.sqrt(variance)
    return STRIKES * norm.cdf(np.sqrt(variance) - d) - norm.cdf(-d)


def assert_priced(model, engine, expected):
    found = vs.price(model, PUT, engine=engine)
    assert np.all(abs(found.value - expected) <= (4 if found.engine == "MonteCarlo" else 1) * found.error + 1e-9)
    assert np.all(found.error < 1e-3)


@pytest.mark.parametrize("engine", [None, *SIMULATIONS])
@pytest.mark.parametrize("nu", [0, 1e-9])
def test_heston_without_noise_is_black_scholes(engine, nu):
    model = vs.load("heston").with_values(nu=nu, v=0.09)
    assert_priced(model, engine, black(0.02 + 0.05 * -np.expm1(-0.75) / 1.5))
    assert_priced(model.with_values(kappa=0), engine, black(0.045))


@pytest.mark.parametrize("engine", SIMULATIONS)
@pytest.mark.parametrize("edge", [{"rho": -1}, {"rho": 1}, {"kappa": 0}, {"theta": 0}])
def test_hestons_paths_agree_with_its_transform(engine, edge):
    model = vs.load("heston").with_values(edge)
    assert_priced(model, engine, vs.price(model, PUT, engine=vs.Fourier()).value)


def test_three_halves_without_noise_is_logistic():
    model, p, q, v = vs.load("three_halves").with_values(eps=0), 4.979, -22.84, 0.06
    variance = -np.log1p(-q * v * np.expm1(p * 0.5) / p) / q
    assert_priced(model, None, black(variance))
    assert vs.price(model, vs.VarianceSwap(0.5)).value == pytest.approx(variance / 0.5, rel=1e-5)


def test_sabr_without_noise_is_black_scholes_or_absorbed_bachelier():
    model, spread = vs.load("sabr").with_values(nu=0), 0.2 * np.sqrt(0.5)
    assert_priced(model.with_values(beta=1), None, black(spread**2))
    d = (STRIKES - 1) / spread  # zero is seven deviations away
    assert_priced(model.with_values(beta=0), None, spread * (d * norm.cdf(d) + norm.pdf(d)))


@pytest.mark.parametrize(
    ("name", "values", "verdict"),
    [
        ("sabr", {"beta": 1, "rho": 0.5}, "refuted"),
        ("sabr", {"beta": 1, "rho": 1, "nu": 0}, "conditional"),
        ("bergomi_two_factor", {"rho1": 0.3, "rho2": 0.2}, "refuted"),
        ("bergomi_two_factor", {"rho1": -0.7, "rho2": 0.1}, "conditional"),
    ],
)
def test_a_positive_correlation_may_make_a_bubble(name, values, verdict):
    assert vs.check(vs.load(name).with_values(values), only="stock_martingale").verdict == verdict
