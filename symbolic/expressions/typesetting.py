"""Equations for people to read. A model lists its equations once, and a `Typesetter` spells them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from .printer import text
from .symbols import Driver
from .tabulated import Tabulated


class Equation(NamedTuple):
    left: str
    right: str


class Typesetter:
    """Spells equations as plain text. `latex.Latex` overrides the spelling."""

    variance = "variance"
    curve = "G(x)"
    compensator = " - compensator dt"  # of the stock's jumps, where it is not written
    times = " "  # between a coefficient and its differential
    circle = " o "  # the same in a Stratonovich integral

    def formula(self, expr: Any) -> str:
        return str(expr) if isinstance(expr, Tabulated) else text(expr).replace("**", "^")

    def factor(self, expr: sp.Expr) -> str:
        """In brackets, if it is a sum."""
        return f"({self.formula(expr)})" if expr.is_Add else self.formula(expr)

    def differential(self, variable: sp.Symbol) -> str:
        return f"d{variable}"

    def correlation(self, first: Driver, second: Driver, value: sp.Expr) -> Equation:
        return Equation(f"corr({first}, {second})", self.formula(value))

    def intensity(self, differential: Driver, value: sp.Expr) -> Equation:
        return Equation(f"intensity of {differential.motion}", self.formula(value))

    def law(self, name: str, arguments: Sequence[Any]) -> str:
        return f"{name}({', '.join(map(self.argument, arguments))})"

    def argument(self, given: Any) -> str:
        """Of a law: an expression or a list."""
        return f"[{', '.join(map(self.formula, given))}]" if isinstance(given, tuple) else self.formula(given)

    def size(self, size: sp.Symbol, name: str, arguments: Sequence[Any]) -> Equation:
        return Equation(f"law of {size}", self.law(name, arguments))

    def sde(
        self, variable: sp.Symbol, terms: Mapping[sp.Symbol, Any], stratonovich: Collection[sp.Symbol] = ()
    ) -> Equation:
        """`terms` has the coefficient of each differential: an expression, or a tuple of factors to keep in order.

        The integrals in the differentials `stratonovich` are Stratonovich's.
        """
        shown = []
        for differential, coefficient in terms.items():
            if coefficient == 1:
                shown.append(self.formula(differential))
            elif coefficient != 0:
                joint = self.circle if differential in stratonovich else self.times
                factors = coefficient if isinstance(coefficient, tuple) else (coefficient,)
                shown.append(" ".join(map(self.factor, factors)) + joint + self.formula(differential))
        total = " + ".join(shown).replace(" + -", " - ")
        return Equation(self.differential(variable), total or "0")
