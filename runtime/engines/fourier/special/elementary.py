"""Quotients, roots, logarithms and exponentials that keep their digits near zero.

They call no library, so that a loop over them vectorises. Arguments are scaled before they are squared.
"""

import math

import numpy as np

from ....numerics import vecmath as vm
from ....numerics.jit import inline

# Taylor's coefficients, from the highest. Sixteen give full accuracy for |u| up to 0.5 and 0.1.
EXP = tuple(1 / math.factorial(n + 2) for n in range(15, -1, -1))  # of (exp(u) - 1 - u)/u**2
LOG = tuple(1 / (n + 2) for n in range(15, -1, -1))  # of (-log(1 - u) - u)/u**2
_ATAN = tuple((-1) ** n / (2 * n + 1) for n in range(19, 0, -1))  # of (atan(u) - u)/u**3 in u**2, up to tan(pi/8)
_LEAST = 1e-300


@inline
def series(coefficients: tuple[float, ...], u: complex) -> complex:
    """By Horner's rule, for sixteen coefficients. It is written out, as a loop within a loop would not vectorise."""
    c = coefficients
    total = ((times(c[0], u) + c[1]) * u + c[2]) * u + c[3]
    total = (((total * u + c[4]) * u + c[5]) * u + c[6]) * u + c[7]
    total = (((total * u + c[8]) * u + c[9]) * u + c[10]) * u + c[11]
    return (((total * u + c[12]) * u + c[13]) * u + c[14]) * u + c[15]


@inline
def square(u: complex) -> float:
    return u.real * u.real + u.imag * u.imag


@inline
def times(factor: float, u: complex) -> complex:
    """numba would make the factor complex first."""
    return complex(factor * u.real, factor * u.imag)


@inline
def _larger_part(u: complex) -> float:
    return vm.maximum(vm.maximum(abs(u.real), abs(u.imag)), _LEAST)


@inline
def modulus(u: complex) -> float:
    scale = _larger_part(u)
    return scale * math.sqrt(square(times(1 / scale, u)))


@inline
def reciprocal(u: complex) -> complex:
    shrink = 1 / _larger_part(u)
    unit = times(shrink, u)
    return times(shrink / square(unit), complex(unit.real, -unit.imag))


@inline
def root(u: complex) -> complex:
    large = math.sqrt((modulus(u) + abs(u.real)) / 2)
    small = u.imag / vm.maximum(2 * large, _LEAST)
    return complex(large, small) if u.real >= 0 else complex(abs(small), math.copysign(large, u.imag))


@inline
def _angle(x: float, y: float) -> float:
    """Of x + i y, from -pi to pi."""
    low, high = vm.minimum(abs(x), abs(y)), vm.maximum(vm.maximum(abs(x), abs(y)), _LEAST)
    is_steep = low > math.tan(math.pi / 8) * high
    slope = (low - high if is_steep else low) / (low + high if is_steep else high)
    angle: float = slope + slope * slope * slope * vm.horner(slope * slope, _ATAN) + (math.pi / 4 if is_steep else 0.0)
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)


@inline
def logarithm(u: complex) -> complex:
    return complex(vm.log(modulus(u)), _angle(u.real, u.imag))


@inline
def log_one_less(u: complex) -> complex:
    """log(1 - u)."""
    return -u * (1 + u * series(LOG, u)) if square(u) < 0.01 else logarithm(1 - u)


@inline
def wave(angle: float) -> complex:
    """exp(i angle). Taking whole turns off a large angle loses no more than its own rounding has."""
    angle = angle - 2 * math.pi * np.floor(angle / (2 * math.pi)) if abs(angle) > 1e5 else angle
    angle = 0.0 if abs(angle) > 1e5 else angle  # it has no digit left
    return complex(vm.cos(angle), vm.sin(angle))


@inline
def exponential(u: complex) -> complex:
    size = vm.exp(u.real)
    return times(size, wave(u.imag)) if size != 0 else 0j


@inline
def exp_less_one(u: complex) -> complex:
    """exp(u) - 1. It is real and infinite where it would overflow."""
    half, growth = wave(u.imag / 2), vm.expm1(u.real)
    scale = 2 * (1 + growth) * half.imag
    return complex(math.inf) if u.real > 700 else complex(growth - scale * half.imag, scale * half.real)


@inline
def decay_integrals(d: complex, time: float) -> tuple[complex, complex]:
    """The integral of exp(-d t) up to the time, and the integral of that, for |d time| up to 1/2."""
    second = times(time * time, series(EXP, times(-time, d)))
    return time - d * second, second
