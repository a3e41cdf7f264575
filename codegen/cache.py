"""Compiles a model once for each set of equations, in memory and on disk."""

import functools

from ..runtime import storage
from ..runtime.compiled import CompiledModel
from ..runtime.guards import is_settled
from ..runtime.loader import load_equations
from ..runtime.protocol import Guard
from ..symbolic.model import Model
from ..symbolic.specfile import to_toml


def compile_model(model: Model) -> CompiledModel:
    if "equations" not in model.shared:
        key = to_toml(model, with_values=False)
        if (source := storage.recall("module", key)) is None:
            from .module import generate_equations

            source = generate_equations(model).encode()
            storage.remember("module", key, source)
        model.shared["equations"] = load_equations(source.decode())
    return CompiledModel(model.shared["equations"], model.values)


def current_guards(model: Model, compiled: CompiledModel) -> list[Guard]:
    """The compiled guards, with the check run again for any that was made at other values and does not cover these."""
    guards = (g if is_settled(g, compiled) else _check_again(model, g.check) for g in compiled.equations.guards)
    return [guard for guard in guards if guard is not None]


@functools.lru_cache(maxsize=256)
def _check_again(model: Model, name: str) -> Guard | None:
    from ..symbolic.checks import check

    result = check(model, name)[name]
    return None if result.verdict == "proved" else Guard(name, str(result.verdict), result.grounds(), model.values)
