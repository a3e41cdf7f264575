"""Curves of polynomial diffusions, against moment equations that are written out by hand and Gaussian quadrature."""

import functools

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, linalg
from written import NONNEGATIVE, POSITIVE, REAL, model, verdict

import volspec as vs
from volspec.runtime.models.capabilities.equations import Curve
from volspec.symbolic.derivations.curve import solved
from volspec.symbolic.expressions.intervals import Evaluator
from volspec.symbolic.expressions.matrices import ExpEntry

VALUES = {"k": 3.0, "m": 0.2, "nu": 0.6, "s": 0.25}


@functools.cache
def fifth_power():
    states = {"s": (VALUES["s"], POSITIVE, "k*(m - s)*dt + nu*s*dW")}
    return vs.derive.curve(model(states, {name: VALUES[name] for name in ("k", "m", "nu")}, variance="s**2 + m*s**5"))


def by_hand(x, k, m, nu, s, integrated=False):
    """E s**n grows by n k m E s**(n - 1) - n (k - (n - 1) nu**2/2) E s**n. The last row gathers the variance."""
    matrix = mpmath.zeros(7)
    for n in range(1, 6):
        matrix[n, n - 1], matrix[n, n] = n * k * m, -n * (k - (n - 1) * nu**2 / 2)
    matrix[6, 2], matrix[6, 5] = 1, m
    means = mpmath.expm(x * matrix) * mpmath.matrix([s**n for n in range(6)] + [0])
    return means[6] if integrated else means[2] + m * means[5]


def at(subject, time, values):
    point = {sp.Symbol(name): sp.Rational(str(value)) for name, value in values.items()}
    return Evaluator(subject.point | point | {vs.x: sp.Rational(str(time))}).approximate(subject.inline(subject.curve))


@pytest.mark.parametrize(("k", "nu"), [(3.0, 0.6), (3.0, 1.0), (2.0, 1.0)], ids=["apart", "repeated", "zero"])
@pytest.mark.parametrize("x", [0.0, 0.3, 80.0])
def test_the_code_of_a_curve_and_its_integral_and_gradients(k, nu, x):
    compiled = vs.compile(fifth_power()).with_values(k=k, nu=nu)
    curve, arguments = compiled.require(Curve), (x, 0.0, [VALUES["s"]], compiled.p)
    assert curve.has_closed_integral
    with mpmath.workdps(45):
        values, h = {name: mpmath.mpf(value) for name, value in compiled.values.items()}, mpmath.mpf(10) ** -22
        for is_area, value, gradient in (
            (False, curve.value, curve.gradient),
            (True, curve.integral, curve.integral_gradient),
        ):
            expected = by_hand(x, **values, integrated=is_area)
            moved = (by_hand(x, **values | {n: values[n] + h}, integrated=is_area) for n in ("s", "k", "m", "nu"))
            assert value(*arguments) == pytest.approx(float(expected), rel=1e-13, abs=0)
            assert gradient(*arguments) == pytest.approx(
                [float((y - expected) / h) for y in moved], rel=1e-11, abs=1e-16
            )


def test_intervals_and_evalf_agree_with_the_moment_equations():
    expected = float(by_hand(1.5, **VALUES))
    assert at(fifth_power(), 1.5, {}) == pytest.approx(expected, rel=1e-13)
    assert float(fifth_power().curve.subs(fifth_power().point | {vs.x: 1.5})) == pytest.approx(expected, rel=1e-13)


def test_it_is_saved_shown_and_proved():
    saved = vs.to_toml(fifth_power())
    assert saved.startswith("format = 2")
    assert saved.count("matrix_exp(") == 1
    assert vs.from_toml(saved).curve == fifth_power().curve
    assert r"\exp\left(x \begin{pmatrix}" in fifth_power()._repr_latex_()
    assert vs.check(vs.from_toml(saved)).verdict == "proved"


def test_the_matrix_of_other_dynamics_is_refuted():
    nearly = fifth_power().replace(dynamics={"s": "k*(m - s)*dt + 1.000001*nu*s*dW"})
    assert verdict(nearly, "hjm") == "refuted"
    assert verdict(fifth_power().replace(variance="s**2 + s**5"), "short_variance") == "refuted"


def ring(level="m", **rest):
    """Three variances that feed each other. Their rates are the roots of a cubic."""
    states = {
        "a": (0.04, NONNEGATIVE, f"({level} + b - k*a)*dt + sqrt(a)*dW"),
        "b": (0.09, NONNEGATIVE, "(c - 2*b)*dt"),
        "c": (0.01, NONNEGATIVE, "(a - 3*c)*dt"),
    }
    return model(states, {"k": 4, "m": 0.1}, **{"variance": "a"} | rest)


def ring_mean(level, start, end):
    def slope(time, y):
        return [level(time) + y[1] - 4 * y[0], y[2] - 2 * y[1], y[0] - 3 * y[2]]

    return integrate.solve_ivp(slope, (start, end), [0.04, 0.09, 0.01], "DOP853", rtol=1e-13, atol=1e-15).y[0, -1]


def test_rates_with_no_formula_and_coefficients_that_depend_on_time():
    scaled = vs.derive.curve(ring(variance="xi(t)*a", functions={"xi": "1 + t"}))
    assert at(scaled, 0.7, {"t": 0.5}) == pytest.approx(2.2 * ring_mean(lambda _: 0.1, 0.5, 1.2), rel=1e-10)
    pushed = vs.derive.curve(ring(level="m*t*exp(-t)"))
    expected = ring_mean(lambda time: 0.1 * time * np.exp(-time), 0.5, 1.2)
    assert at(pushed, 0.7, {"t": 0.5}) == pytest.approx(expected, rel=1e-10)


