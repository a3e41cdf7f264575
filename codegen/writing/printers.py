"""Expressions as Python text, in three dialects: numpy arrays, kernel scalars and exact fractions."""

import abc
from collections.abc import Iterable
from functools import reduce

import sympy as sp

from ...errors import InputError
from ...symbolic.algebra.exponentials import ExpDifference
from ...symbolic.expressions.functions import Jet
from .names import Names
from .systems import Column, RowAt, System, spelt

LOOSE, SUM, PRODUCT, POWER, ATOM = range(5)  # how tightly a text binds; one that binds too loosely gets brackets
Text = tuple[str, int]  # with that
_INVERSES = ("asin", "acos", "atan", "asinh")


class Entry(sp.Function):  # type: ignore[misc]
    """`Entry(table, i, j)` is table[i, j]."""


def _nested(function: str, arguments: Iterable[str]) -> str:
    return reduce(lambda a, b: f"{function}({a}, {b})", arguments)


class Printer(abc.ABC):
    def __init__(self, names: Names) -> None:
        self.names = names

    def __call__(self, expr: sp.Basic, tightness: int = LOOSE) -> str:
        text, binding = self._print(sp.S(expr) if isinstance(expr, int) else expr)
        return text if binding >= tightness else f"({text})"

    def bare(self, expr: sp.Basic) -> str:
        """As the whole right side of an assignment, where a conditional needs no brackets."""
        text = self(expr)
        is_conditional = isinstance(expr, sp.Piecewise) and expr.args[0].cond != sp.true
        return text.removeprefix("(").removesuffix(")") if is_conditional else text

    @abc.abstractmethod
    def function(self, name: str, arguments: list[str]) -> str: ...

    def number(self, value: sp.Rational) -> str:
        return repr(value.p / value.q) if abs(value) < 2**1023 else "math.inf"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> Text:
        if exponent.is_Integer:
            return f"{self(base, ATOM)}**{exponent}", POWER
        if exponent == sp.S.Half:
            return self.function("sqrt", [self(base)]), ATOM
        return self.function("power", [self(base), self(exponent)]), ATOM

    def choice(self, when: sp.Basic, then: str, otherwise: str) -> str:
        return f"({then} if {self(when)} else {otherwise})"

    def negation(self, claim: sp.Basic) -> Text:
        return f"not {self(claim, ATOM)}", LOOSE

    def connective(self, both: bool, parts: Iterable[sp.Basic]) -> str:
        return (" & " if both else " | ").join(self(part, ATOM) for part in parts)

    def _print(self, expr: sp.Basic) -> Text:
        if expr.is_Symbol:
            return self.names[expr], ATOM
        if expr.is_Add:
            first, *rest = sorted(expr.args, key=lambda term: (_is_negative(term), sp.default_sort_key(term)))
            tail = (f" - {self(-term, PRODUCT)}" if _is_negative(term) else f" + {self(term, SUM)}" for term in rest)
            return self(first, SUM) + "".join(tail), SUM
        if isinstance(expr, sp.Expr) and _is_negative(expr):
            return f"-{self(-expr, PRODUCT)}", SUM
        if expr.is_Rational:
            return self.number(expr), ATOM
        if expr.is_Mul or _is_divisor(expr):
            return self._product(sorted(sp.Mul.make_args(expr), key=sp.default_sort_key))
        if expr.is_Pow:
            return self.power(*expr.args)
        if isinstance(expr, sp.Piecewise):
            return self._pieces(list(expr.args)), ATOM
        if isinstance(expr, sp.Rel):
            return f"{self(expr.lhs, SUM)} {expr.rel_op} {self(expr.rhs, SUM)}", LOOSE
        if isinstance(expr, sp.And | sp.Or):
            return self.connective(isinstance(expr, sp.And), expr.args), LOOSE
        if isinstance(expr, sp.Not):
            return self.negation(expr.args[0])
        if isinstance(expr, sp.ITE):
            return self._print(expr.to_nnf(simplify=False))
        if isinstance(expr, Entry):
            return f"{self(expr.args[0])}[{expr.args[1]}, {expr.args[2]}]", ATOM
        if isinstance(expr, System | RowAt | Column):
            return spelt(expr, self), ATOM
        if isinstance(expr, Jet):  # any other function was replaced by its value
            given = ", ".join([self(expr.argument), str(expr.order), *map(self, expr.at_knots)])
            return f"fitted[{expr.function!a}]({given})", ATOM
        if expr in _CONSTANTS:
            return _CONSTANTS[expr], ATOM
        if not isinstance(expr, sp.Function | sp.Min | sp.Max):
            raise InputError(f"the model's equations contain {expr}, which is not a real number")
        arguments = sorted(expr.args, key=lambda a: a.is_number) if isinstance(expr, sp.Min | sp.Max) else expr.args
        return self.function(expr.func.__name__, [self(argument) for argument in arguments]), ATOM

    def _product(self, factors: list[sp.Expr]) -> Text:
        top = "*".join(self(factor, POWER) for factor in factors if not _is_divisor(factor)) or self.number(sp.S.One)
        bottom = (
            sp.Pow(factor.base, -factor.exp, evaluate=factor.exp == -1) for factor in factors if _is_divisor(factor)
        )
        return top + "".join(f"/{self(factor, POWER)}" for factor in bottom), PRODUCT

    def _pieces(self, pieces: list[sp.Basic]) -> str:
        if not pieces:
            return "math.nan"
        value, when = pieces[0].args
        return self(value) if when == sp.true else self.choice(when, self(value), self._pieces(pieces[1:]))


