"""Where sympy may be stopped.

sympy cannot be asked to stop, so a few of its functions are made to call back: the reading of an expression's
arguments, which all work on expressions does, and the inner steps of polynomial arithmetic. They return what they
always did. An exception raised there is an ordinary one: `finally` blocks run, and a cache or an assumption is written
only once its value is whole. `may_stop` knows the exceptions to that rule. No thread, signal or trace function is used.
"""

import functools
import itertools
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

import sympy as sp
from sympy.ntheory import generate
from sympy.polys import densearith, densebasic, densetools, galoistools
from sympy.polys.rings import PolyElement

_STEPS_BETWEEN_CALLS = 256
_SHORT_STEPS = (
    (PolyElement, "leading_expv"),
    (densebasic, "dmp_zero"),
    (densearith, "dup_strip"),
    (densearith, "dmp_strip"),
    (densetools, "dup_strip"),
    (galoistools, "gf_strip"),
)
_LONG_STEPS = ((PolyElement, "__mul__"), (generate, "isprime"))  # these call back every time
# Work that changes shared state step by step is let finish: modules, precision, isolated roots, a table of integrals.
_FRAGILE_MODULES = ("importlib", "logging", "mpmath", "z3", "sympy.polys.rootoftools")
_FRAGILE_FUNCTIONS = ("<module>", "__del__", "_create_lookup_table")


def install(callback: Callable[[], None]) -> None:
    # True at every so many calls. A cycle runs in C; a counter in Python would slow every reading of `args`.
    is_due = itertools.cycle([step == _STEPS_BETWEEN_CALLS for step in range(1, _STEPS_BETWEEN_CALLS + 1)]).__next__

    def args(self: sp.Basic) -> Any:
        if is_due():
            callback()
        return self._args

    def calling_back(function: Callable[..., Any], when: Callable[[], bool]) -> Callable[..., Any]:
        @functools.wraps(function)
        def step(*arguments: Any, **keywords: Any) -> Any:
            if when():
                callback()
            return function(*arguments, **keywords)

        return step

    sp.Basic.args = property(args, doc=sp.Basic.args.__doc__)
    for owner, name in _SHORT_STEPS:
        setattr(owner, name, calling_back(getattr(owner, name), is_due))
    for owner, name in _LONG_STEPS:
        setattr(owner, name, calling_back(getattr(owner, name), lambda: True))


def may_stop(catcher: FrameType) -> bool:
    """Whether an exception may pass through every call between here and `catcher`."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame is not catcher:
        module = frame.f_globals.get("__name__", "")
        if module.startswith(_FRAGILE_MODULES) or frame.f_code.co_name in _FRAGILE_FUNCTIONS:
            return False
        frame = frame.f_back
    return True


def clear_up() -> None:
    """sympy's rule-based integrator marks the integrals that it is working on, and would take them for hopeless."""
    integrator = sys.modules.get("sympy.integrals.manualintegrate")
    for name in ("_integral_cache", "_parts_u_cache"):
        getattr(integrator, name, {}).clear()
