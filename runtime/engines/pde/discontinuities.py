"""Coefficients that jump with the stock or a state, as a volatility does that switches at a threshold.

The nearest nodes see such a jump up to a cell away from where it is. The error is then of first order, and changes
erratically from grid to grid, so the gaps between grids say little about it. Simulated paths step across the jump,
which leaves a bias of order 1/2 that is hard to measure.

A variable that jumps and has no noise keeps to a few values. Nothing then smooths a kink in a coefficient, so on a grid
that does the same harm.
"""

import numpy as np

from ...support.types import Array
from .dynamics import DRIFT_AND_RATE, Dynamics

DISCONTINUITY_WARNING = (
    "a coefficient jumps with the stock or a state, so prices converge slowly and the error may be understated; "
    "smooth the jump, for instance with tanh"
)
KINK_WARNING = (
    "a coefficient has a kink in a variable that jumps and has no noise, so the grids converge slowly and the error "
    "may be understated; use MonteCarlo"
)

_REACH = 5.0  # of the search, in standard deviations from today's value
_CELLS, _PARTS, _ZOOMS = 24, 8, 4  # down to 1e-4 standard deviations, which no grid tells from a jump
_MOMENTS = np.array([0.1, 0.5, 0.9])  # as shares of the horizon
_LEAST_JUMP = 1e-3  # as a share of the coefficient's largest size in the cell
_NUDGE = 1e-6  # for a slope, as a share of the reach


def has_discontinuity(dynamics: Dynamics, horizon: float) -> bool:
    """Along either variable, with the other at today's value."""
    moving = [index for index, variable in enumerate(dynamics.variables) if variable is not None]
    return _is_found(dynamics, moving, horizon, in_slope=False)


def has_unsmoothed_kink(dynamics: Dynamics, horizon: float) -> bool:
    """Along a variable that jumps and has no noise."""
    jumping = [index for index in range(2) if any(jump.moves[index] is not None for jump in dynamics.jumps)]
    noiseless = [index for index in jumping if dynamics.calm(index, horizon).deviation == 0]
    return _is_found(dynamics, noiseless, horizon, in_slope=True)


def _is_found(dynamics: Dynamics, indices: list[int], horizon: float, in_slope: bool) -> bool:
    times = horizon * (_MOMENTS[1:2] if dynamics.is_stepwise and not len(dynamics.breaks) else _MOMENTS)
    with np.errstate(all="ignore"):
        return any(_jumps_along(dynamics, index, t, horizon, in_slope) for index in indices for t in times.tolist())


def _jumps_along(dynamics: Dynamics, index: int, time: float, horizon: float, in_slope: bool) -> bool:
    """Zooms in on the part of each cell whose change is the least usual. Only a jump keeps its size."""
    today = np.array(dynamics.start)
    drift, rate = dynamics.coefficients(time, today[:1, None], today[1:])[DRIFT_AND_RATE[index], 0, 0]
    leaps = dynamics.leaps(index, time)
    reach = _REACH * np.sqrt((rate + leaps.square) * horizon) + (abs(drift) + abs(leaps.mean)) * horizon
    low, high = np.clip([today[index] - reach, today[index] + reach], *dynamics.ends[index])
    margin = (high - low) / (4 * _CELLS)  # a coefficient may have a root or a pole at an end
    edges = np.linspace(low + margin, high - margin, _CELLS + 1)
    left, length, other = edges[:-1], np.diff(edges), today[[1 - index]]

    def at(points: Array) -> Array:
        x, y = (other, points) if index else (points, other)
        return dynamics.coefficients(time, x[:, None], y).reshape(-1, _CELLS, _PARTS + 1)

    def coefficients() -> Array:
        """By row, cell and point. A slope is added to its coefficient, beside which its rounding is small."""
        points = (left[:, None] + length[:, None] * np.linspace(0, 1, _PARTS + 1)).ravel()
        rows = at(points)
        return rows + (at(points + _NUDGE * (high - low)) - rows) / _NUDGE if in_slope else rows

    rows = coefficients()
    sizes = abs(rows).max(axis=2, keepdims=True) + 1e-12
    for _ in range(_ZOOMS):
        changes = np.diff(rows) / sizes
        unusual = np.nan_to_num(abs(changes - np.median(changes, axis=2, keepdims=True))).max(axis=0)
        if unusual.max() < _LEAST_JUMP:
            return False
        length = length / _PARTS
        left = left + length * unusual.argmax(axis=1)
        rows = coefficients()
    return True
