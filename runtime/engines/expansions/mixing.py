"""Without correlation, a price is the mean over the clock of the local volatility model's price. Section 8.5.

The clock's law and those prices each come from a coarse forward equation of the finite-difference engine. The prices
are smooth in the root of the clock, so a few values of it serve.
"""

import attrs
import numpy as np

from ...market.market import Market
from ...models.capabilities import Operator, OperatorRow, Separable
from ...models.compiled import CompiledModel
from ...products.european import Call, Put
from ...products.variance import VolatilitySwap
from ...support.types import Array
from ..pde.dynamics import Dynamics
from ..pde.lattice import Lattice
from ..pde.stock import OnStock
from ..pde.variance import OnVarianceAxes

_DATES = 20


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
    law = OnVarianceAxes(state, []).on_realized([VolatilitySwap(maturity)])
    clocks = law.axes[0].nodes(8) + law.offset(maturity)
    roots = np.sqrt(clocks[-1]) * np.sinh(np.linspace(0, 2, _DATES + 1)) / np.sinh(2)
    alone = attrs.evolve(
        Dynamics.of(model, Operator((len(model.equations.states),), stock, True), spot), breaks=np.empty(0)
    )
    option = Call if side > 0 else Put
    local = OnStock(alone, Market(spot), []).europeans([option(strike, roots[-1] ** 2) for strike in strikes])
    narrow = OnStock(alone, Market(spot), []).europeans([option(spot, law.offset(maturity))]).axes[0]
    axes, found = (attrs.evolve(local.axes[0], width=narrow.width), local.axes[1]), []
    assert local.payoffs is not None
    for refinement in (1, 2):
        grid = law.on(law.axes, (16, 96, 24), refinement)
        masses = grid.forward(grid.probes(), 0.0, maturity)[0][0].sum(axis=1)
        prices = _by_clock(line := local.on(axes, (12, 100, 1), refinement), roots**2, local.payoffs(line)[:, :, 0])
        prices[0] = np.maximum(side * (spot - strikes), 0)
        found.append(masses @ CubicSpline(roots, prices)(np.sqrt(np.maximum(grid.x + law.offset(maturity), 0))))
    return (4 * found[1] - found[0]) / 3, found[1]


def _by_clock(line: Lattice, clocks: Array, payoffs: Array) -> Array:
    masses, rows = line.probes(), []
    for early, late in zip([0.0, *clocks], clocks, strict=False):
        masses = line.forward(masses, early, late)[0]
        rows.append(payoffs @ masses[0, :, 0])
    return np.array(rows)
