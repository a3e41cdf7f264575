"""The errors and the warning that every layer shares."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class VolspecError(Exception):
    """Base of every error that volspec raises on purpose."""


class InputError(VolspecError, ValueError):
    """A spec, file or argument is wrong. The message says where, why and what would mend it."""


class InconsistentModelError(VolspecError):
    """The model fails a check that the requested result depends on."""


class DerivationError(VolspecError):
    """A derivation could not be carried out. The message says at which step, and why."""


class NumericalError(VolspecError, ArithmeticError):
    """A computation overflowed or did not converge, so there is no number to trust."""


class OutOfMemoryError(InputError, MemoryError):
    """More was asked for than this machine can hold."""


class VolspecWarning(UserWarning):
    """A result is returned, with a reservation that the reader should know of."""


@contextlib.contextmanager
def within_memory(advice: str) -> Iterator[None]:
    """Says what to ask less of, if memory runs out."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        raise OutOfMemoryError(f"out of memory: {advice}. {error}".rstrip()) from None


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest one."""
    choices = list(known)
    folded = {choice.lower(): choice for choice in choices}
    if near := difflib.get_close_matches(name.lower(), folded, n=1, cutoff=0.5):
        return f"unknown {kind} {name!r}; did you mean {folded[near[0]]!r}?"
    return f"unknown {kind} {name!r}" + (f"; expected one of {', '.join(choices)}" if choices else "")
