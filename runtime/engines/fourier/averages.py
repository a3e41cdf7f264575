"""The mean over time of a source's excess, along a psi that is known in closed form.

Where states jump at a rate that does not depend on them, the jumps add to phi alone, and psi is that of the diffusion.
The integrand changes fastest at the start, where psi leaves its first value. So panels start as short as psi's own time
scale, and grow while their Legendre series converge. Lobatto's rule has nodes at both ends, and so sees a thin layer
there, and a psi that leaves the domain of the jump's transform.
"""

import math

import numpy as np

from ...numerics.jit import inline, kernel
from ...support.types import Array, Complex
from .jumps import Sources, Squares, excess
from .special.elementary import decay_integrals, exponential, modulus, reciprocal, square, times

_COUNT = 16
_LEGENDRE = np.polynomial.legendre.Legendre.basis(_COUNT - 1)
_ROOTS = np.r_[-1.0, np.sort(_LEGENDRE.deriv().roots().real), 1.0]
_ROOTS[1:-1] -= _LEGENDRE.deriv()(_ROOTS[1:-1]) / _LEGENDRE.deriv(2)(_ROOTS[1:-1])  # Newton's step, for the last digit
NODES, WEIGHTS = (1 + _ROOTS) / 2, 1 / (_COUNT * (_COUNT - 1) * _LEGENDRE(_ROOTS) ** 2)  # on [0, 1]
_LAST_TERMS = np.linalg.inv(np.polynomial.legendre.legvander(_ROOTS, _COUNT - 1))[-2:].copy()
_ROUGHNESS = 1e-8  # of those terms, relative to the integrand. The rule's error is about the square of it.
MOST_PANELS = 1000

# The columns of a course, which has a row for each psi. The symbols are those of `separable.py`.
START, C, PULL, NEAR, D = range(5)


@inline
def note(course: Complex, k: int, a: float, c: complex, start: complex, d: complex, near: complex) -> None:
    course[k, START], course[k, C], course[k, PULL], course[k, NEAR], course[k, D] = start, c, a * start - near, near, d


@inline
def _psi(course: Complex, k: int, time: float) -> complex:
    start, d = course[k, START], course[k, D]
    if square(d) * time * time < 0.25:
        first, _ = decay_integrals(d, time)
        decay = 1 - d * first
    else:
        decay = exponential(times(-time, d))
        first = (1 - decay) * reciprocal(d)
    psi: complex = (start * (decay - course[k, NEAR] * first) + course[k, C] * first) * reciprocal(
        1 - course[k, PULL] * first
    )
    return psi


@kernel
def mean_excess(
    source: int,
    y: Complex,
    course: Complex,
    time: float,
    values: Array,
    sources: Sources,
    squares: Squares,
    edges: Array,
) -> tuple[complex, int]:
    """And the number of panels, whose ends go into `edges`. It overwrites psi in `y`."""
    speed, is_real = 0.0, y[-4].imag == 0 and y[-3].imag == 0
    for k in range(len(course)):
        speed = max(speed, modulus(course[k, D]) + modulus(course[k, PULL]))
        is_real &= course[k, START].imag == 0
    total, count, width, edges[0] = 0j, 0, 3 / speed if speed > 0 else time, 0.0
    for _ in range(MOST_PANELS):
        left = edges[count]
        is_last = left + 1.1 * width >= time
        width = time - left if is_last else width
        part, before, last, largest = 0j, 0j, 0j, 0.0
        for node in range(_COUNT):
            for k in range(len(course)):
                psi = _psi(course, k, left + width * NODES[node])
                y[k] = complex(psi.real) if is_real else psi
            here = excess(source, y, values, sources, squares)
            if not math.isfinite(here.real):
                return here, 0
            part, largest = part + times(WEIGHTS[node], here), max(largest, abs(here.real) + abs(here.imag))
            before, last = before + times(_LAST_TERMS[0, node], here), last + times(_LAST_TERMS[1, node], here)
        rough = (modulus(before) + modulus(last)) / (_ROUGHNESS * largest + 1e-300)
        if rough <= 1 or width < 1e-17 * time:
            total, count = total + times(width / time, part), count + 1
            edges[count] = left + width
            if is_last:
                return total, count
        width *= min(4.0, max(0.1, 0.9 * (rough + 1e-30) ** -0.1)) if rough <= 1 else max(0.1, 0.7 * rough**-0.1)
    return complex(math.nan), 0


@kernel
def set_moving_excesses(
    y: Complex, count: int, courses: Complex, spans: Array, values: Array, sources: Sources, squares: Squares
) -> None:
    """In the first columns of `y`, the means of those that depend on psi. Each has a course and a span of time."""
    point, edges = np.empty(len(y), np.complex128), np.empty(MOST_PANELS + 1)
    for source in range(len(sources.moves_states)):
        for i in range(count if sources.moves_states[source] else 0):
            for k in range(len(point)):
                point[k] = y[k, i]
            mean = 0j
            if spans[i] > 0 and math.isfinite(point[-1].real):
                mean, _ = mean_excess(source, point, courses[i], spans[i], values, sources, squares, edges)
            y[sources.size + source, i] = mean
