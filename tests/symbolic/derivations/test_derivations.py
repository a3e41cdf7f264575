"""The results of Buehler (2006a), by their numbers there, and those of his thesis and of Carr and Sun."""

import numpy as np
import pytest
import sympy as sp
from written import POSITIVE, REAL, model, verdict

import volspec as vs

x = vs.x
kappa, theta, nu, rho, v, c, m, z1, z2, z3 = sp.symbols("kappa theta nu rho v c m z1 z2 z3")
HESTON = vs.load("heston")
EXPONENTIAL = sp.exp(z2 + (z1 - z2) * sp.exp(-kappa * x) + z3 / (4 * kappa) * (1 - sp.exp(-2 * kappa * x)))


def test_lemma_4_1_the_exponents_are_constant():
    curve = (z1 + z2 * x) * sp.exp(-kappa * x) + z3 * sp.exp(-c * x)
    assert vs.derive.dynamics(curve, [z1, z2, z3, kappa, c]).constant == (kappa, c)


def test_example_1():
    found = vs.derive.dynamics(HESTON, "v, theta")
    assert found.drift == {v: kappa * (theta - v), theta: 0}
    assert list(map(str, found.free)) == ["a_v_v", "a_v_theta", "a_theta_theta"]
    chosen = found.model({"eta": vs.positive(0.3)}, a_v_v=nu**2 * v, a_theta_theta="eta**2*theta**2")
    assert vs.check(chosen).verdict == "proved"
    with pytest.raises(vs.DerivationError, match="semi-definite"):
        found.model(a_v_theta=1)


def test_example_3():
    found = vs.derive.dynamics(vs.load("double_mean_reverting"))
    assert (found.drift, len(found.free)) == ({v: kappa * (theta - v), theta: c * (m - theta), m: 0}, 6)


def test_example_4():
    found = vs.derive.dynamics(EXPONENTIAL, [z1])
    assert (found.drift, found.covariance, found.free) == ({z1: kappa * (z2 - z1)}, {(z1, z1): z3}, ())


def test_example_4_has_more_solutions_than_the_paper_says():
    family = model(parameters={"kappa": 2, "z1": (-3, REAL), "z2": (-3, REAL), "z3": 1}, curve=EXPONENTIAL)
    found = vs.derive.dynamics(family, [z1, z2, z3])
    assert found.covariance[z3, z3] == 0
    ornstein_uhlenbeck = found.model(a_z1_z1=z3)
    assert (ornstein_uhlenbeck.dynamics[z2], ornstein_uhlenbeck.dynamics[z3]) == (0, 0)
    assert verdict(found.model(a_z1_z1=z3 + 1, a_z1_z2=1, a_z2_z2=1), "hjm") == "proved"


def test_lemma_4_2_noise_needs_one_exponent_twice_another():
    found = vs.derive.dynamics(sp.exp(z1 * sp.exp(-kappa * x) + z2 * sp.exp(-c * x)), [z1, z2, kappa, c])
    assert (found.constant, set(found.covariance.values())) == ((kappa, c), {0})
    paired = vs.derive.dynamics(sp.exp(z1 * sp.exp(-kappa * x) + z2 * sp.exp(-2 * kappa * x)), [z1, z2, kappa])
    assert (paired.constant, paired.free) == ((kappa,), (sp.Symbol("a_z1_z1"),))


@pytest.mark.parametrize("shape", [sp.log(1 + x), sp.sqrt(c + x), 1 / sp.sqrt(c + x)])
def test_corollary_4_1_b(shape):
    assert not vs.derive.dynamics((x * (z1 + z2 * shape) ** 2).diff(x), [z1, z2]).exists


def test_corollary_4_1_a_the_square_is_a_martingale():
    found = vs.derive.dynamics(z1**2, [z1])
    assert sp.expand(2 * z1 * found.drift[z1] + found.covariance[z1, z1]) == 0


def test_a_negative_variance_rate_is_an_obstacle():
    assert "negative" in vs.derive.dynamics(sp.exp(z1 * sp.exp(-x) + sp.exp(-2 * x)), [z1]).obstacle


def test_hestons_speed_and_skew_may_not_be_refitted():
    advice = vs.derive.recalibration(HESTON)
    assert advice.constant == {kappa: "variance swaps", nu * rho: "entropy swaps"}
    assert theta in advice.free
    assert list(vs.derive.recalibration(vs.load("exponential_ou")).noiseless) == [nu]


def test_a_realisation_has_the_ito_drift_of_corollary_3_1_with_its_half():
    found = vs.derive.realisation(HESTON, ["nu*sqrt(u(0))*exp(-kappa*x)"])
    assert found.exists
    assert sp.expand(found.drift - (kappa * (theta - v) - nu**2 / 4) * sp.exp(-kappa * x)) == 0
    assert found.model.diffusion.drift[v] == kappa * (theta - v)
    assert vs.check(found.model).verdict == "proved"


def test_volatilities_with_integrals():
    u, s = sp.Function("u"), sp.Symbol("s")
    family = model(parameters={"z1": (1, REAL), "z2": (1, REAL)}, curve=z1 + z2 * x)
    found = vs.derive.realisation(family, [sp.Integral(u(s) ** 2, (s, 0, 1)), "U(2)*x"], [z1, z2])
    assert sp.expand(found.model.diffusion.loadings[z1][0]) == z1**2 + z1 * z2 + z2**2 / 3
    assert (found.model.diffusion.drift, verdict(found.model, "hjm")) == ({z1: z2, z2: 0}, "proved")


