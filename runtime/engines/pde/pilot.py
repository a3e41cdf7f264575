"""Rough quantiles of each coordinate, from its own forward equation, and the axes that follow them.

The second axis goes first, with the other at today's value. The first then sees the second along its quantiles.
"""

import math

import attrs
import numpy as np

from ....errors import NumericalError
from ...numerics.jit import kernel
from ...support.types import Array
from ..grids.axes import Axis, Chart
from .dynamics import Dynamics

_STEPS, _NODES = 24, 241
# The chances below the quantiles that are kept: the ends of a grid, extreme paths, and five equally likely ones.
_CHANCES = np.array([1e-7, 1e-3, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - 1e-3, 1 - 1e-7])
TYPICAL, EXTREME = slice(2, 7), [1, 7]


@attrs.frozen(eq=False)
class Survey:
    times: Array  # the middle of each step
    axes: tuple[Axis, Axis]
    quantiles: tuple[Array, Array]  # for each axis, by step and chance


def survey(dynamics: Dynamics, horizon: float) -> Survey:
    times = (np.arange(_STEPS) + 0.5) * horizon / _STEPS
    others = np.full((_STEPS, len(_CHANCES)), dynamics.start[0])
    second, beside = _follow(dynamics, 1, times, others)
    first, quantiles = _follow(dynamics, 0, times, beside)
    return Survey(times, (first, second), (quantiles, beside))


def _follow(dynamics: Dynamics, axis: int, times: Array, others: Array) -> tuple[Axis, Array]:
    start, (lower, upper), horizon = dynamics.start[axis], dynamics.ends[axis], times[0] + times[-1]
    if dynamics.variables[axis] is None or lower == upper:
        return Axis.fixed(start), np.full_like(others, start)
    is_alone = not np.ptp(others)

    def moves(points: Array, columns: slice | list[int]) -> Array:
        """The drift and variance rate, by step, path of the other coordinate, and point."""
        pair = (points, others[:, [0] if is_alone else columns, None])
        found = dynamics.coefficients(times[:, None, None], *(pair[::-1] if axis else pair))
        return np.clip(np.nan_to_num(found[[axis, 2 + 2 * axis]]), -1e150, 1e150)

    def exponent(end: float, side: int) -> float:
        pair = (np.array([end]), others[:, TYPICAL])
        at_end = dynamics.coefficients(times[:, None], *(pair[::-1] if axis else pair))
        if np.isinf(at_end).any() and not dynamics.absorbs[axis, int(side < 0)]:
            return 1.0  # a pole cannot be a node
        near, nearer = moves(end + side * abs(start - end) * np.array([1e-4, 1e-6]), TYPICAL)[1].mean(axis=(0, 1))
        return (
            round(math.log(near / nearer) / math.log(1e4), 2) if near > 0 and nearer > 0 else 1.0 if near > 0 else 0.5
        )

    chart = Chart.of(lower, upper, start, exponent)
    drift, rate = abs(moves(np.array([start]), TYPICAL)).mean(axis=(1, 2, 3))
    shift = max(drift * horizon + math.sqrt(rate * horizon), 1e-7 * (abs(start) or 1.0))
    centre = float(chart.there(start))
    moved = (
        min(start + shift, (start + upper) / 2)
        if upper - start >= min(start - lower, shift)
        else max(start - shift, (start + lower) / 2)
    )
    scale = abs(float(chart.there(moved)) - centre)
    wide = Axis(
        chart, max(centre - 1e4 * scale, chart.low), min(centre + 1e4 * scale, chart.high), (centre,), scale / 30
    )
    nodes = wide.nodes(_NODES - 1)
    if not np.all(np.diff(nodes) > 0):
        nodes = np.unique(nodes)

    def quantiles(drift: Array, rate: Array) -> Array:
        step, absorbs = horizon / _STEPS, dynamics.absorbs[axis]
        return _quantiles(nodes, drift.copy(), rate.copy(), start, step, absorbs[0], absorbs[1])

    found = quantiles(*moves(nodes, TYPICAL).mean(axis=2))
    low, high = found[:, 0].min(), found[:, -1].max()
    for path in () if is_alone else moves(nodes, EXTREME).transpose(2, 0, 1, 3):
        extreme = quantiles(*path)
        low, high = min(low, extreme[:, 1].min()), max(high, extreme[:, -2].max())
    if not np.isfinite(found).all():
        raise NumericalError("the coefficients are not finite where the model goes; use MonteCarlo")
    u = np.clip(chart.there(found), chart.low, chart.high)
    width = max(float(np.max(u[:, 6] - u[:, 2])) / 2.56, scale / 100)
    low, high = (float(chart.there(end)) for end in (low, high))
    low, high = max(min(low, centre - 2 * width), chart.low), min(max(high, centre + 2 * width), chart.high)
    low, high = (limit if abs(limit - end) < width else end for end, limit in ((low, chart.low), (high, chart.high)))
    return Axis(chart, low, high, (centre, float(np.median(u[:, 4]))), 0.8 * width), found


@kernel
def _quantiles(
    x: Array, drift: Array, rate: Array, start: float, step: float, stops_low: bool, stops_high: bool
) -> Array:
    """By implicit Euler steps of a Markov chain with the right mean, whose tails err on the wide side."""
    count = len(x)
    found, mass = np.empty((len(drift), len(_CHANCES))), np.zeros(count)
    down, up, pivot = np.zeros(count), np.zeros(count), np.empty(count)
    at = 0
    while at < count - 2 and x[at + 1] <= start:
        at += 1
    mass[at + 1] = (start - x[at]) / (x[at + 1] - x[at])
    mass[at] = 1 - mass[at + 1]
    for n in range(len(drift)):
        for i in range(count):
            below, above = x[max(i, 1)] - x[max(i, 1) - 1], x[min(i + 1, count - 1)] - x[min(i + 1, count - 1) - 1]
            mu = drift[n, i]
            a = math.hypot(rate[n, i], max(mu * above, -mu * below))
            down[i] = min(step * (a - mu * above) / (below * (below + above)), 1e12)
            up[i] = min(step * (a + mu * below) / (above * (below + above)), 1e12)
        down[0] = up[-1] = 0.0
        up[0], down[-1] = 0.0 if stops_low else up[0], 0.0 if stops_high else down[-1]
        kept = 1.0  # a pivot less its upward part, which is found without cancellation
        for i in range(count):
            kept = 1 + down[i] * kept / pivot[i - 1] if i else 1.0
            pivot[i] = kept + up[i]
            mass[i] = (mass[i] + (up[i - 1] * mass[i - 1] if i else 0.0)) / pivot[i]
        for i in range(count - 2, -1, -1):
            mass[i] += down[i + 1] * mass[i + 1] / pivot[i]
        i, total = 0, mass[0]
        for k in range(len(_CHANCES)):
            while total < _CHANCES[k] and i < count - 1:
                i += 1
                total += mass[i]
            cell = x[min(i + 1, count - 1)] - x[max(i - 1, 0)]  # the mass is spread over half of it
            found[n, k] = min(
                max(x[i] + (0.5 - (total - _CHANCES[k]) / mass[i]) * cell / 2 * (0 < i < count - 1), x[0]), x[-1]
            )
    return found
