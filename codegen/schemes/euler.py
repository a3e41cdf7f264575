"""Euler's scheme with full truncation, for any state. Weak order 1, strong order 1/2.

The state may step outside its range, and every coefficient sees it clipped (Lord, Koekkoek and van Dijk 2010).
"""

import sympy as sp

from ...symbolic.spec.model import Model
from ..steps.noise import Noise
from .base import Scheme


class Euler(Scheme):
    name = "euler"

    @staticmethod
    def fits(model: Model, z: sp.Symbol) -> bool:
        return True

    def advance(self, noise: Noise) -> None:
        step, z = self.step, self.z
        shock = noise.total([step.before(sigma) for sigma in step.system.loadings[z]])
        step.update(z, step.held(z) + step.before(step.system.drift[z]) * step.h + shock)
