"""Times at which steps must end, because a coefficient is not smooth there.

A step takes the coefficients at its middle, which is of second order only if they are smooth. Halving the stretches
that lead up to a pole or a jump restores that order, since each of the halves is smooth on its own scale.
"""

import warnings

import attrs
import numpy as np

from ....errors import VolspecWarning
from ...numerics.quadrature import Scan
from ...support.types import Array
from .dynamics import Dynamics

SHORTEST = 1e-12  # of a stretch, as a share of the time at its end

_PARTS = 16  # of the horizon, at first
_MOST_HALVINGS, _MOST_AT_ONCE = 300, 64
_ROUGH = 1e-4  # two rules of quadrature differ by this share on a stretch that is not smooth
_NEGLIGIBLE, _HARMFUL = 1e-10, 1e-7  # as shares of the integral up to the horizon
_RULES = [np.polynomial.legendre.leggauss(count) for count in (4, 7)]


def with_rough_times(dynamics: Dynamics, horizon: float) -> Dynamics:
    """The same, with breaks that close in on each time at which a coefficient at today's point is not smooth."""
    if dynamics.is_stepwise or horizon <= 0:
        return dynamics
    listed = dynamics.breaks[(dynamics.breaks > 0) & (dynamics.breaks < horizon)]
    edges = np.union1d(np.linspace(0, horizon, _PARTS + 1), listed)
    events = Scan(lambda time: dynamics.coefficients(time, *dynamics.start), edges).cuts(_HARMFUL)
    edges = np.union1d(edges, events)
    early, late, found = edges[:-1], edges[1:], [dynamics.breaks, events]
    sizes, gaps = _integrals(dynamics, early, late)
    total, is_resolved = sizes.sum(axis=1, keepdims=True), True
    for halvings_left in range(_MOST_HALVINGS, -1, -1):
        is_rough = ((gaps > _ROUGH * sizes) & (gaps > _NEGLIGIBLE * total)).any(axis=0)
        can_split = (late - early > 8 * SHORTEST * late) & (halvings_left > 0 and is_rough.sum() <= _MOST_AT_ONCE)
        is_resolved &= not (gaps > _HARMFUL * total)[:, is_rough & ~can_split].any()
        early, late = early[is_rough & can_split], late[is_rough & can_split]
        if not len(early):
            break
        middle = (early + late) / 2
        found += [early, middle, late]
        early, late = np.r_[early, middle], np.r_[middle, late]
        sizes, gaps = _integrals(dynamics, early, late)
    if not is_resolved:
        message = "a coefficient changes with time too abruptly for the grid's steps, so the error may be understated"
        warnings.warn(message, VolspecWarning, stacklevel=7)
    return attrs.evolve(dynamics, breaks=np.unique(np.concatenate(found)))


def _integrals(dynamics: Dynamics, early: Array, late: Array) -> tuple[Array, Array]:
    """For each coefficient and stretch: the integral of its size, and the gap between two rules for its own."""
    halves, signed = (late - early) / 2, []
    for nodes, weights in _RULES:
        with np.errstate(all="ignore"):
            rows = dynamics.coefficients(early[:, None] + halves[:, None] * (nodes + 1), *dynamics.start)
        rows = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
        signed.append(rows @ weights * halves)
    return abs(rows) @ weights * halves, abs(signed[1] - signed[0])
