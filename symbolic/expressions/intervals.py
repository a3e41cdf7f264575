"""Rigorous evaluation at a point: exact while everything is rational, and in 256-bit intervals beyond."""

import itertools
import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from .functions import kummer_damping
from .matrices import ExpEntry, Pattern
from .sizes import MAX_GAMMA

Point = Mapping[sp.Symbol, sp.Expr]
Enclosure = Any  # a Fraction, or an mpmath interval

_iv = mpmath.ctx_iv.MPIntervalContext()
_iv.prec = 256
_mp = mpmath.MPContext()
_mp.prec = 320
_SURE_BITS = 250  # of a value found at a point, or of a series that is cut off
_HIGHEST_POWER, _HIGHEST_ROOT = 2000, 100  # that are taken exactly
_MOST_BITS = 100_000  # of an exact fraction
_LARGEST_ARGUMENT = 10**9  # exp or sin of more would take unbounded time
_LONGEST_SERIES = 400  # the 1/u from which the expansion of kummer_damping in u is used
_EXPANSION_TERMS = 40
_FIXED_BITS = 240  # after the point, in the entries of a matrix exponential
_SCALED_BITS, _MATRIX_TERMS = 16, 14  # below a norm of 2**-16, so many terms leave out less than one unit
_MOST_MATRIX_BITS = 2000  # of the whole part of a matrix exponential, whose norm beyond that is not worth having

# The signs of lhs - rhs that each relation allows.
SIGNS_OF = {
    ">": frozenset({1}),
    ">=": frozenset({0, 1}),
    "<": frozenset({-1}),
    "<=": frozenset({-1, 0}),
    "==": frozenset({0}),
    "!=": frozenset({-1, 1}),
}


class UndecidedError(Exception):
    """The expression is not a real number at the point, or a comparison within it is too close to call."""


def _interval(value: Enclosure) -> Any:
    return _iv.mpf(value.numerator) / value.denominator if isinstance(value, Fraction) else value


def _sign(value: Enclosure) -> int:
    if isinstance(value, Fraction):
        if value == 0:
            return 0
        return 1 if value > 0 else -1
    if value.a > 0 or value.b < 0:
        return 1 if value.a > 0 else -1
    raise UndecidedError


def _short(value: Enclosure, times: int = 1) -> Enclosure:
    """An interval in place of a fraction that is too long, or would be if raised to the power `times`."""
    if not isinstance(value, Fraction):
        return value
    bits = value.numerator.bit_length() + value.denominator.bit_length()
    return _interval(value) if bits * times > _MOST_BITS else value


def _combine(operation: Callable[[Any, Any], Any], a: Enclosure, b: Enclosure) -> Enclosure:
    a, b = _short(a), _short(b)
    if isinstance(a, Fraction) and isinstance(b, Fraction):
        return operation(a, b)
    return operation(_interval(a), _interval(b))


def _moderate(value: Enclosure) -> Any:
    if not abs(_interval(value)).b < _LARGEST_ARGUMENT:
        raise UndecidedError
    return _interval(value)


def _exp(value: Enclosure) -> Enclosure:
    return Fraction(1) if isinstance(value, Fraction) and not value else _iv.exp(_moderate(value))


def _log(value: Enclosure) -> Enclosure:
    if _sign(value) <= 0:
        raise UndecidedError
    return Fraction(0) if isinstance(value, Fraction) and value == 1 else _iv.log(_interval(value))


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    if isinstance(exponent, Fraction):
        base = _short(base, min(abs(exponent.numerator), _HIGHEST_POWER))
    if isinstance(exponent, Fraction) and exponent.denominator == 1 and abs(exponent) <= _HIGHEST_POWER:
        if exponent < 0 and _sign(base) == 0:
            raise UndecidedError
        return base ** int(exponent)
    if _sign(base) == 0 and _sign(exponent) > 0:
        return base
    if isinstance(base, Fraction) and isinstance(exponent, Fraction):
        root = _exact_root(base, exponent.denominator)
        if root is not None and abs(exponent.numerator) <= _HIGHEST_POWER:
            return root**exponent.numerator
    logarithm = _log(base)
    return Fraction(1) if isinstance(logarithm, Fraction) else _exp(_combine(operator.mul, logarithm, exponent))


def _exact_root(value: Fraction, degree: int) -> Fraction | None:
    if value <= 0 or degree > _HIGHEST_ROOT:
        return None
    top, is_top_exact = sp.integer_nthroot(value.numerator, degree)
    bottom, is_bottom_exact = sp.integer_nthroot(value.denominator, degree)
    return Fraction(int(top), int(bottom)) if is_top_exact and is_bottom_exact else None


