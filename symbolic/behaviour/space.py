"""A process with the box in which it lives, and the ends of that box.

Drifts, variance rates and inputs are those of the diffusion between jumps. A theorem about continuous paths may speak
of that diffusion, or of variables that no jump bears on. `accumulation` puts the pieces together.
"""

import functools
from collections.abc import Iterable, Mapping

import attrs
import sympy as sp

from ..algebra.forms import factored
from ..dynamics.calculus import Diffusion, LocalLaw
from ..dynamics.jumps import Jump
from ..dynamics.kinds import DIFFUSIONS, Kinds
from ..dynamics.motion import Motion
from ..expressions.functions import diff, to_piecewise
from ..expressions.printer import text
from ..expressions.ranges import Range
from ..proving.cases import Case
from .asymptotics import w
from .jumps import Weighted, is_fixed

HUGE = 10**9  # what is shown to stay below this is bounded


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

    def is_left_by(self, jump: Jump, case: Case) -> bool:
        """Whether the jump never brings the variable closer, unless to a place that is still far from the end."""
        z, step = self.variable, jump.changes[self.variable]
        falls_short = self.side * (z + step) <= HUGE if self.is_infinite else sp.false
        region = case.region.given(*jump.facts)
        return region.implies(self.side * step <= 0) or region.implies(sp.Or(self.side * step <= 0, falls_short))

    def log_change(self, jump: Jump, case: Case) -> sp.Expr | None:
        """The jump of log(w), if it depends on the sizes alone and w keeps its sign."""
        z = self.variable
        origin, power = (sp.S.Zero, 1) if self.is_infinite else (self.at, -1)
        ratio = factored(1 + jump.changes[z] / (z - origin), case.region)
        if not is_fixed(case, jump, ratio) or not case.region.given(*jump.facts).implies(ratio > 0):
            return None
        change = jump.log_change(origin, z)
        return power * change if is_fixed(case, jump, change) else None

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
    jumps: tuple[Weighted, ...] = ()

    @classmethod
    def of(
        cls,
        motion: Motion,
        ranges: Mapping[sp.Symbol, Range],
        domain: tuple[sp.Basic, ...],
        sound_for: Kinds = DIFFUSIONS,
    ) -> "Space":
        """Every test in this folder gets its coefficients here."""
        jumps = tuple(Weighted(jump) for jump in motion.jumps if jump.intensity != 0)
        return cls(motion.coefficients(sound_for), ranges, domain, jumps)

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
        return self.inputs([variable]) == {variable} and not self.jumps_of([variable])

    def causes(self, variables: Iterable[sp.Symbol]) -> set[sp.Symbol]:
        """The inputs of these variables, with those of their jumps."""
        found = self.inputs(variables)
        while True:
            moving = [each for each in self.jumps if found.intersection(each.jump.moved)]
            terms = sp.Tuple(*(term for each in moving for term in each.terms(found)))
            if (more := self.inputs(found | terms.free_symbols)) == found:
                return found
            found = more

    def jumps_of(self, variables: Iterable[sp.Symbol]) -> list[Weighted]:
        """Those that bear on these variables. With none, they and their inputs are a diffusion."""
        causes = self.causes(variables) if self.jumps else set()
        return [each for each in self.jumps if causes.intersection(each.jump.moved)]

    def in_domain(self, variables: Iterable[sp.Symbol]) -> bool:
        return bool(sp.Tuple(*self.domain).has(*variables))

    def _coefficients(self, z: sp.Symbol) -> sp.Tuple:
        return sp.Tuple(self.drifts[z], self.rates[z])
