"""Sympy to the expression text of spec files. What is printed parses back to the same expression."""

from decimal import Context, Decimal
from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from .functions import to_jets
from .matrices import gathered
from .ranges import Range

_SORTED_TERMS = 100  # sympy's order of terms takes time with the square of their number


def text(expr: sp.Basic | Range) -> str:
    if isinstance(expr, Range):
        opening, closing = "[" if expr.lower_closed else "(", "]" if expr.upper_closed else ")"
        return f"{opening}{text(expr.lower)}, {text(expr.upper)}{closing}"
    return printed(_Printer, sp.S(expr) if isinstance(expr, int | bool) else expr)


def printed(printer: Any, expr: sp.Basic) -> str:
    expr = gathered(to_jets(expr))
    is_long = any(len(total.args) > _SORTED_TERMS for total in expr.atoms(sp.Add))
    return str(printer({"order": "none" if is_long else None}).doprint(expr))


def as_decimal(number: sp.Rational) -> str | None:
    """1/25 reads better as 0.04, and 3/2 as it is."""
    places = max(sp.multiplicity(2, number.q), sp.multiplicity(5, number.q))
    if number.q % 5 or 10**places % number.q:
        return None
    digits = number.p * (10**places // number.q)
    return format(Decimal(digits).scaleb(-places, Context(prec=len(str(digits)))), "g")


class PositiveTermsFirst:
    """For any of sympy's printers: v - m reads better than -m + v."""

    order: str | None

    def _as_ordered_terms(self, total: sp.Add, order: Any = None) -> list[sp.Expr]:
        terms = total.args if self.order == "none" else total.as_ordered_terms(order)
        return sorted(terms, key=lambda term: bool(term.as_coeff_Mul()[0].is_negative))


class _Printer(PositiveTermsFirst, StrPrinter):  # type: ignore[misc]
    def _print_Rational(self, number: sp.Rational) -> str:
        return as_decimal(number) or str(super()._print_Rational(number))

    def _print_Mul(self, product: sp.Mul) -> str:
        coefficient, rest = product.as_coeff_Mul()
        if not (coefficient.is_Rational and (shown := as_decimal(coefficient))):
            return str(super()._print_Mul(product))
        tail = str(self.parenthesize(rest, PRECEDENCE["Mul"], strict=True))
        return shown + tail[1:] if tail.startswith("1/") else f"{shown}*{tail}"

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print_gamma(self, node: sp.gamma) -> str:
        return f"Gamma({self._print(node.args[0])})"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, both: sp.And) -> str:
        return " and ".join(f"({self._print(a)})" if isinstance(a, sp.Or) else self._print(a) for a in both.args)

    def _print_Or(self, either: sp.Or) -> str:
        return " or ".join(f"({self._print(a)})" if isinstance(a, sp.And) else self._print(a) for a in either.args)

    def _print_Not(self, node: sp.Basic) -> str:
        return str(self._print(node.to_nnf(simplify=False)))

    _print_ITE = _print_Not
