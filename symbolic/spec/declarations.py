"""Reads the arguments of `Model` into its fields. Errors name the key as a spec file spells it."""

import enum
import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import sympy as sp

from ...errors import InputError, unknown
from ..dynamics.calculus import may_jump, split_differential
from ..expressions.frozen import Table, name_of
from ..expressions.functions import BUILT_IN, to_jets
from ..expressions.means import averaged, circular_mean, means_in, written_parts
from ..expressions.printer import text
from ..expressions.ranges import POSITIVE, Declaration
from ..expressions.sizes import MAX_DEFINED, Ruler
from ..expressions.symbols import RESERVED, Driver, S, dt, identifier, t, x
from ..expressions.tabulated import read_table
from .definitions import expressions_in, in_each, in_use, patterns_of, readable, with_names
from .jumps import counting_processes, laws_of, read_jumps, require_sizes_in_place, size_symbols
from .reading import bounded, located
from .scope import Scope, number

MAX_NAMES = 500
# The fields that keep their defined names in `Model.written`. A new one that holds equations belongs here.
SPELT = ("jumps", "dynamics", "stock", "correlations", "curve", "variance", "assume", "domain")


class Calculus(enum.StrEnum):
    """How the states' SDEs are read. Each equals its text."""

    ITO = "ito"
    STRATONOVICH = "stratonovich"


def read_fields(given: dict[str, Any]) -> dict[str, Any]:
    return bounded(lambda: _fields(given))


def with_definitions_kept(
    fields: dict[str, Any], meanings: Mapping[sp.Symbol, sp.Expr], changes: dict[str, Any]
) -> dict[str, Any]:
    """The arguments for a model of these fields with some changes, in the definitions that keep a meaning."""
    arguments = fields | changes
    written = arguments.pop("written")
    tables = [arguments[table] for table in ("parameters", "states", "functions")]
    drivers = arguments["drivers"] if isinstance(arguments["drivers"], tuple | list) else fields["drivers"]
    names = {*RESERVED, *(name_of(key) for table in tables if isinstance(table, Mapping) for key in table)}
    names |= {f"d{driver}" if isinstance(driver, str) else name_of(driver) for driver in drivers}
    counting = counting_processes(arguments["jumps"]) if isinstance(arguments["jumps"], Mapping) else {}
    names |= {symbol.name for symbol in (*counting, *size_symbols(counting))}
    kept = readable(fields["definitions"], names)

    def respell() -> None:
        patterns = patterns_of({symbol: meanings[symbol] for symbol in kept})
        for key in SPELT:
            if arguments[key] == fields[key] and set(in_use(fields["definitions"], written[key])) <= set(kept):
                arguments[key] = written[key]
            else:
                with located(key):
                    arguments[key] = in_each(lambda expr: with_names(expr, patterns), arguments[key])

    bounded(respell)
    return arguments | {"definitions": kept}


def _fields(given: dict[str, Any]) -> dict[str, Any]:
    _require_shapes(given)
    calculus = _calculus(given["calculus"])
    given["jumps"] = counting_processes(given["jumps"])
    with located("drivers"):
        drivers = _drivers(given)
    scope = _scope(given, drivers)
    parameters = [sp.Symbol(name_of(key)) for key in given["parameters"]]
    states = [sp.Symbol(name_of(key)) for key in given["states"]]
    coefficients = [*parameters, *states, t]  # what a coefficient may depend on
    if given["stock"] is not None:
        coefficients.append(S)
    differentials, with_sizes = (*drivers, *given["jumps"]), [*coefficients, *size_symbols(given["jumps"])]
    definitions, scope = _definitions(given["definitions"], scope, [*with_sizes, x], differentials)
    fields: dict[str, Any] = {
        "name": given["name"],
        "description": given["description"],
        "calculus": calculus,
        "drivers": drivers,
        "definitions": definitions,
        "jumps": read_jumps(given["jumps"], scope, coefficients),
        "dynamics": _dynamics(given["dynamics"], states, scope, with_sizes, differentials, bool(given["jumps"])),
        "correlations": _correlations(given["correlations"], scope, coefficients, drivers),
        **{key: _declarations(key, given[key], scope, parameters) for key in ("parameters", "states", "functions")},
        **_stock(given, scope, parameters, with_sizes, differentials),
    }
    for key, allowed in (("curve", [*coefficients, x]), ("variance", coefficients)):
        with located(key):
            fields[key] = None if given[key] is None else scope.as_written(given[key], allowed)
    for key, allowed in (("assume", parameters), ("domain", [*parameters, *states, t])):
        with located(key):
            fields[key] = scope.relations(given[key], allowed)
    fields["written"] = Table((key, fields[key]) for key in SPELT)
    fields |= {key: in_each(scope.write_out, fields[key]) for key in SPELT if definitions}
    for key in ("assume", "domain"):
        with located(key):
            fields[key] = scope.relations(fields[key], coefficients) if definitions else fields[key]
    _require_functions_of_time(fields)
    equations = {f"states.{z}.sde": sde for z, sde in fields["dynamics"].items()} | {"stock.sde": fields["stock"]}
    for key, sde in equations.items():
        if sde is not None and fields["jumps"]:
            with located(key):
                require_sizes_in_place(sde, drivers, fields["jumps"])
    if calculus == Calculus.STRATONOVICH:
        _require_continuous_loadings(fields["dynamics"], drivers, differentials)
    if all(fields[key] is None for key in ("stock", "curve", "variance")):
        raise InputError("the model has no variance: give a stock, a curve or a variance")
    return fields


