"""Verdicts on models whose answers are in the literature, however they are written."""

import pytest
import sympy as sp
from written import NONNEGATIVE, POSITIVE, REAL, heston, model, verdict

import volspec as vs

kappa, theta, nu, rho = sp.symbols("kappa theta nu rho")
HESTON = {"kappa": 1.5, "theta": 0.04, "nu": 0.3}
LOADED = "(rho*dW + sqrt(1 - rho**2)*dB)"


def verdicts(subject):
    return {name: str(result.verdict) for name, result in vs.check(subject).items() if result.verdict != "proved"}


def in_coordinates(state, variance, parameters, curve=None, loaded=False, correlation=-0.7, **rest):
    more = (
        {"parameters": parameters | {"rho": (correlation, "(-1, 1)")}}
        if loaded
        else {"parameters": parameters, "rho": correlation}
    )
    curve = {} if curve is None else {"curve": curve.replace("V", f"({variance})")}
    return model({"u": state}, stock=f"S*sqrt({variance})*{LOADED if loaded else 'dB'}", **more, **curve, **rest)


SQUARE_ROOT = {
    "u": (0.04, POSITIVE, "kappa*(theta - u)*dt + nu*sqrt(u)*dW"),
    "u**2": (0.2, POSITIVE, "((kappa*theta/2 - nu**2/8)/u - kappa*u/2)*dt + nu/2*dW"),
    "exp(u)": (-3, REAL, "((kappa*theta - nu**2/2)*exp(-u) - kappa)*dt + nu*exp(-u/2)*dW"),
    "1/u": (25, POSITIVE, "(kappa*u + (nu**2 - kappa*theta)*u**2)*dt - nu*u**(3/2)*dW"),
}
THREE_HALVES = {
    "u": (0.04, POSITIVE, "kappa*u*(theta - u)*dt + nu*u**(3/2)*dW"),
    "u**2": (0.2, POSITIVE, "(kappa*u*(theta - u**2)/2 - nu**2*u**3/8)*dt + nu*u**2/2*dW"),
    "exp(u)": (-3, REAL, "(kappa*theta - (kappa + nu**2/2)*exp(u))*dt + nu*exp(u/2)*dW"),
    "1/u": (25, POSITIVE, "(kappa + nu**2 - kappa*theta*u)*dt - nu*sqrt(u)*dW"),
}


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("variance", SQUARE_ROOT)
def test_heston_in_any_coordinates(variance, loaded):
    subject = in_coordinates(SQUARE_ROOT[variance], variance, HESTON, "theta + (V - theta)*exp(-kappa*x)", loaded)
    result = vs.check(subject, only="invariance")["invariance"]
    assert (result.verdict, result.condition) == ("conditional", 2 * kappa * theta >= nu**2)
    assert verdict(subject.with_values(nu=0.5), "invariance") == "refuted"
    assert verdicts(subject.replace(assume=["kappa*theta >= nu**2/2"])) == {}


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("variance", THREE_HALVES)
def test_three_halves_in_any_coordinates(variance, loaded):
    subject = in_coordinates(THREE_HALVES[variance], variance, {"kappa": 0.1, "theta": 0.04, "nu": 1}, loaded=loaded)
    report = vs.check(subject)
    assert (report["invariance"].verdict, report["stock_martingale"].verdict) == ("proved", "conditional")
    assert report["stock_martingale"].condition == (2 * kappa + nu**2 >= 2 * nu * rho)
    assert verdict(subject.with_values(rho=0.6), "stock_martingale") == "conditional"
    assert verdict(subject.with_values(rho=0.6000001), "stock_martingale") == "refuted"


