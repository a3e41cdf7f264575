"""The volatilities of forward variance and of swap rates."""

from collections.abc import Mapping
from typing import Any

import attrs
import mpmath
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ...errors import DerivationError, InputError
from ..algebra.forms import is_zero, tidy
from ..algebra.integration import integral
from ..arguments.argument import case_of, find_witness
from ..dynamics.kinds import DIFFUSIONS, JUMP_DIFFUSIONS
from ..expressions.functions import diff, from_jets, kummer_damping, to_jets
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.symbols import t, x
from ..spec.model import Model
from ..spec.regions import region_of
from ..structure.states import structure_of
from .curve import with_curve
from .family import require_no_jumps, with_formula

_TINY_SHARE = 1e-17  # below this share of its scale, w equals y to rounding
_LONGEST_STEP = 3  # in log(y), so that the quadrature is accurate; longer where y is large and the rise is flat
_MOST_STEPS = 10_000
_TOLERANCE = 1e-14  # relative, in w


@attrs.frozen(repr=False)
class CurveVolatility:
    """By driver, at the time to maturity x: `beta` for forward variance and `gamma`, its integral, for the swap.

    `log_drift` is the drift of log G at fixed x that equation (22) of Buehler (2006a) demands. Under a counting
    process stand the jumps of the two, and `log_drift` is then the drift between jumps.
    """

    beta: Mapping[str, sp.Expr]
    gamma: Mapping[str, sp.Expr]
    log_drift: sp.Expr

    def to_dict(self) -> dict[str, Any]:
        shown = {key: {name: _shown(value) for name, value in getattr(self, key).items()} for key in ("beta", "gamma")}
        return {**shown, "log_drift": text(self.log_drift)}

    def __repr__(self) -> str:
        lines = (f"{key}[{name}] = {_shown(v)}" for key in ("beta", "gamma") for name, v in getattr(self, key).items())
        return "\n".join([*lines, f"drift of log G = {text(self.log_drift)}"])


def _shown(expr: sp.Expr) -> str:
    return str(expr) if expr.has(sp.Integral) else text(expr)


def log_curve_drift(log_curve: sp.Expr, variance_rate: sp.Expr) -> sp.Expr:
    return diff(log_curve, x) - variance_rate / 2


def curve_volatility_of(model: Model) -> CurveVolatility:
    model.motion.require(JUMP_DIFFUSIONS)
    model = model if model.curve is not None else with_curve(model)
    curve, region = to_jets(model.curve), region_of(model, interior=True)
    system, jumps = model.motion.coefficients(JUMP_DIFFUSIONS), model.motion.jumps
    noise = system.noise(curve)
    beta = {driver.motion: tidy(b, region) for driver, b in zip(model.drivers, noise, strict=True) if b != 0}
    changes = {jump.differential.motion: tidy(jump.change(curve), region) for jump in jumps}
    beta |= {name: change for name, change in changes.items() if change != 0}
    compensator = sp.Add(*(jump.rate(changes[jump.differential.motion]) for jump in jumps))

    def accumulated(b: sp.Expr) -> sp.Expr:
        try:
            return from_jets(tidy(integral(b, x, region), region))
        except DerivationError:
            return sp.Integral(from_jets(b), (x, 0, x))

    relative = tuple(tidy(b / curve, region) for b in noise)
    log_drift = log_curve_drift(sp.log(curve), system.bracket(relative, relative)) - compensator / curve
    return CurveVolatility(
        {name: from_jets(b) for name, b in beta.items()},
        {name: accumulated(b) for name, b in beta.items()},
        from_jets(tidy(log_drift, region)),
    )


