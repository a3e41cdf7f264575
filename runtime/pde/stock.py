"""Claims on the stock, which is the first axis. Values are kept in today's money, so the equation has no rate."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..market import Market
from ..products.barriers import Barrier
from ..products.early import American, Bermudan
from ..products.european import Digital, EuropeanPayoff, Vanilla
from ..protocol import Array
from .axes import Axis
from .dynamics import Dynamics
from .lattice import Derivative, Lattice
from .payoffs import positive_part, project, rough_points
from .pilot import survey
from .refine import Problem, expectation_of


@attrs.frozen(eq=False)
class OnStock:
    dynamics: Dynamics
    market: Market
    derivatives: Sequence[Derivative]

    def europeans(self, contracts: Sequence[Vanilla | Digital | EuropeanPayoff | Barrier]) -> Problem:
        """Of one kind and maturity. Of a barrier option, the option without its barrier."""
        first, maturity = contracts[0], contracts[0].maturity
        axes, growth, discount = self._axes(maturity), self.market.growth(maturity), self.market.discount(maturity)
        scale = 1.0 if isinstance(first, Digital) else self._scale(axes[0])
        if isinstance(first, EuropeanPayoff):
            kinks = np.r_[first.kinks, rough_points(first.at, growth * axes[0].nodes(400, extended=True))]
            near = growth * axes[0].chart.back(
                np.clip(axes[0].centres[0] + axes[0].width * np.linspace(-2, 2, 21), axes[0].low, axes[0].high)
            )
            scale = max(float(abs(first.at(near)).max()), 1e-6 * scale)

        def payoffs(prices: Array) -> Array:
            if isinstance(first, EuropeanPayoff):
                return np.array([project(first.at, prices, kinks)] * len(contracts))
            strikes = np.array([contract.strike for contract in contracts])  # type: ignore[union-attr]
            if isinstance(first, Digital):
                return np.array([_digital(prices, strike, first.side) for strike in strikes])
            return positive_part(first.side * (prices[:, None] - strikes), prices).T

        def paid(lattice: Lattice) -> Array:
            return np.asarray(discount * payoffs(growth * lattice.x)[:, :, None])

        solve, usual = expectation_of(paid, maturity), 1e-4 if isinstance(first, Digital) else 1e-5
        return Problem(self.dynamics, axes, maturity, self.derivatives, solve, scale, usual, payoffs=paid)

    def knock_outs(self, contracts: Sequence[Barrier]) -> Problem:
        """Of one maturity and barrier, which the spot has not reached."""
        first, maturity = contracts[0], contracts[0].maturity
        dynamics, place = self._with_barrier_at_rest(first)
        axis, other = self._axes(maturity)
        strikes, end = np.array([contract.strike for contract in contracts]), -1 if first.direction > 0 else 0
        growth, discount = self.market.growth(maturity), self.market.discount(maturity)

        def solve(lattice: Lattice) -> Array:
            prices = growth * place(maturity, lattice.x)
            payoffs = positive_part(first.side * (prices[:, None] - strikes), prices)
            x, grids, late = lattice.x, payoffs.T[:, :, None], maturity
            is_alive = first.direction * (first.barrier - x[:, None]) > 1e-12 * abs(x[end] - self.market.spot)
            for jump in (time for time in self.market.jumps[::-1] if time <= maturity):
                from scipy.interpolate import CubicSpline

                grids = lattice.backward(np.broadcast_to(grids * is_alive, (len(grids), *lattice.shape)), late, jump)
                after, before, late = place(jump, x), place(jump * (1 - 1e-14), x), jump
                grids = CubicSpline(after, grids, axis=1)(np.clip(before, after[0], after[-1]))
            return np.asarray(discount * lattice.expectations(grids * is_alive, late))

        axes = axis.cut(first.barrier, first.direction), other
        return Problem(dynamics, axes, maturity, self.derivatives, solve, self._scale(axis))

    def early(self, contracts: Sequence[American | Bermudan]) -> Problem:
        (option,), market = contracts, self.market
        axes = self._axes(option.maturity)

        def solve(lattice: Lattice) -> Array:
            def gain(time: float) -> Array:
                prices = market.growth(time) * lattice.x[:, None]
                return np.asarray(market.discount(time) * option.side * (prices - option.strike))

            grid = np.broadcast_to(positive_part(gain(option.maturity), lattice.x), lattice.shape)
            if isinstance(option, American):
                return lattice.read(lattice.stopped(grid, gain, market.jumps))
            dates = [0.0, *option.dates()]
            for early, late in zip(dates[-2::-1], dates[::-1], strict=False):
                grid = lattice.backward(grid[None], late, early)[0]
                grid = grid + positive_part(gain(early) - grid, lattice.x) if early else grid
            return lattice.read(grid[None])

        scale, caution = self._scale(axes[0]), 2.0 if isinstance(option, American) else 1.0
        return Problem(self.dynamics, axes, option.maturity, self.derivatives, solve, scale, caution=caution)

    def _axes(self, maturity: float) -> tuple[Axis, Axis]:
        return survey(self.dynamics, maturity).axes

    def _scale(self, axis: Axis) -> float:
        """The spot; or where that is near zero in a wider range, the distance that the stock moves."""
        moved = axis.chart.back(min(axis.centres[0] + axis.width, axis.high)) - self.market.spot
        return float(max(abs(self.market.spot), 0 if self.dynamics.ends[0, 0] >= 0 else moved))

    def _with_barrier_at_rest(self, option: Barrier) -> tuple[Dynamics, Any]:
        """A barrier on the traded price moves in S. An affine map holds it still, and the other end of the range too.

        With the dynamics of the new coordinate x comes the function from (t, x) to S.
        """
        market, plain, barrier, (lower, upper) = self.market, self.dynamics, option.barrier, self.dynamics.ends[0]
        absorbs = plain.absorbs.copy()
        absorbs[0, int(option.direction > 0)] = True
        levels = barrier / market.growth(np.linspace(0, option.maturity, 257))
        inside = (lower < levels) & (levels < upper)
        if not np.ptp(levels) or not inside.any():
            return attrs.evolve(plain, absorbs=absorbs), lambda _, x: x
        if not inside.all():
            raise InputError("PDE does not apply: the barrier crosses an end of the stock's range; use MonteCarlo")
        anchor = next((end for end in (lower, upper)[:: option.direction] if np.isfinite(end)), None)

        def stretch(time: float) -> tuple[float, float]:
            level = barrier / market.growth(time)
            return level, 1.0 if anchor is None else (level - anchor) / (barrier - anchor)

        def place(time: float, x: Array) -> Any:
            level, factor = stretch(time)
            return x + level - barrier if anchor is None else anchor + factor * (x - anchor)

        def coefficients(time: float, x: Array, y: Array) -> Array:
            found, (level, factor) = plain.coefficients(time, place(time, x), y), stretch(time)
            found[0] = (
                market.carry(time) * level / factor * (1.0 if anchor is None else (x - anchor) / (barrier - anchor))
            )
            found[2] /= factor**2
            found[3] /= factor
            return found

        breaks = np.r_[plain.breaks, market.breaks]
        return attrs.evolve(plain, coefficients=coefficients, absorbs=absorbs, breaks=breaks, is_stepwise=False), place


def _digital(prices: Array, strike: float, side: int) -> Array:
    return project(lambda price: (side * (price - strike) > 0).astype(float), prices, np.array([strike]))
