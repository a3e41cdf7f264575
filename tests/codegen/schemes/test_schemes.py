import numpy as np
import pytest
import QuantLib as ql
from oracles import cev, heston_call
from scipy import stats
from written import NONNEGATIVE, POSITIVE, REAL, heston, model

import volspec as vs

HESTON = vs.load("heston")
PLAIN = {"control_variates": False}


def ends(subject, scheme, steps, paths=100_000, years=1.0, **options):
    found = vs.simulate(subject, [years], engine=vs.MonteCarlo(paths, steps / years, scheme), **options)
    return {name: values[:, 0] for name, values in found.states.items()}


def order(steps, errors):
    return -np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0]


@pytest.mark.parametrize(
    ("name", "picks"),
    [
        ("heston_stochastic_level", {"v": "qe", "theta": "exact"}),
        ("double_mean_reverting", {"v": "milstein", "theta": "milstein", "m": "exact"}),
        ("three_halves", {"v": "qe"}),
    ],
)
def test_auto_picks_from_structure_and_says_so(name, picks):
    assert vs.price(vs.load(name), vs.VarianceCall(0.2, 0.1), engine=vs.MonteCarlo(2)).details["factors"] == picks


@pytest.mark.parametrize("coordinate", ["sqrt(v)", "log(v)", "2 - 3*v"])
def test_a_square_root_factor_is_found_however_it_is_written(coordinate):
    original = heston(states={"v": vs.positive(0.04)}).with_values(nu=0.3)
    result = vs.price(
        vs.derive.coordinates(original, {"y": coordinate}), vs.Call(1, 1), engine=vs.MonteCarlo(50_000, 50)
    )
    assert result.details["factors"] == {"y": "qe"}
    assert result.value == pytest.approx(heston_call(original.values, 1, 365), abs=4 * result.error + 1e-5)


@pytest.mark.parametrize(("scheme", "expected"), [("euler", 0.5), ("milstein", 1.0)])
def test_strong_order(scheme, expected):
    """The driver is a state too, so the exact solution is known on each path."""
    subject = model({"u": (1, POSITIVE, "-u*dt + u*dW"), "w": (0, REAL, "dW")})
    steps = [16, 32, 64, 128]
    errors = [abs((z := ends(subject, scheme, n, 20_000))["u"] - np.exp(z["w"] - 1.5)).mean() for n in steps]
    assert order(steps, errors) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("scheme", "steps", "least"), [("euler", [32, 64, 128], 0.9), ("qe", [4, 8, 16], 1.5), ("exact", [4, 8, 16], 1.5)]
)
def test_weak_order_on_a_call(scheme, steps, least):
    subject = HESTON.with_values(kappa=3, v=0.16, nu=0.6)
    prices = [
        vs.price(subject, vs.Call(1.1, 1), engine=vs.MonteCarlo(2**19, n, scheme, sobol=True, **PLAIN)) for n in steps
    ]
    errors = np.array([price.value for price in prices]) - heston_call(subject.values, 1.1, 365)
    assert abs(errors[-1]) > 4 * prices[-1].error
    assert order(steps, errors) > least


@pytest.mark.parametrize("nu", [0.2, 0.6, 2.0])
def test_the_exact_step_has_the_chi_square_law_and_qe_its_moments(nu):
    unit = nu**2 * -np.expm1(-1.5 * 0.1) / 6
    law = stats.ncx2(4 * 1.5 * 0.04 / nu**2, 0.04 * np.exp(-1.5 * 0.1) / unit, scale=unit)
    exact, matched = (ends(HESTON.with_values(nu=nu), scheme, 1, 400_000, 0.1)["v"] for scheme in ("exact", "qe"))
    for level in (0.001, 0.02, 0.05, 0.1):
        assert stats.binomtest(int((exact < level).sum()), len(exact), law.cdf(level)).pvalue > 1e-4
    for power in (1, 2):
        assert abs((matched**power).mean() - law.moment(power)) < 4 * stats.sem(matched**power)


def test_gaussian_factors_are_exact_in_one_step():
    states = {"a": (1, REAL, "(b - 5*a + t)*dt + dW"), "b": (2, REAL, "-b*dt + exp(-t)*dB"), "c": (1, POSITIVE, "c*dW")}
    z = ends(model(states, rho=0.5), "exact", 1, 400_000)
    s = (np.arange(20_000) + 0.5) / 20_000
    on_w, on_b = np.exp(-5 * (1 - s)), (np.exp(s - 1) - np.exp(-5 * (1 - s))) / 4 * np.exp(-s)
    mean = np.exp(-5) + (np.exp(-1) - np.exp(-5)) / 2 + np.mean(on_w * s)
    assert z["a"].mean() == pytest.approx(mean, abs=4 * stats.sem(z["a"]))
    assert z["a"].var() == pytest.approx(np.mean(on_w**2 + on_b**2 + on_w * on_b), rel=0.01)
    assert np.cov(z["a"], np.log(z["c"]))[0, 1] == pytest.approx(np.mean(on_w + on_b / 2), rel=0.01)


@pytest.mark.parametrize("scheme", ["milstein", "qe", "exact"])
def test_one_step_a_year_leaves_no_bias_in_variance_or_stock(scheme):
    subject = vs.load("fitted_heston").with_values(nu=0.1, v=0.09)
    swap, forward = vs.price(
        subject, [vs.VarianceSwap(3), vs.Call(0, 3)], engine=vs.MonteCarlo(400_000, 1, scheme, **PLAIN)
    )
    assert swap.value == pytest.approx(vs.price(subject, vs.VarianceSwap(3)).value, abs=4 * swap.error)
    assert forward.value == pytest.approx(1, abs=4 * forward.error)


@pytest.mark.parametrize("nu", [1e-7, 0.0])
def test_qe_without_noise_is_black(nu):
    subject = heston(parameters={k: vs.nonnegative(nu) if k.name == "nu" else e for k, e in HESTON.parameters.items()})
    result = vs.price(subject, vs.Call(1, 1), engine=vs.MonteCarlo(50_000, 12))
    assert result.value == pytest.approx(2 * stats.norm.cdf(0.1) - 1, abs=4 * result.error)


@pytest.mark.parametrize("power", [0.1, 0.5, 0.8])
def test_absorption_against_quantlib(power):
    subject = vs.load("cev").with_values(p=power, sigma=0.8)
    result = vs.price(subject, vs.Put([0.01, 0.5, 1.0], 2.0), engine=vs.MonteCarlo(100_000, **PLAIN))
    expected = cev([0.01, 0.5, 1.0], 0.8, power, ql.Option.Put)
    assert np.all(abs(result.value - expected) < 4 * result.error + 1e-4)


def test_noise_that_does_not_commute_is_announced():
    subject = model({"v": (1, NONNEGATIVE, "u*v*dW"), "u": (1, POSITIVE, "u*dB")})
    with pytest.warns(vs.VolspecWarning, match="does not commute"):
        vs.price(subject, vs.VarianceCall(1, 0.1), engine=vs.MonteCarlo(2, scheme="milstein"))


@pytest.mark.parametrize(
    ("name", "scheme"), [("exponential_ou", "qe"), ("three_halves", "milstein"), ("jacobi", "exact")]
)
def test_a_scheme_that_does_not_fit_is_refused_with_those_that_do(name, scheme):
    with pytest.raises(vs.InputError, match=rf"the scheme {scheme} needs .* use one of auto, euler"):
        vs.price(vs.load(name), vs.Call(1, 1), engine=vs.MonteCarlo(scheme=scheme))
