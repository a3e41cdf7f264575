"""The exact step of a square-root coordinate.

In the symbols of square_root.py, the next U is `unit` times a non-central chi-square with added/unit degrees of freedom
and non-centrality kept/unit. That is drawn by rejection, so the kernel neither vectorises nor has a derivative.

U has no error unless its level moves. Integrated variance, and so the stock, keep a small bias.
Source: Andersen and Piterbarg, section 9.5.1.
"""

import sympy as sp

from ..steps.noise import Noise
from ..steps.step import choice
from .gaussian import Gaussian
from .square_root import LEAST_ROOM, Cumulant, SquareRootScheme

chi_square = sp.Function("chi_square")
_GAUSSIAN = sp.Rational(1, 10**8)  # with less noise for its mean the law is normal, and the draw would be rounding


class ChiSquare(SquareRootScheme):
    name = "exact"
    title = "its exact non-central chi-square law"
    needs = Gaussian.needs
    is_differentiable = False

    def draw(self, normal: sp.Expr, noise: Noise) -> sp.Expr:
        self._is_gaussian = self.let("is_gaussian", self.unit < _GAUSSIAN * self.mean)
        other = noise.extra(f"normal_{self.z}_extra")
        freedom, centre = self.let("freedom", self.added / self.unit), self.let("centre", self.kept / self.unit)
        drawn = self.unit * chi_square(freedom, centre, normal, other) - self.mean
        variance = self.let("variance", 2 * self.half_variance)
        return choice(self._is_gaussian, sp.sqrt(variance) * normal, drawn)

    def cumulant(self, tilt: sp.Expr) -> Cumulant:
        room = self.let("room", 1 - 2 * tilt * self.unit)
        per_added = self.let("cumulant_per_added", -sp.log(room) / (2 * self.unit))
        value = self.let("law_cumulant", per_added * self.added + tilt * (self.kept / room - self.mean))
        return Cumulant(room > LEAST_ROOM, choice(self._is_gaussian, self.gaussian_cumulant(tilt), value))
