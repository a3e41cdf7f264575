"""Polynomial diffusions, and triangular systems of them: those in which every polynomial has a finite mean.

Give each variable z a whole degree d, and a monomial the sum of the degrees of its factors. Suppose that the drift of z
is a polynomial of degree at most d, and its variance rate one of degree at most 2 d. With all d = 1 that is a
polynomial diffusion. A variable whose drift is the square of another such has d = 2.

Let V be one plus the sum of z**(2 N/d), for a common multiple N of the degrees. By Young's inequality its drift is at
most C V, so its mean is bounded over all stopping times up to any date. N is arbitrary. So a local martingale that is a
polynomial in the variables is uniformly integrable, and a true one.

With jumps, drifts and variance rates include theirs, and N is no longer arbitrary. It is chosen so that 2 N is above
the degree of the polynomial at hand, and the jumps of z to the power 2 N/d must add up at a rate that is finite and a
polynomial of degree at most 2 N. Hölder's inequality bounds the powers in between, so the drift of V is as before.
"""

import math
from collections.abc import Collection, Mapping

import sympy as sp

from ...errors import DerivationError
from ..algebra.forms import collect
from ..algebra.region import Region
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..dynamics.motion import Motion
from ..expressions.symbols import S, t
from .states import Structure

_HIGHEST = 24  # a degree that rises beyond this is taken to rise for ever


def degrees(motion: Motion, variables: Collection[sp.Symbol], region: Region) -> dict[sp.Symbol, int] | None:
    """The least such degrees, if there are any. The variables' equations must depend on no others.

    With jumps they do not show that any moment is finite: ask `has_moments_for`.
    """
    motion.require(JUMP_DIFFUSIONS)
    try:
        drifts = {z: list(collect(motion.generator(z, JUMP_DIFFUSIONS), variables, region)) for z in variables}
        rates = {z: list(collect(motion.covariation(z, z, JUMP_DIFFUSIONS), variables, region)) for z in variables}
    except DerivationError:  # a mean over the sizes has no closed form
        return None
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
    system = motion.coefficients(JUMP_DIFFUSIONS)
    rates = (system.covariation(a, b) for a in variables for b in variables)
    of_jumps = (term for jump in motion.jumps for z in variables for term in jump.terms(z))
    return not sp.Tuple(*map(system.generator, variables), *rates, *of_jumps).has(t)


def has_all_moments(structure: Structure, f: sp.Expr) -> bool:
    """Whether f is a polynomial in states of such a system with constant coefficients, without the stock."""
    inputs = structure.inputs(f)
    if S in inputs or not is_polynomial(f, inputs) or not is_autonomous(structure.motion, inputs):
        return False
    return has_moments_for(structure, f, inputs)


def has_moments_for(structure: Structure, f: sp.Expr, inputs: list[sp.Symbol]) -> bool:
    """Whether f is a polynomial in such a system, whose moments are finite beyond its degree."""
    if not is_polynomial(f, inputs) or (found := degrees(structure.motion, inputs, structure.region)) is None:
        return False
    jumping = [z for z in inputs if z in structure.jumping]
    if not jumping:
        return True
    step = 2 * math.lcm(*found.values())
    order = step * (_degree_by_shape(f, found) // step + 1)  # 2 N
    for jump in structure.motion.jumps:
        for z in jumping:
            try:
                moment, is_finite = jump.expectation(jump.changes[z] ** (order // found[z]))
            except DerivationError:
                return False
            terms = list(collect(jump.intensity * moment, inputs, structure.region))
            if not all(_is_monomial(term, inputs) for term in terms) or _degree(terms, found) > order:
                return False
            if is_finite != sp.true and not structure.region.implies(is_finite):
                return False
    return True


def _degree_by_shape(f: sp.Expr, of: Mapping[sp.Symbol, int]) -> int:
    """At least the degree of a polynomial."""
    if f in of or not f.has(*of):
        return of.get(f, 0)
    if f.is_Pow:
        return int(f.exp) * _degree_by_shape(f.base, of)
    parts = [_degree_by_shape(part, of) for part in f.args]
    return max(parts) if f.is_Add else sum(parts)


def _is_monomial(term: sp.Expr, variables: Collection[sp.Symbol]) -> bool:
    powers = term.as_powers_dict().items()
    return term == 1 or all(base in variables and power.is_Integer and power > 0 for base, power in powers)


def _degree(monomials: list[sp.Expr], of: Mapping[sp.Symbol, int]) -> int:
    each = (sum(of[z] * int(power) for z, power in term.as_powers_dict().items()) for term in monomials if term != 1)
    return max(each, default=0)
