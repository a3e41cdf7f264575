"""Spreads the days of a history over workers.

A day starts from the fit of the day before, so days cannot simply be handed out. The history is cut into runs of a
fixed number of days. Within a run the days follow each other; the runs go side by side. The cuts depend on nothing
but a day's place, so neither do the results on the number of workers, or on where an earlier attempt was interrupted.
"""

import contextlib
import datetime as dt
import queue
from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple

import attrs

from .checkpoint import Checkpoint, Entry, digest_of_quotes, digest_of_start
from .result import FittedDay


@attrs.frozen(eq=False)
class QuotedDay:
    """One set of quotes or a list of them, with the notes of their reading; or the `error` of it."""

    date: dt.date
    quotes: Any
    error: str | None = None
    notes: tuple[str, ...] = ()


class _Waiting(NamedTuple):
    place: int
    digest: str
    day: QuotedDay


@attrs.define(eq=False)
class _Run:
    waiting: deque[_Waiting] = attrs.Factory(deque)  # the first is being fitted, if there is a future
    before: FittedDay | None = None  # the last day that has a fit
    future: Any = None


@attrs.define
class Runs:
    """`submit` starts a day's fit from an earlier one, and returns its future. A `length` of None makes one run."""

    submit: Callable[[QuotedDay, FittedDay | None], Any]
    workers: int
    length: int | None
    checkpoint: Checkpoint
    _runs: list[_Run] = attrs.Factory(list)
    _finished: queue.SimpleQueue[_Run] = attrs.Factory(queue.SimpleQueue)

    def fit(self, days: Iterable[QuotedDay]) -> Generator[FittedDay, None, None]:
        """The fits as they end, which is not in order. No more quotes are held than keep the workers busy."""
        most_held = self.workers * self.length if self.length and self.workers > 1 else 2
        try:
            for place, day in enumerate(days):
                yield from self._take(place, day)
                while self._held >= most_held or not self._finished.empty():
                    yield from self._collect()
            while self._held:
                yield from self._collect()
        finally:
            for run in self._runs:
                with contextlib.suppress(Exception):  # there may be none, or its connection may be what failed
                    run.future.cancel()

    @property
    def _held(self) -> int:
        return sum(len(run.waiting) for run in self._runs)

    def _take(self, place: int, day: QuotedDay) -> Iterable[FittedDay]:
        digest = digest_of_quotes(day.quotes)
        self.checkpoint.require_same(place, day.date, digest)
        if place == 0 or (self.length and place % self.length == 0):
            self._runs = [*(run for run in self._runs if run.waiting), _Run()]
        self._runs[-1].waiting.append(_Waiting(place, digest, day))
        yield from self._advance(self._runs[-1])

    def _collect(self) -> Iterable[FittedDay]:
        run = self._finished.get()
        fitted, run.future = run.future.result(), None
        yield self._close(run, fitted)
        yield from self._advance(run)

    def _advance(self, run: _Run) -> Iterable[FittedDay]:
        """Passes the days that need no work, and submits the next that does."""
        while run.waiting and run.future is None:
            place, _, day = run.waiting[0]
            if day.error is not None:
                yield self._close(run, FittedDay(day.date, notes=day.notes, error=day.error))
            elif (saved := self.checkpoint.recall(place, run.before)) is not None:
                yield self._close(run, saved)
            else:
                run.future = self.submit(day, run.before)
                run.future.add_done_callback(lambda _: self._finished.put(run))

    def _close(self, run: _Run, fitted: FittedDay) -> FittedDay:
        place, digest, _ = run.waiting.popleft()
        self.checkpoint.add(Entry(place, digest, digest_of_start(run.before), fitted))
        if fitted.error is None:
            run.before = fitted
        return fitted
