import pytest
import sympy as sp
from drawn import expressions, linear_pairs
from hypothesis import assume, given, strategies as st
from oracles import precise
from written import NONNEGATIVE, POSITIVE, REAL, heston, model, verdict

import volspec as vs

kappa, theta, nu, v = sp.symbols("kappa theta nu v")


@given(linear_pairs())
def test_a_consistent_pair_is_proved(subject):
    assert verdict(subject, "hjm") == "proved"


@given(linear_pairs(), st.data())
def test_any_perturbed_drift_is_refuted_by_a_real_witness(subject, data):
    states = list(subject.states)
    state, error = data.draw(st.sampled_from(states)), data.draw(expressions(states, leaves=3))
    assume(abs(precise(error, dict.fromkeys(states, 0.37))) > 1e-9)
    error /= 10 ** data.draw(st.integers(0, 15))
    wrong = subject.replace(dynamics={**subject.dynamics, state: subject.dynamics[state] + error * vs.dt})
    result = vs.check(wrong, only="hjm")
    assert result["hjm"].verdict == "refuted"
    point = {vs.x: 1} | {sp.Symbol(name): value for name, value in result["hjm"].witness.point.items()}
    drift = (error * subject.curve.diff(state)).subs(point).evalf(40)
    assert drift != 0
    assert result["hjm"].witness.value == pytest.approx(float(drift), rel=1e-12)


def test_the_residual_is_factored():
    result = vs.check(heston(curve="theta + (v - theta)*exp(-2*kappa*x)"))["hjm"]
    assert result.residual.is_Mul
    assert sp.expand(result.residual - kappa * (v - theta) * sp.exp(-2 * kappa * vs.x)) == 0


def test_a_curve_that_fits_these_values_only_is_conditional():
    subject = heston(curve="theta + (v - theta)*exp(-1.5*x)")
    result = vs.check(subject)["hjm"]
    assert (result.verdict, result.condition) == ("conditional", sp.Eq(2 * kappa, 3))
    assert verdict(subject.with_values(kappa=2), "hjm") == "refuted"


def test_a_proof_holds_for_any_declared_function():
    def fitted(level):
        states = {"v": (0.04, NONNEGATIVE, f"kappa*({level} - v)*dt + sqrt(v)*dW")}
        curve = "xi(t + x) + (v - xi(t))*exp(-kappa*x)"
        return model(states, {"kappa": 2}, functions={"xi": "0.04"}, curve=curve)

    assert verdict(fitted("xi(t) + xi'(t)/kappa"), "hjm") == "proved"
    assert verdict(fitted("xi(t)"), "hjm") == "conditional"
    assert verdict(fitted("xi(t)").with_values(xi="0.04 + t"), "hjm") == "refuted"


def test_a_kink_in_a_state_is_not_proved():
    """Tanaka: |W| has local time, though its second derivative vanishes piece by piece."""
    assert verdict(model({"w": (1, REAL, "dW")}, curve="Abs(w)"), "hjm") == "unknown"
    assert verdict(model({"w": (1, POSITIVE, "w*dW")}, curve="Abs(w)"), "hjm") == "proved"


def test_a_curve_may_jump_at_a_date_but_not_at_a_time_to_maturity():
    states = {"z": (1, POSITIVE, "z*dW")}
    assert verdict(model(states, curve="z*Piecewise((1, t + x < 1), (2, True))"), "hjm") == "proved"
    assert verdict(model(states, curve="z*Piecewise((1, x < 1), (2, True))"), "hjm") == "refuted"


def test_an_error_far_from_today_is_found():
    dynamics = {v: "(kappa*(theta - v) + Max(v - 1000, 0))*dt + nu*sqrt(v)*dW"}
    assert vs.check(heston(dynamics=dynamics))["hjm"].witness.point["v"] > 1000


def test_short_variance():
    assert verdict(heston(), "short_variance") == "proved"
    assert verdict(heston(stock="S*sqrt(v)*(0.6*dW + 0.8*dB)", correlations={}), "short_variance") == "proved"
    assert verdict(heston(stock="S*sqrt(v)*(0.6*dW + 0.8*dB)"), "short_variance") == "refuted"
    assert verdict(heston(stock="S*v*dB"), "short_variance") == "refuted"
    assert "short_variance" not in vs.check(heston(stock=None))


def test_past_the_time_limit_the_verdict_is_unknown():
    subject = heston(curve="(theta + v + kappa + nu + exp(-x))**300")
    assert vs.check(subject, only="hjm", time_limit=1e-4)["hjm"].verdict == "unknown"
