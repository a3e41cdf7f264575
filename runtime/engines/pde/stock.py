"""Claims on the stock, which is the first axis. Values are kept in today's money, so the equation has no rate."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from ...market.market import Market
from ...numerics.richardson import UNEVEN
from ...products.barriers import Barrier
from ...products.early import American, Bermudan
from ...products.european import Digital, EuropeanPayoff, Vanilla
from ...support.types import Array
from ..grids.axes import Axis
from ..grids.payoffs import positive_part, project, rough_points
from .barrier import at_rest, drift_time
from .dynamics import Dynamics
from .lattice import Derivative, Lattice
from .refine import Problem, expectation_of
from .survey import survey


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
            near = growth * axes[0].coordinate.back(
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
        plain, other = self._axes(maturity)
        frame, dynamics, axis = at_rest(first, self.market, self.dynamics, plain)
        wall, place = (first.barrier, _unmoved) if frame is None else (frame.wall, frame.stock)
        jumps = [time for time in self.market.jumps if time <= maturity and frame is not None]
        strikes = np.array([contract.strike for contract in contracts])
        growth, discount = self.market.growth(maturity), self.market.discount(maturity)

        def solve(lattice: Lattice) -> Array:
            prices = growth * place(maturity, lattice.x)
            payoffs = positive_part(first.side * (prices[:, None] - strikes), prices)
            x, grids, late = lattice.x, payoffs.T[:, :, None], maturity
            is_alive = first.direction * (wall - x[:, None]) > 1e-13 * max(abs(wall), plain.spread)
            for jump in reversed(jumps):
                from scipy.interpolate import CubicSpline

                grids = lattice.backward(np.broadcast_to(grids * is_alive, (len(grids), *lattice.shape)), late, jump)
                after, before, late = place(jump, x), place(jump * (1 - 1e-14), x), jump
                grids = CubicSpline(after, grids, axis=1)(np.clip(before, after[0], after[-1]))
            return np.asarray(discount * lattice.expectations(grids * is_alive, late))

        axes = _seen_from(axis, min(jumps, default=maturity) / maturity), other
        return Problem(dynamics, axes, maturity, self.derivatives, solve, self._scale(plain))

    def early(self, contracts: Sequence[American | Bermudan]) -> Problem:
        (option,), market = contracts, self.market
        maturity, dynamics = option.maturity, self.dynamics
        axis, other = self._axes(maturity)
        if isinstance(option, American):
            onset = drift_time(market, maturity, market.spot, axis)
            # Where the carry outruns the noise, the choice to exercise near the spot is made in the first moments.
            moments = onset * 4.0 ** np.arange(math.floor(math.log(maturity / onset, 4)))
            dynamics = attrs.evolve(dynamics, breaks=np.r_[dynamics.breaks, market.breaks, moments])
            soonest = min((onset, *market.jumps))
        else:
            soonest = option.dates()[0]

        def solve(lattice: Lattice) -> Array:
            def gains(times: Array) -> Array:
                prices = market.growth(times)[:, None] * lattice.x
                return np.asarray(market.discount(times)[:, None] * option.side * (prices - option.strike))

            def gain(time: float) -> Array:
                return gains(np.array([time])).T

            grid = np.broadcast_to(positive_part(gain(maturity), lattice.x), lattice.shape)
            if isinstance(option, American):
                return lattice.read(lattice.stopped(grid, gains, market.jumps))
            dates = [0.0, *option.dates()]
            for early, late in zip(dates[-2::-1], dates[::-1], strict=False):
                grid = lattice.backward(grid[None], late, early)[0]
                grid = grid + positive_part(gain(early) - grid, lattice.x) if early else grid
            return lattice.read(grid[None])

        axes = _seen_from(axis, soonest / maturity), other
        problem = Problem(dynamics, axes, maturity, self.derivatives, solve, self._scale(axis))
        return attrs.evolve(problem, caution=UNEVEN) if isinstance(option, American) else problem

    def _axes(self, maturity: float) -> tuple[Axis, Axis]:
        return survey(self.dynamics, maturity).axes

    def _scale(self, axis: Axis) -> float:
        """The spot; or where that is near zero in a wider range, the distance that the stock moves."""
        moved = axis.coordinate.back(min(axis.centres[0] + axis.width, axis.high)) - self.market.spot
        return float(max(abs(self.market.spot), 0 if self.dynamics.ends[0, 0] >= 0 else moved))


def _seen_from(axis: Axis, share: float) -> Axis:
    """Dense enough at the spot for a kink that forms after this share of the time to maturity."""
    return axis.with_layer(axis.centres[0], math.sqrt(share))


def _unmoved(time: float, x: Array) -> Array:
    return x


def _digital(prices: Array, strike: float, side: int) -> Array:
    return project(lambda price: (side * (price - strike) > 0).astype(float), prices, np.array([strike]))
