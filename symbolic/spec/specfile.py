"""The TOML form of a model."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from ...errors import InputError, unknown
from ..dynamics.laws.base import Law
from ..expressions.printer import text
from ..expressions.ranges import REAL, Declaration, Range
from ..expressions.tabulated import Tabulated
from .model import Model, Spec
from .reading import bounded
from .swaprates import SwapRateModel

FORMAT = 2  # the newest that is read. A spec is saved in the oldest that can hold it.
MAX_KEY_PARTS = 16  # tomllib's work grows with the square of their number; a spec needs four

_PLAIN = ("name", "description", "drivers", "calculus", "curve", "variance", "assume", "domain")
_TABLES = ("parameters", "functions", "definitions", "jumps", "states", "stock", "correlations", "swap_rate")
_OF_SWAP_RATES = ("format", "name", "description", "assume", "parameters", "swap_rate")
# The four kinds of TOML string, and a comment. They are blanked before the two searches below.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^"\\]|"(?!""))*+"{0,5}|"(?:\\.|[^"\\\n])*+"?|' r"'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[^.,=\n]*+){{{MAX_KEY_PARTS}}}")
_LONG_NUMBER = re.compile(r"\b(?:0[xob]|[0-9])[0-9a-fA-F_]{1000}")


def from_toml(source: str, default_name: str = "model") -> Spec:
    """The model that the text of a spec file declares."""
    return bounded(lambda: _model(_parsed(source), default_name))


def _parsed(source: str) -> dict[str, Any]:
    bare = _TEXT_OR_COMMENT.sub(lambda found: "_" + "\n" * found.group().count("\n"), source)
    excesses = {_LONG_KEY: f"a key has more than {MAX_KEY_PARTS} dotted parts", _LONG_NUMBER: "a number is too long"}
    for pattern, cause in excesses.items():
        if found := pattern.search(bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise InputError(f"line {line}, which starts {_start_of_line(source, line)}: {cause}")
    try:
        return tomllib.loads(source)
    except (ValueError, RecursionError) as error:
        place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        shown = f"; the line starts {_start_of_line(source, int(place[1]))}" if place else ""
        raise InputError(f"not valid TOML: {str(error)[:200]}{shown}") from None


def _start_of_line(source: str, number: int) -> str:
    return repr(source.split("\n")[number - 1][:40])


def _model(document: dict[str, Any], default_name: str) -> Spec:
    version = document.get("format", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"format: expected a whole number from 1, not {version!r}")
    if version > FORMAT:
        raise InputError(f"format: the file has format {version}, and this volspec reads up to {FORMAT}; upgrade it")
    _require_keys(document, "", ("format", *_PLAIN, *_TABLES))
    for key in _TABLES:
        if not isinstance(document.get(key, {}), dict):
            raise InputError(f"{key}: expected a table, written [{key}]")
    stock = document.get("stock")
    if stock is not None:
        _require_keys(stock, "stock", ("sde", "range", "compensate"), required=("sde",))
    declared = {
        table: {name: _declaration(table, name, entry) for name, entry in document.get(table, {}).items()}
        for table in ("parameters", "functions", "states")
    }
    given: dict[str, Any] = {"name": default_name} | {key: document[key] for key in _PLAIN if key in document}
    if "swap_rate" in document:
        if strangers := document.keys() - _OF_SWAP_RATES:
            key = min(strangers)
            raise InputError(f"{key}: a spec with [swap_rate] leaves volatility unspecified, and has no {key}")
        _require_keys(document["swap_rate"], "swap_rate", ("g", "rho", "drift", "xi"), required=("g", "rho"))
        return SwapRateModel(**given, parameters=declared["parameters"], **document["swap_rate"])
    _require_no_stray_keys(document)
    given |= declared
    return Model(
        **given,
        dynamics={name: entry["sde"] for name, entry in document.get("states", {}).items()},
        stock=stock and stock["sde"],
        stock_range=stock and stock.get("range"),
        compensate=(stock or {}).get("compensate", True),
        jumps=document.get("jumps"),
        definitions=document.get("definitions"),
        correlations=document.get("correlations"),
    )


def _require_no_stray_keys(document: dict[str, Any]) -> None:
    """`curve = "..."` below [definitions] would be a definition that nothing uses."""
    definitions = document.get("definitions", {})
    for name in definitions.keys() & _PLAIN:
        if not any(re.search(rf"\b{name}\b", source) for source in _texts(document | {"name": "", "description": ""})):
            raise InputError(f"definitions.{name}: {name} is a top-level key; move it above the first [table]")


def _texts(entry: Any) -> list[str]:
    if isinstance(entry, dict | list):
        return [source for item in (entry.values() if isinstance(entry, dict) else entry) for source in _texts(item)]
    return [entry] if isinstance(entry, str) else []


def _declaration(table: str, name: str, entry: Any) -> Declaration:
    place = f"{table}.{name}"
    if not isinstance(entry, dict):
        if name in _PLAIN and isinstance(entry, str | list):
            raise InputError(f"{place}: {name} is a top-level key; move it above the first [table]")
        entry = {"value": entry}
    required = ("value", "sde") if table == "states" else ("value",)
    _require_keys(entry, place, (*required, "range"), required)
    return Declaration(entry["value"], entry.get("range", REAL))


def _require_keys(table: Mapping[str, Any], place: str, known: Sequence[str], required: Sequence[str] = ()) -> None:
    for key in table:
        if key not in known:
            if key in _PLAIN:
                raise InputError(f"{place}.{key}: {key} is a top-level key; move it above the first [table]")
            raise InputError((f"{place}: " if place else "") + unknown("key", key, known))
    for key in required:
        if key not in table:
            raise InputError(f"{place}: the key {key!r} is missing")


def to_toml(model: Spec, with_values: bool = True) -> str:
    """The text of a spec file. Without values it identifies the equations and ranges, and is no spec."""
    entries = {"format": model.format, "name": model.name, "description": model.description or None}
    entries |= model.file_entries()
    document = _printed(entries, with_values)
    sections = [_pairs({key: value for key, value in document.items() if key not in _TABLES})]
    sections += [[f"[{key}]", *_pairs(table)] for key, table in document.items() if key in _TABLES and table]
    return "\n\n".join("\n".join(lines) for lines in sections) + "\n"


def _printed(entry: Any, with_values: bool) -> Any:
    """In the types that TOML has, without the keys that are None."""
    if isinstance(entry, dict):
        return {key: _printed(value, with_values) for key, value in entry.items() if value is not None}
    if isinstance(entry, list | tuple):
        return [_printed(item, with_values) for item in entry]
    if isinstance(entry, sp.Basic | Range):
        return text(entry)
    if isinstance(entry, Law):
        return f"{entry.name}({', '.join(map(_argument, entry.arguments))})"
    if isinstance(entry, Tabulated):
        return entry.to_dict() if with_values else entry.knots
    if isinstance(entry, float) and not with_values:
        return False
    return entry


def _argument(given: Any) -> str:
    return f"[{', '.join(map(text, given))}]" if isinstance(given, tuple) else text(given)


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_literal(value)}" for key, value in table.items()]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _literal(key)


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # JSON's literals are TOML's, but for DEL
