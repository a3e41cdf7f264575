"""The exact step of states that are jointly Gaussian, as they are or in logarithms. No error at any step size."""

import sympy as sp

from ...symbolic.spec.model import Model
from ...symbolic.structure.states import U
from ..steps.flows import gaussian_mean, gaussian_states
from ..steps.noise import Noise, Source
from .base import Scheme


class Gaussian(Scheme):
    name = "exact"

    @staticmethod
    def fits(model: Model, z: sp.Symbol) -> bool:
        return z in gaussian_states(model)

    def hold(self) -> None:
        chart = self.step.structure.gaussian[self.z]
        bounds = self.step.model.ranges[self.z] if chart.forward == self.z else None
        self.step.hold(self.z, f"{self.z}_held", chart.forward, lambda held: chart.back.xreplace({U: held}), bounds)

    def sources(self) -> list[Source]:
        inputs = self.step.structure.inputs(self.z)
        return [self.z] if any(sigma != 0 for y in inputs for sigma in self.step.system.loadings[y]) else []

    def advance(self, noise: Noise) -> None:
        self.step.update(self.z, gaussian_mean(self.step, self.z) + sp.Add(*map(noise.increment, self.sources())))
