"""Without correlation, a price is the mean over the clock of the local volatility model's price. Section 8.5.

The clock's law and those prices each come from a coarse forward equation of the finite-difference engine. The prices
are smooth in the root of the clock, so a few values of it serve.
"""

import attrs
import numpy as np

from ...market.market import Market
from ...models.capabilities.expansions import Separable
from ...models.capabilities.grids import Operator, OperatorRow
from ...models.compiled import CompiledModel
from ...products.observed import RealizedVariance
from ...products.shapes import Linear, Option
from ...support.types import Array
from ..pde.dynamics import Dynamics
from ..pde.lattice import Lattice
from ..pde.stock import OnStock
from ..pde.variance import OnRealized, OnVarianceAxes

_DATES = 20  # values of the clock at which the local volatility model is priced
_CLOCK_GRID, _STOCK_GRID = (16, 96, 24), (12, 100, 1)  # steps, and intervals on each axis


def mixed(
    model: CompiledModel, record: Separable, spot: float, strikes: Array, maturity: float, side: int
) -> tuple[Array, Array]:
    """The prices, extrapolated from two grids, and the finer grid's own."""
    from scipy.interpolate import CubicSpline

    def factor(time: Array, z: list[Array], p: Array) -> Array:
        jets = record.factor_at(time, z, p)
        rows = np.zeros((len(OperatorRow), *np.shape(jets.rho)))
        rows[OperatorRow.DRIFT_X] = jets.drift[0]
        rows[OperatorRow.RATE_X] = jets.noise[0]
        rows[OperatorRow.VARIANCE] = jets.variance[0]
        return rows

    def stock(time: Array, z: list[Array], p: Array) -> Array:
        square = record.shape_at(time, z, p).square
        rows = np.zeros((len(OperatorRow), *np.shape(square)))
        rows[OperatorRow.RATE_X] = square
        return rows

    assert record.state is not None
    state = Dynamics.of(model, Operator((record.state,), factor, record.is_stepwise), spot)
    law = OnVarianceAxes(state, []).on_realized([OnRealized(RealizedVariance(maturity), Linear(0.0))])
    clocks = law.axes[0].nodes(8) + law.offset(maturity)
    roots = np.sqrt(clocks[-1]) * np.sinh(np.linspace(0, 2, _DATES + 1)) / np.sinh(2)
    stock_alone = Dynamics.of(model, Operator((len(model.equations.states),), stock, True), spot)
    problems = OnStock(attrs.evolve(stock_alone, breaks=np.empty(0)), Market(spot), [])
    local = problems.europeans(roots[-1] ** 2, [Option(side, strike) for strike in strikes])
    assert local.payoffs is not None
    # The axis reaches as far as the longest clock needs, and is as dense at the spot as the typical one needs.
    typical, _ = problems.europeans(law.offset(maturity), [Option(side, spot)]).axes
    widest, unused = local.axes
    axes = attrs.evolve(widest, width=typical.width), unused

    found = []
    for refinement in (1, 2):
        grid, line = law.on(law.axes, _CLOCK_GRID, refinement), local.on(axes, _STOCK_GRID, refinement)
        (masses, *_), _ = grid.forward(grid.probes(), 0.0, maturity)
        prices = _by_clock(line, roots**2, local.payoffs(line)[:, :, 0])
        prices[0] = np.maximum(side * (spot - strikes), 0)
        reached = np.sqrt(np.maximum(grid.x + law.offset(maturity), 0))
        found.append(masses.sum(axis=1) @ CubicSpline(roots, prices)(reached))
    coarse, fine = found
    return (4 * fine - coarse) / 3, fine


def _by_clock(line: Lattice, clocks: Array, payoffs: Array) -> Array:
    masses, rows = line.probes(), []
    for early, late in zip([0.0, *clocks], clocks, strict=False):
        masses, _ = line.forward(masses, early, late)
        rows.append(payoffs @ masses[0, :, 0])
    return np.array(rows)