_CONSTANTS = {sp.pi: "math.pi", sp.E: "math.e", sp.oo: "math.inf", sp.nan: "math.nan", sp.zoo: "math.nan"}
_CONSTANTS |= {sp.true: "True", sp.false: "False"}


def _is_negative(expr: sp.Expr) -> bool:
    return bool(expr.as_coeff_Mul()[0].is_extended_negative)


def _is_divisor(expr: sp.Basic) -> bool:
    return bool(expr.is_Pow and expr.exp.is_Rational and expr.exp < 0)


class ArrayPrinter(Printer):
    def function(self, name: str, arguments: list[str]) -> str:
        if name in ("Min", "Max"):
            return _nested(f"np.{name.lower()}imum", arguments)
        renamed = {"Abs": "np.abs", "erf": "erf", ExpDifference.__name__: "exp_difference", "Damping": "kummer_damping"}
        renamed |= {"gamma": "gamma_function", "polygamma": "polygamma"}
        renamed |= {inverse: f"np.arc{inverse.removeprefix('a')}" for inverse in _INVERSES}
        return f"{renamed.get(name, f'np.{name}')}({', '.join(arguments)})"

    def choice(self, when: sp.Basic, then: str, otherwise: str) -> str:
        return f"np.where({self(when)}, {then}, {otherwise})"

    def negation(self, claim: sp.Basic) -> Text:
        return f"np.logical_not({self(claim)})", ATOM


class KernelPrinter(Printer):
    def function(self, name: str, arguments: list[str]) -> str:
        if name in ("Min", "Max"):
            return _nested(f"vm.{name.lower()}imum", arguments)
        if name == "ExpEntry":
            raise InputError("matrix_exp of a state may occur in the curve only")
        if name == "Damping":
            raise InputError("kummer_damping of a state may occur in the curve only")
        renamed = {"Abs": "abs", "sign": "np.sign"}
        renamed |= {own: own for own in ("chi_square", "normal_quantile", "standard_gamma")}
        renamed |= {
            own: f"math.{own}" for own in ("sqrt", "erf", "gamma", *_INVERSES)
        }  # all but sqrt stop vectorisation
        return f"{renamed.get(name, f'vm.{name}')}({', '.join(arguments)})"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> Text:
        if exponent.is_Rational and exponent.q == 2 and exponent > 1:
            return f"math.sqrt({self(base)})**{exponent.p}", POWER
        return super().power(base, exponent)


class ExactPrinter(Printer):
    """For conditions: fractions stay fractions as long as the operations are rational."""

    def number(self, value: sp.Rational) -> str:
        return str(value) if value.is_Integer else f"Fraction({value.p}, {value.q})"

    def function(self, name: str, arguments: list[str]) -> str:
        renamed = {"Min": "min", "Max": "max", "Abs": "abs", "sign": "np.sign", "power": "math.pow"}
        return f"{renamed.get(name, f'math.{name}')}({', '.join(arguments)})"

    def connective(self, both: bool, parts: Iterable[sp.Basic]) -> str:
        return (" and " if both else " or ").join(self(part, ATOM) for part in parts)
