import contextlib
import pickle
import re

import pytest
import sympy as sp
from drawn import models
from fuzz_specs import KINDS, case, spec
from hypothesis import given, settings, strategies as st

import volspec as vs
from volspec.symbolic.spec import reading

EVERY_KEY = """
format = 1
name = "every key"
description = "Names that Python and sympy claim."
drivers = ["W", "B"]
calculus = "stratonovich"
curve = "xi(t + x)*I"
variance = "xi(t)*I"
assume = ["lambda*gamma >= E^2"]
domain = ["I <= 100*gamma"]

[parameters]
lambda = { value = 1.5, range = "(0, oo)" }
gamma = { value = 0.04, range = "(0, lambda]" }
E = { value = 0.1, range = "[0, 1/2)" }
"ρ" = { value = -0.7, range = "(-1, 1)" }

[functions]
xi = { value = "0.04 + gamma*exp(-t)", range = "(0, oo)" }

[states]
I = { value = 1.0, range = "[0, oo)", sde = "(0.1 + 0.2)*diff(xi(t), t)*dt + E*I^(1/2)*dW" }

[stock]
sde = "(S + gamma)*sqrt(I)*dB"
range = "[-gamma, oo)"

[correlations]
"W,B" = "ρ"
"""


@given(models(kinks=True))
def test_toml_round_trips(subject):
    again = vs.from_toml(vs.to_toml(subject))
    assert again == subject
    assert vs.to_toml(again) == vs.to_toml(subject)


def test_format_one_opens_with_every_key():
    subject = vs.from_toml(EVERY_KEY)
    assert subject.values == {"lambda": 1.5, "gamma": 0.04, "E": 0.1, "ρ": -0.7, "I": 1.0}
    assert subject.dynamics["I"].has(sp.Rational(3, 10))
    assert subject.stock_range.lower_closed
    assert vs.from_toml(vs.to_toml(subject)) == subject == pickle.loads(pickle.dumps(subject))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("curve = ", "curve =\u00a0", "the line starts 'curve =\\xa0"),
        ("curve =", "curv =", "unknown key 'curv'; did you mean 'curve'?"),
        ("E*I^", "E*gama*I^", "states.I.sde: unknown name 'gama'; did you mean 'gamma'?"),
        ("*dW", "*dW*dW", "states.I.sde: the SDE is not linear in dW"),
        ("*dW", "", "has neither dt nor a driver"),
        ("value = 1.5", "value = -1.5", "parameters.lambda: -1.5 is outside its range (0, oo)"),
        ("value = 1.5", "value = nan", "parameters.lambda.value: the value is nan"),
        ("value = 0.1,", "value = 0.4,", "assume: gamma*lambda >= E**2 does not hold"),
        ("format = 1", "format = 3", "upgrade"),
        ("E*I^", "E I^", "missing '*' before 'I'"),
        ("*dB", "*dB + dt", "S must be driftless"),
        ('"W,B"', '"W,Z"', "unknown driver 'Z'"),
        ("xi(t + x)*I", "__import__(I)", "unknown function '__import__'"),
        ("xi(t + x)*I", "9**9**9**9", "the power is too large"),
        ("xi(t + x)*I", "(" * 5000 + "1" + ")" * 5000, "nested more than"),
        ("xi(t + x)*I", "1/0", "not a finite real number"),
        ('variance = "xi(t)*I"', 'variance = "x"', "the reserved name x cannot appear here"),
        ("E = {", "t = {", "the name t is reserved"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_specs_name_key_and_cause(old, new, message):
    with pytest.raises(vs.InputError, match=re.escape(message)):
        vs.from_toml(EVERY_KEY.replace(old, new))


def test_with_values_leaves_the_original():
    heston = vs.load("heston")
    assert heston.with_values({"kappa": 2}, v=0.09).values == heston.values | {"kappa": 2, "v": 0.09}
    assert heston.values["kappa"] == 1.5
    with pytest.raises(vs.InputError, match="did you mean 'kappa'"):
        heston.with_values(kapa=2)


def test_python_floats_and_symbol_assumptions_are_read_as_meant():
    v, (dW,) = sp.Symbol("v", positive=True), vs.drivers("W")
    subject = vs.Model(
        states={v: vs.nonnegative(0.04)},
        dynamics={v: (0.1 + 0.2) * (0.04 - v) * vs.dt + v**0.5 * dW},
        curve=0.04 + (v - 0.04) * sp.exp(-0.3 * vs.x),
    )
    assert vs.check(subject)["hjm"].verdict == "proved"


@pytest.mark.parametrize(
    "saved",
    [
        EVERY_KEY.encode("utf-8-sig"),
        EVERY_KEY.encode("utf-16"),
        EVERY_KEY.replace("\n", "\r\n").encode(),
        EVERY_KEY.replace("gamma*exp(-t)", "gamma\u00d7exp(\u2212t)").replace("E*I", "E\u00a0\u00b7 I").encode(),
    ],
    ids=["mark", "utf-16", "crlf", "pasted"],
)
def test_files_as_people_save_them(tmp_path, saved):
    (tmp_path / "spec.toml").write_bytes(saved)
    assert vs.load(tmp_path / "spec.toml") == vs.from_toml(EVERY_KEY)


PIECES = [
    *"()*^-+,'\"[]{}=\n0.x",
    "oo",
    "1e400",
    "dt",
    "dW",
    "sqrt(",
    "Max(",
    "diff(",
    "Piecewise((",
    "<",
    "True",
    "xi",
]


@settings(max_examples=200)
@given(st.data())
def test_a_damaged_spec_gives_a_model_or_an_input_error(data):
    text = EVERY_KEY
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(text)))
        text = text[:at] + data.draw(st.sampled_from(PIECES)) + text[at + data.draw(st.integers(0, 4)) :]
    with contextlib.suppress(vs.InputError):
        subject = vs.from_toml(text)
        assert vs.from_toml(vs.to_toml(subject)) == subject


