"""Euler's scheme with full truncation, for any state.

For dz = mu dt + sum_j sigma^j dW^j, a step of length h adds mu h + sum_j sigma^j dW^j, with mu and sigma frozen at its
start. The state may step outside its range, and every coefficient sees it clipped.

Weak order 1, strong order 1/2. Source: Lord, Koekkoek and van Dijk (2010).
"""

from ..steps.noise import Noise
from .base import Scheme


class Euler(Scheme):
    name = "euler"
    title = "Euler's scheme with full truncation"

    def advance(self, noise: Noise) -> None:
        step, z = self.step, self.z
        shock = noise.total([step.before(sigma) for sigma in step.system.loadings[z]])
        step.update(z, step.held(z) + step.before(step.system.drift[z]) * step.h + shock)
