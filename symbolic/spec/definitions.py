"""Names for expressions. A model keeps its equations twice: as they were written, and with these names written out.

All mathematics is done on the second form, so nothing can take a definition for a free symbol. The first is for readers
and for saved specs.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import sympy as sp

from ..dynamics.laws.base import Law
from ..expressions import building
from ..expressions.frozen import Table
from ..expressions.functions import Jet, as_real, from_jets, to_jets
from ..expressions.means import averaged, within_means, written_parts


def expanded(expr: sp.Basic, meanings: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """`expr` with the defined names written out, within the limits on size. Functions are `Jet`s in both."""
    if not meanings or not written_parts(expr).has(*meanings):
        return expr
    inside = within_means(expr, lambda f: expanded(f, meanings))
    return as_real(building.rebuilt(inside, meanings))


def patterns_of(meanings: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """What `with_names` looks for: each meaning in the names before it. A mere number or name is never looked for."""
    patterns: dict[sp.Symbol, sp.Expr] = {}
    for symbol, meaning in meanings.items():
        if not (pattern := with_names(meaning, patterns)).is_Atom:
            patterns[symbol] = pattern
    return patterns


def with_names(expr: sp.Basic, patterns: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """The other way from `expanded`: with a name wherever its pattern stands whole. The value stays the same."""
    if not patterns:
        return expr
    done: dict[sp.Basic, sp.Basic] = {}

    def visit(node: sp.Basic) -> sp.Basic:
        if node not in done:
            arguments = tuple(map(visit, node.args))
            result = node if arguments == node.args else node.func(*arguments)
            for symbol, pattern in patterns.items():
                result = _with_name(result, symbol, pattern)
            done[node] = result
        return done[node]

    return visit(within_means(expr, lambda f: with_names(f, patterns)))


def _with_name(node: sp.Basic, symbol: sp.Symbol, pattern: sp.Expr) -> sp.Basic:
    """A sum may be part of a longer sum, and a product of a longer product."""
    if node == pattern:
        return symbol
    if (node.is_Add or node.is_Mul) and node.func == pattern.func and set(pattern.args) < set(node.args):
        return node.func(symbol, *(part for part in node.args if part not in pattern.args))
    return node


def in_each(change: Callable[[sp.Basic], sp.Basic], field: Any) -> Any:
    """A field of a model with `change` applied to every expression in it. Text stays as it is."""
    if isinstance(field, Mapping):
        changed = {key: in_each(change, value) for key, value in field.items()}
        return Table(changed.items()) if isinstance(field, Table) else changed
    if isinstance(field, Law):
        return field.mapped(lambda argument: in_each(change, argument))
    if isinstance(field, tuple | list):
        return tuple(in_each(change, item) for item in field)
    return from_jets(change(to_jets(field))) if isinstance(field, sp.Basic) else field


def expressions_in(field: Any) -> list[sp.Basic]:
    """Those of a field of a model, or of several in a list."""
    if isinstance(field, Mapping):
        field = list(field.values())
    if isinstance(field, Law):
        field = field.expressions
    if isinstance(field, tuple | list):
        return [expr for item in field for expr in expressions_in(item)]
    return [field] if isinstance(field, sp.Basic) else []


def in_use(definitions: Table[sp.Expr], field: Any) -> list[sp.Symbol]:
    """The defined names that it needs, directly or through other definitions."""
    wanted = written_parts(sp.Tuple(*expressions_in(field))).free_symbols
    for symbol in reversed(list(definitions)):
        if symbol in wanted:
            wanted |= written_parts(definitions[symbol]).free_symbols
    return [symbol for symbol in definitions if symbol in wanted]


def readable(definitions: Table[sp.Expr], names: Collection[str]) -> Table[sp.Expr]:
    """The definitions that still mean something among these declared names, and clash with none."""
    known, kept = set(names), []
    for symbol, value in definitions.items():
        parts = written_parts(to_jets(value))
        used = {other.name for other in parts.free_symbols}
        used |= {call.function for call in parts.atoms(Jet) if averaged(call) is None}
        if symbol.name not in known and used <= known:
            known.add(symbol.name)
            kept.append((symbol, value))
    return Table(kept)
