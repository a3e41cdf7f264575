"""Arguments that several commands take."""

from __future__ import annotations

from fractions import Fraction
from typing import Annotated, Any

import typer

from .. import api
from ..errors import InputError

Spec = Annotated[str, typer.Argument(metavar="SPEC", help="A catalogue name, a .toml file or a .py file.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone.")]
Settings = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a value. Repeatable.")]


def load(spec: str, settings: list[str] | None) -> Any:
    model = api.load(spec)
    try:
        values = {
            name: _function(value) if name in model.function_names else number(name, value)
            for name, value in pairs(settings)
        }
        return model.with_values(values) if values else model
    except InputError as error:
        raise InputError(f"{spec}: --set: {error}") from None


def _function(text: str) -> Any:
    return api.load_curve(text) if text.endswith(".json") else text


def pairs(settings: list[str] | None) -> list[tuple[str, str]]:
    found = []
    for setting in settings or []:
        name, sign, value = setting.partition("=")
        if not sign:
            raise InputError(f"expected NAME=VALUE, not {name!r}")
        found.append((name.strip(), value))
    return found


def number(name: str, text: str) -> float:
    """A decimal, or a fraction such as 1/12."""
    try:
        return float(Fraction(text)) if "/" in text else float(text)
    except (ValueError, ArithmeticError):
        raise InputError(f"{name}: expected a number, not {text!r}") from None


def numbers(name: str, text: str) -> list[float]:
    return [number(name, part) for part in text.split(",")]
