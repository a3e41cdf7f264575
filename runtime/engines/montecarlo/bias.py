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
from .grid import Grid
from .job import Combination, Job
from .sampling import REPLICATIONS, Sampler, Tally

_DOUBLINGS = 4  # of the usual steps, at most
_SLOWEST_RATIO = 1.05  # r, for weak order 0.07
_EXTRAPOLATED_RATIO = 3  # between that of order 2 and that of order 3/2, which a boundary can bring
_PART = 4096  # paths
_FIRST_LOOK = 2 * _PART
_LEAST_SHARE = 1 / 32  # of the paths run on the whole ladder, so that rare events have their say
# Where paths have next to no noise, a bias below this share of the value, or below this amount, is left alone.
_NEGLIGIBLE_SHARE, _NEGLIGIBLE = 1e-6, 1e-9

Weights = tuple[float, ...]  # of the rungs, from the coarsest
_ALONE: tuple[Weights, ...] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_EXTRAPOLATED, _FIRST_CHANGE, _SECOND_CHANGE, _CURVATURE = (0, -1, 2), (-1, 1, 0), (0, -1, 1), (1, -3, 2)


@attrs.frozen(eq=False)
class Estimate:
    """Discounted, with an entry for each contract. `bias` is the value less its limit for ever finer steps."""

    values: Array
    standard_errors: Array
    paths: int
    steps: int
    bias: Array | None = None
    bias_errors: Array | None = None
    is_extrapolated: bool = False
    is_settled: bool = True  # not if the search gave up
    counts_bias: bool = False  # in the errors
    spreads: Array | float = 0.0  # the standard deviations of the payoffs
    unseen: Array | float = 0.0  # see `Tally.unseen`

    @classmethod
    def of(cls, job: Job, tally: Tally) -> "Estimate":
        values, errors = (job.discounts * column for column in tally.estimate())
        spreads, unseen = job.discounts * tally.spreads(), job.discounts * tally.unseen()
        return cls(values, errors, tally.paths, job.simulation.grid.steps, spreads=spreads, unseen=unseen)

    @property
    def errors(self) -> Array:
        """The standard errors, unless rounding, unseen paths or a bias that stands out of its noise can do more."""
        rounding = np.finfo(float).eps * (16 + self.steps) * abs(self.values)
        errors: Array = np.maximum(self.standard_errors, np.maximum(rounding, self.unseen))
        if self.counts_bias and self.bias is not None and self.bias_errors is not None:
            return np.maximum(errors, abs(self.bias) - 2 * self.bias_errors)
        return errors

    def complaint(self) -> str:
        """For an estimate that is not settled."""
        assert self.bias is not None
        worst = np.argmax(abs(self.bias) / (self.standard_errors + negligible(self.values)))
        return (
            f"the bias of {self.steps:,} time steps, about {self.bias.flat[worst]:.2g}, is still above the standard "
            f"error, {self.standard_errors.flat[worst]:.2g}. The stated error allows for it; "
            "set steps_per_year to go finer"
        )


