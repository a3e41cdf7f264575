"""The checkpoint of a history: a file that grows by a line of JSON for each day.

The first line says what is being fitted, and is written whole or not at all. Each other line is flushed to the disk
as its day ends, so a kill can cut off only the last, which is then dropped. A day's line has its place in the history,
a digest of its quotes, and one of the fit that it started from. Of two lines for one place, the later counts.
"""

import datetime as dt
import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from ....errors import InputError
from ...support.storage import require_writable, write_text
from ...support.textfiles import read_bytes
from .result import FittedDay

FORMAT = 1
_KIND = "history"
_MOST_BYTES = 500_000_000
_QUOTED = ("maturities", "strikes", "forwards", "vols", "prices", "bids", "asks")
_ELSEWHERE = "delete it, or name another checkpoint"


class Entry(NamedTuple):
    place: int
    quotes: str
    start: str
    day: FittedDay


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def digest_of_quotes(quotes: Any) -> str:
    """In single precision, since the last digits of a forward or an implied volatility depend on the machine."""
    sets: Sequence[Any] = quotes if isinstance(quotes, list | tuple) else [quotes]
    arrays = (getattr(own, name, None) for own in sets for name in _QUOTED)
    return digest(
        b"".join(np.nan_to_num(array, nan=-1).astype("<f4").tobytes() for array in arrays if array is not None)
    )


def digest_of_start(before: FittedDay | None) -> str:
    return "" if before is None else digest(json.dumps([before.values, before.rmse], sort_keys=True).encode())


@attrs.define
class Checkpoint:
    """`model` identifies the model, and `options` are plain values by name. Without a path, nothing is kept."""

    path: Path | None
    model: Mapping[str, str]
    options: Mapping[str, Any]
    entries: dict[int, Entry] = attrs.Factory(dict)
    _whole_bytes: int = 0  # the length of the file's whole lines; 0 while there is no file

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        content = read_bytes(path, _MOST_BYTES)
        *lines, cut_off = content.split(b"\n")
        try:
            head = json.loads(lines[0])
            version, is_ours = int(head["format"]), head["kind"] == _KIND
        except (ValueError, TypeError, LookupError, RecursionError):
            is_ours = False
        if not is_ours:
            raise InputError(f"{path}: not the checkpoint of a history; name another file")
        if version > FORMAT:
            raise InputError(
                f"{path}: the file has format {version}, and this volspec reads up to {FORMAT}; upgrade it"
            )
        number = 1
        try:
            found = cls(path, dict(head["model"]), dict(head["options"]), {}, len(content) - len(cut_off))
            for number, line in enumerate(lines[1:], 2):  # noqa: B007
                record = json.loads(line)
                entry = Entry(
                    int(record["place"]), record["quotes"], record["start"], FittedDay.from_dict(record["day"])
                )
                found.entries[entry.place] = entry
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            raise InputError(f"{path}: line {number} is damaged; delete that line, or the file") from None
        return found

    @classmethod
    def open(cls, path: Path | None, model: Mapping[str, str], options: Mapping[str, Any]) -> "Checkpoint":
        """The file's days if it has the same options; or a new checkpoint, which is written with its first fit."""
        if path is not None:
            require_writable(path)
        if path is None or not path.exists() or not path.stat().st_size:
            return cls(path, model, options)
        found = cls.read(path)
        for name, value in json.loads(json.dumps(options)).items():
            if found.options.get(name) != value:
                raise found.refusal(f"other options: {name} was {found.options.get(name)!r:.80}, and is {value!r:.80}")
        return found

    def refusal(self, difference: str) -> InputError:
        return InputError(f"{self.path} holds a run with {difference}. To start afresh, {_ELSEWHERE}")

    def require_same(self, place: int, date: dt.date, quotes: str) -> None:
        """A history may grow at its end, and a day that failed may be mended."""
        if (entry := self.entries.get(place)) is None:
            return
        if entry.day.date != date:
            raise self.refusal(f"other quotes: its day {place + 1} is {entry.day.date}, not {date}")
        if entry.day.error is None and entry.quotes != quotes:
            raise self.refusal(f"other quotes on {date}")

    def recall(self, place: int, before: FittedDay | None) -> FittedDay | None:
        """The day's fit, if it has one from that start."""
        entry = self.entries.get(place)
        return entry.day if entry and entry.day.error is None and entry.start == digest_of_start(before) else None

    def add(self, entry: Entry) -> None:
        """Failures alone make no file: mending their cause may take other options."""
        known = self.entries.get(entry.place)
        self.entries[entry.place] = entry
        if self.path is None or (known is not None and _line(known) == _line(entry)):
            return
        if self._whole_bytes:
            self._append(self.path, _line(entry).encode())
        elif entry.day.error is None:
            head = {"format": FORMAT, "kind": _KIND, "model": self.model, "options": self.options}
            text = json.dumps(head) + "\n" + "".join(map(_line, self.entries.values()))
            write_text(self.path, text)
            self._whole_bytes = len(text.encode())

    def _append(self, path: Path, line: bytes) -> None:
        try:
            with path.open("r+b") as file:
                file.seek(self._whole_bytes)
                if b"\n" in file.read() or os.fstat(file.fileno()).st_size < self._whole_bytes:
                    raise InputError(f"{path} changed during this run; is another run writing to it?")
                file.truncate(self._whole_bytes)
                file.seek(self._whole_bytes)
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{path}: cannot write: {error.strerror}") from None
        self._whole_bytes += len(line)


def _line(entry: Entry) -> str:
    return json.dumps(entry._asdict() | {"day": entry.day.to_dict()}) + "\n"
