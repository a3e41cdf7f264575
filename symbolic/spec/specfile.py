"""The TOML form of a model."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from ...errors import InputError, unknown
from ..expressions.frozen import name_of
from ..expressions.printer import text
from ..expressions.ranges import POSITIVE, REAL, Declaration
from ..expressions.tabulated import Tabulated
from .model import Model
from .reading import bounded
from .swaprates import SwapRateModel

FORMAT = 1
MAX_KEY_PARTS = 16  # tomllib's work grows with the square of their number; a spec needs four

_PLAIN = ("name", "description", "drivers", "calculus", "curve", "variance", "assume", "domain")
_TABLES = ("parameters", "functions", "states", "stock", "correlations", "swap_rate")
_OF_SWAP_RATES = ("format", "name", "description", "assume", "parameters", "swap_rate")
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^"\\]|"(?!""))*+"{0,5}|"(?:\\.|[^"\\\n])*+"?|' r"'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[^.,=\n]*+){{{MAX_KEY_PARTS}}}")
_LONG_NUMBER = re.compile(r"\b(?:0[xob]|[0-9])[0-9a-fA-F_]{1000}")


def from_toml(source: str, default_name: str = "model") -> Model | SwapRateModel:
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


def _model(document: dict[str, Any], default_name: str) -> Model | SwapRateModel:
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
        _require_keys(stock, "stock", ("sde", "range"), required=("sde",))
    declared = {
        table: {name: _declaration(table, name, entry) for name, entry in document.get(table, {}).items()}
        for table in ("parameters", "functions", "states")
    }
    given: dict[str, Any] = {"name": default_name} | {key: document[key] for key in _PLAIN if key in document}
    if "swap_rate" in document:
        for key in document.keys() - _OF_SWAP_RATES:
            raise InputError(f"{key}: a spec with [swap_rate] leaves volatility unspecified, and has no {key}")
        _require_keys(document["swap_rate"], "swap_rate", ("g", "rho", "drift", "xi"), required=("g", "rho"))
        return SwapRateModel(**given, parameters=declared["parameters"], **document["swap_rate"])
    given |= declared
    return Model(
        **given,
        dynamics={name: entry["sde"] for name, entry in document.get("states", {}).items()},
        stock=stock and stock["sde"],
        stock_range=stock and stock.get("range"),
        correlations=document.get("correlations"),
    )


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


def to_toml(model: Model | SwapRateModel, with_values: bool = True) -> str:
    """The text of a spec file. Without values it identifies the equations and ranges, and is no spec."""
    head = {"format": FORMAT, "name": model.name, "description": model.description or None}
    if isinstance(model, Model):
        return _document(*_parts(model, head, with_values))
    whole, tables = _parts(model.process, head, with_values)
    entries = {"g": model.g, "rho": model.rho, "drift": model.drift if model.is_proxy else None}
    swap_rate = {key: None if value is None else text(value) for key, value in entries.items()}
    swap_rate["xi"] = tables["functions"].get("xi", {}).get("value")
    return _document(head | {"assume": whole["assume"]}, {"parameters": tables["parameters"], "swap_rate": swap_rate})


def _parts(
    model: Model, names: dict[str, Any], with_values: bool
) -> tuple[dict[str, Any], Mapping[str, Mapping[str, Any]]]:
    head = names | {
        "drivers": [driver.motion for driver in model.drivers],
        "calculus": None if model.calculus == "ito" else model.calculus,
        "curve": None if model.curve is None else text(model.curve),
        "variance": None if model.variance is None else text(model.variance),
        "assume": [text(relation) for relation in model.assume] or None,
        "domain": [text(relation) for relation in model.domain] or None,
    }

    def entry(declared: Declaration, **more: str) -> dict[str, Any]:
        value = declared.value
        if isinstance(value, Tabulated):
            value = value.to_dict() if with_values else value.knots
        else:
            value = (with_values and value) if isinstance(value, float) else text(value)
        return {"value": value, "range": text(declared.range), **more}

    stock = {} if model.stock is None else {"sde": text(model.stock)}
    tables: dict[str, Mapping[str, Any]] = {
        "parameters": {key.name: entry(declared) for key, declared in model.parameters.items()},
        "functions": {name_of(key): entry(declared) for key, declared in model.functions.items()},
        "states": {z.name: entry(declared, sde=text(model.dynamics[z])) for z, declared in model.states.items()},
        "stock": stock | ({} if model.stock_range == POSITIVE else {"range": text(model.stock_range)}),
        "correlations": {f"{a.motion},{b.motion}": text(value) for (a, b), value in model.correlations.items()},
    }
    return head, tables


def _document(head: Mapping[str, Any], tables: Mapping[str, Mapping[str, Any]]) -> str:
    sections = [_pairs(head), *([f"[{name}]", *_pairs(table)] for name, table in tables.items() if table)]
    return "\n\n".join("\n".join(lines) for lines in sections) + "\n"


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_]+', key) else _literal(key)} = {_literal(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # JSON's literals are TOML's, but for DEL
