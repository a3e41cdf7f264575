"""What the checker's verdicts mean for a price."""

import warnings

import numpy as np

from ...errors import InconsistentModelError, VolspecWarning
from .compiled import CompiledModel
from .protocol import Guard

# A strict local martingale is a model all the same. Any other failure is refused.
_CONSEQUENCES = {
    "curve_martingale": "The curve then differs from expected variance, and so do swap prices that are read off it.",
    "stock_martingale": "The stock's expectation then differs from its forward, and put-call parity fails.",
}
_ANYWAY = "To price it anyway, pass check=False (--no-check)."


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
    if not vouches_for(model, "invariance") and (escape := _escape(model)):
        raise InconsistentModelError(f"{model.name} is not priced: {escape}\n{_ANYWAY}")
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
            raise InconsistentModelError(f"{model.name} is not priced: {cause}\n{_ANYWAY}")
        reservations.append(f"{cause}\n{_CONSEQUENCES[guard.check]}")
    for reservation in reservations:
        warnings.warn(f"{model.name}: {reservation}", VolspecWarning, stacklevel=4)


def _escape(model: CompiledModel) -> str | None:
    """Algebra does not see into a fitted curve. This looks for a time at which it drives a state out of its range."""
    equations = model.equations
    if not equations.has_fitted_curves:
        return None
    z = [model.values[name] for name in equations.states] + [1.0] * equations.has_stock
    knots = np.unique([0.0, *equations.breaks(z, model.p)])
    times = np.interp(np.arange(64 * len(knots)) / 64, np.arange(len(knots)), knots)
    for i, name in enumerate(equations.states):
        for end, side in zip(model.bounds[i], (1, -1), strict=True):
            inward = side * equations.drift(times, [*z[:i], end, *z[i + 1 :]], model.p)[i]
            if np.isfinite(end) and np.any(leaving := inward < -1e-9):
                at = np.argmax(leaving)
                return (
                    f"with its fitted curve, the drift of {name} at {end:g} points out of its range at "
                    f"t = {times[at]:.4g}. The curve changes faster than the model can follow: "
                    "take a smoother one, or faster reversion."
                )
    return None


def _same_values(guard: Guard, model: CompiledModel) -> bool:
    return guard.values.items() <= model.values.items()


def _condition_holds(guard: Guard, model: CompiledModel) -> bool:
    return guard.condition is not None and guard.condition.holds(model.values)
