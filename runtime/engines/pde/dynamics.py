"""The diffusion that a grid is built for."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ...models.capabilities import Operator, OperatorRow
from ...models.compiled import CompiledModel
from ...models.guards import vouches_for
from ...support.types import Array

VARIANCE = OperatorRow.VARIANCE


@attrs.frozen(eq=False)
class Dynamics:
    """Two coordinates, of which one or both may stand still."""

    coefficients: Callable[[Any, Any, Any], Array]  # (t, x, y) to the rows of `Operator`
    variables: tuple[int | None, int | None]  # the entry of z that each axis is, if any
    start: tuple[float, float]
    ends: Array  # for each axis
    absorbs: NDArray[np.bool_]  # at each end of the grid
    breaks: Array
    is_stepwise: bool

    @classmethod
    def of(cls, model: CompiledModel, operator: Operator, spot: float) -> "Dynamics":
        z, p, stock = model.z(spot), model.p, len(model.equations.states)
        first, second = variables = (*operator.axes, None, None)[:2]

        def coefficients(time: Any, x: Any, y: Any) -> Array:
            shape = np.broadcast(time, x, y).shape
            found = operator.coefficients(
                time, [x if i == first else y if i == second else v for i, v in enumerate(z)], p
            )
            return found if found.shape[1:] == shape else np.array([np.full(shape, row) for row in found])

        # Stopping the stock far out keeps it a martingale. Where it may be none, a reflection leaks as it should.
        leaks = not vouches_for(model, "stock_martingale") and second is None
        ends = np.array([(0.0, 0.0) if i is None else model.bounds[i] for i in variables])
        absorbs = np.array([[i == stock] * 2 for i in variables]) & ~(leaks & np.isinf(ends))
        start = (0.0 if first is None else z[first], 0.0 if second is None else z[second])
        return cls(
            coefficients, (first, second), start, ends, absorbs, model.equations.breaks(z, p), operator.is_stepwise
        )
