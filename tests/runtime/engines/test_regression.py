"""Future swap rates where the curve has no closed form. `make regression` has many more cases."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import forecasts
import numpy as np
import pytest

import volspec as vs
from volspec.runtime.engines.montecarlo import forecasts as forecasting
from volspec.runtime.engines.regression.correction import Misses, corrected
from volspec.runtime.engines.regression.surface import Surface

STRIKES = np.array([0, 12, 20, 30, 45])


@pytest.fixture(scope="module")
def heston():
    return vs.compile(vs.load("heston"))


@pytest.fixture(scope="module")
def path_dependent():
    return forecasts.path_dependent()


def assert_agree(found, value, error=0.0):
    assert np.all(abs(found.value - value) <= 4 * np.hypot(found.error, error))


def test_a_surface_finds_a_mean_of_skewed_and_repeated_states():
    random = np.random.default_rng(0)

    def draw(count):
        v, x = np.exp(random.normal(-3, 1, count)), 1e4 * random.standard_normal(count)
        return np.array([v, x, 3 * v, np.full(count, 7.0)]), 0.01 + v * (1 + (x / 2e4) ** 2)

    (states, mean), (fresh, wanted) = draw(2**14), draw(2**12)
    surface = Surface.fit(states, [0, -np.inf, 0, -np.inf], mean * random.gamma(10, 0.1, len(mean)))
    assert np.sqrt(np.mean((surface(fresh) / wanted - 1) ** 2)) < 0.03
    assert 0 < surface(np.array([[1e3], [1e6], [3e3], [7.0]])) < 1e6  # far outside the sample


def test_the_correction_is_exact_for_a_quadratic_in_two_means():
    def payoff(moves):
        a, b = 2 + moves.get("a", np.zeros(1)), 3 + moves.get("b", np.zeros(1))
        return a * a - 4 * a * b + b

    misses = {"a": Misses(*np.array([[0.1], [2], [2]])), "b": Misses(*np.array([[0.5], [-1], [-1]]))}
    assert corrected(payoff({}), payoff, misses).values == pytest.approx(payoff({"a": 0.2, "b": -0.5}))


def test_a_hidden_curve_gives_the_prices_of_the_transform(heston):
    products = [vs.VixCall(STRIKES, 0.25), vs.VixPut(15, 0.02), vs.VarianceSwapCall([0.15, 0.3], 0.25, 0.5)]
    results = vs.price(forecasts.hidden(heston), products, engine=vs.MonteCarlo(2**15))
    for found, exact in zip(results, vs.price(heston, products), strict=True):
        assert_agree(found, exact.value)
    assert results[0].error.max() < 0.06
    assert results[0].details["training_paths"] == 8192


def test_a_wrong_regression_moves_the_error_and_hardly_the_price(heston, monkeypatch):
    product, engine = vs.VixCall(STRIKES, 0.25), vs.MonteCarlo(2**17, 50, sobol=True)
    right = vs.price(forecasts.hidden(heston), product, engine=engine)
    regressed = forecasting.Forecaster.regressed
    monkeypatch.setattr(forecasting.Forecaster, "regressed", lambda *arguments: 1.2 * regressed(*arguments))
    wrong = vs.price(forecasts.hidden(heston), product, engine=engine)  # uncorrected, the future is 1.8 too high
    assert np.all(abs(wrong.value - right.value) < np.minimum(2 * wrong.error, 0.05))
    assert wrong.error[0] > 5 * right.error[0]


def test_a_payoff_of_several_rates_and_the_later_stock(heston):
    def payoff(paths):
        steepness = paths.forward_variance(0.2, 0.4) - paths.swap_variance(0.2, 0.3)
        return (paths.swap_variance(0.1, 0.2) > 0.05) * paths.stock(0.3) ** 2 + 100 * np.maximum(steepness, 0)

    product, engine = vs.Payoff(payoff, [0.1, 0.2, 0.3]), vs.MonteCarlo(2**15, 50)
    closed = vs.price(heston, product, engine=vs.MonteCarlo(2**17, 50, seed=1))
    assert_agree(vs.price(forecasts.hidden(heston), product, engine=engine), closed.value, closed.error)


def test_four_factors_agree_with_nested_simulation(path_dependent):
    found = vs.price(path_dependent, vs.VixCall(STRIKES, 0.1), engine=vs.MonteCarlo(2**16, 252), check=False)
    assert_agree(found, *forecasts.nested_prices(path_dependent, 0.1, STRIKES, 252, 2**14, 64, seed=1))
    assert found.error.max() < 0.08


def test_the_result_does_not_depend_on_how_work_is_split(path_dependent):
    class Elsewhere(ThreadPoolExecutor):
        def submit(self, *task):
            return super().submit(*pickle.loads(pickle.dumps(task)))

    def price(**split):
        engine = vs.MonteCarlo(40_001, 252, **split)
        found = vs.price(path_dependent, vs.VixCall(STRIKES, 0.1), engine=engine, check=False)
        return [*found.value, *found.error]

    with Elsewhere(2) as pool:
        assert price(threads=1) == price(threads=3) == price(executor=pool)


def test_greeks_are_those_of_the_transform(heston):
    product, names = vs.VixCall([0, 22], 0.25), ["v", "theta"]
    found = vs.greeks(forecasts.hidden(heston), product, engine=vs.MonteCarlo(2**14, 50), names=names).greeks
    exact = vs.greeks(heston, product, names=names).greeks
    for name in names:
        error = found.errors.sensitivities[name]
        assert np.all(abs(found.sensitivities[name] - exact.sensitivities[name]) < 4 * error)
        assert np.all(error < 0.05 * exact.sensitivities[name])


def test_simulated_curves_are_near_the_closed_ones(heston):
    terms = {"times": [0, 0.5], "engine": vs.MonteCarlo(2000, 50), "maturities": [0, 0.25]}
    found, exact = (vs.simulate(model, **terms).curve for model in (forecasts.hidden(heston), heston))
    assert found[..., 0] == pytest.approx(exact[..., 0])
    assert np.sqrt(np.mean((found[..., 1] / exact[..., 1] - 1) ** 2)) < 0.05


def test_todays_curve_of_four_factors(path_dependent):
    """With next to no b0 and b1, and one speed for R20 and R21, the variance decays exponentially."""
    model = path_dependent.with_values(b0=1e-9, b1=-1e-9, b2=0.9, l20=3.0)
    years, rate = np.array([0, 0.05, 0.1]), 3 * (0.81 - 1)
    assert model.forward_variance(years) == pytest.approx(0.81 * 0.03 * np.exp(rate * years), rel=1e-5)
    assert model.swap_variance(0.1) == pytest.approx(0.81 * 0.03 * math.expm1(0.1 * rate) / (0.1 * rate), rel=1e-5)


def test_a_noisy_curve_of_today_states_its_error(path_dependent):
    """The volatility is log-normal, from 0.1% and with a volatility of 500%, so a few paths make most of the mean."""
    model = path_dependent.with_values(b0=1e-9, b1=-5, b2=1e-9, l10=1, l11=1, R10=-2e-4, R11=-2e-4)
    with (
        pytest.warns(vs.VolspecWarning, match="over 25% of the variance"),
        pytest.warns(vs.VolspecWarning, match=r"standard error at the maturity 0\.1 is \d+\.\d%"),
    ):
        model.forward_variance([0.0, 0.001, 0.1])


def test_a_forward_variance_cannot_look_back(heston):
    product = vs.Payoff(lambda paths: paths.forward_variance(0.5, 0.25), [0.5])
    with pytest.raises(vs.InputError, match="earlier time"):
        vs.price(heston, product, engine=vs.MonteCarlo(256, 4))
