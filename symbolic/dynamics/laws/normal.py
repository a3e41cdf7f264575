"""The normal law, as in Merton (1976)."""

import attrs
import sympy as sp

from ...expressions.ranges import REAL, Range
from .base import Constraint, Law, Noise


@attrs.frozen
class Normal(Law):
    """`normal(mean, sd)`, where `sd` is the standard deviation."""

    mean: sp.Expr
    sd: sp.Expr

    name = "normal"
    noises = (Noise.NORMAL,)

    def constraints(self) -> list[Constraint]:
        return [Constraint(self.sd > 0, "the standard deviation must be positive")]

    @property
    def support(self) -> Range:
        return REAL

    def moment(self, n: int, u: sp.Expr) -> sp.Expr:
        centre = self.tilted(u).mean
        even = range(0, n + 1, 2)
        power = sp.Add(*(sp.binomial(n, k) * sp.factorial2(k - 1) * self.sd**k * centre ** (n - k) for k in even))
        return power * sp.exp(u * self.mean + u**2 * self.sd**2 / 2)

    def tilted(self, u: sp.Expr) -> "Normal":
        return Normal(self.mean + u * self.sd**2, self.sd)

    def draw(self, *noises: sp.Expr) -> sp.Expr:
        (normal,) = noises
        return self.mean + self.sd * normal

    def density(self, y: sp.Expr) -> sp.Expr:
        return sp.exp(-((y - self.mean) ** 2) / (2 * self.sd**2)) / (self.sd * sp.sqrt(2 * sp.pi))
