"""Riccati equations that separate, with coefficients that are constant between knots, in closed form.

Each psi_k then solves y' = a y**2 + b y + c by itself, and phi is a sum of their integrals. Heston's (1993) formula
is the case of one equation and one piece. With d = sqrt(b**2 - 4 a c), the solution is a ratio of terms in exp(-d t),
and its integral holds a logarithm. The textbook forms divide by a and by d, which vanish with the volatility of
variance and the speed of reversion, and leave the logarithm's branch open. Here the quotients are written as series
where they are small, and the logarithm's turns round zero are counted.

Jumps of the stock alone add constants to c and to phi's equation. Jumps of states at a given rate add to phi an
integral along psi.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...numerics import vecmath as vm
from ...numerics.jit import inline, kernel
from ...support.types import Array, Complex
from . import averages
from .jumps import Sources, Squares, set_constant_excesses
from .special.elementary import LOG, decay_integrals, exponential, logarithm, reciprocal, root, series, square, times

_BLOCK = 128  # of rows, which are solved side by side
# Where each quantity begins in the work array. It is flat, so that the compiler sees that they do not overlap.
_B, _C, _FEED, _START, _VALUE, _INTEGRAL, _D, _NEAR, _FIRST, _END = range(0, 10 * _BLOCK, _BLOCK)


@kernel
def _turns(ratio: complex, d: complex, time: float, principal: float) -> float:
    """How often (1 + ratio exp(-d t))/(1 + ratio) has wound round zero. It does so only while the second term leads."""
    lead = time if d.real * time <= math.log(abs(ratio)) else math.log(abs(ratio)) / d.real
    angle = -d.imag * lead + cmath.phase(1 + cmath.exp(d * lead) / ratio) - cmath.phase(1 + 1 / ratio)
    if lead < time:
        angle += cmath.phase(1 + ratio * cmath.exp(-d * time)) - cmath.phase(1 + ratio * cmath.exp(-d * lead))
    return float(np.rint((angle - principal) / (2 * math.pi)))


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


@kernel
def riccati_step(a: float, b: complex, c: complex, start: complex, time: float) -> tuple[complex, complex]:
    """The solution of y' = a y**2 + b y + c and its integral."""
    if c == 0 and start == 0:
        return 0j, 0j
    solved = solve(a, b, c, start, time)
    return solved.value, solved.integral


@inline
def _solution(a: float, b: complex, c: complex, start: complex, time: float) -> Solved:
    """In a form that never divides by a, b or c, with the principal logarithm. A loop over it vectorises."""
    d = root(b * b - times(4 * a, c))
    near, far = times(-0.5, b + d), times(0.5, d - b)  # a times the two roots
    is_near_small = square(near) < square(far)
    over_large = reciprocal(far if is_near_small else near)
    small_root = c * over_large if is_near_small or near != 0 else 0j
    near, far = (times(a, small_root), far) if is_near_small else (near, times(a, small_root))
    # The equation is nearly linear, and grows: expand around the root that stays finite as a vanishes.
    gap, growth = square(times(time, times(a, start) - far)), d.real * time
    if not is_near_small and gap < 0.09 and growth < 300 and gap * vm.exp(2 * growth) < 0.09:
        d, near, far, is_near_small = -d, far, near, True
    product = near * small_root if is_near_small or near == 0 else times(1 / a, near * near)  # near**2/a
    decay = exponential(times(-time, d))
    if square(times(time, d)) < 0.25:
        first, second = decay_integrals(d, time)
    else:
        over_d = reciprocal(d)
        first = (1 - decay) * over_d
        second = (time - first) * over_d
    x = (times(a, start) - near) * first
    if square(x) < 0.01:  # `curved` is (-log(1 - x) - x)/x**2
        curved = series(LOG, x)
    else:
        over_x = reciprocal(x)
        curved = (-logarithm(1 - x) * over_x - 1) * over_x
    value = (start * (decay - near * first) + c * first) * reciprocal(1 - x)
    integral = start * first * (1 + (x - near * first) * curved) + c * second
    return Solved(value, integral + product * (first * first * curved - second), d, near, far, decay, first, second)


@kernel
def _mended(
    a: float, is_real: bool, pull: complex, d: complex, first: complex, time: float, value: complex, integral: complex
) -> tuple[complex, complex]:
    """The value and integral of a `_solution`, with the logarithm's turns. A real one is infinite once it explodes."""
    remainder = 1 - pull * first
    if is_real:
        half_turn = d.imag * time / 2
        if abs(half_turn) >= math.pi or remainder.real * math.cos(half_turn) <= remainder.imag * math.sin(half_turn):
            return complex(math.inf), complex(math.inf)
    if square(pull) > square(d - pull) > 0 and abs(d.imag) * time > 1:
        turns = _turns(pull / (d - pull), d, time, cmath.phase(remainder))
        integral -= complex(0.0, 2 * math.pi * turns / a if turns != 0 else 0.0)
    if is_real:  # exactly so, or the next step would not see an explosion
        return complex(value.real), complex(integral.real)
    return value, integral


