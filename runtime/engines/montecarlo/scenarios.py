"""Simulated paths as arrays."""

import contextlib
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from ....errors import InputError, within_memory
from ...market.market import Market
from ...models.compiled import CompiledModel
from ...support.terms import checked
from ...support.types import Array
from .engine import MonteCarlo
from .workers import available_threads, on_threads

_USUAL_PATHS = 1000
_ONE_DAY = 1 / 365
MOST_NUMBERS = 500_000_000


@attrs.frozen(eq=False)
class Scenarios:
    """Arrays with a row for each path and a column for each of `times`. What the model lacks is None.

    `stock` is the traded price. `curve` is forward variance, with a last axis for the times to maturity `maturities`.
    """

    times: Array
    states: Mapping[str, Array]
    stock: Array | None
    integrated_variance: Array | None
    maturities: Array
    curve: Array | None


@within_memory("take fewer paths, times or maturities")
def simulate(model: CompiledModel, times: Any, maturities: Any, market: Market, engine: MonteCarlo) -> Scenarios:
    times, maturities = (
        np.atleast_1d(checked(v, name, "zero or positive"))
        for v, name in ((times, "times"), (maturities, "maturities"))
    )
    if times.ndim > 1 or maturities.ndim > 1:
        raise InputError("times and maturities must be flat lists")
    if objection := engine.scheme_objection(model):
        raise InputError(objection)
    if engine.tolerance or engine.executor is not None:
        raise InputError("tolerance and executor apply to prices; paths are simulated on this machine")
    equations, paths = model.equations, engine.paths or _USUAL_PATHS
    layers = len(equations.states) + 2 + len(maturities) * model.has_curve
    if paths * len(times) * layers > MOST_NUMBERS:
        raise InputError(
            f"that is {paths * len(times) * layers:.3g} numbers; the limit is {MOST_NUMBERS:.0e}. Take fewer"
        )
    horizon = times.max() or _ONE_DAY  # a grid needs a step, even if only today is asked for
    simulation = engine.simulation(model, market, [*times, horizon], [horizon])
    found = np.zeros((layers, paths, len(times)))
    count, size = len(equations.states), paths if engine.sobol else simulation.batch_size

    def fill(first: int) -> None:
        for batch in simulation.batches(first, min(size, paths - first)):
            rows = [batch.state(name, times) for name in equations.states]
            rows += [
                batch.stock(times) if equations.has_stock else 0.0,
                batch.integrated_variance(times) if equations.has_variance else 0.0,
            ]
            rows += [[batch.forward_variance(time, time + x) for time in times] for x in maturities if model.has_curve]
            for layer, row in zip(found, rows, strict=True):
                layer[first : first + batch.count] = np.transpose(row)
            first += batch.count

    simulation.compile()
    with contextlib.closing(
        on_threads(fill, range(0, paths, size), engine.threads or available_threads(), simulation.stop)
    ) as done:
        list(done)
    if not np.isfinite(found).all():
        raise simulation.overflow()
    stock, variance = (
        layer if has else None
        for layer, has in zip(found[count:], (equations.has_stock, equations.has_variance), strict=False)
    )
    curve = np.moveaxis(found[count + 2 :], 0, -1) if model.has_curve else None
    return Scenarios(times, dict(zip(equations.states, found, strict=False)), stock, variance, maturities, curve)