@attrs.frozen(repr=False)
class SwapRateVolatility:
    """Whether the swap rate w has the volatility g(w) sqrt(v), with no other dependence on the state or the time.

    If so, g is `ratio` where w is the integral of `slope` from 0, both being expressions in the symbol `y`.
    """

    stationary: bool
    reason: str
    slope: sp.Expr | None = None
    ratio: sp.Expr | None = None
    _constants: tuple[float, float] = (1.0, 0.0)  # a and eps, at the spec's values

    y = sp.Dummy("y")

    def g(self, w: ArrayLike) -> Any:
        """At the spec's values. w is total variance to the maturity, not annualised."""
        if not self.stationary:
            raise DerivationError(f"there is no g(w): {self.reason}")
        if not np.all(np.asarray(w, float) >= 0):
            raise InputError(f"w must not be negative, but is {w!r}")
        return np.vectorize(self._g, otypes=[float])(w)[()]

    def _g(self, w: float) -> float:
        a, eps = self._constants
        if w == 0 or eps == 0:
            return 0.0

        def rise(s: Any) -> Any:  # dw/ds, with s = log(y); it is also g/eps
            return 2 / (eps**2 * a) * mpmath.hyp1f1(1, a + 1, -2 / eps**2 * mpmath.exp(-s))

        s = mpmath.log(min(w, 1 / eps**2) * _TINY_SHARE)
        reached = mpmath.exp(s)
        for _ in range(_MOST_STEPS):  # Newton's method
            step = max(min((w - reached) / rise(s), _LONGEST_STEP + max(s, 0)), -_LONGEST_STEP)
            reached, s = reached + mpmath.quad(rise, [s, s + step]), s + step
            if abs(reached - w) < _TOLERANCE * w:
                break
        return float(eps * rise(s))

    def to_dict(self) -> dict[str, Any]:
        shown = {
            key: expr and text(expr).replace("_y", "y") for key, expr in (("slope", self.slope), ("ratio", self.ratio))
        }
        return {"stationary": self.stationary, "reason": self.reason} | shown

    def __repr__(self) -> str:
        if not self.stationary:
            return f"Not stationary: {self.reason}."
        found = self.to_dict()
        g = f"g = {found['ratio']}, where w is the integral from 0 to y of {found['slope']}"
        return f"Stationary: {self.reason}.\n{g}"


def swap_rate_volatility_of(model: Model) -> SwapRateVolatility:
    """Carr and Sun, Theorems 2 and 4."""
    require_no_jumps(model, "Carr and Sun's theorems are about continuous paths")
    system = model.motion.coefficients(DIFFUSIONS)
    structure, variance, y = structure_of(model), to_jets(model.short_variance), SwapRateVolatility.y
    inputs = structure.inputs(variance)
    if all(system.is_noiseless(z) for z in inputs):
        return SwapRateVolatility(True, "the variance is deterministic", sp.S.One, sp.S.Zero)
    if process := structure.three_halves(variance):
        a, eps = 1 - 2 * process.q / process.rate, tidy(sp.sqrt(process.rate), structure.region)
        a_today, eps_today = map(Evaluator(model.parameter_point).approximate, (a, eps))
        if not a_today > 0:
            raise DerivationError("the variance is a 3/2 process with q >= eps**2/2, whose swap rates are infinite")
        slope = kummer_damping(a, process.rate * y / 2)
        reason = (
            f"the variance is a 3/2 process with p = {text(process.p)}, q = {text(process.q)} and eps = {text(eps)}"
        )
        return SwapRateVolatility(True, reason, slope, eps * y * slope, (a_today, eps_today))
    drift, rate = system.local_law(variance)
    case = case_of(model)
    if len(inputs) == 1:  # Theorem 2: only a 3/2 process will do, so these must be constant
        z = inputs[0]
        constants = (rate / variance**3, diff(drift / variance, z) / diff(variance, z))
        tests = [
            (f"the derivative in {u} of {name}", diff(c, u))
            for c, name in zip(constants, ("eps**2", "q"), strict=True)
            for u in (z, t)
        ]
        reason = "the variance is a one-dimensional diffusion, but no 3/2 process (Carr and Sun, Theorem 2)"
    else:  # g**2 is a function of w only if their gradients are parallel
        curve = with_formula(model if model.curve is not None else with_curve(model)).curve
        w = integral(to_jets(curve), x, structure.region)
        ratio = system.covariation(w, w) / variance
        tests = [
            (
                f"the Jacobian of w and g**2 in {z} and time",
                diff(w, z) * (diff(ratio, t) - diff(ratio, x)) - diff(ratio, z) * (diff(w, t) - diff(w, x)),
            )
            for z in inputs
        ]
        reason = "the ratio is not a function of the swap rate alone"
    for quantity, expr in tests:
        if not is_zero(expr, structure.region) and (
            witness := find_witness(case, model, structure.region, quantity, expr, [-1, 1])
        ):
            return SwapRateVolatility(False, f"{reason}: {witness}")
    raise DerivationError(
        "the ratio was neither shown to be stationary nor seen to vary; try with fixed parameter values"
    )
