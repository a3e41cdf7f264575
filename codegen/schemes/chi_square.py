"""The exact step of a square-root coordinate, from its non-central chi-square law (Andersen and Piterbarg, 9.5.1).

It draws by rejection, so it does not vectorise. Integrated variance, and so the stock, keep a small bias.
"""

import sympy as sp

from ..steps.noise import Noise
from ..steps.step import choice
from .square_root import SquareRootScheme

chi_square = sp.Function("chi_square")
_GAUSSIAN = sp.Rational(1, 10**8)  # with less noise for its mean the law is normal, and the draw would be rounding


class ChiSquare(SquareRootScheme):
    name = "exact"

    def draw(self, normal: sp.Expr, noise: Noise) -> sp.Expr:
        self._half_variance = self.step.let("half_variance", self.unit * (2 * self.kept + self.added))
        self._is_gaussian = self.unit < _GAUSSIAN * self.mean
        drawn = self.unit * chi_square(self.added / self.unit, self.kept / self.unit, normal, noise.extra())
        return choice(self._is_gaussian, sp.sqrt(2 * self._half_variance) * normal, drawn - self.mean)

    def cumulant(self, tilt: sp.Expr) -> tuple[sp.Basic, sp.Expr]:
        room = self.step.let("room", 1 - 2 * tilt * self.unit)
        value = -self.added / self.unit / 2 * sp.log(room) + tilt * (self.kept / room - self.mean)
        return room > sp.Rational(1, 100), choice(self._is_gaussian, tilt**2 * self._half_variance, value)
