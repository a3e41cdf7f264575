"""Atomic writes, and a disk cache in which any failure is a miss."""

import contextlib
import functools
import hashlib
import os
import secrets
import sys
from pathlib import Path

from ..errors import InputError

_CHECKSUM = hashlib.sha256().digest_size


def write_atomically(path: Path, content: bytes) -> None:
    """Leave at `path` either the old file or all of the new one, whatever happens."""
    path = path.resolve()
    draft = path.with_name(f".{path.name[:64]}.{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write a file that the user asked for."""
    target = Path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{target}: cannot write: it is not a regular file")
    try:
        write_atomically(target, text.encode())
    except OSError as error:
        raise InputError(f"{target}: cannot write: {error.strerror}") from None


def cache_folder() -> Path:
    """`VOLSPEC_CACHE` if set, else `volspec` in the user's cache folder."""
    if chosen := os.environ.get("VOLSPEC_CACHE"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return (Path(base) if base else Path.home() / ".cache") / "volspec"


@functools.cache
def _package_digest() -> bytes:
    """Stands for the version: it also changes when a checkout is edited."""
    digest = hashlib.sha256(sys.version.encode())
    for layer in ("symbolic", "codegen", "runtime"):
        for file in sorted((Path(__file__).parents[1] / layer).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.digest()


def _entry(kind: str, key: str) -> Path:
    return cache_folder() / f"{hashlib.sha256(_package_digest() + key.encode()).hexdigest()[:40]}.{kind}"


def recall(kind: str, key: str) -> bytes | None:
    """What `remember` stored, or None if it is absent, unreadable or damaged."""
    try:
        entry = _entry(kind, key)
        stored = entry.read_bytes()
    except (OSError, RuntimeError):
        return None
    content = stored[_CHECKSUM:]
    return content if stored[:_CHECKSUM] == hashlib.sha256(entry.name.encode() + content).digest() else None


def remember(kind: str, key: str, content: bytes) -> None:
    """Store `content` under `key` and this version of volspec, if the cache can be written."""
    with contextlib.suppress(OSError, RuntimeError):
        entry = _entry(kind, key)
        entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(entry, hashlib.sha256(entry.name.encode() + content).digest() + content)
