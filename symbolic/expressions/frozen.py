"""The read-only mapping that a model's tables are held in."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

Value = TypeVar("Value")


class Table(Mapping[Any, Value]):
    """Ordered and read-only. An entry is found by its key, or by any symbol or text of the same name."""

    def __init__(self, items: Iterable[tuple[Any, Value]] = ()) -> None:
        self._entries = {name_of(key): (key, value) for key, value in items}

    def __getitem__(self, key: Any) -> Value:
        return self._entries[name_of(key)][1]

    def __iter__(self) -> Iterator[Any]:
        return (key for key, _ in self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return repr(dict(self))


def name_of(key: Any) -> str:
    if isinstance(key, tuple):
        return ",".join(sorted(map(name_of, key)))
    return key if isinstance(key, str) else str(getattr(key, "name", key))
