"""Richardson's extrapolation of a second-order method, with an error that chance does not make small.

Three grids give two extrapolations, and their gap is the plain estimate of the error. But the gap changes sign as
today's point moves, so at some points it vanishes while the error does not. The estimate is therefore the largest of
several signs of error, which do not vanish together: the gap; the gap a little way off, which the gaps of the slopes
give; a share of the gap one refinement earlier; and a share of the last correction.

The shares are calibrated against exact prices by tests/support/sweep_grids.py.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ..support.types import Array

_WAY_OFF = 0.5  # as a share of the distance over which the value changes
_OF_EARLIER_GAP = 1 / 8
_IF_SMALL = 1.5  # a factor on an error below the allowed one, which is the likelier to be small by chance
_OF_ALLOWED = 1e-3  # the least error, for what is beyond every grid


@attrs.frozen
class Caution:
    factor: float  # on the whole error
    of_correction: float


SMOOTH = Caution(1.0, 1 / 8)
UNEVEN = Caution(2.0, 1 / 2)  # for a free boundary, a kink that no diffusion smooths, or stiff cells
ERRATIC = Caution(4.0, 1.0)  # for a coefficient that jumps between nodes


@attrs.frozen(eq=False)
class Column:
    """A derivative: its order, and the distance over which the value changes in that direction."""

    order: int
    distance: Array | float


def richardson(
    solve: Callable[[int], Array], columns: Sequence[Column], allowed: Array | float, finest: int, caution: Caution
) -> tuple[Array, Array, int]:
    """Doubles the refinement until the values' error is allowed: the values, their errors and the last refinement.

    `solve` gives a row for each contract, with the value and then the `columns`.
    """
    refinement, found = 4, [solve(1), solve(2), solve(4)]
    while True:
        grids = np.array(found)
        extrapolated = (4 * grids[1:] - grids[:-1]) / 3
        value, gaps = extrapolated[-1], abs(np.diff(extrapolated, axis=0))
        error = np.maximum(gaps[-1], caution.of_correction * abs(value - grids[-1]))
        if len(gaps) > 1:
            error = np.maximum(error, _OF_EARLIER_GAP * gaps[-2])
        for index, column in enumerate(columns, 1):
            if column.order == 1:
                with np.errstate(all="ignore"):  # in a wing, the value changes by all of itself in a shorter distance
                    distance = np.fmin(column.distance, abs(value[:, 0] / value[:, index]))
                    error[:, 0] = np.fmax(error[:, 0], _WAY_OFF * distance * gaps[-1, :, index])
        error *= caution.factor
        error[:, 0] += _OF_ALLOWED * allowed
        if np.all(error[:, 0] <= allowed) or 2 * refinement > finest or not np.isfinite(error).all():
            break
        refinement *= 2
        found.append(solve(refinement))
    error[:, 0] = np.maximum(error[:, 0], np.minimum(_IF_SMALL * error[:, 0], allowed))
    for index, column in enumerate(columns, 1):
        error[:, index] += error[:, 0] / column.distance**column.order
    return value, error, refinement
