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

from ...numerics.jit import inline, kernel
from ...support.types import Array, Complex
from . import averages
from .jumps import Sources, excess
from .special.elementary import LOG, decay_integrals, logarithm, root, series, square, times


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
    d = root(b * b - 4 * a * c)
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
    if winds:  # `curved` is (-log(1 - x) - x)/x**2
        curved = (-log / x - 1) / x
    elif square(x) < 0.01:
        curved = series(LOG, x)
    else:
        curved = (-logarithm(1 - x) / x - 1) / x
    if near == 0:  # `product` is near**2/a
        product = 0j
    elif square(near) <= square(far):
        product = near * c / far
    else:
        product = near * near / a
    value = (start * (decay - near * first) + c * first) / (1 - x)
    integral = (
        start * first * (1 + (x - near * first) * curved) + c * second + product * (first * first * curved - second)
    )
    if is_real:  # exactly so, or the next step would not see an explosion
        value, integral = complex(value.real), complex(integral.real)
    return Solved(value, integral, d, near, far, decay, first, second)


@inline
def equation_of(
    k: int, size: int, y: Complex, values: Array, terms: NDArray[np.int64]
) -> tuple[float, complex, complex, complex]:
    """a, b and c of the k-th equation, and the factor of its unknown in that of phi. `size` is that of psi."""
    a, b, c, feed = 0.0, 0j, 0j, 0j
    for n in range(len(terms)):
        target, i, j, value = terms[n, 0], terms[n, 1], terms[n, 2], values[n]
        if target == k and i >= size:
            if value != 0:  # jumps that never come may have an infinite excess
                c += times(value, y[i]) * y[j]
        elif i == k and j == k and k < size:
            a += value
        elif i == k and target == k:
            b += times(value, y[j])
        elif i == k and k < size:
            feed += times(value, y[j])
    return a, b, c, feed


@inline
def advance(here: Complex, size: int, time: float, values: Array, terms: NDArray[np.int64], course: Complex) -> None:
    """Takes psi back over the time, with its share of phi. Notes the course of each, if `course` has rows."""
    for k in range(size):
        a, b, c, feed = equation_of(k, size, here, values, terms)
        start, d, near = here[k], 0j, 0j
        if not math.isfinite(c.real):
            here[-1] = math.inf
        elif c != 0 or start != 0:
            solved = solve(a, b, c, start, time)
            here[k], d, near = solved.value, solved.d, solved.near
            here[-1] += feed * solved.integral if math.isfinite(solved.integral.real) else solved.integral
        if len(course):
            course[k, averages.START], course[k, averages.C], course[k, averages.PULL] = start, c, a * start - near
            course[k, averages.NEAR], course[k, averages.D] = near, d


@kernel
def evolve(
    y: Complex,
    late: Array,
    early: Array,
    knots: Array,
    values: Array,
    terms: NDArray[np.int64],
    sources: Sources | None,
) -> None:
    """Each row of `y` is (psi, e, u, s, 1, phi). Takes psi and phi back from the time `late` to `early`."""
    size, followed = y.shape[1] - 4, 0
    if sources is not None:
        size, followed = sources.size, sources.size if sources.moves_states.any() else 0
    course, edges = np.empty((followed, averages.D + 1), np.complex128), np.empty(averages.MOST_PANELS + 1)
    here, point = np.empty(y.shape[1], np.complex128), np.empty(y.shape[1], np.complex128)
    for piece in range(len(knots) - 2, -1, -1):
        own = values[piece, :, 0].copy()
        for row in range(len(y)):
            time = min(late[row], knots[piece + 1]) - max(early[row], knots[piece])
            if time <= 0 or not math.isfinite(y[row, -1].real):
                continue
            for k in range(len(here)):
                here[k] = point[k] = y[row, k]
            if sources is not None:
                for source in range(len(sources.moves_states)):
                    here[size + source] = 0j if sources.moves_states[source] else excess(source, here, own, sources)
            advance(here, size, time, own, terms, course)
            if sources is not None:
                for source in range(len(sources.moves_states)):
                    if sources.moves_states[source] and math.isfinite(here[-1].real):
                        here[size + source], _ = averages.mean_excess(source, point, course, time, own, sources, edges)
            here[-1] += times(time, equation_of(size, size, here, own, terms)[2])
            for k in range(len(here)):
                y[row, k] = here[k]
