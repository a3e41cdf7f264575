"""Carr and Sun's equation (124), for claims on a later swap rate when an earlier swap matures.

One noise moves both states. The axes are the earlier one, y, and the gap d to the later one, which stays positive.
"""

from collections.abc import Callable

import numpy as np

from ....errors import NumericalError
from ...models.swap_rate import CompiledSwapRateModel
from ...support.types import Array
from ..grids.axes import Axis, Coordinate, probe

_INTERVALS = 24  # on each axis, for each unit of refinement


def solve(
    model: CompiledSwapRateModel, near: float, far: float, payoffs: Callable[[Array], Array], refinement: int
) -> Array:
    """For each column of `payoffs(gaps)`, the value at today's two states and its slopes in them."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    gap, (_, (g_near, g_far), _) = far - near, model.coefficients(np.array([near, far]))
    spread = float(np.clip(abs(g_far - g_near) / gap * np.sqrt(near), 0.02, 1.0))
    reach, centre = 3 + 12 * spread, np.log(gap)
    scaled = Coordinate(np.log1p, lambda u: near * np.expm1(u) / 20, 0.0, np.inf)
    y = Axis(scaled, 0.0, 3 + reach, (3.0,), 2.0).nodes(_INTERVALS * refinement)
    d = Axis(Coordinate(np.log, np.exp, -np.inf, np.inf), centre - reach, centre + reach, (centre,), spread).nodes(
        _INTERVALS * refinement
    )
    (drift, g, _), (later_drift, later_g, _) = (
        model.coefficients(y[:, None] + 0 * d),
        model.coefficients(y[:, None] + d),
    )
    (y_central, y_second, y_down), (d_central, d_second, _) = _differences(y), _differences(d)
    same_y, same_d = sparse.identity(len(y)), sparse.identity(len(d))
    terms = [
        (np.minimum(drift, 0), y_down, same_d),
        (np.maximum(drift, 0), y_central, same_d),
        (g**2 / 2, y_second, same_d),
        (later_drift - drift, same_y, d_central),
        ((later_g - g) ** 2 / 2, same_y, d_second),
        (g * (later_g - g), y_central, d_central),
    ]
    operator = sparse.csr_array(sum(sparse.diags(w.ravel()) @ sparse.kron(a, b) for w, a, b in terms))[len(d) :]
    ending = payoffs(d)
    try:
        inside = splu(operator[:, len(d) :].tocsc()).solve(-(operator[:, : len(d)] @ ending))
    except RuntimeError:
        raise NumericalError(f"the equation of {model.name} has no solution on the grid; use MonteCarlo") from None
    values = np.vstack([ending, inside]).reshape(len(y), len(d), -1)
    (value, in_gap), (in_near, _) = np.einsum("ai,bj,ijc->abc", probe(y, near)[:2], probe(d, gap)[:2], values)
    return np.column_stack([value, in_near - in_gap, in_gap])


def _differences(x: Array) -> tuple[object, object, object]:
    """Central first and second differences, with a reflection at the ends; and a one-sided first, from below."""
    from scipy import sparse

    steps = np.diff(x)
    below, above = np.r_[steps[0], steps], np.r_[steps, steps[-1]]
    across = 1 / (below + above)
    inner = np.r_[0, across[1:-1], 0]
    down, up = 2 * across / below, 2 * across / above
    down[0], up[-1] = 0, 0
    far = np.r_[0, 0, steps[1:] / (steps[:-1] * (steps[1:] + steps[:-1]))]
    close = np.r_[0, -1 / steps[0], -1 / steps[1:] - 1 / steps[:-1]]
    return (
        sparse.diags([-inner[1:], inner[:-1]], [-1, 1]),
        sparse.diags([down[1:], -down - up, up[:-1]], [-1, 0, 1]),
        sparse.diags([far[2:], close[1:], -far - close], [-2, -1, 0]),
    )
