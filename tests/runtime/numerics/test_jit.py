"""Machine code is kept by way of numba's internals. If those change, it must cost only time."""

import sys

import numba.core
import pytest
from numba.core import compiler

from volspec.runtime.numerics import jit


def doubled(x):
    return 2 * x


def loads_in_a_fresh_kernel():
    compiled = jit.kernel(doubled)
    assert compiled(1.5) == 3.0
    return sum(compiled.stats.cache_hits.values())


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("VOLSPEC_CACHE", str(tmp_path))


def test_the_installed_numba_keeps_machine_code():
    assert [loads_in_a_fresh_kernel(), loads_in_a_fresh_kernel()] == [0, 1]


@pytest.mark.parametrize("method", ["_reduce", "_rebuild"])
def test_a_method_of_numba_is_gone(monkeypatch, method):
    monkeypatch.delattr(compiler.CompileResult, method)
    assert [loads_in_a_fresh_kernel(), loads_in_a_fresh_kernel()] == [0, 0]


def test_a_module_of_numba_is_gone(monkeypatch):
    with monkeypatch.context() as change:
        change.delattr(numba.core, "serialize")
        change.setitem(sys.modules, "numba.core.serialize", None)
        compiled = jit.kernel(doubled)
    assert compiled(1.5) == 3.0
    assert loads_in_a_fresh_kernel() == 0