def test_exponential_ou_in_the_variance_itself():
    state = (0.04, POSITIVE, "u*(kappa*(m - log(u)) + nu**2/2)*dt + nu*u*dW")
    curve = "exp(m*(1 - exp(-kappa*x)) + nu**2/(4*kappa)*(1 - exp(-2*kappa*x)))*V**exp(-kappa*x)"
    subject = in_coordinates(state, "u", {"kappa": 2, "nu": 1, "m": (-3, REAL)}, curve)
    assert verdicts(subject) == {"stock_martingale": "conditional"}
    assert verdict(subject.with_values(rho=0.1), "stock_martingale") == "refuted"


@pytest.mark.parametrize(
    ("state", "curve"),
    [
        ((0.04, POSITIVE, "p*u*dt + nu*u**(3/2)*dW"), "u*exp(p*x)"),
        ((-3, REAL, "(p - nu**2/2*exp(u))*dt + nu*exp(u/2)*dW"), "exp(u + p*x)"),
        ((25, POSITIVE, "(nu**2 - p*u)*dt - nu*sqrt(u)*dW"), "exp(p*x)/u"),
    ],
)
def test_a_curve_that_solves_the_equation_but_is_no_expectation(state, curve):
    assert verdicts(model({"u": state}, {"p": (0.5, REAL), "nu": 8.56}, curve=curve)) == {"curve_martingale": "refuted"}


def test_several_factors_in_mixed_coordinates():
    states = {
        "y": (-3, REAL, "(kappa*(exp(-y)*level - 1) - nu**2/2)*dt + nu*dW"),
        "level": (0.04, NONNEGATIVE, "mu*sqrt(level)*dZ"),
    }
    subject = model(
        states,
        {"kappa": 2, "nu": 1, "mu": 0.1},
        (-0.5, "(-1, 0]"),
        "WZB",
        stock="S*exp(y/2)*dB",
        curve="level + (exp(y) - level)*exp(-kappa*x)",
    )
    assert verdicts(subject) == {}


def test_a_level_that_can_fall_breaks_fellers_condition():
    states = {"v": (0.04, POSITIVE, "2*(level - v)*dt + 0.1*sqrt(v)*dW"), "level": (0.04, POSITIVE, "0.3*level*dB")}
    witness = vs.check(model(states), only="invariance")["invariance"].witness
    assert witness.point["v"] == 0
    assert 2 * 2 * witness.point["level"] < 0.01


def test_time_dependent_feller_condition():
    def subject(level):
        return model({"v": (0.04, POSITIVE, f"({level} - v)*dt + 0.2*sqrt(v)*dW")})

    assert verdict(subject("0.02 + exp(-t)"), "invariance") == "proved"
    assert verdict(subject("Piecewise((0.04, t < 1), (0.02, True))"), "invariance") == "proved"
    assert verdict(subject("Piecewise((0.04, t < 1), (0.019, True))"), "invariance") == "refuted"


@pytest.mark.parametrize(
    ("sde", "bounds", "expected"),
    [
        ("dB", REAL, {}),
        ("dB", POSITIVE, {"invariance": "refuted", "stock_martingale": "unknown"}),
        ("dB", NONNEGATIVE, {}),
        ("S**(-1/2)*dB", NONNEGATIVE, {}),
        ("(1 + S**2)*dB", REAL, {"stock_martingale": "refuted"}),
        ("S*(4 - S)*dB", "(0, 4)", {}),
        ("S*(2 + sin(log(S)))*dB", POSITIVE, {}),
        ("S*sqrt(log(2 + S))*dB", POSITIVE, {}),
        ("S*log(2 + S)*dB", POSITIVE, {"stock_martingale": "refuted"}),
    ],
)
def test_local_volatility_against_the_test_of_delbaen_and_shirakawa(sde, bounds, expected):
    assert verdicts(model(stock=sde, stock_range=bounds)) == expected


