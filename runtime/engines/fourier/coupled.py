"""Riccati equations in general, by Dormand and Prince's adaptive method of order 8.

The unknowns are psi and phi of `Riccati`, for thousands of arguments u. Each argument needs steps of its own, since
the equations grow stiff with |u|, and some explode. scipy's DOP853 would take all arguments in step, in Python, so
only its tableau and its rule for the step are used, in a compiled loop.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...numerics.jit import inline, kernel
from ...support.types import Array, Complex

TOLERANCE = 1e-12
_MOST_STEPS = 200_000  # for one argument and piece
_EXPLODED = 1e40
_ARGUMENTS_A_CALL = 32  # so that Ctrl-C is heard


def evolve(y: Complex, late: Array, early: Array, knots: Array, values: Array, terms: NDArray[np.int64]) -> None:
    """As `separable.evolve`. On each piece a coefficient is a Chebyshev series, along the last axis of `values`."""
    from scipy.integrate import DOP853  # for its tableau

    degrees = np.max(np.where(values != 0, np.arange(values.shape[2]), 0), axis=2, initial=0)
    tableau = (np.vstack([DOP853.A, DOP853.B]), np.append(DOP853.C, 1.0), np.array([DOP853.E5, DOP853.E3]))
    for first in range(0, len(y), _ARGUMENTS_A_CALL):
        rows = slice(first, first + _ARGUMENTS_A_CALL)
        _solve(y[rows], late[rows], early[rows], knots, values, degrees, terms, *tableau)


@inline
def _slope(
    out: Complex, y: Complex, place: float, values: Array, degrees: NDArray[np.int64], terms: NDArray[np.int64]
) -> None:
    """The right-hand sides. Clenshaw's recurrence sums each coefficient's series at `place`, from -1 to 1."""
    size = len(out) - 1
    for k in range(size + 1):
        out[k] = 0
    for n in range(len(terms)):
        last = before = 0.0
        for order in range(degrees[n], 0, -1):
            last, before = 2 * place * last - before + values[n, order], last
        out[terms[n, 0]] += (place * last - before + values[n, 0]) * y[terms[n, 1]] * y[terms[n, 2]]


@kernel
def _solve(
    y: Complex,
    late: Array,
    early: Array,
    knots: Array,
    values: Array,
    degrees: NDArray[np.int64],
    terms: NDArray[np.int64],
    weights: Array,
    nodes: Array,
    checks: Array,
) -> None:
    """A row of `y` is (psi, u, s, 1, phi), with `size` entries in psi. `checks` give the errors of order 5 and 3."""
    size, stages = y.shape[1] - 4, len(nodes)
    slopes, trial = np.empty((stages, size + 1), np.complex128), np.empty(size + 4, np.complex128)
    for row in range(len(y)):
        here, floor = y[row], 0.0
        for k in range(size + 4):
            trial[k] = here[k]
            floor += abs(here[k]) if k < size + 2 else 0.0
        floor, h = 1e-2 * min(floor, 1.0) + 1e-300, 0.1 / (1 + floor)
        for piece in range(len(knots) - 2, -1, -1):
            time, stop = min(late[row], knots[piece + 1]), max(early[row], knots[piece])
            middle, half = (knots[piece] + knots[piece + 1]) / 2, (knots[piece + 1] - knots[piece]) / 2
            done, steps = 0.0, 0
            while done < time - stop and math.isfinite(here[-1].real):
                step, steps = min(h, time - stop - done), steps + 1
                for stage in range(stages):
                    for k in range(size + 1):
                        place, total = k if k < size else size + 3, 0j
                        for earlier in range(stage):
                            total += weights[stage, earlier] * slopes[earlier, k]
                        trial[place] = here[place] + step * total
                    at = (time - done - nodes[stage] * step - middle) / half
                    _slope(slopes[stage], trial, at, values[piece], degrees[piece], terms)
                fifth = third = largest = 0.0
                for k in range(size + 1):
                    place, high, low = k if k < size else size + 3, 0j, 0j
                    for stage in range(stages):
                        high += checks[0, stage] * slopes[stage, k]
                        low += checks[1, stage] * slopes[stage, k]
                    scale = TOLERANCE * (abs(here[place]) + floor)
                    fifth, third = fifth + (abs(high) / scale) ** 2, third + (abs(low) / scale) ** 2
                    largest = max(largest, abs(trial[place]))
                error = step * fifth / math.sqrt(fifth + 0.01 * third + 1e-300)
                if error <= 1:
                    done += step
                    for k in range(size + 4):
                        here[k] = trial[k]
                factor = min(5.0, max(0.1, 0.9 * (error + 1e-30) ** -0.125)) if math.isfinite(error) else 0.1
                h = max(h, step * factor) if error <= 1 and step < h else step * factor
                if (error <= 1 and largest > _EXPLODED) or h < 1e-15 * done:
                    here[-1] = math.inf
                elif steps > _MOST_STEPS:
                    here[-1] = math.nan
