"""The two-sided exponential law of Kou (2002)."""

import attrs
import sympy as sp

from ...expressions.ranges import REAL, Range
from .base import Constraint, Law, Noise
from .exponential import Exponential


@attrs.frozen
class DoubleExponential(Law):
    """`double_exponential(p, up_mean, down_mean)`: up with probability p, and else down. Both means are positive."""

    p: sp.Expr
    up_mean: sp.Expr
    down_mean: sp.Expr

    name = "double_exponential"
    noises = (Noise.UNIFORM, Noise.UNIFORM)

    def constraints(self) -> list[Constraint]:
        return [
            Constraint(self.p >= 0, "the probability of a jump up must not be negative"),
            Constraint(self.p <= 1, "the probability of a jump up must be at most 1"),
            Constraint(self.up_mean > 0, "the mean of the jumps up must be positive"),
            Constraint(self.down_mean > 0, "the mean of the jumps down is a distance, and must be positive"),
        ]

    @property
    def support(self) -> Range:
        return REAL

    def reaches(self, y: sp.Expr) -> sp.Basic:
        return sp.Or(sp.And(y > 0, self.p > 0), sp.And(y < 0, self.p < 1))

    def moment(self, n: int, u: sp.Expr) -> sp.Expr:
        up, down = Exponential(self.up_mean).moment(n, u), Exponential(self.down_mean).moment(n, -u)
        return self.p * up + (1 - self.p) * (-1) ** n * down

    def is_finite(self, u: sp.Expr) -> sp.Basic:
        return sp.And(u * self.up_mean < 1, -u * self.down_mean < 1)

    def tilted(self, u: sp.Expr) -> "DoubleExponential":
        up, down = Exponential(self.up_mean), Exponential(self.down_mean)
        return DoubleExponential(self.p * up.moment(0, u) / self.moment(0, u), up.tilted(u).mean, down.tilted(-u).mean)

    def draw(self, *noises: sp.Expr) -> sp.Expr:
        side, uniform = noises
        return -sp.log(uniform) * sp.Piecewise((self.up_mean, side < self.p), (-self.down_mean, True))

    def density(self, y: sp.Expr) -> sp.Expr:
        up, down = Exponential(self.up_mean).density(y), Exponential(self.down_mean).density(-y)
        return sp.Piecewise((self.p * up, y >= 0), ((1 - self.p) * down, True))
