"""Models that invite a false proof."""

import pytest
from written import NONNEGATIVE, POSITIVE, REAL, model, verdict

import volspec as vs

BELOW = "Piecewise((1, {0} < k), (0, True))*Piecewise((1, {0}/k < 1), (0, True))"


def test_a_kink_that_the_specs_function_happens_to_avoid():
    subject = model({"y": (1, POSITIVE, "y*dW")}, functions={"xi": ("0.04", REAL)}, curve="Max(y + xi(t + x), 0)")
    assert verdict(subject, "hjm") == verdict(subject, "curve_martingale") == "conditional"


def test_a_parameter_that_enters_through_a_range():
    subject = model({"v": (0.5, "[0, c]", "-Max(v - 1, 0)*dt")}, {"c": 1}, curve="v")
    assert verdict(subject, "curve_martingale") == "conditional"
    with pytest.raises(vs.InconsistentModelError):
        vs.price(vs.compile(subject).with_values(c=2), vs.VarianceSwap(1))


def test_a_sign_that_one_face_of_the_domain_rules_out():
    states = {"y": (2, REAL, "-a*y*dt"), "v": (1, POSITIVE, "-a*dt")}
    assert verdict(model(states, {"a": (-1, REAL)}, domain=["y**2 + a > 0"]), "invariance") == "conditional"


def test_two_edges_in_one_place():
    assert verdict(model(parameters={"k": 1}, curve="1 + " + BELOW.format("t")), "hjm") == "refuted"
    assert (
        verdict(model(parameters={"a": 1, "b": 1}, curve="Piecewise((1, t < a and t < b), (2, True))"), "hjm")
        == "refuted"
    )
    assert verdict(model({"v": (0, REAL, f"(2*{BELOW.format('v')} - 1)*dt")}, {"k": 1}), "invariance") == "unknown"


def test_an_absorbed_stock_has_no_variance():
    assert verdict(model(stock="0.2*S*dB", stock_range="[1/2, oo)", curve="0.04"), "short_variance") == "refuted"
    assert verdict(model(stock="dB", stock_range=NONNEGATIVE, curve="S**2 + x"), "hjm") == "refuted"


def test_a_stratonovich_loading_that_jumps():
    with pytest.raises(vs.InputError, match="no Stratonovich form"):
        model({"y": (1, REAL, "Piecewise((1, y < 1), (2, True))*dW")}, calculus="stratonovich")


def test_any_bounded_local_volatility():
    assert vs.check(model(stock="S*L(S)*dB", functions={"L": ("1", "[1/2, 2]")})).verdict == "proved"