@pytest.mark.parametrize(
    ("drift", "domain", "expected"),
    [
        ("1", "<=", "proved"),
        ("-1", "<=", "refuted"),
        ("3", "<", "proved"),
        ("2", "<", "proved"),
        ("3/2", "<", "refuted"),
    ],
)
def test_a_disc(drift, domain, expected):
    """Near the rim 1 - r**2 is a square-root process; Feller's condition is a speed of at least 1."""
    root = "sqrt(1 - a**2 - b**2)"
    states = {z: (0.1, REAL, f"-{drift}/2*{z}*dt + {root}*{driver}") for z, driver in (("a", "dW"), ("b", "dB"))}
    assert verdict(model(states, domain=[f"a**2 + b**2 {domain} 1"]), "invariance") == expected


def test_a_circle_needs_the_stratonovich_drift():
    states = {"a": (1, REAL, "-b*dW"), "b": (0, REAL, "a*dW")}
    assert verdict(model(states, domain=["a**2 + b**2 == 1"], calculus="stratonovich"), "invariance") == "proved"
    assert verdict(model(states, domain=["a**2 + b**2 == 1"]), "invariance") == "refuted"


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        ((1, REAL, "u**2*dt"), "refuted"),
        ((1, REAL, "-u**3*dt + dW"), "proved"),
        ((1, REAL, "-u*dt + sqrt(u)*dW"), "refuted"),
        ((1, NONNEGATIVE, "-1e-20*dt + sqrt(u)*dW"), "refuted"),
        ((1, NONNEGATIVE, "Piecewise((1, u <= 0), (-1, True))*dt"), "unknown"),
        ((1, REAL, "-sign(u)*dt + dW"), "proved"),
        ((1, REAL, "u/(1 - t)*dt"), "unknown"),
        ((1, POSITIVE, "u*t**(-0.4)*dW"), "proved"),
        ((1, POSITIVE, "u*t**(-0.5)*dW"), "unknown"),
        ((1, "(0, pi)", "cos(u)/sin(u)*dt + dW"), "proved"),
        ((1, "(-pi/2, pi/2)", "-tan(u)/3*dt + dW"), "refuted"),
        ((1, REAL, "Piecewise((u/(1 - t), t < 1), (0, True))*dt"), "unknown"),
    ],
)
def test_invariance_of_awkward_states(state, expected):
    assert verdict(model({"u": state}), "invariance") == expected


def test_correlations():
    def three(a, b, c, **parameters):
        return model(parameters=parameters, drivers="ABC", correlations={"A,B": a, "A,C": b, "B,C": c})

    assert verdict(three("1", "r", "r", r=(0.5, "[-1, 1]")), "correlation") == "proved"
    assert verdict(three("1", "0.5", "0.4"), "correlation") == "refuted"
    assert verdict(three("cos(t)", "0", "0"), "correlation") == "proved"
    assert verdict(three("t/100", "0", "0"), "correlation") == "refuted"
    equal = three("r", "r", "r", r=(-0.5, "(-1, 1)"))
    result = vs.check(equal)["correlation"]
    assert result.verdict == "conditional"
    assert [bool(result.condition.subs("r", r)) for r in (-0.51, -0.5, 0.9)] == [False, True, True]


def test_a_refuted_curve_gets_the_drift_that_mends_it():
    wrong = heston(dynamics={"v": "kappa*(theta - 2*v)*dt + nu*sqrt(v)*dW"})
    assert vs.check(wrong)["hjm"].repair == "give v the drift kappa*(theta - v)"
    assert vs.check(heston(curve="theta + (v - theta)/(1 + kappa*x)"))["hjm"].repair is None


def test_a_cascade_of_twenty_factors():
    states = {f"z{i}": (1, NONNEGATIVE, f"k*(z{i + 1} - z{i})*dt + sqrt(z{i})*dW{i}") for i in range(19)}
    states["z19"] = (1, NONNEGATIVE, "sqrt(z19)*dW19")
    curve = "z19 + " + " + ".join(f"(z{i} - z19)*(k*x)**{i}/{sp.factorial(i)}*exp(-k*x)" for i in range(19))
    assert verdict(model(states, {"k": 2}, drivers=[f"W{i}" for i in range(20)], curve=curve), "hjm") == "proved"
