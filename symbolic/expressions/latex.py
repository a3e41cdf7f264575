r"""Names, formulas and equations as LaTeX. Whatever a spec names or says is escaped, and stays text."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.precedence import PRECEDENCE

from .functions import Jet, to_jets
from .means import averaged
from .printer import PositiveTermsFirst, as_decimal, printed
from .ranges import Range
from .symbols import Driver, dt, t
from .tabulated import Tabulated
from .typesetting import Equation, Typesetter

_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_CAPITALS = {"Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"}


def escaped(words: str) -> str:
    return "".join(map(_escaped_character, words))


def _escaped_character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if command := _greek(character):
        return f"${command}$"
    return character if character.isprintable() else " "


def _greek(letter: str) -> str | None:
    """The command for a Greek letter, from its name in Unicode, such as GREEK SMALL LETTER LAMDA."""
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if "GREEK" not in words:
        return None
    name = words[-1].title() if "CAPITAL" in words else words[-1].lower()
    return f"\\{name}" if _is_command(name) else None


def _is_command(name: str) -> bool:
    return name in _CAPITALS or (name in greek_letters_set and name not in ("omicron", "lamda"))


def _word(word: str) -> str:
    if len(word) == 1 or word.isdigit():
        return _greek(word[0]) or word
    if word == "eps":
        return r"\varepsilon"
    return f"\\{word}" if _is_command(word) else rf"\mathrm{{{word}}}"


def name(identifier: str) -> str:
    """kappa_v, rho1 and W2 have subscripts, and v_ has a prime."""
    head, *subscripts = [part for part in identifier.split("_") if part] or ["?"]
    stem = head.rstrip("0123456789") or head
    if digits := head.removeprefix(stem):
        subscripts.insert(0, digits)
    shown = _word(stem)
    if subscripts:
        shown += f"_{{{','.join(map(_word, subscripts))}}}"
    primes = len(identifier) - len(identifier.rstrip("_"))
    return shown + "'" * primes


class _Printer(PositiveTermsFirst, LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return (
            r"\mathrm{d}" + name(symbol.name[1:]) if isinstance(symbol, Driver) or symbol == dt else name(symbol.name)
        )

    def _print_Jet(self, node: Jet, exp: str | None = None) -> str:
        at = "'" * node.order + rf"\left({self._print(node.argument)}\right)"
        if (f := averaged(node)) is None:
            shown = name(node.function) + at
        else:
            shown = rf"\mathrm{{E}}\left[{self._print(to_jets(f))}\right]"
            if node.order or node.argument != t:
                shown += at
        return shown if exp is None else f"{{{shown}}}^{{{exp}}}"

    def _print_Rational(self, number: sp.Rational) -> str:
        decimal = as_decimal(number)
        return decimal if decimal and "e" not in decimal else str(super()._print_Rational(number))

    def _print_Mul(self, product: sp.Expr) -> str:
        coefficient, rest = product.as_coeff_Mul()
        if not (coefficient.is_Rational and as_decimal(coefficient)) or rest.is_number:
            return str(super()._print_Mul(product))
        return f"{self._print(coefficient)} " + str(self.parenthesize(rest, PRECEDENCE["Mul"], strict=True))

    def _print_kummer_damping(self, node: sp.Function, exp: str | None = None) -> str:
        shown = rf"\mathrm{{damping}}\left({', '.join(map(self._print, node.args))}\right)"
        return shown if exp is None else f"{{{shown}}}^{{{exp}}}"


def formula(expr: Any) -> str:
    if isinstance(expr, Range):
        opening, closing = "[" if expr.lower_closed else "(", "]" if expr.upper_closed else ")"
        return f"{opening}{formula(expr.lower)}, {formula(expr.upper)}{closing}"
    return rf"\text{{{expr}}}" if isinstance(expr, Tabulated) else printed(_Printer, sp.S(expr))


class Latex(Typesetter):
    variance = r"\zeta"
    compensator = r" - \text{compensator}\,\mathrm{d}t"
    times = r"\,"
    circle = r" \circ "

    def formula(self, expr: Any) -> str:
        return formula(expr)

    def factor(self, expr: sp.Expr) -> str:
        return rf"\left({formula(expr)}\right)" if expr.is_Add else formula(expr)

    def differential(self, variable: sp.Symbol) -> str:
        return r"\mathrm{d}" + name(variable.name)

    def correlation(self, first: Driver, second: Driver, value: sp.Expr) -> Equation:
        bracket = rf"\mathrm{{d}}\langle {name(first.motion)}, {name(second.motion)} \rangle"
        return Equation(bracket, self.factor(value) + r"\,\mathrm{d}t")

    def intensity(self, differential: Driver, value: sp.Expr) -> Equation:
        return Equation(rf"\text{{intensity of }} {name(differential.motion)}", formula(value))

    def law(self, name: str, arguments: Sequence[Any]) -> str:
        return rf"\text{{{name.replace('_', ' ')}}}\left({', '.join(map(self.argument, arguments))}\right)"

    def size(self, size: sp.Symbol, name: str, arguments: Sequence[Any]) -> Equation:
        return Equation(rf"\text{{law of }} {formula(size)}", self.law(name, arguments))


def aligned(equations: Iterable[Equation], environment: str = "aligned") -> str:
    lines = " \\\\\n".join(f"  {left} &= {right}" for left, right in equations)
    return f"\\begin{{{environment}}}\n{lines}\n\\end{{{environment}}}"
