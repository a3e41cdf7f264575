"""Each law against scipy's, and means over sizes against quadrature."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import volspec as vs
from volspec.symbolic.dynamics.jumps import Jump
from volspec.symbolic.dynamics.laws import LAWS
from volspec.symbolic.dynamics.laws.base import Noise

Y, J, m, r, u = sp.symbols("Y J m r u")
(dN,) = vs.drivers("N")
UP, DOWN = stats.expon(scale=0.1), stats.expon(scale=0.25)
CASES = {
    "normal": (vs.laws.normal(-0.1, 0.3), stats.norm(-0.1, 0.3).pdf),
    "exponential": (vs.laws.exponential(0.2), stats.expon(scale=0.2).pdf),
    "double_exponential": (vs.laws.double_exponential(0.3, 0.1, 0.25), lambda y: 0.3 * UP.pdf(y) + 0.7 * DOWN.pdf(-y)),
    "gamma": (vs.laws.gamma(2.5, 0.1), stats.gamma(2.5, scale=0.1).pdf),
    "discrete": (vs.laws.discrete([-0.2, 0, 0.4], [0.5, 0.2, 0.3]), None),
}
every_law = pytest.mark.parametrize("name", LAWS)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(300)


def law_of(name):
    return CASES[name][0].mapped(sp.S)


def mean_of(name, f):
    """Gauss's rule in sqrt(|y|), on each side of zero."""
    if name == "discrete":
        return 0.5 * f(-0.2) + 0.2 * f(0.0) + 0.3 * f(0.4)
    root = 2.5 * (NODES + 1)
    return sum(5 * np.sum(WEIGHTS * root * f(y) * CASES[name][1](y)) for y in (root**2, -(root**2)))


def jump(**sizes):
    return Jump(dN, sp.S.One, {sp.Symbol(name): law.mapped(sp.S) for name, law in sizes.items()}, {})


@every_law
@pytest.mark.parametrize("exponent", [0, -1.5, 2, 1 + 3j])
def test_moments(name, exponent):
    for n in range(5):
        expected = mean_of(name, lambda y, n=n: y**n * np.exp(exponent * y))
        assert complex(law_of(name).moment(n, sp.S(exponent))) == pytest.approx(expected, rel=1e-9, abs=1e-13)


@every_law
def test_a_tilted_law_has_the_weighted_moments(name):
    tilted, total = law_of(name).tilted(sp.S(1.5)), mean_of(name, lambda y: np.exp(1.5 * y))
    for n in range(4):
        expected = mean_of(name, lambda y, n=n: y**n * np.exp(1.5 * y)) / total
        assert float(tilted.moment(n, sp.S.Zero)) == pytest.approx(expected, rel=1e-9)


@every_law
def test_draws_have_the_law_and_keep_to_its_support(name):
    law, rng, count = law_of(name), np.random.default_rng(1), 200_000
    samples = {
        Noise.NORMAL: rng.standard_normal,
        Noise.UNIFORM: rng.random,
        Noise.GAMMA: lambda n: rng.gamma(2.5, 1, n),
    }
    noises = sp.symbols(f"e:{len(law.noises)}")
    drawn = sp.lambdify(noises, law.draw(*noises))(*(samples[kind](count) for kind in law.noises))
    for f in (np.cos, np.tanh, lambda y: np.sin(10 * y)):
        assert f(drawn).mean() == pytest.approx(mean_of(name, f), abs=4 * f(drawn).std() / np.sqrt(count))
    assert float(law.support.lower) <= drawn.min() <= drawn.max() <= float(law.support.upper)
    assert all(law.reaches(sp.S(y)) and law.allows(sp.S(y)) for y in drawn[:5])


@every_law
def test_a_law_has_a_density_or_atoms(name):
    law, pdf = law_of(name), CASES[name][1]
    assert (law.density(Y) is None) == bool(law.atoms) == (pdf is None)
    for y in (-0.3, 0.05, 0.7):
        if pdf and law.allows(sp.S(y)):
            assert float(law.density(sp.S(y))) == pytest.approx(pdf(y))


