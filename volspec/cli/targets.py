"""Tests the files that a command is to write, before the command does any work."""

import functools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError

Command = Callable[..., None]
_OUTPUTS = ("target", "plot", "checkpoint")


def tested(command: Command, saves_a_spec: bool = False) -> Command:
    """The command, which first makes sure that each output can be written and is named by no other argument."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name in _OUTPUTS:
            if (target := given.get(name)) is not None:
                _test(target, {key: value for key, value in given.items() if key != name})
                if saves_a_spec and target.suffix.lower() == ".py":
                    raise InputError(f"{target}: a spec is saved as TOML; end the name in .toml")
        command(**given)

    return run


def _test(target: Path, others: dict[str, Any]) -> None:
    from ..runtime.support.storage import require_writable

    require_writable(target)
    place = target.expanduser().resolve()
    if any(others.get(name) and others[name].expanduser().resolve() == place for name in _OUTPUTS):
        raise InputError(f"{target} is named for two outputs; choose another name for one")
    if any(_is_same(target, path) for path in _paths(others.values())):
        raise InputError(f"{target} is an input of this command; choose another name for the output")
    folders = [*(others.get("sources") or ()), *(others.get("vix") or ())]
    if any(_is_same(place.parent, folder) for folder in folders):
        raise InputError(f"{target} would lie among the quotes, and be read as some; write it to another folder")


def _paths(values: Iterable[Any]) -> Iterator[Path]:
    """Whatever might name a file, the value in NAME=VALUE included."""
    for value in values:
        if isinstance(value, list | tuple):
            yield from _paths(value)
        elif isinstance(value, str | Path):
            _, _, after_sign = str(value).partition("=")
            yield Path(value)
            yield Path(after_sign)


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.expanduser().samefile(other.expanduser())
    except (OSError, ValueError, RuntimeError):
        return False
