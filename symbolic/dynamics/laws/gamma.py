"""The gamma law."""

import attrs
import sympy as sp

from ...expressions.ranges import POSITIVE, Range
from .base import Constraint, Law, Noise


@attrs.frozen
class Gamma(Law):
    """`gamma(shape, scale)`, whose mean is their product."""

    shape: sp.Expr
    scale: sp.Expr

    name = "gamma"
    noises = (Noise.GAMMA,)

    def constraints(self) -> list[Constraint]:
        return [
            Constraint(self.shape > 0, "the shape must be positive"),
            Constraint(self.scale > 0, "the scale must be positive"),
        ]

    @property
    def support(self) -> Range:
        return POSITIVE

    def moment(self, n: int, u: sp.Expr) -> sp.Expr:
        rising = sp.Mul(*(self.shape + k for k in range(n)))
        return rising * self.scale**n * (1 - u * self.scale) ** (-self.shape - n)

    def is_finite(self, u: sp.Expr) -> sp.Basic:
        return u * self.scale < 1

    def tilted(self, u: sp.Expr) -> "Gamma":
        return Gamma(self.shape, self.scale / (1 - u * self.scale))

    def draw(self, *noises: sp.Expr) -> sp.Expr:
        (standard,) = noises
        return self.scale * standard

    def density(self, y: sp.Expr) -> sp.Expr:
        return (y / self.scale) ** (self.shape - 1) * sp.exp(-y / self.scale) / (self.scale * sp.gamma(self.shape))
