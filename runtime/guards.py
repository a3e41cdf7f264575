"""What the checker's verdicts mean for a price."""

import warnings
from collections.abc import Iterable

from ..errors import InconsistentModelError, VolspecWarning
from .compiled import CompiledModel
from .protocol import Guard


def is_settled(guard: Guard, model: CompiledModel) -> bool:
    """Whether the guard tells, without new algebra, how its check stands at the model's values."""
    return _same_values(guard, model) or _condition_holds(guard, model) or guard.verdict == "unknown"


def enforce(model: CompiledModel, guards: Iterable[Guard]) -> None:
    for guard in guards:
        same = _same_values(guard, model)
        if guard.verdict == "conditional" if same else _condition_holds(guard, model):
            continue
        if guard.verdict == "unknown":
            message = (
                f"{model.name}: the {guard.check} check is unknown, so the price is not vouched for. {guard.reason}"
            )
            warnings.warn(message, VolspecWarning, stacklevel=3)
            continue
        if same:
            cause = f"its {guard.check} check is refuted. {guard.reason}"
        elif guard.condition is None:
            cause = f"its {guard.check} check was refuted for the values that it was generated with. {guard.reason}"
        else:
            cause = (
                f"its {guard.check} check is known to hold only if {guard.condition.text}, which these values break."
            )
        raise InconsistentModelError(
            f"{model.name} is not priced: {cause}\nTo price it anyway, pass check=False (--no-check)."
        )


def _same_values(guard: Guard, model: CompiledModel) -> bool:
    return guard.values.items() <= model.values.items()


def _condition_holds(guard: Guard, model: CompiledModel) -> bool:
    return guard.condition is not None and guard.condition.holds(model.values)
