"""The step of the stock and of integrated variance, once the states have theirs. The stock stays a martingale.

With sigma the loadings of the stock's coordinate, frozen over the step, the kernel holds one of three things:

- LOG: log(S - floor), which moves by sigma.dW less half its variance.
- CONDITIONAL: the same given the states' paths, where nothing depends on the stock. The rest of its noise is Gaussian.
  Its variance adds up in UNDRAWN, and it is drawn only at the dates that a payoff needs (Buehler 2006b, section 6.2.1).
- PLAIN: S itself, which moves by sigma.dW and stops at an end of its range.

Freezing leaves a bias of the order of the step.
"""

from collections.abc import Mapping
from typing import ClassVar

import sympy as sp

from ...runtime.models.capabilities.simulation import StockCoordinate
from ...symbolic.algebra.forms import factored
from ...symbolic.dynamics.calculus import Loadings
from ...symbolic.dynamics.kinds import JUMP_DIFFUSIONS, Kinds
from ...symbolic.dynamics.measures import relative_loadings
from ...symbolic.expressions.functions import diff, to_jets
from ...symbolic.expressions.symbols import S
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import structure_of
from ..steps.between import may_reach_floor, need_stock
from ..steps.flows import linear_in_states, mean, mean_integral, mean_variance_integral
from ..steps.noise import Noise
from ..steps.step import TINY, Step, choice, end, larger, normal_cdf
from .base import Scheme
from .square_root import bridge_weight

VARIANCE = sp.Dummy("integrated_variance")
QUADRATIC_VARIATION = sp.Dummy("quadratic_variation")  # of the stock's coordinate
UNDRAWN = sp.Dummy("undrawn_variance")  # the part of that whose noise is not drawn


def has_variance(model: Model) -> bool:
    """Not where the stock can be zero; products on variance are refused then, and others must not overflow."""
    if not model.has_short_variance:
        return False
    lower = model.stock_range.lower
    stays_positive = sp.Gt(lower, 0) if model.stock_range.lower_closed else sp.Ge(lower, 0)
    return not model.short_variance.has(S) or structure_of(model).region.implies(stays_positive)


def _coordinate(step: Step, whole: Model) -> tuple[StockCoordinate, Loadings]:
    """How to hold the stock, and the loadings of that coordinate."""
    model, bounds = step.model, step.model.stock_range
    if model.stock is None:
        return StockCoordinate.ABSENT, ()
    if bounds.lower.is_infinite or not bounds.upper.is_infinite:
        return StockCoordinate.PLAIN, step.system.loadings[S]
    relative = relative_loadings(step.system, bounds.lower, step.structure.region)
    is_local = sp.Tuple(*relative).has(S)
    if (is_local and bounds.lower_closed) or may_reach_floor(whole):  # there it has no logarithm
        return StockCoordinate.PLAIN, step.system.loadings[S]
    feeds_back = any(S in step.structure.inputs(z) for z in model.states) or step.system.correlation.has(S)
    variance_needs_it = has_variance(model) and model.short_variance.has(S)
    if is_local or feeds_back or variance_needs_it or need_stock(whole):
        return StockCoordinate.LOG, relative
    return StockCoordinate.CONDITIONAL, relative


