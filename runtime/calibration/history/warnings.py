"""Collects the warnings of each day, on whichever thread it is read or fitted.

`warnings.catch_warnings` changes the whole process. So it is entered once for all threads, and sends each of our
warnings to the list of the thread that gave it.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from ....errors import VolspecWarning

_lock = threading.Lock()
_redirection = contextlib.ExitStack()
_lists: dict[int, list[Warning]] = {}  # by thread


@contextlib.contextmanager
def collected() -> Iterator[list[Warning]]:
    """This thread's `VolspecWarning`s go to the list, and are not shown. It does not nest."""
    thread = threading.get_ident()
    with _lock:
        if not _lists:
            _redirect()
        _lists[thread] = []
    try:
        yield _lists[thread]
    finally:
        with _lock:
            del _lists[thread]
            if not _lists:
                _redirection.close()


def _redirect() -> None:
    _redirection.enter_context(warnings.catch_warnings())
    show = warnings.showwarning

    def route(message: Any, *arguments: Any, **keywords: Any) -> None:
        own = _lists.get(threading.get_ident())
        if own is not None and isinstance(message, VolspecWarning):
            own.append(message)
        else:
            show(message, *arguments, **keywords)

    warnings.simplefilter("always", VolspecWarning)
    warnings.showwarning = route
