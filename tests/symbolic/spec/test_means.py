"""mean(f) and Gamma(a): their values, and that today's states are never taken for the running ones."""

import math
import pickle
import re

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import volspec as vs
from volspec.symbolic.expressions.intervals import Evaluator
from volspec.symbolic.structure.means import without_means

X, k, c, a, p = sp.symbols("X k c a p")
dW, dB = vs.drivers("W B")
REVERTING = {"X": "-k*X*dt + c*dW"}


def with_variance(variance, dynamics=None, states=None, **more):
    arguments = {
        "drivers": ["W", "B"],
        "parameters": {"k": vs.positive(2.0), "c": vs.positive(0.7), "a": 0.5},
        "states": states or {"X": 0.3},
        "dynamics": dynamics or REVERTING,
    }
    return vs.Model(variance=variance, **arguments | more)


def value_at(model, time):
    plain = without_means(model)
    return Evaluator(plain.point | {vs.t: sp.Rational(time)}).approximate(plain.inline(plain.variance))


def law(time, start=0.3):
    return stats.norm(start * math.exp(-2 * time), 0.7 * math.sqrt(-math.expm1(-4 * time) / 4))


@pytest.fixture(scope="module")
def normalised():
    """Its forward variance today is 0.04, whatever its values."""
    return vs.Model(
        "normalised",
        parameters={k: vs.positive(2.0), c: vs.positive(0.7), a: vs.real(0.5)},
        states={X: vs.real(0.3)},
        definitions={p: a + X},
        dynamics={X: -k * X * vs.dt + c * dW},
        stock=vs.S * p / 5 / sp.sqrt(vs.mean(p**2)) * dB,
    )


@pytest.mark.parametrize(
    ("text", "f"),
    [
        ("(a + X + X**3)**2", lambda y: (0.5 + y + y**3) ** 2),
        ("X*exp(a*X)", lambda y: y * math.exp(y / 2)),
        ("exp(X)**2 + t*X", lambda y: math.exp(2 * y) + 0.75 * y),
        ("cosh(X)", math.cosh),
        ("(X - mean(X))**2", lambda y: (y - 0.3 * math.exp(-1.5)) ** 2),
    ],
)
def test_gaussian_means_against_quadrature(text, f):
    assert value_at(with_variance(f"mean({text})"), 0.75) == pytest.approx(law(0.75).expect(f, lb=-9, ub=9), rel=1e-9)


def test_a_square_root_process_against_its_chi_square_law():
    model = with_variance("mean(X**3)", {"X": "k*(a - X)*dt + c*sqrt(X)*dW"}, {"X": vs.nonnegative(0.3)})
    scale = 0.49 * -math.expm1(-1.5) / 8
    exact = stats.ncx2(4 / 0.49, 0.3 * math.exp(-1.5) / scale, scale=scale).moment(3)
    assert value_at(model, 0.75) == pytest.approx(exact, rel=1e-9)


def test_a_mean_may_drive_another_state_and_be_taken_at_another_time():
    model = with_variance("mean(Y, 2*t)", REVERTING | {"Y": "mean(X)*dt + dB"}, {"X": 0.3, "Y": 1.0})
    assert value_at(model, 0.5) == pytest.approx(1 + 0.15 * -math.expm1(-2), rel=1e-12)
    assert value_at(with_variance("diff(mean(X), t)"), 0.5) == pytest.approx(-0.6 * math.exp(-1), rel=1e-12)


def test_it_is_no_function_of_the_running_state():
    model = with_variance("X**2")
    assert model.generator("mean(X**2)") == 0
    assert sp.diff(vs.mean(X**2), X) == 0


def test_it_is_saved_and_shown_as_written(normalised):
    saved = vs.to_toml(normalised)
    assert "mean(p**2)" in saved
    assert vs.from_toml(saved) == normalised == pickle.loads(pickle.dumps(normalised))
    assert r"\mathrm{E}\left[p^{2}\right]" in normalised._repr_latex_()
    derived = vs.derive.curve(normalised)
    assert "mean(p**2, t + x)" in vs.to_toml(derived)
    assert vs.from_toml(vs.to_toml(derived)) == derived


def test_it_is_positive_only_when_it_is(normalised):
    result = vs.check(normalised, only="stock_martingale")["stock_martingale"]
    assert (result.verdict, result.condition) == ("conditional", sp.Ne(X + a, 0))
    at_a_root = normalised.with_values(X=-0.5)  # the volatility is 0/0 today
    assert vs.check(at_a_root, only="invariance", time_limit=1)["invariance"].verdict in ("refuted", "unknown")
    noiseless = normalised.replace(dynamics={X: -vs.dt})  # X passes through the root of p later on
    assert vs.check(noiseless, only="invariance", time_limit=1)["invariance"].verdict in ("refuted", "unknown")
    assert vs.check(with_variance("mean(X)"), only="nonnegative")["nonnegative"].verdict != "proved"


def test_its_sign_is_still_known_beside_a_function_with_a_jump(normalised):
    stepped = normalised.replace(
        functions={"f": vs.positive("Piecewise((1, t < 1), (2, True))")}, stock="S*f(t)*p/sqrt(mean(p**2))*dB"
    )
    assert vs.check(stepped, only="stock_martingale")["stock_martingale"].verdict == "conditional"


def test_new_states_move_it_without_new_code(normalised):
    today, moved = vs.compile(normalised), vs.compile(normalised.with_values(X=-0.1))
    assert moved.equations is today.equations
    for compiled in (today, moved, today.with_values(X=2.0)):
        np.testing.assert_allclose(compiled.forward_variance([0.0, 0.3, 2.0]), 0.04, rtol=1e-12)
    # Later and elsewhere, the numerator starts from the running state and the mean from today's.
    expected = 0.04 * law(0.25, 1.0).expect(lambda y: (0.5 + y) ** 2) / law(0.75).expect(lambda y: (0.5 + y) ** 2)
    assert today.equations.curve(0.25, 0.5, [1.0, 1.0], today.p) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("engine", [None, vs.PDE()], ids=["formula", "grid"])
