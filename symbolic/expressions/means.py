"""`mean(f)`, the expectation of f(t, Z(t)) from today's states, as a node of an expression.

It is a function of time alone, so it is held as a `Jet` like any declared function. f is part of that function's name,
where no derivative, substitution or search for a state can reach it: the states in f are not the running ones.
`structure/means.py` finds its value.
"""

from collections.abc import Callable
from typing import Any

import sympy as sp

from ...errors import InputError
from .functions import Jet, MeanName, jet
from .symbols import t


def mean(f: Any, time: Any = t) -> sp.Expr:
    """The expectation of `f` at `time`, from today's states. In a curve, write `mean(f, t + x)`."""
    try:
        f, time = sp.sympify(f, strict=True), sp.sympify(time, strict=True)
    except sp.SympifyError:
        raise InputError('mean takes sympy expressions; as text, write the whole formula: "mean(X**2)"') from None
    if not (isinstance(f, sp.Expr) and isinstance(time, sp.Expr)):
        raise InputError("mean takes a number-valued expression, and optionally a time")
    return jet(MeanName(f), 0, time)


def averaged(node: sp.Basic) -> sp.Expr | None:
    """f, if the node is mean(f) or one of its derivatives in time."""
    return node.function.of if isinstance(node, Jet) and isinstance(node.function, MeanName) else None


def means_in(expr: sp.Basic) -> list[Jet]:
    """The outermost means."""
    return sorted((node for node in expr.atoms(Jet) if averaged(node) is not None), key=sp.default_sort_key)


def within_means(expr: sp.Basic, change: Callable[[sp.Expr], sp.Expr]) -> sp.Basic:
    """`expr` with `change` applied to what each of its outermost means averages."""
    if not means_in(expr):
        return expr
    return expr.replace(
        lambda node: averaged(node) is not None,
        lambda node: jet(MeanName(change(averaged(node))), node.order, node.argument),
    )


def written_parts(expr: sp.Basic) -> sp.Tuple:
    """`expr` and all that its means average, to any depth: where to look for a name."""
    return sp.Tuple(expr, *(written_parts(averaged(node)) for node in means_in(expr)))
