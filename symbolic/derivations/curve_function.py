"""Which declared function is today's forward variance curve, and so can take the market's.

It is f if G(z; x) at t = 0 is f(x) at some states z, whatever f and the parameters are. In Bergomi's model those states
are zero, and in Heston's with a fitted level v is f(0). A level of mean reversion is no such function, and neither is
a factor that scales a curve of the model's own. If there are several, the first that is declared is taken. Where the
stock jumps, G may also be f plus the variance of the jumps.

The identity is tried on a function and at parameters that have nothing special, with the states found by Gauss-Newton
steps. That is no proof, and none is needed: a fit reports how far the model is from the quotes.
"""

import numpy as np
import numpy.typing as npt
import sympy as sp

from ...errors import DerivationError
from ..algebra.series import limit
from ..budget import deadline
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import Jet, inline_functions, to_jets
from ..expressions.intervals import Evaluator
from ..expressions.symbols import S, decimal, t, x
from ..spec.model import Model
from ..structure.jump_variance import jump_variance
from ..structure.means import without_means
from ..structure.moments import later
from .curve import solved

Vector = npt.NDArray[np.float64]

_TRIAL = decimal(0.047) + decimal(0.011) * sp.sin(decimal(1.3) * t + 1) / (1 + t)  # a variance that no model has
_MATURITIES = [decimal(years) for years in (0.03, 0.11, 0.29, 0.61, 1.13, 1.87, 3.1, 5.3, 8.9)]
_NUDGE = 0.0137  # of a parameter, away from a value such as 0 or 1 at which terms drop out
_STEPS, _BUMP, _TOLERANCE = 25, 1e-7, 1e-9
_SECONDS = 30.0  # for deriving a curve that is not written

# Fits of the first release took a function of this name for the curve, and that is a promise. The name counts only
# among several such functions, or where the variance depends on it and no function is exactly the curve.
_PROMISED_NAME = "xi"


def curve_function_of(model: Model) -> str | None:
    """The function's name, or None if the model makes its own curve."""
    names = sorted(model.function_names, key=lambda name: name != _PROMISED_NAME)
    model = without_means(model)
    if not model.has_short_variance:
        return None
    curve = _curve_of(model)
    if curve is not None and not curve.has(S):
        for name in names:
            versions = dict.fromkeys([curve, curve - later(jump_variance(model.motion))])
            if name in _functions_in(curve) and any(_can_equal(model, version, name) for version in versions):
                return name
    behind_variance = _sources_of_variance(model) if curve is None else curve
    return _PROMISED_NAME if _PROMISED_NAME in _functions_in(behind_variance) else None


def _functions_in(expr: sp.Basic) -> set[str]:
    return {call.function for call in expr.atoms(Jet)}


def _sources_of_variance(model: Model) -> sp.Tuple:
    """The short variance, and the drifts and jumps of the states that it depends on."""
    variance = to_jets(model.short_variance)
    drifts, inputs = model.motion.coefficients(JUMP_DIFFUSIONS).drift, model.motion.inputs(variance)
    of_jumps = (term for jump in model.motion.jumps for z in inputs for term in jump.terms(z))
    return sp.Tuple(variance, *(drifts[z] for z in inputs), *of_jumps)


def _curve_of(model: Model) -> sp.Expr | None:
    """As written or derived. None if it has no closed form with the functions left open."""
    if model.curve is not None:
        return to_jets(model.curve)
    if not _functions_in(_sources_of_variance(model)):
        return None
    try:
        with deadline.stage("finding the function that is today's curve"):
            curve = to_jets(deadline.within(_SECONDS, lambda: solved(model)).curve)
    except (DerivationError, NotImplementedError, deadline.OutOfTimeError):
        return None
    return curve if _functions_in(curve) else None


def _can_equal(model: Model, curve: sp.Expr, name: str) -> bool:
    """Whether there are states, within their ranges, at which the curve today is the function."""
    on_trial = model.inline(inline_functions(curve, dict.fromkeys((name, *model.fitted_curves), _TRIAL)))
    ratio = limit(on_trial, {t: sp.S.Zero}) / _TRIAL.xreplace({t: x})
    states = [z for z in model.states if ratio.has(z)]
    parameters = {symbol: decimal(_nudged(entry.value)) for symbol, entry in model.parameters.items()}

    def misses(values: Vector) -> Vector:
        point = parameters | {z: decimal(float(value)) for z, value in zip(states, values, strict=True)}
        return np.array([Evaluator(point | {x: maturity}).approximate(ratio) - 1 for maturity in _MATURITIES])

    ends = Evaluator(parameters)
    lower = np.array([ends.approximate(model.ranges[z].lower) for z in states])
    upper = np.array([ends.approximate(model.ranges[z].upper) for z in states])
    values = np.array([model.states[z].value for z in states])
    for _ in range(_STEPS):
        miss = misses(values)
        if np.abs(miss).max() < _TOLERANCE:
            return True
        if not states:
            return False
        bumps = np.where(values + _BUMP < upper, _BUMP, -_BUMP)
        slopes = np.column_stack([misses(values + bump) - miss for bump in np.diag(bumps)]) / bumps
        if not np.isfinite(slopes).all():
            return False
        step, *_ = np.linalg.lstsq(slopes, -miss)
        values = np.clip(values + step, lower, upper)
    return False


def _nudged(value: float) -> float:
    """Toward zero, which keeps a correlation within its range, unless it is zero."""
    return value * (1 - _NUDGE) if value else _NUDGE
