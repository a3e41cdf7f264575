r"""Models and verdicts as LaTeX. Whatever a spec names or says is escaped, and stays text."""

import unicodedata
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set

from ..dynamics.calculus import split_differential
from ..expressions.functions import Jet, to_jets
from ..expressions.printer import PositiveTermsFirst, as_decimal, printed
from ..expressions.ranges import Range
from ..expressions.symbols import Driver, dt
from ..expressions.tabulated import Tabulated

if TYPE_CHECKING:
    from ..proving.verdicts import Report
    from .model import Model
    from .swaprates import SwapRateModel

_ESCAPES = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}
_ESCAPES |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
_CAPITALS = {"Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"}


def escaped(words: str) -> str:
    return "".join(_ESCAPES.get(c, _greek(c, "$") or (c if c.isprintable() else " ")) for c in words)


def _greek(letter: str, mark: str = "") -> str | None:
    *kind, name = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split() or [""]
    name = name.title() if "CAPITAL" in kind else name.lower()
    return f"{mark}\\{name}{mark}" if "GREEK" in kind and _is_command(name) else None


def _is_command(name: str) -> bool:
    return name in _CAPITALS or (name in greek_letters_set and name not in ("omicron", "lamda"))


def _word(word: str) -> str:
    if len(word) == 1 or word.isdigit():
        return _greek(word[0]) or word
    return r"\varepsilon" if word == "eps" else f"\\{word}" if _is_command(word) else rf"\mathrm{{{word}}}"


def name(identifier: str) -> str:
    """kappa_v, rho1 and W2 have subscripts."""
    head, *rest = [part for part in identifier.split("_") if part] or ["?"]
    stem = head.rstrip("0123456789") or head
    below = [*filter(None, [head[len(stem) :]]), *rest]
    return (
        _word(stem)
        + (f"_{{{','.join(map(_word, below))}}}" if below else "")
        + "'" * (len(identifier) - len(identifier.rstrip("_")))
    )


class _Printer(PositiveTermsFirst, LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return (
            r"\mathrm{d}" + name(symbol.name[1:]) if isinstance(symbol, Driver) or symbol == dt else name(symbol.name)
        )

    def _print_Jet(self, node: Jet, exp: str | None = None) -> str:
        shown = name(node.function) + "'" * node.order + rf"\left({self._print(node.argument)}\right)"
        return shown if exp is None else f"{{{shown}}}^{{{exp}}}"

    def _print_Rational(self, number: sp.Rational) -> str:
        decimal = as_decimal(number)
        return decimal if decimal and "e" not in decimal else str(super()._print_Rational(number))

    def _print_Mul(self, product: sp.Expr) -> str:
        coefficient, rest = product.as_coeff_Mul()
        if not (coefficient.is_Rational and as_decimal(coefficient)) or rest.is_number:
            return str(super()._print_Mul(product))
        return f"{self._print(coefficient)} " + str(self.parenthesize(rest, 50, strict=True))

    def _print_kummer_damping(self, node: sp.Function, exp: str | None = None) -> str:
        shown = rf"\mathrm{{damping}}\left({', '.join(map(self._print, node.args))}\right)"
        return shown if exp is None else f"{{{shown}}}^{{{exp}}}"


def formula(expr: Any) -> str:
    if isinstance(expr, Range):
        return f"{'(['[expr.lower_closed]}{formula(expr.lower)}, {formula(expr.upper)}{')]'[expr.upper_closed]}"
    return rf"\text{{{expr}}}" if isinstance(expr, Tabulated) else printed(_Printer, sp.S(expr))


def _sde(sde: sp.Expr, drivers: tuple[Driver, ...], circle: bool = False) -> str:
    drift, loadings = split_differential(to_jets(sde), drivers)
    terms = []
    for coefficient, differential in zip((drift, *loadings), (dt, *drivers), strict=True):
        if coefficient != 0:
            shown = rf"\left({formula(coefficient)}\right)" if coefficient.is_Add else formula(coefficient)
            joint = r" \circ " if circle and differential != dt else r"\,"
            terms.append(("" if shown == "1" else shown + joint) + formula(differential))
    return " + ".join(terms).replace(" + -", " - ") or "0"


def equations(model: Any) -> Iterator[tuple[str, str]]:
    """The two sides of each."""
    if not hasattr(model, "dynamics"):
        sde = rf"\left({formula(model.drift)}\right) v\,\mathrm{{d}}t + {formula(model.g)} \sqrt{{v}}\,\mathrm{{d}}W"
        yield from ((rf"\mathrm{{d}}{model.state}", sde), (r"\mathrm{d}S", r"S \sqrt{v}\,\mathrm{d}B"))
        model = model.process
    else:
        for z, sde in model.dynamics.items():
            yield r"\mathrm{d}" + name(z.name), _sde(sde, model.drivers, model.calculus != "ito")
        if model.stock is not None:
            yield r"\mathrm{d}S", _sde(model.stock, model.drivers)
    for (first, second), value in model.correlations.items():
        shown = rf"\left({formula(value)}\right)" if value.is_Add else formula(value)
        yield rf"\mathrm{{d}}\langle {name(first.motion)}, {name(second.motion)} \rangle", shown + r"\,\mathrm{d}t"
    for label, value in ((r"\zeta", model.variance), ("G(x)", model.curve)):
        yield from [] if value is None else [(label, formula(value))]


def aligned(model: "Model | SwapRateModel", environment: str = "aligned") -> str:
    lines = " \\\\\n".join(f"  {left} &= {right}" for left, right in equations(model))
    return f"\\begin{{{environment}}}\n{lines}\n\\end{{{environment}}}"


def document(model: Any, report: "Report") -> str:
    """For a paper's body, with the package amsmath: the equations, the ranges, and each verdict with its argument."""
    inner = getattr(model, "process", model)
    declared = [*inner.parameters.items(), *(inner.states.items() if inner is model else ())]
    ranges = [rf"${formula(key)} \in {formula(entry.range)}$" for key, entry in declared]
    ranges += [f"${formula(relation)}$" for relation in (*inner.assume, *inner.domain)]
    lines = [rf"\paragraph{{{escaped(model.name)}}} {escaped(model.description)}", aligned(model, "align*")]
    lines += [f"where {', '.join(ranges)}."] * bool(ranges)
    for result in report.values():
        heading = rf"\paragraph{{{escaped(result.name)}: {result.verdict}}}"
        lines += ["", f"{heading} {escaped(result.claim)}. {escaped(result.reason)}"]
        for key, words in result.details().items():
            expr = getattr(result, key)
            lines.append(
                f"The {key}: " + (f"${formula(expr)}$." if isinstance(expr, sp.Basic) else escaped(words) + ".")
            )
        if result.steps:
            lines += [
                r"\begin{enumerate}",
                *(rf"  \item{{}} {escaped(step)}" for step in result.steps),
                r"\end{enumerate}",
            ]
    return "\n".join(lines) + "\n"
