"""A step that carries each path's derivative in one direction, by forward-mode automatic differentiation.

Each assignment y = f(a, b) is followed by d_y = f_a d_a + f_b d_b. A *tangent* is such a derivative. Averaged over
paths, the payoff's tangent is the pathwise estimate of a Greek (Glasserman 2004, section 7.2).
"""

from collections.abc import Iterable
from typing import NamedTuple

import sympy as sp

from ...symbolic.expressions.functions import Jet, diff, to_piecewise
from ..writing.assignments import Assignments
from ..writing.printers import Entry
from .step import TINY, choice, larger, normal_cdf

_NORMAL_DENSITY_AT_ZERO = sp.Rational(3989422804014327, 10**16)  # 1/sqrt(2 pi)
_Tangents = dict[sp.Symbol, sp.Expr]


class Differentiated(NamedTuple):
    assignments: Assignments  # each with its tangent after it
    results: list[sp.Expr]  # and then their tangents
    tangents: _Tangents


def seeds(inputs: Iterable[sp.Symbol]) -> _Tangents:
    """A symbol for the tangent of each."""
    return {symbol: sp.Dummy(f"d_{symbol.name}") for symbol in inputs}


def differentiate(
    assignments: Assignments, results: list[sp.Expr], inputs: _Tangents, suffix: str = ""
) -> Differentiated:
    """`inputs` have the tangents that are given. The names of the others end in `suffix`."""
    tangents = dict(inputs)
    extended: Assignments = []
    for symbol, value in assignments:
        extended.append((symbol, value))
        if (change := _tangent(value, tangents)) != 0:
            tangents[symbol] = sp.Dummy(f"d_{symbol.name}{suffix}")
            extended.append((tangents[symbol], change))
    return Differentiated(extended, [*results, *(_tangent(result, tangents) for result in results)], tangents)


def _tangent(expr: sp.Basic, tangents: _Tangents) -> sp.Expr:
    def of(part: sp.Basic) -> sp.Expr:
        return _tangent(part, tangents)

    if expr.free_symbols.isdisjoint(tangents) or isinstance(expr, sp.sign) or not isinstance(expr, sp.Expr):
        return sp.S.Zero
    if expr in tangents:
        return tangents[expr]
    if isinstance(expr, Entry):
        matrix, *place = expr.args
        return Entry(tangents[matrix], *place)
    if isinstance(expr, Jet) or (not all(isinstance(part, sp.Expr) for part in expr.args) and not expr.is_Piecewise):
        moving = sp.ordered(expr.free_symbols & tangents.keys())  # it has parts that no symbol can stand for
        return sp.Add(*(diff(expr, symbol) * tangents[symbol] for symbol in moving))
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((of(value), when) for value, when in expr.args))
    if isinstance(expr, sp.Min | sp.Max):  # at a tie the constant wins, which keeps a clipped value still
        first, *rest = sorted(expr.args, key=lambda argument: argument.free_symbols.isdisjoint(tangents))
        other = expr.func(*rest, evaluate=False)
        beats = sp.Gt if isinstance(expr, sp.Max) else sp.Lt
        return choice(beats(first, other, evaluate=False), of(first), of(other))
    if isinstance(expr, sp.Abs):
        [argument] = expr.args
        return sp.sign(argument) * of(argument)
    if expr.is_Pow and not expr.exp.is_Integer:  # a root's slope at zero is infinite, and multiplies zero
        safe = larger(expr.base, TINY)
        return expr * (expr.exp * of(expr.base) / safe + sp.log(safe) * of(expr.exp))
    if expr.func == normal_cdf:
        [argument] = expr.args
        return sp.exp(-(argument**2) / 2) * _NORMAL_DENSITY_AT_ZERO * of(argument)
    if expr.is_Add:
        return sp.Add(*map(of, expr.args))
    arguments = {sp.Dummy(): argument for argument in expr.args}  # the chain rule
    general = to_piecewise(expr.func(*arguments))
    changes = {place: of(argument) for place, argument in arguments.items()}
    return sp.Add(*(diff(general, place).xreplace(arguments) * inner for place, inner in changes.items() if inner != 0))
