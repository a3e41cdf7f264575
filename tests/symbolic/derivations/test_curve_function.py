import re

import numpy as np
import pytest
from commands import run
from written import NONNEGATIVE, POSITIVE, REAL, model

import volspec as vs
from volspec.symbolic.derivations.curve_function import curve_function_of
from volspec.symbolic.spec.specfile import from_toml, to_toml

SWAPS = vs.SwapQuotes([0.25, 0.5, 1.0, 2.0], [0.17, 0.19, 0.2, 0.215])
LEVEL = ("0.04", POSITIVE)


def renamed(subject):
    return from_toml(re.sub(r"\bxi\b", "zeta", to_toml(subject)))


@pytest.mark.parametrize("name", ["bergomi_one_factor", "bergomi_two_factor", "dupire_lognormal", "fitted_heston"])
def test_it_is_found_under_any_name_and_from_any_states(name):
    subject = renamed(vs.load(name))
    moved = subject.with_values({z: entry.value + 0.3 for z, entry in subject.states.items()})
    assert curve_function_of(subject) == curve_function_of(moved) == "zeta"


@pytest.mark.parametrize("name", ["bergomi_one_factor", "fitted_heston"])
def test_it_is_found_where_the_curve_is_not_written(name):
    assert curve_function_of(renamed(vs.load(name)).replace(curve=None)) == "zeta"


def test_it_is_found_in_a_model_with_a_fitted_level():
    assert curve_function_of(renamed(vs.derive.fitted(vs.load("heston"), "0.05", by="level"))) == "zeta"


def test_levels_scales_and_volatilities_are_not_the_curve():
    unit_mean = vs.load("heston").with_values(v=1, theta=1)
    others = [
        vs.load("three_halves"),
        vs.derive.fitted(vs.load("heston"), "0.05"),
        vs.derive.fitted(unit_mean, "0.05"),
        model({"v": (0.04, NONNEGATIVE, "2*(m(t) - v)*dt + sqrt(v)*dW")}, functions={"m": LEVEL}, variance="v"),
        model({"v": (0.04, NONNEGATIVE, "(0.04 - v)*dt + xi(t)*sqrt(v)*dW")}, functions={"xi": LEVEL}, variance="v"),
        model(functions={"f": LEVEL}, stock="S*f(t)*dB"),
        model({"z": (0.2, "(0, 1/2)", "0")}, functions={"f": LEVEL}, curve="z*f(t + x)"),
    ]
    assert [curve_function_of(subject) for subject in others] == [None] * len(others)


def test_of_several_functions_the_first_that_can_be_the_curve_is_taken():
    states = {"a": (0.5, REAL, "dW"), "b": (0.5, REAL, "dB")}
    functions = dict.fromkeys(("noise", "g", "f"), ("0.04 + t/100", POSITIVE))
    assert curve_function_of(model(states, functions=functions, curve="a*f(t + x) + b*g(t + x)")) == "g"


def test_the_released_name_holds_where_no_function_is_exactly_the_curve():
    assert curve_function_of(model(parameters={"a": 1}, functions={"xi": LEVEL}, stock="S*a*sqrt(xi(t))*dB")) == "xi"


def test_fits_risk_and_the_command_line_need_no_name(tmp_path):
    original = vs.load("dupire_lognormal").with_values(z=1.3)
    subject = renamed(original)
    expected, found = vs.fit(original, SWAPS), vs.fit(subject, SWAPS)
    assert found.moved == ("zeta",)
    assert found.vols == pytest.approx(SWAPS.vols, abs=1e-8)
    assert found.model == renamed(expected.model)
    assert not vs.fit(subject, SWAPS, fixed=["zeta"]).model.fitted_curves

    risk = vs.bucket_vega(found.model, vs.VarianceSwap(1.0))
    assert np.ravel(risk.deltas) == pytest.approx([0, 0, 2 * 0.2, 0], abs=1e-4)

    spec, quotes = tmp_path / "renamed.toml", tmp_path / "swaps.csv"
    vs.save(subject, spec)
    quotes.write_text("maturity,vol\n0.25,0.17\n0.5,0.19\n1,0.2\n2,0.215\n")
    priced = run("price", spec, "variance-swap", "--fit", quotes, "--maturity", "1", "--json").json
    assert np.ravel(priced["value"]) == pytest.approx([0.2**2], abs=1e-8)
