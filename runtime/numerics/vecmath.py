"""Elementary functions without calls or branches, for loops that must vectorise.

A call to the C library stops LLVM from vectorising a loop. These reduce the argument and sum a Taylor series.
They are accurate to a few units in the last place, and pass infinities and NaN on as numpy does.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import inline

_LN2_HIGH = 0.693147180369123816490  # 32 significant bits: its product with an exponent is exact
_LN2_LOW = 1.90821492927058770002e-10
_ROUND = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
_TINY = 2.0**-1022
_HALF_PI_PARTS = (1.57079632673412561417, 6.07710050630396597660e-11, 2.02226624879595063154e-21)

_EXPM1 = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_ATANH = tuple(2 / n for n in range(21, 1, -2))
_SIN = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(17, 1, -2))
_COS = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(16, 0, -2))


def _reinterpret(source: Any, target: Any) -> Any:
    def typed(_context: Any, _value: Any) -> Any:
        def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), build

    return intrinsic(typed)


def _horner(_context: Any, value: Any, coefficients: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total = builder.extract_value(arguments[1], 0)
        for index in range(1, coefficients.count):
            product = builder.fmul(total, arguments[0], flags=("contract",))
            total = builder.fadd(product, builder.extract_value(arguments[1], index), flags=("contract",))
        return total

    return value(value, coefficients), build


bits_of = _reinterpret(types.float64, types.int64)
from_bits = _reinterpret(types.int64, types.float64)
horner = intrinsic(_horner)  # horner(u, coefficients), highest power first, unrolled


@inline
def maximum(a: float, b: float) -> float:
    """The larger; `a` if either is NaN."""
    return b if b > a else a


@inline
def minimum(a: float, b: float) -> float:
    """The smaller; `a` if either is NaN."""
    return b if b < a else a


@inline
def _split_exp(u: float) -> tuple[float, float, float]:
    """(q, a, b) with exp(u) = (1 + q) a b. Two powers of two let the product overflow and underflow properly."""
    u = minimum(maximum(u, -750.0), 750.0)
    shifted = u * (1 / math.log(2)) + _ROUND
    n = shifted - _ROUND
    r = (u - n * _LN2_HIGH) - n * _LN2_LOW
    k = bits_of(shifted) - bits_of(_ROUND)
    half = k >> 1
    return r + r * r * horner(r, _EXPM1), from_bits((half + 1023) << 52), from_bits((k - half + 1023) << 52)


@inline
def exp(u: float) -> float:
    q, a, b = _split_exp(u)
    return (1.0 + q) * a * b


@inline
def expm1(u: float) -> float:
    q, a, b = _split_exp(u)
    scale = a * b
    return (1.0 + q) * a * b if u > 40.0 else q * scale + (scale - 1.0)


@inline
def scaled_log(u: float, exponent_offset: float) -> float:
    """log(u 2^exponent_offset) for finite u above 2^-1022: u = 2^n m, and log(m) = 2 atanh((m - 1)/(m + 1))."""
    bits = bits_of(u)
    k = (bits - bits_of(math.sqrt(0.5))) >> 52
    f = from_bits(bits - (k << 52)) - 1.0
    n: float = from_bits(bits_of(_ROUND) + k) - _ROUND + exponent_offset
    s = f / (2.0 + f)
    square = s * s
    log_m: float = f - s * (f - square * horner(square, _ATANH))
    return n * _LN2_HIGH + (log_m + n * _LN2_LOW)


@inline
def log(u: float) -> float:
    small = u < _TINY
    value = scaled_log(u * 2.0**54 if small else u, -54.0 if small else 0.0)
    value = value if u < np.inf else u
    return value if u > 0.0 else (-np.inf if u == 0.0 else np.nan)


@inline
def power(base: float, exponent: float) -> float:
    """base**exponent. The relative error is a few units in the last place times |exponent log(base)|."""
    size = exp(exponent * log(abs(base)))
    sign = 1.0 if np.floor(0.5 * exponent) == 0.5 * exponent else (-1.0 if np.floor(exponent) == exponent else np.nan)
    value = size * sign if base < 0.0 else size
    return 1.0 if exponent == 0.0 else value


@inline
def sin_cos_near_zero(r: float) -> tuple[float, float]:
    """For |r| up to pi/4."""
    square = r * r
    return r + r * square * horner(square, _SIN), 1.0 + square * horner(square, _COS)


@inline
def _sine(u: float, quarter_turns: int) -> float:
    """sin(u + quarter_turns pi/2), with full accuracy for |u| up to a million."""
    shifted = u * (2 / math.pi) + _ROUND
    n = shifted - _ROUND
    r = ((u - n * _HALF_PI_PARTS[0]) - n * _HALF_PI_PARTS[1]) - n * _HALF_PI_PARTS[2]
    sine, cosine = sin_cos_near_zero(r)
    quadrant = bits_of(shifted) + quarter_turns
    value = cosine if quadrant & 1 else sine
    value = -value if quadrant & 2 else value
    return value if abs(u) < 1e9 else np.nan


@inline
def sin(u: float) -> float:
    return _sine(u, 0)


@inline
def cos(u: float) -> float:
    return _sine(u, 1)


@inline
def tan(u: float) -> float:
    return _sine(u, 0) / _sine(u, 1)


@inline
def sinh(u: float) -> float:
    return 0.5 * (expm1(u) - expm1(-u))


@inline
def cosh(u: float) -> float:
    return 0.5 * (exp(u) + exp(-u))


@inline
def tanh(u: float) -> float:
    grown = expm1(2.0 * minimum(u, 20.0))
    return grown / (grown + 2.0)


def _mills_coefficients() -> tuple[float, ...]:
    """(3 + u) exp(u**2/2) Phi(-u) as a polynomial in (u - 3)/(u + 3), through Chebyshev points."""

    def scaled(y: float) -> float:
        u = 3 * (1 + y) / (1 - y)
        if u < 3:
            return (3 + u) * math.exp(u * u / 2) * math.erfc(u / math.sqrt(2)) / 2
        fraction = u
        for n in range(120, 0, -1):
            fraction = u + n / fraction
        return (3 + u) / fraction / math.sqrt(2 * math.pi)

    chebyshev = np.polynomial.chebyshev
    return tuple(map(float, chebyshev.cheb2poly(chebyshev.chebinterpolate(np.vectorize(scaled), 21))[::-1]))


_MILLS = _mills_coefficients()


@inline
def normal_cdf(u: float) -> float:
    """To 1e-13 of its value, in the lower tail too."""
    size = minimum(abs(u), 40.0)
    inverse = 1.0 / (3.0 + size)
    tail: float = exp(-0.5 * size * size) * horner((size - 3.0) * inverse, _MILLS) * inverse
    return 1.0 - tail if u > 0.0 else tail