def negligible(values: Array) -> Array:
    return _NEGLIGIBLE_SHARE * abs(values) + _NEGLIGIBLE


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
        return self.tally.paths >= _LEAST_SHARE * self.needed and self.excess(-2) <= 1

    @property
    def surely_fails(self) -> bool:
        """Early looks ask for more evidence, since their errors are rough."""
        return self.excess(3 if self.tally.paths < self.needed / 8 else 2) > 1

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
        size = self.sampler.replication or _PART
        first_look = size * REPLICATIONS // 2 if self.sampler.replication else _FIRST_LOOK
        wanted = first_look if self._tally is None else min(2 * self._tally.paths, needed)
        rows = (_ALONE[self.rung], _EXTRAPOLATED, _FIRST_CHANGE, _SECOND_CHANGE, _CURVATURE)
        last = min(-(-wanted // size) * size, self.sampler.most)
        self._tally = self.sampler.extend(Combination.of(self.job, self.grids, rows), self._tally, last, size)

        plain, extrapolated, *changes = (self._tally.rows(slice(k, None, len(rows))) for k in range(len(rows)))
        (d1, noise1), (d2, noise2), (curvature, noise) = (
            self.job.discounts * np.array(change.estimate(controlled_like=plain)) for change in changes
        )
        ratio = (abs(d1) + 2 * noise1 + 1e-300) / np.maximum(abs(d2) - 2 * noise2, 1e-300 + abs(d1) / 2)
        to_come = 1 / (np.clip(ratio, _SLOWEST_RATIO, 2) - 1)
        # Where terms of the first and second order cancel in d2, a third of d1 is still to come.
        beyond = np.copysign(np.maximum(to_come * abs(d2), (abs(d1) - 3 * noise1) / 3), d2)
        has_first, has_second = self.rung < 1, self.rung < 2
        bias = -(beyond + np.where(has_second, d2, 0) + np.where(has_first, d1, 0))
        bias_noise = np.hypot((to_come + has_second) * noise2, np.where(has_first, noise1, 0))
        left = np.where(ratio < 2, to_come, 1 / (_EXTRAPOLATED_RATIO - 1))
        return (
            self._candidate(_ALONE[self.rung], plain, bias, bias_noise),
            self._candidate(_EXTRAPOLATED, extrapolated, -left * curvature, left * noise),
        )

    def choose(self) -> tuple[_Candidate, bool]:
        """The better candidate, and whether it will do."""
        needed = self.sampler.most
        while True:
            plain, extrapolated = self.look(needed)
            # With all paths run, extrapolating costs only some noise, so a bias that stands out must be well inside.
            is_slight = plain.excess(0) <= 1 and plain.excess(2) <= 1 / 4
            if plain.surely_does or (plain.is_complete and is_slight):
                return plain, True
            if not (plain.surely_fails or plain.is_complete):
                needed = plain.needed
            elif extrapolated.surely_does or (extrapolated.is_complete and extrapolated.excess(2) <= 1):
                return extrapolated, True
            elif extrapolated.surely_fails or extrapolated.is_complete:
                best = min(plain, extrapolated, key=lambda candidate: candidate.excess(0))
                return best, best.excess(0) <= 1 and best.is_complete
            else:
                needed = extrapolated.needed

    def finish(self, chosen: _Candidate, is_settled: bool) -> Estimate:
        grids, weights = zip(*((g, w) for g, w in zip(self.grids, chosen.weights, strict=True) if w), strict=True)
        job = Combination.of(self.job, grids, [weights]) if len(grids) > 1 else self.job.on_grid(grids[0])
        return attrs.evolve(
            Estimate.of(job, self.sampler.finish(job, chosen.tally)),
            bias=chosen.bias,
            bias_errors=chosen.noise,
            is_extrapolated=len(grids) > 1,
            is_settled=is_settled,
            counts_bias=True,
        )

    def _candidate(self, weights: Weights, tally: Tally, bias: Array, noise: Array) -> _Candidate:
        values, errors = self.job.discounts * np.array(tally.estimate())
        needed = self.sampler.needed(tally.paths, errors)
        floor = np.minimum(negligible(values), self.sampler.tolerance or np.inf)
        share = min(tally.paths / needed, 1)
        floor = np.maximum(floor, self.job.discounts * tally.unseen() * share)
        allowed = np.maximum(errors * np.sqrt(share), floor)
        return _Candidate(weights, tally, bias, noise, allowed, needed)


def converge(job: Job, sampler: Sampler) -> Estimate:
    """On the job's steps or more, with a bias below the standard error unless the estimate says otherwise."""
    usual = job.simulation.grid
    grids = [usual.rescaled(4, 2**level) for level in range(3)]
    rung = next(k for k, grid in enumerate(grids) if grid.steps >= usual.steps)
    for level in range(3, 3 + _DOUBLINGS + 1):
        ladder, can_go_on = _Ladder(job, grids, rung, sampler), level < 3 + _DOUBLINGS
        try:
            chosen, is_settled = ladder.choose()
        except NumericalError:
            if grids[0].steps >= usual.steps:  # else a grid that is coarser than the user's may be to blame
                raise
        else:
            if is_settled or not (can_go_on and _fits(job, usual, 2**level)):
                break
        grids, rung = [*grids[1:], usual.rescaled(4, 2**level)], 2
    return ladder.finish(chosen, is_settled)


def measure(job: Job, sampler: Sampler, estimate: Estimate) -> Estimate:
    """Adds the bias of the job's own steps, to a tenth of itself or half a standard error if the paths allow."""
    ladder = _Ladder(job, [job.simulation.grid.rescaled(1, 2**level) for level in range(3)], 0, sampler)
    while True:
        plain, _ = ladder.look(estimate.paths)
        is_sharp = np.all(plain.noise <= np.maximum(plain.allowed / 2, abs(plain.bias) / 10))
        if is_sharp or plain.tally.paths >= estimate.paths:
            return attrs.evolve(estimate, bias=plain.bias, bias_errors=plain.noise)


def _fits(job: Job, usual: Grid, more: int) -> bool:
    """Whether so many steps are within the limits on steps and on memory."""
    try:
        job.on_grid(usual.rescaled(4, more))
    except InputError:
        return False
    return True