def test_a_greek_moves_the_mean_and_a_hedge_does_not(normalised, engine):
    swap = vs.VarianceSwap(0.5)
    found = vs.greeks(normalised, swap, engine=engine, names=["X"]).greeks
    assert abs(found.sensitivities["X"]) <= found.errors.sensitivities["X"] < (1e-8 if engine is None else 1e-4)
    assert vs.hedge(normalised, swap, engine=engine, swaps=[0.5]).variance_notionals == pytest.approx([1.0], rel=1e-6)


def test_a_grid_gives_no_slope_that_leaves_out_the_mean(normalised):
    assert vs.price(normalised, vs.VarianceSwap(0.5), engine=vs.PDE()).greeks.sensitivities == {}


def test_paths_keep_the_curve_and_have_the_slope_through_the_mean(normalised):
    engine = vs.MonteCarlo(paths=20_000, steps_per_year=100, seed=3, threads=1)
    found = vs.greeks(normalised, vs.VarianceSwap(0.5), engine=engine, names=["X"])
    assert abs(found.value - 0.04) < 4 * found.error
    assert abs(found.greeks.sensitivities["X"]) < 4 * found.greeks.errors.sensitivities["X"] < 0.005


def test_under_another_measure_it_stays_the_mean_under_the_first(normalised):
    tilted = vs.derive.share_measure(normalised.replace(correlations={(dW, dB): -0.5}))
    point = tilted.point | {vs.t: sp.S.Half, vs.S: sp.S.One}
    expected = 0.04 * 0.64 / law(0.5).expect(lambda y: (0.5 + y) ** 2)
    assert Evaluator(point).approximate(tilted.inline(tilted.short_variance)) == pytest.approx(expected, rel=1e-9)
    assert vs.from_toml(vs.to_toml(tilted)) == tilted


@pytest.mark.parametrize(
    ("variance", "more", "message"),
    [
        ("mean(exp(X**2))", {}, "may be infinite"),
        ("mean(1/X)", {}, "may be infinite"),
        ("mean(X)", {"dynamics": {"X": "X**2*dW"}}, "may be infinite"),  # its backward equation has a false solution
        ("mean(X)", {"dynamics": {"X": "S*dW"}, "stock": "S*dB"}, "depends on the stock"),
        ("X**2", {"dynamics": {"X": "(mean(X) - X)*dt + dW"}}, "mean(X) refers to itself"),
        ("mean(X, X)", {}, "the time of mean(X, X) may depend only on"),
        ("mean(X**2, t - 1)", {}, "its time may be before today"),
        ("mean(x)", {}, "in a mean: the reserved name x cannot appear"),
        ("mean(X, t, t)", {}, "write mean(expression)"),
        ("X**2", {"assume": ["mean(X) > 0"]}, "a mean cannot appear here"),
        ("Gamma(X)", {}, "the argument of Gamma(X) may depend only on"),
        ("Gamma(0)", {}, "not a finite real number"),
        ("Gamma(1e9)", {}, "too large"),
    ],
)
def test_what_is_not_known_is_refused(variance, more, message):
    with pytest.raises(vs.InputError, match=re.escape(message)):
        vs.check(with_variance(variance, **more))


def test_a_declared_name_wins():
    functions = vs.Model(functions={"mean": vs.real("t"), "Gamma": vs.real(2)}, variance="mean(t)*Gamma(t)")
    assert functions.inline(functions.variance) == 2 * vs.t
    parameters = vs.Model(parameters={"mean": 1.0, "Gamma": 2.0}, variance="mean*Gamma")
    assert all(vs.to_toml(model).startswith("format = 1\n") for model in (functions, parameters))
    with pytest.raises(vs.InputError, match=re.escape("missing '*'")):
        parameters.replace(variance="Gamma(1 + t)")
    with pytest.raises(vs.InputError, match="hides the function"):
        parameters.replace(variance=sp.gamma(1 + vs.t))


def test_gamma_is_proved_positive_and_has_its_value_and_slope():
    model = vs.Model(parameters={a: vs.positive(0.6)}, curve=1 / sp.gamma(a + vs.t + vs.x))
    assert vs.to_toml(model).startswith("format = 2\n")
    assert vs.from_toml(vs.to_toml(model)) == model
    assert vs.check(model).verdict == "proved"
    compiled = vs.compile(model)
    assert compiled.forward_variance(0.5) == pytest.approx(float(mpmath.rgamma(1.1)), rel=1e-14)
    (slope,) = compiled.equations.curve_gradient(0.5, 0.0, [], compiled.p)
    assert slope == pytest.approx(float(mpmath.diff(mpmath.rgamma, 1.1)), rel=1e-12)
    negative = vs.Model(parameters={a: vs.real(-0.5)}, variance=sp.gamma(a))
    assert vs.check(negative, only="nonnegative")["nonnegative"].verdict == "refuted"


def test_a_fit_of_a_state_has_its_slope_through_the_mean():
    """The running state is not in the curve, so the whole slope comes through the mean."""
    model, maturities = with_variance("mean(X**2)"), np.array([0.25, 1.0])
    built_up = -np.expm1(-4 * maturities) / (4 * maturities)
    quotes = vs.SwapQuotes(maturities, np.sqrt(0.5**2 * built_up + 0.49 / 4 * (1 - built_up)))
    assert abs(vs.fit(model, quotes, fixed=["k", "c", "a"]).values["X"]) == pytest.approx(0.5, rel=1e-6)
