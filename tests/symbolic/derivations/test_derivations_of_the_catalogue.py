"""Fitting by the level, and the advice on refitting, where there are several factors or Kummer's function."""

import numpy as np
import pytest
import sympy as sp

import volspec as vs
from volspec.symbolic.checks import check


@pytest.mark.parametrize("name", ["double_mean_reverting", "double_heston", "heston_stochastic_level"])
def test_the_level_keeps_the_other_factors(name):
    model = vs.load(name)
    fitted = vs.derive.fitted(model, "0.6 - 0.5*exp(-x)", by="level")
    assert fitted.states.keys() == model.states.keys()
    assert check(fitted, ["hjm", "short_variance"]).verdict == "proved"
    today = fitted.inline(fitted.curve).subs(vs.t, 0).subs(fitted.values)
    assert [float(today.subs(vs.x, x)) for x in (0, 1, 5)] == pytest.approx(0.6 - 0.5 * np.exp([0, -1, -5]))
    assert all(fitted.curve.has(state) for state in model.states)


def test_a_level_that_the_state_cannot_follow_is_refused():
    with pytest.raises(vs.InputError, match="below what the other factors alone give"):
        vs.derive.fitted(vs.load("double_mean_reverting"), "0.04", by="level")
    with pytest.raises(vs.InputError, match="hi less the level"):
        vs.derive.fitted(vs.load("jacobi"), "0.3 - 0.2*exp(-x)", by="level")
    with pytest.raises(vs.DerivationError, match="scale instead"):
        vs.derive.fitted(vs.load("heston").with_values(kappa=0), "0.04", by="level")


@pytest.mark.parametrize(
    ("name", "constant", "noiseless"),
    [
        ("three_halves", ["q/eps**2", "rho/eps"], []),
        ("bergomi_two_factor", ["k1", "k2"], ["omega", "w", "r"]),
        ("double_heston", ["kappa1", "kappa2", "nu1*rho1", "nu2*rho2"], []),
        ("schobel_zhu", ["kappa", "nu*rho"], []),
    ],
)
def test_what_may_not_be_refitted(name, constant, noiseless):
    advice = vs.derive.recalibration(vs.load(name)).to_dict()
    assert (list(advice["constant"]), list(advice["noiseless"])) == (constant, noiseless)


@pytest.mark.parametrize("name", ["heston", "exponential_ou", "jacobi"])
def test_the_advice_agrees_with_the_algebra(name):
    model = vs.load(name)
    moving = [symbol for symbol in (*model.parameters, *model.states) if model.curve.has(symbol)]
    dynamics, advice = vs.derive.dynamics(model, moving), vs.derive.recalibration(model)
    assert {f for f, swaps in advice.constant.items() if swaps == "variance swaps"} == set(dynamics.constant)
    silent = {p for p in model.parameters if dynamics.covariance.get((p, p)) == sp.S.Zero}
    assert set(advice.noiseless) == silent - set(dynamics.constant)
