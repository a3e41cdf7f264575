"""A counting process N, and what happens when it jumps.

N jumps at the rate `intensity`. The sizes are then drawn in order, and each variable z moves by `changes[z]`. The
intensity, the laws and the changes are all read at the states just before the jump.
"""

from collections.abc import Mapping

import attrs
import sympy as sp

from ...errors import DerivationError
from ..expressions.building import substituted
from ..expressions.symbols import Driver, S
from .averages import Expectation, averaged_over, positive_bounds
from .laws.base import Law


@attrs.frozen
class Jump:
    """Declared functions appear in it as `Jet`s."""

    differential: Driver
    intensity: sp.Expr
    sizes: Mapping[sp.Symbol, Law]  # in the order in which they are drawn
    changes: Mapping[sp.Symbol, sp.Expr]  # of every variable: zero for one that does not jump

    @property
    def moved(self) -> list[sp.Symbol]:
        """The variables that jump."""
        return [z for z, change in self.changes.items() if change != 0]

    @property
    def facts(self) -> list[sp.Basic]:
        """What is certain of the sizes."""
        return [law.allows(size) for size, law in self.sizes.items()]

    @property
    def expressions(self) -> list[sp.Expr]:
        """The intensity and the arguments of the laws."""
        return [self.intensity, *(argument for law in self.sizes.values() for argument in law.expressions)]

    def terms(self, z: sp.Symbol) -> list[sp.Expr]:
        """All that the law of this variable's jumps is written in."""
        if self.changes[z] == 0:
            return []
        found = [self.intensity, self.changes[z]]
        for size in reversed(list(self.sizes)):
            if sp.Tuple(*found).has(size):
                found += self.sizes[size].expressions
        return found

    def after(self, f: sp.Basic) -> sp.Basic:
        """f(Z) just after a jump."""
        landings = {z: _landing(z, self.changes[z]) for z in self.moved if f.has(z)}
        return substituted(f, landings) if landings else f

    def change(self, f: sp.Expr) -> sp.Expr:
        """The jump of f(Z)."""
        return self.changes[f] if f in self.changes else self.after(f) - f

    def log_change(self, floor: sp.Expr = sp.S.Zero, variable: sp.Symbol = S) -> sp.Expr:
        """The jump of log(variable - floor): J, where the stock moves by S (exp(J) - 1)."""
        change = self.changes.get(variable, sp.S.Zero)
        ratio = sp.expand_mul(1 + sp.factor_terms(change) / (variable - floor))
        if ratio.is_Add and ratio.has(variable):
            ratio = _cancelled(ratio)
        if ratio == 0:
            raise DerivationError(f"a jump of {self.differential.motion} makes the logarithm of {variable} infinite")
        return _logarithm(sp.factor_terms(ratio) if ratio.is_Add else ratio)

    def expectation(self, expr: sp.Expr) -> Expectation:
        """Over the sizes, at given states and time. A `DerivationError` says why there is no closed form."""
        unit = sp.Dummy("i")  # sympy would refuse to compare a complex exponent
        expr = sp.S(expr).xreplace({sp.I: unit})
        value, condition = self._in_turn(expr)
        unbounded = [size for size, law in self.sizes.items() if not law.atoms]
        if sp.Tuple(*self.expressions).has(*unbounded):  # terms with no mean may have cancelled in an inner average
            condition = sp.And(*(self._in_turn(bound).condition for bound in positive_bounds(expr, unbounded)))
        return Expectation(value.xreplace({unit: sp.I}), condition.xreplace({unit: sp.S.Zero}))

    def _in_turn(self, expr: sp.Expr) -> Expectation:
        """Over one size after another, from the last."""
        found = Expectation(expr, sp.true)
        for size in reversed(list(self.sizes)):
            if found.value.has(size) or found.condition.has(size):
                found = averaged_over(size, self.sizes[size], found)
        return found

    def rate(self, expr: sp.Expr) -> sp.Expr:
        """The mean, per unit of time, of the sum of `expr` over the jumps. It is right where `expectation` says so."""
        return self.intensity * self.expectation(expr).value


def _landing(z: sp.Symbol, change: sp.Expr) -> sp.Expr:
    """z + change, as z exp(J) where that is what it is."""
    plain = sp.expand_mul(z + change) if change.has(z) else z + change
    return z + change if plain.is_Add else plain


def _cancelled(ratio: sp.Expr) -> sp.Expr:
    """With all that is no rational function held still, so that exp(-J) is not taken for a divisor."""
    others = [*ratio.atoms(sp.Function), *(power for power in ratio.atoms(sp.Pow) if not power.exp.is_Integer)]
    names = {other: sp.Dummy() for other in sp.ordered(others)}
    return sp.cancel(ratio.xreplace(names)).xreplace({name: other for other, name in names.items()})


def _logarithm(ratio: sp.Expr) -> sp.Expr:
    """Of a positive ratio, in which every symbol is real."""
    exponents, others = [], []
    for factor in sp.Mul.make_args(ratio):
        base, exponent = factor.as_base_exp()
        if (base.is_number and base.is_positive and not exponent.is_number) or base == sp.E:
            exponents.append(exponent * sp.log(base))
        else:
            others.append(factor)
    return sp.Add(*exponents) + sp.log(sp.Mul(*others))
