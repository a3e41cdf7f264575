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


def test_a_cap_is_a_bound_only_with_a_floor():
    states = {"y": (0, REAL, "-y*dt + dW")}
    assert verdict(model(states, rho=0.5, stock="S*Min(exp(y), 2)*dB"), "stock_martingale") == "proved"
    assert verdict(model(states, rho=0.5, stock="S*Max(Min(y**3, 2), -1)*dB"), "stock_martingale") == "proved"
    assert verdict(model(states, rho=0.5, stock="S*Min(y**3, 2)*dB"), "stock_martingale") == "refuted"


def test_a_polynomial_volatility_that_changes_sign():
    """With an odd degree a negative correlation pushes both tails inward. With an even one it pushes one outward."""
    states = {"y": (0, REAL, "-5*y*dt + dW"), "u": (0, REAL, "-u*dt + dW")}

    def stock(degree, rho):
        return model(states, {"w": 0.5}, rho, stock=f"S*(1 + (w*y + u) + (w*y + u)**{degree})*dB")

    assert verdict(stock(5, (-0.5, "[-1, 0]")), "stock_martingale") == "proved"
    assert verdict(stock(5, (0.01, "[0, 1]")), "stock_martingale") == "refuted"
    assert verdict(stock(4, (-0.5, "[-1, 0]")), "stock_martingale") == "refuted"


def test_an_average_of_squares_may_feed_back_only_through_its_root():
    def feedback(power):
        sigma = f"(1 - r + v**({power}))"
        return model({"r": (0, REAL, f"{sigma}*dW - r*dt"), "v": (1, POSITIVE, f"({sigma}**2 - v)*dt")})

    assert verdict(feedback("1/2"), "invariance") == "proved"
    assert verdict(feedback("0.51"), "invariance") in ("refuted", "unknown")


def test_a_volatility_that_stays_positive_only_from_some_states():
    """Where it is far below zero, the share measure drives it to minus infinity."""
    sigma = "Min(1/25 - (3*a + b)/30 + 2*sqrt(v)/3, 3/2)"
    states = {
        "a": (0.1, REAL, f"50*({sigma}*dW - a*dt)"),
        "b": (0.1, REAL, f"10*({sigma}*dW - b*dt)"),
        "v": (0.03, POSITIVE, f"k*({sigma}**2 - v)*dt"),
    }
    subject = model(states, {"k": 20}, stock=f"S*{sigma}*dW")
    result = vs.check(subject, only="stock_martingale")["stock_martingale"]
    assert result.verdict == "conditional"
    assert result.condition.subs(subject.point)
    assert not result.condition.subs(subject.with_values(a=9, b=9).point)
    assert verdict(subject.with_values(a=9, b=9), "stock_martingale") == "unknown"
    assert verdict(subject.with_values(k=200), "stock_martingale") == "unknown"
