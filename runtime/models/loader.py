"""Runs a generated module, and pickles one as the code that ran.

A pricer's file may change or go after it is imported. So its code is kept at import, and a pickle never reads the file.
"""

import functools
import hashlib
import importlib.util
import inspect
import linecache
import marshal
import pickle
from collections.abc import Callable
from types import CodeType
from typing import Any

import attrs


@functools.lru_cache(maxsize=128)
def load_equations(source: str) -> Any:
    """The `Equations` that the text defines. Tracebacks show its lines, though it is in no file."""
    filename = f"volspec-generated-{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    return _run(compile(source, filename, "exec"))


@functools.lru_cache(maxsize=128)
def load_bytecode(python: bytes, bytecode: bytes) -> Any:
    """The `Equations` of a module whose text was not at hand."""
    if python != importlib.util.MAGIC_NUMBER:
        raise pickle.UnpicklingError("this pricer was pickled without its source, by another version of Python")
    return _run(marshal.loads(bytecode))


def _run(code: CodeType) -> Any:
    namespace: dict[str, Any] = {"__name__": code.co_filename}
    exec(code, namespace)
    return namespace["equations"]


@attrs.frozen(eq=False, slots=False)
class Origin:
    """A generated module as it ran, and what its file held at that moment."""

    code: CodeType
    text: str

    @classmethod
    def of_running(cls, namespace: dict[str, Any]) -> "Origin | None":
        """The module that is being run in `namespace`."""
        frame = inspect.currentframe()
        while frame is not None:
            if frame.f_globals is namespace and frame.f_code.co_name == "<module>":
                filename = frame.f_code.co_filename
                linecache.checkcache(filename)
                return cls(frame.f_code, "".join(linecache.getlines(filename, namespace)))
            frame = frame.f_back
        return None

    @functools.cached_property
    def recipe(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        """How to run it again. Text serves any Python, but it may be missing, or newer than the bytecode that ran."""
        try:
            is_faithful = compile(self.text, self.code.co_filename, "exec") == self.code
        except (SyntaxError, ValueError):
            is_faithful = False
        if is_faithful:
            return load_equations, (self.text,)
        return load_bytecode, (importlib.util.MAGIC_NUMBER, marshal.dumps(self.code))
