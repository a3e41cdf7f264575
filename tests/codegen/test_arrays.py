from unittest import mock

import mpmath
import numpy as np
import pytest
import sympy as sp
from drawn import a, b, models, u, w
from hypothesis import given
from oracles import precise
from written import REAL, model

import volspec as vs
from volspec.codegen.module import generate_equations
from volspec.codegen.parts import conditions
from volspec.runtime.models.loader import load_equations

MATURITIES = np.array([1e-3, 0.3, 2.0, 30.0])


@given(models(kinks=True))
def test_generated_functions_equal_mpmath_on_arrays(subject):
    with mock.patch.object(conditions, "verdicts", return_value=[]):  # they are slow, and change no function
        equations = load_equations(generate_equations(subject))
    us, ws, p, time = np.array([-1.3, 0.2, 0.9]), np.array([[0.6], [-0.4]]), [0.7, -0.3], 0.45
    system = subject.diffusion
    pairs = [
        *zip(equations.drift(time, [us, ws], p), system.drift.values(), strict=True),
        *zip(equations.diffusion(time, [us, ws], p)[0], system.loadings[u], strict=True),
        (equations.curve(1.7, time, [us, ws], p), subject.curve),
    ]
    for found, expr in pairs:
        points = [[{u: i, w: j, a: p[0], b: p[1], vs.t: time, vs.x: 1.7} for i in us] for j in ws[:, 0]]
        expected = [[precise(subject.inline(expr), point) for point in row] for row in points]
        assert found.shape == (2, 3)
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)


def reference(subject, values):
    """The curve as written, in 150 digits and nudged off any 0/0."""
    symbols = [vs.x, *map(sp.Symbol, values)]
    curve = sp.lambdify(symbols, subject.inline(subject.curve).subs(vs.t, 0), "mpmath")
    nudged = [mpmath.mpf(value) + mpmath.mpf(10) ** -40 * (i + 1) for i, value in enumerate(values.values())]
    return curve, nudged


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *(("double_mean_reverting", {"kappa": 2.0, "c": 2.0 + gap}) for gap in (0, 1e-13, 1e-7, 1e-3, 1)),
        ("double_mean_reverting", {"kappa": 1e-11, "c": 1e-11}),
        *((name, {"kappa": kappa}) for name in ("heston", "exponential_ou") for kappa in (1e-300, 1e-9, 1e-4, 300)),
    ],
)
def test_accuracy_at_and_near_removable_singularities(name, values):
    subject = vs.load(name).with_values(values)
    compiled, equations = vs.compile(subject), vs.compile(subject).equations
    with mpmath.workdps(150):
        curve, point = reference(subject, subject.values)
        expected = [float(curve(mpmath.mpf(x), *point)) for x in MATURITIES]
        step = mpmath.mpf(10) ** -45
        slope = (curve(2, point[0] + step, *point[1:]) - curve(2, point[0] - step, *point[1:])) / (2 * step)
        integral, moved = (
            mpmath.quad(lambda x, shift=shift: curve(x, point[0] + shift, *point[1:]), [0, 0.01, 0.1, 2], maxdegree=4)
            for shift in (0, step)
        )
        integral_slope = (moved - integral) / step
    np.testing.assert_allclose(compiled.forward_variance(MATURITIES), expected, rtol=2e-13)
    assert compiled.swap_variance(2.0) == pytest.approx(float(integral) / 2, rel=2e-13)
    z = compiled.z(1.0)
    for gradient, exact in ((equations.curve_gradient, slope), (equations.curve_integral_gradient, integral_slope)):
        assert gradient(2.0, 0.0, z, compiled.p)[len(z)] == pytest.approx(float(exact), 1e-11, 1e-17)


@pytest.mark.parametrize("curve", ["log(1 + k*x)/k", "sin(k*x)/k + 40", "((1 + x)**k - 1)/k", "(1 - exp(-k*x))/(k*x)"])
@pytest.mark.parametrize("k", [0, 1e-12, 1e-6, 1e-3, 0.05, 0.7])
def test_other_removable_singularities(curve, k):
    subject = model(parameters={"k": (k, REAL)}, curve=curve)
    with mpmath.workdps(150):
        function, point = reference(subject, subject.values)
        expected = [float(function(mpmath.mpf(x), *point)) for x in MATURITIES]
    np.testing.assert_allclose(vs.compile(subject).forward_variance(MATURITIES), expected, rtol=1e-12)


def test_the_integral_of_a_curve_with_a_jump_and_its_gradient():
    subject = model(parameters={"lo": 0.01, "hi": 0.09, "when": 0.3}, curve="Piecewise((lo, t + x < when), (hi, True))")
    compiled = vs.compile(subject)
    np.testing.assert_allclose(compiled.swap_variance([0.2, 1.0]), [0.01, 0.003 + 0.063], rtol=1e-13)
    gradient = compiled.equations.curve_integral_gradient([0.2, 1.0], 0.0, [], compiled.p)
    np.testing.assert_allclose(gradient, [[0.2, 0.3], [0, 0.7], [0, -0.08]], atol=1e-14)


def test_names_cannot_collide_with_generated_code():
    names = {"np": 1.0, "p": 2.0, "lambda": 3.0, "ρ": 4.0, "rho": 5.0, "z": 6.0, "s0": 7.0}
    subject = model(parameters=names, curve="(np + 10*p + 100*lambda + ρ*rho + z*s0)*exp(x)", name='"""\n\\')
    assert vs.compile(subject).forward_variance(0.0) == 1 + 20 + 300 + 20 + 42
