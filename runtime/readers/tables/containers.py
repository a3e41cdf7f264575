"""The tables in a source: a frame, a folder, or a file of text, parquet or Excel, packed or not.

A file is told by its first bytes, and not by its name. Nothing is unpacked to disk, and only a workbook is held whole.
"""

import bz2
import contextlib
import csv
import functools
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import attrs

from ....errors import InputError
from ...support.textfiles import read_bytes, stream_lines
from .cells import BATCH_ROWS, Rows, Sieves, batch_rows, frame_rows, text_of

_MOST_HELD_BYTES = 50_000_000  # of a pipe or a workbook
_ROOM = 200_000_000  # the bytes that any file may unpack to
_MOST_RATIO = 200  # of unpacked to packed bytes beyond that; quotes pack to a fifth or a tenth
_MOST_LAYERS = 2  # as in a zip of gz files
_DELIMITERS = ",;\t|"
_ZIP, _PARQUET = (b"PK\3\4", b"PK\5\6"), b"PAR1"
_UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "this is an old .xls workbook; save it as .xlsx or as CSV",
    b"7z\xbc\xaf": "this is a 7z archive; unpack it, and give the folder",
    b"Rar!": "this is a rar archive; unpack it, and give the folder",
    b"\x28\xb5\x2f\xfd": "this is a zstd file; unpack it",
    b"ARROW1": "this is a feather file; save it as parquet, or pass its frame",
}
_TAR, _TAR_OFFSET = b"ustar", 257

Opener = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


class MalformedError(InputError):
    """Text that does not split at a delimiter."""


class Grid(NamedTuple):
    """One way to read a file as rows: by one delimiter, or one sheet of it."""

    rows: Callable[[Sieves], Rows]  # from the top, at each call
    delimiter: str = ""
    sheet: str = ""  # its name, in a workbook


class Part(NamedTuple):
    name: str  # its path within the folder or archive, or the name of a lone file
    grids: Callable[[], list[Grid]]


def parts_of(source: Any) -> list[Part]:
    if not isinstance(source, str | os.PathLike):
        return [Part("", lambda: [Grid(functools.partial(frame_rows, source))])]
    with _named_failures():
        path = Path(source).expanduser()
        if not path.is_dir():
            return _on_disk(path, path.name).parts()
        files = {file.relative_to(path).as_posix(): file for file in sorted(path.rglob("*")) if file.is_file()}
        parts = [part for name, file in files.items() if not _is_hidden(name) for part in _on_disk(file, name).parts()]
    if not parts:
        raise InputError("the folder has no files")
    return parts


def _is_hidden(name: str) -> bool:
    return any(step.startswith((".", "__MACOSX", "~$")) for step in name.split("/"))


@contextlib.contextmanager
def _named_failures() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile) as error:
        raise InputError(f"the file is damaged or cut short ({str(error)[:100]})") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot read: {getattr(error, 'strerror', None) or str(error)[:200]}") from None


def _on_disk(path: Path, name: str) -> "_File":
    if path.is_file():
        return _File(name, lambda: path.open("rb"), max(_ROOM, _MOST_RATIO * path.stat().st_size))
    content = read_bytes(path, _MOST_HELD_BYTES)  # a pipe can be read only once
    return _File(name, lambda: io.BytesIO(content), _ROOM)


