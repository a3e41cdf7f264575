"""Generated code is read by people, and holds their words."""

import ast
import re

import pytest
import sympy as sp
from written import NONNEGATIVE, heston, model

import volspec as vs
from volspec.codegen.writing.names import spelt_out
from volspec.runtime.numerics.jit import kernel

v, nu, h = sp.symbols("v nu h")


def test_a_pricer_opens_with_its_equations_and_its_curve():
    source = vs.generate(vs.load("heston"))
    tree = ast.parse(source)
    assert "dv = kappa*(theta - v) dt + nu*sqrt(v) dW" in ast.get_docstring(tree)
    assert next(node.name for node in tree.body if isinstance(node, ast.FunctionDef)) == "curve"
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    assert {"v_decay", "v_mean_slope", "sqrt_v", "LOG_S_ROW"} <= names
    assert not [name for name in names if re.search(r"\d|_$", name)]
    assert not re.search(r"work\[\d|0{9}", source)


@pytest.mark.parametrize(
    ("value", "name"),
    [
        (sp.sqrt(v), "sqrt_v"),
        (nu**2 / 2, "half_nu_squared"),
        (1 / h, "inverse_h"),
        (nu - v, "nu_minus_v"),
        (sp.exp(-h * nu), "decay_h_nu"),
        (v**nu / h, "v_to_nu_over_h"),
        (sp.expand((v + nu + h) ** 3), None),
    ],
)
def test_a_short_formula_is_spelt_out(value, name):
    assert spelt_out(value) == name


def test_a_description_stays_text():
    words = 'Itô\'s """ \\N{x} \\" \x00 \u202e ends in \\'
    tree = ast.parse(vs.generate(heston(description=words + '\nraise SystemExit """')))
    assert words in ast.get_docstring(tree)
    assert not any(isinstance(node, ast.Raise) for node in ast.walk(tree))


def test_a_user_may_take_the_names_of_the_kernel():
    def price(v, kappa, theta, nu):
        sde = f"{kappa}*({theta} - {v})*dt + {nu}*sqrt({v})*dW"
        parameters = {kappa: 1.5, theta: 0.04, nu: 0.9}
        subject = model({v: (0.04, NONNEGATIVE, sde)}, parameters, rho=-0.7, stock=f"S*sqrt({v})*dB")
        return vs.price(subject, vs.Call(1, 1), engine=vs.MonteCarlo(1000, 10)).value

    assert price("first", "end", "LOG_S_ROW", "first_decay") == pytest.approx(price("v", "kappa", "theta", "nu"))


def test_a_kernel_is_known_by_its_inner_functions_too():
    def name(constant):
        namespace = {}
        exec(f"def outer():\n    def inner():\n        return {constant}\n    return inner()", namespace)
        return kernel(namespace["outer"]).py_func.__qualname__

    assert name(1.0) == name(1.0) != name(2.0)
