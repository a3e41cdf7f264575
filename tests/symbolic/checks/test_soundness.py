"""On random members of families with known answers, no verdict, condition or witness contradicts the theorem."""

import functools
from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp
from drawn import expressions
from hypothesis import given, settings, strategies as st
from oracles import precise
from written import NONNEGATIVE, POSITIVE, REAL, model

import volspec as vs


def among(*texts):
    return st.sampled_from([F(text) for text in texts])


SIZES, POWERS = among("0.25", "0.5", "1", "2"), among("0.25", "0.5", "0.75", "1", "1.25", "1.5", "2")
RHOS = among("-0.5", "0", "0.25", "0.5", "0.75")


def agrees(family, name, theorem, values, others):
    """`others` are values at which a proof, or a condition that they meet, must be right too."""
    result = vs.check(family.with_values({k: float(v) for k, v in values.items()}), only=name)[name]
    assert result.verdict in (("proved", "conditional") if theorem(**values) else ("refuted",)), result
    for other in others:
        point = {sp.Symbol(key): sp.Rational(value) for key, value in other.items()}
        if result.verdict == "proved" or (result.condition is not None and result.condition.xreplace(point)):
            assert theorem(**other), (result, other)
    return result


def family(**fields):
    values = st.fixed_dictionaries(fields)
    examples = settings(max_examples=settings().max_examples // 2)
    return lambda test: examples(given(values, st.lists(values, min_size=40, max_size=40))(test))


@functools.cache
def power_variance(bounds):
    state = {"v": (1, bounds, "kappa*(theta - v)*dt + nu*v**p*dW")}
    parameters = {"kappa": 1, "theta": 1, "nu": 1, "p": 1}
    return model(state, parameters, 0.0, stock="S*sqrt(v)*dB", curve="theta + (v - theta)*exp(-kappa*x)")


@family(kappa=SIZES, theta=SIZES, nu=SIZES, p=POWERS)
def test_zero_is_avoided_as_andersen_and_piterbarg_8_a_1_says(values, others):
    def theorem(kappa, theta, nu, p):
        return p > F(1, 2) or (p == F(1, 2) and 2 * kappa * theta >= nu**2)

    result = agrees(power_variance(POSITIVE), "invariance", theorem, values, others)
    assert result.witness is None or result.witness.point == {"v": 0}


@family(nu=SIZES, p=POWERS, rho=RHOS)
def test_the_stock_is_a_martingale_as_andersen_and_piterbarg_8_a_4_says(values, others):
    def theorem(nu, p, rho):
        return p <= F(1, 2) or p > F(3, 2) or rho <= (nu / 2 if p == F(3, 2) else 0)

    agrees(power_variance(NONNEGATIVE), "stock_martingale", theorem, values, others)


@family(nu=SIZES, p=POWERS)
def test_a_linear_curve_is_a_martingale_up_to_linear_noise(values, others):
    agrees(power_variance(NONNEGATIVE), "curve_martingale", lambda nu, p: p <= 1, values, others)


@family(p=POWERS)
def test_cev_as_andersen_and_piterbarg_7_2_1_says(values, others):
    cev = model(parameters={"p": 1}, stock="S**p*dB")
    agrees(cev, "invariance", lambda p: p >= 1, values, others)
    agrees(cev.replace(stock_range=NONNEGATIVE), "stock_martingale", lambda p: p <= 1, values, others)


@family(q=among("-1", "0", "0.25", "0.5", "2"), eps=SIZES, rho=RHOS)
def test_three_halves(values, others):
    state = {"v": (1, POSITIVE, "(v + q*v**2)*dt + eps*v**(3/2)*dW")}
    subject = model(state, {"q": (0, REAL), "eps": 1}, 0.0, stock="S*sqrt(v)*dB")
    agrees(subject, "invariance", lambda q, eps, rho: q <= eps**2 / 2, values, others)
    if values["q"] <= values["eps"] ** 2 / 2:
        agrees(subject, "stock_martingale", lambda q, eps, rho: q + rho * eps <= eps**2 / 2, values, others)


@family(kappa=SIZES, theta=among("-0.25", "0", "0.25", "0.5", "1", "1.25"), nu=SIZES)
def test_jacobi(values, others):
    def jacobi(bounds):
        state = {"v": (0.5, bounds, "kappa*(theta - v)*dt + nu*sqrt(v*(1 - v))*dW")}
        return model(state, {"kappa": 1, "theta": (0.5, REAL), "nu": 1})

    def avoids_ends(kappa, theta, nu):
        return 2 * kappa * min(theta, 1 - theta) >= nu**2

    agrees(jacobi("(0, 1)"), "invariance", avoids_ends, values, others)
    result = agrees(jacobi("[0, 1]"), "invariance", lambda kappa, theta, nu: 0 <= theta <= 1, values, others)
    if result.witness:
        end = result.witness.point["v"]
        assert result.witness.value == float((1 - 2 * end) * values["kappa"] * (values["theta"] - end)) < 0


@given(st.lists(st.integers(-10, 10), min_size=6, max_size=6))
def test_correlation_matrices_against_their_eigenvalues(entries):
    matrix, pairs = np.eye(4), list(zip(*np.triu_indices(4, 1), strict=True))
    for (j, k), entry in zip(pairs, entries, strict=True):
        matrix[j, k] = matrix[k, j] = entry / 10
    subject = model(drivers="ABCD", correlations={f"{'ABCD'[j]},{'ABCD'[k]}": matrix[j, k] for j, k in pairs})
    result = vs.check(subject)["correlation"]
    assert result.verdict == ("proved" if np.linalg.eigvalsh(matrix).min() > -1e-12 else "refuted")
    if result.witness:
        rows = ["ABCD".index(name) for name in result.witness.quantity.split(" for ")[1].split(", ")]
        assert result.witness.value == pytest.approx(np.linalg.det(matrix[np.ix_(rows, rows)]))


@given(expressions([sp.Symbol("u")], kinks=True))
def test_signs_of_random_variances(variance):
    u = sp.Symbol("u")
    result = vs.check(model({"u": (1, REAL, "dW")}, variance=variance), only="nonnegative")["nonnegative"]
    if result.verdict == "refuted":
        assert precise(variance, {u: float(result.witness.point.get("u", 1))}) < 0
    else:
        assert result.verdict == "unknown" or min(precise(variance, {u: at}) for at in np.linspace(-5, 5, 21)) >= 0
