"""A time limit for algebra that has no way of being asked to stop."""

import contextvars
import ctypes
import math
import threading
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

_end: contextvars.ContextVar[float] = contextvars.ContextVar("end", default=math.inf)


class OutOfTimeError(Exception):
    """The computation was stopped at its time limit."""


class _Interrupt(BaseException):
    """Not an Exception, so that no `except Exception` within sympy swallows it."""


def remaining() -> float:
    """Seconds until the nearest limit, for solvers that keep their own clock."""
    return max(_end.get() - time.monotonic(), 0.0)


def _raise_in(thread: int, error: type[BaseException]) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """`work()`, or OutOfTimeError after `seconds`. Limits nest, and work in any thread on any platform."""
    end = time.monotonic() + seconds
    if end >= _end.get():
        return work()  # the enclosing limit comes first
    worker, running, lock = threading.get_ident(), [True], threading.Lock()
    finished = threading.Event()

    def watch() -> None:
        finished.wait(min(seconds, threading.TIMEOUT_MAX))
        while True:
            with lock:
                if not running[0]:
                    return
                _raise_in(worker, _Interrupt)
            finished.wait(0.25)  # a finaliser may have dropped it

    outer = _end.get()
    try:
        try:
            _end.set(end)
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            running[0] = False
            with lock:  # wait for an interrupt that is being sent, so that it lands inside the outer try
                pass
            finished.set()
    except BaseException as error:
        # An interrupt inside a foreign call comes back as some other error.
        if isinstance(error, _Interrupt | Exception) and end <= time.monotonic() < outer:
            raise OutOfTimeError from None
        raise
    finally:
        _end.set(outer)


def attempt(seconds: float, work: Callable[[], Result], otherwise: Result) -> Result:
    """`work()`, or `otherwise` if that takes too long."""
    try:
        return within(seconds, work)
    except OutOfTimeError:
        return otherwise
