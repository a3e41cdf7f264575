"""Rows sorted into groups in a temporary file, so that memory need hold only one group."""

import io
import marshal
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Hashable

from ....errors import InputError
from .cells import Rows

_HELD_CHARACTERS = 8_000_000
_ROW_OVERHEAD = 100  # what Python spends on a row, beside its characters
_BETWEEN_CELLS = "\0"  # no text file holds it


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_HELD_CHARACTERS)  # noqa: SIM115 (closed with the spool)
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._held: dict[Hashable, list[tuple[int, str]]] = defaultdict(list)
        self._held_size = 0
        self._extents: dict[Hashable, list[tuple[int, int]]] = defaultdict(list)  # each a start and a length

    def add(self, group: Hashable, line: int, cells: list[str]) -> None:
        text = _BETWEEN_CELLS.join(cells)
        self._held[group].append((line, text))
        self._held_size += len(text) + _ROW_OVERHEAD
        if self._held_size > _HELD_CHARACTERS:
            self._write()

    def rows(self, group: Hashable) -> Rows:
        """In the order in which they were added."""
        for start, length in self._extents.get(group, ()):
            with self._lock:
                self._file.seek(start)
                block = self._file.read(length)
            for line, text in marshal.loads(block):
                yield line, text.split(_BETWEEN_CELLS)
        for line, text in self._held.get(group, ()):
            yield line, text.split(_BETWEEN_CELLS)

    def _write(self) -> None:
        try:
            for group, rows in self._held.items():
                start = self._file.seek(0, io.SEEK_END)
                self._extents[group].append((start, self._file.write(marshal.dumps(rows))))
        except OSError as error:
            raise InputError(f"cannot sort the rows in a temporary file: {error.strerror}; TMPDIR moves it") from None
        self._held.clear()
        self._held_size = 0
