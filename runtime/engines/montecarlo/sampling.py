"""Runs a job over ranges of paths and adds up what comes back, until the paths are used up or the tolerance is met."""

import contextlib
import itertools
from collections.abc import Generator, Iterator
from typing import Any

import attrs
import numpy as np

from ...numerics.random import BLOCK
from ...support.types import Array
from ..base import Progress
from .job import Job
from .moments import Mean, Moments
from .workers import on_executor, on_threads

REPLICATIONS = 32  # of Sobol points, at least
_FEWEST_FOR_TOLERANCE = 16_384  # paths, before the error is believed
_PATH_STEPS_A_TASK = 2e7  # for another machine
_MOST_PARTS_A_TASK = 64


@attrs.frozen(eq=False)
class Tally:
    """The moments of the first `paths` paths. With Sobol points, also those of the means of their replications."""

    paths: int
    total: Moments
    replications: Moments | None

    def __add__(self, other: "Tally") -> "Tally":
        replications = None
        if self.replications is not None and other.replications is not None:
            replications = self.replications + other.replications
        return Tally(self.paths + other.paths, self.total + other.total, replications)

    def rows(self, which: slice) -> "Tally":
        replications = None if self.replications is None else self.replications.rows(which)
        return Tally(self.paths, self.total.rows(which), replications)

    def estimate(self, controlled_like: "Tally | None" = None) -> Mean:
        """Means and standard errors, not discounted."""
        return self.total.estimate(self.replications, None if controlled_like is None else controlled_like.total)

    def spreads(self) -> Array:
        """The standard deviations of the payoffs."""
        return self.total.spreads()

    def unseen(self) -> Array:
        """What one more path could do to a mean, where the controls explain so much that the standard error is less.

        An option deep in the money equals its control on every path drawn, and yet not on all paths.
        """
        one_path = self.spreads() / self.total.count
        return np.where(self.total.estimate().errors < one_path, one_path, 0.0)


@attrs.define(eq=False)
class Sampler:
    """What it returns depends on the ranges of paths alone, and those do not depend on the threads or machines."""

    most: int  # paths
    replication: int | None  # the paths in one scrambling of Sobol points
    tolerance: float | None
    threads: int
    executor: Any
    progress: Progress
    _share: float = 0.0  # of the work, as last reported

    @property
    def fewest(self) -> int:
        """Before a tolerance counts as met."""
        return max(_FEWEST_FOR_TOLERANCE, REPLICATIONS * (self.replication or 0))

    def needed(self, paths: int, errors: Array) -> int:
        """The paths that a run will come to, if it has these discounted errors after `paths`."""
        if self.tolerance is None:
            return self.most
        shortfall = min(float(errors.max()) / self.tolerance, self.most)
        wanted = max(np.ceil(paths * shortfall**2), self.fewest)
        return int(min(wanted, self.most))

    def extend(self, job: Job, tally: Tally | None, last: int, size: int) -> Tally:
        """Up to the path `last`, in parts of `size` paths."""
        *_, tally = self._tallies(job, tally, last, size)
        return tally

    def finish(self, job: Job, tally: Tally | None = None) -> Tally:
        if tally is not None and self._is_done(job, tally):
            return tally
        size = self.replication or job.simulation.batch_size
        with contextlib.closing(self._tallies(job, tally, self.most, size)) as tallies:
            return next(tally for tally in tallies if self._is_done(job, tally))

    def report(self, share: float) -> None:
        """Progress stands still while work is done again."""
        self._share = max(self._share, min(share, 1.0))
        self.progress(self._share)

    def _is_done(self, job: Job, tally: Tally) -> bool:
        needed = self.most
        if self.tolerance and tally.paths >= self.fewest:
            needed = self.needed(tally.paths, job.discounts * tally.estimate().errors)
        self.report(tally.paths / needed)
        return tally.paths >= needed

    def _tallies(self, job: Job, tally: Tally | None, last: int, size: int) -> Generator[Tally, None, None]:
        """The running total after each part."""
        firsts = range(0 if tally is None else tally.paths, last, size)
        ranges = ((first, min(size, last - first)) for first in firsts)
        if self.executor is None:
            job = job.on(attrs.evolve(job.simulation))  # a simulation stays stopped once its threads are done
            job.compile()
            outcomes = on_threads(job, _in_groups(ranges, 1), self.threads, job.simulation.stop)
        else:
            if job.may_regress and any(contract.needs_curve for contract in job.contracts):
                job([(0, BLOCK)])  # makes the regressions here, or each task would make them again
            parts = int(_PATH_STEPS_A_TASK / (size * job.simulation.grid.steps))
            tasks = _in_groups(ranges, max(1, min(parts, _MOST_PARTS_A_TASK)))
            outcomes = on_executor(job, tasks, self.executor)
        with contextlib.closing(outcomes):
            for part, first in zip(itertools.chain.from_iterable(outcomes), firsts, strict=True):
                new = Tally(min(size, last - first), part, part.as_one_sample() if self.replication else None)
                tally = new if tally is None else tally + new
                self.report(tally.paths / self.most)
                yield tally


def _in_groups(ranges: Iterator[tuple[int, int]], size: int) -> Iterator[list[tuple[int, int]]]:
    while group := list(itertools.islice(ranges, size)):
        yield group
