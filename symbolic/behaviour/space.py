"""A diffusion with the box in which it lives, and the ends of that box."""

import functools
from collections.abc import Iterable, Mapping

import attrs
import sympy as sp

from ..dynamics.calculus import Diffusion, LocalLaw
from ..dynamics.kinds import DIFFUSIONS
from ..dynamics.motion import Motion
from ..expressions.functions import diff, to_piecewise
from ..expressions.printer import text
from ..expressions.ranges import Range
from .asymptotics import w


@attrs.frozen
class End:
    """One end of a variable's range. Near it the variable is written in w, which grows without bound there."""

    variable: sp.Symbol
    side: int  # 1 for the upper end
    at: sp.Expr

    @property
    def is_infinite(self) -> bool:
        return bool(self.at.is_infinite)

    @property
    def distance(self) -> sp.Expr:
        """w, in the variable."""
        return self.side * self.variable if self.is_infinite else 1 / (self.side * (self.at - self.variable))

    def near(self, expr: sp.Expr) -> sp.Expr:
        """`expr` in w."""
        position = self.side * w if self.is_infinite else self.at - self.side / w
        return to_piecewise(expr).xreplace({self.variable: position})

    def __str__(self) -> str:
        return f"{self.variable} = {text(self.at)}"


def ends_of(variable: sp.Symbol, bounds: Range, closed: bool) -> list[End]:
    both = ((-1, bounds.lower, bounds.lower_closed), (1, bounds.upper, bounds.upper_closed))
    return [End(variable, side, at) for side, at, is_closed in both if is_closed == closed]


def with_end(bounds: Range, side: int, closed: bool) -> Range:
    return attrs.evolve(bounds, upper_closed=closed) if side > 0 else attrs.evolve(bounds, lower_closed=closed)


@attrs.frozen(slots=False)
class Space:
    """The coefficients of `system` are locally bounded on the box `ranges`, within `domain`."""

    system: Diffusion
    ranges: Mapping[sp.Symbol, Range]
    domain: tuple[sp.Basic, ...] = ()

    @classmethod
    def of(cls, motion: Motion, ranges: Mapping[sp.Symbol, Range], domain: tuple[sp.Basic, ...]) -> "Space":
        """Every test in this folder is a theorem about diffusions, and gets its coefficients here."""
        return cls(motion.coefficients(DIFFUSIONS), ranges, domain)

    def open_ends(self, variables: Iterable[sp.Symbol] | None = None) -> list[End]:
        chosen = self.ranges if variables is None else set(variables)
        return [end for z, bounds in self.ranges.items() if z in chosen for end in ends_of(z, bounds, False)]

    def local_law(self, end: End, f: sp.Expr = w) -> LocalLaw:
        """The drift and the variance rate of f, a function of w, written in the variables."""
        z = end.variable
        slope = diff(f.xreplace({w: end.distance}), z)
        return LocalLaw(slope * self.drifts[z] + diff(slope, z) * self.rates[z] / 2, slope**2 * self.rates[z])

    @property
    def drifts(self) -> Mapping[sp.Symbol, sp.Expr]:
        return self.system.drift

    @functools.cached_property
    def rates(self) -> dict[sp.Symbol, sp.Expr]:
        return {z: self.system.covariance(z, z) for z in self.ranges}

    def inputs(self, variables: Iterable[sp.Symbol]) -> set[sp.Symbol]:
        """These variables, with all that they depend on directly or through others."""
        found = set(variables) & set(self.ranges)
        while more := {y for z in found for y in self.ranges if self._coefficients(z).has(y)} - found:
            found |= more
        return found

    def is_alone(self, variable: sp.Symbol) -> bool:
        """Whether its own drift and variance rate make it a one-dimensional diffusion, time-dependent or not."""
        return self.inputs([variable]) == {variable}

    def in_domain(self, variables: Iterable[sp.Symbol]) -> bool:
        return bool(sp.Tuple(*self.domain).has(*variables))

    def _coefficients(self, z: sp.Symbol) -> sp.Tuple:
        return sp.Tuple(self.drifts[z], self.rates[z])
