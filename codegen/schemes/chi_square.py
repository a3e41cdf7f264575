"""The exact step of a square-root coordinate, from its non-central chi-square law (Andersen and Piterbarg, 9.5.1).

It draws by rejection, so it does not vectorise. Integrated variance, and so the stock, keep a small bias.
"""

import sympy as sp

from ..noise import Noise
from .square_root import SquareRootScheme

chi_square = sp.Function("chi_square")


class ChiSquare(SquareRootScheme):
    name = "exact"

    def draw(self, normal: sp.Expr, noise: Noise) -> sp.Expr:
        return self.unit * chi_square(self.added / self.unit, self.kept / self.unit, normal, noise.extra()) - self.mean

    def cumulant(self, tilt: sp.Expr) -> tuple[sp.Basic, sp.Expr]:
        room = self.step.let("room", 1 - 2 * tilt * self.unit)
        value = -self.added / self.unit / 2 * sp.log(room) + tilt * (self.kept / room - self.mean)
        return room > sp.Rational(1, 100), value
