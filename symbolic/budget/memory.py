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


def lend(store: dict[Any, Any], key: Hashable, value: Any, cost: float) -> None:
    """Keep for a while a value that a time-out shaped after `cost` seconds."""
    store[key] = _Entry(value, clock() + _LOAN * cost)


def is_lent(store: dict[Any, Any], key: Hashable) -> bool:
    """Whether such a value still stands at `key`."""
    return key in store and clock() <= store[key].expires < math.inf


def recall(store: dict[Any, Any], key: Hashable, work: Callable[[], Result]) -> Result:
    """`work()`, by way of `store`."""
    if is_lent(store, key):
        deadline.note_cut()
    elif key not in store or store[key].expires < math.inf:
        start, cuts = clock(), deadline.cuts()
        value = work()
        if deadline.cuts() == cuts:
            store[key] = _Entry(value, math.inf)
        else:
            lend(store, key, value, clock() - start)
    result: Result = store[key].value
    return result


def remembered(size: int) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """`functools.lru_cache`, under the rule above."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.lru_cache(size)
        def store_for(*arguments: Any, **keywords: Any) -> dict[None, _Entry]:
            return {}

        @functools.wraps(function)
        def cached(*arguments: Any, **keywords: Any) -> Result:
            return recall(store_for(*arguments, **keywords), None, lambda: function(*arguments, **keywords))

        return cached

    return decorate
