"""Runs the source text of a generated module."""

import functools
import hashlib
import linecache
from typing import Any


@functools.lru_cache(maxsize=128)
def load_equations(source: str) -> Any:
    """The `Equations` that the text defines. Tracebacks show its lines, though it is in no file."""
    filename = f"volspec-generated-{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    namespace: dict[str, Any] = {"__name__": filename}
    exec(compile(source, filename, "exec"), namespace)
    return namespace["equations"]
