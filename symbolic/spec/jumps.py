"""Reads `[jumps]`, and sees that each size stands where it has a meaning."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import sympy as sp

from ...errors import InputError, unknown
from ..dynamics.calculus import split_differential
from ..dynamics.laws import LAWS
from ..dynamics.laws.base import Law
from ..expressions.frozen import Table, name_of
from ..expressions.functions import to_jets
from ..expressions.symbols import Driver, dt, identifier
from .definitions import expressions_in
from .reading import located
from .scope import Scope

MAX_SIZES = 8  # of one counting process
MAX_OUTCOMES = 1024
_KEYS = ("intensity", "sizes")
_EXAMPLE = 'N = { intensity = "lam", sizes = { J = "normal(mu, delta)" } }'


def counting_processes(given: Mapping[Any, Any]) -> dict[Driver, dict[str, Any]]:
    """The entries under their differentials, each with both keys. N is named by the text "N" or the symbol dN."""
    found: dict[Driver, dict[str, Any]] = {}
    for key, entry in given.items():
        with located("jumps"):
            name = identifier(name_of(key))
            if not isinstance(key, str) and not (name.startswith("d") and name != "d"):
                raise InputError(f'the key is the differential, such as d{name}, or the text "{name}"')
            differential = Driver("d" + name if isinstance(key, str) else name)
            if differential in found:
                raise InputError(f"{differential.motion} is given twice")
        with located(f"jumps.{differential.motion}"):
            found[differential] = _entry(entry)
    return found


def _entry(entry: Any) -> dict[str, Any]:
    if not isinstance(entry, Mapping):
        raise InputError(f"expected a table, as in {_EXAMPLE}")
    for key in entry:
        if key not in _KEYS:
            raise InputError(unknown("key", str(key), _KEYS))
    if "intensity" not in entry:
        raise InputError("the key 'intensity' is missing")
    sizes = entry.get("sizes", {})
    if not isinstance(sizes, Mapping):
        raise InputError(f"sizes: each size needs a law, as in {_EXAMPLE}")
    if len(sizes) > MAX_SIZES:
        raise InputError(f"sizes: there are {len(sizes)}; the limit is {MAX_SIZES}")
    return {"intensity": entry["intensity"], "sizes": sizes}


def size_symbols(jumps: Mapping[Driver, Any]) -> list[sp.Symbol]:
    return [sp.Symbol(name_of(size)) for entry in jumps.values() for size in entry["sizes"]]


def laws_of(jumps: Mapping[Driver, Any]) -> dict[Driver, sp.Tuple]:
    """For each counting process, its intensity and the arguments of its laws."""
    return {differential: sp.Tuple(*expressions_in(entry)) for differential, entry in jumps.items()}


def read_jumps(given: Mapping[Driver, Any], scope: Scope, coefficients: list[sp.Symbol]) -> Table[Table[Any]]:
    """As they are written. A law may use the sizes before it."""
    entries = []
    for differential, entry in given.items():
        with located(f"jumps.{differential.motion}.intensity"):
            intensity = scope.as_written(entry["intensity"], coefficients)
        laws: dict[sp.Symbol, Law] = {}
        for size, source in entry["sizes"].items():
            with located(f"jumps.{differential.motion}.sizes.{name_of(size)}"):
                law = _law(source, scope)
                laws[sp.Symbol(name_of(size))] = law.mapped(lambda a: scope.as_written(a, [*coefficients, *laws]))  # noqa: B023
        if (outcomes := math.prod(len(law.atoms) or 1 for law in laws.values())) > MAX_OUTCOMES:
            cause = f"its discrete sizes have {outcomes:,} outcomes together; the limit is {MAX_OUTCOMES:,}"
            raise InputError(f"jumps.{differential.motion}: {cause}")
        entries.append((differential, Table([("intensity", intensity), ("sizes", Table(laws.items()))])))
    return Table(entries)


def _law(source: Any, scope: Scope) -> Law:
    if isinstance(source, Law):
        return source
    call = scope.call(source, LAWS) if isinstance(source, str) else None
    if call is None:
        known = ", ".join(map(_usage, LAWS.values()))
        raise InputError(f"the size has no law: expected one of {known}, not {str(source)[:60]!r}")
    name, arguments = call
    law = LAWS[name]
    is_shaped = all(isinstance(argument, list) == law.takes_lists for argument in arguments)
    if len(arguments) != len(attrs.fields(law)) or not is_shaped:
        raise InputError(f"write {_usage(law)}")
    return law(*arguments)


def _usage(law: type[Law]) -> str:
    names = [f"[{field.name}]" if law.takes_lists else field.name for field in attrs.fields(law)]
    return f"{law.name}({', '.join(names)})"


def require_sizes_in_place(sde: sp.Expr, drivers: tuple[Driver, ...], jumps: Mapping[Driver, Any]) -> None:
    """A size is drawn when its own process jumps, and has no value at any other time. `sde` is written out."""
    differentials = (*drivers, *jumps)
    drift, loadings = split_differential(to_jets(sde), differentials)
    for owner, entry in jumps.items():
        for size in entry["sizes"]:
            for differential, coefficient in zip((dt, *differentials), (drift, *loadings), strict=True):
                if differential != owner and coefficient.has(size):
                    raise InputError(
                        f"{size} is a size of {owner.motion}, so it may stand only in the term in {owner}, "
                        f"and not in that in {differential}"
                    )
