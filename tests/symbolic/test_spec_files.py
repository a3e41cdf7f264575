import contextlib
import pickle
import re

import pytest
import sympy as sp
from drawn import models
from hypothesis import given, settings, strategies as st

import volspec as vs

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
        ("curve =", "curv =", "unknown key 'curv'; did you mean 'curve'?"),
        ("E*I^", "E*gama*I^", "states.I.sde: unknown name 'gama'; did you mean 'gamma'?"),
        ("*dW", "*dW*dW", "states.I.sde: the SDE is not linear in dW"),
        ("*dW", "", "has neither dt nor a driver"),
        ("value = 1.5", "value = -1.5", "parameters.lambda: -1.5 is outside its range (0, oo)"),
        ("value = 1.5", "value = nan", "parameters.lambda.value: the value is nan"),
        ("value = 0.1,", "value = 0.4,", "assume: gamma*lambda >= E**2 does not hold"),
        ("format = 1", "format = 2", "upgrade"),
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
