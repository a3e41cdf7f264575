import mpmath
import numpy as np
import pytest
import sympy as sp
from drawn import linear_pairs
from hypothesis import given, settings
from scipy import integrate, stats
from written import NONNEGATIVE, POSITIVE, REAL, model

import volspec as vs
from volspec.runtime.numerics.special import kummer_damping

x = vs.x


def forward(subject, maturity):
    return vs.compile(vs.derive.curve(subject)).forward_variance(maturity)


def by_ode(slope, start, maturity):
    return integrate.solve_ivp(slope, (0, maturity), start, rtol=1e-12, atol=1e-14, max_step=0.01).y[0, -1]


@settings(max_examples=settings().max_examples // 2)
@given(linear_pairs())
def test_deriving_a_curve_and_then_dynamics_gives_back_the_drift(subject):
    derived = vs.derive.curve(subject.replace(curve=None, variance="z0"))
    assert sp.expand(derived.curve - subject.curve) == 0
    found = vs.derive.dynamics(derived)
    truth = {sp.Symbol(f"mu_{z}"): subject.diffusion.drift[z] for z in subject.states}
    assert all(sp.expand(found.drift[z].xreplace(truth) - subject.diffusion.drift[z]) == 0 for z in subject.states)
    assert sp.Symbol("mu_z0") not in found.free


def test_repeated_speeds():
    states = {"v": (1, NONNEGATIVE, "k*(u - v)*dt + sqrt(v)*dW"), "u": (1, NONNEGATIVE, "k*(m - u)*dt")}
    k, m, u, v = sp.symbols("k m u v")
    curve = vs.derive.curve(model(states, {"k": 2, "m": 1}, variance="v")).curve
    assert sp.expand(curve - m - (v - m + (u - m) * k * x) * sp.exp(-k * x)) == 0


def test_factors_that_feed_each_other():
    real_rates = {"v": (0.04, NONNEGATIVE, "k*(u - v)*dt + sqrt(v)*dW"), "u": (0.1, NONNEGATIVE, "(1 + c*v - k*u)*dt")}
    expected = by_ode(lambda t, y: [2 * (y[1] - y[0]), 1 + y[0] - 2 * y[1]], [0.04, 0.1], 1.5)
    assert forward(model(real_rates, {"k": 2, "c": 1}, variance="v"), 1.5) == pytest.approx(expected, rel=1e-10)
    spiral = {"v": (0.3, REAL, "(k*u - v)*dt + dW"), "u": (0.1, REAL, "(-k*v - u)*dt")}
    moments = lambda t, y: [4 * y[1] - 2 * y[0] + 1, 2 * (y[2] - y[0] - y[1]), -4 * y[1] - 2 * y[2]]  # noqa: E731
    expected = by_ode(moments, [0.09, 0.03, 0.01], 1.5)
    assert forward(model(spiral, {"k": 2}, variance="v**2"), 1.5) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("level", ["0.04 + t*exp(-t)", "Piecewise((0.04, t < 0.5), (t/9, t < 1), (0.02, True))"])
def test_time_dependent_levels(level):
    subject = model({"v": (0.09, NONNEGATIVE, "2*(m(t) - v)*dt + sqrt(v)*dW")}, functions={"m": level}, variance="v")
    m = sp.lambdify(vs.t, subject.functions["m"].value)
    assert forward(subject, 1.7) == pytest.approx(by_ode(lambda t, y: 2 * (m(t) - y), [0.09], 1.7), rel=1e-8)


def test_a_polynomial_times_an_exponential_of_a_gaussian():
    subject = model({"y": (0.3, REAL, "(1 - 2*y)*dt + 0.7*dW")}, variance="y**2*exp(y)")
    law = stats.norm(0.5 - 0.2 * np.exp(-2), 0.7 * np.sqrt((1 - np.exp(-4)) / 4))
    assert forward(subject, 1.0) == pytest.approx(law.expect(lambda y: y**2 * np.exp(y), lb=-9, ub=9), rel=1e-9)


@pytest.mark.parametrize("q", [-22.84, 0.0, 20.0])
def test_three_halves_against_the_chi_square_law(q):
    states = {"v": (0.04, POSITIVE, "(p*v + q*v**2)*dt + eps*v**(3/2)*dW")}
    subject = model(states, {"p": (0.5, REAL), "q": (0, "(-oo, eps**2/2)"), "eps": 8.56}, variance="v").with_values(q=q)
    scale = 8.56**2 * -np.expm1(-0.5) / 2
    law = stats.ncx2(4 - 4 * q / 8.56**2, 25 * np.exp(-0.5) / scale)
    expected = integrate.quad(lambda r: 2 * law.pdf(r * r) / r, 0, 15, epsabs=1e-13)[0] / scale
    assert forward(subject, 1.0) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("a", [0.05, 1, 1.62, 40, 3000])
@pytest.mark.parametrize("u", [1e-9, 1e-3, 1 / 60, 0.0167, 0.3, 1e4])
def test_kummer_damping_and_its_slopes_against_mpmath(a, u):
    with mpmath.workdps(50):
        f = lambda a, u: mpmath.hyp1f1(1, a + 1, -1 / u, maxterms=10**6) / (a * u)  # noqa: E731
        expected = [float(mpmath.diff(f, (a, u), n, h=mpmath.mpf(10) ** -25)) for n in ((0, 0), (1, 0), (0, 1))]
    np.testing.assert_allclose([kummer_damping(a, u, k) for k in range(3)], expected, rtol=1e-11, atol=1e-14)


def test_a_solution_that_is_not_the_expectation_is_not_returned():
    family = model({"v": (0.04, POSITIVE, "2*(0.04 - v)*dt + v**p*dW")}, {"p": 1.25}, variance="v")
    with pytest.raises(vs.DerivationError, match="curve_martingale is refuted"):
        vs.derive.curve(family)
    engines = [vs.price(family.with_values(p=p), vs.VarianceSwap(0.01)).engine for p in (1.25, 0.75)]
    assert engines == ["PDE", "Formula"]


def test_with_no_closed_form_prices_and_fits_simulate():
    subject = model(
        {"y": (0.0, REAL, "k*(m - y)*dt + 0.1*dW")}, {"k": 2, "m": (0.1, REAL)}, variance="1/(25 + y**2) + y**2"
    )
    with pytest.raises(vs.DerivationError, match="no finite system of moments"):
        vs.derive.curve(subject)
    years = [0.1, 0.25, 0.5]
    vols = np.sqrt(vs.price(subject.with_values(m=0.3), vs.VarianceSwap(years)).value)
    fitted = vs.fit(subject, vs.SwapQuotes(years, vols), fixed=["k", "y"])
    assert fitted.engines == {"swap": "PDE"}
    assert fitted.model.values["m"] == pytest.approx(0.3, abs=0.003)


def test_a_time_limit():
    with pytest.raises(vs.DerivationError, match=r"within 0\.001 s"):
        vs.derive.curve(model({"y": (0.0, REAL, "(1 - y)*dt + dW")}, variance="y**14"), time_limit=0.001)
