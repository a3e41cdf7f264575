"""Compiles a model once for each set of equations, in memory and on disk.

The generator and the checker are imported only when the cache has no answer: they are slow to load.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..runtime import pricer
from ..runtime.models.capabilities.simulation import Kernel, Linearisation, Linearisations
from ..runtime.models.compiled import CompiledModel
from ..runtime.models.guards import is_settled
from ..runtime.models.loader import load_equations
from ..runtime.models.protocol import Guard, Standing
from ..runtime.models.swap_rate import CompiledSwapRateModel
from ..runtime.support import storage
from ..symbolic.budget import deadline
from ..symbolic.budget.memory import is_lent, lend, recall, remembered
from ..symbolic.proving.verdicts import Verdict
from ..symbolic.spec.model import Model, Spec
from ..symbolic.spec.specfile import to_toml
from .header import compiled_class

_LATE = "It ran out of time at other values, and was not run at these."


def stored(kind: str, key: str, work: Callable[[], str]) -> str:
    """`work()`, by way of the disk. Text that a time limit shaped is not written there."""
    if (content := storage.recall(kind, key)) is not None:
        return content.decode()
    cuts = deadline.cuts()
    text = work()
    if deadline.cuts() == cuts:
        storage.remember(kind, key, text.encode())
    return text


def compile_model(model: Spec) -> pricer.CompiledModel | CompiledSwapRateModel:
    def generate() -> str:
        from .module import generate_equations

        return generate_equations(model)

    def load() -> Any:
        source = stored("module", to_toml(model, with_values=False), generate)
        equations = load_equations(source + _fitted_curves(model))
        if isinstance(model, Model):  # in place, since equal specs share the one object
            equations.capabilities.setdefault(Linearisations, Linearisations(functools.partial(_linearisation, model)))
        return equations

    return compiled_class(model)(recall(model.shared, "equations", load), model.values)


def tangent_kernel(model: Model, scheme: str) -> Kernel | None:
    kernel: Kernel | None = _derivatives(model, scheme, in_all_values=False)
    return kernel


def _linearisation(model: Model, scheme: str) -> Linearisation | None:
    code: Linearisation | None = _derivatives(model, scheme, in_all_values=True)
    return code


def _derivatives(model: Model, scheme: str, in_all_values: bool) -> Any:
    kind = "linearisation" if in_all_values else "tangents"

    def generate() -> str:
        from .module import generate_tangents

        return generate_tangents(model, scheme, in_all_values)

    def load() -> Any:
        source = stored(kind, scheme + to_toml(model, with_values=False), generate)
        return load_equations(source + _fitted_curves(model))

    return recall(model.shared, f"{kind} of {scheme}", load)


def _fitted_curves(model: Spec) -> str:
    if not model.fitted_curves:
        return ""
    from .parts.fitted import write_fitted_curves

    return write_fitted_curves(model)


def current_guards(model: Model, compiled: CompiledModel) -> list[Guard]:
    """The compiled guards, with the check run again for any that was made at other values and does not cover these."""
    guards = compiled.equations.guards
    stale = tuple(guard.check for guard in guards if not is_settled(guard, compiled))
    if not stale:
        return list(guards)
    fresh = {guard.check: guard for guard in _check_again(model, stale)}
    proved = set(stale) - set(fresh)
    return [fresh.get(guard.check, guard) for guard in guards if guard.check not in proved]


@remembered(256)
def _check_again(model: Model, names: tuple[str, ...]) -> list[Guard]:
    """A check that has just run out of time at some values is not run at the next thousand. It stays unknown."""
    from .parts.conditions import verdicts

    late = [name for name in names if is_lent(model.shared, f"time-out of {name}")]
    guards = [Guard(name, Standing.UNKNOWN, _LATE, model.values) for name in late]
    start, cuts = deadline.clock(), deadline.cuts()
    to_run = set(names) - set(late)
    results = verdicts(_to_check(model), to_run) if to_run else []
    for result in results:
        if result.verdict == Verdict.UNKNOWN and deadline.cuts() != cuts:
            lend(model.shared, f"time-out of {result.name}", None, deadline.clock() - start)
        if result.verdict != Verdict.PROVED:
            guards.append(Guard(result.name, Standing(result.verdict), result.grounds(), model.values))
    if late:
        deadline.note_cut()
    return guards


def _to_check(model: Model) -> Model:
    """Where work on all values at once ran out of time, only the values in hand are looked at."""
    from ..symbolic.spec.specialise import with_numbers
    from ..symbolic.structure.means import without_means
    from .parts.conditions import TIME_LIMIT

    if is_lent(model.shared, "equations"):
        with contextlib.suppress(InputError):
            return deadline.attempt(TIME_LIMIT, lambda: with_numbers(without_means(model)), model)
    return model
