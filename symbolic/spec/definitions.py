"""Names for expressions. A model keeps its equations twice: as they were written, and with these names written out.

All mathematics is done on the second form, so nothing can take a definition for a free symbol. The first is for readers
and for saved specs.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import sympy as sp

from ..expressions import building
from ..expressions.frozen import Table
from ..expressions.functions import as_real, from_jets, to_jets
from ..expressions.means import within_means, written_parts


def expanded(expr: sp.Basic, meanings: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """`expr` with the defined names written out, within the limits on size. Functions are `Jet`s in both."""
    if not meanings or not written_parts(expr).has(*meanings):
        return expr
    inside = within_means(expr, lambda f: expanded(f, meanings))
    return as_real(building.rebuilt(inside, meanings))


def in_each(change: Callable[[sp.Basic], sp.Basic], field: Any) -> Any:
    """A field of a model with `change` applied to every expression in it."""
    if isinstance(field, Table):
        return Table((key, in_each(change, value)) for key, value in field.items())
    if isinstance(field, tuple):
        return tuple(in_each(change, item) for item in field)
    return from_jets(change(to_jets(field))) if isinstance(field, sp.Basic) else field


def in_use(definitions: Table[sp.Expr], fields: Iterable[Any]) -> list[sp.Symbol]:
    """The defined names that these fields need, directly or through other definitions."""
    wanted: set[sp.Symbol] = set()

    def note(expr: sp.Basic) -> sp.Basic:
        wanted.update(written_parts(expr).free_symbols)
        return expr

    in_each(note, tuple(fields))
    for symbol in reversed(list(definitions)):
        if symbol in wanted:
            note(definitions[symbol])
    return [symbol for symbol in definitions if symbol in wanted]


def readable(definitions: Table[sp.Expr], names: Collection[str]) -> Table[sp.Expr]:
    """The definitions that still mean something among these declared names, and clash with none."""
    known, kept = set(names), []
    for symbol, value in definitions.items():
        parts = written_parts(value)
        used = {s.name for s in parts.free_symbols} | {
            f.func.__name__ for f in parts.atoms(sp.core.function.AppliedUndef)
        }
        if symbol.name not in known and used <= known:
            known.add(symbol.name)
            kept.append((symbol, value))
    return Table(kept)
