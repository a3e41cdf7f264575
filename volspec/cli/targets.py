"""Tests the file that a command is to write, before the command does any work."""

import functools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError

Command = Callable[..., None]


def tested(command: Command, saves_a_spec: bool = False) -> Command:
    """The command, which first makes sure that its `target` can be written and is named by no other argument."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        if (target := given.get("target")) is not None:
            from ..runtime.storage import require_writable

            require_writable(target)
            others = [value for name, value in given.items() if name != "target"]
            if any(_is_same(target, path) for path in _paths(others)):
                raise InputError(f"{target} is an input of this command; choose another name for the output")
            if saves_a_spec and target.suffix.lower() == ".py":
                raise InputError(f"{target}: a spec is saved as TOML; end the name in .toml")
        command(**given)

    return run


def _paths(values: Iterable[Any]) -> Iterator[Path]:
    """Whatever might name a file, the value in NAME=VALUE included."""
    for value in values:
        if isinstance(value, list | tuple):
            yield from _paths(value)
        elif isinstance(value, str | Path):
            yield Path(value)
            yield Path(str(value).partition("=")[2])


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.expanduser().samefile(other.expanduser())
    except (OSError, ValueError, RuntimeError):
        return False
