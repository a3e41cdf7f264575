"""Limits on the CPU time of algebra, and a record of what they cut short.

The clock is the thread's own CPU time, so a busy machine or a paused process uses none of a limit. Work is stopped only
at a `checkpoint`. sympy passes one many times a millisecond (see `stops`); a long loop that does not use sympy must
call it itself. Every limit that runs out is counted, so that a cache can tell what not to keep (see `memory`).
"""

import contextlib
import logging
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import NamedTuple, TypeVar

from . import stops

Result = TypeVar("Result")

_QUIET_SECONDS = 2.0  # a stage that takes longer says what it is doing
_log = logging.getLogger("volspec")
clock: Callable[[], float] = time.thread_time


class OutOfTimeError(Exception):
    """The computation was stopped at its time limit."""


class _Stop(BaseException):
    """Not an Exception, so that no `except Exception` within sympy swallows it."""


class _Limit(NamedTuple):
    end: float
    catcher: FrameType


class _Stage(NamedTuple):
    doing: str
    quiet_until: float


class _Thread(threading.local):
    def __init__(self) -> None:
        self.limit: _Limit | None = None
        self.unannounced: list[_Stage] = []
        self.cuts = 0


_thread = _Thread()


def remaining() -> float:
    """Seconds of CPU time until the nearest limit."""
    return math.inf if _thread.limit is None else max(_thread.limit.end - clock(), 0.0)


def checkpoint() -> None:
    """Stop here if the time is up."""
    limit, stages = _thread.limit, _thread.unannounced
    if limit is None and not stages:
        return
    now = clock()
    while stages and now >= stages[0].quiet_until:
        _log.info("%s", stages.pop(0).doing)
    if limit is not None and now >= limit.end and stops.may_stop(limit.catcher):
        raise _Stop


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """`work()`, or OutOfTimeError after `seconds` of CPU time. Limits nest, and work in any thread."""
    end, outer = clock() + seconds, _thread.limit
    if outer is not None and end >= outer.end:
        return work()  # the enclosing limit comes first
    _thread.limit = _Limit(end, sys._getframe())
    try:
        return work()
    except _Stop:
        stops.clear_up()
        note_cut()
        raise OutOfTimeError from None
    finally:
        _thread.limit = outer


def attempt(seconds: float, work: Callable[[], Result], otherwise: Result) -> Result:
    """`work()`, or `otherwise` if that takes too long."""
    try:
        return within(seconds, work)
    except OutOfTimeError:
        return otherwise


def note_cut() -> None:
    """Record that a limit on time has shaped the work in progress."""
    _thread.cuts += 1


def cuts() -> int:
    """How often that has happened in this thread. Work is whole if the count is the same before and after it."""
    return _thread.cuts


@contextlib.contextmanager
def stage(doing: str) -> Iterator[None]:
    """If the work inside turns out to be long, `doing` goes to the logger "volspec" at the level INFO."""
    _thread.unannounced.append(entry := _Stage(doing, clock() + _QUIET_SECONDS))
    try:
        yield
    finally:
        if entry in _thread.unannounced:
            _thread.unannounced.remove(entry)


stops.install(checkpoint)
