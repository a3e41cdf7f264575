import mpmath
import numpy as np
import pytest

from volspec.runtime.numerics import vecmath as vm

RNG = np.random.default_rng(1)
SMALL = 10.0 ** RNG.uniform(-20, 0, 100) * RNG.choice([-1, 1], 100)
ARGUMENTS = {
    "exp": RNG.uniform(-700, 700, 200),
    "expm1": RNG.uniform(-50, 50, 200),
    "log": np.r_[10.0 ** RNG.uniform(-320, 308, 200), 1 + SMALL / 2],
    **{name: RNG.uniform(-1e4, 1e4, 200) for name in ("sin", "cos", "tan")},
    **{name: RNG.uniform(-30, 30, 200) for name in ("sinh", "cosh", "tanh")},
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_against_mpmath(name):
    points = np.r_[ARGUMENTS[name], abs(SMALL) if name == "log" else SMALL]
    with mpmath.workdps(40):
        expected = [float(getattr(mpmath, name)(u)) for u in points]
    np.testing.assert_allclose([getattr(vm, name)(u) for u in points], expected, rtol=1e-15)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "tanh"])
def test_special_values_are_numpys(name):
    points = np.array([0.0, -1.0, np.inf, -np.inf, np.nan, 710.0, -746.0])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([getattr(vm, name)(u) for u in points], getattr(np, name)(points), rtol=1e-15)


def test_powers():
    bases, exponents = np.meshgrid([0.0, 1e-9, 0.3, 1.0, 70.0, -2.0], [0.0, 0.5, 0.8, 2.0, 3.0, -1.0, -1.5])
    with np.errstate(all="ignore"):
        expected = bases**exponents
    np.testing.assert_allclose(list(map(vm.power, bases.ravel(), exponents.ravel())), expected.ravel(), rtol=2e-14)


def test_the_normal_distribution_in_its_tail():
    points = np.r_[RNG.uniform(-37, 9, 200), SMALL]
    np.testing.assert_allclose(list(map(vm.normal_cdf, points)), [float(mpmath.ncdf(u)) for u in points], rtol=2e-13)
