"""Roots, logarithms and exponentials that are quicker than the library's, or keep their digits near zero."""

import cmath
import math

from ....numerics.jit import inline

# Taylor's coefficients, from the highest. Sixteen give full accuracy for |u| up to 0.5 and 0.1.
EXP = tuple(1 / math.factorial(n + 2) for n in range(15, -1, -1))  # of (exp(u) - 1 - u)/u**2
LOG = tuple(1 / (n + 2) for n in range(15, -1, -1))  # of (-log(1 - u) - u)/u**2


@inline
def series(coefficients: tuple[float, ...], u: complex) -> complex:
    total = 0j
    for coefficient in coefficients:
        total = total * u + coefficient
    return total


@inline
def square(u: complex) -> float:
    return u.real * u.real + u.imag * u.imag


@inline
def times(factor: float, u: complex) -> complex:
    """numba would make the factor complex first."""
    return complex(factor * u.real, factor * u.imag)


@inline
def root(u: complex) -> complex:
    """The library's guards against overflow take longer than the root, so it gets only the extremes."""
    if not 1e-280 < square(u) < 1e280:
        return cmath.sqrt(u)
    large = math.sqrt((math.sqrt(square(u)) + abs(u.real)) / 2)
    small = u.imag / (2 * large)
    return complex(large, small) if u.real >= 0 else complex(abs(small), math.copysign(large, u.imag))


@inline
def logarithm(u: complex) -> complex:
    if not 1e-280 < square(u) < 1e280:
        return cmath.log(u)
    return complex(math.log(square(u)) / 2, math.atan2(u.imag, u.real))


@inline
def log_one_less(u: complex) -> complex:
    """log(1 - u)."""
    if square(u) > 0.25:
        return logarithm(1 - u)
    return complex(math.log1p(square(u) - 2 * u.real) / 2, math.atan2(-u.imag, 1 - u.real))


@inline
def exp_less_one(u: complex) -> complex:
    """exp(u) - 1. It is real and infinite where it would overflow."""
    if u.real > 700:
        return complex(math.inf)
    if u.real < -40:
        return complex(-1.0)
    sine, cosine, growth = math.sin(u.imag / 2), math.cos(u.imag / 2), math.expm1(u.real)
    return complex(growth - 2 * (1 + growth) * sine * sine, 2 * (1 + growth) * sine * cosine)


@inline
def decay_integrals(d: complex, time: float) -> tuple[complex, complex]:
    """The integral of exp(-d t) up to the time, and the integral of that, for |d time| up to 1/2."""
    second = time * time * series(EXP, -d * time)
    return time - d * second, second