def test_the_field_that_leaves_the_family():
    assert vs.derive.realisation(HESTON, ["u(x)"]).field == "b1"
    assert vs.derive.realisation(sp.exp(z1 * sp.exp(-x)), ["exp(-x)"], [z1], of_logarithm=True).field == "b0"
    across = vs.derive.realisation(HESTON, ["exp(-kappa*x)"])
    assert (across.exists, across.boundary.verdict) == (False, "refuted")


def test_log_normal_curves_on_any_initial_curve():
    family = vs.load("bergomi_one_factor")
    found = vs.derive.realisation(family, ["omega*exp(-k*x)"], of_logarithm=True)
    assert (
        sp.expand(found.model.dynamics["X"] - family.dynamics["X"].subs(family.drivers[0], found.model.drivers[0])) == 0
    )


def test_the_volatility_of_the_curve_and_equation_22():
    found = vs.derive.curve_volatility(HESTON)
    assert found.beta == {"W": nu * sp.sqrt(v) * sp.exp(-kappa * x)}
    assert sp.simplify(found.gamma["W"] - nu * sp.sqrt(v) * (1 - sp.exp(-kappa * x)) / kappa) == 0
    assert sp.simplify(found.log_drift - HESTON.generator(sp.log(HESTON.curve))) == 0


def test_proposition_2_5_with_a_holiday():
    fitted = vs.derive.fitted(HESTON.with_values(v=0.09), "Piecewise((0, 0.25 < x < 0.5), (0.02 + x/50, True))")
    vs.assert_consistent(fitted)
    expected = 0.03 - 0.25 * (0.02 + 0.375 / 50)
    assert vs.price(fitted.with_values(kappa=4), vs.VarianceSwap(1)).value == pytest.approx(expected, rel=1e-12)
    simulated = vs.price(fitted, vs.VarianceSwap(1), engine=vs.MonteCarlo(paths=50_000))
    assert simulated.value == pytest.approx(expected, abs=4 * simulated.error + 2e-5)


def test_fitting_by_the_level():
    fitted = vs.derive.fitted(HESTON, "0.05 - 0.02*exp(-x)", by="level")
    vs.assert_consistent(fitted)
    assert vs.compile(fitted).forward_variance([0, 1]) == pytest.approx(0.05 - 0.02 * np.exp([0, -1]))
    with pytest.raises(vs.InputError, match=r"the level would be -0\.99 at t = 0"):
        vs.derive.fitted(HESTON, "0.01 + 0.2*exp(-9*x)", by="level")
    with pytest.raises(vs.DerivationError, match="jumps"):
        vs.derive.fitted(HESTON, "Piecewise((0.04, x < 1), (0.05, True))", by="level")


@pytest.mark.parametrize(("there", "back"), [("log(v)", "exp(y)"), ("sqrt(v)", "y**2"), ("1/v", "1/y")])
def test_new_coordinates_and_back(there, back):
    garch = vs.load("garch_diffusion")
    changed = vs.derive.coordinates(garch, {"y": there})
    vs.assert_consistent(changed)
    again = vs.derive.coordinates(changed, {"v": back})
    assert sp.expand(again.dynamics[v] - garch.dynamics[v]) == 0
    assert (again.ranges, again.values) == (garch.ranges, pytest.approx(garch.values))


def test_coordinates_that_lose_a_state_are_refused():
    with pytest.raises(vs.DerivationError, match="no formula gives back"):
        vs.derive.coordinates(vs.load("schobel_zhu"), {"v": "s**2"})


def test_the_share_measure_gives_put_call_symmetry_and_the_entropy_curve():
    speed = kappa - nu * rho
    expected = kappa * theta / speed + (v - kappa * theta / speed) * sp.exp(-speed * x)
    assert sp.simplify(vs.derive.entropy_curve(HESTON) - expected) == 0
    engine = vs.MonteCarlo(paths=100_000)
    call, put = (
        vs.price(HESTON, vs.Call(1.25, 0.5), engine=engine),
        vs.price(vs.derive.share_measure(HESTON), vs.Put(0.8, 0.5), engine=engine),
    )
    assert call.value == pytest.approx(1.25 * put.value, abs=4 * np.hypot(call.error, 1.25 * put.error))


@pytest.mark.parametrize("name", ["heston", "garch_diffusion", "double_heston"])
def test_carr_and_sun_theorem_2(name):
    assert not vs.derive.swap_rate_volatility(vs.load(name)).stationary


@pytest.mark.parametrize(("variance", "maturity"), [(0.02, 0.1), (0.3, 2.0)])
def test_g_is_the_volatility_ratio_at_any_state_and_maturity(variance, maturity):
    subject = model({"r": (1 / variance, POSITIVE, "(9 - 3*r)*dt - 2*sqrt(r)*dW")}, variance="1/r")
    compiled = vs.compile(subject)
    w = compiled.swap_variance(maturity) * maturity
    slope = compiled.equations.curve_integral_gradient(maturity, 0.0, [1 / variance], [])[0]
    assert vs.derive.swap_rate_volatility(subject).g(w) == pytest.approx(-2 * slope / variance, rel=1e-10)
