"""A portfolio of liquid instruments with a product's sensitivities. Buehler (2006b), section 5.2."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...errors import InputError, NumericalError, unknown
from ..engines.base import Result
from ..support.terms import checked
from ..support.types import Array


@attrs.frozen(eq=False)
class ParameterHedge:
    """`positions` in the instruments, in order, and `stock` shares. To hedge the product, hold the opposite.

    `exposures` are the product's sensitivities, and `residuals` what the portfolio leaves of them.
    """

    positions: Array
    stock: float
    exposures: Mapping[str, float]
    residuals: Mapping[str, float]
    cost: float
    model_error: float | None  # of the portfolio's price, against the market's


@attrs.frozen(eq=False)
class Limits:
    """Any of them asks for the linear program."""

    tolerances: Any
    positions: Any
    costs: Any
    prices: Any
    model_error: float | None


class _Constraint(NamedTuple):
    """The positions times the `slopes` must come within `tolerance` of the `aim`."""

    slopes: Array
    aim: float
    tolerance: float


class _Columns(NamedTuple):
    """With an entry for each contract; `slopes` has such a row for each sensitivity."""

    values: Array
    deltas: Array
    slopes: Array

    @classmethod
    def of(cls, results: Sequence[Result]) -> "_Columns":
        tables = []
        for result in results:
            assert result.greeks is not None
            parts = result.value, result.greeks.delta, *result.greeks.sensitivities.values()
            tables.append([np.ravel(part) for part in parts])
        table = np.hstack(tables)
        return cls(table[0], table[1], table[2:])


def parameter_hedge(product: Result, instruments: Sequence[Result], scales: Array, limits: Limits) -> ParameterHedge:
    """Least squares weigh each sensitivity by the size of its value, in `scales`."""
    assert product.greeks is not None
    names = list(product.greeks.sensitivities)
    own, (values, deltas, slopes) = _Columns.of([product]), _Columns.of(instruments)
    wanted, count = own.slopes.ravel(), len(values)
    costs = _each("costs", 1.0 if limits.costs is None else limits.costs, count, "zero or positive")
    gaps = None if limits.prices is None else _each("prices", limits.prices, count, "finite") - values
    if all(limit is None for limit in (limits.tolerances, limits.positions, limits.costs, limits.model_error)):
        positions, *_ = np.linalg.lstsq(slopes * scales[:, None], wanted * scales, rcond=1e-8)
    else:
        allowed = _tolerances(limits.tolerances, names)
        constraints = {
            f"the tolerance of {name}": _Constraint(row, aim, allowed[name])
            for name, row, aim in zip(names, slopes, wanted, strict=True)
            if name in allowed
        }
        if limits.model_error is not None:
            if gaps is None:
                raise InputError("a bound on the model error needs the instruments' market prices")
            bound = checked(limits.model_error, "model_error", "zero or positive", scalar=True)
            constraints["the bound on the model error"] = _Constraint(gaps, 0.0, bound)
        positions = _cheapest(constraints, costs, _bounds(limits.positions, count))
    return ParameterHedge(
        np.asarray(positions, dtype=float),
        stock=float(own.deltas.item() - deltas @ positions),
        exposures=dict(zip(names, wanted.tolist(), strict=True)),
        residuals=dict(zip(names, (wanted - slopes @ positions).tolist(), strict=True)),
        cost=0.0 if limits.costs is None else float(costs @ abs(positions)),
        model_error=None if gaps is None else float(gaps @ positions),
    )


def _each(name: str, value: Any, count: int, kind: str) -> Array:
    if np.size(value := checked(value, name, kind)) not in (1, count):
        raise InputError(f"{name} needs one number, or one for each of the {count} instruments")
    return np.broadcast_to(np.ravel(value), count)


def _tolerances(given: Any, names: Sequence[str]) -> dict[str, float]:
    table = {str(k): v for k, v in given.items()} if isinstance(given, Mapping) else dict.fromkeys(names, given or 0.0)
    if strangers := [name for name in table if name not in names]:
        raise InputError("tolerances: " + unknown("name", strangers[0], names))
    return {name: checked(value, "tolerances", "zero or positive", True) for name, value in table.items()}


def _bounds(given: Any, count: int) -> Array:
    """The most that may be bought, and then sold."""
    if given is None:
        return np.full(2 * count, np.inf)
    if isinstance(given, tuple) and len(given) == 2:
        bounds = np.r_[_each("limits", given[1], count, "finite"), -_each("limits", given[0], count, "finite")]
    else:
        bounds = np.tile(_each("limits", given, count, "finite"), 2)
    if np.any(bounds < 0):
        raise InputError("limits must be a size, or a tuple (least, greatest) with zero between them")
    return np.asarray(bounds)


def _cheapest(rows: Mapping[str, _Constraint], costs: Array, bounds: Array) -> Array:
    """A linear program in what is bought and what is sold of each instrument. Each row is scaled to the size 1."""
    from scipy.optimize import linprog

    count = len(costs)
    sizes = np.array([max(abs(slopes).max(), abs(aim), 1e-12) for slopes, aim, _ in rows.values()])
    table = np.reshape([np.r_[row] for row in rows.values()], (len(rows), count + 2)) / sizes[:, None]
    scaled, (aims, tolerances) = table[:, :count], table[:, count:].T
    matrix = np.hstack([scaled, -scaled])
    slack = tolerances + 1e-9  # so that rounding cannot make an exact match infeasible

    def solve(prices: Array, most: Array, give: float) -> Any:
        """With `give`, each constraint may be broken, at the price 1."""
        extra = -np.identity(len(rows))
        limits = np.r_[most, np.full(len(rows), give)]
        return linprog(
            np.r_[prices, np.ones(len(rows))],
            np.block([[matrix, extra], [-matrix, extra]]),
            np.r_[aims + slack, slack - aims],
            bounds=np.column_stack([np.zeros(len(limits)), limits]),
        )

    if (found := solve(np.tile(costs, 2), bounds, 0.0)).success:
        return np.asarray(found.x[:count] - found.x[count : 2 * count])
    if not (nearest := solve(np.zeros(2 * count), bounds, np.inf)).success:
        raise NumericalError(f"the linear program of the hedge failed: {nearest.message}")
    misses = [
        f"{name} is missed by {gap:.3g}"
        for name, gap in zip(rows, nearest.x[2 * count :] * sizes, strict=True)
        if gap > 0
    ]
    unlimited = solve(np.zeros(2 * count), np.full(2 * count, np.inf), 0.0)
    within = " within the position limits" if unlimited.success else ""
    raise InputError(f"no portfolio{within} meets the constraints; at best {', and '.join(misses)}")
