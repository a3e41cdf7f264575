import pytest
import sympy as sp
from drawn import expressions
from hypothesis import given
from oracles import precise

from volspec.symbolic.algebra.forms import is_zero
from volspec.symbolic.algebra.region import Region
from volspec.symbolic.algebra.series import limit
from volspec.symbolic.budget import deadline
from volspec.symbolic.expressions.intervals import Evaluator

a, b, u = sp.symbols("a b u")
POSITIVE = Region().given(a > 0, b > 0)


@pytest.mark.parametrize(
    "expr",
    [
        sp.exp(a * (u + 1)) - sp.exp(a) * sp.exp(a * u),
        (sp.exp(2 * u) - 1) / (sp.exp(u) - 1) - sp.exp(u) - 1,
        sp.sqrt(a**2 + 2 * a * b + b**2) - a - b,
        a ** (b + 1) - a * a**b,
        sp.log(a * b) - sp.log(a) - sp.log(b),
        1 / (sp.sqrt(a + 1) - sp.sqrt(a)) - sp.sqrt(a + 1) - sp.sqrt(a),
        sp.sin(u) ** 2 + sp.cos(u) ** 2 - 1,
        sp.exp(u / (a + b) * a + u * b / (a + b)) - sp.exp(u),
    ],
)
def test_identities_are_recognised(expr):
    assert is_zero(expr, POSITIVE)


@pytest.mark.parametrize(
    "expr", [sp.sqrt(u**2) - u, sp.sqrt(a * u**2) - u * sp.sqrt(a), sp.exp(u) - 1 - u, sp.Rational(1, 10**80) * u]
)
def test_near_identities_are_not(expr):
    assert not is_zero(expr, POSITIVE)


@given(expressions([a, u]), expressions([a, u]))
def test_zero_means_zero(f, g):
    assert is_zero((f + g) ** 2 - f**2 - 2 * f * g - g**2)
    if abs(precise(f - g, {a: -0.7, u: 1.3})) > 1e-30:
        assert not is_zero(f - g)


@given(expressions([a, u], kinks=True))
def test_intervals_agree_with_mpmath(f):
    found = Evaluator({a: sp.Rational(-3, 4), u: sp.Rational(5, 4)}).approximate(f)
    assert found == pytest.approx(precise(f, {a: -0.75, u: 1.25}), rel=1e-14, abs=1e-40)


def test_limits_pass_removable_singularities_only():
    assert limit((sp.exp(-b * u) - sp.exp(-a * u)) / (a - b), {a: b}) == u * sp.exp(-b * u)
    assert limit(sp.exp(u) / u, {u: sp.S.Zero}) is sp.nan


def test_a_time_limit_stops_work_that_never_ends():
    def forever():
        while True:
            deadline.checkpoint()

    assert deadline.attempt(0.05, forever, "late") == "late"
    assert deadline.attempt(0.05, lambda: deadline.attempt(60, forever, "inner"), "outer") == "outer"
    assert deadline.attempt(60, lambda: deadline.attempt(0.05, forever, "inner"), "outer") == "inner"
