"""The dynamics of a model as one object: its kinds, its generator and its covariation.

Drifts and loadings are the whole story only of a diffusion, so there is one way to them: `Motion.coefficients`, whose
caller names the kinds that it is sound for. The generator and the covariation go through that gate too: they have the
terms of the jumps, but only for a caller that names them.
"""

from collections.abc import Callable

import attrs
import sympy as sp

from ..expressions.functions import diff
from ..expressions.symbols import S, t
from .calculus import Diffusion
from .jumps import Jump
from .kinds import DIFFUSIONS, JUMP_DIFFUSIONS, KindError, Kinds


@attrs.frozen
class Motion:
    """How the states and the stock move. Declared functions appear in it as `Jet`s."""

    kinds: Kinds
    _diffusion: Diffusion
    jumps: tuple[Jump, ...] = ()
    is_compensated: bool = True  # the stock has no drift by construction; else its written drift must be checked

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The states, then the stock."""
        return self._diffusion.variables

    @property
    def correlation(self) -> sp.ImmutableMatrix:
        """Of the Brownian drivers."""
        return self._diffusion.correlation

    def objection(self, sound_for: Kinds) -> str | None:
        """Why code that is sound for these kinds must leave this process alone, if it must."""
        others = sorted(kind.name for kind in self.kinds - sound_for)
        if not others:
            return None
        return f"the model has {' and '.join(others)}, for which this method is not known to be sound"

    def require(self, sound_for: Kinds) -> None:
        if objection := self.objection(sound_for):
            raise KindError(objection)

    def coefficients(self, sound_for: Kinds) -> Diffusion:
        """The drifts and loadings in Itô form, or a `KindError` if the process has a kind that is not named.

        They move the process between its jumps, so the stock's drift is its compensator.
        """
        self.require(sound_for)
        return self._diffusion

    def between_jumps(self) -> "Motion":
        """The diffusion that moves the process from one jump to the next."""
        return Motion(DIFFUSIONS, self.coefficients(JUMP_DIFFUSIONS))

    def generator(self, f: sp.Expr, sound_for: Kinds = DIFFUSIONS) -> sp.Expr:
        """The rate at which f(Z) is expected to change, where `integrability(f)` holds."""
        between = self.coefficients(sound_for).generator(f)
        return between + sp.Add(*(jump.rate(jump.change(f)) for jump in self.jumps))

    def growth(self, f: sp.Expr, sound_for: Kinds = DIFFUSIONS) -> sp.Expr:
        """The same for f(t, Z): its slope in time plus the generator."""
        return diff(f, t) + self.generator(f, sound_for)

    def covariation(self, f: sp.Expr, g: sp.Expr, sound_for: Kinds = DIFFUSIONS) -> sp.Expr:
        """d<f(Z), g(Z)>/dt, where `integrability(f, g)` holds. A jump adds the product of the two changes."""
        between = self.coefficients(sound_for).covariation(f, g)
        return between + sp.Add(*(jump.rate(jump.change(f) * jump.change(g)) for jump in self.jumps))

    def log_rate(self, count: Callable[[sp.Expr], sp.Expr], sound_for: Kinds = DIFFUSIONS) -> sp.Expr:
        """The variance rate of log S between jumps, plus the rate of count(J) over its jumps J."""
        between = sp.factor_terms(self.coefficients(sound_for).covariation(S, S)) / S**2
        return between + sp.Add(*(jump.rate(count(jump.log_change())) for jump in self.jumps))

    def integrability(self, *factors: sp.Expr) -> sp.Basic:
        """A condition under which the product of the jumps of these functions of Z has a mean."""
        return sp.And(*(jump.expectation(sp.Mul(*map(jump.change, factors))).condition for jump in self.jumps))

    def inputs(self, expr: sp.Basic) -> list[sp.Symbol]:
        """The variables that `expr` depends on, directly or through their equations."""
        found = {z for z in self.variables if expr.has(z)}
        if found and self.objection(JUMP_DIFFUSIONS):
            return list(self.variables)  # the equations do not show every link
        while True:
            equations = sp.Tuple(*self._diffusion.terms(found), *self._jump_terms(found))
            more = {z for z in self.variables if z not in found and equations.has(z)}
            if not more:
                return [z for z in self.variables if z in found]
            found |= more

    def _jump_terms(self, variables: set[sp.Symbol]) -> list[sp.Expr]:
        return [term for jump in self.jumps for z in variables for term in jump.terms(z)]
