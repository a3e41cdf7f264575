"""`mean(f)`, the expectation of f(t, Z(t)) from today's states, as a node of an expression.

It is a function of time alone, so it is held as a `Jet` like any declared function. f is part of that function's name,
where no derivative, substitution or search for a state can reach it: the states in f are not the running ones.
`structure/means.py` finds its value.
"""

import graphlib
from collections.abc import Callable, Mapping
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


def law_of(f: sp.Expr, equations: Mapping[sp.Symbol, sp.Expr], correlations: Mapping[Any, sp.Expr]) -> sp.Tuple:
    """f, with every equation and correlation that the law of its variables depends on."""
    law = sp.Tuple(f)
    while True:
        needed = [equation for z, equation in equations.items() if law.has(z)]
        needed += [value for drivers, value in correlations.items() if all(map(law.has, drivers))]
        if len(needed) + 1 == len(law):
            return law
        law = sp.Tuple(f, *needed)


def circular_mean(
    expr: sp.Basic, equations: Mapping[sp.Symbol, sp.Expr], correlations: Mapping[Any, sp.Expr]
) -> sp.Expr | None:
    """An f in `expr` whose mean is part of the very law that it is taken under, if there is one."""
    averages = map(averaged, means_in(written_parts(expr)))
    waits_for = {f: list(map(averaged, means_in(law_of(f, equations, correlations)))) for f in averages}
    try:
        graphlib.TopologicalSorter(waits_for).prepare()
    except graphlib.CycleError as error:
        _, cycle = error.args
        return cycle[0]
    return None