class Stock:
    """With `exact_means`, the states' schemes keep their conditional means, and integrals of them can too.

    The step is that between the jumps of the `whole` model, which have a say in the coordinate.
    """

    sound_for: ClassVar[Kinds] = JUMP_DIFFUSIONS

    def __init__(self, step: Step, exact_means: bool, whole: Model) -> None:
        self._step, self._exact_means = step, exact_means
        self.coordinate, self._loadings = _coordinate(step, whole)
        self._rate = step.system.bracket(self._loadings, self._loadings)  # of the coordinate's variance
        bounds = step.model.stock_range
        if self.coordinate is StockCoordinate.PLAIN:
            step.hold(S, S, bounds=bounds)
        elif self.coordinate is not StockCoordinate.ABSENT:
            step.hold(S, sp.log(S - bounds.lower), lambda held: bounds.lower + sp.exp(held))

    @property
    def skew(self) -> sp.Expr:
        """How the log of the coordinate's volatility moves with the coordinate, by regression."""
        system, rate = self._step.system, self._rate
        return sp.S.Zero if rate == 0 else system.bracket(system.noise(rate), self._loadings) / (2 * rate**2)

    @property
    def rates(self) -> dict[sp.Symbol, sp.Expr]:
        """Of the totals to which more can be added after the step. What a conditional kernel adds is drawn later."""
        rates = {UNDRAWN: self._rate, QUADRATIC_VARIATION: self._rate}
        rates = rates if self.coordinate is StockCoordinate.CONDITIONAL else {}
        if has_variance(self._step.model):
            rates[VARIANCE] = to_jets(self._step.model.short_variance)
        return {key: rate for key, rate in rates.items() if key in self._step.coordinates}

    def advance(self, schemes: Mapping[sp.Symbol, Scheme], noise: Noise) -> None:
        step = self._step
        step.topic = "The stock"
        is_alive = sp.true
        if self.coordinate is StockCoordinate.PLAIN:
            is_alive = sp.And(*step.model.stock_range.interior.relations(step.held(S)))
        drivers = zip(step.model.drivers, self._loadings, strict=False)
        frozen = [step.let(f"S_vol_{driver.motion}", self._expected(sigma)) for driver, sigma in drivers]
        if self.coordinate is StockCoordinate.CONDITIONAL:
            self._conditional(frozen, schemes, noise)
        elif self.coordinate is not StockCoordinate.ABSENT:
            self._drawn(frozen, is_alive, noise)
        if has_variance(step.model):
            step.topic = "Integrated variance"
            self._accumulate(VARIANCE, choice(is_alive, self._variance_integral(), 0))

    def _accumulate(self, key: sp.Symbol, change: sp.Expr) -> None:
        self._step.update(key, self._step.hold(key, sp.S.Zero) + change)

    def _drawn(self, frozen: list[sp.Expr], is_alive: sp.Basic, noise: Noise) -> None:
        step = self._step
        shock = step.let("S_shock", noise.total(frozen))
        variance = step.let("S_shock_variance", self._expected(self._rate) * step.h)
        if self.coordinate is StockCoordinate.LOG:
            step.update(S, step.held(S) + shock - variance / 2)
        else:
            step.update(S, choice(is_alive, self._stopped(shock, variance, noise), step.held(S)))
        self._accumulate(QUADRATIC_VARIATION, choice(is_alive, variance, 0))

    def _conditional(self, frozen: list[sp.Expr], schemes: Mapping[sp.Symbol, Scheme], noise: Noise) -> None:
        step = self._step
        offered = [scheme.share_of_stock(self._loadings, noise) for scheme in schemes.values()]
        shares = {share.column: share.change for share in offered if share is not None}
        for column, weight in noise.weights(frozen).items():
            if column < noise.explained and column not in shares and weight != 0:
                named = step.let(f"S_weight_on_{noise.name(column)}", weight)
                shares[column] = named * noise.normal(column) - named**2 / 2
        step.update(S, step.held(S) + sp.Add(*shares.values()))
        step.topic = "The variance of the stock's own noise"
        self._accumulate(UNDRAWN, self._undrawn(noise))
        if step.model.stock_range.lower != 0:
            self._accumulate(QUADRATIC_VARIATION, self._rate_integral())

    def _undrawn(self, noise: Noise) -> sp.Expr:
        step = self._step

        def variance(loadings: list[sp.Expr]) -> sp.Expr:
            weights = noise.weights(loadings)
            return sp.Add(*(weight**2 for column, weight in weights.items() if column >= noise.explained))

        if all(self._has_exact_mean(sigma**2) for sigma in self._loadings):
            return variance([self._in_hindsight(sigma) for sigma in self._loadings])
        at_start = variance([step.before(sigma) for sigma in self._loadings])
        at_end = variance([step.after(sigma) for sigma in self._loadings])
        return (at_start + at_end) / 2

    def _stopped(self, shock: sp.Expr, variance: sp.Expr, noise: Noise) -> sp.Expr:
        """Brownian motion with the frozen variance, stopped exactly: a bridge says whether it touched an end."""
        step, bounds = self._step, self._step.model.stock_range
        result = free = step.let("S_free", step.held(S) + shock)
        ends = [(name, at) for name, at in (("floor", bounds.lower), ("cap", bounds.upper)) if not at.is_infinite]
        normal = noise.extra("normal_touch") if ends else sp.S.Zero
        for name, at in ends:
            distances = larger((step.held(S) - at) * (free - at), 0)
            chance = step.let(f"{name}_touch_chance", sp.exp(-2 * distances / larger(variance, TINY**2)))
            uniform = normal_cdf(normal if name == "cap" else -normal)  # so that each end has a tail of its own
            result = choice(uniform <= chance, at, result)
        return result

    def _has_exact_mean(self, expr: sp.Expr) -> bool:
        return self._exact_means and linear_in_states(self._step.model, expr) is not None

    def _expected(self, expr: sp.Expr) -> sp.Expr:
        """A coefficient for the whole step, from what is known at its start."""
        step = self._step
        if not self._exact_means:
            return step.before(expr, step.middle)
        integrals = {z: mean_integral(step, z) for z in step.model.states if expr.has(z)}
        return self._at_averages(expr, "forecast", integrals)

    def _in_hindsight(self, expr: sp.Expr) -> sp.Expr:
        """The same from what is known at its end."""
        step = self._step
        integrals = {
            z: step.let(f"{z}_integral_realized", mean_integral(step, z) + self._departure(z))
            for z in step.model.states
            if expr.has(z)
        }
        return self._at_averages(expr, "average", integrals)

    def _at_averages(self, expr: sp.Expr, name: str, integrals: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        step = self._step
        values = {z: step.let(f"{z}_{name}", integral / step.h) for z, integral in integrals.items()}
        if expr.has(S):
            values[S] = step.raw(S)
        return step.at(expr, step.middle, values)

    def _departure(self, z: sp.Symbol) -> sp.Expr:
        """What the state's departure from its mean adds to its integral."""
        step = self._step
        slope = step.before(factored(diff(step.system.drift[z], z), step.structure.region), step.middle)
        return step.let(f"{z}_integral_surprise", bridge_weight(step, z, slope) * (step.raw(z, end) - mean(step, z)))

    def _trapezoid(self, rate: sp.Expr) -> sp.Expr:
        return self._step.h / 2 * (self._step.before(rate) + self._step.after(rate))

    def _rate_integral(self) -> sp.Expr:
        if self._has_exact_mean(self._rate):
            return self._step.h * self._in_hindsight(self._rate)
        return self._trapezoid(self._rate)

    def _variance_integral(self) -> sp.Expr:
        """With its exact mean if variance is linear in states of linear drift."""
        step, variance = self._step, to_jets(self._step.model.short_variance)
        if not self._exact_means or (line := linear_in_states(step.model, variance)) is None:
            return self._trapezoid(variance)
        slopes = zip(step.model.states, line.slopes, strict=True)
        departures = [step.before(slope, step.middle) * self._departure(z) for z, slope in slopes if slope != 0]
        return step.let("step_variance", mean_variance_integral(step) + sp.Add(*departures))
