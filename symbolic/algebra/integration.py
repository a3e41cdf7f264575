"""Integrals in closed form: exponential polynomials, pieces of them, and exact derivatives of declared functions."""

import functools

import sympy as sp

from ...errors import DerivationError
from ..budget import deadline
from ..expressions.functions import Jet, diff, to_piecewise
from ..expressions.printer import text
from .exponentials import exponential_terms
from .forms import factored, is_zero
from .identities import choose, edges, solve_linear
from .region import Region

_SECONDS = 2.0  # for sympy's own integrator
_ELEMENTARY = (sp.exp, sp.log, sp.sin, sp.cos, sp.atan, sp.erf, sp.sinh, sp.cosh)


def integral(expr: sp.Expr, u: sp.Symbol, region: Region) -> sp.Expr:
    """From 0 to u. Rates that differ as expressions count as different; generated code takes their limits."""
    primitive = _antiderivative(to_piecewise(expr, u), u, region)
    return primitive - primitive.xreplace({u: sp.S.Zero})


def _antiderivative(expr: sp.Expr, u: sp.Symbol, region: Region) -> sp.Expr:
    if (terms := exponential_terms(expr, u)) is not None:
        return sp.Add(*(c * _of_monomial(factored(rate, region), power, u) for (rate, power), c in terms.items()))
    if switches := [edge for edge in edges(expr) if edge.has(u)]:
        return _by_pieces(expr, switches, u, region)
    if calls := [call for call in expr.atoms(Jet) if call.has(u)]:
        top = max(calls, key=lambda call: (call.order, sp.default_sort_key(call)))
        weight = diff(expr.xreplace({top: (name := sp.Dummy())}), name)
        if not top.order or any(call.has(u) for call in weight.atoms(Jet)) or weight.has(name):
            raise DerivationError(f"the integral of the function {top.function} has no closed form")
        part = weight * top.at(top.order - 1, top.argument) / diff(top.argument, u)
        return part + _antiderivative(factored(expr - diff(part, u), region), u, region)
    found = deadline.attempt(_SECONDS, lambda: sp.integrate(expr, u, conds="none"), None)
    if found is None:
        raise DerivationError(f"no closed form of the integral of {text(expr)[:200]} was found in {_SECONDS:g} s")
    is_plain = all(isinstance(call, _ELEMENTARY) or not call.has(u) for call in found.atoms(sp.Function))
    if found.has(sp.nan, sp.Integral, sp.I) or not is_plain or not is_zero(diff(found, u) - expr, region):
        raise DerivationError(f"the integral of {text(expr)[:200]} has no closed form")
    return found


def _of_monomial(rate: sp.Expr, power: int, u: sp.Symbol) -> sp.Expr:
    if rate == 0:
        return u ** (power + 1) / (power + 1)
    terms = ((-1) ** k * sp.ff(power, k) * u ** (power - k) / rate ** (k + 1) for k in range(power + 1))
    return sp.Add(*terms) * sp.exp(sp.expand(rate) * u)


def _by_pieces(expr: sp.Expr, switches: list[sp.Expr], u: sp.Symbol, region: Region) -> sp.Expr:
    knots: dict[sp.Expr, sp.Expr] = {edge: solve_linear(edge, region, [u]).get(u) for edge in switches}
    if None in knots.values():
        raise DerivationError("a coefficient changes its form at a time that cannot be solved for")

    def order(a: sp.Expr, b: sp.Expr) -> int:
        if (side := region.weak_sign(sp.expand(knots[a] - knots[b]))) is None:
            raise DerivationError("the times at which coefficients change are in no known order; state it in `assume`")
        return side

    ordered = sorted(switches, key=functools.cmp_to_key(order))
    pieces: list[sp.Expr] = []
    for passed in range(len(ordered) + 1):
        piece = expr
        for index, edge in enumerate(ordered):
            sign_after = 1 if region.implies(diff(edge, u) > 0) else -1
            piece = choose(piece, edge, sign_after if index < passed else -sign_after)
        primitive = _antiderivative(piece, u, region)
        if pieces:  # the constant that makes it continuous
            primitive += (pieces[-1] - primitive).xreplace({u: knots[ordered[passed - 1]]})
        pieces.append(primitive)
    conditions = [*(u - knots[edge] < 0 for edge in ordered), True]
    return sp.Piecewise(*zip(pieces, conditions, strict=True))
