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
from . import averages
from .jumps import Sources, add_changes, excess
from .separable import Solved, solve
from .special.elementary import decay_integrals, square, times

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


@inline
def _equation(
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


@kernel
def _advance(
    here: Complex,
    moves: Complex,
    changes: Complex,
    time: float,
    values: Array,
    terms: NDArray[np.int64],
    pushes: NDArray[np.int64],
) -> None:
    """Takes psi back over the time, with its share of phi and their derivatives `moves`.

    A row of `changes` has those of a source's excess.
    """
    size, count = moves.shape[1] - 1, len(values) - len(pushes)
    for k in range(size):
        a, b, c, feed = _equation(k, size, here, values, terms)
        solved = solve(a, b, c, here[k], time)
        if not math.isfinite(solved.integral.real):
            here[-1] = math.inf
            continue
        of_value, of_integral = partials(a, c, here[k], time, solved)
        for direction in range(len(moves)):
            moves[direction, size] += feed * of_integral.start * moves[direction, k]
            moves[direction, k] *= of_value.start
        for n in range(len(pushes)):
            direction, term, push = pushes[n, 0], pushes[n, 1], values[count + n]
            if term >= len(terms):
                continue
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
        for n in range(len(terms) if len(changes) else 0):
            if terms[n, 0] == k and 0 <= terms[n, 1] - size < len(changes) and values[n] != 0:
                for direction in range(len(moves)):
                    factor = values[n] * changes[terms[n, 1] - size, direction]
                    moves[direction, k] += factor * of_value.c
                    moves[direction, size] += factor * feed * of_integral.c
        here[k] = solved.value
        here[-1] += feed * solved.integral


@kernel
def _set_excesses(
    here: Complex,
    moves: Complex,
    changes: Complex,
    time: float,
    values: Array,
    terms: NDArray[np.int64],
    sources: Sources,
    pushes: NDArray[np.int64],
    edges: Array,
) -> None:
    """Their means over the time go into `here`, and the derivatives of those into `changes`."""
    size, changes[:] = sources.size, 0
    for source in range(len(changes)):
        here[size + source] = 0
        if not sources.moves_states[source]:
            here[size + source] = excess(source, here, values, sources, None)
            add_changes(changes[source], 1.0, source, here, moves, values, sources, pushes)
    for source in range(len(changes)):
        if not sources.moves_states[source]:
            continue
        point, its_moves, own = here.copy(), moves.copy(), changes[source]
        course = np.empty((size, averages.D + 1), np.complex128)
        for k in range(size):
            a, b, c, _ = _equation(k, size, here, values, terms)
            solved = solve(a, b, c, here[k], time)
            averages.note(course, k, a, c, here[k], solved.d, solved.near)
        here[size + source], panels = averages.mean_excess(source, point, course, time, values, sources, None, edges)
        for panel in range(panels):
            width = edges[panel + 1] - edges[panel]
            for node in range(len(averages.NODES)):
                for k in range(size):
                    point[k] = here[k]
                    for direction in range(len(moves)):
                        its_moves[direction, k] = moves[direction, k]
                _advance(point, its_moves, changes, edges[panel] + width * averages.NODES[node], values, terms, pushes)
                weight = averages.WEIGHTS[node] * width / time
                add_changes(own, weight, source, point, its_moves, values, sources, pushes)


@kernel
def evolve(
    y: Complex,
    dy: Complex,
    late: Array,
    early: Array,
    knots: Array,
    values: Array,
    terms: NDArray[np.int64],
    sources: Sources | None,
    pushes: NDArray[np.int64],
) -> None:
    """As `coupled.evolve_with_tangents`, in closed form."""
    size, count = dy.shape[2] - 1, values.shape[1] - len(pushes)
    changes, edges = np.empty((y.shape[1] - 4 - size, dy.shape[1]), np.complex128), np.empty(averages.MOST_PANELS + 1)
    for piece in range(len(knots) - 2, -1, -1):
        own = values[piece, :, 0].copy()
        for row in range(len(y)):
            time = min(late[row], knots[piece + 1]) - max(early[row], knots[piece])
            if time <= 0:
                continue
            here, moves = y[row], dy[row]
            if sources is not None:
                _set_excesses(here, moves, changes, time, own, terms, sources, pushes, edges)
            _advance(here, moves, changes, time, own, terms, pushes)
            here[-1] += _equation(size, size, here, own, terms)[2] * time
            for n in range(len(pushes)):
                direction, term, push = pushes[n, 0], pushes[n, 1], own[count + n]
                if term < len(terms) and terms[term, 0] == size and terms[term, 1] >= size:
                    moves[direction, size] += push * here[terms[term, 1]] * here[terms[term, 2]] * time
            for n in range(len(terms) if len(changes) else 0):
                if terms[n, 0] == size and 0 <= terms[n, 1] - size < len(changes) and own[n] != 0:
                    for direction in range(len(moves)):
                        moves[direction, size] += own[n] * time * changes[terms[n, 1] - size, direction]