@kernel
def solve(a: float, b: complex, c: complex, start: complex, time: float) -> Solved:
    plain, is_real = _solution(a, b, c, start, time), b.imag == 0 and c.imag == 0 and start.imag == 0
    value, integral = _mended(
        a, is_real, a * start - plain.near, plain.d, plain.first, time, plain.value, plain.integral
    )
    return Solved(value, integral, plain.d, plain.near, plain.far, plain.decay, plain.first, plain.second)


@kernel
def _solve_side_by_side(a: float, work: Complex, spans: Array, count: int) -> None:
    """As `solve`, for the first lanes of `work`."""
    for i in range(min(count, _BLOCK)):
        solved = _solution(a, work[_B + i], work[_C + i], work[_START + i], spans[i])
        work[_VALUE + i], work[_INTEGRAL + i] = solved.value, solved.integral
        work[_D + i], work[_NEAR + i], work[_FIRST + i] = solved.d, solved.near, solved.first
    for i in range(count):
        b, c, start, d = work[_B + i], work[_C + i], work[_START + i], work[_D + i]
        if spans[i] == 0 or (c == 0 and start == 0):
            work[_VALUE + i], work[_INTEGRAL + i], work[_D + i], work[_NEAR + i] = start, 0, 0, 0
        elif not math.isfinite(c.real):
            work[_INTEGRAL + i] = math.inf
        else:
            is_real, pull = b.imag == 0 and c.imag == 0 and start.imag == 0, times(a, start) - work[_NEAR + i]
            work[_VALUE + i], work[_INTEGRAL + i] = _mended(
                a, is_real, pull, d, work[_FIRST + i], spans[i], work[_VALUE + i], work[_INTEGRAL + i]
            )


@kernel
def _equations(
    k: int, size: int, y: Complex, count: int, values: Array, terms: NDArray[np.int64], work: Complex
) -> float:
    """a of the k-th equation. For each column of `y`, b and c go into `work`, and the unknown's factor in phi's."""
    a = 0.0
    for i in range(count):
        work[_B + i] = work[_C + i] = work[_FEED + i] = 0
    for n in range(len(terms)):
        target, left, right, value = terms[n, 0], terms[n, 1], terms[n, 2], values[n]
        if target == k and left >= size:
            for i in range(count if value != 0 else 0):  # jumps that never come may have an infinite excess
                work[_C + i] += times(value, y[left, i]) * y[right, i]
        elif left == k and right == k and k < size:
            a += value
        elif left == k and k < size:
            place = _B if target == k else _FEED
            for i in range(count):
                work[place + i] += times(value, y[right, i])
    return a


@kernel
def evolve(
    y: Complex,
    late: Array,
    early: Array,
    knots: Array,
    values: Array,
    terms: NDArray[np.int64],
    sources: Sources | None,
    squares: Squares,
    moving: Sources | None,
) -> None:
    """Each row of `y` is (psi, e, u, s, 1, phi). Takes psi and phi back from the time `late` to `early`.

    `moving` is `sources` again if any of them moves a state. Otherwise the quadrature is not compiled.
    """
    width, size, followed = y.shape[1], y.shape[1] - 4, 0
    if sources is not None:
        size, followed = sources.size, 0 if moving is None else sources.size
    block, work = np.empty((width, _BLOCK), np.complex128), np.empty(_END, np.complex128)
    courses, spans = np.empty((_BLOCK, followed, averages.D + 1), np.complex128), np.empty(_BLOCK)
    own = np.empty(values.shape[1])
    for first in range(0, len(y), _BLOCK):
        count = min(_BLOCK, len(y) - first)
        for i in range(count):
            for k in range(width):
                block[k, i] = y[first + i, k]
        for piece in range(len(knots) - 2, -1, -1):
            longest = 0.0
            for i in range(count):
                time = min(late[first + i], knots[piece + 1]) - max(early[first + i], knots[piece])
                spans[i] = time if time > 0 and math.isfinite(block[width - 1, i].real) else 0.0
                longest = max(longest, spans[i])
            if longest == 0:
                continue
            for n in range(len(own)):
                own[n] = values[piece, n, 0]
            if sources is not None:
                set_constant_excesses(block, count, own, sources, squares)
            for k in range(size):
                a = _equations(k, size, block, count, own, terms, work)
                for i in range(count):
                    work[_START + i] = block[k, i]
                _solve_side_by_side(a, work, spans, count)
                for i in range(count):
                    block[k, i], integral = work[_VALUE + i], work[_INTEGRAL + i]
                    block[width - 1, i] += work[_FEED + i] * integral if math.isfinite(integral.real) else integral
                if moving is None:
                    continue
                for i in range(count):
                    averages.note(courses[i], k, a, work[_C + i], work[_START + i], work[_D + i], work[_NEAR + i])
            if moving is not None:
                averages.set_moving_excesses(block, count, courses, spans, own, moving, squares)
            _equations(size, size, block, count, own, terms, work)
            for i in range(count):
                block[width - 1, i] += times(spans[i], work[_C + i]) if spans[i] > 0 else 0j
        for i in range(count):
            for k in range(width):
                y[first + i, k] = block[k, i]