def _require_shapes(given: dict[str, Any]) -> None:
    """Text is text, tables are tables, and no SDE is too large to search for drivers. A missing table becomes empty."""
    for key in ("name", "description"):
        if not isinstance(given[key], str):
            raise InputError(f"{key}: expected text, not {given[key]!r}")
    if not isinstance(given["compensate"], bool):
        raise InputError(f"stock.compensate: expected true or false, not {given['compensate']!r}")
    for key in ("parameters", "states", "dynamics", "functions", "definitions", "jumps", "correlations"):
        if given[key] is None:
            given[key] = {}
        if not isinstance(given[key], Mapping):
            raise InputError(f"{key}: expected a table of names, not {given[key]!r}")
    equations = {f"states.{name_of(key)}.sde": sde for key, sde in given["dynamics"].items()}
    equations |= {f"definitions.{name_of(key)}": value for key, value in given["definitions"].items()}
    for key, sde in (equations | {"stock.sde": given["stock"]}).items():
        if isinstance(sde, sp.Basic):
            with located(key):
                Ruler().measure(sde)


def _require_functions_of_time(fields: dict[str, Any]) -> None:
    """A mean and Gamma are taken where no state has a say, and a mean is no part of the law that it is taken under."""
    everything = sp.Tuple(*expressions_in([fields[key] for key in SPELT]))
    sizes = size_symbols(fields["jumps"])
    parts, variables = written_parts(everything), [*fields["states"], S, *sizes]
    for call in (*means_in(parts), *parts.atoms(sp.gamma)):
        if call.has(*variables):
            what = "the argument" if isinstance(call, sp.gamma) else "the time"
            raise InputError(f"{what} of {text(call)} may depend only on t, x and the parameters")
    for call in means_in(parts):
        if sp.Tuple(averaged(call)).has(*sizes):
            raise InputError(f"{text(call)}: the size of a jump cannot appear in a mean")
    stock = {} if fields["stock"] is None else {S: fields["stock"]}
    if (
        f := circular_mean(
            everything, {**fields["dynamics"], **stock, **laws_of(fields["jumps"])}, fields["correlations"]
        )
    ) is not None:
        raise InputError(f"mean({text(f)}) refers to itself: the equations of what it averages depend on it")


def _calculus(given: Any) -> Calculus:
    known = [str(calculus) for calculus in Calculus]
    if given not in known:
        raise InputError("calculus: " + unknown("calculus", str(given), known))
    return Calculus(given)


def _require_continuous_loadings(
    dynamics: Table[sp.Expr], drivers: tuple[Driver, ...], differentials: tuple[Driver, ...]
) -> None:
    for state, sde in dynamics.items():
        _, loadings = split_differential(to_jets(sde), differentials)
        if may_jump(loadings[: len(drivers)], [*dynamics, S]):
            raise InputError(
                f"states.{state}.sde: a loading that may jump in a state has no Stratonovich form; "
                "write a continuous one with Min, Max and Abs"
            )


