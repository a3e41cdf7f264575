"""Reads the text files that users supply, however they were saved."""

import codecs
import io
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from ...errors import InputError

_BLOCK_BYTES = 1 << 18
_LONGEST_LINE = 1_000_000
_END_OF_FILE = "\x1a"  # which some DOS programs append
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, most_bytes: int) -> str:
    content = read_bytes(path, most_bytes)
    try:
        return decode(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.expanduser().open("rb") as file:
            content = file.read(most_bytes + 1)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: cannot read: {getattr(error, 'strerror', error)}") from None
    if len(content) > most_bytes:
        raise InputError(f"{path}: the file is over the limit of {most_bytes / 1e6:g} MB")
    return content


def decode(content: bytes) -> str:
    """The text, with plain line ends. What is not Unicode is refused."""
    encoding = _declared_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not {encoding or 'UTF-8'} text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError("not a text file")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip(_END_OF_FILE)


def stream_lines(file: IO[bytes], legacy: str, check_size: Callable[[int], None]) -> Iterator[str]:
    """The lines of a file of any size, in the `legacy` code page if it is not Unicode.

    `check_size` is told the number of bytes read so far.
    """
    return itertools.chain.from_iterable(map(io.StringIO, _blocks(file, legacy, check_size)))


def _blocks(file: IO[bytes], legacy: str, check_size: Callable[[int], None]) -> Iterator[str]:
    """Of whole lines."""
    content = file.read(_BLOCK_BYTES)
    encoding = _declared_encoding(content)
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    size, unfinished = 0, ""
    while content:
        size += len(content)
        check_size(size)
        following = file.read(_BLOCK_BYTES)
        try:
            text = decoder.decode(content, final=not following)
        except UnicodeDecodeError as error:
            if encoding:
                raise InputError(f"the file is not {encoding} text throughout; save it as UTF-8") from None
            decoder = codecs.getincrementaldecoder(legacy)("replace")
            text = decoder.decode(error.object)
        if "\0" in text:
            raise InputError("not a text file")
        text = unfinished + line_ends.decode(text.replace("\ufeff", ""), final=not following)
        whole, line_end, unfinished = text.rpartition("\n")
        if len(unfinished) > _LONGEST_LINE:
            raise InputError(f"a line is over the limit of {_LONGEST_LINE:,} characters")
        yield whole + line_end
        content = following
    yield unfinished.rstrip(_END_OF_FILE)


def _declared_encoding(start: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if encoding is None and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding
