import tracemalloc

import numpy as np
import pytest
from oracles import heston_call
from scipy import integrate, stats
from written import POSITIVE, REAL, heston, model

import volspec as vs

HESTON = vs.load("heston").with_values(nu=0.3)


def euler(paths=100_000, **options):
    return vs.MonteCarlo(paths=paths, scheme="euler", **options)


def close(result, expected, bias=0.0):
    assert np.all(abs(result.value - np.asarray(expected)) <= 4 * result.error + bias), (result, expected)


def test_calls_and_puts_against_quantlib():
    market, strikes, days = {"spot": 100, "rate": 0.03, "dividend": 0.01}, [80, 100, 120], [73, 365]
    years = np.array(days)[:, None] / 365
    options = [vs.Call(strikes, years), vs.Put(strikes, years)]
    calls, puts = vs.price(HESTON, options, vs.Market(**market), euler(200_000))
    expected = np.array([[heston_call(HESTON.values, k, d, **market) for k in strikes] for d in days])
    close(calls, expected, 0.005)
    close(puts, expected - 100 * np.exp(-0.01 * years) + strikes * np.exp(-0.03 * years), 0.005)


def test_a_volatility_swap_against_the_laplace_transform():
    kappa, theta, nu, _, v = HESTON.values.values()

    def transform(s):  # the bond formula of Cox, Ingersoll and Ross, for one year
        g = np.sqrt(kappa**2 + 2 * nu**2 * s)
        d = (g + kappa) * -np.expm1(-g) + 2 * g * np.exp(-g)
        return (2 * g * np.exp((kappa - g) / 2) / d) ** (2 * kappa * theta / nu**2) * np.exp(
            2 * s * np.expm1(-g) / d * v
        )

    expected = integrate.quad(lambda u: (1 - transform(u * u)) / u**2, 0, np.inf)[0] / np.sqrt(np.pi)
    close(vs.price(HESTON, vs.VolatilitySwap(1.0), engine=euler()), expected, 3e-5)


def test_variance_products_share_paths():
    products = [vs.VarianceCall(0.2, 1), vs.VariancePut(0.2, 1), vs.VarianceSwap(1, 0.2)]
    call, put, swap = vs.price(HESTON, products, engine=euler(5000, control_variates=False))
    assert call.value - put.value == pytest.approx(swap.value, abs=1e-15)


def test_a_variance_swap_comes_from_the_curve():
    result = vs.price(HESTON.with_values(v=0.09), vs.VarianceSwap(2.0, strike=0.1), vs.Market(rate=0.05))
    assert result.engine == "Formula"
    assert result.value == pytest.approx(np.exp(-0.1) * (0.04 + 0.05 * (1 - np.exp(-3)) / 3 - 0.01), rel=1e-14)


def test_a_coefficient_that_jumps_between_steps():
    subject = model(stock="S*Piecewise((0.1, t < 0.3), (0.4, True))*dB")
    total = 0.01 * 0.3 + 0.16 * 0.7
    swap, call = vs.price(subject, [vs.VarianceSwap(1), vs.Call(1, 1)], engine=euler(steps_per_year=4))
    assert swap.value == pytest.approx(total, rel=1e-12)
    assert call.value == pytest.approx(2 * stats.norm.cdf(np.sqrt(total) / 2) - 1, rel=1e-11)


def test_kernels_evaluate_kinks_and_functions():
    drift = "Max(Min(u, 2), 0.5) + Abs(u - 1) + Piecewise((sin(u), u > 1.2), (u**1.3, True)) + erf(u)/9 + log(1 + u)"
    subject = model({"u": (0.2, POSITIVE, f"({drift})*dt")}, variance="u")
    compiled, u, total = vs.compile(subject), 0.2, 0.0
    for _ in range(50):
        before, u = u, u + compiled.equations.drift(0.0, [u], [])[0] / 50
        total += (before + u) / 100
    result = vs.price(subject, vs.VarianceSwap(1), engine=euler(2, steps_per_year=50), check=False)
    assert result.value == pytest.approx(total, rel=1e-13)


def test_one_seed_gives_one_result_on_any_number_of_threads():
    def value(**options):
        result = vs.price(HESTON, vs.Call(1, 0.1), engine=euler(70_001, **options))
        return result.value, result.error

    assert value(threads=1) == value(threads=2) == value(threads=5) != value(seed=1)


def test_memory_does_not_grow_with_paths_or_steps():
    def peak(paths, steps):
        tracemalloc.start()
        vs.price(HESTON, vs.Call(1, 1), engine=euler(paths, steps_per_year=steps, threads=1))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2, 1)
    assert peak(2_000_000, 2) < 1.1 * peak(100_000, 2)
    assert peak(2, 200_000) < 1.1 * peak(2, 40_000)


def test_an_overflow_is_an_error():
    subject = model({"u": (1, REAL, "u**3*dt + dW")}, variance="u**2")
    with pytest.raises(vs.NumericalError, match="overflowed"):
        vs.price(subject, vs.VarianceCall(0.2, 5), engine=euler(100), check=False)


def test_a_refuted_model_is_refused_unless_the_caller_opts_out():
    wrong = heston(curve="theta + (v - theta)*exp(-2*kappa*x)")
    for subject in (wrong, vs.compile(wrong)):
        with pytest.raises(vs.InconsistentModelError, match="hjm check is refuted"):
            vs.price(subject, vs.VarianceSwap(1))
        assert vs.price(subject, vs.VarianceSwap(1), check=False).value == pytest.approx(0.04)


def test_a_condition_is_tested_at_new_values():
    narrow = heston(curve="theta + (v - theta)*exp(-1.5*x)")
    assert vs.price(vs.compile(narrow).with_values(nu=0.1), vs.VarianceSwap(1)).value == pytest.approx(0.04)
    for subject in (narrow, vs.compile(narrow)):
        with pytest.raises(vs.InconsistentModelError):
            vs.price(subject.with_values(kappa=2), vs.VarianceSwap(1))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: vs.Call(1, -1), "maturity must be zero or positive"),
        (lambda: vs.Call(np.nan, 1), "strike must be finite"),
        (lambda: vs.Call([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: vs.MonteCarlo(paths=1.5), "paths must be a whole number"),
        (lambda: vs.MonteCarlo(scheme="eulr"), "did you mean 'euler'"),
        (lambda: vs.price(heston(stock=None), vs.Call(1, 1)), "needs a stock"),
        (lambda: vs.price(HESTON, vs.Call(1, 1), vs.Market(spot=-1)), "not inside the stock's range"),
        (lambda: vs.price(HESTON, vs.Call(1, 1), engine=vs.MonteCarlo), "call it"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(vs.InputError, match=message):
        attempt()
