"""Riccati equations that separate, with coefficients that are constant between knots, in closed form.

Each psi_k then solves y' = a y**2 + b y + c by itself, and phi is a sum of their integrals. Heston's (1993) formula
is the case of one equation and one piece. With d = sqrt(b**2 - 4 a c), the solution is a ratio of terms in exp(-d t),
and its integral holds a logarithm. The textbook forms divide by a and by d, which vanish with the volatility of
variance and the speed of reversion, and leave the logarithm's branch open. Here the quotients are written as series
where they are small, and the logarithm's turns round zero are counted.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...numerics.jit import inline, kernel
from ...support.types import Array, Complex

# Taylor's coefficients, from the highest. Sixteen give full accuracy for |u| up to 0.5 and 0.1.
_EXP = tuple(1 / math.factorial(n + 2) for n in range(15, -1, -1))  # of (exp(u) - 1 - u)/u**2
_LOG = tuple(1 / (n + 2) for n in range(15, -1, -1))  # of (-log(1 - u) - u)/u**2


@inline
def _series(coefficients: tuple[float, ...], u: complex) -> complex:
    total = 0j
    for coefficient in coefficients:
        total = total * u + coefficient
    return total


@inline
def square(u: complex) -> float:
    return u.real * u.real + u.imag * u.imag


@inline
def _root(u: complex) -> complex:
    """The library's guards against overflow take longer than the root, so it gets only the extremes."""
    if not 1e-280 < square(u) < 1e280:
        return cmath.sqrt(u)
    large = math.sqrt((math.sqrt(square(u)) + abs(u.real)) / 2)
    small = u.imag / (2 * large)
    return complex(large, small) if u.real >= 0 else complex(abs(small), math.copysign(large, u.imag))


@inline
def _log(u: complex) -> complex:
    if not 1e-280 < square(u) < 1e280:
        return cmath.log(u)
    return complex(math.log(square(u)) / 2, math.atan2(u.imag, u.real))


@kernel
def _turns(ratio: complex, d: complex, time: float, principal: complex) -> float:
    """How often (1 + ratio exp(-d t))/(1 + ratio) has wound round zero. It does so only while the second term leads."""
    lead = time if d.real * time <= math.log(abs(ratio)) else math.log(abs(ratio)) / d.real
    angle = -d.imag * lead + cmath.phase(1 + cmath.exp(d * lead) / ratio) - cmath.phase(1 + 1 / ratio)
    if lead < time:
        angle += cmath.phase(1 + ratio * cmath.exp(-d * time)) - cmath.phase(1 + ratio * cmath.exp(-d * lead))
    return float(np.rint((angle - principal.imag) / (2 * math.pi)))


class Solved(NamedTuple):
    """The solution and its integral, with what their derivatives are made of."""

    value: complex
    integral: complex
    d: complex
    near: complex  # a times the root that the solution tends to, if d has a positive real part
    far: complex  # a times the other
    decay: complex  # exp(-d T)
    first: complex  # the integral of that
    second: complex  # and the integral of `first`


@inline
def decay_integrals(d: complex, time: float) -> tuple[complex, complex]:
    """`first` and `second`, for |d time| up to 1/2."""
    second = time * time * _series(_EXP, -d * time)
    return time - d * second, second


@kernel
def riccati_step(a: float, b: complex, c: complex, start: complex, time: float) -> tuple[complex, complex]:
    """The solution of y' = a y**2 + b y + c and its integral."""
    if c == 0 and start == 0:
        return 0j, 0j
    solved = solve(a, b, c, start, time)
    return solved.value, solved.integral


@kernel
def solve(a: float, b: complex, c: complex, start: complex, time: float) -> Solved:
    """In a form that never divides by a, b or c."""
    d = _root(b * b - 4 * a * c)
    near, far = (-b - d) / 2, (-b + d) / 2  # a times the two roots
    if square(near) < square(far):
        near = a * c / far
    elif near != 0:
        far = a * c / near
        # The equation is nearly linear, and grows: expand around the root that stays finite as a vanishes.
        gap = square((a * start - far) * time)
        if gap < 0.09 and d.real * time < 300 and abs(a * start - far) * time * math.exp(d.real * time) < 0.3:
            d, near, far = -d, far, near
    decay = cmath.exp(-d * time)
    if square(d * time) < 0.25:
        first, second = decay_integrals(d, time)
    else:
        first = (1 - decay) / d
        second = (time - first) / d
    pull = a * start - near
    x = pull * first
    is_real = b.imag == 0 and c.imag == 0 and start.imag == 0
    if is_real and (abs(d.imag) * time >= 2 * math.pi or ((1 - x) * cmath.exp(0.5j * d.imag * time)).real <= 0):
        exploded = complex(math.inf)
        return Solved(exploded, exploded, d, near, far, decay, first, second)
    log = 0j
    winds = square(pull) > square(d - pull) > 0 and abs(d.imag) * time > 1
    if winds:
        log = cmath.log(1 - x)
        turns = _turns(pull / (d - pull), d, time, log)
        log, winds = log + 2j * math.pi * turns, turns != 0
    if winds:  # `excess` is (-log(1 - x) - x)/x**2
        excess = (-log / x - 1) / x
    elif square(x) < 0.01:
        excess = _series(_LOG, x)
    else:
        excess = (-_log(1 - x) / x - 1) / x
    if near == 0:  # `product` is near**2/a
        product = 0j
    elif square(near) <= square(far):
        product = near * c / far
    else:
        product = near * near / a
    value = (start * (decay - near * first) + c * first) / (1 - x)
    integral = (
        start * first * (1 + (x - near * first) * excess) + c * second + product * (first * first * excess - second)
    )
    if is_real:  # exactly so, or the next step would not see an explosion
        value, integral = complex(value.real), complex(integral.real)
    return Solved(value, integral, d, near, far, decay, first, second)


@inline
def equation_of(k: int, y: Complex, values: Array, terms: NDArray[np.int64]) -> tuple[float, complex, complex, complex]:
    """a, b and c of the k-th equation, and the factor of its unknown in that of phi."""
    size = len(y) - 4
    a, b, c, feed = 0.0, 0j, 0j, 0j
    for n in range(len(terms)):
        target, i, j, value = terms[n, 0], terms[n, 1], terms[n, 2], values[n, 0]
        if target == k and i >= size:
            c += value * y[i] * y[j]
        elif i == k and j == k and k < size:
            a += value
        elif i == k and target == k:
            b += value * y[j]
        elif i == k and k < size:
            feed += value * y[j]
    return a, b, c, feed


@kernel
def evolve(y: Complex, late: Array, early: Array, knots: Array, values: Array, terms: NDArray[np.int64]) -> None:
    """Each row of `y` is (psi, u, s, 1, phi). Takes psi and phi back from the time `late` to `early`."""
    size = y.shape[1] - 4
    for row in range(len(y)):
        here = y[row]
        for piece in range(len(knots) - 2, -1, -1):
            time = min(late[row], knots[piece + 1]) - max(early[row], knots[piece])
            if time <= 0:
                continue
            for k in range(size + 1):
                a, b, c, feed = equation_of(k, here, values[piece], terms)
                if k == size:
                    here[-1] += c * time
                else:
                    here[k], integral = riccati_step(a, b, c, here[k], time)
                    here[-1] += feed * integral if math.isfinite(integral.real) else integral
