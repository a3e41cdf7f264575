"""Caches for work that a time limit may cut short.

A whole result is kept for good. One that a limit shaped is only lent: it serves until the process has spent ten times
the CPU time that it cost, and is then worked out afresh. So a thousand prices do not pay a thousand time-outs, and
trying again takes at most a tenth of the time. Using such a result counts as a cut in turn, so that nothing built on
it is taken for whole.
"""

import functools
import math
import time
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, ParamSpec, TypeVar

from . import deadline

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

_LOAN = 10  # times the cost
clock: Callable[[], float] = time.process_time


class _Entry(NamedTuple):
    value: Any
    expires: float  # never, if it is whole


def recall(store: dict[Any, Any], key: Hashable, work: Callable[[], Result]) -> Result:
    """`work()`, by way of `store`."""
    entry: _Entry | None = store.get(key)
    if entry is None or (entry.expires < math.inf and entry.expires < clock()):
        start, cuts = clock(), deadline.cuts()
        value, end = work(), clock()
        entry = store[key] = _Entry(value, math.inf if deadline.cuts() == cuts else end + _LOAN * (end - start))
    elif entry.expires < math.inf:
        deadline.note_cut()
    result: Result = entry.value
    return result


def remembered(size: int) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """`functools.lru_cache`, under the rule above."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.lru_cache(size)
        def store_for(*arguments: Any, **keywords: Any) -> dict[None, _Entry]:
            return {}

        @functools.wraps(function)
        def cached(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            return recall(store_for(*arguments, **keywords), None, lambda: function(*arguments, **keywords))

        return cached

    return decorate
