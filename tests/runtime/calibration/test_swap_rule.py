"""Fits to swaps on a curve whose integral has no closed form."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import volspec as vs
from volspec.runtime.numerics.quadrature import Graded
from volspec.runtime.numerics.special import kummer_damping

MATURITIES = np.array([1 / 12, 0.25, 0.5, 1.0, 2.0, 5.0])
EVENT = """
name = "event"
drivers = ["W"]
[parameters]
level = { value = 0.04, range = "(0, oo)" }
event = { value = 1.0, range = "(0, oo)" }
[stock]
sde = "S*sqrt(level + event*exp(-((t - 3.5)/0.004)**2))*dW"
"""


@given(st.floats(-3, 7).map(lambda power: 10.0**power))
def test_the_rule_integrates_a_decay_at_any_rate(rate):
    rule = Graded(MATURITIES)
    values = np.exp(-rate * rule.nodes)
    assert rule.resolves(values)
    np.testing.assert_allclose(rule.integrals(values), -np.expm1(-rate * MATURITIES) / rate, rtol=1e-12)


@pytest.mark.parametrize("curve", [lambda x: 1.0 + (x > 0.7), lambda x: abs(x - 0.7), lambda x: 2 + np.sin(80 * x)])
def test_the_rule_knows_what_is_too_rough_for_it(curve):
    rule = Graded(MATURITIES)
    assert not rule.resolves(curve(rule.nodes))


def test_a_fit_finds_an_event_between_the_nodes_of_the_rule(tmp_path):
    (path := tmp_path / "event.toml").write_text(EVENT)
    totals = 0.05 * MATURITIES + 3.0 * 0.004 * np.sqrt(np.pi) * (MATURITIES > 3.5)
    fitted = vs.fit(vs.load(path), vs.SwapQuotes(MATURITIES, np.sqrt(totals / MATURITIES)), starts=1)
    assert fitted.values == pytest.approx({"level": 0.05, "event": 3.0}, rel=1e-6)


@settings(max_examples=60, deadline=None)
@given(a=st.floats(-2, 3).map(lambda power: 10.0**power), u=st.floats(-5, 2).map(lambda power: 10.0**power))
def test_kummer_damping_on_random_arguments(a, u):
    def exact(a, u):
        return mpmath.hyp1f1(1, a + 1, -1 / u, maxterms=10**6) / (a * u)

    with mpmath.workdps(50):
        expected = [float(mpmath.diff(exact, (a, u), n, h=mpmath.mpf(10) ** -25)) for n in ((0, 0), (1, 0), (0, 1))]
    np.testing.assert_allclose([kummer_damping(a, u, k) for k in range(3)], expected, rtol=1e-11, atol=1e-14)
