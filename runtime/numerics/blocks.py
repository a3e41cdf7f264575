"""How a generated kernel holds a block of paths.

`work` is one flat array with a row of BLOCK numbers for each coordinate and each normal. Rows of one array at constant
offsets cannot overlap, which is what lets LLVM vectorise the loop over the paths.
"""

import numpy as np
from numpy.typing import NDArray

from ..support.types import Array
from .jit import kernel
from .random import BLOCK

Words = NDArray[np.uint32]


@kernel
def workspace(rows: int) -> tuple[Array, Words]:
    """`work`, and one integer for each path as scratch space."""
    work = np.empty(rows * BLOCK)
    for i in range(len(work)):
        work[i] = 1.0  # a vector may run past the last path, and stray subnormal numbers there would slow it
    return work, np.empty(BLOCK, np.uint32)


@kernel
def load_block(work: Array, paths: Array, block: int) -> None:
    """`paths` has a row for each coordinate and a column for each path."""
    for row in range(paths.shape[0]):
        source, target = paths[row, block * BLOCK :], work[row * BLOCK :]
        for i in range(BLOCK):
            target[i] = source[i]


@kernel
def store_block(work: Array, paths: Array, block: int) -> None:
    for row in range(paths.shape[0]):
        source, target = work[row * BLOCK :], paths[row, block * BLOCK :]
        for i in range(BLOCK):
            target[i] = source[i]


@kernel
def set_aside(work: Array, places: Words, rows: int) -> int:
    """Copy the paths that row number `rows` marks, side by side, into the rows after it. Returns how many there are."""
    marks, count = work[rows * BLOCK :], 0
    for i in range(BLOCK):
        places[count] = i
        count += marks[i] > 0.0  # an `if` here would be mispredicted
    for row in range(rows):
        source, target = work[row * BLOCK :], work[(rows + 1 + row) * BLOCK :]
        for i in range(count):
            target[i] = source[places[i]]
    return count


@kernel
def find_marked(work: Array, offset: int, places: Words) -> int:
    """Lists the paths that the row at `offset` marks, and returns how many there are. Mostly there are none."""
    marks, total = work[offset:], 0
    for i in range(BLOCK):  # this loop vectorises, and the next does not
        total += marks[i] > 0.0
    i = 0
    for found in range(total):
        while not marks[i] > 0.0:
            i += 1
        places[found] = i
        i += 1
    return total


@kernel
def put_back(work: Array, places: Words, rows: int, count: int) -> None:
    """The reverse of `set_aside`."""
    for row in range(rows):
        source, target = work[(rows + 1 + row) * BLOCK :], work[row * BLOCK :]
        for i in range(count):
            target[places[i]] = source[i]


@kernel
def carry(
    work: Array, first_partial: int, terms: NDArray[np.int64], weights: Array, tangents: Array, block: int
) -> None:
    """The chain rule over one step, for the `tangents` of a block, which go by direction, coordinate and path.

    From `work[first_partial]` on there is a row for each of the `terms` (target, source): the derivative of a new
    coordinate in an old one, or in a column of the table, which is numbered after them. `weights` go by direction and
    term. They are the column's own tangent, or for a coordinate 1; a term with the weight 0 is spared. The rows after
    the partials, one for each coordinate, are scratch space.
    """
    _, coordinates, width = tangents.shape
    flat, size = tangents.reshape(-1), np.uint64(BLOCK)  # unsigned indices cannot wrap around, so the loops vectorise
    first_sum = first_partial + len(terms) * BLOCK
    for direction in range(len(tangents)):
        first_tangent = direction * coordinates * width + block * BLOCK
        reached = 0  # the coordinates from this one on have no term, and their tangents are zero
        for term in range(len(terms)):
            target, source, weight = terms[term, 0], terms[term, 1], weights[direction, term]
            if weight == 0.0:
                continue
            total, partial = np.uint64(first_sum + target * BLOCK), np.uint64(first_partial + term * BLOCK)
            while reached <= target:  # the terms are sorted by their target
                cleared = np.uint64(first_sum + reached * BLOCK)
                for i in range(size):
                    work[cleared + i] = 0.0
                reached += 1
            if source < coordinates:
                old = np.uint64(first_tangent + source * width)
                for i in range(size):
                    work[total + i] += work[partial + i] * flat[old + i]
            else:
                for i in range(size):
                    work[total + i] += work[partial + i] * weight
        for target in range(reached):
            total, new = np.uint64(first_sum + target * BLOCK), np.uint64(first_tangent + target * width)
            for i in range(size):
                flat[new + i] = work[total + i]
