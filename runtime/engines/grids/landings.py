"""The mean of a grid's values over the places where jumps land, as a sparse matrix.

Between nodes the values are interpolated by cubics. Straight lines would add to each jump the variance of a cell,
which swamps small and frequent jumps, and makes the error of a jump of fixed size erratic. Linear functions are exact
either way.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...numerics.jit import inline, kernel
from ...support.types import Array

Matrix = Any  # of numpy or of scipy.sparse
Indices = NDArray[np.int32]

_STEEPEST = 3.0  # a ratio of neighbouring cells, beyond which the smaller one's curvature is trusted less
_BASE = 16  # an extrapolation's slope is taken over one in so many cells: that of the last cell would be stiff


def landing_matrix(
    x: Array, y: Array, to_x: Array, to_y: Array, chances: Array, extrapolates: bool = False, is_cubic: bool = True
) -> Matrix:
    """A row for each row of the landings, and a column for each node in row-major order.

    What lands outside gets the value at the end, or with `extrapolates` along x that of a straight line.
    """
    from scipy.sparse import csr_array

    x, y, to_x, to_y, chances = (np.require(array, float, ["C", "W"]) for array in (x, y, to_x, to_y, chances))
    return csr_array(_rows(x, y, to_x, to_y, chances, extrapolates, is_cubic), shape=(len(chances), len(x) * len(y)))


@inline
def _spread(
    nodes: Array, at: float, cell: int, extrapolates: bool, is_cubic: bool, places: Indices, shares: Array
) -> tuple[int, int]:
    """Fills in the nodes that give the value at a point, and their weights.

    The result is their number, and the point's cell. `cell` is a guess at that.
    """
    last = len(nodes) - 1
    if last == 0 or not nodes[0] < at < nodes[last]:
        end = last if at >= nodes[last] else 0
        places[0], shares[0] = end, 1.0
        if last == 0 or not extrapolates:
            return 1, cell
        base = abs(end - max(last // _BASE, 1))
        beyond = (at - nodes[end]) / (nodes[base] - nodes[end])
        places[1], shares[0], shares[1] = base, 1 - beyond, beyond
        return 2, cell
    while at < nodes[cell]:
        cell -= 1
    while at > nodes[cell + 1]:
        cell += 1
    before, after = max(cell - 1, 0), min(cell + 2, last)
    left, right, width = at - nodes[cell], nodes[cell + 1] - at, nodes[cell + 1] - nodes[cell]
    places[0], places[1], places[2], places[3] = cell, cell + 1, before, after
    shares[0], shares[1], shares[2], shares[3] = right / width, left / width, 0.0, 0.0
    if not is_cubic:
        return 2, cell
    # The cubic is the line, plus a parabola whose curvature blends the second differences at the cell's two ends.
    below, above = nodes[cell] - nodes[before], nodes[after] - nodes[cell + 1]
    blend = 0.0 if below == 0 else 1.0 if above == 0 else (right + above) / (below + width + above)
    if below > 0:
        bend = left * right * blend * min(_STEEPEST * below / width, 1.0) / (below + width)
        shares[2] -= bend / below
        shares[0] += bend / below + bend / width
        shares[1] -= bend / width
    if above > 0:
        bend = left * right * (1 - blend) * min(_STEEPEST * above / width, 1.0) / (above + width)
        shares[3] -= bend / above
        shares[1] += bend / above + bend / width
        shares[0] -= bend / width
    return 4, cell


@kernel
def _rows(
    x: Array, y: Array, to_x: Array, to_y: Array, chances: Array, extrapolates: bool, is_cubic: bool
) -> tuple[Array, Indices, Indices]:
    """The weights, their columns, and where each row starts among them."""
    rows, outcomes = chances.shape
    width, count = len(y), len(x) * len(y)
    most = rows * min(count, outcomes * min(len(x), 4) * min(width, 4))
    weights, columns, starts = np.empty(most), np.empty(most, np.int32), np.zeros(rows + 1, np.int32)
    total, seen_in, touched = np.zeros(count), np.zeros(count, np.int32), np.empty(count, np.int32)
    x_places, y_places, x_shares, y_shares = np.empty(4, np.int32), np.empty(4, np.int32), np.empty(4), np.empty(4)
    x_cell = y_cell = kept = 0
    for row in range(rows):
        found = 0
        for k in range(outcomes):
            if chances[row, k] == 0:
                continue
            in_x, x_cell = _spread(x, to_x[row, k], x_cell, extrapolates, is_cubic, x_places, x_shares)
            in_y, y_cell = _spread(y, to_y[row, k], y_cell, False, is_cubic, y_places, y_shares)
            for i in range(in_x):
                for j in range(in_y):
                    share, node = x_shares[i] * y_shares[j], x_places[i] * width + y_places[j]
                    if seen_in[node] != row + 1:
                        seen_in[node], total[node], touched[found] = row + 1, 0.0, node
                        found += 1
                    total[node] += chances[row, k] * share
        for n in range(found):
            if total[touched[n]] != 0:
                weights[kept], columns[kept] = total[touched[n]], touched[n]
                kept += 1
        starts[row + 1] = kept
    return weights[:kept], columns[:kept], starts
