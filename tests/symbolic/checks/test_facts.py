import math

import numpy as np
import pytest
import sympy as sp
from scipy import integrate
from written import NONNEGATIVE, POSITIVE, REAL, model

import volspec as vs


@pytest.mark.parametrize(
    ("state", "lower", "upper"),
    [
        ((1, NONNEGATIVE, "(1 - u)*dt + 2*sqrt(u)*dW"), "regular", "natural"),
        ((1, POSITIVE, "(2 - u)*dt + 2*sqrt(u)*dW"), "entrance", "natural"),
        ((1, NONNEGATIVE, "sqrt(u)*dW"), "exit", "natural"),
        ((1, NONNEGATIVE, "u**(1/4)*dW"), "regular", "natural"),
        ((1, POSITIVE, "u*dW"), "natural", "natural"),
        ((1, POSITIVE, "u**2*dW"), "natural", "entrance"),
        ((1, REAL, "-u**3*dt + dW"), "entrance", "entrance"),
    ],
)
def test_boundaries_as_in_borodin_and_salminen(state, lower, upper):
    assert vs.check(model({"u": state})).facts["boundaries of u"].value == {"lower": lower, "upper": upper}


@pytest.mark.parametrize(
    ("bounds", "noise", "law"),
    [
        (REAL, "nu", "normal with mean theta and variance nu**2/(2*kappa)"),
        (NONNEGATIVE, "nu*sqrt(u)", "gamma with shape 2*kappa*theta/nu**2 and rate 2*kappa/nu**2"),
        (POSITIVE, "nu*u", "inverse gamma"),
        ("[0, 1]", "nu*sqrt(u*(1 - u))", "beta on [0, 1]"),
        (POSITIVE, "nu*u**(3/4)", "density proportional to"),
    ],
)
def test_a_stationary_law_has_the_mean_to_which_the_state_reverts(bounds, noise, law):
    subject = model({"u": (0.5, bounds, f"kappa*(theta - u)*dt + {noise}*dW")}, {"kappa": 2, "theta": 0.3, "nu": 0.7})
    fact = vs.check(subject).facts["stationary law of u"]
    assert fact.statement.startswith(law)
    density = sp.lambdify(sp.Symbol("u"), fact.value.subs(subject.parameter_point), "mpmath")
    ends = [float(end) for end in (subject.states["u"].range.lower, subject.states["u"].range.upper)]
    mass, mean = (integrate.quad(lambda u, n=n: float(u**n * density(u)), *ends, epsabs=0)[0] for n in (0, 1))
    assert mean / mass == pytest.approx(0.3, rel=1e-6)


def test_a_martingale_has_no_stationary_law():
    assert "stationary law of u" not in vs.check(model({"u": (1, NONNEGATIVE, "sqrt(u)*dW")})).facts


@pytest.mark.parametrize(("rho", "u"), [(-0.7, 10), (0.9, 3), (0.95, 4), (-0.7, -2), (-0.7, 2), (0.0, 0.5)])
def test_moment_explosion_against_the_riccati_equation(rho, u):
    time = vs.check(vs.load("heston").with_values(rho=rho, nu=1.5, kappa=0.2)).facts["moment explosion"].value(u)

    def speed(b):
        return 1.5**2 * b**2 / 2 + (1.5 * rho * u - 0.2) * b + u * (u - 1) / 2

    stalls = speed(np.linspace(0, 50, 5001)).min() <= 0
    assert time == (math.inf if stalls else pytest.approx(integrate.quad(lambda b: 1 / speed(b), 0, np.inf)[0]))