def _monotone(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """For functions that mpmath has at points only: evaluate both ends with 64 spare bits, and widen."""

    def enclose(value: Any) -> Any:
        ends = [function(_mp.make_mpf(end)) for end in value._mpi_]
        if not all(isinstance(end, _mp.mpf) for end in ends):
            raise UndecidedError
        slack = _iv.mpf([-1, 1]) * _iv.mpf(2) ** -_SURE_BITS
        return _iv.make_mpf((min(ends)._mpf_, max(ends)._mpf_)) * (1 + slack)

    return enclose


def _gamma(value: Enclosure) -> Enclosure:
    """An interval that holds a pole gives an infinite one."""
    if not abs(_interval(value)).b <= MAX_GAMMA:
        raise UndecidedError
    if isinstance(value, Fraction) and value.denominator == 1:
        if value <= 0:
            raise UndecidedError
        return Fraction(math.factorial(int(value) - 1))
    slack = _iv.mpf([-1, 1]) * _iv.mpf(2) ** -_SURE_BITS
    return _iv.gamma(_interval(value)) * (1 + slack)


def _kummer_damping(a: Enclosure, u: Enclosure) -> Enclosure:
    """With z = 1/u it is z times the integral of exp(-z s) (1 - s)**(a - 1) over [0, 1]."""
    if _sign(a) <= 0 or _sign(u) < 0:
        raise UndecidedError
    if _sign(u) == 0:
        return Fraction(1)
    z = 1 / _interval(u)
    return (_kummer_series if z.b < _LONGEST_SERIES else _kummer_expansion)(_interval(a), z)


def _kummer_series(a: Any, z: Any) -> Any:
    """z exp(-z) times the sum of z**n/(n! (a + n)). Past n = 2 z the terms halve, so the rest is less than the last."""
    total, power, halving = _iv.mpf(0), _iv.mpf(1), 2 * float(z.b) + 1
    for n in itertools.count():
        total += (term := power / (a + n))
        if n > halving and (term * 2**_SURE_BITS).b < total.a:
            break
        power *= z / (n + 1)
    return z * _iv.exp(-z) * (total + term * _iv.mpf([0, 1]))


def _kummer_expansion(a: Any, z: Any) -> Any:
    """The sum of (1 - a)_n u**n, from Taylor's formula for (1 - s)**(a - 1) on [0, 1/2].

    The integral beyond 1/2 is at most z exp(-z/2)/a. Carrying the n-th term on to infinity adds at most
    2**(n + 1) exp(-z/4) times that term, and Lagrange's remainder is at most 2**(n + 1) times the first term left out.
    """
    total, term = _iv.mpf(0), _iv.mpf(1)
    tail = _iv.exp(-min(z.a, _iv.mpf(4000)) / 4)  # at least exp(-z/4); the cap keeps exp quick
    error = 4 * tail / a  # z exp(-z/4) is less than 4
    for n in range(_EXPANSION_TERMS):
        total += term
        error += abs(term) * 2 ** (n + 1) * tail
        term *= (n + 1 - a) / z
    return total + (error + abs(term) * 2 ** (_EXPANSION_TERMS + 1)) * _iv.mpf([-1, 1])


def _exponential_row(pattern: Pattern, u: Enclosure, coefficients: list[Enclosure]) -> list[Enclosure]:
    """w' exp(u A), by scaling and squaring in fixed point. `error` bounds the row sums of the error, in its units."""
    size, one = pattern.size, 2**_FIXED_BITS
    *rows, weights = filled = [[_iv.mpf(0)] * size for _ in range(size + 1)]
    for coefficient, part in zip(coefficients, pattern.parts, strict=True):
        for i, j, weight in part:
            filled[i][j] += _interval(coefficient) * weight.p / weight.q
    norm = max(sum(map(abs, row), _iv.mpf(0)).b for row in rows)
    squarings = _SCALED_BITS + int(_moderate(norm * abs(_interval(u))).b).bit_length()
    scale = _interval(u) * one / 2**squarings
    scaled = [[entry * scale for entry in row] for row in rows]
    small = np.array([[int(entry.a) for entry in row] for row in scaled], object)
    uncertain = max(sum(int(entry.delta.b) + 2 for entry in row) for row in scaled)
    power = identity = np.eye(size, dtype=object) * one
    for order in range(_MATRIX_TERMS, 0, -1):
        power = identity + small.dot(power) // (order * one)
    error = 2 * (uncertain + size + 1)
    for _ in range(squarings):
        if (largest := max(abs(power).sum(axis=1))).bit_length() > _FIXED_BITS + _MOST_MATRIX_BITS:
            raise UndecidedError
        power, error = power.dot(power) // one, error * (2 * largest + error) // one + size + 1
        if error.bit_length() > _FIXED_BITS + _MOST_MATRIX_BITS:
            raise UndecidedError
    slack = _iv.mpf([-error, error])
    return [sum(w * (slack + entry) for w, entry in zip(weights, column, strict=True)) / one for column in power.T]


_FUNCTIONS: dict[Any, Callable[[Any], Any]] = {
    sp.sin: _iv.sin,
    sp.cos: _iv.cos,
    sp.tan: _iv.tan,
    sp.sinh: lambda u: (_iv.exp(u) - _iv.exp(-u)) / 2,
    sp.cosh: lambda u: (_iv.exp(u) + _iv.exp(-u)) / 2,
    sp.tanh: lambda u: 1 - 2 / (_iv.exp(2 * u) + 1),
    **{getattr(sp, name): _monotone(getattr(_mp, name)) for name in ("asin", "acos", "atan", "asinh", "erf")},
}


class Evaluator:
    """Evaluates at one point. With `avoid_ties`, a point on the edge between two pieces is undecided."""

    def __init__(self, point: Point, avoid_ties: bool = False) -> None:
        self._point, self._avoid_ties = point, avoid_ties
        self._seen: dict[sp.Expr, Enclosure] = {}
        self._rows: dict[tuple[sp.Basic, ...], list[Enclosure]] = {}

    def sign(self, expr: sp.Expr) -> int | None:
        """-1, 0 or 1 for certain, or None."""
        try:
            return _sign(self.value(expr))
        except UndecidedError:
            return None

    def approximate(self, expr: sp.Expr) -> float:
        """The nearest float, or NaN."""
        if expr in (sp.oo, -sp.oo):
            return float(expr)
        try:
            return float(_mp.make_mpf(_interval(self.value(expr)).mid._mpi_[0]))
        except UndecidedError:
            return math.nan

    def truth(self, condition: sp.Basic) -> bool | None:
        """True or False for certain, or None."""
        if isinstance(condition, sp.Rel):
            sign = self.sign(condition.lhs - condition.rhs)
            return None if sign is None else sign in SIGNS_OF[condition.rel_op]
        if isinstance(condition, sp.And | sp.Or):
            decisive = isinstance(condition, sp.Or)  # one true part settles an "or", and one false part an "and"
            parts = [self.truth(part) for part in condition.args]
            if decisive in parts:
                return decisive
            return None if None in parts else not decisive
        return bool(condition) if condition.is_Atom else self.truth(condition.to_nnf(simplify=False))

    def value(self, expr: sp.Expr) -> Enclosure:
        if expr not in self._seen:
            result = self._compute(expr)
            if not isinstance(result, Fraction) and not abs(result).b < _iv.inf:
                raise UndecidedError
            self._seen[expr] = result
        return self._seen[expr]

    def _compute(self, expr: sp.Expr) -> Enclosure:
        if expr.is_Rational:
            return Fraction(int(expr.p), int(expr.q))
        if expr in self._point:
            return self.value(self._point[expr])
        if expr in (sp.pi, sp.E):
            return _iv.pi * 1 if expr is sp.pi else _exp(Fraction(1))
        if isinstance(expr, sp.Piecewise):
            return self._piece(expr)
        if isinstance(expr, ExpEntry):
            return self._entry(expr)
        arguments = [self.value(argument) for argument in expr.args]
        if expr.is_Mul and any(isinstance(factor, Fraction) and not factor for factor in arguments):
            return Fraction(0)
        if expr.is_Add or expr.is_Mul:
            return reduce(lambda a, b: _combine(operator.add if expr.is_Add else operator.mul, a, b), arguments)
        if expr.is_Pow:
            return _power(*arguments)
        if isinstance(expr, kummer_damping):
            return _kummer_damping(*arguments)
        if isinstance(expr, sp.Min | sp.Max):
            side = 1 if isinstance(expr, sp.Max) else -1
            return reduce(lambda a, b: a if side * _sign(_combine(operator.sub, a, b)) >= 0 else b, arguments)
        exact = {sp.exp: _exp, sp.log: _log, sp.gamma: _gamma, sp.Abs: abs, sp.sign: lambda u: Fraction(_sign(u))}
        if expr.func in exact:
            return exact[expr.func](arguments[0])
        if expr.func in _FUNCTIONS:
            if isinstance(arguments[0], Fraction) and not arguments[0]:
                return self.value(expr.func(0))
            return _FUNCTIONS[expr.func](_moderate(arguments[0]))
        raise UndecidedError

    def _entry(self, entry: ExpEntry) -> Enclosure:
        if not entry.row.is_plain:
            raise UndecidedError
        if (key := (entry.row, entry.time, *entry.coefficients)) not in self._rows:
            coefficients = [self.value(coefficient) for coefficient in entry.coefficients]
            self._rows[key] = _exponential_row(entry.row.pattern, self.value(entry.time), coefficients)
        return self._rows[key][entry.column]

    def _piece(self, pieces: sp.Piecewise) -> Enclosure:
        for value, when in pieces.args:
            if self._avoid_ties and not all(self.sign(edge.lhs - edge.rhs) for edge in when.atoms(sp.Rel)):
                raise UndecidedError
            if (chosen := self.truth(when)) is None:
                break
            if chosen:
                return self.value(value)
        raise UndecidedError


class OnInterval(Evaluator):
    """Evaluates for all values of one variable between two ends at once."""

    def __init__(self, u: sp.Symbol, lower: sp.Expr, upper: sp.Expr) -> None:
        super().__init__({})
        self._variable, self._span = u, (lower, upper)

    def _compute(self, expr: sp.Expr) -> Enclosure:
        if expr != self._variable:
            return super()._compute(expr)
        lower, upper = (_interval(self.value(end)) for end in self._span)
        return _iv.mpf([lower.a, upper.b])
