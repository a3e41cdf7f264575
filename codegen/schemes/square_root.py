"""What the schemes for a square-root coordinate U share: its conditional moments, and its link to the stock."""

import abc

import sympy as sp

from ...symbolic.algebra.exponentials import ExpDifference
from ...symbolic.expressions.functions import diff
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import U, structure_of
from ..steps.flows import mean
from ..steps.noise import Noise, Source, drivers_of
from ..steps.step import TINY, Step, choice, larger
from .base import Scheme, Share

_LEAST_NOISE = sp.Rational(1, 10**20)


def bridge_weight(step: Step, slope: sp.Expr) -> sp.Expr:
    """How much of a surprise at the end of the step shows in the integral over it: about h/2."""
    return ExpDifference(step.h, sp.S.Zero, slope) / (1 + sp.exp(slope * step.h))


class SquareRootScheme(Scheme):
    """A level that moves with other states is held fixed over the step, but for the mean if all drifts are linear."""

    def __init__(self, step: Step, z: sp.Symbol) -> None:
        super().__init__(step, z)
        self.factor = step.structure.square_roots[z]
        single = drivers_of(step, self.factor.loadings)
        self._source = single[0] if len(single) == 1 else self.factor.loadings
        self._is_single = len(single) == 1

    @staticmethod
    def fits(model: Model, z: sp.Symbol) -> bool:
        return z in structure_of(model).square_roots

    def hold(self) -> None:
        chart = self.factor.chart
        self.step.hold(self.z, f"{self.z}_held", chart.forward, lambda held: chart.back.xreplace({U: held}))

    def sources(self) -> list[Source]:
        return [self._source]

    def advance(self, noise: Noise) -> None:
        step, factor, held = self.step, self.factor, self.step.held(self.z)
        self._slope = step.before(factor.slope, step.middle)
        signed = step.before(sp.Add(*factor.loadings) if self._is_single else sp.sqrt(factor.rate), step.middle)
        self._size = step.let("size", choice(signed**2 > _LEAST_NOISE**2, signed, _LEAST_NOISE))
        self._norm = step.let("norm", sp.S.One if self._is_single else self._size)
        span = step.let("span", ExpDifference(step.h, sp.S.Zero, self._slope))
        self.kept = step.let("kept", held * sp.exp(self._slope * step.h))
        if step.structure.has_linear_drift and not diff(factor.chart.forward, self.z).has(self.z):
            added = factor.chart.forward.xreplace({self.z: mean(step, self.z)}) - self.kept
        else:
            added = step.before(factor.level, step.middle) * span
        self.added = step.let("added", larger(added, TINY))
        self.unit = step.let("unit", self._size**2 * span / 4)  # U is this times a non-central chi-square
        self.mean = step.let("mean", self.kept + self.added)
        normal = noise.increment(self._source) * sp.sign(self._size) / (self._norm * sp.sqrt(step.h))
        self.surprise = step.let("surprise", self.draw(step.let("Z", normal), noise))
        step.update(self.z, larger(self.mean + self.surprise, 0))

    @abc.abstractmethod
    def draw(self, normal: sp.Expr, noise: Noise) -> sp.Expr:
        """The next U less its mean."""

    @abc.abstractmethod
    def cumulant(self, tilt: sp.Expr) -> tuple[sp.Basic, sp.Expr]:
        """Where log E[exp(tilt*surprise)] is finite, and its value."""

    def share_of_stock(self, relative: tuple[sp.Expr, ...], noise: Noise) -> Share | None:
        """The integral of sqrt(U) dW is read off the change of U (Andersen and Piterbarg, section 9.5.5)."""
        step, system = self.step, self.step.system
        assert isinstance(self._source, tuple)
        others = (row for y, row in system.loadings.items() if y != self.z and y in step.model.states)
        link = step.structure.free_of(system.bracket(relative, self._source) / sp.sqrt(self.factor.chart.forward))
        if (
            link is None
            or link == 0
            or any(
                system.bracket(self._source, other) != 0
                for row in others
                for other in drivers_of(step, row)
                if isinstance(other, tuple)
            )
        ):
            return None
        weight, gamma = bridge_weight(step, self._slope), step.before(link, step.middle) / self._norm
        tilt = step.let("tilt", gamma * (1 - self._slope * weight) / self._size - gamma**2 * weight / 2)
        is_finite, cumulant = self.cumulant(tilt)
        rough = tilt**2 * self.unit * (2 * self.kept + self.added)  # for a step so long that the mean is infinite
        return Share(noise.column(self._source), tilt * self.surprise - choice(is_finite, cumulant, rough))
