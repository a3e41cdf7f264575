"""Atomic writes, and a disk cache in which any failure is a miss."""

import contextlib
import functools
import hashlib
import os
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError

_CHECKSUM = hashlib.sha256().digest_size


def write_atomically(path: Path, content: bytes) -> None:
    """Leave at `path` either the old file or all of the new one, whatever happens."""
    path = path.resolve()
    draft = _draft_beside(path)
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
    write_bytes(path, text.encode())


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file that the user asked for."""
    with _writing(path) as target:
        write_atomically(target, content)


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise now what `write_text` would raise after the work. Nothing is left behind."""
    with _writing(path) as target:
        draft = _draft_beside(target.resolve())
        draft.touch(exist_ok=False)
        draft.unlink()


@contextlib.contextmanager
def _writing(path: str | os.PathLike[str]) -> Iterator[Path]:
    target = Path(path)
    try:
        target = target.expanduser()
        if target.exists() and not target.is_file():
            raise InputError(f"{target}: cannot write: it is not a regular file")
        if not target.resolve().parent.is_dir():
            raise InputError(f"{target}: cannot write: there is no folder {target.resolve().parent}")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{target}: cannot write: the file is read-only")
        yield target
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:  # a NUL in the name, or a loop of links, is no OSError
        raise InputError(f"{target}: cannot write: {getattr(error, 'strerror', error)}") from None


def _draft_beside(path: Path) -> Path:
    """Its name is short, since a name may have 255 bytes and a letter four."""
    return path.with_name(f".{path.name[:48]}.{secrets.token_hex(6)}.tmp")


def cache_folder() -> Path:
    """`VOLSPEC_CACHE` if set, else `volspec` in the user's cache folder."""
    if chosen := os.environ.get("VOLSPEC_CACHE"):
        return Path(chosen).expanduser()
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or "~/.cache").expanduser() / "volspec"


@functools.cache
def _package_digest() -> bytes:
    """Stands for the version: it also changes when a checkout is edited."""
    digest = hashlib.sha256(sys.version.encode())
    for layer in ("symbolic", "codegen", "runtime"):
        for file in sorted((Path(__file__).parents[2] / layer).rglob("*.py")):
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
