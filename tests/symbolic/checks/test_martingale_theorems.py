"""True and strict martingales with several factors, each kind with the near misses that must not be proved."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from written import CORRELATION, NONNEGATIVE, POSITIVE, REAL, model, verdict

import volspec as vs
from volspec.symbolic.expressions.functions import kummer_damping
from volspec.symbolic.expressions.intervals import Evaluator

HOLDS, NOT_PROVED = {"proved", "conditional"}, {"unknown", "refuted"}


def gaussian(volatility, correlations, speeds=(4, 0.25, 1), **rest):
    """Independent Ornstein-Uhlenbeck factors X, Y, Z, each with its own correlation with the stock."""
    names = "XYZ"[: len(correlations)]
    states = {z: (0, REAL, f"-{k}*{z}*dt + dW{z}") for z, k in zip(names, speeds, strict=False)}
    links = {f"W{z},B": str(rho) for z, rho in zip(names, correlations, strict=True)}
    return model(
        states, drivers=[*(f"W{z}" for z in names), "B"], stock=f"S*({volatility})*dB", correlations=links, **rest
    )


QUINTIC = "0.1 + (X + Y) + (X + Y)**3/5 + (X + Y)**5/5"
SWITCH = "Piecewise((-0.3, t < 2), ({}, True))"


@pytest.mark.parametrize(
    ("volatility", "correlations", "expected"),
    [
        ("exp(X + Y)", (-0.3, -0.3), "proved"),
        ("exp(X + Y)", (0.3, 0.3), "refuted"),
        ("exp(X + Y)", (-0.5, 0.49), "proved"),
        ("exp(X + Y)", (0.49, -0.5), "proved"),
        ("exp(X + Y)", (-0.5, 0.51), "refuted"),
        ("exp(X + Y)", (0.51, -0.5), "refuted"),
        ("exp(X - Y)", (0.3, 0.4), "proved"),
        ("exp(X - Y)", (-0.3, -0.4), "refuted"),
        ("-exp(X + Y)", (-0.3, -0.3), "refuted"),
        ("exp(X + 2*Y + Z)", (0.3, -0.4, 0.4), "proved"),
        ("exp(X + 2*Y + Z)", (0.3, -0.3, 0.4), "refuted"),
        ("sqrt(exp(X + Y) + exp(2*X - Y))", (-0.5, 0.2), "proved"),
        ("sqrt(exp(X + Y) + exp(X - 3*Y))", (-0.5, -0.2), "refuted"),
        ("cosh(X + Y)", (-0.3, -0.3), "refuted"),
        ("sinh(X + Y)", (-0.3, 0.2), "proved"),
        ("exp(X + Y)*(2 + tanh(S))", (-0.3, 0.2), "proved"),
        ("exp((1 + t)*(X + Y))*(2 + sin(t))", (-0.3, 0.2), "proved"),
        ("exp(X + Y)*(2 + tanh(S))", (0.3, -0.2), "refuted"),
        ("exp(X + Y)/(1 + exp(X + Y))", (0.3, 0.3), "proved"),
        ("Min(exp(X + Y), 5)", (0.3, 0.3), "proved"),
        ("exp(Piecewise((-1, t < 1), (2, True))*(X + Y))", (0.3, 0.3), "refuted"),
        ("exp(X + t*Y)", (-0.3, 0.2), "refuted"),
        ("exp(X + Y)", (SWITCH.format(-0.25), 0.2), "proved"),
        ("exp(X + Y)", (SWITCH.format(-0.15), 0.2), "refuted"),
        (QUINTIC, (-0.5, 0.2), "proved"),
        (QUINTIC, (0.5, -0.2), "refuted"),
        (f"Abs({QUINTIC})", (-0.5, -0.2), "refuted"),
        ("1 + (X + Y)**2", (-0.5, -0.2), "refuted"),
        ("1 + X + Y", (0.5, 0.2), "proved"),
        ("sqrt(1 + X**2 + Y**2)", (0.5, 0.2), "proved"),
    ],
)
def test_gaussian_factors(volatility, correlations, expected):
    assert verdict(gaussian(volatility, correlations), "stock_martingale") == expected


def test_a_leverage_that_damps_the_volatility_is_not_refuted():
    assert verdict(gaussian("exp(X + Y)/(1 + S)", (0.3, 0.3)), "stock_martingale") != "refuted"


def test_with_no_net_covariance_the_speeds_matter():
    """If the factor that is pushed up is the slower, X + Y has a second derivative like exp(X + Y), and explodes."""
    assert verdict(gaussian("exp(X + Y)", (-0.3, 0.3), speeds=(4, 0.25)), "stock_martingale") in NOT_PROVED
    assert verdict(gaussian("exp(X + Y)", (-0.3, 0.3), speeds=(1, 1)), "stock_martingale") == "proved"


@pytest.mark.parametrize(("feed", "expected"), [("Y", {"proved"}), ("-Y", NOT_PROVED)])
def test_a_factor_that_is_pushed_through_another(feed, expected):
    states = {"X": (0, REAL, f"({feed} - X)*dt + dZ"), "Y": (0, REAL, "-Y*dt + dW")}
    assert (
        verdict(model(states, rho=(-0.5, "(-1, 0]"), drivers="WZB", stock="S*exp(X)*dB"), "stock_martingale")
        in expected
    )


@pytest.mark.parametrize(("rho", "expected"), [(-0.5, "conditional"), (-0.1, "refuted")])
def test_log_normal_factors_with_loaded_drivers(rho, expected):
    states = {"a": (1, POSITIVE, "a*dW"), "b": (0.2, POSITIVE, "-b*log(b)*dt + b*dZ")}
    stock = "S*a*sqrt(b)*(r*dW + 0.4*dZ + sqrt(0.84 - r**2)*dB)"
    subject = model(states, {"r": (rho, "(-0.9, 0.9)")}, drivers="WZB", stock=stock)
    result = vs.check(subject, only="stock_martingale")["stock_martingale"]
    assert result.verdict == expected
    assert [bool(result.condition.subs("r", r)) for r in (-0.21, -0.19)] == [True, False]


@pytest.mark.parametrize(("rho1", "rho2", "expected"), [(-0.7, 0.3, "conditional"), (0.3, 0.3, "refuted")])
def test_two_factor_bergomi_with_either_sign(rho1, rho2, expected):
    base = vs.load("bergomi_two_factor")
    free = {"rho1": vs.correlation(rho1), "rho2": vs.correlation(rho2)}
    subject = base.replace(parameters={str(name): entry for name, entry in base.parameters.items()} | free)
    assert verdict(subject, "stock_martingale") == expected


@pytest.mark.parametrize(("rho", "expected"), [(-0.65, "conditional"), (0.65, "refuted")])
def test_a_quintic_volatility_on_any_curve(rho, expected):
    """Abi Jaber, Illand and Li (2022): a martingale for rho <= 0."""
    subject = model(
        {"X": (0, REAL, "-k*X*dt + c*dW")},
        {"k": 31.2, "c": 10.7, "a3": (0.2, NONNEGATIVE), "a5": (0.2, NONNEGATIVE)},
        rho,
        functions={"xi": ("0.025", NONNEGATIVE)},
        stock="S*sqrt(xi(t))*(0.01 + X + a3*X**3 + a5*X**5)*dB",
    )
    assert verdict(subject, "stock_martingale") == expected


@pytest.mark.parametrize("correlations", [(-0.6, 0.2), (0.2, -0.6), (0.6, -0.2), (-0.2, 0.6)])
def test_the_verdict_agrees_with_simulation_under_the_share_measure(correlations):
    """The mass that the stock loses is the share of these paths that explode."""
    generator, step, paths = np.random.default_rng(0), 0.001, 1000
    speeds, pushes = np.array([[4.0], [0.25]]), np.array(correlations)[:, None]
    factors, exploded = np.ones((2, paths)), np.zeros(paths, bool)
    for _ in range(1000):
        drift = pushes * np.exp(factors.sum(axis=0)) - speeds * factors
        factors += drift * step + np.sqrt(step) * generator.standard_normal(factors.shape)
        exploded |= factors.sum(axis=0) > 12
        factors[:, exploded] = 0
    expected = "refuted" if exploded.any() else "proved"
    assert verdict(gaussian("exp(X + Y)", correlations), "stock_martingale") == expected


LOG_NORMAL = {"a": (0.2, POSITIVE, "a*dW")}


@pytest.mark.parametrize(
    ("state", "curve"),
    [
        ((0.04, POSITIVE, "v*a*dB"), "v"),
        ((0.04, NONNEGATIVE, "v*a*dB"), "0.01 + v*exp(-t - x)"),
        ((0.04, POSITIVE, "-v*dt + v*a*dB"), "v*exp(-x)"),
        ((0.04, POSITIVE, "2*(0.04 - v)*dt + v*a*dB"), "0.04 + (v - 0.04)*exp(-2*x)"),
        ((-3, REAL, "-a**2/2*dt + a*dB"), "exp(v)"),
    ],
)
def test_a_curve_that_is_a_stochastic_exponential(state, curve):
    """Sin (1998) and Jourdain (2004): with a log-normal volatility it is a martingale exactly for rho <= 0."""
    subject = model(LOG_NORMAL | {"v": state}, rho=0.5, curve=curve)
    result = vs.check(subject, only="curve_martingale")["curve_martingale"]
    assert (result.verdict, result.condition) == ("refuted", sp.Symbol("rho") <= 0)
    assert verdict(subject.with_values(rho=0), "curve_martingale") == "conditional"


@pytest.mark.parametrize(
    ("curve", "rho", "expected"),
    [
        ("c*S", 0.5, {"refuted"}),
        ("c*S", -0.5, HOLDS),
        ("v + S", 0.5, {"refuted"}),
        ("v + S", -0.5, HOLDS),
        ("(v - S)*exp(-t - x)", 0.5, {"refuted"}),
        ("1 + (u - 1)*exp(-x) + c*S", 0.5, {"refuted"}),
        ("1 + (u - 1)*exp(-x) + c*S", -0.5, HOLDS),
        ("twin + S", 0.5, {"refuted"}),
        ("twin - S", 0.5, {"unknown", "refuted"}),
        ("v", 0.5, {"proved"}),
    ],
)
def test_a_curve_that_loads_on_a_bubble(curve, rho, expected):
    states = LOG_NORMAL | {
        "v": (0.04, POSITIVE, "v*dZ"),
        "u": (1, NONNEGATIVE, "(1 - u)*dt + sqrt(u)*dZ"),
        "twin": (1, POSITIVE, "twin*a*dB"),
    }
    subject = model(states, {"c": 0.04}, rho, "WZB", stock="S*a*dB", curve=curve)
    assert verdict(subject, "curve_martingale") in expected


def test_a_curve_that_loads_on_a_local_volatility_bubble():
    subject = model({"v": (0.04, POSITIVE, "v*dW")}, {"c": (1, NONNEGATIVE)}, stock="S**2*dB", curve="v + c*S")
    assert verdict(subject, "curve_martingale") == "refuted"
    assert verdict(subject.with_values(c=0), "curve_martingale") == "conditional"


SKEW = "Piecewise((0.8*S + 0.2, t < 1), (0.3*S + 0.7, True))"
SQUARE_ROOT = (1, NONNEGATIVE, "(1 - z)*dt + sqrt(z)*dW")


@pytest.mark.parametrize(
    ("state", "volatility", "rho", "expected"),
    [
        (SQUARE_ROOT, f"{SKEW}*sqrt(z)", 0.7, {"proved"}),
        (SQUARE_ROOT, "(b(t)*S + 1 - b(t))*sqrt(z)", -0.7, {"proved"}),
        (SQUARE_ROOT, f"({SKEW} + S**2)*sqrt(z)", -0.7, NOT_PROVED),
        (SQUARE_ROOT, "(1 + Min(S, 0)**2)*sqrt(z)", -0.7, NOT_PROVED),
        ((1, POSITIVE, "z*dW"), f"{SKEW}*z", -0.7, {"conditional"}),
        ((1, POSITIVE, "z*dW"), f"{SKEW}*z", 0.7, NOT_PROVED),
        ((1, POSITIVE, "z*dW"), "sqrt(1 + S**2)*z", -0.7, NOT_PROVED),
        ((1, REAL, "dW"), "exp(z**2)", 0, NOT_PROVED),  # E|S| is infinite
    ],
)
def test_a_stock_on_the_whole_line(state, volatility, rho, expected):
    functions = {"b": ("exp(-t)", "[0, 1]")} if "b(t)" in volatility else None
    subject = model(
        {"z": state}, rho=(rho, CORRELATION), functions=functions, stock=f"{volatility}*dB", stock_range=REAL
    )
    assert verdict(subject, "stock_martingale") in expected


def test_a_wishart_process_has_a_linear_curve_and_a_true_stock():
    """Bru (1991): the mean solves m' = beta Q'Q + M m + m M'."""
    root = "sqrt(a*c - b**2)"
    p, q, r = (f"({entry})/sqrt(a + c + 2*{root})" for entry in (f"a + {root}", "b", f"c + {root}"))
    states = {
        "a": (0.02, POSITIVE, f"(4*0.1**2 - 2*a)*dt + 0.2*({p}*dW11 + {q}*dW21)"),
        "b": (0.005, REAL, f"-1.5*b*dt + 0.2*({p}*dW12 + {q}*dW22) + 0.1*({q}*dW11 + {r}*dW21)"),
        "c": (0.02, POSITIVE, f"(4*0.2**2 - c)*dt + 0.4*({q}*dW12 + {r}*dW22)"),
    }
    stock = f"S*({p}*dW11 + {q}*dW21 + {q}*dW12 + {r}*dW22)"
    subject = model(states, drivers=["W11", "W12", "W21", "W22"], stock=stock, domain=["a*c >= b**2"])
    a, c, x = sp.symbols("a c x")
    mean = (1 + (50 * a - 1) * sp.exp(-2 * x)) / 50 + (4 + (25 * c - 4) * sp.exp(-x)) / 25
    derived = vs.derive.curve(subject)
    assert sp.expand(derived.curve - mean) == 0
    assert verdict(derived, "curve_martingale") == verdict(derived, "stock_martingale") == "proved"


@pytest.mark.parametrize("a", ["1/100", "1", "5/2", "3", "30"])
@pytest.mark.parametrize("u", ["1e-12", "1/5000", "1/401", "1/399", "1/50", "1", "1e6"])
def test_kummer_damping_is_enclosed_tightly(a, u):
    a, u = sp.Rational(a), sp.Rational(u)
    enclosure = Evaluator({}).value(kummer_damping(a, u))
    with mpmath.workdps(120):
        shape, size = mpmath.mpf(a.p) / a.q, mpmath.mpf(u.p) / u.q
        exact = mpmath.hyp1f1(1, shape + 1, -1 / size) / (shape * size)
        lower, upper = map(mpmath.mpf, enclosure._mpi_)
        assert lower <= exact <= upper
        assert upper - lower < 1e-30 * exact


@pytest.mark.parametrize(("shape", "expected"), [("3", "proved"), ("2", "refuted"), ("3.000001", "refuted")])
def test_a_misprinted_three_halves_curve(shape, expected):
    subject = model({"v": (0.04, POSITIVE, "-v**2*dt + v**(3/2)*dW")}, curve=f"v*kummer_damping({shape}, v*x/2)")
    assert verdict(subject, "hjm") == expected
