"""Compiles a model once for each set of equations, in memory and on disk."""

import functools

from ..runtime import storage
from ..runtime.compiled import CompiledModel
from ..runtime.guards import is_settled
from ..runtime.loader import load_equations
from ..runtime.protocol import Guard, Kernel
from ..runtime.swaprates.compiled import CompiledSwapRateModel
from ..symbolic.model import Model
from ..symbolic.specfile import to_toml
from ..symbolic.swaprates import SwapRateModel


def compile_model(model: Model | SwapRateModel) -> CompiledModel | CompiledSwapRateModel:
    if "equations" not in model.shared:
        key, inner, curves = to_toml(model, with_values=False), model if isinstance(model, Model) else model.process, ""
        if inner.fitted_curves:
            from .fitted import write_fitted_curves

            curves = write_fitted_curves(inner)
        if (source := storage.recall("module", key)) is None:
            from .module import generate_equations

            source = generate_equations(model).encode()
            storage.remember("module", key, source)
        model.shared["equations"] = load_equations(source.decode() + curves)
    return (CompiledModel if isinstance(model, Model) else CompiledSwapRateModel)(
        model.shared["equations"], model.values
    )


def tangent_kernel(model: Model, scheme: str) -> Kernel | None:
    from .fitted import write_fitted_curves
    from .module import generate_tangents

    key = scheme + to_toml(model, with_values=False)
    if (source := storage.recall("tangents", key)) is None:
        storage.remember("tangents", key, source := generate_tangents(model, scheme).encode())
    kernel: Kernel | None = load_equations(source.decode() + write_fitted_curves(model))
    return kernel


def current_guards(model: Model, compiled: CompiledModel) -> list[Guard]:
    """The compiled guards, with the check run again for any that was made at other values and does not cover these."""
    guards = compiled.equations.guards
    stale = tuple(guard.check for guard in guards if not is_settled(guard, compiled))
    fresh = {guard.check: guard for guard in _check_again(model, stale)} if stale else {}
    return [fresh.get(guard.check, guard) for guard in guards if guard.check in fresh or guard.check not in stale]


@functools.lru_cache(maxsize=256)
def _check_again(model: Model, names: tuple[str, ...]) -> list[Guard]:
    from ..symbolic.checks import check
    from .conditions import TIME_LIMIT

    results = check(model, names, TIME_LIMIT).values()
    return [Guard(r.name, str(r.verdict), r.grounds(), model.values) for r in results if r.verdict != "proved"]
