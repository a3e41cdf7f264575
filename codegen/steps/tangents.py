"""A kernel that carries each path's derivative in one direction: the step, differentiated line by line."""

import sympy as sp

from ...symbolic.expressions.functions import diff, to_piecewise
from .step import TINY, choice, larger

Assignments = list[tuple[sp.Symbol, sp.Expr]]


def differentiate(
    assignments: Assignments, results: list[sp.Expr], inputs: list[sp.Symbol]
) -> tuple[Assignments, list[sp.Expr], list[sp.Symbol]]:
    """The assignments with their derivatives, the results and then theirs, and the derivatives of the inputs."""
    slopes = {symbol: sp.Dummy(f"d_{symbol.name}") for symbol in inputs}
    extended: Assignments = []

    def slope(expr: sp.Basic) -> sp.Expr:
        if expr.free_symbols.isdisjoint(slopes) or isinstance(expr, sp.sign) or not isinstance(expr, sp.Expr):
            return sp.S.Zero
        if expr in slopes:
            return slopes[expr]
        if isinstance(expr, sp.Piecewise):
            return sp.Piecewise(*((slope(value), when) for value, when in expr.args))
        if isinstance(expr, sp.Min | sp.Max):  # at a tie the constant wins, which keeps a clipped value still
            first, *rest = sorted(
                expr.args, key=lambda argument: bool(argument.free_symbols & slopes.keys()), reverse=True
            )
            other = expr.func(*rest, evaluate=False)
            return choice(
                (sp.Gt if isinstance(expr, sp.Max) else sp.Lt)(first, other, evaluate=False), slope(first), slope(other)
            )
        if isinstance(expr, sp.Abs):
            return sp.sign(expr.args[0]) * slope(expr.args[0])
        if expr.is_Pow and not expr.exp.is_Integer:  # a root's slope at zero is infinite, and multiplies zero
            safe = larger(expr.base, TINY)
            return expr * (expr.exp * slope(expr.base) / safe + sp.log(safe) * slope(expr.exp))
        if getattr(expr.func, "__name__", "") == "normal_cdf":
            return sp.exp(-(expr.args[0] ** 2) / 2) * sp.Rational(3989422804014327, 10**16) * slope(expr.args[0])
        places = [sp.Dummy() for _ in expr.args]
        general, back = to_piecewise(expr.func(*places)), dict(zip(places, expr.args, strict=True))
        return sp.Add(
            *(diff(general, place).xreplace(back) * inner for place in places if (inner := slope(back[place])) != 0)
        )

    for symbol, value in assignments:
        extended.append((symbol, value))
        if (own := slope(value)) != 0:
            slopes[symbol] = sp.Dummy(f"d_{symbol.name}")
            extended.append((slopes[symbol], own))
    return extended, [*results, *map(slope, results)], [slopes[symbol] for symbol in inputs]
