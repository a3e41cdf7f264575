"""The bias of the time steps is measured, and brought below the standard error or warned of."""

from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from commands import run
from scipy.special import ndtr

import volspec as vs
from volspec.errors import InputError, VolspecWarning

HESTON, BLACK = vs.load("heston"), vs.load("black_scholes")
ROUGH = HESTON.with_values(nu=1.5, kappa=6.0, v=0.01, theta=0.02)  # Euler's scheme is far off on daily steps
CALL = vs.Call([0.98, 1.02], 0.25)


def misses(result, exact):
    return np.max(abs(result.value - exact) / result.error)


def test_a_three_halves_call_is_within_its_error():
    """The exact price is Lewis's integral of the transform of Carr and Sun, in mpmath."""
    model, call = vs.load("three_halves").with_values(p=22.84 * 0.218, rho=-0.5), vs.Call(0.95, 5.0)
    exact, engine = 0.26802649937, vs.MonteCarlo(2**14)
    fixed, refined = (vs.price(model, call, engine=attrs.evolve(engine, step_bias=flag)) for flag in (False, None))
    assert misses(fixed, exact) > 4 and fixed.bias is None
    assert misses(refined, exact) < 3 and refined.error < 1.3 * fixed.error
    assert abs(refined.bias) < refined.error + 2 * refined.bias_error


@pytest.mark.parametrize("options", [{}, {"sobol": True}, {"antithetic": True}])
def test_every_kind_of_noise_is_refined_alike_on_any_split(options):
    exact, engine = vs.price(ROUGH, CALL).value, vs.MonteCarlo(12_000, scheme="euler", threads=1, **options)
    result = vs.price(ROUGH, CALL, engine=engine)
    assert misses(vs.price(ROUGH, CALL, engine=attrs.evolve(engine, step_bias=False)), exact) > 4
    assert misses(result, exact) < 4
    with ThreadPoolExecutor(2) as pool:
        for split in ({"threads": 3}, {"executor": pool}):
            assert vs.price(ROUGH, CALL, engine=attrs.evolve(engine, **split)).to_dict() == result.to_dict()


def test_steps_that_will_do_are_kept():
    products = [CALL, vs.UpAndOutCall(1.0, 1.3, 0.25)]
    kept, fixed = (vs.price(HESTON, products, engine=vs.MonteCarlo(10_000, step_bias=flag)) for flag in (None, False))
    for one, other in zip(kept, fixed, strict=True):
        assert one.details == other.details
        assert one.value == pytest.approx(other.value, rel=1e-12)
        assert np.all(one.bias_error < 0.7 * one.error)  # independent paths would give 1.4


def test_a_tolerance_holds_after_extrapolation():
    shares = []
    result = vs.price(ROUGH, CALL, engine=vs.MonteCarlo(scheme="euler", tolerance=8e-5), progress=shares.append)
    assert "extrapolated_from" in result.details and result.error.max() <= 8e-5
    assert misses(result, vs.price(ROUGH, CALL).value) < 4
    assert shares == sorted(shares) and shares[-1] == 1


def test_the_bias_of_given_steps_is_offered():
    model, engine = HESTON, vs.MonteCarlo(50_000, 32, "euler")
    plain, measured = (vs.price(model, CALL, engine=attrs.evolve(engine, step_bias=flag)) for flag in (None, True))
    assert plain.bias is None and "bias" not in plain.to_dict()
    assert np.array_equal([plain.value, plain.error], [measured.value, measured.error])
    true_bias = plain.value - vs.price(model, CALL).value
    assert abs(true_bias / plain.error).max() > 5
    assert np.all(abs(measured.bias - true_bias) < 4 * np.hypot(plain.error, measured.bias_error))


def test_paths_without_noise_state_their_bias(tmp_path):
    """The variance 0.04/sqrt(t) integrates to 0.08, and the steps converge with order 1/2."""
    spec = tmp_path / "pole.toml"
    spec.write_text('name = "pole"\ndrivers = ["B"]\n[stock]\nsde = "0.2*S*t**(-1/4)*dB"\n')
    with pytest.warns(VolspecWarning, match="the bias of 4,032 time steps"):
        result = vs.price(vs.load(spec), vs.Call(1, 1), engine=vs.MonteCarlo(1000))
    miss = result.value - (2 * ndtr(np.sqrt(0.08) / 2) - 1)
    assert result.bias == pytest.approx(miss, rel=0.05) and result.error == pytest.approx(abs(miss), rel=0.05)


def test_an_exact_scheme_states_its_rounding():
    result = vs.price(BLACK, vs.Call(1, 1), engine=vs.MonteCarlo(1000))
    assert abs(result.value - (2 * ndtr(0.1) - 1)) <= result.error < 1e-13
    assert result.details["steps"] == 252


def test_a_maximum_over_the_steps_tends_to_that_of_the_path():
    """It converges with order 1/2. The maximum of a Brownian motion has the law of its absolute value."""
    model = vs.load("bachelier").with_values(sigma=0.2)
    maximum = vs.Payoff(lambda paths: paths.stock(paths.steps(0, 0.25)).max(axis=0), [0.25], every_step=True)
    with pytest.warns(VolspecWarning, match="still above the standard error"):
        result = vs.price(model, maximum, engine=vs.MonteCarlo(8000))
    assert misses(result, 1 + 0.1 * np.sqrt(2 / np.pi)) < 4 and result.error < 2e-3


def test_events_that_no_path_met_are_allowed_for():
    model = HESTON.with_values(kappa=5.15, theta=0.049, nu=0.164, v=0.097)
    deep = vs.VarianceCall(0.232, 0.114)
    result = vs.price(model, deep, engine=vs.MonteCarlo(10_000))
    assert misses(result, vs.price(model, deep, engine=vs.Fourier()).value) < 4 and 1e-7 < result.error < 2e-6
    with pytest.warns(VolspecWarning, match="all 1,000 paths paid the same"):
        vs.price(model, vs.VarianceCall(0.4, 0.114), engine=vs.MonteCarlo(1000))


def test_a_price_that_rests_on_one_path_warns():
    with pytest.warns(VolspecWarning, match="for 1 of the contracts one of the 10,000 paths has over 25%"):
        result = vs.price(HESTON, vs.Put([0.6, 1.0], 0.1), engine=vs.MonteCarlo(10_000))
    assert result.error[0] > result.value[0] / 2


def test_a_swap_rate_model_measures_its_bias():
    model, call = vs.load("swap_rate_three_halves"), vs.Call(1.1, 1)
    exact = vs.price(model, call).value
    coarse = vs.price(model, call, engine=vs.MonteCarlo(2000, 4, step_bias=True))
    assert coarse.bias == pytest.approx(coarse.value - exact, rel=0.25)
    refined = vs.price(model, call, engine=vs.MonteCarlo(2000))
    assert misses(refined, exact) < 4 and abs(refined.bias) < 2 * refined.error


def test_the_command_line_reports_the_bias():
    words = ["price", "heston", "call", "--maturity", 1, "--strike", 1, "--paths", 1000, "--steps-per-year", 4]
    assert "step bias" in run(*words, "--step-bias").out
    assert "step bias" not in run(*words).out
    assert {"bias", "bias_error"} <= run(*words, "--step-bias", "--json").json.keys()


def test_the_option_is_a_flag():
    with pytest.raises(InputError, match="step_bias must be True, False or None"):
        vs.MonteCarlo(step_bias="yes")