@pytest.mark.parametrize(
    ("name", "finite", "infinite"),
    [
        ("exponential", [-99, 4.9], [5.1]),
        ("gamma", [-99, 9.9], [10.1]),
        ("double_exponential", [-3.9, 9.9], [-4.1, 10.1]),
    ],
)
def test_where_moments_are_finite(name, finite, infinite):
    assert all(law_of(name).is_finite(sp.S(exponent)) for exponent in finite)
    assert not any(law_of(name).is_finite(sp.S(exponent)) for exponent in infinite)


@every_law
@pytest.mark.parametrize(
    "f", ["(exp(Y) - 1 - Y)**2", "Y*2**Y + cosh(Y/2)", "sqrt(3*exp(Y))*(1 + Y)**3", "log(2*exp(-Y))**2/exp(Y + 1)"]
)
def test_means_of_expressions(name, f):
    found = jump(Y=law_of(name)).expectation(sp.S(f))
    assert found.condition == sp.true
    assert float(found.value) == pytest.approx(mean_of(name, sp.lambdify(Y, sp.S(f))), rel=1e-9)


def test_a_size_that_depends_on_an_earlier_one():
    sizes = jump(Y=vs.laws.exponential(m), J=vs.laws.normal(r * Y, sp.sqrt(Y)))
    value, condition = sizes.expectation(J * Y * sp.exp(J))

    def integrand(z, y):
        size = -0.5 * y + np.sqrt(y) * z
        return size * y * np.exp(size - z**2 / 2 - y / 0.2) / (0.2 * np.sqrt(2 * np.pi))

    expected, _ = integrate.dblquad(integrand, 0, 8, -12, 12, epsabs=1e-11)
    assert float(value.subs({m: 0.2, r: -0.5})) == pytest.approx(expected, rel=1e-7)
    assert condition.subs({m: 0.2, r: 4.4})
    assert not condition.subs({m: 0.2, r: 4.6})


def test_a_mean_that_is_zero_by_symmetry_alone_is_not_called_finite():
    sizes = jump(Y=vs.laws.exponential(m), J=vs.laws.normal(0, sp.exp(Y)))
    value, condition = sizes.expectation(J)
    assert value == 0
    assert condition.subs(m, 0.4)
    assert not condition.subs(m, 1)
    assert sizes.expectation(J**2).condition == (2 * m < 1)


def test_the_condition_on_a_complex_exponent_is_on_its_real_part():
    value, condition = jump(Y=vs.laws.exponential(m)).expectation(sp.exp((2 + sp.I * u) * Y))
    assert value == 1 / (1 - m * (2 + sp.I * u))
    assert condition == (2 * m < 1)


def test_a_discrete_size_takes_any_function_and_may_set_a_later_law():
    sizes = jump(Y=vs.laws.discrete([1, 2], [r, 1 - r]), J=vs.laws.exponential(m * Y))
    value, condition = sizes.expectation(sp.atan(Y) * sp.exp(J))
    assert sp.simplify(value - r * sp.pi / 4 / (1 - m) - (1 - r) * sp.atan(2) / (1 - 2 * m)) == 0
    assert condition == sp.And(m < 1, 2 * m < 1)


@pytest.mark.parametrize("f", ["exp(Y**2)", "log(1 + Y)", "1/Y", "Abs(Y - 1)", "Max(Y, 1)", "Y**Y", "exp(sign(Y - 1))"])
def test_what_has_no_closed_form_is_refused(f):
    with pytest.raises(vs.DerivationError, match="no known closed form"):
        jump(Y=vs.laws.exponential(m)).expectation(sp.S(f))


def test_a_mean_that_is_finite_for_some_earlier_sizes_only_is_refused():
    with pytest.raises(vs.DerivationError, match="Y is random"):
        jump(Y=vs.laws.exponential(m), J=vs.laws.exponential(Y)).expectation(sp.exp(J))
