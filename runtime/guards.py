"""What the checker's verdicts mean for a price."""

import warnings

from ..errors import InconsistentModelError, VolspecWarning
from .compiled import CompiledModel
from .protocol import Guard

# A strict local martingale is a model all the same. Any other failure is refused.
_CONSEQUENCES = {
    "curve_martingale": "The curve then differs from expected variance, and so do swap prices that are read off it.",
    "stock_martingale": "The stock's expectation then differs from its forward, and put-call parity fails.",
}


def is_settled(guard: Guard, model: CompiledModel) -> bool:
    """Whether the guard tells, without new algebra, how its check stands at the model's values."""
    return _same_values(guard, model) or _condition_holds(guard, model)


def passes(guard: Guard, model: CompiledModel) -> bool:
    return guard.verdict == "conditional" if _same_values(guard, model) else _condition_holds(guard, model)


def vouches_for(model: CompiledModel, *checks: str) -> bool:
    """Whether these checks are known to hold at the model's values."""
    return all(passes(guard, model) for guard in model.guards if guard.check in checks)


def enforce(model: CompiledModel) -> None:
    reservations = []
    for guard in (guard for guard in model.guards if not passes(guard, model)):
        same, name = _same_values(guard, model), f"its {guard.check} check"
        if guard.verdict == "unknown":
            reservations.append(f"{name} is unknown, so the price is not vouched for. {guard.reason}")
            continue
        if guard.verdict == "conditional" and guard.condition is None:
            reservations.append(f"{name} was shown only for the values that it was generated with.")
            continue
        if same:
            cause = f"{name} is refuted. {guard.reason}"
        elif guard.condition is None:
            cause = f"{name} was refuted for the values that it was generated with. {guard.reason}"
        else:
            cause = f"{name} is known to hold only if {guard.condition.text}, which these values break."
        if guard.check not in _CONSEQUENCES:
            advice = "To price it anyway, pass check=False (--no-check)."
            raise InconsistentModelError(f"{model.name} is not priced: {cause}\n{advice}")
        reservations.append(f"{cause}\n{_CONSEQUENCES[guard.check]}")
    for reservation in reservations:
        warnings.warn(f"{model.name}: {reservation}", VolspecWarning, stacklevel=4)


def _same_values(guard: Guard, model: CompiledModel) -> bool:
    return guard.values.items() <= model.values.items()


def _condition_holds(guard: Guard, model: CompiledModel) -> bool:
    return guard.condition is not None and guard.condition.holds(model.values)
