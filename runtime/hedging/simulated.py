"""Derivatives by simulation.

A trial on the engine's usual grid chooses the method. Pathwise derivatives come first, then differences with a short
step, then with a long one: each is passed over if it rests on a few paths, whose spread is no guide to the error. The
step of a difference then shrinks until its truncation is lost in the noise. Last, the engine measures and removes the
bias of its time steps, as it does for a price.

With jumps there are only differences. A move of an intensity, or of a size's probability, acts through the few paths
that gain or lose a jump or pick another size. A trial may draw none of them, so their number is foreseen.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from ...errors import NumericalError, VolspecWarning
from ..engines.montecarlo.derivatives import Difference, Pathwise
from ..engines.montecarlo.engine import MonteCarlo
from ..engines.montecarlo.job import Job
from ..models.capabilities.simulation import Kernel, StockCoordinate
from ..numerics.random import BLOCK
from ..products.base import Product
from ..products.observed import Stock
from ..products.shapes import Digital, Option
from ..support.types import Array
from .bumps import Bump, Stencil, Weights, is_touched
from .differences import warn_of_kink

Tangents = Callable[[str], Kernel | None]  # from a scheme to its differentiated kernel, if there is one

# Steps, as shares of a bump's scale. A long one is for a payoff that jumps, or for the gamma of one with a kink.
_PATHWISE, _SHORT, _LONG_IN_SPOT, _LONG_IN_VALUE = 1e-5, 0.02, 0.2, 0.08
_SHRINK, _MOST_SHRINKS = 0.25, 4
_SETTLED = 1e-4  # a gap, as a share of the derivative, that is small even where there is no noise
_FEWEST_PATHS = 25  # that carry the variance: the square of the sum of squares over the sum of fourth powers
_TRIAL_PATHS = 32_768
_LEAST_SMOOTHING = 0.01  # the variance of the log price that conditioning integrates, over the rest


@attrs.frozen(eq=False)
class Derivative:
    """Of each contract. `bias` is that of the time steps, or zero if it was not measured."""

    values: Array
    errors: Array
    bias: Array
    method: str


@attrs.frozen(eq=False)
class _Trial:
    """Arrays have a row for each order and a column for each contract."""

    stencil: Stencil
    tangent: Kernel | None
    values: Array
    errors: Array
    truncation: Array  # the part of the stencil's gap that is not noise, over three
    rounding: Array
    carriers: Array  # the number of paths that carry the variance
    more: float  # the engine's paths over the trial's
    is_settled: bool

    @property
    def is_thin(self) -> bool:
        return bool(np.any(self.carriers < _FEWEST_PATHS))

    @property
    def is_nil(self) -> bool:
        """Whether there is only rounding, which finer steps would add to."""
        return bool(np.all(abs(self.values) + self.errors <= self.rounding))


@attrs.frozen(eq=False)
class Simulated:
    """The derivatives of some contracts of one kind, whose `prices` are known, on the engine's `paths`."""

    engine: MonteCarlo
    contracts: Sequence[Product]
    prices: Array
    tangents: Tangents

    def in_value(self, bump: Bump) -> Derivative:
        return self._derivatives(bump, [1])[0]

    def in_spot(self, bump_for: Callable[[Product], Bump]) -> list[Derivative]:
        """Delta and gamma. Contracts share paths if they share a step, which depends on maturity and barrier."""
        groups = defaultdict(list)
        for index, contract in enumerate(self.contracts):
            groups[bump_for(contract).stencil(_LONG_IN_SPOT, [1, 2], [contract])].append(index)
        parts = []
        for indices in groups.values():
            group = attrs.evolve(self, contracts=[self.contracts[i] for i in indices], prices=self.prices[indices])
            parts.append(group._derivatives(bump_for(group.contracts[0]), [1, 2]))
        places = np.argsort(np.concatenate(list(groups.values())))
        return [_joined(of_one_order, places) for of_one_order in zip(*parts, strict=True)]

    def _derivatives(self, bump: Bump, orders: list[int]) -> list[Derivative]:
        first, job = self.contracts[0], self.engine.job(bump.model, self.contracts, bump.market)
        is_smoothed = _is_smoothed(job)
        is_continuous = is_smoothed or first.is_continuous
        found = []
        if is_continuous and (pathwise := self._pathwise(job, bump)):
            found, orders = self._finished(job, bump, [1], pathwise), orders[1:]
        if not orders:
            return found
        trial = None
        if is_smoothed or (is_continuous and orders == [1]):
            trial = self._trial(job, bump, orders, self._stencil(bump, _SHORT, orders))
        if trial is None or trial.is_thin:
            share = _LONG_IN_VALUE if bump.name else _LONG_IN_SPOT
            trial = self._trial(job, bump, orders, self._stencil(bump, share, orders))
        for _ in range(_MOST_SHRINKS):
            if trial.is_settled:
                break
            trial = self._trial(job, bump, orders, trial.stencil.scaled(_SHRINK))
        greeks = " or ".join(bump.described(order) for order in orders)
        if not trial.is_settled:
            warn_of_kink(greeks)
        elif np.any((trial.more * trial.carriers < _FEWEST_PATHS) | self._is_unseen(bump, trial, is_smoothed)):
            message = f"{greeks} rests on so few paths that its error may be much larger than stated; take more paths"
            warnings.warn(message, VolspecWarning, stacklevel=6)
        return found + self._finished(job, bump, orders, trial)

    def _stencil(self, bump: Bump, share: float, orders: list[int]) -> Stencil:
        return bump.stencil(share, orders, self.contracts)

    def _pathwise(self, job: Job, bump: Bump) -> _Trial | None:
        """Not at the end of a range, where a path moves like a root, nor where the stock may be absorbed."""
        stencil = self._stencil(bump, _PATHWISE, [1])
        if not stencil.is_central or job.simulation.kernel.stock is StockCoordinate.PLAIN:
            return None
        if (tangent := self.tangents(self.engine.scheme)) is None:
            return None
        try:
            trial = self._trial(job, bump, [1], stencil, tangent)
        except NumericalError:  # a step's derivative may be 0/0 where the step is not, as with no mean reversion
            return None
        return None if trial.is_thin else trial

    def _trial(
        self, job: Job, bump: Bump, orders: list[int], stencil: Stencil, tangent: Kernel | None = None
    ) -> _Trial:
        sums = _sums(stencil, orders, tangent)
        gaps = [{} if tangent else stencil.gap(order) for order in orders]
        wanted = self.engine.paths or _TRIAL_PATHS
        engine = (
            attrs.evolve(self.engine, paths=min(wanted, _TRIAL_PATHS)) if self.engine.measures_bias else self.engine
        )
        means, errors, paths = engine.estimate(_job(job, bump, sums + gaps, sums, tangent), lambda share: None)
        value, gap, square = np.split(self._by_row(means), 3)
        error, gap_error, square_error = np.split(self._by_row(errors), 3)
        more = max(wanted / paths, 1.0)
        error = error / np.sqrt(more)
        rounding = np.array([bump.rounding(weights, self.prices) for weights in sums])
        excess = np.maximum(abs(gap) - 3 * gap_error, 0.0)
        is_settled = bool(np.all(excess <= error + rounding + _SETTLED * abs(value)))
        is_noisy = (error > rounding) & (square_error > 0)
        carriers = np.divide(square, square_error, out=np.full_like(square, np.inf), where=is_noisy) ** 2
        carriers = np.minimum(carriers, paths * _changed_jumps(job, bump, stencil))
        return _Trial(stencil, tangent, value, error, excess / 3, rounding, carriers, more, is_settled)

    def _finished(self, job: Job, bump: Bump, orders: list[int], trial: _Trial) -> list[Derivative]:
        values, errors, biases = trial.values, trial.errors, np.zeros_like(trial.values)
        if self.engine.measures_bias and not trial.is_nil:
            sums = _sums(trial.stencil, orders, trial.tangent)
            found = self.engine.converged(_job(job, bump, sums, [], trial.tangent), lambda share: None)
            values, errors = self._by_row(found.values), self._by_row(found.errors)
            assert found.bias is not None
            biases = self._by_row(found.bias)
        errors = np.hypot(errors, trial.truncation + trial.rounding)
        method = "pathwise" if trial.tangent else "common random numbers"
        return [Derivative(*row, method) for row in zip(values, errors, biases, strict=True)]

    def _by_row(self, entries: Array) -> Array:
        return np.reshape(entries, (len(self.contracts), -1)).T

    def _is_unseen(self, bump: Bump, trial: _Trial, is_smoothed: bool) -> NDArray[np.bool_]:
        """Whether an option's paths all give the same number, as they do if none comes near its strike."""
        claim = self.contracts[0].claim
        if is_smoothed or not claim.pays_only(Option, Digital):
            return np.asarray(False)
        is_live = ~np.array([is_touched(contract, bump.market) for contract in self.contracts])
        bends = bump.name is None and isinstance(claim.on, Stock)
        return np.asarray(is_live & (bends | (self.prices == 0)) & (trial.errors <= trial.rounding))


