"""Compiled time steps on a grid of two axes, either of which may have a single node.

The generator is split as A = A0 + A1 + A2: the mixed derivative, and the parts along each axis. A step treats A0
explicitly, and A1 and A2 implicitly in turn, so that only tridiagonal systems are solved. That is the modified
Craig-Sneyd scheme; see in 't Hout and Mishra (2011).

A stencil has an entry for every node, in row-major order. Its rows are the weights of the node below, the node itself
and the node above along each axis, and the weight of the mixed difference. A padded grid has a row of zeros and one
more zero at each end, so that every node has neighbours. Loops run over slices, or index with unsigned integers,
because numba otherwise tests each index for being negative.
"""

import numpy as np
from numpy.typing import NDArray

from ...numerics.jit import inline, kernel
from ...support.types import Array

# Stable with any correlation from 1/3 on (in 't Hout and Mishra 2011). At 0.4 the stiffest modes also decay.
THETA = 0.4
STENCIL_ROWS = 7
_X_BELOW, _X_OWN, _X_ABOVE, _Y_BELOW, _Y_OWN, _Y_ABOVE, _MIXED = range(STENCIL_ROWS)
_MU_X, _MU_Y, _A_XX, _A_XY, _A_YY = range(5)  # the rows of the coefficients


@inline
def _weights(drift: float, rate: float, below: float, above: float) -> tuple[float, float]:
    """For steps `below` and `above` the node. Linear functions are exact, so a martingale stays one."""
    across = 1 / (below + above)
    return (rate / below - drift) * across, (rate / above + drift) * across


@inline
def _inward(drift: float, rate: float, step: float, absorbs: bool) -> float:
    """At an end. Where the noise vanishes this is the equation itself, and elsewhere a reflection."""
    weight = min(max(drift, 0.0) / step + rate / (step * step), 1e100)
    return weight if weight > 0 and not absorbs else 0.0


@kernel
def assemble(coefficients: Array, x: Array, y: Array, absorbs: NDArray[np.bool_], stencil: Array) -> None:
    """From the rows mu_x, mu_y, a_xx, a_xy and a_yy. `absorbs` has both ends of each axis."""
    rows, width = len(x), len(y)
    across = np.zeros(width)
    across[1:-1] = 1 / (y[2:] - y[:-2])
    below, above = y[1:-1] - y[:-2], y[2:] - y[1:-1]
    for i in range(rows):
        part = slice(i * width, (i + 1) * width)
        lower, upper = stencil[_X_BELOW][part], stencil[_X_ABOVE][part]
        left, right, mixed = stencil[_Y_BELOW][part], stencil[_Y_ABOVE][part], stencil[_MIXED][part]
        drift, rate, link = coefficients[_MU_X, i], coefficients[_A_XX, i], coefficients[_A_XY, i]
        if 0 < i < rows - 1:
            down, up = x[i] - x[i - 1], x[i + 1] - x[i]
            for j in range(width):
                lower[j], upper[j] = _weights(drift[j], rate[j], down, up)
                mixed[j] = link[j] * across[j] * (1 / (down + up))
            mixed[0] = mixed[-1] = 0.0
        else:
            for j in range(width):
                lower[j] = _inward(-drift[j], rate[j], x[i] - x[i - 1], absorbs[0, 1]) if i > 0 else 0.0
                upper[j] = _inward(drift[j], rate[j], x[1] - x[0], absorbs[0, 0]) if i < rows - 1 else 0.0
                mixed[j] = 0.0
        drift, rate = coefficients[_MU_Y, i], coefficients[_A_YY, i]
        left[0] = right[-1] = 0.0
        if width > 1:
            right[0] = _inward(drift[0], rate[0], y[1] - y[0], absorbs[1, 0])
            left[-1] = _inward(-drift[-1], rate[-1], y[-1] - y[-2], absorbs[1, 1])
            left, right, drift, rate = left[1:], right[1:], drift[1:], rate[1:]
            for j in range(width - 2):
                left[j], right[j] = _weights(drift[j], rate[j], below[j], above[j])
    for m in range(rows * width):
        stencil[_X_OWN, m] = -stencil[_X_BELOW, m] - stencil[_X_ABOVE, m]
        stencil[_Y_OWN, m] = -stencil[_Y_BELOW, m] - stencil[_Y_ABOVE, m]


def transpose(stencil: Array, width: int) -> None:
    """Makes the forward equation's stencil of the backward one's. The weights that would leave the grid are zero."""
    for below, above, shift in ((_X_BELOW, _X_ABOVE, width), (_Y_BELOW, _Y_ABOVE, 1)):
        stencil[below], stencil[above] = np.roll(stencil[above], shift), np.roll(stencil[below], -shift)


