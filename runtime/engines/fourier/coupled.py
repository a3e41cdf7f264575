"""Riccati equations in general, by Dormand and Prince's adaptive method of order 8.

The unknowns are psi and phi of `Riccati`, for thousands of arguments u. Each argument needs steps of its own, since
the equations grow stiff with |u|, and some explode. scipy's DOP853 would take all arguments in step, in Python, so
only its tableau and its rule for the step are used, in a compiled loop.

Derivatives in the model's values are further unknowns, on the same steps. Along a direction they follow
dy' = J dy + the sum of each push times its term, where J is the Jacobian of the right-hand sides and a push is the rate
at which a coefficient changes. A jump's excess is an entry of y that is set from the others, and so is its derivative.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...numerics.jit import inline, kernel
from ...support.types import Array, Complex
from .jumps import Sources, Squares, add_changes, excess
from .special.elementary import times

TOLERANCE = 1e-12
_MOST_STEPS = 200_000  # for one argument and piece
_EXPLODED = 1e40
_ARGUMENTS_A_CALL = 32  # so that Ctrl-C is heard


def evolve(
    y: Complex,
    late: Array,
    early: Array,
    knots: Array,
    values: Array,
    terms: NDArray[np.int64],
    sources: Sources | None,
    squares: Squares,
) -> None:
    """As `separable.evolve`. On each piece a coefficient is a Chebyshev series, along the last axis of `values`."""
    size = y.shape[1] - 4 if sources is None else sources.size
    none = np.empty((len(y), 0, size + 1), complex)
    evolve_with_tangents(
        y, none, late, early, knots, values, terms, sources, squares, np.empty((0, 2), np.int64), TOLERANCE
    )


def evolve_with_tangents(
    y: Complex,
    dy: Complex,
    late: Array,
    early: Array,
    knots: Array,
    values: Array,
    terms: NDArray[np.int64],
    sources: Sources | None,
    squares: Squares,
    pushes: NDArray[np.int64],
    tolerance: float,
) -> None:
    """For each row of `y`, `dy` has the derivatives of (psi, phi) in each direction.

    A row of `pushes` is a direction and a term. In `values` their series come after those of the terms.
    """
    from scipy.integrate import DOP853  # for its tableau

    degrees = np.max(np.where(values != 0, np.arange(values.shape[2]), 0), axis=2, initial=0)
    tableau = (np.vstack([DOP853.A, DOP853.B]), np.append(DOP853.C, 1.0), np.array([DOP853.E5, DOP853.E3]))
    for first in range(0, len(y), _ARGUMENTS_A_CALL):
        rows = slice(first, first + _ARGUMENTS_A_CALL)
        _solve(
            y[rows],
            dy[rows],
            late[rows],
            early[rows],
            knots,
            values,
            degrees,
            terms,
            sources,
            squares,
            pushes,
            *tableau,
            tolerance,
        )


@inline
def _coefficients(out: Array, place: float, values: Array, degrees: NDArray[np.int64]) -> None:
    """Clenshaw's recurrence sums each series at `place`, from -1 to 1."""
    for n in range(len(out)):
        last = before = 0.0
        for order in range(degrees[n], 0, -1):
            last, before = 2 * place * last - before + values[n, order], last
        out[n] = place * last - before + values[n, 0]


@inline
def _slopes(
    out: Complex,
    unknowns: Complex,
    y: Complex,
    jacobian: Complex,
    changes: Complex,
    coefficients: Array,
    terms: NDArray[np.int64],
    sources: Sources | None,
    squares: Squares,
    pushes: NDArray[np.int64],
) -> None:
    """The right-hand sides of the unknowns: (psi, phi), and the same for each direction. `y` ends in (u, s, 1)."""
    size = len(jacobian) - 1
    for k in range(size):
        y[k] = unknowns[k]
    if sources is not None:
        for source in range(len(sources.moves_states)):
            y[size + source] = excess(source, y, coefficients, sources, squares)
    for k in range(len(out)):
        out[k] = 0
    for n in range(len(terms)):
        if sources is None or coefficients[n] != 0:  # jumps that never come may have an infinite excess
            out[terms[n, 0]] += times(coefficients[n], y[terms[n, 1]]) * y[terms[n, 2]]
    if len(out) == size + 1:
        return
    for k in range(size + 1):
        for i in range(len(y)):
            jacobian[k, i] = 0
    for n in range(len(terms)):
        k, i, j = terms[n, 0], terms[n, 1], terms[n, 2]
        jacobian[k, i] += times(coefficients[n], y[j])
        jacobian[k, j] += times(coefficients[n], y[i])
    for first in range(size + 1, len(out), size + 1):
        for k in range(size + 1):
            for i in range(size):
                out[first + k] += jacobian[k, i] * unknowns[first + i]
    for n in range(len(pushes)):
        first, term = (pushes[n, 0] + 1) * (size + 1), pushes[n, 1]
        if term < len(terms):
            push = coefficients[len(coefficients) - len(pushes) + n]
            out[first + terms[term, 0]] += times(push, y[terms[term, 1]]) * y[terms[term, 2]]
    if sources is not None:
        moves = unknowns[size + 1 :].reshape(len(changes), size + 1)
        for source in range(len(sources.moves_states)):
            changes[:] = 0
            add_changes(changes, 1.0, source, y, moves, coefficients, sources, pushes)
            for k in range(size + 1):
                for direction in range(len(changes) if jacobian[k, size + source] != 0 else 0):
                    out[(direction + 1) * (size + 1) + k] += jacobian[k, size + source] * changes[direction]


