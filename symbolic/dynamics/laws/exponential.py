"""The exponential law."""

import attrs
import sympy as sp

from ...expressions.ranges import POSITIVE, Range
from .base import Constraint, Law, Noise


@attrs.frozen
class Exponential(Law):
    """`exponential(mean)`. The argument is the mean, and not the rate."""

    mean: sp.Expr

    name = "exponential"
    noises = (Noise.UNIFORM,)

    def constraints(self) -> list[Constraint]:
        return [Constraint(self.mean > 0, "the mean must be positive")]

    @property
    def support(self) -> Range:
        return POSITIVE

    def moment(self, n: int, u: sp.Expr) -> sp.Expr:
        return sp.factorial(n) * self.mean**n / (1 - u * self.mean) ** (n + 1)

    def is_finite(self, u: sp.Expr) -> sp.Basic:
        return u * self.mean < 1

    def tilted(self, u: sp.Expr) -> "Exponential":
        return Exponential(self.mean / (1 - u * self.mean))

    def draw(self, *noises: sp.Expr) -> sp.Expr:
        (uniform,) = noises
        return -self.mean * sp.log(uniform)

    def density(self, y: sp.Expr) -> sp.Expr:
        return sp.exp(-y / self.mean) / self.mean
