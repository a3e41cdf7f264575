"""Builds what sympy's own constructors would take minutes or years over. Where they are quick, they are used."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from ...errors import InputError
from .sizes import MAX_GAMMA, Ruler, require_exponent, require_product

_FEW_ARGUMENTS = 8  # sympy compares the arguments of Min and Max in pairs, at some milliseconds a pair
_FEW_CLAUSES = 32  # of a condition that is multiplied out
_LOW_ROOT = 100  # sympy takes roots up to this degree quickly
_SMALL_PRIME = 2**15  # trial division goes this far


class Max(sp.Max):  # type: ignore[misc]
    """sympy's Max, cheap to build and to rebuild however many arguments it has."""

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        return _extremum(cls, sp.Max, arguments, options)


class Min(sp.Min):  # type: ignore[misc]
    """As `Max`."""

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        return _extremum(cls, sp.Min, arguments, options)


def _extremum(wide: Any, plain: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    flat = {part for whole in map(sp.S, arguments) for part in (whole.args if isinstance(whole, plain) else [whole])}
    numbers = {part for part in flat if part.is_number}
    if len(flat) > _FEW_ARGUMENTS and numbers:
        flat = (flat - numbers | {plain(*numbers)}) - {plain.identity}
    if len(flat) <= _FEW_ARGUMENTS:
        return plain(*flat, **options)
    return plain.__new__(wide, *flat, evaluate=False)


class Piecewise(sp.Piecewise):  # type: ignore[misc]
    """sympy's Piecewise joins neighbours of equal value, and multiplies out their conditions: n pieces of the form
    `a and b` make 2**n clauses. This one leaves such pieces apart."""

    def __new__(cls, *pieces: Any, **options: Any) -> Any:
        pieces = tuple((value, _plain(sp.S(when))) for value, when in pieces)
        runs = [[when for _, when in run] for _, run in itertools.groupby(pieces, lambda piece: piece[0])]
        if all(len(run) == 1 or math.prod(map(_clauses, run)) <= _FEW_CLAUSES for run in runs):
            return sp.Piecewise(*pieces, **options)
        return sp.Piecewise.__new__(cls, *pieces, evaluate=False)


def _plain(condition: sp.Basic) -> sp.Basic:
    """In `and` and `or` alone, as it is saved. sympy turns a Piecewise within a condition into if-then-else."""
    if not condition.has(sp.Piecewise, sp.ITE, sp.Not):
        return condition
    return ExprCondPair(0, condition).cond.to_nnf(simplify=False)


def _clauses(condition: sp.Basic) -> int:
    """How many there are once it is written as `(a or b) and (c or d) and ...`."""
    if isinstance(condition, sp.And):
        return sum(map(_clauses, condition.args))
    return math.prod(map(_clauses, condition.args)) if isinstance(condition, sp.Or) else 1


def product(factors: Sequence[sp.Expr]) -> sp.Expr:
    require_product(factors)
    return sp.Mul(*factors)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """For 24**0.987654321987 sympy would gather 2**962962965961 * 3**987654321987 under one root."""
    require_exponent(exponent)
    if not _is_high_root(exponent):
        return base**exponent
    return sp.Mul(*(factor ** (times * exponent) for factor, times in _by_primes(base)))


def exp(argument: sp.Expr) -> sp.Expr:
    """sympy turns n*log(a) into log(a**n) anywhere within the argument, so those are powers too."""

    def is_power(node: sp.Basic) -> bool:
        return bool(node.is_Mul) and any(isinstance(factor, sp.log) for factor in node.args)

    def prepared(node: sp.Expr) -> sp.Expr:
        require_exponent(node)
        if not _is_high_root(node.as_coeff_Mul()[0]):
            return node
        logarithm = next(factor for factor in node.args if isinstance(factor, sp.log))
        rest = node / logarithm
        return sp.Add(*(times * rest * sp.log(factor) for factor, times in _by_primes(logarithm.args[0])))

    return sp.exp(argument.replace(is_power, prepared) if argument.has(sp.log) else argument)


def gamma(argument: sp.Expr) -> sp.Expr:
    """sympy works out the factorial of any whole number."""
    if argument.is_Rational and abs(argument) > MAX_GAMMA:
        raise InputError(f"the argument of Gamma is too large; the limit is {MAX_GAMMA}")
    return sp.gamma(argument)


def _is_high_root(exponent: sp.Expr) -> bool:
    return bool(exponent.is_Rational and exponent.q > _LOW_ROOT)


def _by_primes(base: sp.Expr) -> list[tuple[sp.Expr, int]]:
    """Factors with their multiplicities: the small primes of the coefficient, and what is left."""
    coefficient = abs(base.as_coeff_Mul()[0])
    if not coefficient.is_Rational or coefficient == 0:
        return [(base, 1)]
    primes = coefficient.factors(limit=_SMALL_PRIME)
    return [(base / coefficient, 1), *((sp.Integer(prime), times) for prime, times in primes.items())]


def _step(argument: sp.Expr, at_zero: sp.Expr) -> sp.Expr:
    return Piecewise((0, argument < 0), (1, argument > 0), (at_zero, True))


_BUILDERS: dict[Any, Any] = {
    sp.Max: Max,
    sp.Min: Min,
    sp.Piecewise: Piecewise,
    sp.Pow: power,
    sp.exp: exp,
    sp.gamma: gamma,
    sp.Heaviside: _step,
}


def rebuilt(expr: sp.Basic, atoms: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    """`expr` with these atoms replaced, built from the leaves up as if it had been read from text."""
    done, ruler = dict(atoms), Ruler()

    def build(node: sp.Basic) -> sp.Basic:
        if node not in done:
            builder = _BUILDERS.get(node.func, node.func)
            done[node] = builder(*map(build, node.args)) if node.args else node
            ruler.measure(done[node])
        return done[node]

    return build(expr)


def substituted(expr: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """`expr.xreplace(values)`, for values with many digits, such as fitted ones, that may land in exponents."""
    if not values:
        return expr
    powers = {}
    for node in expr.atoms(sp.Pow):
        if node.exp.has(*values) and _is_high_root(exponent := substituted(node.exp, values)):
            parts = _by_primes(substituted(node.base, values))
            powers[node] = sp.Mul(*(factor ** (times * exponent) for factor, times in parts))
    return expr.xreplace({**values, **powers})