@pytest.mark.parametrize("kind", KINDS)
def test_fuzzed_specs(kind):
    outcomes = [run() for _, run in (case(kind, seed) for seed in range(90))]
    assert "refused" in outcomes
    assert ("loaded, with Python's value" if kind == "value" else "loaded") in outcomes


def nested(form, times, core):
    return core if times == 0 else form.format(nested(form, times - 1, core))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (spec(nested("diff({}, v, 8)", 3, "sqrt(1 + exp(v)*log(v))")), "variance: the derivative is too large"),
        (spec("sqrt(exp(exp(exp(exp(exp(9))))) - 1)"), "variance: a constant is too large"),
        (spec("exp(-1e99)"), "variance: a constant is too close to zero"),
        (spec("exp(v*(1e99*log(2) + 1))"), "variance: the power is too large"),
        (spec("v^1000*v^1000"), "variance: the power is too large"),
        (spec("*".join(["1e999"] * 100)), "variance: a product of numbers is too long"),
        (spec("1/(1/0)"), "variance: the expression is not a finite real number"),
        (spec("asin(2)"), "variance: the expression is not a finite real number"),
        (spec("diff(kummer_damping(a, v), a)"), "variance: kummer_damping has no closed derivative"),
        (spec("xi" + "'" * 1000 + "(t)"), "variance: xi is differentiated 1000 times"),
        ("# a comment\n" + "a." * 100_000 + "a = 1", "line 2, which starts 'a.a.a."),
        ("[" + '"a" . ' * 100_000 + "a]", "dotted parts"),
        ("name = 0x" + "f" * 5000, "a number is too long"),
        (spec().replace('"0.04 + t"', "{ maturities = [1], vols = [nan] }"), "functions.xi.value: a fitted curve"),
    ],
    ids=lambda text: text[:20],
)
def test_absurd_specs_are_refused_by_size(text, message):
    with pytest.raises(vs.InputError, match=re.escape(message)):
        vs.from_toml(text)


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_dots_in_text_and_comments_are_no_keys(quotes):
    dots = "." * 100
    assert vs.from_toml(f"description = {quotes}{dots}{quotes} # {dots}\n" + spec()).description == dots


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Max(" + ", ".join(f"{n}*v - {n}^2*a/10000" for n in range(1, 200)) + ")", 157 * 0.043 - 157**2 * 1.37e-4),
        ("Piecewise(" + "".join(f"({n}*v, a < {n}/50), " for n in range(1, 100)) + "(0, True))", 69 * 0.043),
        ("Piecewise(" + "".join(f"(v, a < {n} and b > -{n}), " for n in range(1, 40)) + "(0, True))", 0.043),
        (" + ".join(f"v^{n}" for n in range(1, 300)), 0.043 / 0.957),
        ("(0.24*v)^0.987654321987 + exp(0.987654321987*log(0.24*v))", 2 * (0.24 * 0.043) ** 0.987654321987),
        ("1e300*1e300*v/1e600 + 1e-999*v^2", 0.043),
    ],
    ids=["max", "pieces", "equal pieces", "sum", "high root", "long numbers"],
)
def test_large_specs_load_print_and_save(text, expected):
    subject = vs.from_toml(spec(variance=text, drift=text))
    assert float(subject.variance.xreplace(subject.point)) == pytest.approx(expected, rel=1e-12)
    assert vs.from_toml(vs.to_toml(subject)) == subject == pickle.loads(pickle.dumps(subject))
    assert r"\zeta" in subject._repr_latex_()


def test_absurd_sympy_is_refused_by_size():
    v, (dW,) = sp.Symbol("v"), vs.drivers("W")
    shared = deep = v
    for _ in range(40):
        shared = sp.Add(shared, sp.Mul(2, shared, evaluate=False), evaluate=False)
    for _ in range(200):
        deep = sp.Add(v, sp.Mul(v, deep, evaluate=False), evaluate=False)
    for drift, message in (
        (shared, "more than 50,000"),
        (deep, "operations deep"),
        (sp.Derivative(sp.sin(v), (v, 10**9)), "at most 32 times"),
        (sp.Pow(2, 10**99, evaluate=False), "the power is too large"),
    ):
        with pytest.raises(vs.InputError, match=f"states.v.sde: .*{message}"):
            vs.Model(states={v: 1}, dynamics={v: sp.Mul(drift, dW, evaluate=False)}, variance=v)


def test_a_failure_within_sympy_names_the_key():
    unordered = sp.Max(sp.Symbol("v"), sp.asin(2), evaluate=False)
    with pytest.raises(vs.InputError, match=r"variance: it cannot be evaluated .*not comparable"):
        vs.from_toml(spec()).replace(variance=unordered)


def test_the_time_limit_names_the_key(monkeypatch):
    monkeypatch.setattr(reading, "SECONDS", 0.5)
    with pytest.raises(vs.InputError, match=r"states\.v\.sde: too intricate to read"):
        vs.from_toml(spec(drift=nested("tanh(1 + {})", 25, "v")))


def test_a_swap_rate_volatility_that_is_a_sum_is_shown_in_brackets():
    subject = vs.SwapRateModel(g="v + w", rho=0, parameters={"v": vs.positive(0.1)})
    assert r"- v\,\mathrm{d}t + \left(v + w\right) \sqrt{v}\,\mathrm{d}W" in subject._repr_latex_()
