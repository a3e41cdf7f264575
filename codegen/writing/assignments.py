"""Lists of named values: what they have in common, which of them are needed, and in what order."""

from collections.abc import Sequence

import sympy as sp

from .names import Names, spelt_out

Assignments = list[tuple[sp.Symbol, sp.Expr]]


def share(assignments: Assignments, results: Sequence[sp.Expr], names: Names) -> tuple[Assignments, list[sp.Expr]]:
    """The same, with a further assignment for each subexpression that occurs twice."""
    targets = [symbol for symbol, _ in assignments]
    for symbol in targets:
        names[symbol]  # these have the first choice of names
    shared, reduced = sp.cse(
        [*(value for _, value in assignments), *results], symbols=sp.numbered_symbols("shared", cls=sp.Dummy)
    )
    # A subexpression that first occurs as the whole of an assignment has a name already, and -kappa needs none.
    own_names: dict[sp.Basic, sp.Symbol] = {}
    seen: set[sp.Basic] = set()
    for symbol, value in zip(targets, reduced, strict=False):
        if value.is_Symbol and value not in seen:
            own_names[value] = symbol
        seen |= value.free_symbols
    namesakes = {(value, names[symbol]): symbol for symbol, value in zip(targets, reduced, strict=False)}
    replaced: dict[sp.Symbol, sp.Expr] = {}
    common: Assignments = []
    for symbol, value in shared:
        value = value.xreplace(replaced)
        if namesake := namesakes.get((symbol, spelt_out(value, names) or "")):  # it occurs later, under that very name
            own_names.setdefault(symbol, namesake)
        if symbol in own_names:
            replaced[symbol] = own_names[symbol]
            common.append((own_names[symbol], value))
        elif value.is_Mul and (-value).is_Symbol:
            replaced[symbol] = value
        else:
            names.call_by_value(symbol, value)
            common.append((symbol, value))
    reduced = [value.xreplace(replaced) for value in reduced]
    values = dict(zip(targets, reduced, strict=False)) | dict(common)
    return _in_order(values), reduced[len(targets) :]


def _in_order(values: dict[sp.Symbol, sp.Expr]) -> Assignments:
    """Each after those that it uses, and otherwise as they come."""
    waiting, ordered = dict(values), []

    def emit(symbol: sp.Symbol) -> None:
        if (value := waiting.pop(symbol, None)) is not None:
            for used in sorted(value.free_symbols, key=sp.default_sort_key):
                emit(used)
            ordered.append((symbol, value))

    for symbol in values:
        emit(symbol)
    return ordered


def needed(assignments: Assignments, results: Sequence[sp.Expr]) -> Assignments:
    """Without those that no result depends on."""
    wanted = set().union(*(result.free_symbols for result in results))
    kept = []
    for symbol, value in reversed(assignments):
        if symbol in wanted:
            kept.append((symbol, value))
            wanted |= value.free_symbols
    return kept[::-1]
