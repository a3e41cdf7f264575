"""Claims on variance: its mean, its realized value, and future swap prices."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ...models.capabilities.equations import Curve
from ...models.capabilities.grids import OperatorRow
from ...models.compiled import CompiledModel
from ...numerics.richardson import UNEVEN
from ...products.claims import Claim
from ...products.observed import RealizedVariance, SwapLevel
from ...products.shapes import Linear, Option
from ...support.terms import Term
from ...support.types import Array
from ..grids.axes import Axis, Coordinate
from ..grids.payoffs import on_levels, project
from .dynamics import VARIANCE, Dynamics, Leaps
from .lattice import Derivative, Lattice
from .refine import Problem, expectation_of
from .survey import EXTREME, TYPICAL, Survey, survey

_SEVERAL = 5.0  # jumps on a path


class OnRealized(NamedTuple):
    """One shape of one contract, as a function of the variance that accrues after today."""

    on: RealizedVariance
    shape: Linear | Option

    @classmethod
    def of(cls, claim: Claim, shape: Linear | Option) -> "OnRealized":
        assert isinstance(claim.on, RealizedVariance)
        return cls(claim.on, shape)

    def paid(self, accrued: Term) -> Term:
        return self.shape(self.on.level(accrued))

    @property
    def linear_share(self) -> float:
        """The slope of the payoff, where the variance is large."""
        is_put = isinstance(self.shape, Option) and self.shape.side < 0
        return float(1 / self.on.years) if self.on.is_linear and not is_put else 0.0

    def levelling(self, accrued: Array) -> Array:
        """The payoff less its linear share."""
        return np.asarray(self.paid(accrued) - self.linear_share * accrued)

    def scale(self, typical_variance: float) -> float:
        so_far = self.on.past / self.on.elapsed if self.on.elapsed else 0.0
        return float(max(typical_variance, so_far) ** self.on.power)


@attrs.frozen(eq=False)
class OnVarianceAxes:
    dynamics: Dynamics
    derivatives: Sequence[Derivative]

    def curve(self, maturities: Array, integrated: bool) -> Problem:
        """G, or its integral, at all the maturities from one forward solve."""
        dates, places = np.unique(maturities, return_inverse=True)
        surveyed = survey(self.dynamics, horizon := max(float(dates[-1]), 1e-12))

        def solve(lattice: Lattice) -> Array:
            masses, total, rows = lattice.probes(), np.zeros(1 + len(self.derivatives)), []
            for early, late in zip([0.0, *dates], dates, strict=False):
                masses, earned = lattice.forward(masses, early, late, integrated)
                total = total + earned
                variance = (
                    None if integrated else self.dynamics.coefficients(late, lattice.x[:, None], lattice.y)[VARIANCE]
                )
                rows.append(total if variance is None else np.einsum("pij,ij->p", masses, variance))
            return np.array(rows)[places]

        scale = self._level(surveyed) * (maturities if integrated else 1.0)
        return Problem(
            self.dynamics,
            surveyed.axes,
            horizon,
            self.derivatives,
            solve,
            scale,
            1e-6 if surveyed.axes[1].is_fixed else 1e-5,
            has_kinks=False,
        )

    def on_swap_rate(
        self, on: SwapLevel, shapes: Sequence[Linear | Option], model: CompiledModel, spot: float
    ) -> Problem:
        """Without a closed curve, the swap's price is solved for first."""
        maturity, years = on.maturity, on.years
        closed = model.require(Curve).integral if model.has_curve else None
        surveyed = survey(self.dynamics, horizon := maturity + (years if closed is None else 0.0))

        def paid(lattice: Lattice) -> Array:
            if closed is None:
                total = lattice.backward(np.zeros((1, *lattice.shape)), horizon, maturity, earns_variance=True)[0]
            else:
                grids = dict(zip(self.dynamics.variables, (lattice.x[:, None], lattice.y), strict=True))
                z = [grids.get(i, value) for i, value in enumerate(model.z(spot))]
                total = np.broadcast_to(closed(years, maturity, z, model.p), lattice.shape)
            level = on.level(total / years)
            middle = level[len(level) // 2 - 1 :][:2, len(lattice.y) // 2 - 1 :][:, :2]
            if np.ptp(middle[0]) > np.ptp(middle[:, 0]):  # kinks are smoothed along the axis that crosses them
                return np.array([on_levels(shape, level.T, lattice.y).T for shape in shapes])
            return np.array([on_levels(shape, level, lattice.x) for shape in shapes])

        scale = on.level(self._level(surveyed))
        solve, has_kinks = expectation_of(paid, maturity), isinstance(shapes[0], Option)
        return Problem(
            self.dynamics, surveyed.axes, horizon, self.derivatives, solve, scale, payoffs=paid, has_kinks=has_kinks
        )

    def on_realized(self, contracts: Sequence[OnRealized]) -> Problem:
        """Of one period, each less its `linear_share` of the variance, which leaves a payoff that levels off.

        The first axis is the accrued variance less its typical path, which leaves little to transport. That path
        leaves out the stock's jumps, each of which moves the first axis by the square of its log return.
        """
        start, maturity, plain = contracts[0].on.start, contracts[0].on.maturity, self.dynamics
        surveyed = survey(plain, maturity)
        counts, years = surveyed.times >= min(start, surveyed.times[-1]), maturity - start

        def coefficients(time: float, x: Array, y: Array) -> Array:
            own = plain.coefficients(time, y, 0.0)
            found = np.zeros((len(own), len(x), len(y)))
            if time > start:
                found[OperatorRow.DRIFT_X] = own[VARIANCE] - frame(time)
            found[OperatorRow.DRIFT_Y] = own[OperatorRow.DRIFT_X]
            found[OperatorRow.RATE_Y] = own[OperatorRow.RATE_X]
            found[len(OperatorRow) :] = own[len(OperatorRow) :, None]
            return found

        def stretch(time: float) -> float:
            """Before the start, no jump adds to the accrued variance."""
            return 1.0 if time > start else math.inf

        times, states = surveyed.times[counts], surveyed.quantiles[0][counts]
        leaps = _variance_leaps(plain, times, states)
        rates = plain.coefficients(times[:, None], states, 0.0)[VARIANCE] - leaps.mean
        typical = rates[:, TYPICAL].mean(axis=1)
        spread = float(np.ptp(rates[:, TYPICAL], axis=1).mean()) / 2.56  # deviations between the 10% and 90% points
        degree = min(4, counts.sum() - 1) if np.ptp(typical) > spread else 0
        frame = np.polynomial.Legendre.fit(times, typical, degree, domain=[start, maturity])

        width = years * max(spread / 2, 1e-4 * typical.mean(), 1e-12)
        gaps = years * (rates - typical[:, None])
        low, high = np.minimum(gaps.min(axis=1), 0).mean(), np.maximum(gaps[:, EXTREME].max(axis=1), 0).mean()
        line = Coordinate(np.asarray, np.asarray, -np.inf, np.inf)
        accrued = _with_leaps(Axis(line, low - 3 * width, high + 3 * width, (0.0, low / 2), width), leaps, years)
        absorbs = np.array([[False, False], plain.absorbs[0]])
        dynamics = Dynamics(
            coefficients, (None, plain.variables[0]), (0.0, plain.start[0]), plain.ends[::-1], absorbs,
            np.r_[plain.breaks, start], plain.is_stepwise and degree == 0,
            tuple(attrs.evolve(jump, stretch=stretch) for jump in plain.realized_jumps),
        )  # fmt: skip

        def offset(time: float) -> float:
            return float(frame.integ(lbnd=start)(max(time, start)))

        def paid(lattice: Lattice) -> Array:
            totals = lattice.x + offset(maturity)
            return np.array([project(c.levelling, totals, c.on.kinks(c.shape.strike)) for c in contracts])[:, :, None]

        level = self._level(surveyed)
        scale = np.array([contract.scale(level) for contract in contracts])
        derivatives = [(1, order) for _, order in self.derivatives]
        axes, solve = (accrued, surveyed.axes[0]), expectation_of(paid, maturity)
        # No diffusion smooths a kink along the first axis, so the error falls unevenly.
        return Problem(dynamics, axes, maturity, derivatives, solve, scale, 1e-4, UNEVEN, payoffs=paid, offset=offset)

    def _level(self, surveyed: Survey) -> float:
        """A typical variance."""
        x, y = (quantiles[:, TYPICAL] for quantiles in surveyed.quantiles)
        return max(float(np.mean(self.dynamics.coefficients(surveyed.times[:, None], x, y)[VARIANCE])), 1e-12)


def _variance_leaps(plain: Dynamics, times: Array, states: Array) -> Leaps:
    """Of realized variance. Each entry has a row for each time, and a column for each of the `states` then."""
    rows = plain.coefficients(times[:, None], states, 0.0)
    total = Leaps.none(states.shape)
    for jump in plain.realized_jumps:
        found = [Leaps.of(jump, 0, time, 0 * row, row) for time, row in zip(times.tolist(), states, strict=True)]
        total = total.plus(Leaps(*np.array(found).swapaxes(0, 1)), rows[jump.row])
    return total


def _with_leaps(axis: Axis, leaps: Leaps, years: float) -> Axis:
    """Reaching as far as the jumps go; and dense where their sum is, if most paths have several."""
    count, mean, square = (years * float(part[:, TYPICAL].mean()) for part in (leaps.count, leaps.mean, leaps.square))
    if not mean > 0:
        return axis
    most_mean, most_square = (years * float(part.mean(axis=0).max()) for part in (leaps.mean, leaps.square))
    high = axis.high + most_mean + 5 * math.sqrt(most_square) + float(leaps.largest.max())
    if count > _SEVERAL:
        width = max(axis.width, math.sqrt(square) / 2)
        return attrs.evolve(axis, low=axis.low - width, high=high, centres=(0.0, mean), width=width)
    width = max(axis.width, mean / count / 100)
    return attrs.evolve(axis, low=min(axis.low, -width), high=high, width=width)
