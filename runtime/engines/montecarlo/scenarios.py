"""Simulated paths as arrays."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from ....errors import InputError, within_memory
from ...market.market import Market
from ...models.compiled import CompiledModel
from ...support.terms import checked
from ...support.types import Array
from .batch import Batch
from .engine import MonteCarlo
from .workers import available_threads, on_threads

_USUAL_PATHS = 1000
_ONE_DAY = 1 / 365
MOST_NUMBERS = 500_000_000


@attrs.frozen(eq=False)
class Scenarios:
    """Arrays with a row for each path and a column for each of `times`. What the model lacks is None.

    `stock` is the traded price. `curve` is forward variance, with a last axis for the times to maturity `maturities`.
    Where the curve has no closed form it is a regression on the states, but for the short variance, which is exact.
    """

    times: Array
    states: Mapping[str, Array]
    stock: Array | None
    integrated_variance: Array | None
    maturities: Array
    curve: Array | None


@within_memory("take fewer paths, times or maturities")
def simulate(model: CompiledModel, times: Any, maturities: Any, market: Market, engine: MonteCarlo) -> Scenarios:
    times = np.atleast_1d(checked(times, "times", "zero or positive"))
    maturities = np.atleast_1d(checked(maturities, "maturities", "zero or positive"))
    if times.ndim > 1 or maturities.ndim > 1:
        raise InputError("times and maturities must be flat lists")
    if objection := engine.scheme_objection(model):
        raise InputError(objection)
    if engine.tolerance or engine.executor is not None:
        raise InputError("tolerance and executor apply to prices; paths are simulated on this machine")
    paths = engine.paths or _USUAL_PATHS
    scenarios = _empty(model, paths, times, maturities)
    horizon = times.max() or _ONE_DAY  # a grid needs a step, even if only today is asked for
    simulation = engine.simulation(model, market, [*times, horizon], [horizon])
    size = paths if engine.sobol else simulation.batch_size

    def fill(first: int) -> None:
        for batch in simulation.batches(first, min(size, paths - first)):
            for array, values in _readings(scenarios, batch):
                if not np.isfinite(values).all():
                    raise simulation.overflow()
                array[first : first + batch.count] = np.transpose(values)
            first += batch.count

    simulation.compile()
    threads = engine.threads or available_threads()
    with contextlib.closing(on_threads(fill, range(0, paths, size), threads, simulation.stop)) as done:
        list(done)
    return scenarios


def _empty(model: CompiledModel, paths: int, times: Array, maturities: Array) -> Scenarios:
    equations, shape = model.equations, (paths, len(times))
    layers = len(equations.states) + 2  # with the stock and integrated variance
    has_curve = model.has_curve or equations.has_variance
    if has_curve:
        layers += len(maturities)
    numbers = paths * len(times) * layers
    if numbers > MOST_NUMBERS:
        raise InputError(f"that is {numbers:.3g} numbers; the limit is {MOST_NUMBERS:.0e}. Take fewer")
    return Scenarios(
        times,
        states={name: np.empty(shape) for name in equations.states},
        stock=np.empty(shape) if equations.has_stock else None,
        integrated_variance=np.empty(shape) if equations.has_variance else None,
        maturities=maturities,
        curve=np.moveaxis(np.empty((len(maturities), *shape)), 0, -1) if has_curve else None,
    )


def _readings(scenarios: Scenarios, batch: Batch) -> Iterator[tuple[Array, Any]]:
    """Each array to be filled, with the batch's values for it, a row for each time."""
    times = scenarios.times
    for name, array in scenarios.states.items():
        yield array, batch.state(name, times)
    if scenarios.stock is not None:
        yield scenarios.stock, batch.stock(times)
    if scenarios.integrated_variance is not None:
        yield scenarios.integrated_variance, batch.integrated_variance(times)
    if scenarios.curve is not None:
        for index, years in enumerate(scenarios.maturities):
            yield scenarios.curve[..., index], [batch.forward_variance(time, time + years) for time in times]
