"""The bias of the time steps: measuring it, and finding steps at which it is below the standard error.

A job runs on a ladder of three grids, each with twice the steps of the one before. All three follow the same Brownian
paths, so the changes d1 and d2 from rung to rung have little noise (Giles 2008). If each change is 1/r of the one
before, those still to come add up to d2/(r - 1). Weak order 1 gives r = 2; a smaller r is taken where the changes
show it, and a larger one never.

Richardson's extrapolation, the finest value plus d2, removes the first order (Talay and Tubaro 1990). What it leaves
is (2 d2 - d1)/(r - 1), with r taken as 3 if the changes show no order below the first.

Paths run on the whole ladder only until it is clear that the plain value will do, or the extrapolated one, or neither.
They count towards the result, and the rest run on just the grids that it needs. If neither does, the ladder moves up.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from ....errors import InputError, NumericalError
from ...support.types import Array
from ..estimate import Estimate, negligible
from .grid import Grid, round_up
from .job import Combination, Job
from .moments import Mean
from .sampling import REPLICATIONS, Sampler, Tally

_RUNGS = 3
_COARSEST = 4  # the first ladder's lowest rung has the usual steps over this, so that its top has about the usual ones
_DOUBLINGS = 4  # of the usual steps, at most
_FIRST_ORDER_RATIO = 2  # r, for weak order 1
_SLOWEST_RATIO = 1.05  # r, for weak order 0.07
_EXTRAPOLATED_RATIO = 3  # between that of order 2 and that of order 3/2, which a boundary can bring
_PART = 4096  # paths
_FIRST_LOOK = 2 * _PART
_LEAST_SHARE = 1 / 32  # of the paths run on the whole ladder, so that rare events have their say
_EARLY_SHARE = 1 / 8  # of the paths, before which a standard error is itself rough
_TINY = 1e-300  # keeps 0/0 away

Weights = tuple[float, ...]  # of the rungs, from the coarsest
_ALONE: tuple[Weights, ...] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_EXTRAPOLATED = (0, -1, 2)
_FIRST_CHANGE = (-1, 1, 0)  # d1
_SECOND_CHANGE = (0, -1, 1)  # d2
_CURVATURE = (1, -3, 2)  # 2 d2 - d1


def estimate_of(job: Job, tally: Tally) -> Estimate:
    """Discounted, and as yet without a bias."""
    mean = tally.estimate().times(job.discounts)
    return Estimate(
        mean.values,
        mean.errors,
        tally.paths,
        job.simulation.grid.steps,
        spreads=job.discounts * tally.spreads(),
        unseen=job.discounts * tally.unseen(),
        share_of_one_path=tally.total.share_of_one_path(),
        miss_of_first_control=tally.total.miss_of_first_control(),
        regression=job.discounts * tally.total.second_order(),
    )


@attrs.frozen(eq=False)
class _Candidate:
    """One way to value the contracts from a ladder, as the paths so far show it."""

    weights: Weights
    tally: Tally
    bias: Array
    noise: Array  # the standard error of the bias
    allowed: Array  # the standard error that the value will have in the end
    needed: int  # paths

    @property
    def is_complete(self) -> bool:
        return self.tally.paths >= self.needed

    @property
    def surely_does(self) -> bool:
        return self.tally.paths >= _LEAST_SHARE * self.needed and self.excess(doubt=-2) <= 1

    @property
    def surely_fails(self) -> bool:
        """Early looks ask for more evidence, since their errors are rough."""
        is_early = self.tally.paths < _EARLY_SHARE * self.needed
        return self.excess(doubt=3 if is_early else 2) > 1

    def excess(self, doubt: float) -> float:
        """The worst ratio of the bias, less `doubt` of its standard errors, to what is allowed."""
        return float(np.max((abs(self.bias) - doubt * self.noise) / self.allowed))


@attrs.define(eq=False)
class _Ladder:
    job: Job
    grids: Sequence[Grid]
    rung: int  # of the plain value
    sampler: Sampler
    _tally: Tally | None = None

    def look(self, needed: int) -> tuple[_Candidate, _Candidate]:
        """The plain and the extrapolated value, after twice the paths of the last look, or as many as are `needed`."""
        rows = (_ALONE[self.rung], _EXTRAPOLATED, _FIRST_CHANGE, _SECOND_CHANGE, _CURVATURE)
        plain, extrapolated, *changes = self._run(rows, needed)
        d1, d2, curvature = (change.estimate(controlled_like=plain).times(self.job.discounts) for change in changes)

        ratio = _ratio(d1, d2)
        to_come = 1 / (np.clip(ratio, _SLOWEST_RATIO, _FIRST_ORDER_RATIO) - 1)  # in units of d2
        left = np.where(ratio < _FIRST_ORDER_RATIO, to_come, 1 / (_EXTRAPOLATED_RATIO - 1))
        return (
            self._candidate(_ALONE[self.rung], plain, _bias_of_rung(self.rung, d1, d2, to_come)),
            self._candidate(_EXTRAPOLATED, extrapolated, Mean(-left * curvature.values, left * curvature.errors)),
        )

    def choose(self) -> tuple[_Candidate, bool]:
        """The better candidate, and whether it will do."""
        needed = self.sampler.most
        while True:
            plain, extrapolated = self.look(needed)
            # With all paths run, extrapolating costs only some noise, so a bias that stands out must be well inside.
            is_slight = plain.excess(doubt=0) <= 1 and plain.excess(doubt=2) <= 1 / 4
            if plain.surely_does or (plain.is_complete and is_slight):
                return plain, True
            if not (plain.surely_fails or plain.is_complete):
                needed = plain.needed
            elif extrapolated.surely_does or (extrapolated.is_complete and extrapolated.excess(doubt=2) <= 1):
                return extrapolated, True
            elif extrapolated.surely_fails or extrapolated.is_complete:
                best = min(plain, extrapolated, key=lambda candidate: candidate.excess(doubt=0))
                return best, best.excess(doubt=0) <= 1 and best.is_complete
            else:
                needed = extrapolated.needed

    def finish(self, chosen: _Candidate, is_settled: bool) -> Estimate:
        grids = [grid for grid, weight in zip(self.grids, chosen.weights, strict=True) if weight]
        weights = [weight for weight in chosen.weights if weight]
        job = Combination.of(self.job, grids, [weights]) if len(grids) > 1 else self.job.on_grid(grids[0])
        return attrs.evolve(
            estimate_of(job, self.sampler.finish(job, chosen.tally)),
            bias=chosen.bias,
            bias_errors=chosen.noise,
            is_extrapolated=len(grids) > 1,
            is_settled=is_settled,
            counts_bias=True,
        )

    def _run(self, rows: Sequence[Weights], needed: int) -> list[Tally]:
        """Runs more paths on all rungs. For each weighted sum of the rungs, the tally of all paths so far."""
        size = self.sampler.replication or _PART
        if self._tally is not None:
            wanted = min(2 * self._tally.paths, needed)
        elif self.sampler.replication:
            wanted = size * REPLICATIONS // 2
        else:
            wanted = _FIRST_LOOK
        last = min(round_up(wanted, size), self.sampler.most)
        self._tally = self.sampler.extend(Combination.of(self.job, self.grids, rows), self._tally, last, size)
        return [self._tally.rows(slice(row, None, len(rows))) for row in range(len(rows))]

    def _candidate(self, weights: Weights, tally: Tally, bias: Mean) -> _Candidate:
        mean = tally.estimate().times(self.job.discounts)
        needed = self.sampler.needed(tally.paths, mean.errors)
        share = min(tally.paths / needed, 1)
        floor = np.minimum(negligible(mean.values), self.sampler.tolerance or np.inf)
        floor = np.maximum(floor, self.job.discounts * tally.unseen() * share)
        allowed = np.maximum(mean.errors * np.sqrt(share), floor)
        return _Candidate(weights, tally, bias.values, bias.errors, allowed, needed)


def _ratio(d1: Mean, d2: Mean) -> Array:
    """r, as large as two standard errors allow, so that noise alone does not suggest a low order."""
    most_first = abs(d1.values) + 2 * d1.errors + _TINY
    least_second = np.maximum(abs(d2.values) - 2 * d2.errors, _TINY + abs(d1.values) / 2)
    return np.asarray(most_first / least_second)


def _bias_of_rung(rung: int, d1: Mean, d2: Mean, to_come: Array) -> Mean:
    """Minus the changes from this rung to the top, and those beyond it."""
    # Where terms of the first and second order cancel in d2, a third of d1 is still to come.
    beyond = np.maximum(to_come * abs(d2.values), (abs(d1.values) - 3 * d1.errors) / 3)
    change = np.copysign(beyond, d2.values)
    if rung == 2:
        return Mean(-change, to_come * d2.errors)
    change, noise = change + d2.values, (to_come + 1) * d2.errors
    if rung == 1:
        return Mean(-change, noise)
    return Mean(-(change + d1.values), np.hypot(noise, d1.errors))


def converge(job: Job, sampler: Sampler) -> Estimate:
    """On the job's steps or more, with a bias below the standard error unless the estimate says otherwise."""
    usual = job.simulation.grid
    grids = [usual.rescaled(_COARSEST, 2**level) for level in range(_RUNGS)]
    rung = next(k for k, grid in enumerate(grids) if grid.steps >= usual.steps)
    for doublings in range(_DOUBLINGS + 1):
        ladder = _Ladder(job, grids, rung, sampler)
        more = 2 ** (_RUNGS + doublings)  # for the rung above this ladder
        try:
            chosen, is_settled = ladder.choose()
        except NumericalError:
            if grids[0].steps >= usual.steps:  # else a grid that is coarser than the user's may be to blame
                raise
        else:
            if is_settled or doublings == _DOUBLINGS or not _fits(job, usual, more):
                break
        grids = [*grids[1:], usual.rescaled(_COARSEST, more)]
        rung = _RUNGS - 1
    return ladder.finish(chosen, is_settled)


def measure(job: Job, sampler: Sampler, estimate: Estimate) -> Estimate:
    """Adds the bias of the job's own steps, to a tenth of itself or half a standard error if the paths allow."""
    grids = [job.simulation.grid.rescaled(1, 2**level) for level in range(_RUNGS)]
    ladder = _Ladder(job, grids, 0, sampler)
    while True:
        plain, _ = ladder.look(estimate.paths)
        is_sharp = np.all(plain.noise <= np.maximum(plain.allowed / 2, abs(plain.bias) / 10))
        if is_sharp or plain.tally.paths >= estimate.paths:
            return attrs.evolve(estimate, bias=plain.bias, bias_errors=plain.noise)


def _fits(job: Job, usual: Grid, more: int) -> bool:
    """Whether so many steps are within the limits on steps and on memory."""
    try:
        job.on_grid(usual.rescaled(_COARSEST, more))
    except InputError:
        return False
    return True
