"""How kernels are compiled, and how their machine code is kept between runs.

numba's public cache, `cache=True`, cannot do the keeping. It loads old machine code after a function that is inlined
from another file has changed. It has no checksum, so a flipped bit gives a wrong number and a cut file an exception.
And it sets up the whole compiler before it loads anything, which adds a quarter of a second to every warm start. Its
locators only choose the folder and the time stamp, so they mend the first of these alone.

So `_keep_machine_code` uses numba's internals, and nothing else does. Should they change, kernels are compiled in
every process, which costs only time. Entries are keyed by the kernel's code, the version of volspec and of numba, and
the processor, and `storage` gives them a checksum.
"""

import contextlib
import copy
import hashlib
import pickle
import threading
import types
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba

from ..support import storage

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only. The other fast-math flags would reorder the polynomials and assume away NaN.
_OPTIONS = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_SWITCHING = threading.RLock()  # held while numba's setting is not the user's


def _identity(code: types.CodeType) -> tuple[Any, ...]:
    """What the code does, wherever it stands. An inner function is among its constants."""
    constants = [_identity(item) if isinstance(item, types.CodeType) else item for item in code.co_consts]
    return code.co_name, code.co_code, constants, code.co_names, code.co_argcount, code.co_freevars, code.co_cellvars


def kernel(function: Function) -> Function:
    """Compile `function` on first use and keep the machine code. It may call only functions of the runtime."""
    code = function.__code__
    digest = hashlib.sha256(repr(_identity(code)).encode()).hexdigest()[:24]
    # Machine code records its module and name. Both are made to depend on the code alone, so that equal kernels
    # share an entry wherever their source lives.
    twin = types.FunctionType(code, function.__globals__, code.co_name)
    twin.__module__, twin.__qualname__ = __name__, f"{code.co_name}_{digest}"
    dispatcher = _compiled_on_use(twin)
    with contextlib.suppress(ImportError, AttributeError):
        _keep_machine_code(dispatcher, digest)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A scalar helper that LLVM pastes into its caller, so that the calling loop still vectorises."""
    return cast(Function, _compiled_on_use(function, forceinline=True))


def _keep_machine_code(dispatcher: Any, digest: str) -> None:
    """Fills in the two methods that the dispatcher calls around a compilation. Any failure in them is a miss."""
    from numba.core import compiler, serialize
    from numba.core.runtime import rtsys

    def key(signature: Any, context: Any) -> str:
        return repr((digest, numba.__version__, str(signature), context.codegen().magic_tuple()))

    def load(*arguments: Any, **_keywords: Any) -> Any:
        with contextlib.suppress(Exception):
            signature, context = arguments
            if (stored := storage.recall("kernel", key(signature, context))) is not None:
                rtsys.initialize(context)  # numba's allocator, which is all of its set-up that loading needs
                return compiler.CompileResult._rebuild(context, *pickle.loads(stored))
        return None

    def save(*arguments: Any, **_keywords: Any) -> None:
        with contextlib.suppress(Exception):
            signature, result = arguments
            storage.remember("kernel", key(signature, result.target_context), serialize.dumps(result._reduce()))

    cache = copy.copy(dispatcher._cache)  # it does nothing, and might be shared with other dispatchers
    cache.load_overload, cache.save_overload = load, save
    dispatcher._cache = cache


def _compiled_on_use(function: Callable[..., Any], **options: Any) -> Any:
    """NUMBA_DISABLE_JIT is left to the user's own functions: interpreted, one price would take hours."""
    with _SWITCHING:
        is_disabled = numba.config.DISABLE_JIT
    if not is_disabled:
        return numba.njit(**_OPTIONS, **options)(function)
    with _compiler_on():
        dispatcher = numba.njit(**_OPTIONS, **options)(function)
    dispatcher.compile = _compiler_on()(dispatcher.compile)
    return dispatcher


@contextlib.contextmanager
def _compiler_on() -> Iterator[None]:
    with _SWITCHING:
        setting, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = setting
