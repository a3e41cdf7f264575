"""Spreads tasks over threads or machines, and hands back their results in order."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_threads(
    work: Callable[[Task], Outcome], tasks: Iterable[Task], threads: int, stop: Callable[[], None]
) -> Generator[Outcome, None, None]:
    """`stop` tells the tasks that are under way to give up when the caller does."""
    if threads == 1:
        yield from map(work, tasks)
        return
    with ThreadPoolExecutor(threads) as pool:
        try:
            yield from _in_order(lambda task: pool.submit(work, task), tasks, 2 * threads)
        finally:
            stop()


def on_executor(
    work: Callable[[Task], Outcome], tasks: Iterable[Task], executor: Any
) -> Generator[Outcome, None, None]:
    """A dask client, or anything with the `submit` of `concurrent.futures`.

    Each task carries all that it needs, so dask can run it again if a worker is lost.
    """
    yield from _in_order(lambda task: submit_to(executor, work, task), tasks, 2 * threads_of(executor))


def threads_of(executor: Any) -> int:
    """How many tasks it runs at once. At least two, since a cluster may be about to grow."""
    return max(sum(executor.nthreads().values()) if _is_dask(executor) else available_threads(), 2)


def submit_to(executor: Any, work: Callable[..., Any], *arguments: Any) -> Any:
    if _is_dask(executor):  # else it would hash the arguments, and take equal tasks for one
        return executor.submit(_call, work, *arguments, pure=False)
    return executor.submit(_call, work, *arguments)


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "nthreads")


def _call(work: Callable[..., Outcome], *arguments: Any) -> Outcome:
    return work(*arguments)


def _in_order(submit: Callable[[Task], Any], tasks: Iterable[Task], width: int) -> Generator[Any, None, None]:
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) > width:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            with contextlib.suppress(Exception):  # the connection may be what failed
                future.cancel()
