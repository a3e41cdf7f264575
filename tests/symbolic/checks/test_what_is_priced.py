"""A verdict is about a process that exists, with the functions and values that are priced."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, strategies as st
from written import NONNEGATIVE, POSITIVE, REAL, model, verdict

import volspec as vs
from volspec.api import vetted
from volspec.runtime.numerics.splines import Spline

BROWNIAN = {"y": (0.1, REAL, "dW")}


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        # Karatzas and Shreve, Theorem 5.5.4: there is no solution from the edge.
        ((1, REAL, "Piecewise((1, u >= 0), (0, True))*dW"), "unknown"),
        ((1, REAL, "Piecewise((1, u**2 >= 1), (0, True))*dW"), "unknown"),
        ((1, REAL, "Piecewise((1, Abs(u) <= 1), (0, True))*dW"), "unknown"),
        ((1, REAL, "Piecewise((1, u == 0), (u, True))*dW"), "unknown"),
        ((1, REAL, "Piecewise((1, u >= 0), (u, True))*dW"), "unknown"),
        ((1, REAL, "-sign(u)*dt + (1 - sign(u)**2)*dW"), "unknown"),
        ((1, REAL, "Piecewise((-1, u > 0), (1, True))*dt"), "unknown"),
        ((1, REAL, "Piecewise((0, u > t), (2, True))*dt"), "unknown"),
        # The edge is crossed.
        ((1, REAL, "Piecewise((1, u >= 0), (2, True))*dW"), "proved"),
        ((1, REAL, "Piecewise((1, Abs(u) <= 1), (2, True))*dW"), "proved"),
        ((1, REAL, "Piecewise((1, u > 0), (2, True))*dt"), "proved"),
        # One solution stays at zero, and another passes through.
        ((1, NONNEGATIVE, "-sqrt(Abs(u))*dt"), "unknown"),
        ((1, NONNEGATIVE, "dt + Abs(u)**(1/4)*dW"), "unknown"),
        ((1, NONNEGATIVE, "dt + sqrt(Abs(u))*dW"), "proved"),
        ((1, NONNEGATIVE, "Max(u, 0)**(1/4)*dW"), "proved"),
        # A pole refutes nothing: Bessel's process of three dimensions never comes to it.
        ((1, REAL, "dt/u + dW"), "unknown"),
        ((1, REAL, "dt/Max(u, 0) + dW"), "refuted"),
    ],
)
def test_existence(state, expected):
    assert verdict(model({"u": state}), "invariance") == expected


def test_nothing_stays_anywhere_without_drivers():
    subject = model(BROWNIAN, correlations={"W,B": "1.5"}, stock="S*dB")
    assert verdict(subject, "invariance") == verdict(subject, "stock_martingale") == "unknown"


def test_a_proof_says_what_it_shows():
    steps = vs.check(vs.load("heston"), only="invariance")["invariance"].steps
    assert any("weak solution exists" in step and "Uniqueness is not used" in step for step in steps)


def flat(value, bounds=POSITIVE, **parameters):
    return model(parameters=parameters, functions={"xi": (value, bounds)}, curve="xi(t + x)")


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("0.04 - 0.1*exp(-4*(t - 4)**2)", "refuted"),
        ("0.04 - t/10000", "refuted"),
        ("0.04 + 0.001/(t - 4)", "refuted"),
        ("Piecewise((-0.01, t > 3.5 and t < 4.5), (0.04, True))", "refuted"),
        ("0.04 - 0.1*t*exp(-t)", "proved"),  # its least value is 0.0032
        ("0.04 + 0.03*sin(t)", "proved"),
        ("Piecewise((0.01, t < 1), (0.04, True))", "proved"),
    ],
)
def test_a_functions_value_is_held_against_its_range(value, expected):
    assert verdict(flat(value), "nonnegative") == expected


def test_a_stock_without_a_volatility_has_no_short_variance():
    subject = flat("0.04 - 0.1*exp(-4*(t - 4)**2)").replace(stock="S*sqrt(xi(t))*dB")
    assert verdict(subject, "short_variance") == "unknown"


def test_a_function_that_keeps_to_its_range_for_some_parameters():
    subject = flat("0.04 + a*t", a=(0.01, REAL))
    result = vs.check(subject)["nonnegative"]
    assert (result.verdict, result.condition) == ("conditional", sp.Symbol("a") >= 0)
    with pytest.raises(vs.InconsistentModelError):
        vs.price(vs.compile(subject).with_values(a=-0.0001), vs.VarianceSwap(1))


def test_a_function_is_judged_on_the_arguments_that_it_gets():
    def local(value):
        return model(functions={"L": (value, "[0, 1]")}, stock="S*L(S)*dB")

    assert verdict(local("0.02*sqrt(t)"), "stock_martingale") == "refuted"  # Andersen and Piterbarg, 7.2.1
    assert verdict(local("t/(1 + t)"), "stock_martingale") == "proved"
    share = {"y": (0.5, "[0, 1]", "y*(1 - y)*dW")}
    assert verdict(model(share, functions={"f": ("1 - t", "[0, 1]")}, variance="f(y)"), "nonnegative") == "proved"
    assert verdict(model(BROWNIAN, functions={"f": ("1 + t", POSITIVE)}, variance="f(y)"), "nonnegative") == "refuted"


def test_a_function_that_jumps_is_not_smooth():
    def scaled(value):
        states = {"v": (0.04, POSITIVE, "v*xi'(t)/xi(t)*dt + v*dW")}
        return model(states, functions={"xi": (value, POSITIVE)}, curve="v*xi(t + x)/xi(t)")

    assert verdict(scaled("1 + t"), "hjm") == "proved"
    assert verdict(scaled("Piecewise((1, t < 1), (2, True))"), "hjm") == "refuted"
    with pytest.raises(vs.InputError, match="must be smooth"):
        vs.check(scaled({"maturities": [1, 2], "vols": [0.2, 0.3]}))
    switched = model(functions={"L": ("Piecewise((0.2, t >= 80), (0, True))", "[0, 1]")}, stock="S*L(S)*dB")
    assert verdict(switched, "invariance") == "unknown"


def test_a_fitted_curve_outside_its_range_is_refused():
    with pytest.raises(vs.InputError, match="outside the range"):
        vs.check(flat({"maturities": [1, 2], "vols": [0.2, 0.3]}, "[0, 0.1]"))


@given(st.lists(st.floats(0.1, 2), min_size=4, max_size=4), st.sampled_from([0.0, 0.5, 5.0, 200.0]))
def test_the_extremes_of_a_fitted_curve_are_exact(rises, tension):
    spline = Spline(np.array([0, 0.3, 1, 1.5, 4.0]), np.cumsum([0, *rises]), tension)
    slopes, extremes = spline(np.union1d(np.linspace(0, 4, 40_001), spline.knots), 1), spline.extreme_slopes()
    assert [extremes.min(), extremes.max()] == pytest.approx([slopes.min(), slopes.max()], abs=1e-5)


def capped(k, rho, volatility="tanh(k*a)/k"):
    return model({"a": (0.2, POSITIVE, "a*dW")}, {"k": (k, NONNEGATIVE)}, rho, stock=f"S*{volatility}*dB")


def test_the_limit_at_zero_over_zero_is_checked():
    """At k = 0 volatility is log-normal, and the stock is a martingale just if rho <= 0 (Jourdain 2004)."""
    assert verdict(capped(0, 0.5), "stock_martingale") == "refuted"
    assert verdict(capped(0, -0.5), "stock_martingale") == "conditional"
    result = vs.check(capped(1, 0.5), only="stock_martingale")["stock_martingale"]
    assert result.verdict == "conditional"
    assert not result.condition.subs({"k": 0, "rho": 0.5})
    with pytest.warns(vs.VolspecWarning, match="parity fails"):
        vetted(capped(1, 0.5).with_values(k=0), check=True)


@pytest.mark.parametrize("volatility", ["k*a**2/sinh(k*a)", "a*k*(1 + t)/(1 - exp(-k*(1 + t)))"])
def test_a_divisor_that_mixes_a_parameter_with_a_state_or_the_time(volatility):
    assert verdict(capped(0, 0.5, volatility), "stock_martingale") == "refuted"


def test_zero_over_zero_by_way_of_a_function():
    subject = capped(0, 0.5).replace(functions={"g": vs.nonnegative("k")}, stock="S*tanh(g(t)*a)/g(t)*dB")
    assert verdict(subject, "stock_martingale") == "refuted"
    assert not vs.check(subject.with_values(k=1))["stock_martingale"].condition.subs({"k": 0, "rho": 0.5})


@pytest.mark.parametrize(
    ("power", "expected"),
    [("Piecewise((1/2, t < 1), (0.8, True))", "proved"), ("b(t)", "proved"), ("(1 + b(t))", "refuted")],
)
def test_a_power_that_moves_with_time(power, expected):
    subject = model(functions={"b": ("0.5", "(0, 1]")}, stock=f"S**{power}*dB", stock_range=NONNEGATIVE)
    assert verdict(subject, "stock_martingale") == expected


def test_a_value_without_a_limit_is_not_vouched_for():
    assert verdict(capped(0, 0.5, "tanh(a/k)"), "stock_martingale") == "unknown"
    assert verdict(capped(1, 0.5, "tanh(a/k)"), "stock_martingale") == "conditional"
    assert verdict(capped(0, 0.5, "tanh(a)/k"), "stock_martingale") == "unknown"


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ("2 + atan(1/(x - 1)) + atan(x - 1)", "refuted"),
        ("2 + atan(1/(t - 1)) + atan(t - 1)", "refuted"),
        ("2 + (x - 1)/sqrt((x - 1)**2)", "refuted"),
        ("4 + atan(tan(x)) - x", "unknown"),
        ("2 + atan(1/y) + atan(y)", "unknown"),
        ("2 + atan(1/(t + x - 1)) + atan(t + x - 1)", "proved"),
        ("2 + atan(1/(x + 1)) + atan(x + 1)", "proved"),
        ("(x**2 - 1)/(x - 1) - x", "proved"),
        ("sqrt(-1 - t - x)", "unknown"),
    ],
)
def test_identities_that_hold_piece_by_piece(curve, expected):
    assert verdict(model(BROWNIAN, curve=curve), "hjm") == expected


def test_the_stratonovich_correction_stops_with_the_stock():
    def subject(bounds):
        states = {"y": (0, REAL, "S*dB")}
        return model(states, stock="dB", stock_range=bounds, curve="y + x/2", calculus="stratonovich")

    assert verdict(subject(REAL), "hjm") == "proved"
    assert verdict(subject("[1/2, oo)"), "hjm") == "refuted"
    assert subject("[1/2, oo)").to_ito().to_stratonovich().dynamics["y"] == subject(REAL).dynamics["y"]


def test_sets_in_which_no_time_is_spent():
    assert verdict(model(BROWNIAN, stock="0.2*S*sign(y)*dB", curve="0.04"), "short_variance") == "proved"
    assert verdict(model(BROWNIAN, variance="sign(y)**2 - 1/2"), "nonnegative") == "unknown"
    still = {"y": (0, REAL, "0")}
    assert verdict(model(still, stock="0.2*S*sign(y)*dB", curve="0.04"), "short_variance") == "unknown"
    moving = {"y": (0, REAL, "dt")}
    subject = model(moving, stock="S*Piecewise((1, y == t), (2, True))*dB", curve="4")
    assert verdict(subject, "short_variance") == "unknown"  # y = t for ever


def two_factors(level, link=0.5):
    states = {z: (0.02, NONNEGATIVE, f"({level} - {z})*dt + 0.1*sqrt({z})*dW{z}") for z in "uv"}
    links = {"Wu,B": "-0.7*sqrt(u/(u + v))", "Wv,B": f"-{link}*sqrt(v/(u + v))"}
    return model(states, drivers=["Wu", "Wv", "B"], stock="S*sqrt(u + v)*dB", correlations=links)


def test_a_correlation_that_is_zero_over_zero_in_a_corner():
    assert vs.check(two_factors(0.02)).verdict == "proved"
    assert verdict(two_factors(0), "correlation") == "unknown"  # there the corner absorbs
    assert verdict(two_factors(0.02, link=1.1), "correlation") == "refuted"


@pytest.mark.parametrize(
    ("volatility", "expected"),
    [
        ("t**(-1/4)", "proved"),
        ("(1 + t**(-0.45))", "proved"),
        ("Abs(t - 2)**(-1/4)", "proved"),
        ("t**(H - 1/2)", "proved"),
        ("t**(-H)", "conditional"),
        ("t**(-1/4)*sqrt(S)", "refuted"),
        ("t**(-1/2)", "unknown"),
        ("Abs(t - 2)**(-1/2)", "unknown"),
    ],
)
def test_poles_in_time(volatility, expected):
    assert verdict(model(parameters={"H": 0.1}, stock=f"S*{volatility}*dB"), "stock_martingale") == expected


def test_a_curve_with_a_pole_in_time():
    states = {"z": (1, POSITIVE, "z*dW")}
    subject = model(states, rho=(-0.5, "(-1, 0]"), stock="S*sqrt(z)*t**(-1/4)*dB", curve="z/sqrt(t + x)")
    assert vs.check(subject).verdict == "proved"
    assert vs.check(model(stock="0.2*S*t**(-1/4)*dB", curve="0.04/sqrt(t + x)")).verdict == "proved"


@pytest.mark.parametrize(
    ("sde", "domain", "expected"),
    [
        ("dt + sqrt(u - t)*dW", "u >= t", "proved"),
        ("dt/2 + sqrt(u - t)*dW", "u >= t", "refuted"),
        ("2*dt + sqrt(u - t)*dW", "u > t", "proved"),
        ("5/4*dt + sqrt(u - t)*dW", "u > t", "refuted"),
        ("-u*dt", "u == exp(-t)", "proved"),
        ("0", "t**2*u <= 0", "unknown"),
    ],
)
def test_a_domain_that_moves(sde, domain, expected):
    assert verdict(model({"u": (1, REAL, sde)}, domain=[domain]), "invariance") == expected


def test_todays_state_must_meet_a_moving_domain():
    with pytest.raises(vs.InputError, match="does not hold"):
        model({"u": (-1, REAL, "dt")}, domain=["u >= t"])


def test_a_stock_needs_room():
    with pytest.raises(vs.InputError, match="no room"):
        model(stock="dB", stock_range="(2, 1)")


def test_a_fitted_value_in_an_exponent():
    """sympy would write 24**0.012345678013 as one root of a number with a trillion digits."""
    subject = model(parameters={"F": 24, "b": 0.012345678013}, stock="S*(S/F)**b*dB")
    assert verdict(subject, "stock_martingale") == "refuted"


def wishart(diagonal=POSITIVE, sign=">=", mixing=0, order=(3.5, "[3, oo)")):
    """dX = (order Q Q + M X + X M') dt + sqrt(X) dW Q + Q dW' sqrt(X), for X = [[a, b], [b, c]] and Q = diag(p, q)."""
    a, b, c, p, q, n = sp.symbols("a b c p q n")
    x, size = sp.Matrix([[a, b], [b, c]]), sp.diag(p, q)
    root = (x + sp.sqrt(x.det()) * sp.eye(2)) / sp.sqrt(a + c + 2 * sp.sqrt(x.det()))
    pull = sp.Matrix([[-1, mixing], [0, -2]]) * x * vs.dt
    half = n * size**2 * vs.dt / 2 + pull + root * sp.Matrix(2, 2, drivers := vs.drivers("W11 W12 W21 W22")) * size
    sde = half + half.T
    states = {"a": (1, diagonal, sde[0, 0]), "b": (0, REAL, sde[0, 1]), "c": (1, diagonal, sde[1, 1])}
    return model(states, {"p": 1, "q": 1, "n": order}, drivers=drivers, domain=[f"a*c - b**2 {sign} 0"])


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "proved"),
        ({"diagonal": NONNEGATIVE}, "proved"),
        ({"mixing": 1}, "proved"),
        ({"sign": ">"}, "proved"),
        ({"sign": ">", "order": (2.5, POSITIVE)}, "refuted"),
        ({"order": (0.5, POSITIVE)}, "refuted"),
    ],
)
def test_wisharts_process_stays_positive_as_bru_says(changes, expected):
    """Bru (1991): the determinant is not negative from the order 1 on, and positive from 3."""
    assert verdict(wishart(**changes), "invariance") == expected
