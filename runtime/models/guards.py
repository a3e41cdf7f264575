"""What the checker's verdicts mean for a price."""

import warnings
from typing import NamedTuple

import numpy as np

from ...errors import InconsistentModelError, VolspecWarning
from .capabilities.equations import Coefficients
from .compiled import CompiledModel
from .protocol import Guard, Standing

# A strict local martingale is a model all the same. Any other failure is refused.
_CONSEQUENCES = {
    "curve_martingale": "The curve then differs from expected variance, and so do swap prices that are read off it.",
    "stock_martingale": "The stock's expectation then differs from its forward, and put-call parity fails.",
}
_ANYWAY = "To price it anyway, pass check=False (--no-check)."
_TIMES_BETWEEN_KNOTS = 64  # at which the drift is looked at, in a model with a fitted curve
_JUST_BEFORE = 1 - 1e-9  # the next knot, as a share of the way to it
_ROUNDING = 1e-9  # an outward drift that is smaller counts as none


def is_settled(guard: Guard, model: CompiledModel) -> bool:
    """Whether the guard tells, without new algebra, how its check stands at the model's values."""
    return _same_values(guard, model) or _condition_holds(guard, model)


def passes(guard: Guard, model: CompiledModel) -> bool:
    if _same_values(guard, model):
        return guard.verdict is Standing.CONDITIONAL
    return _condition_holds(guard, model)


def vouches_for(model: CompiledModel, *checks: str) -> bool:
    """Whether these checks are known to hold at the model's values."""
    return all(passes(guard, model) for guard in model.guards if guard.check in checks)


def enforce(model: CompiledModel) -> None:
    """Refuses a model that fails a check, and warns of one that is not vouched for."""
    if not vouches_for(model, "invariance") and (escape := _escape(model)):
        raise InconsistentModelError(f"{model.name} is not priced: {escape}\n{_ANYWAY}")
    reservations = [_reservation(guard, model) for guard in model.guards if not passes(guard, model)]
    for reservation in reservations:
        warnings.warn(f"{model.name}: {reservation}", VolspecWarning, stacklevel=4)


def _reservation(guard: Guard, model: CompiledModel) -> str:
    """The warning for a guard that does not pass. Where a warning is not enough, this raises."""
    check = f"its {guard.check} check"
    if guard.verdict is Standing.UNKNOWN:
        return f"{check} is unknown, so the price is not vouched for. {guard.reason}"
    if guard.verdict is Standing.CONDITIONAL and guard.condition is None:
        return f"{check} was shown only for the values that it was generated with."
    if _same_values(guard, model):
        cause = f"{check} is refuted. {guard.reason}"
    elif guard.condition is None:
        cause = f"{check} was refuted for the values that it was generated with. {guard.reason}"
    else:
        cause = f"{check} is known to hold only if {guard.condition.text}, which these values break."
    if guard.check not in _CONSEQUENCES or guard.is_about_a_drift:
        raise InconsistentModelError(f"{model.name} is not priced: {cause}\n{_ANYWAY}")
    return f"{cause}\n{_CONSEQUENCES[guard.check]}"


class InwardDrift(NamedTuple):
    """The drift of a state at an end of its range, at some time. It is negative if it points out."""

    drift: float
    state: str
    end: float
    time: float


def inward_drifts(model: CompiledModel) -> list[InwardDrift]:
    """The least at each finite end of a state, from each knot to the next. One that is just zero counts as infinite."""
    equations = model.equations
    z, drift = model.point(1.0), model.require(Coefficients).drift
    knots = np.unique([0.0, *equations.breaks(z, model.p)])
    shares = np.linspace(0, _JUST_BEFORE, _TIMES_BETWEEN_KNOTS)  # a falling curve is at its worst as a piece ends
    times, found = knots[:, None] + np.diff(knots, append=knots[-1])[:, None] * shares, []
    for i, name in enumerate(equations.states):
        lower, upper = model.bounds[i]
        for end, inward in ((lower, 1), (upper, -1)):
            if np.isfinite(end):
                drifts = inward * drift(times.ravel(), [*z[:i], end, *z[i + 1 :]], model.p)[i].reshape(times.shape)
                drifts = np.where((drifts == 0) | np.isnan(drifts), np.inf, drifts)
                worst = np.arange(len(knots)), drifts.argmin(axis=1)
                pieces = zip(drifts[worst].tolist(), times[worst].tolist(), strict=True)
                found += [InwardDrift(least, name, end, time) for least, time in pieces]
    return found


def _escape(model: CompiledModel) -> str | None:
    """Algebra does not see into a fitted curve. This looks for a time at which it drives a state out of its range."""
    worst = min(inward_drifts(model), default=None) if model.equations.has_fitted_curves else None
    if worst is None or worst.drift >= -_ROUNDING:
        return None
    return (
        f"with its fitted curve, the drift of {worst.state} at {worst.end:g} points out of its range at "
        f"t = {worst.time:.4g}. The curve changes faster than the model can follow: "
        "take a smoother one, or faster reversion."
    )


def _same_values(guard: Guard, model: CompiledModel) -> bool:
    return guard.values.items() <= model.values.items()


def _condition_holds(guard: Guard, model: CompiledModel) -> bool:
    return guard.condition is not None and guard.condition.holds(model.values)
