"""Errors that say where in a spec they arose, and the last bound on the work of reading one."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import TypeVar

from ...errors import InputError, VolspecError
from ..budget.deadline import OutOfTimeError, within

Result = TypeVar("Result")

SECONDS = 8.0  # for what the limits on size let through

# The keys being read. One that an error or a time-out cuts short stays in the list.
_open_keys: contextvars.ContextVar[list[object] | None] = contextvars.ContextVar("open_keys", default=None)


@contextlib.contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file or key in front of the message of any InputError."""
    keys = _open_keys.get()
    keys = [] if keys is None else keys
    outer = len(keys)
    keys.append(place)
    try:
        yield
    except InputError as error:
        del keys[outer:]
        raise InputError(f"{place}: {error}") from None
    del keys[outer:]


def bounded(read: Callable[[], Result]) -> Result:
    """`read()`, or an InputError that names the key at which sympy took too long or gave up."""
    if _open_keys.get() is not None:
        return read()  # part of a larger reading, which has the bound
    keys: list[object] = []
    token = _open_keys.set(keys)
    try:
        return within(SECONDS, read)
    except VolspecError:
        raise
    except OutOfTimeError:
        cause = f"too intricate to read in {SECONDS:g} seconds; write it more simply"
        raise InputError(": ".join(map(str, [*(keys or ["the model"]), cause]))) from None
    except Exception as error:  # on odd input sympy raises anything from KeyError to RecursionError
        cause = f"it cannot be evaluated ({type(error).__name__}: {str(error).strip()[:100]})"
        raise InputError(": ".join(map(str, [*(keys or ["the model"]), cause]))) from error
    finally:
        _open_keys.reset(token)
