"""What the schemes for a square-root coordinate share: its conditional moments, and its link to the stock.

The coordinate follows dU = (level + slope U) dt + vol sqrt(U) dW. Over a step of length h, with
span = (exp(slope h) - 1)/slope,

    kept = U exp(slope h)      added = level span      unit = vol**2 span/4
    mean = kept + added        variance = 2 unit (2 kept + added)

A scheme draws the `surprise`, the next U less that mean. The integral of sqrt(U) dW, which the stock needs, can be read
off the change of U. So the log stock moves by tilt*surprise, less the cumulant that keeps the stock a martingale.

Source: Andersen and Piterbarg, section 9.5.
"""

import abc
from typing import NamedTuple

import sympy as sp

from ...symbolic.algebra.exponentials import ExpDifference
from ...symbolic.expressions.functions import diff
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import U, structure_of
from ..steps.flows import gaussian_states, mean
from ..steps.noise import Noise, Source, drivers_of
from ..steps.step import TINY, Step, choice, larger
from .base import Scheme, Share

_LEAST_VOL = sp.Rational(1, 10**20)  # the tilt divides by the vol, and has a limit as that goes to zero
LEAST_ROOM = sp.Rational(1, 100)  # a cumulant has a pole where its `room` is zero, and is not used nearer than this


class Cumulant(NamedTuple):
    """log E[exp(tilt*surprise)]."""

    is_finite: sp.Basic
    value: sp.Expr


def bridge_weight(step: Step, z: sp.Symbol, slope: sp.Expr) -> sp.Expr:
    """How much of a surprise at the end of the step shows in the integral over it: about h/2."""
    span = step.let(f"{z}_span", ExpDifference(step.h, sp.S.Zero, slope))
    decay = step.let(f"{z}_decay", sp.exp(slope * step.h))
    return step.let(f"{z}_bridge_weight", span / (1 + decay))


class SquareRootScheme(Scheme):
    """A level that moves with other states is held fixed over the step, but for the mean if all drifts are linear."""

    keeps_means = True

    def __init__(self, step: Step, z: sp.Symbol) -> None:
        super().__init__(step, z)
        self.factor = step.structure.square_roots[z]
        drivers = drivers_of(step, self.factor.loadings)
        self._has_one_driver = len(drivers) == 1
        self._source = drivers[0] if self._has_one_driver else self.factor.loadings

    @staticmethod
    def fits(model: Model, z: sp.Symbol) -> bool:
        return z in structure_of(model).square_roots and z not in gaussian_states(model)

    def hold(self) -> None:
        change = self.factor.change
        self.step.hold(self.z, change.forward, lambda held: change.back.xreplace({U: held}))

    def sources(self) -> list[Source]:
        return [self._source]

    def advance(self, noise: Noise) -> None:
        step, factor, let = self.step, self.factor, self.let
        vol = step.before(sp.Add(*factor.loadings) if self._has_one_driver else sp.sqrt(factor.rate), step.middle)
        self._vol = let("vol", choice(vol**2 > _LEAST_VOL**2, vol, _LEAST_VOL))
        self._source_vol = sp.S.One if self._has_one_driver else self._vol
        self._slope = step.before(factor.slope, step.middle)
        span = let("span", ExpDifference(step.h, sp.S.Zero, self._slope))
        self.kept = let("kept", step.held(self.z) * let("decay", sp.exp(self._slope * step.h)))
        self.added = let("added", larger(self._added(span), TINY))
        self.unit = let("unit", self._vol**2 * span / 4)
        self.mean = let("expected", self.kept + self.added)
        self.half_variance = let("half_variance", self.unit * (2 * self.kept + self.added))
        to_normal = let("to_normal", sp.sign(self._vol) / (self._source_vol * sp.sqrt(step.h)))
        normal = let("normal", to_normal * noise.increment(self._source))
        self.surprise = let("surprise", self.draw(normal, noise))
        step.update(self.z, larger(self.mean + self.surprise, 0))

    @abc.abstractmethod
    def draw(self, normal: sp.Expr, noise: Noise) -> sp.Expr:
        """The surprise. It rises with `normal`, which so keeps its correlation with the other drivers."""

    @abc.abstractmethod
    def cumulant(self, tilt: sp.Expr) -> Cumulant: ...

    def gaussian_cumulant(self, tilt: sp.Expr) -> sp.Expr:
        return self.let("gaussian_cumulant", tilt**2 * self.half_variance)

    def share_of_stock(self, relative: tuple[sp.Expr, ...], noise: Noise) -> Share | None:
        """Only if the log stock's loading on this noise is a constant `link` times sqrt(U)."""
        step, let = self.step, self.let
        assert isinstance(self._source, tuple)
        covariation = step.system.bracket(relative, self._source)
        link = step.structure.free_of(covariation / sp.sqrt(self.factor.change.forward))
        if link is None or link == 0 or self._shares_its_noise():
            return None
        link = let("link", step.before(link, step.middle) / self._source_vol)
        weight = bridge_weight(step, step.held(self.z), self._slope)
        tilt = let("tilt", link * (1 - self._slope * weight) / self._vol - link**2 * weight / 2)
        exact = self.cumulant(tilt)
        stand_in = self.gaussian_cumulant(tilt)  # for a step so long that the true mean is infinite
        cumulant = let("cumulant", choice(exact.is_finite, let("exact_cumulant", exact.value), stand_in))
        return Share(noise.column(self._source), tilt * self.surprise - cumulant)

    def _added(self, span: sp.Expr) -> sp.Expr:
        step, coordinate = self.step, self.factor.change.forward
        is_affine = not diff(coordinate, self.z).has(self.z)
        if step.structure.has_linear_drift and is_affine:
            return coordinate.xreplace({self.z: mean(step, self.z)}) - self.kept
        return step.before(self.factor.level, step.middle) * span

    def _shares_its_noise(self) -> bool:
        """Whether a driver of another state is correlated with it."""
        step, system = self.step, self.step.system
        assert isinstance(self._source, tuple)
        others = [own for y in step.model.states if y != self.z for own in drivers_of(step, system.loadings[y])]
        return any(system.bracket(self._source, other) != 0 for other in others)