def _drivers(given: dict[str, Any]) -> tuple[Driver, ...]:
    if given["drivers"] is None:  # in order of appearance
        pairs = [part for pair in given["correlations"] if isinstance(pair, tuple) for part in pair]
        sources = (*given["dynamics"].values(), given["stock"], *given["definitions"].values(), *pairs)
        uses = [use for use in sources if isinstance(use, sp.Basic)]
        found = dict.fromkeys(driver for use in uses for driver in sorted(use.atoms(Driver), key=str))
        return tuple(driver for driver in found if driver not in given["jumps"])
    if isinstance(given["drivers"], str) or not isinstance(given["drivers"], Sequence):
        raise InputError('expected a list of names, such as ["W", "B"]')
    return tuple(item if isinstance(item, Driver) else Driver("d" + identifier(item)) for item in given["drivers"])


def _scope(given: dict[str, Any], drivers: tuple[Driver, ...]) -> Scope:
    taken = dict.fromkeys(RESERVED, "is reserved")
    entries = [("drivers", driver) for driver in drivers] + [("jumps", dN) for dN in given["jumps"]]
    entries += [("sizes", size) for size in size_symbols(given["jumps"])]
    entries += [(table, key) for table in ("parameters", "states", "functions", "definitions") for key in given[table]]
    if len(entries) > MAX_NAMES:
        raise InputError(f"the model declares {len(entries)} names; the limit is {MAX_NAMES}")
    names = dict(RESERVED)
    for table, key in entries:
        with located(table):
            name = identifier(name_of(key))
            if name in taken or (table == "functions" and name in BUILT_IN):
                raise InputError(f"the name {name} {taken.get(name, 'is a built-in function')}; choose another")
        taken[name] = f"is already among the {table}"
        if table != "functions":
            names[name] = key if table in ("drivers", "jumps") else sp.Symbol(name)
    return Scope(names, [name_of(key) for key in given["functions"]])


def _definitions(
    given: Mapping[Any, Any], scope: Scope, variables: list[sp.Symbol], drivers: tuple[Driver, ...]
) -> tuple[Table[sp.Expr], Scope]:
    """As they are written, and the scope that knows what they stand for. Each may use those before it."""
    symbols = [sp.Symbol(name_of(key)) for key in given]
    entries: list[tuple[sp.Symbol, sp.Expr]] = []
    for symbol, source in zip(symbols, given.values(), strict=True):
        waiting = symbols[len(entries) :]
        with located(f"definitions.{symbol}"):
            written = scope.as_written(source, [*variables, dt, *drivers, *waiting])
            if early := [other for other in waiting if written_parts(written).has(other)]:
                which = "itself" if early == [symbol] else f"{early[-1]}, which is defined after it"
                raise InputError(f"it uses {which}; a definition may use only those above it")
            meaning = to_jets(scope.write_out(written))
            if Ruler().measure(meaning).parts > MAX_DEFINED:
                raise InputError(f"written out, it has more than {MAX_DEFINED:,} names, numbers and operations")
            if meaning.has(dt, *drivers):
                _require_linear(written, scope, drivers)
        entries.append((symbol, written))
        scope = attrs.evolve(scope, meanings={**scope.meanings, symbol: meaning})
    return Table(entries), scope


def _declarations(table: str, given: Mapping[Any, Any], scope: Scope, parameters: list[sp.Symbol]) -> Table[Any]:
    entries = []
    for key, entry in given.items():
        name = name_of(key)
        entry = entry if isinstance(entry, Declaration) else Declaration(entry)
        with located(f"{table}.{name}.value"):
            if is_function := table == "functions":
                value = read_table(entry.value) or scope.expression(entry.value, [*parameters, t], with_functions=False)
            else:
                value = number(entry.value)
        with located(f"{table}.{name}.range"):
            bounds = scope.range(entry.range, [symbol for symbol in parameters if symbol.name != name])
        key = sp.Function(name) if is_function else sp.Symbol(name)
        entries.append((key, attrs.evolve(entry, value=value, range=bounds)))
    return Table(entries)


