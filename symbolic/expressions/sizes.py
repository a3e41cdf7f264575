"""The sizes that an expression may have, whether it was typed or built in sympy.

sympy computes as it builds: it multiplies out powers of numbers, and evaluates a constant to learn its sign. One such
step on an absurd number cannot be interrupted. So each part is measured before anything is built upon it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import sympy as sp
from mpmath.libmp import NoConvergence

from ...errors import InputError

MAX_PARTS = 50_000  # names, numbers and operations, with a shared part counted wherever it stands
MAX_DEFINED = 5_000  # parts of one definition, written out: each further one may double that
MAX_LEVELS = 130  # of operations within operations
MAX_DIGITS = 1000  # of a numerator, a denominator, or the whole part of a constant
MAX_EXPONENT = 1000
MAX_GAMMA = 400  # in size, of a number whose Gamma is taken
MAX_DIFFERENTIATED = 5_000  # parts of what `diff` is applied to, at each order
MAX_ORDER = 32  # of a derivative

_LARGEST = 10**MAX_DIGITS
_SMALLEST = sp.Float(10) ** -100_000  # exp(-kappa*T) may well be far below any float
_MAX_PRODUCT_BITS = 10 * _LARGEST.bit_length()  # generous, since digits may cancel


class Size(NamedTuple):
    parts: int
    levels: int
    is_constant: bool


class Ruler:
    """Measures each part of an expression once, and raises InputError at the innermost one that is too large."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[sp.Basic, Size]] = {}  # by identity: comparing large expressions is itself slow

    def measure(self, node: sp.Basic, level: int = 1) -> Size:
        if id(node) in self._seen:
            _, size = self._seen[id(node)]
            return size
        inner = [self.measure(part, level + 1) for part in node.args] if level <= MAX_LEVELS else []
        size = Size(
            parts=1 + sum(part.parts for part in inner),
            levels=1 + max((part.levels for part in inner), default=0),
            is_constant=all(part.is_constant for part in inner) if inner else bool(node.is_Atom and node.is_number),
        )
        if max(level, size.levels) > MAX_LEVELS:
            raise InputError(f"the expression is nested more than {MAX_LEVELS} operations deep")
        require_parts(size.parts)
        if node.is_Rational and max(abs(node.p), node.q) >= _LARGEST:
            raise InputError(f"a number is too long; the limit is {MAX_DIGITS} digits")
        if node.is_Pow:
            require_exponent(node.exp)
        if inner and size.is_constant and isinstance(node, sp.Expr):
            _require_moderate(node)
        self._seen[id(node)] = node, size
        return size


def require_parts(count: int) -> None:
    if count > MAX_PARTS:
        raise InputError(f"written out, the expression has more than {MAX_PARTS:,} names, numbers and operations")


def require_exponent(exponent: sp.Expr) -> None:
    """Before a power is built."""
    coefficients = [term.as_coeff_Mul()[0] for term in sp.Add.make_args(exponent)]
    largest = max((abs(coefficient) for coefficient in coefficients if coefficient.is_finite), default=0)
    if largest > MAX_EXPONENT:
        raise InputError(f"the power is too large; exponents go up to {MAX_EXPONENT}")


def require_product(factors: Iterable[sp.Expr]) -> None:
    """Before the factors are multiplied. Some of their digits may yet cancel."""
    coefficients = (factor.as_coeff_Mul()[0] for factor in factors)
    bits = sum(max(abs(c.p), c.q).bit_length() - 1 for c in coefficients if c.is_Rational)
    if bits > _MAX_PRODUCT_BITS:
        raise InputError(f"a product of numbers is too long; the limit is {MAX_DIGITS} digits")


def _require_moderate(constant: sp.Expr) -> None:
    try:
        value = constant.evalf(5)
    except NoConvergence:  # of the series for kummer_damping, which is bounded
        return
    for part in value.atoms(sp.Float):
        if abs(part) >= _LARGEST:
            raise InputError(f"a constant is too large; the limit is 1e{MAX_DIGITS}")
        if 0 < abs(part) < _SMALLEST:
            raise InputError("a constant is too close to zero; write 0")