def _changed_jumps(job: Job, bump: Bump, stencil: Stencil) -> Array:
    """For each contract, about how many jumps of a path the stencil may change, of the process with the fewest."""
    simulation, ends = job.simulation, [max(contract.dates()) for contract in job.contracts]
    if simulation.kernel.jumps is None or (
        bump.name is None and simulation.kernel.stock is StockCoordinate.CONDITIONAL
    ):
        return np.full(len(ends), np.inf)
    reach = 2 * stencil.step
    usual, moved = simulation.expected_jumps(ends), simulation.of(*bump.moved(reach)).expected_jumps(ends)
    changed = np.maximum(abs(moved - usual), usual * abs(reach) / bump.scale)
    return np.asarray(np.min(changed, axis=0, where=changed > 0, initial=np.inf))


def _is_smoothed(job: Job) -> bool:
    """Conditioning smooths a payoff only as far as the stock has noise of its own, which a correlation of 1 ends."""
    first = job.contracts[0]
    if not job.conditioning or not first.claim.has_conditional_mean:
        return False
    batch = next(job.simulation.batches(0, BLOCK))
    if first.smoothed(batch) is None or (law := batch.law(max(first.dates()))) is None:
        return False
    return bool(np.mean(law.variance) > _LEAST_SMOOTHING * np.var(law.log_mean))


def _sums(stencil: Stencil, orders: list[int], tangent: Kernel | None) -> list[Weights]:
    return [stencil.plain(order) if tangent else stencil.extrapolated(order) for order in orders]


def _job(job: Job, bump: Bump, sums: list[Weights], squared: list[Weights], tangent: Kernel | None) -> Difference:
    moves = sorted({move for weights in sums for move in weights}, reverse=True)
    table = np.array([[weights.get(move, 0.0) for move in moves] for weights in sums + squared])
    contracts, settings = [c for c in job.contracts for _ in table], [bump.moved(move) for move in moves]
    terms = job.simulation, contracts, job.conditioning, False, False, settings, table, len(squared)
    return Pathwise(*terms, tangent) if tangent else Difference(*terms)


def _joined(parts: Sequence[Derivative], places: NDArray[np.intp]) -> Derivative:
    values = np.concatenate([part.values for part in parts])[places]
    errors = np.concatenate([part.errors for part in parts])[places]
    bias = np.concatenate([part.bias for part in parts])[places]
    method = ", ".join(dict.fromkeys(part.method for part in parts))
    return Derivative(values, errors, bias, method)