def test_moments_that_close_are_not_enough():
    """With this noise `a` loses mean as a strict local martingale does, though its drift is linear."""
    subject = model(
        {"a": (1, POSITIVE, "(1 - a)*dt + a**2*dW"), "s": (1, POSITIVE, "(1 - s)*dt + s*dB")}, variance="a + s**5"
    )
    assert "matrix_exp" in vs.to_toml(solved(subject))
    with pytest.raises(vs.DerivationError, match=r"curve_martingale is (refuted|unknown)"):
        vs.derive.curve(subject)


def test_a_triangular_system():
    """u is an average of y**2, so u**2 has the mean of a double integral of the covariance of y**2."""
    states = {"y": (0.0, REAL, "-y*dt + dW"), "u": (0.0, NONNEGATIVE, "k*(y**2 - u)*dt")}
    derived = vs.derive.curve(model(states, {"k": 3}, variance="u**2"))
    assert "matrix_exp" in vs.to_toml(derived)

    def integrand(early, late):
        first, second = -np.expm1(-2 * early) / 2, -np.expm1(-2 * late) / 2
        return 9 * np.exp(-3 * (2 - early - late)) * (first * second + 2 * (first * np.exp(early - late)) ** 2)

    expected, _ = integrate.dblquad(integrand, 0, 1, 0, lambda late: late, epsabs=1e-13)
    assert at(derived, 1, {}) == pytest.approx(2 * expected, rel=1e-10)


@pytest.mark.parametrize(
    "states",
    [
        {"y": (0.3, REAL, "(1 - k*y)*dt + dW"), "u": (-0.2, REAL, "-u/2*dt + 2*dB")},
        {"y": (0.3, REAL, "(1 - k*y + u)*dt + dW"), "u": (-0.2, REAL, "(-y - u/2)*dt + 2*dB")},
    ],
    ids=["apart", "coupled"],
)
def test_a_polynomial_of_gaussian_factors_against_quadrature(states):
    subject = model(states, {"k": 3, "w": 0.7}, rho=-0.4, variance="(t + (w*y + u) + (w*y + u)**3/5)**2")
    coupling = float(subject.generator("y").coeff(sp.Symbol("u")))
    pull, rate = np.array([[-3, coupling], [-coupling, -0.5]]), np.array([[1, -0.8], [-0.8, 4]])
    flow, index = linalg.expm(0.6 * pull), np.array([0.7, 1])
    mean = flow @ [0.3, -0.2] + np.linalg.solve(pull, (flow - np.eye(2)) @ [1, 0])
    covariance = linalg.solve_continuous_lyapunov(pull, flow @ rate @ flow.T - rate)
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    z = index @ mean + np.sqrt(index @ covariance @ index) * nodes
    expected = weights @ (0.85 + z + z**3 / 5) ** 2 / weights.sum()
    assert at(vs.derive.curve(subject), 0.6, {"t": 0.25}) == pytest.approx(expected, rel=1e-12)


def test_derivations_that_need_a_formula_write_the_matrix_out():
    states = {"y": (0.2, REAL, "k*(z - y)*dt + c*dW"), "z": (0.2, REAL, "(1 - z)*dt + dB/4")}
    cascade = vs.from_toml(vs.to_toml(vs.derive.curve(model(states, {"k": 3, "c": 0.5}, variance="y**2"))))
    assert cascade.curve.has(ExpEntry)
    k, c, y, z = sp.symbols("k c y z")
    found = vs.derive.dynamics(cascade)
    assert sp.expand(found.drift[y] - k * (z - y)) == 0 and found.drift[z] == 1 - z and found.covariance[y, y] == c**2
    assert k in vs.derive.recalibration(cascade).constant
    assert vs.derive.realisation(cascade, ["u(x)"]).field == "b1"


def test_sympy_evaluates_a_matrix_curve_and_its_slopes():
    curve, (k, m, nu, s) = fifth_power().curve, sp.symbols("k m nu s")
    point = fifth_power().point | {vs.x: sp.Rational(7, 10)}
    at_times = sp.lambdify([vs.x, k, m, nu, s], curve)(np.array([0, 0.7]), *VALUES.values())
    np.testing.assert_allclose(at_times, [float(by_hand(time, **VALUES)) for time in (0, 0.7)], rtol=1e-12)
    slope = curve.diff(k, m)
    expected = float(mpmath.diff(lambda k, m: by_hand(0.7, k, m, 0.6, 0.25), (3, 0.2), (1, 1)))
    assert sp.lambdify(list(point), slope, "math")(*map(float, point.values())) == pytest.approx(expected, rel=1e-10)
    entry = next(entry for entry in curve.atoms(ExpEntry) if entry.column == 2)
    area = integrate.quad(sp.lambdify(vs.x, entry.diff(nu).subs(fifth_power().point)), 0, 0.7)[0]
    assert float(entry.integrated().diff(nu).subs(point)) == pytest.approx(area, rel=1e-10)


def test_what_a_matrix_cannot_do_is_refused():
    states = {"y": (1, REAL, "(z - k*y)*dt"), "z": (1, REAL, "(-y - z)*dt")}  # the rates are real or not, by k
    for derivation in (vs.derive.dynamics, vs.derive.recalibration):
        with pytest.raises(vs.DerivationError, match="needs a formula in x"):
            derivation(model(states, {"k": 3}, curve="matrix_exp(x, [1, 0], [[-k, 1], [-1, -1]], [y, z])"))
    with pytest.raises(vs.InputError, match="n rows of n entries"):
        model(curve="matrix_exp(x, [1, 0], [[1, 0]], [1, 1])")
    with pytest.raises(vs.InputError, match="parameters only"):
        vs.generate(model({"y": (1, REAL, "0")}, curve="matrix_exp(x, [1], [[y]], [1])"))
