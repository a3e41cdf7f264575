"""Truncated Laurent series, and the limits at removable singularities that they give."""

from collections.abc import Mapping

import attrs
import sympy as sp

from ..expressions.building import substituted
from ..expressions.functions import diff
from .forms import is_zero

UNDEFINED = (sp.nan, sp.zoo, sp.oo, -sp.oo)
_TERMS_TO_TRY = (3, 6, 12)  # more are needed where more cancel


class NoSeriesError(Exception):
    """The expression has no Laurent series at the point, or too few of its terms were kept to see it."""


@attrs.frozen
class Series:
    """h**start (c_0 + c_1 h + ...), known as far as the coefficients go."""

    start: int
    coefficients: tuple[sp.Expr, ...]

    @property
    def end(self) -> int:
        return self.start + len(self.coefficients)

    def __getitem__(self, power: int) -> sp.Expr:
        if power >= self.end:
            raise NoSeriesError
        return self.coefficients[power - self.start] if power >= self.start else sp.S.Zero

    def __add__(self, other: "Series") -> "Series":
        start, end = min(self.start, other.start), min(self.end, other.end)
        return Series(start, tuple(self[n] + other[n] for n in range(start, end)))

    def __mul__(self, other: "Series") -> "Series":
        a, b = self.coefficients, other.coefficients
        terms = (sp.Add(*(a[j] * b[n - j] for j in range(n + 1))) for n in range(min(len(a), len(b))))
        return Series(self.start + other.start, tuple(terms))

    def stripped(self, up_to: float = float("inf")) -> "Series":
        """Without leading zeros, below the power `up_to`."""
        start = self.start
        while start < min(self.end, up_to) and is_zero(self[start]):
            start += 1
        return Series(start, self.coefficients[start - self.start :])

    def power(self, exponent: sp.Expr) -> "Series":
        """By the recurrence that follows from g = f**p, f g' = p f' g."""
        base = self.stripped()
        if not base.coefficients or (base.start and not exponent.is_Integer):
            raise NoSeriesError
        f, g = base.coefficients, [base.coefficients[0] ** exponent]
        for n in range(1, len(f)):
            total = sp.Add(*((j * exponent + j - n) * f[j] * g[n - j] for j in range(1, n + 1)))
            g.append(sp.expand_mul(total / n / f[0]))
        return Series(int(base.start * exponent), tuple(g))


def laurent(expr: sp.Expr, h: sp.Symbol, terms: int) -> Series:
    """The series at h = 0, with `terms` coefficients less those lost to cancellation in denominators."""
    if expr == h or not expr.has(h):
        zeros = [sp.S.Zero] * (terms - 1)
        return Series(1, (sp.S.One, *zeros)) if expr == h else Series(0, (expr, *zeros))
    if expr.is_Add or expr.is_Mul:
        first, *rest = (laurent(argument, h, terms) for argument in expr.args)
        for part in rest:
            first = first + part if expr.is_Add else first * part
        return first
    if expr.is_Pow and not expr.exp.has(h):
        return laurent(expr.base, h, terms).power(expr.exp)
    if expr.has(sp.Piecewise, sp.Abs, sp.sign, sp.Min, sp.Max):
        raise NoSeriesError
    # A function that is smooth there, of arguments whose own singularities are removable.
    smooth = []
    for argument in expr.args:
        if argument.has(h):
            inner = laurent(argument, h, terms).stripped(0)
            if inner.start < 0 or inner.end <= 0:
                raise NoSeriesError
            terms, argument = min(terms, inner.end), sp.Add(*(inner[n] * h**n for n in range(inner.end)))
        smooth.append(argument)
    derivative, coefficients = expr.func(*smooth), []
    for n in range(terms):
        coefficients.append(derivative.xreplace({h: sp.S.Zero}) / sp.factorial(n))
        if coefficients[-1].has(*UNDEFINED):
            raise NoSeriesError
        if n + 1 < terms:
            derivative = sp.expand_mul(diff(derivative, h))
    return Series(0, tuple(coefficients))


def limit(expr: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """`expr` at `values`, through removable singularities. NaN if it has no value there."""
    if (direct := _substitute(expr, values)) is not sp.nan or len(values) == 0:
        return direct
    if len(values) > 1:
        for symbol, value in values.items():
            expr = limit(expr, {symbol: value})
        return expr
    ((symbol, value),) = values.items()
    if isinstance(expr, sp.Piecewise):
        pieces = [(limit(piece, values), _substitute(when, values)) for piece, when in expr.args]
        return sp.nan if any(when is sp.nan for _, when in pieces) else _substitute(sp.Piecewise(*pieces), {})
    arguments = [limit(argument, values) if isinstance(argument, sp.Expr) else argument for argument in expr.args]
    if sp.nan not in arguments and arguments and (result := _substitute(expr.func(*arguments), {})) is not sp.nan:
        return result
    h = sp.Dummy()
    for terms in _TERMS_TO_TRY:
        try:
            series = laurent(expr.xreplace({symbol: value + h}), h, terms).stripped(0)
            if series.coefficients:
                return series[0] if series.start >= 0 else sp.nan
        except NoSeriesError:
            continue
    return sp.nan


def _substitute(expr: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    try:
        result = substituted(expr, values)
    except (TypeError, ValueError):  # a comparison with something that is not a real number
        return sp.nan
    return sp.nan if result.has(*UNDEFINED) else result