@attrs.frozen
class _File:
    name: str
    open: Opener
    room: int  # the bytes that it may unpack to
    layers: int = 0  # of packing around it

    def parts(self) -> list[Part]:
        """A file that cannot be opened is a part that fails when it is read, so that it spoils no others."""
        try:
            with _named_failures():
                return self._parts()
        except InputError as error:
            return [Part(self.name, functools.partial(_fail, str(error)))]

    def _parts(self) -> list[Part]:
        with self.open() as file:
            start = file.read(_TAR_OFFSET + len(_TAR))
        if start.startswith(_PARQUET):
            return [Part(self.name, lambda: [Grid(self._parquet_rows)])]
        if start.startswith(_ZIP):
            return self._members()
        if unpack := next((opener for mark, opener in _UNPACKERS.items() if start.startswith(mark)), None):
            return self._inner(self.name, functools.partial(self._unpacked, unpack), self.room).parts()
        if start[_TAR_OFFSET:] == _TAR:
            raise InputError("this is a tar archive; unpack it, and give the folder")
        if refusal := next((text for mark, text in _NOT_READ.items() if start.startswith(mark)), None):
            raise InputError(refusal)
        grids = [Grid(functools.partial(self._text_rows, delimiter), delimiter) for delimiter in _DELIMITERS]
        return [Part(self.name, lambda: grids)]

    def _inner(self, name: str, opener: Opener, room: int) -> "_File":
        if self.layers == _MOST_LAYERS:
            raise InputError("the file is packed too many times over; unpack it")
        return _File(name, opener, room, self.layers + 1)

    @contextlib.contextmanager
    def _unpacked(self, unpack: Callable[..., Any]) -> Iterator[IO[bytes]]:
        with self.open() as packed, unpack(packed) as file:
            yield file

    @contextlib.contextmanager
    def _member(self, entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        with self.open() as file, zipfile.ZipFile(file) as archive, archive.open(entry.filename) as member:
            yield member

    def _members(self) -> list[Part]:
        self._require_seekable()
        with self.open() as file, zipfile.ZipFile(file) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
        size = sum(entry.file_size for entry in entries)
        if any(entry.filename == "[Content_Types].xml" for entry in entries):
            if size > _ROOM:
                raise InputError(f"unpacked, the workbook is over the limit of {_ROOM / 1e6:g} MB")
            return [Part(self.name, self._sheets)]
        self._require_room(size)
        parts = []
        for entry in entries:
            if entry.file_size and not _is_hidden(entry.filename):
                share = self.room * entry.file_size // size
                opener = functools.partial(self._member, entry)
                parts += self._inner(f"{self.name}/{entry.filename}", opener, share).parts()
        if not parts:
            raise InputError("the archive has no files")
        return parts

    def _require_room(self, size: int) -> None:
        if size > self.room:
            raise InputError(f"the file unpacks to over the limit of {self.room / 1e6:.0f} MB for one of its size")

    def _require_seekable(self) -> None:
        """Zip and parquet are read from their end, and getting there unpacks all that is before it."""
        if self.layers:
            size = 0
            with self.open() as file:
                while block := file.read(io.DEFAULT_BUFFER_SIZE):
                    size += len(block)
                    self._require_room(size)

    def _text_rows(self, delimiter: str, sieves: Sieves) -> Rows:
        with _named_failures(), self.open() as file:
            lines = stream_lines(file, legacy="cp1252", check_size=self._require_room)
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            try:
                for row in reader:
                    yield reader.line_num, row
            except csv.Error as error:
                raise MalformedError(f"line {reader.line_num}: {error}") from None

    def _parquet_rows(self, sieves: Sieves) -> Rows:
        try:
            import pyarrow as pa
            import pyarrow.parquet as pq
        except ImportError:
            raise InputError("a parquet file needs pyarrow: install volspec's extra `parquet`") from None
        with _named_failures(), self.open() as file:
            self._require_seekable()
            try:
                table = pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
                about = table.metadata
                size = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
                self._require_room(max(size, about.num_rows * about.num_columns))
                batches = (pa.Table.from_batches([batch]) for batch in table.iter_batches(BATCH_ROWS))
                yield from batch_rows(table.schema_arrow.names, batches, sieves)
            except pa.ArrowException as error:
                raise InputError(f"not a readable parquet file ({str(error)[:100]})") from None

    def _sheets(self) -> list[Grid]:
        try:
            import openpyxl
        except ImportError:
            raise InputError("a workbook needs openpyxl: install volspec's extra `excel`") from None
        with _named_failures(), self.open() as file:
            content = file.read(_MOST_HELD_BYTES + 1)
        if len(content) > _MOST_HELD_BYTES:
            raise InputError(f"the workbook is over the limit of {_MOST_HELD_BYTES / 1e6:g} MB; save it as CSV")
        try:
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
        except Exception as error:  # openpyxl has no base class for a damaged file
            raise InputError(f"not a readable .xlsx workbook ({str(error)[:100]})") from None
        return [Grid(functools.partial(_sheet_rows, sheet), sheet=sheet.title) for sheet in sheets]


def _fail(message: str) -> list[Grid]:
    raise InputError(message)


def _sheet_rows(sheet: Any, sieves: Sieves) -> Rows:
    try:
        sheet.reset_dimensions()
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, [text_of(value) for value in row]
    except Exception as error:
        raise InputError(f"the sheet {sheet.title!r} is damaged ({str(error)[:100]})") from None
