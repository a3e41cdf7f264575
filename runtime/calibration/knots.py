"""Where a fit puts the knots of a function of time, and what keeps the values there smooth.

A function f is linear between its values f[j] at the times t[j]. The bend at an inner knot is the distance of f[j] from
the chord through its neighbours, as a share of the function's size. The fit adds `roughness` times the mean squared
bend to the mean squared error. Quotes see mostly integrals of f, so without that the values would zigzag.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..models.compiled import CompiledModel
from ..models.guards import inward_drifts
from ..numerics.conditions import Condition
from ..support.types import Array

Combination = dict[str, float]  # a sum of values, each times its number, whose square a fit adds to the error

ROUGHNESS = 1e-5  # bends of 30% cost as much as errors of 0.1 points of volatility
_DAYS = (7, 14, 21, 30, 45, 60)
_YEARS = (0.25, 1 / 3, 0.5, 0.75, 1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 50)
_TENORS = np.array([*(days / 365 for days in _DAYS), *_YEARS])
_ROUNDING = 1e-9  # years
_AMPLE = 1e6  # an inward drift that stands for an infinite one


def usual_times(dates: Array) -> Array:
    """Zero, and for each date the next of the usual tenors.

    So quotes lie between any two knots. Other days mostly get the same knots, and with them the same generated code.
    """
    tenors = np.r_[_TENORS, max(dates.max(), _TENORS[-1])]
    return np.unique(np.r_[0.0, tenors[np.searchsorted(tenors, dates - _ROUNDING)]])


def forward_variances(times: Array, maturities: Array, vols: Array) -> Array:
    """A start for today's curve: the mean forward variance around each knot, from swaps that may be rough guesses."""
    edges = np.r_[0.0, (times[:-1] + times[1:]) / 2, 2 * times[-1]]
    totals = np.interp(edges, maturities, vols) ** 2 * edges
    return np.asarray(np.maximum(np.diff(totals) / np.diff(edges), vols.min() ** 2 / 2))


def bends(names: Sequence[str], times: Sequence[float], size: float, roughness: float) -> list[Combination]:
    """One for each inner knot."""
    inner, rows = range(1, len(times) - 1), []
    for j in inner:
        weight = math.sqrt(roughness / len(inner)) / size
        later = (times[j] - times[j - 1]) / (times[j + 1] - times[j - 1])  # the next knot's share in the chord
        rows.append({names[j - 1]: -weight * (1 - later), names[j]: weight, names[j + 1]: -weight * later})
    return rows


def states_stay_in_range(model: CompiledModel) -> list[Condition]:
    """Algebra does not see into a table, so no check's condition keeps its values from driving a state out.

    Each piece has a condition of its own. The least over all would have a kink wherever two bind, and stall a search.
    """
    names, count = tuple(model.values), len(inward_drifts(model))

    @functools.lru_cache(maxsize=2 * len(names) + 1)  # a point, and a step from it in each value
    def margins(*values: float) -> list[float]:
        found = inward_drifts(model.at(dict(zip(names, map(float, values), strict=True))))
        drifts = [min(entry.drift, _AMPLE) for entry in found]
        return drifts if len(drifts) == count else [min(drifts, default=_AMPLE)] * count  # a switch has met a knot

    def on_piece(index: int) -> Condition:
        def margin(*values: float) -> float:
            return margins(*values)[index]

        return Condition("no state's drift points out of its range", names, lambda *at: margin(*at) >= 0, margin)

    return [on_piece(index) for index in range(count)]