@kernel
def factor(stencil: Array, width: int, size: float) -> Array:
    """The reciprocal pivots of 1 - size A, for the part A of each axis."""
    pivots = np.empty((2, stencil.shape[1]))
    lower, middle, upper, first = stencil[_X_BELOW][width:], stencil[_X_OWN], stencil[_X_ABOVE], pivots[0]
    for j in range(width):
        first[j] = 1 / (1 - size * middle[j])
    for start in range(0, len(lower), width):
        now, before, own = first[start + width :], first[start:], middle[start + width :]
        down, up = lower[start:], upper[start:]
        for j in range(width):
            now[j] = 1 / (1 - size * (own[j] + size * down[j] * up[j] * before[j]))
    left, middle, right, second = stencil[_Y_BELOW], stencil[_Y_OWN], stencil[_Y_ABOVE], pivots[1]
    for start in range(0, len(left), 8 * width):  # several rows at a time hide the wait for each division
        rows = min(8, (len(left) - start) // width)
        for j in range(width):
            for row in range(rows):
                m, n = np.uint64(start + row * width + j), np.uint64(start + row * width + j - 1)
                second[m] = 1 / (1 - size * (middle[m] + (size * left[m] * right[n] * second[n] if j else 0.0)))
    return pivots


@kernel
def solve_first(stencil: Array, pivots: Array, width: int, size: float, padded: Array) -> None:
    """Thomas's algorithm in place, on whole rows at a time."""
    count = stencil.shape[1]
    for start in range(0, count, width):
        now, before, weight, pivot = (
            padded[start + width + 1 :],
            padded[start + 1 :],
            stencil[_X_BELOW][start:],
            pivots[0][start:],
        )
        for j in range(width):
            now[j] = (now[j] + size * weight[j] * before[j]) * pivot[j]
    for start in range(count - 2 * width, -1, -width):
        now, after = padded[start + width + 1 :], padded[start + 2 * width + 1 :]
        weight, pivot = stencil[_X_ABOVE][start:], pivots[0][start:]
        for j in range(width):
            now[j] += size * weight[j] * pivot[j] * after[j]


@kernel
def solve_second(stencil: Array, pivots: Array, width: int, size: float, padded: Array) -> None:
    """Within four rows at a time, whose recurrences overlap in the processor. The last row may stand for several."""
    if width == 1:
        return
    now, last = padded[width + 1 :], stencil.shape[1] - width
    left, right, pivot = stencil[_Y_BELOW], stencil[_Y_ABOVE], pivots[1]
    for start in range(0, last + 1, 4 * width):
        second, third, fourth = min(start + width, last), min(start + 2 * width, last), min(start + 3 * width, last)
        a = b = c = d = 0.0
        for j in range(width):
            i, k, m, n = np.uint64(start + j), np.uint64(second + j), np.uint64(third + j), np.uint64(fourth + j)
            a, b = (now[i] + size * left[i] * a) * pivot[i], (now[k] + size * left[k] * b) * pivot[k]
            c, d = (now[m] + size * left[m] * c) * pivot[m], (now[n] + size * left[n] * d) * pivot[n]
            now[i], now[k], now[m], now[n] = a, b, c, d
        for j in range(width - 2, -1, -1):
            i, k, m, n = np.uint64(start + j), np.uint64(second + j), np.uint64(third + j), np.uint64(fourth + j)
            a, b = now[i] + size * right[i] * pivot[i] * a, now[k] + size * right[k] * pivot[k] * b
            c, d = now[m] + size * right[m] * pivot[m] * c, now[n] + size * right[n] * pivot[n] * d
            now[i], now[k], now[m], now[n] = a, b, c, d


@kernel
def add(stencil: Array, width: int, padded: Array, straight: float, mixed: float, spare: Array, total: Array) -> None:
    """Adds multiples of the parts along the axes and of the mixed part. With `spare` room, of its transpose."""
    lower, middle, upper = stencil[_X_BELOW], stencil[_X_OWN], stencil[_X_ABOVE]
    left, centre, right = stencil[_Y_BELOW], stencil[_Y_OWN], stencil[_Y_ABOVE]
    link = stencil[_MIXED]
    own, down, up, back, on = (
        padded[width + 1 :],
        padded[1:],
        padded[2 * width + 1 :],
        padded[width:],
        padded[width + 2 :],
    )
    if straight != 0:
        for m in range(len(link)):
            along = lower[m] * down[m] + upper[m] * up[m] + left[m] * back[m] + right[m] * on[m]
            total[m] += straight * (along + (middle[m] + centre[m]) * own[m])
    if width == 1 or len(link) == width:
        return
    if len(spare):
        inner, padded = spare[width + 1 :], spare
        for m in range(len(link)):
            inner[m] = link[m] * own[m]
    a, b, c, d = padded, padded[2:], padded[2 * width :], padded[2 * width + 2 :]
    if len(spare):
        for m in range(len(link)):
            total[m] += mixed * (a[m] - b[m] - c[m] + d[m])
    else:
        for m in range(len(link)):
            total[m] += mixed * link[m] * (a[m] - b[m] - c[m] + d[m])


@kernel
def backward(values: Array, stencil: Array, width: int, step: float, steps: int, damped: bool, running: Array) -> None:
    """Modified Craig-Sneyd steps, of second order; or if `damped` implicit Euler steps, one axis at a time.

    Each row of `values` is a flat grid. `running`, unless it is empty, is a payoff for each unit of time.
    """
    count, size = stencil.shape[1], step * (1.0 if damped else THETA)
    pivots, slope = factor(stencil, width, size), np.empty(count)
    state, change = np.zeros(count + 2 * width + 2), np.zeros(count + 2 * width + 2)
    now, delta, no_spare = state[width + 1 :], change[width + 1 :], slope[:0]
    for row in range(len(values)):
        for m in range(count):
            now[m] = values[row, m]
        for _ in range(steps):
            for m in range(count):
                slope[m] = step * running[m] if len(running) else 0.0
            add(stencil, width, state, 0.0 if damped else step, step, no_spare, slope)
            for stage in range(1 if damped else 2):
                if stage:
                    add(stencil, width, change, (0.5 - THETA) * step, step / 2, no_spare, slope)
                for m in range(count):
                    delta[m] = slope[m] + now[m] if damped else slope[m]
                solve_first(stencil, pivots, width, size, change)
                solve_second(stencil, pivots, width, size, change)
            for m in range(count):
                now[m] = delta[m] if damped else now[m] + delta[m]
        for m in range(count):
            values[row, m] = now[m]


@kernel
def forward(masses: Array, stencil: Array, width: int, step: float, steps: int, damped: bool, running: Array) -> Array:
    """The transpose of `backward`, given that of its stencil, so that both give the same prices.

    The result is what each row of masses has earned of the running payoff.
    """
    count, size = stencil.shape[1], step * (1.0 if damped else THETA)
    pivots, earned = factor(stencil, width, size), np.zeros(len(masses))
    state, change, spare = (
        np.zeros(count + 2 * width + 2),
        np.zeros(count + 2 * width + 2),
        np.zeros(count + 2 * width + 2),
    )
    solved, delta = state[width + 1 :], change[width + 1 :]
    for row in range(len(masses)):
        now = masses[row]
        for _ in range(steps):
            for m in range(count):
                solved[m], delta[m] = now[m], 0.0
            solve_second(stencil, pivots, width, size, state)
            solve_first(stencil, pivots, width, size, state)
            if damped:
                for m in range(count):
                    now[m] = solved[m]
            else:
                add(stencil, width, state, (0.5 - THETA) * step, step / 2, spare, delta)
                solve_second(stencil, pivots, width, size, change)
                solve_first(stencil, pivots, width, size, change)
                for m in range(count):
                    solved[m] += delta[m]
            add(stencil, width, state, 0.0 if damped else step, step, spare, now)
            for m in range(len(running)):
                earned[row] += step * running[m] * solved[m]
    return earned


@kernel
def exercise(values: Array, floor: Array, push: Array, stencil: Array, step: float, damped: bool) -> None:
    """After a step that earned `push`, finds the least push that keeps the values above the floor, and applies it.

    The change solves a complementarity problem with an implicit step along the first axis. Brennan and Schwartz's
    elimination solves it if exercise is at one end, and else falls short. The larger of the results from both ends is
    exact if exercise is on any one interval. `floor` has an entry for each node of the first axis.
    """
    rows, width = values.shape
    size = step if damped else step / 2
    lower, upper = stencil[_X_BELOW].reshape(rows, width), stencil[_X_ABOVE].reshape(rows, width)
    change, ratio, part = np.empty((rows, width)), np.zeros((rows + 2, width)), np.zeros((rows + 2, width))
    for way in (1, -1):
        behind, ahead = (lower, upper) if way > 0 else (upper, lower)
        first, last = (0, rows - 1) if way > 0 else (rows - 1, 0)
        for i in range(first, last + way, way):
            back, on, earned = behind[i], ahead[i], push[i]
            own_ratio, own_part, last_ratio, last_part = (
                ratio[i + 1],
                part[i + 1],
                ratio[i + 1 - way],
                part[i + 1 - way],
            )
            for j in range(width):
                pivot = 1 / (1 + size * (on[j] + back[j] * (1 - last_ratio[j])))
                own_ratio[j] = size * on[j] * pivot
                own_part[j] = (size * back[j] * last_part[j] - step * earned[j]) * pivot
        for i in range(last, first - way, -way):
            own_ratio, own_part, next_part, now, found = (
                ratio[i + 1],
                part[i + 1],
                part[i + 1 + way],
                values[i],
                change[i],
            )
            for j in range(width):
                own_part[j] = max(own_part[j] + own_ratio[j] * next_part[j], floor[i] - now[j])
                found[j] = own_part[j] if way > 0 else max(found[j], own_part[j])
    for i in range(rows):
        below, found, above = change[max(i - 1, 0)], change[i], change[min(i + 1, rows - 1)]
        down, up, now, earned = lower[i], upper[i], values[i], push[i]
        for j in range(width):
            bend = down[j] * (below[j] - found[j]) + up[j] * (above[j] - found[j])
            needed = max(earned[j] + (found[j] - size * bend) / step, 0.0)
            earned[j] = 0.0 if found[j] > floor[i] - now[j] else needed
            now[j] += found[j]
