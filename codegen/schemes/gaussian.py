"""The exact step of states that are jointly Gaussian, as they are or in logarithms.

If the coordinates y follow dy = (A y + b) dt + sum_j sigma^j dW^j, where A, b and sigma depend on time alone, then y at
the end of a step is its conditional mean plus a Gaussian noise. steps/flows.py solves for the mean and the covariance.

There is no error at any step size. Source: Glasserman (2004), section 3.3.
"""

import sympy as sp

from ...symbolic.spec.model import Model
from ...symbolic.structure.states import U
from ..steps.flows import gaussian_mean, gaussian_states
from ..steps.noise import Noise, Source
from .base import Scheme


class Gaussian(Scheme):
    name = "exact"
    title = "its exact Gaussian law"
    needs = "every state to be Gaussian, log-normal, square-root or 3/2"
    keeps_means = True

    @staticmethod
    def fits(model: Model, z: sp.Symbol) -> bool:
        return z in gaussian_states(model)

    def hold(self) -> None:
        change = self.step.structure.gaussian[self.z]
        bounds = self.step.model.ranges[self.z] if change.forward == self.z else None
        self.step.hold(self.z, change.forward, lambda held: change.back.xreplace({U: held}), bounds)

    def sources(self) -> list[Source]:
        inputs = self.step.structure.inputs(self.z)
        is_random = any(sigma != 0 for y in inputs for sigma in self.step.system.loadings[y])
        return [self.z] if is_random else []

    def advance(self, noise: Noise) -> None:
        self.step.update(self.z, gaussian_mean(self.step, self.z) + sp.Add(*map(noise.increment, self.sources())))
