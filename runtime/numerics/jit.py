"""How kernels are compiled, and how their machine code is kept between runs.

numba's own cache trusts the time stamp of one file and loads whatever bytes it finds. This one is keyed by the
kernel's code and the version of everything inlined into it, and its entries carry a checksum.
"""

import contextlib
import hashlib
import pickle
import types
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from ..support import storage

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only. The other fast-math flags would reorder the polynomials and assume away NaN.
_OPTIONS = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}, "no_cfunc_wrapper": True}


class _MachineCode(caching.NullCache):  # type: ignore[misc]
    def __init__(self, digest: str) -> None:
        self._digest = digest

    def _key(self, signature: Any, codegen: Any) -> str:
        return repr((self._digest, numba.__version__, str(signature), codegen.magic_tuple()))

    def load_overload(self, signature: Any, context: Any) -> Any:
        stored = storage.recall("kernel", self._key(signature, context.codegen()))
        if stored is None:
            return None
        with contextlib.suppress(Exception):  # compiling again is always possible
            rtsys.initialize(context)  # all that loading needs; the rest of numba's compiler takes 0.4 s to import
            return compiler.CompileResult._rebuild(context, *pickle.loads(stored))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            storage.remember("kernel", self._key(signature, result.codegen), serialize.dumps(result._reduce()))


def kernel(function: Function) -> Function:
    """Compile `function` on first use and keep the machine code. It may call only functions of the runtime."""
    code = function.__code__
    identity = repr((code.co_name, code.co_code, code.co_consts, code.co_names, code.co_argcount))
    digest = hashlib.sha256(identity.encode()).hexdigest()[:24]
    # Machine code records its module and name. Both are made to depend on the code alone, so that equal kernels
    # share an entry wherever their source lives.
    twin = types.FunctionType(code, function.__globals__, code.co_name)
    twin.__module__, twin.__qualname__ = __name__, f"{code.co_name}_{digest}"
    dispatcher = _compiled_on_use(twin)
    dispatcher._cache = _MachineCode(digest)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A scalar helper that LLVM pastes into its caller, so that the calling loop still vectorises."""
    return cast(Function, _compiled_on_use(function, forceinline=True))


def _compiled_on_use(function: Callable[..., Any], **options: Any) -> Any:
    """NUMBA_DISABLE_JIT is left to the user's own functions: interpreted, one price would take hours."""
    if not numba.config.DISABLE_JIT:
        return numba.njit(**_OPTIONS, **options)(function)
    with _compiler_on():
        dispatcher = numba.njit(**_OPTIONS, **options)(function)
    dispatcher.compile = _compiler_on()(dispatcher.compile)
    return dispatcher


@contextlib.contextmanager
def _compiler_on() -> Iterator[None]:
    with global_compiler_lock:
        setting, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = setting
