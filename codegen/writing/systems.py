"""Entries of a matrix exponential as code: the system is built once, each row once, and entries are read from those."""

from collections.abc import Callable, Collection

import sympy as sp

from ...errors import InputError
from ...symbolic.expressions.matrices import NAME, ExpEntry, Row


class System(sp.Function):  # type: ignore[misc]
    """`System(row, *coefficients)`, for a plain `Row`."""

    is_number = False


class RowAt(sp.Function):  # type: ignore[misc]
    """`RowAt(system, row, time)`."""

    is_number = False


class Column(sp.Function):  # type: ignore[misc]
    """`Column(row, j)`."""

    is_number = False


def with_shared_rows(expr: sp.Expr, moving: Collection[sp.Symbol]) -> sp.Expr:
    """Entries as nodes that have their rows and systems in common. `moving` symbols are arrays."""
    if not isinstance(expr, sp.Basic) or not expr.has(ExpEntry):
        return expr

    def read(entry: ExpEntry) -> sp.Expr:
        if sp.Tuple(*entry.coefficients).has(*moving):
            raise InputError(f"the weights and the matrix of {NAME} may depend on parameters only")
        system = System(Row(entry.row.pattern), *entry.coefficients)
        return Column(RowAt(system, entry.row, entry.time), entry.column)

    return expr.replace(lambda node: isinstance(node, ExpEntry), read)


def spelt(node: System | RowAt | Column, show: Callable[[sp.Basic], str]) -> str:
    if isinstance(node, Column):
        values, column = node.args
        return f"{show(values)}[{column}]"
    if isinstance(node, RowAt):
        system, row, time = node.args
        slopes = "".join(f".slope({slot})" for slot in row.slopes)
        return f"{show(system)}{slopes}{'.integral()' if row.is_integrated else ''}.at({show(time)})"
    row, *coefficients = node.args
    parts = (", ".join(f"({i}, {j}): {show(weight)}" for i, j, weight in part) for part in row.pattern.parts)
    terms = (f"({show(coefficient)}, {{{part}}})" for coefficient, part in zip(coefficients, parts, strict=True))
    return f"linear_system({row.pattern.size}, {', '.join(terms)})"
