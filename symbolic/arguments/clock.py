"""A pole in time that is integrable, as in a variance of 0.04/sqrt(t), goes away on another clock.

If drifts and variance rates grow like |t - m|**(-p) near a moment m, with p < 1, let calendar time be m + s**n on a
clock s, with n = 1/(1 - p). Drifts are multiplied by the pace of that clock, n s**(n - 1), and loadings by its root,
which leaves them bounded. Intensities go as drifts do. The paths are the same, so what stays in a set, and what is a
martingale, does not change.
"""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import sympy as sp

from ...errors import InputError
from ..algebra.forms import factored, relation
from ..algebra.identities import solve_linear
from ..behaviour.asymptotics import Asymptotics
from ..behaviour.regularity import unmet_needs
from ..behaviour.space import End
from ..dynamics.jumps import Jump
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import Jet, from_jets, to_jets
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.symbols import S, t, x
from ..proving.cases import UndecidedError
from ..proving.verdicts import CheckResult, Verdict
from ..spec.model import Model
from ..spec.regions import region_of
from .identity import whole_case

_STEP = sp.Dummy(positive=True)  # how far the clock is from the pole


@attrs.frozen
class Clock:
    """Calendar time is t**power for a pole at zero, and else moment*(1 +- |t - 1|**power)."""

    moment: sp.Expr
    order: sp.Expr  # of the pole
    today: Evaluator

    @property
    def power(self) -> sp.Expr:
        return factored(1 / (1 - self.order))

    def sides(self) -> list[tuple[sp.Expr, sp.Expr, sp.Expr, sp.Basic]]:
        """Calendar time and its pace in _STEP, _STEP in the clock's time, and when that holds."""
        pace = self.power * _STEP ** (self.power - 1)
        if self.moment == 0:
            return [(_STEP**self.power, pace, t, sp.true)]
        return [
            (self.moment + side * self.moment * _STEP**self.power, self.moment * pace, side * (t - 1), when)
            for side, when in ((-1, t < 1), (1, sp.true))
        ]

    def read(self, expr: sp.Expr, share: sp.Expr = sp.S.Zero) -> sp.Expr:
        """`expr` on this clock, times the power `share` of its pace."""
        pieces = []
        for time, pace, step, when in self.sides():
            rest, exponent = _without_step(self._gathered(expr.xreplace({t: time}) * pace**share))
            pieces.append(((rest * _STEP ** factored(exponent)).xreplace({_STEP: step}), when))
        return sp.Piecewise(*pieces)

    def _gathered(self, expr: sp.Expr) -> sp.Expr:
        """With the lowest power of _STEP taken out of each sum, power and modulus. It is positive, so it may be."""
        if not (expr.has(_STEP) and isinstance(expr, sp.Add | sp.Mul | sp.Pow | sp.Abs)):
            return expr
        parts = [_without_step(self._gathered(argument)) for argument in expr.args]
        if expr.is_Mul:
            return sp.Mul(*(rest for rest, _ in parts)) * _STEP ** sp.Add(*(exponent for _, exponent in parts))
        if expr.is_Add:
            least = min((exponent for _, exponent in parts), key=self.today.approximate)
            return sp.Add(*(rest * _STEP ** factored(exponent - least) for rest, exponent in parts)) * _STEP**least
        rest, exponent = parts[0]
        if isinstance(expr, sp.Abs):
            return sp.Abs(rest) * _STEP**exponent
        return expr if expr.exp.has(_STEP) else rest**expr.exp * _STEP ** (exponent * expr.exp)


