import sympy as sp
from drawn import models
from hypothesis import given
from oracles import precise
from written import REAL, model

import volspec as vs
from volspec.symbolic.algebra.forms import is_zero
from volspec.symbolic.expressions.functions import to_jets

kappa, theta, nu, rho, v = sp.symbols("kappa theta nu rho v")
dW, dB = vs.drivers("W B")


@given(models())
def test_ito_to_stratonovich_and_back_is_the_identity(subject):
    back = subject.to_stratonovich().to_ito()
    assert all(is_zero(to_jets(back.dynamics[z] - subject.dynamics[z])) for z in subject.states)


def test_stratonovich_drift_of_the_square_root_process():
    sde = vs.load("heston").to_stratonovich().dynamics[v]
    assert sp.expand(sde.diff(vs.dt) - kappa * (theta - v) + nu**2 / 4) == 0


def test_the_correction_counts_correlated_drivers():
    subject = model({"u": (0, REAL, "w*dW"), "w": (0, REAL, "dB")}, rho=0.3).to_stratonovich()
    assert subject.dynamics[sp.Symbol("u")].diff(vs.dt) == -rho / 2


@given(models())
def test_stratonovich_form_obeys_the_chain_rule(subject):
    """The generator is V0 + sum of rho_jk Vj Vk / 2, in the vector fields of the Stratonovich form."""
    u, w, a, b = sp.symbols("u w a b")
    f, sdes = sp.sin(u) * w**2, subject.to_stratonovich().dynamics

    def along(d, g):
        return sum(sdes[z].diff(d) * g.diff(z) for z in (u, w))

    second = sum((1 if j == k else b) * along(j, along(k, f)) for j in (dW, dB) for k in (dW, dB))
    gap = subject.inline(along(vs.dt, f) + second / 2 - subject.generator(f))
    assert abs(precise(gap, {u: 0.3, w: -0.7, a: 1.1, b: 0.4, vs.t: 0.6})) < 1e-30


def test_itos_formula_for_the_log_stock():
    assert sp.expand(vs.load("heston").ito("log(S)") - (sp.sqrt(v) * dB - v / 2 * vs.dt)) == 0
