"""The derivatives of the closed form in `separable.py`.

Over a time T, y' = a y**2 + b y + c has the solution N/D, with N = y(0) + rise F and D = 1 - pull F. Here F(t) is the
integral of exp(-d t). Let the right-hand side change by g(y). To first order y(T) and its integral then change by

    the integral of g D**2 exp(-d (T - t)) dt / D(T)**2,    and    the integral of g D F(T - t) dt / D(T).

With g = y**2, y or 1, these are sums of the moments m_k and n_k of F**k under the weights exp(-d (T - t)) and F(T - t).
One case is not: N**2/D, for the integral's derivative in a. Where pull F is small, 1/D is a geometric series. Elsewhere
that derivative follows from the others, since y becomes k y if a is divided by k, and c and y(0) are multiplied by it.
So nothing is divided by a small a or d, and the derivatives stay exact where a model has no noise or no reversion.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...numerics.jit import inline, kernel
from ...support.types import Array, Complex
from .separable import Solved, decay_integrals, equation_of, solve, square

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)  # exact to rounding where |d T| < 1/2
_NEARLY_LINEAR, _POWERS = 0.02, 8  # up to this size of pull F, so many terms of the geometric series are enough


class Partials(NamedTuple):
    a: complex
    b: complex
    c: complex
    start: complex


class _Moments(NamedTuple):
    m1: complex
    m2: complex
    n1: complex
    curved: complex  # the integral of F(T - t) F**2/D, if `is_nearly_linear`
    is_nearly_linear: bool


@inline
def _by_quadrature(d: complex, pull: complex, time: float) -> _Moments:
    m1 = m2 = n1 = curved = 0j
    for i in range(len(_GAUSS_NODES) // 2):  # the nodes come in pairs, t and T - t
        early, _ = decay_integrals(d, time * (1 + _GAUSS_NODES[i]) / 2)
        late, _ = decay_integrals(d, time * (1 - _GAUSS_NODES[i]) / 2)
        weight = time * _GAUSS_WEIGHTS[i] / 2
        for here, rest in ((early, late), (late, early)):
            m1 += weight * (1 - d * rest) * here
            m2 += weight * (1 - d * rest) * here * here
            n1 += weight * rest * here
            curved += weight * rest * here * here / (1 - pull * here)
    return _Moments(m1, m2, n1, curved, square(pull * time) < _NEARLY_LINEAR**2)


@inline
def _by_recurrence(solved: Solved, pull: complex, time: float) -> _Moments:
    """Integration by parts gives (k - 1) d m_k = k m_(k-1) - F(T)**k, and d n_k = n_(k-1) - m_k/k."""
    first, inverse = solved.first, 1 / solved.d
    m1 = (first - time * solved.decay) * inverse
    m2 = (2 * m1 - first * first) * inverse
    n1 = (solved.second - m1) * inverse
    is_nearly_linear = square(pull) * max(square(first), 4 * square(inverse)) < _NEARLY_LINEAR**2
    curved = 0j
    if is_nearly_linear:  # each of m, n and power has a factor pull**(k - 2), so that none overflows
        m, n, power = m2, (n1 - m2 / 2) * inverse, first * first
        for k in range(3, _POWERS + 3):
            curved += n
            power *= pull * first
            m = (k * pull * m - power) * inverse * (1 / (k - 1))
            n = (pull * n - m * (1 / k)) * inverse
    return _Moments(m1, m2, n1, curved, is_nearly_linear)


@kernel
def partials(a: float, c: complex, start: complex, time: float, solved: Solved) -> tuple[Partials, Partials]:
    """Those of the solution, and those of its integral."""
    pull, rise = a * start - solved.near, c - solved.far * start
    is_short = square(solved.d * time) < 0.25
    moments = _by_quadrature(solved.d, pull, time) if is_short else _by_recurrence(solved, pull, time)
    m0, m1, m2, n0, n1 = solved.first, moments.m1, moments.m2, solved.second, moments.n1
    over = 1 / (1 - pull * m0)
    of_value = Partials(
        (start * start * m0 + 2 * start * rise * m1 + rise * rise * m2) * over * over,
        (start * m0 + (rise - start * pull) * m1 - rise * pull * m2) * over * over,
        (m0 - 2 * pull * m1 + pull * pull * m2) * over * over,
        solved.decay * over * over,
    )
    in_b, in_c, in_start = (start * n0 + rise * n1) * over, (n0 - pull * n1) * over, m0 * over
    if moments.is_nearly_linear:  # N = y(0) D + y'(0) F
        speed = rise + start * pull
        in_a = start * start * in_c + (2 * start * n1 + speed * moments.curved) * speed * over
    else:
        in_a = (c * in_c + start * in_start - solved.integral) / a
    return of_value, Partials(in_a, in_b, in_c, in_start)


@kernel
def evolve(
    y: Complex,
    dy: Complex,
    late: Array,
    early: Array,
    knots: Array,
    values: Array,
    terms: NDArray[np.int64],
    pushes: NDArray[np.int64],
) -> None:
    """As `coupled.evolve`, in closed form."""
    size, count = y.shape[1] - 4, len(terms)
    for row in range(len(y)):
        here, moves = y[row], dy[row]
        for piece in range(len(knots) - 2, -1, -1):
            time = min(late[row], knots[piece + 1]) - max(early[row], knots[piece])
            if time <= 0:
                continue
            for k in range(size):
                a, b, c, feed = equation_of(k, here, values[piece], terms)
                solved = solve(a, b, c, here[k], time)
                if not math.isfinite(solved.integral.real):
                    here[-1] = math.inf
                    continue
                of_value, of_integral = partials(a, c, here[k], time, solved)
                for direction in range(len(moves)):
                    moves[direction, size] += feed * of_integral.start * moves[direction, k]
                    moves[direction, k] *= of_value.start
                for n in range(len(pushes)):
                    direction, term, push = pushes[n, 0], pushes[n, 1], values[piece, count + n, 0]
                    target, i, j = terms[term, 0], terms[term, 1], terms[term, 2]
                    if target == k:
                        if i >= size:
                            factor, in_value, in_integral = push * here[i] * here[j], of_value.c, of_integral.c
                        elif j >= size:
                            factor, in_value, in_integral = push * here[j], of_value.b, of_integral.b
                        else:
                            factor, in_value, in_integral = complex(push), of_value.a, of_integral.a
                        moves[direction, k] += factor * in_value
                        moves[direction, size] += factor * feed * in_integral
                    elif i == k:
                        moves[direction, size] += push * here[j] * solved.integral
                here[k] = solved.value
                here[-1] += feed * solved.integral
            _, _, constant, _ = equation_of(size, here, values[piece], terms)
            here[-1] += constant * time
            for n in range(len(pushes)):
                direction, term, push = pushes[n, 0], pushes[n, 1], values[piece, count + n, 0]
                if terms[term, 0] == size and terms[term, 1] >= size:
                    moves[direction, size] += push * here[terms[term, 1]] * here[terms[term, 2]] * time
