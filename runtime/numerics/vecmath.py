"""Elementary functions without calls or branches, for loops that must vectorise.

A call to the C library stops LLVM from vectorising a loop. These reduce the argument and sum a Taylor series.
They are accurate to a few units in the last place, and pass infinities and NaN on as numpy does.

    exp:  u = n log(2) + r with |r| <= log(2)/2, and exp(u) = 2**n exp(r)
    log:  u = 2**n m with m between sqrt(1/2) and sqrt(2), and log(m) = 2 atanh((m - 1)/(m + 1))
    sin:  u = n pi/2 + r with |r| <= pi/4, and n picks the sine or cosine of r, and the sign

log(2) and pi/2 are split into short parts, whose products with n are exact (Cody and Waite 1980). The powers of two
are read and written in a double's bits: a sign, 11 bits that hold the exponent plus 1023, and 52 of fraction.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import inline

_LN2_HIGH = 0.693147180369123816490  # 32 significant bits: its product with an exponent is exact
_LN2_LOW = 1.90821492927058770002e-10
_HALF_PI_PARTS = (1.57079632673412561417, 6.07710050630396597660e-11, 2.02226624879595063154e-21)

_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023
# Doubles near this one are one apart, so adding it rounds to an integer, which then stands in the low bits. That
# converts between doubles and 64-bit integers, for which AVX2 has no vector instruction.
_ROUND = 1.5 * 2.0**52
_LEAST_NORMAL = 2.0**-1022  # below it the bits of the exponent say nothing
_LIFT = 54.0  # doublings that take any positive double above that

_EXP_RANGE = 750.0  # beyond it exp is zero or infinite
_ONE_IS_LOST = 40.0  # beyond it exp(u) - 1 rounds to exp(u)
_SINE_RANGE = 1e9  # beyond it the reduction loses too many digits
_NORMAL_RANGE = 40.0  # beyond it a normal tail underflows
MILLS_MIDDLE = 3.0  # the u that is mapped to the middle of the polynomial's interval
_MILLS_DEGREE = 21

# Taylor coefficients after the first term, highest power first, as far as they reach the last digit.
_EXPM1 = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_ATANH = tuple(2 / n for n in range(21, 1, -2))
_SIN = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(17, 1, -2))
_COS = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(16, 0, -2))


def _reinterpret(source: Any, target: Any) -> Any:
    """A compiled function that reads the bits of one type as another."""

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
def _power_of_two(n: int) -> float:
    value: float = from_bits((n + _EXPONENT_BIAS) << _FRACTION_BITS)
    return value


@inline
def _split_exp(u: float) -> tuple[float, float, float]:
    """(q, a, b) with exp(u) = (1 + q) a b. Two powers of two let the product overflow and underflow properly."""
    u = minimum(maximum(u, -_EXP_RANGE), _EXP_RANGE)
    shifted = u * (1 / math.log(2)) + _ROUND
    n = shifted - _ROUND
    r = (u - n * _LN2_HIGH) - n * _LN2_LOW
    k = bits_of(shifted) - bits_of(_ROUND)  # n as an integer
    half = k >> 1
    return r + r * r * horner(r, _EXPM1), _power_of_two(half), _power_of_two(k - half)


@inline
def exp(u: float) -> float:
    q, a, b = _split_exp(u)
    return (1.0 + q) * a * b


@inline
def expm1(u: float) -> float:
    q, a, b = _split_exp(u)
    scale = a * b
    return (1.0 + q) * a * b if u > _ONE_IS_LOST else q * scale + (scale - 1.0)


@inline
def scaled_log(u: float, exponent_offset: float) -> float:
    """log(u 2^exponent_offset) for finite u above 2^-1022."""
    bits = bits_of(u)
    k = (bits - bits_of(math.sqrt(0.5))) >> _FRACTION_BITS  # the whole doublings from sqrt(1/2) to u
    f = from_bits(bits - (k << _FRACTION_BITS)) - 1.0  # m - 1
    n: float = from_bits(bits_of(_ROUND) + k) - _ROUND + exponent_offset
    s = f / (2.0 + f)
    square = s * s
    log_m: float = f - s * (f - square * horner(square, _ATANH))
    return n * _LN2_HIGH + (log_m + n * _LN2_LOW)


@inline
def log(u: float) -> float:
    is_small = u < _LEAST_NORMAL
    value = scaled_log(u * 2.0**_LIFT if is_small else u, -_LIFT if is_small else 0.0)
    value = value if u < np.inf else u
    return value if u > 0.0 else (-np.inf if u == 0.0 else np.nan)


@inline
def power(base: float, exponent: float) -> float:
    """base**exponent. The relative error is a few units in the last place times |exponent log(base)|."""
    size = exp(exponent * log(abs(base)))
    is_even, is_whole = np.floor(0.5 * exponent) == 0.5 * exponent, np.floor(exponent) == exponent
    sign = 1.0 if is_even else (-1.0 if is_whole else np.nan)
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
    value = cosine if quadrant & 1 else sine  # the last bit is a quarter turn,
    value = -value if quadrant & 2 else value  # and the one before it half a turn
    return value if abs(u) < _SINE_RANGE else np.nan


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
    grown = expm1(minimum(2.0 * u, _ONE_IS_LOST))
    return grown / (grown + 2.0)


def mills_coefficients(degree: int) -> tuple[float, ...]:
    """(c + u) exp(u**2/2) Phi(-u) as a polynomial in y = (u - c)/(u + c), through Chebyshev points.

    It tends to a constant as u grows, so one polynomial serves the whole tail.
    """
    c = MILLS_MIDDLE

    def scaled(y: float) -> float:
        u = c * (1 + y) / (1 - y)
        if u < c:
            return (c + u) * math.exp(u * u / 2) * math.erfc(u / math.sqrt(2)) / 2
        fraction = u  # Laplace's continued fraction, which cannot overflow
        for n in range(120, 0, -1):
            fraction = u + n / fraction
        return (c + u) / fraction / math.sqrt(2 * math.pi)

    chebyshev = np.polynomial.chebyshev
    lowest_first = chebyshev.cheb2poly(chebyshev.chebinterpolate(np.vectorize(scaled), degree))
    return tuple(map(float, lowest_first[::-1]))


_MILLS = mills_coefficients(_MILLS_DEGREE)


@inline
def normal_cdf(u: float) -> float:
    """To 1e-13 of its value, in the lower tail too."""
    size = minimum(abs(u), _NORMAL_RANGE)
    inverse = 1.0 / (MILLS_MIDDLE + size)
    tail: float = exp(-0.5 * size * size) * horner((size - MILLS_MIDDLE) * inverse, _MILLS) * inverse
    return 1.0 - tail if u > 0.0 else tail