@inline
def _size(u: complex) -> float:
    """Up to sqrt(2) less than the modulus, and much quicker."""
    return max(abs(u.real), abs(u.imag))


@kernel
def _solve(
    y: Complex,
    dy: Complex,
    late: Array,
    early: Array,
    knots: Array,
    values: Array,
    degrees: NDArray[np.int64],
    terms: NDArray[np.int64],
    sources: Sources | None,
    squares: Squares,
    pushes: NDArray[np.int64],
    weights: Array,
    nodes: Array,
    checks: Array,
    tolerance: float,
) -> None:
    """A row of `y` is (psi, e, u, s, 1, phi), with `size` entries in psi. `checks` give the errors of order 5 and 3."""
    size, width, stages = dy.shape[2] - 1, y.shape[1] - 1, len(nodes)
    count = (dy.shape[1] + 1) * (size + 1)
    slopes, coefficients = np.empty((stages, count), np.complex128), np.empty(values.shape[1])
    here, trial = np.empty(count, np.complex128), np.empty(count, np.complex128)
    point, jacobian = np.empty(width, np.complex128), np.empty((size + 1, width), np.complex128)
    changes = np.empty(dy.shape[1], np.complex128)
    # Of a step, as a share of the time done. Near the pole of a jump's transform, rounding sets the step much sooner.
    shortest = 1e-15 if sources is None else 1e-9
    for row in range(len(y)):
        floor = 0.0
        for k in range(width):
            point[k] = y[row, k]
            floor += abs(point[k]) if k < size or width - 3 <= k < width - 1 else 0.0
        for k in range(count):
            direction, entry = k // (size + 1) - 1, k % (size + 1)
            here[k] = dy[row, direction, entry] if k > size else y[row, k if k < size else width]
        floor, h = 1e-2 * min(floor, 1.0) + 1e-300, 0.1 / (1 + floor)
        for piece in range(len(knots) - 2, -1, -1):
            time, stop = min(late[row], knots[piece + 1]), max(early[row], knots[piece])
            middle, half = (knots[piece] + knots[piece + 1]) / 2, (knots[piece + 1] - knots[piece]) / 2
            done, steps = 0.0, 0
            while done < time - stop and math.isfinite(here[size].real):
                step, steps = min(h, time - stop - done), steps + 1
                for stage in range(stages):
                    for k in range(count):
                        total = 0j
                        for earlier in range(stage):
                            total += times(weights[stage, earlier], slopes[earlier, k])
                        trial[k] = here[k] + times(step, total)
                    if values.shape[2] > 1 or (steps == 1 and stage == 0):
                        at = (time - done - nodes[stage] * step - middle) / half
                        _coefficients(coefficients, at, values[piece], degrees[piece])
                    _slopes(
                        slopes[stage], trial, point, jacobian, changes, coefficients, terms, sources, squares, pushes
                    )
                fifth = third = largest = 0.0
                is_outside = False  # of the domain of a jump's transform
                for k in range(size + 1):
                    is_outside |= not math.isfinite(slopes[0, k].real)
                for k in range(count):
                    high = low = 0j
                    for stage in range(stages):
                        high += times(checks[0, stage], slopes[stage, k])
                        low += times(checks[1, stage], slopes[stage, k])
                    scale = tolerance * (_size(here[k]) + floor)
                    fifth += (high.real / scale) ** 2 + (high.imag / scale) ** 2
                    third += (low.real / scale) ** 2 + (low.imag / scale) ** 2
                    largest = max(largest, _size(trial[k])) if k <= size else largest
                error = step * fifth / math.sqrt(fifth + 0.01 * third + 1e-300)
                if error <= 1:
                    done += step
                    here, trial = trial, here
                factor = min(5.0, max(0.1, 0.9 * (error + 1e-30) ** -0.125)) if math.isfinite(error) else 0.1
                h = max(h, step * factor) if error <= 1 and step < h else step * factor
                if is_outside or (error <= 1 and largest > _EXPLODED) or h < shortest * done:
                    here[size] = math.inf
                elif steps > _MOST_STEPS:
                    here[size] = math.nan
        for k in range(count):
            if k > size:
                dy[row, k // (size + 1) - 1, k % (size + 1)] = here[k]
            else:
                y[row, k if k < size else width] = here[k]
