"""The step of the stock and of integrated variance, once the states have theirs. The stock stays a martingale."""

from collections.abc import Mapping

import sympy as sp

from ...symbolic.algebra.forms import factored
from ...symbolic.dynamics.measures import relative_loadings
from ...symbolic.expressions.functions import diff, to_jets
from ...symbolic.expressions.symbols import S
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import structure_of
from ..steps.flows import linear_in_states, mean, mean_integral
from ..steps.noise import Noise
from ..steps.step import Step, choice, end, larger
from .base import Scheme
from .square_root import bridge_weight

# The integrals of the short variance, of the variance rate of the stock's coordinate, and of its undrawn part.
VARIANCE, SPREAD, UNDRAWN = (sp.Dummy(name) for name in ("variance", "spread", "undrawn"))


def has_variance(model: Model) -> bool:
    """Not where the stock can be zero; products on variance are refused then, and others must not overflow."""
    above = (sp.Gt if model.stock_range.lower_closed else sp.Ge)(model.stock_range.lower, 0)
    return not model.short_variance.has(S) or structure_of(model).region.implies(above)


class Stock:
    """`form` says what the kernel holds.

    "conditional": log(S - floor) given the states' paths, with the variance of the rest in UNDRAWN. That rest is
    Gaussian, and is drawn only at the dates that a payoff needs (Buehler 2006b, section 6.2.1).
    "log": log(S - floor). "plain": S itself, stopped at an end.
    """

    def __init__(self, step: Step, exact_means: bool) -> None:
        self._step, self._exact_means, model = step, exact_means, step.model
        bounds, self.form = model.stock_range, None if model.stock is None else "plain"
        self._loadings = step.system.loadings.get(S, ())
        if model.stock is not None and not bounds.lower.is_infinite and bounds.upper.is_infinite:
            relative = relative_loadings(step.system, bounds.lower, step.structure.region)
            if not (is_local := sp.Tuple(*relative).has(S)) or not bounds.lower_closed:
                feeds_back = any(S in step.structure.inputs(z) for z in model.states) or step.system.correlation.has(S)
                self.form, self._loadings = "log" if is_local or feeds_back else "conditional", relative
                if has_variance(model) and model.short_variance.has(S):  # then variance needs the stock at every step
                    self.form = "log"
        if self.form == "plain":
            step.hold(S, "S_held", S, bounds=bounds)
        elif self.form:
            step.hold(S, "log_S", sp.log(S - bounds.lower), lambda held: bounds.lower + sp.exp(held))

    @property
    def skew(self) -> sp.Expr:
        """How the log of the coordinate's volatility moves with the coordinate, by regression."""
        system = self._step.system
        rate = system.bracket(self._loadings, self._loadings)
        return sp.S.Zero if rate == 0 else system.bracket(system.noise(rate), self._loadings) / (2 * rate**2)

    def advance(self, schemes: Mapping[sp.Symbol, Scheme], noise: Noise) -> None:
        step = self._step
        rate, variance = step.system.bracket(self._loadings, self._loadings), to_jets(step.model.short_variance)
        inside = sp.And(*step.model.stock_range.interior.relations(step.held(S))) if self.form == "plain" else sp.true
        frozen = [step.let("sigma", self._expected(sigma)) for sigma in self._loadings]
        if self.form == "conditional":
            self._conditional(frozen, rate, schemes, noise)
        elif self.form:
            shock = step.let("shock", noise.total(frozen))
            spread = step.let("spread", self._expected(rate) * step.h)
            step.update(
                S,
                step.held(S) + shock - spread / 2
                if self.form == "log"
                else choice(inside, self._stopped(shock, spread, noise), step.held(S)),
            )
            self._accumulate(SPREAD, choice(inside, spread, 0))
        if has_variance(step.model):
            self._accumulate(VARIANCE, choice(inside, self._integral(variance, is_variance=True), 0))

    def _accumulate(self, key: sp.Symbol, change: sp.Expr) -> None:
        self._step.update(key, self._step.hold(key, key.name, sp.S.Zero) + change)

    def _conditional(
        self, frozen: list[sp.Expr], rate: sp.Expr, schemes: Mapping[sp.Symbol, Scheme], noise: Noise
    ) -> None:
        step = self._step
        shares = {
            share.column: share.change for s in schemes.values() if (share := s.share_of_stock(self._loadings, noise))
        }
        for column, weight in noise.weights(frozen).items():
            if column < noise.explained and column not in shares and weight != 0:
                shares[column] = step.let("weight", weight) * step.normal(column) - weight**2 / 2
        step.update(S, step.held(S) + sp.Add(*shares.values()))

        def undrawn(values: list[sp.Expr]) -> sp.Expr:
            return sp.Add(*(w**2 for column, w in noise.weights(values).items() if column >= noise.explained))

        if self._exact_means and all(linear_in_states(step.model, sigma**2) is not None for sigma in self._loadings):
            rest = undrawn([step.at(sigma, step.middle, self._averages(sigma, True)) for sigma in self._loadings])
        else:
            rest = (
                sp.Add(*(undrawn([side(sigma) for sigma in self._loadings]) for side in (step.before, step.after))) / 2
            )
        self._accumulate(UNDRAWN, rest)
        if step.model.stock_range.lower != 0:
            self._accumulate(SPREAD, self._integral(rate))

    def _stopped(self, shock: sp.Expr, spread: sp.Expr, noise: Noise) -> sp.Expr:
        """Brownian motion with the frozen variance, stopped exactly: a bridge says whether it touched an end."""
        step, bounds = self._step, self._step.model.stock_range
        result = moved = step.let("S_free", step.held(S) + shock)
        ends = [(side, at) for side, at in ((-1, bounds.lower), (1, bounds.upper)) if not at.is_infinite]
        draw = noise.extra() if ends else sp.S.Zero
        for side, at in ends:
            touched = sp.exp(
                -2 * larger((step.held(S) - at) * (moved - at), 0) / larger(spread, sp.Rational(1, 10**300))
            )
            result = choice(sp.Function("normal_cdf")(side * draw) <= touched, at, result)
        return result

    def _expected(self, expr: sp.Expr) -> sp.Expr:
        """A coefficient for the whole step, from what is known at its start."""
        step = self._step
        return (
            step.at(expr, step.middle, self._averages(expr, False))
            if self._exact_means
            else step.before(expr, step.middle)
        )

    def _averages(self, expr: sp.Expr, in_hindsight: bool) -> dict[sp.Symbol, sp.Expr]:
        step = self._step
        sums = {
            z: mean_integral(step, z) + (self._surprise(z) if in_hindsight else 0)
            for z in step.model.states
            if expr.has(z)
        }
        averages = {z: step.let(f"{z}_average", total / step.h) for z, total in sums.items()}
        return averages | ({S: step.raw(S)} if expr.has(S) else {})

    def _surprise(self, z: sp.Symbol) -> sp.Expr:
        """What the state's departure from its mean adds to its integral."""
        step = self._step
        slope = step.before(factored(diff(step.system.drift[z], z), step.structure.region), step.middle)
        return bridge_weight(step, slope) * (step.raw(z, end) - mean(step, z))

    def _integral(self, rate: sp.Expr, is_variance: bool = False) -> sp.Expr:
        """With its exact mean if `rate` is linear in states of linear drift; else by the trapezoidal rule."""
        step = self._step
        if not self._exact_means or (line := linear_in_states(step.model, rate)) is None:
            return step.h / 2 * (step.before(rate) + step.after(rate))
        if not is_variance:
            return step.h * step.at(rate, step.middle, self._averages(rate, True))
        slopes = zip(step.model.states, line, strict=False)
        return mean_integral(step) + sp.Add(
            *(step.before(c, step.middle) * self._surprise(z) for z, c in slopes if c != 0)
        )
