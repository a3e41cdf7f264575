"""Payoffs on a grid, so that the error does not depend on where a kink falls. Andersen and Piterbarg, section 9.4.6.

A node gets the payoff there, plus its share of what linear interpolation misses in the two cells beside it.
"""

from collections.abc import Callable

import numpy as np

from ...products.shapes import Linear, Option
from ...support.types import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def project(function: Callable[[Array], Array], nodes: Array, kinks: Array) -> Array:
    """`function` is smooth between the kinks, at which it may also jump."""
    values, edges = (
        np.asarray(function(nodes), float),
        np.union1d(nodes, kinks[(kinks > nodes[0]) & (kinks < nodes[-1])]),
    )
    cell, halves = np.searchsorted(nodes, edges[:-1], side="right") - 1, np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + halves * (_NODES + 1)
    share = (points - nodes[cell, None]) / np.diff(nodes)[cell, None]
    line = values[cell, None] + share * np.diff(values)[cell, None]
    missed = (np.reshape(function(points.ravel()), points.shape) - line) * halves
    left, right = (
        np.bincount(cell, (missed * part) @ _WEIGHTS, len(nodes) - 1).astype(float) for part in (1 - share, share)
    )
    return _corrected(values[:, None], nodes, left[:, None], right[:, None])[:, 0]


def positive_part(gap: Array, nodes: Array) -> Array:
    """Of a smooth function, which has a row for each node."""
    if len(nodes) == 1:
        return np.maximum(gap, 0)
    crosses, rise = gap[:-1] * gap[1:] < 0, np.diff(gap, axis=0)
    share = np.divide(-gap[:-1], rise, out=np.zeros_like(rise), where=crosses)
    missed = -abs(rise) * np.diff(nodes)[:, None] * share * (1 - share) / 2
    return _corrected(np.maximum(gap, 0), nodes, missed * (2 - share) / 3, missed * (1 + share) / 3)


def on_levels(shape: Linear | Option, levels: Array, nodes: Array) -> Array:
    """The shape of a level that is a smooth function, and has a row for each node."""
    gap = levels - shape.strike
    return positive_part(shape.side * gap, nodes) if isinstance(shape, Option) else gap


def _corrected(values: Array, nodes: Array, left: Array, right: Array) -> Array:
    """Adding h**2/8 times the second difference cancels the leading error of an option at the money."""
    steps, result = np.diff(nodes)[:, None], values.copy()
    areas = (steps[:-1] + steps[1:]) / 2
    result[1:-1] += (right[:-1] + left[1:]) / areas
    result[1:-1] += np.diff(np.diff(result, axis=0) / steps, axis=0) / areas * steps[:-1] * steps[1:] / 8
    return result


def rough_points(function: Callable[[Array], Array], edges: Array) -> Array:
    """Points that close in on each kink and jump between the edges."""
    left, right = edges[:-1], edges[1:]
    found = []
    for _ in range(36):
        points = left[:, None] + (right - left)[:, None] * np.linspace(0, 1, 9)
        values = np.reshape(function(points.ravel()), points.shape)
        roughness = abs(np.diff(values, 6)).max(axis=1)
        split = roughness > 1e-4 * np.ptp(values, axis=1) + 1e-12 * abs(values).max(axis=1)
        if not 0 < split.sum() < 5000:
            break
        found.append(middle := points[split, 4])
        left, right = np.r_[left[split], middle], np.r_[middle, right[split]]
    return np.concatenate([edges[:0], *found])
