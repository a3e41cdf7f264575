"""Carr and Sun's equation (124), for claims on a later swap rate when an earlier swap matures.

One noise moves both states. The axes are the earlier one, y, and the gap d to the later one, which stays positive.
With realized variance as the clock the equation has no time in it: the generator of (y, d) applied to the value is
zero, and the value is the payoff where y is zero. So it is one sparse linear system.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....errors import NumericalError
from ...models.swap_rate import CompiledSwapRateModel
from ...support.types import Array
from ..grids.axes import Axis, Coordinate, probe

_INTERVALS = 24  # on each axis, for each unit of refinement
_LEAST_SPREAD, _MOST_SPREAD = 0.02, 1.0  # of log d, until the earlier swap matures
_LEAST_REACH, _REACH_IN_SPREADS = 3, 12  # of each axis beyond today's point, in logarithms
# The axis of y is log(1 + y/unit): linear near zero and logarithmic above. Today's y is this many units, at about 3.
_UNITS, _TODAY, _DENSE_WITHIN = 20, 3.0, 2.0


class Solution(NamedTuple):
    """At today's two states, for each payoff."""

    value: Array
    in_near: Array
    in_far: Array


class _Differences(NamedTuple):
    """Sparse matrices on one axis."""

    central: Any
    second: Any
    from_below: Any  # a one-sided first difference, for a drift that points down


def solve(
    model: CompiledSwapRateModel, near: float, far: float, payoffs: Callable[[Array], Array], refinement: int
) -> Solution:
    """`payoffs(gaps)` has a row for each gap and a column for each payoff."""
    from scipy.sparse.linalg import splu

    y, d = _nodes(model, near, far, _INTERVALS * refinement)
    generator = _generator(model, y, d)
    known = len(d)  # the first nodes, where y is zero
    equations = generator[known:]
    ending = payoffs(d)
    try:
        inside = splu(equations[:, known:].tocsc()).solve(-(equations[:, :known] @ ending))
    except RuntimeError:
        raise NumericalError(f"the equation of {model.name} has no solution on the grid; use MonteCarlo") from None
    values = np.vstack([ending, inside]).reshape(len(y), len(d), -1)
    (*at_y, _), (*at_d, _) = probe(y, near), probe(d, far - near)  # weights of the value and the slope
    (value, in_gap), (in_y, _) = np.einsum("ai,bj,ijc->abc", at_y, at_d, values)
    return Solution(value, in_y - in_gap, in_gap)


def _nodes(model: CompiledSwapRateModel, near: float, far: float, intervals: int) -> tuple[Array, Array]:
    gap = far - near
    _, (g_near, g_far), _ = model.coefficients(np.array([near, far]))
    spread = float(np.clip(abs(g_far - g_near) / gap * np.sqrt(near), _LEAST_SPREAD, _MOST_SPREAD))
    reach = _LEAST_REACH + _REACH_IN_SPREADS * spread
    scaled = Coordinate(np.log1p, lambda u: near * np.expm1(u) / _UNITS, 0.0, np.inf)
    of_y = Axis(scaled, 0.0, _TODAY + reach, (_TODAY,), _DENSE_WITHIN)
    centre = np.log(gap)
    of_gap = Axis(Coordinate(np.log, np.exp, -np.inf, np.inf), centre - reach, centre + reach, (centre,), spread)
    return of_y.nodes(intervals), of_gap.nodes(intervals)


def _generator(model: CompiledSwapRateModel, y: Array, d: Array) -> Any:
    """A sparse matrix on the nodes, among which d runs fastest."""
    from scipy import sparse

    earlier, gaps = np.meshgrid(y, d, indexing="ij")
    drift, g, _ = model.coefficients(earlier)
    later_drift, later_g, _ = model.coefficients(earlier + gaps)
    in_y, in_d = _differences(y), _differences(d)
    same_y, same_d = sparse.identity(len(y)), sparse.identity(len(d))
    terms = [
        (np.minimum(drift, 0), in_y.from_below, same_d),
        (np.maximum(drift, 0), in_y.central, same_d),
        (g**2 / 2, in_y.second, same_d),
        (later_drift - drift, same_y, in_d.central),
        ((later_g - g) ** 2 / 2, same_y, in_d.second),
        (g * (later_g - g), in_y.central, in_d.central),
    ]
    matrices = (sparse.diags(weight.ravel()) @ sparse.kron(on_y, on_d) for weight, on_y, on_d in terms)
    return sparse.csr_array(sum(matrices))


def _differences(x: Array) -> _Differences:
    """Central ones reflect at the ends. The one-sided one takes two nodes below, where there are two."""
    from scipy import sparse

    steps = np.diff(x)
    below, above = np.r_[steps[0], steps], np.r_[steps, steps[-1]]
    across = 1 / (below + above)
    inner = np.r_[0, across[1:-1], 0]
    down, up = 2 * across / below, 2 * across / above
    down[0], up[-1] = 0, 0
    far = np.r_[0, 0, steps[1:] / (steps[:-1] * (steps[1:] + steps[:-1]))]
    close = np.r_[0, -1 / steps[0], -1 / steps[1:] - 1 / steps[:-1]]
    return _Differences(
        sparse.diags([-inner[1:], inner[:-1]], [-1, 1]),
        sparse.diags([down[1:], -down - up, up[:-1]], [-1, 0, 1]),
        sparse.diags([far[2:], close[1:], -far - close], [-2, -1, 0]),
    )
