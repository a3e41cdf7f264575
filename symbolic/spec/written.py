"""A model as it was written, for a reader and for a file. `fields` are those of a `Model`, by name."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from ..dynamics.calculus import split_differential
from ..expressions.frozen import Table, name_of
from ..expressions.functions import to_jets
from ..expressions.matrices import ExpEntry
from ..expressions.ranges import POSITIVE, Declaration
from ..expressions.symbols import Driver, S, dt
from ..expressions.tabulated import Knots
from ..expressions.typesetting import Equation, Typesetter
from .declarations import Calculus


def equations_of(
    fields: Mapping[str, Any], meanings: Mapping[sp.Symbol, sp.Expr], setter: Typesetter
) -> list[Equation]:
    """`meanings` has what each defined name stands for. One that stands for a noise is shown as a differential."""
    written, is_stratonovich = fields["written"], fields["calculus"] == Calculus.STRATONOVICH
    named = [symbol for symbol, meaning in meanings.items() if meaning.has(dt, Driver)]
    noises = [*fields["drivers"], *fields["jumps"], *named]
    brownian = [noise for noise in noises if meanings.get(noise, noise).has(*fields["drivers"])]

    def terms(sde: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        drift, loadings = split_differential(to_jets(sde), noises)
        return {dt: drift} | dict(zip(noises, loadings, strict=True))

    found = [Equation(setter.formula(symbol), setter.formula(value)) for symbol, value in fields["definitions"].items()]
    found += [setter.sde(z, terms(sde), brownian if is_stratonovich else ()) for z, sde in written["dynamics"].items()]
    if written["stock"] is not None:
        stock = terms(written["stock"])
        shown = setter.sde(S, stock)
        jumps = any(fields["stock"].has(dN) for dN in fields["jumps"])
        is_compensated = jumps and fields["compensate"] and not fields["stock"].has(dt)
        found.append(shown._replace(right=shown.right + setter.compensator) if is_compensated else shown)
    for dN, entry in written["jumps"].items():
        found.append(setter.intensity(dN, entry["intensity"]))
        found += [setter.size(size, law.name, law.arguments) for size, law in entry["sizes"].items()]
    found += [setter.correlation(a, b, value) for (a, b), value in written["correlations"].items()]
    for left, key in ((setter.variance, "variance"), (setter.curve, "curve")):
        if written[key] is not None:
            found.append(Equation(left, setter.formula(written[key])))
    return found


def entries_of(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The keys and tables of the spec file. None stands for a key that is left out."""
    written, states = fields["written"], _declared(fields["states"])
    return {
        "drivers": [driver.motion for driver in fields["drivers"]],
        "calculus": None if fields["calculus"] == Calculus.ITO else fields["calculus"],
        "curve": written["curve"],
        "variance": written["variance"],
        "assume": written["assume"] or None,
        "domain": written["domain"] or None,
        "parameters": _declared(fields["parameters"]),
        "functions": _declared(fields["functions"]),
        "definitions": _by_name(fields["definitions"]),
        "jumps": {
            dN.motion: {"intensity": entry["intensity"], "sizes": _by_name(entry["sizes"]) or None}
            for dN, entry in written["jumps"].items()
        },
        "states": {name: entry | {"sde": written["dynamics"][name]} for name, entry in states.items()},
        "stock": {
            "sde": written["stock"],
            "range": None if fields["stock_range"] == POSITIVE else fields["stock_range"],
            "compensate": None if fields["compensate"] else False,
        },
        "correlations": {f"{a.motion},{b.motion}": value for (a, b), value in written["correlations"].items()},
    }


def format_of(fields: Mapping[str, Any], expressions: list[sp.Expr]) -> int:
    """The oldest format that has all these keys and functions."""
    declared = [entry for table in ("parameters", "states", "functions") for entry in fields[table].values()]
    ranges = (fields["stock_range"], *(entry.range for entry in declared))
    parts = [*expressions, *fields["assume"], *fields["domain"], *(end for r in ranges for end in (r.lower, r.upper))]
    parts += [entry.value for entry in declared if isinstance(entry.value, sp.Expr)]
    has_knots = any(isinstance(entry.value, Knots) for entry in declared)
    has_new_function = sp.Tuple(*parts).has(sp.gamma, ExpEntry)
    return 2 if fields["definitions"] or fields["jumps"] or has_knots or has_new_function else 1


def _declared(table: Table[Declaration]) -> dict[str, dict[str, Any]]:
    return {name: {"value": entry.value, "range": entry.range} for name, entry in _by_name(table).items()}


def _by_name(table: Table[Any]) -> dict[str, Any]:
    return {name_of(key): value for key, value in table.items()}
