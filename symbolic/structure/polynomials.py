"""Polynomial diffusions, and triangular systems of them: those in which every polynomial has a finite mean.

Give each variable z a whole degree d, and a monomial the sum of the degrees of its factors. Suppose that the drift of z
is a polynomial of degree at most d, and its variance rate one of degree at most 2 d. With all d = 1 that is a
polynomial diffusion. A variable whose drift is the square of another such has d = 2.

Let V be one plus the sum of z**(2 N/d), for a common multiple N of the degrees. By Young's inequality its drift is at
most C V, so its mean is bounded over all stopping times up to any date. N is arbitrary. So a local martingale that is a
polynomial in the variables is uniformly integrable, and a true one.
"""

from collections.abc import Collection, Mapping

import sympy as sp

from ..algebra.forms import collect
from ..algebra.region import Region
from ..dynamics.kinds import DIFFUSIONS
from ..dynamics.motion import Motion
from ..expressions.symbols import S, t
from .states import Structure

_HIGHEST = 24  # a degree that rises beyond this is taken to rise for ever


def degrees(motion: Motion, variables: Collection[sp.Symbol], region: Region) -> dict[sp.Symbol, int] | None:
    """The least such degrees, if there are any. The variables' equations must depend on no others."""
    motion.require(DIFFUSIONS)
    drifts = {z: list(collect(motion.generator(z), variables, region)) for z in variables}
    rates = {z: list(collect(motion.covariation(z, z), variables, region)) for z in variables}
    if not all(_is_monomial(term, variables) for z in variables for term in (*drifts[z], *rates[z])):
        return None
    found = dict.fromkeys(variables, 1)
    while max(found.values(), default=0) <= _HIGHEST:
        needed = {z: max(1, _degree(drifts[z], found), (_degree(rates[z], found) + 1) // 2) for z in variables}
        if needed == found:
            return found
        found = needed
    return None


def is_polynomial(f: sp.Expr, variables: Collection[sp.Symbol]) -> bool:
    """By its shape alone. Its coefficients may be anything."""
    if f.is_Atom or not f.has(*variables):
        return True
    if f.is_Pow:
        return bool(f.exp.is_Integer and f.exp > 0) and is_polynomial(f.base, variables)
    return (f.is_Add or f.is_Mul) and all(is_polynomial(part, variables) for part in f.args)


def is_autonomous(motion: Motion, variables: Collection[sp.Symbol]) -> bool:
    """Whether the law of these variables does not depend on the time."""
    rates = (motion.covariation(a, b) for a in variables for b in variables)
    return not sp.Tuple(*map(motion.generator, variables), *rates).has(t)


def has_all_moments(structure: Structure, f: sp.Expr) -> bool:
    """Whether f is a polynomial in states of such a system with constant coefficients, without the stock."""
    inputs = structure.inputs(f)
    if S in inputs or not is_polynomial(f, inputs) or not is_autonomous(structure.motion, inputs):
        return False
    return degrees(structure.motion, inputs, structure.region) is not None


def _is_monomial(term: sp.Expr, variables: Collection[sp.Symbol]) -> bool:
    powers = term.as_powers_dict().items()
    return term == 1 or all(base in variables and power.is_Integer and power > 0 for base, power in powers)


def _degree(monomials: list[sp.Expr], of: Mapping[sp.Symbol, int]) -> int:
    each = (sum(of[z] * int(power) for z, power in term.as_powers_dict().items()) for term in monomials if term != 1)
    return max(each, default=0)
