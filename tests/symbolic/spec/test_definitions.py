"""Names for expressions: they stay for readers, and no algebra takes one for a free symbol."""

import pickle
import re

import numpy as np
import pytest
import sympy as sp

import volspec as vs

HESTON = """
name = "named_heston"
drivers = ["W", "B"]
curve = "theta + gap*decay"
assume = ["feller > 0"]

[parameters]
kappa = { value = 2.0, range = "(0, oo)" }
theta = { value = 0.04, range = "(0, oo)" }
nu = { value = 0.3, range = "(0, oo)" }
rho = { value = -0.7, range = "(-1, 1)" }

[definitions]
gap = "v - theta"
decay = "exp(-kappa*x)"
vol = "sqrt(v)"
feller = "2*kappa*theta - nu**2"
dZ = "rho*dW + sqrt(1 - rho**2)*dB"

[states]
v = { value = 0.05, range = "(0, oo)", sde = "-kappa*gap*dt + nu*vol*dW" }

[stock]
sde = "S*vol*dZ"
"""
kappa, theta, nu, rho, v, gap, vol, a, p = sp.symbols("kappa theta nu rho v gap vol a p")
dW, dB = vs.drivers("W B")


@pytest.fixture(scope="module")
def model():
    return vs.from_toml(HESTON)


def small(definitions, **changes):
    arguments = {"drivers": ["W"], "parameters": {"a": 0.5}, "states": {"v": 0.04}, "dynamics": {"v": "a*dW"}}
    return vs.Model(definitions=definitions, **arguments | {"variance": "v**2"} | changes)


def test_the_fields_have_the_names_written_out(model):
    assert model.curve == theta + (v - theta) * sp.exp(-kappa * vs.x)
    assert model.stock == vs.S * sp.sqrt(v) * (rho * dW + sp.sqrt(1 - rho**2) * dB)
    assert model.assume == (2 * kappa * theta - nu**2 > 0,)
    assert sp.expand(model.generator("gap") + kappa * (v - theta)) == 0


def test_python_and_toml_convert_without_loss(model):
    decay, feller, dZ = sp.symbols("decay feller dZ")
    in_python = vs.Model(
        "named_heston",
        parameters=model.parameters,
        states={v: vs.positive(0.05)},
        definitions={
            gap: v - theta,
            decay: sp.exp(-kappa * vs.x),
            vol: sp.sqrt(v),
            feller: 2 * kappa * theta - nu**2,
            dZ: rho * dW + sp.sqrt(1 - rho**2) * dB,
        },
        dynamics={v: -kappa * gap * vs.dt + nu * vol * dW},
        stock=vs.S * vol * dZ,
        curve=theta + gap * decay,
        assume=[feller > 0],
    )
    saved = vs.to_toml(in_python)
    assert in_python == model == vs.from_toml(saved) == pickle.loads(pickle.dumps(model))
    assert saved.startswith("format = 2\n")
    assert 'curve = "decay*gap + theta"' in saved
    assert vs.to_toml(model.with_values(nu=0.2)) == saved.replace("0.3", "0.2")
    assert vs.to_toml(vs.load("heston")).startswith("format = 1\n")


def test_readers_see_the_names(model):
    latex = model._repr_latex_()
    assert r"\mathrm{gap} &= v - \theta" in latex
    assert r"\mathrm{d}S &= S \mathrm{vol}\,\mathrm{dZ}" in latex


def test_checks_and_code_see_through_them(model):
    assert vs.check(model).verdict == "proved"
    wrong = model.replace(definitions={**model.definitions, sp.Symbol("decay"): "exp(-2*kappa*x)"})
    assert vs.check(wrong, only="hjm")["hjm"].verdict == "refuted"
    compiled = vs.compile(model)
    assert re.search(r"^    vol = np\.sqrt\(v\)$", compiled.equations.source, re.MULTILINE)
    times = np.array([0.0, 0.5, 2.0])
    np.testing.assert_allclose(compiled.forward_variance(times), 0.04 + 0.01 * np.exp(-2 * times), rtol=1e-14)
    with pytest.raises(vs.InputError, match="assume"):
        model.with_values(nu=0.5)


def test_a_derivative_sees_through_them():
    assert small({"p": "v**3"}, variance="diff(p, v)").variance == 3 * v**2
    assert small({p: v**3}, variance=sp.Derivative(p, v)).variance == 3 * v**2


def test_derived_models_keep_what_still_applies(model):
    assert str(vs.derive.share_measure(model).written["dynamics"]["v"]).count("vol") >= 1
    in_logs = vs.derive.coordinates(model, {"y": "log(v)"})
    assert "gap" not in in_logs.definitions
    assert "feller" in in_logs.definitions
    assert vs.from_toml(vs.to_toml(in_logs)) == in_logs
    assert vs.check(in_logs, only="hjm")["hjm"].verdict == "proved"


def test_an_unused_one_is_kept_until_it_has_no_meaning():
    model = small({"p": "a + v", "q": "2*a"})
    assert list(map(str, model.replace(name="other").definitions)) == ["p", "q"]
    assert model.replace(variance="p**2").variance == (a + v) ** 2
    assert not model.replace(parameters={}, dynamics={"v": "dW"}).definitions


@pytest.mark.parametrize(
    ("definitions", "changes", "message"),
    [
        ({"p": "p + 1"}, {}, "definitions.p: it uses itself"),
        ({"p": "q", "q": "p"}, {}, "definitions.p: it uses q, which is defined after it"),
        ({"p": "mean(p)"}, {}, "definitions.p: it uses itself"),
        ({"a": "v"}, {}, "already among the parameters"),
        ({"t": "v"}, {}, "reserved"),
        ({"p": "w"}, {}, "definitions.p: unknown name"),
        ({"p": "dW**2"}, {}, "not linear in dW"),
        ({"p": "dW"}, {"dynamics": {"v": "p*p"}}, "not linear in p"),
        ({"p": "dW"}, {"variance": "p"}, "variance: with p written out: dW cannot appear here"),
        ({"p": "x"}, {"dynamics": {"v": "p*dW"}}, "with p written out: the reserved name x cannot appear"),
        ({"p": "v"}, {"assume": ["p > 0"]}, "assume: with p written out: v cannot appear"),
        ({"p": "0"}, {"variance": "1/p"}, "not a finite real number"),
        ({"p": "dt"}, {"stock": "S*p + S*dW"}, "driftless"),
        ({"p": "v**2"}, {"variance": "diff(v, p)"}, "p is a definition"),
        ({"p0": "v"} | {f"p{n + 1}": f"sin(p{n}) + cos(p{n})" for n in range(40)}, {}, "more than 5,000"),
        ({"p0": "3"} | {f"p{n + 1}": f"p{n}**10" for n in range(40)}, {}, "too long"),
    ],
)
def test_what_cannot_be_is_refused(definitions, changes, message):
    with pytest.raises(vs.InputError, match=re.escape(message)):
        small(definitions, **changes)


def test_a_key_that_strays_below_the_table_is_no_definition():
    with pytest.raises(vs.InputError, match="curve is a top-level key"):
        vs.from_toml('variance = "1"\n[definitions]\ncurve = "1"')
    assert vs.from_toml('curve = "variance"\n[definitions]\nvariance = "2"').curve == 2