def _without_step(product: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The other factors, and the exponent of _STEP."""
    steps = [factor for factor in sp.Mul.make_args(product) if factor.as_base_exp()[0] == _STEP]
    rest = sp.Mul(*(factor for factor in sp.Mul.make_args(product) if factor not in steps))
    return rest, sp.Add(*(factor.as_base_exp()[1] for factor in steps))


def on_another_clock(
    model: Model, ask: Callable[[Model], CheckResult], as_written: Callable[[], CheckResult]
) -> CheckResult:
    """The check on a clock without the pole, if the model has one. `ask` is the check of another model."""
    try:
        clock = next(_clocks(model), None)
        twin = None if clock is None else _retimed(model, clock)
    except (InputError, UndecidedError):
        twin = None
    if clock is None or twin is None or next(_poles(twin), None) is not None:
        return as_written()
    if (result := ask(twin)).verdict == Verdict.UNKNOWN:
        return as_written()
    if not region_of(model).implies(clock.order < 1):
        result = result.provided(relation(clock.order - 1, "<"))
    shown = (
        f"Here t is a clock on which the pole at {text(clock.moment)} is gone: calendar time is {text(clock.read(t))}."
    )
    return attrs.evolve(result, reason=f"{result.reason} {shown}")


def _rates(model: Model) -> list[sp.Expr]:
    system = model.motion.coefficients(JUMP_DIFFUSIONS)
    found = (c for z in model.ranges for c in (system.drift[z], *(sigma**2 for sigma in system.loadings[z])))
    return [c for c in (*found, *(jump.intensity for jump in model.motion.jumps)) if c.has(t)]


def _poles(model: Model) -> Iterator[sp.Expr]:
    """Moments, at the spec's values, at which a coefficient may be unbounded."""
    case = whole_case(model, model.parameter_point, interior=True)
    for need in unmet_needs(case, _rates(model)):
        for part in sp.ordered(need.atoms(sp.Rel)):
            if part.has(t) and not part.has(*model.ranges, Jet):
                for factor in sp.Mul.make_args(factored(part.lhs - part.rhs)):
                    solved = solve_linear(factor.base if factor.is_Pow else factor, case.region, [t])
                    if solved and Evaluator(model.parameter_point).truth(solved[t] >= 0):
                        yield solved[t]


def _clocks(model: Model) -> Iterator[Clock]:
    case, today = whole_case(model, model.parameter_point, interior=True), Evaluator(model.parameter_point)
    for moment in _poles(model):
        if moment != 0 and not case.unsplit().holds(moment > 0):
            continue
        ends = [End(t, side, moment) for side in ((-1,) if moment == 0 else (-1, 1))]
        scales = [dict(s) for rate in _rates(model) for end in ends for s in Asymptotics(case).bounds(end.near(rate))]
        order = max((scale.get(1, sp.S.Zero) for scale in scales), key=today.approximate)
        if today.truth(sp.And(order > 0, order < 1)):
            yield Clock(moment, order, today)


def _retimed(model: Model, clock: Clock) -> Model:
    system = model.motion.coefficients(JUMP_DIFFUSIONS)

    def sde(z: sp.Symbol) -> sp.Expr:
        loadings = tuple(clock.read(sigma, sp.S.Half) for sigma in system.loadings[z])
        drift = sp.S.Zero if z == S and model.motion.is_compensated else clock.read(system.drift[z], sp.S.One)
        leaps = sp.Add(*(jump.changes[z].xreplace(calendar) * jump.differential for jump in model.motion.jumps))
        return from_jets(system.differential(drift, loadings) + leaps)

    def entry(jump: Jump) -> dict[str, Any]:
        sizes = {size: law.mapped(plain) for size, law in jump.sizes.items()}
        return {"intensity": from_jets(clock.read(jump.intensity, sp.S.One)), "sizes": sizes}

    def plain(expr: sp.Basic | None) -> sp.Basic | None:
        return None if expr is None else from_jets(to_jets(expr).xreplace(calendar))

    time = clock.read(t)
    calendar = {t: time, x: time.xreplace({t: t + x}) - time}
    return model.replace(
        calculus="ito",
        dynamics={z: sde(z) for z in model.states},
        stock=None if model.stock is None else sde(S),
        compensate=model.motion.is_compensated,
        jumps={jump.differential: entry(jump) for jump in model.motion.jumps},
        correlations={pair: plain(value) for pair, value in model.correlations.items()},
        curve=plain(model.curve),
        variance=plain(model.variance),
        domain=[plain(part) for part in model.domain],
        assume=[*model.assume, clock.order < 1],
    )
