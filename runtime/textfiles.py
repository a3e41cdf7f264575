"""Reads the text files that users supply, however they were saved."""

import codecs
from pathlib import Path

from ..errors import InputError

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


def decode(content: bytes, legacy: str | None = None) -> str:
    """The text, with plain line ends. What is not Unicode is refused, or read in the `legacy` code page."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if legacy is None or encoding:
            line = content[: error.start].count(b"\n") + 1
            raise InputError(f"line {line} is not {encoding or 'UTF-8'} text; save the file as UTF-8") from None
        text = content.decode(legacy, errors="replace")
    if "\0" in text:
        raise InputError("not a text file")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