def _sde(
    source: Any, scope: Scope, coefficients: list[sp.Symbol], drivers: tuple[Driver, ...], counting: bool
) -> sp.Expr:
    try:
        sde = scope.as_written(source, [*coefficients, dt, *drivers])
    except InputError as error:
        names_a_differential = re.match(r"unknown name 'd[A-Z]", str(error))
        if str(error).startswith("unknown name") and counting and not names_a_differential:
            raise InputError(f"{error}. If it is the size of a jump, it has no law: give it one in [jumps]") from None
        raise
    _require_linear(sde, scope, drivers)
    return sde


def _require_linear(written: sp.Expr, scope: Scope, drivers: tuple[Driver, ...]) -> None:
    """A name for a combination of differentials, such as a correlated noise, counts as one itself."""
    named = [symbol for symbol, meaning in scope.meanings.items() if meaning.has(dt, *drivers)]
    split_differential(to_jets(written), [*drivers, *named])


def _dynamics(
    given: Mapping[Any, Any],
    states: list[sp.Symbol],
    scope: Scope,
    coefficients: list[sp.Symbol],
    drivers: tuple[Driver, ...],
    counting: bool,
) -> Table[sp.Expr]:
    sources = Table(given.items())
    for name in map(name_of, given):
        if sp.Symbol(name) not in states:
            raise InputError("dynamics: " + unknown("state", name, map(str, states)))
    entries = []
    for state in states:
        with located(f"states.{state}.sde"):
            if state not in sources:
                raise InputError('missing; a state that does not move has the SDE "0"')
            entries.append((state, _sde(sources[state], scope, coefficients, drivers, counting)))
    return Table(entries)


def _stock(
    given: dict[str, Any],
    scope: Scope,
    parameters: list[sp.Symbol],
    coefficients: list[sp.Symbol],
    drivers: tuple[Driver, ...],
) -> dict[str, Any]:
    if given["stock"] is None:
        if given["stock_range"] not in (None, POSITIVE):
            raise InputError("stock.sde: missing, though the stock has a range")
        return {"stock": None, "stock_range": POSITIVE, "compensate": True}
    with located("stock.sde"):
        sde = _sde(given["stock"], scope, coefficients, drivers, bool(given["jumps"]))
        drift, loadings = split_differential(to_jets(scope.write_out(sde)), drivers)
        jumps = any(change != 0 and dN in given["jumps"] for dN, change in zip(drivers, loadings, strict=True))
        may_drift = jumps or (bool(given["jumps"]) and not given["compensate"])
        is_written_as_zero = drift == 0 and isinstance(given["stock"], str) and re.search(r"\bdt\b", given["stock"])
        is_taken_as_written = (jumps and is_written_as_zero) or not given["compensate"]
        if drift != 0 and not may_drift:
            raise InputError(f"S must be driftless, but has the drift {text(drift)}; rates belong to the Market")
    needs_telling = drift == 0 if jumps else drift != 0  # else the equation itself says what is meant
    with located("stock.range"):
        bounds = POSITIVE if given["stock_range"] is None else scope.range(given["stock_range"], parameters)
    return {"stock": sde, "stock_range": bounds, "compensate": not (is_taken_as_written and needs_telling)}


def _correlations(
    given: Mapping[Any, Any], scope: Scope, coefficients: list[sp.Symbol], drivers: tuple[Driver, ...]
) -> Table[sp.Expr]:
    motions = {driver.motion: driver for driver in drivers}
    entries: dict[tuple[Driver, ...], sp.Expr] = {}
    for key, source in given.items():
        names = _motions_in(key)
        with located(f'correlations."{",".join(names)}"'):
            if len(names) != 2 or names[0] == names[1]:
                raise InputError('the key must name two different drivers, as in "W,B"')
            for name in names:
                if name not in motions:
                    raise InputError(unknown("driver", name, motions))
            pair = tuple(sorted((motions[name] for name in names), key=drivers.index))
            if pair in entries:
                raise InputError("this pair is given twice")
            entries[pair] = scope.as_written(source, coefficients)
    return Table(entries.items())


def _motions_in(key: Any) -> list[str]:
    """W and B, from "W,B" or from (dW, dB)."""
    if isinstance(key, str):
        key = tuple(key.split(","))
    parts = key if isinstance(key, tuple) else [key]
    return [part.strip() if isinstance(part, str) else name_of(part).removeprefix("d") for part in parts]
