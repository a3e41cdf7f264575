"""log of Gamma(b)/Gamma(a + b) y**a M(a, a + b, -y), for complex a and b and positive y.

It is the mean of y**a Gamma(b + N)/Gamma(a + b + N) over a Poisson N, a sum whose terms have one sign for real
arguments. Where the terms cancel, Euler's integral is taken along a line through its saddle point. For a large
y the sum is an integral over N, which is taken through its own saddle point.
"""

import cmath
import math

import numpy as np

from ....numerics.jit import inline, kernel
from ....support.types import Array, Complex

_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)  # of log Gamma, from the highest
_LARGE = 12  # from here on, that series has full accuracy
_EXCESS = tuple(1 / (n + 2) for n in range(15, -1, -1))  # of (u - log(1 + u))/u**2, in -u
_MANY = 2000.0  # the y from which the sum is slow
_TOO_MANY = 1e10
_LARGEST_LOSS = 30.0  # the sum of the terms' sizes, where the result is at most 1


@inline
def _log1p(u: complex) -> complex:
    return complex(0.5 * math.log1p(u.real * (2 + u.real) + u.imag * u.imag), math.atan2(u.imag, 1 + u.real))


@inline
def _excess(u: complex) -> complex:
    """u - log(1 + u)."""
    if abs(u) > 0.1:
        return u - _log1p(u)
    total = 0j
    for coefficient in _EXCESS:
        total = coefficient - total * u
    return total * u * u


@inline
def _stirling(u: complex) -> complex:
    total, inverse = 0j, 1 / u
    for coefficient in _STIRLING:
        total = total * inverse * inverse + coefficient
    return total * inverse


@kernel
def _log_ratio(z: complex, a: complex, y: float) -> complex:
    """log(y**a Gamma(z)/Gamma(z + a)), up to whole turns, without the cancellation of two large logarithms."""
    shifted = 1 + 0j
    while min(z.real, (z + a).real) < _LARGE:
        shifted, z = shifted * (z + a) / z, z + 1
    return (
        cmath.log(shifted)
        + a
        - (z - 0.5) * _log1p(a / z)
        - a * _log1p((z + a - y) / y)
        + _stirling(z)
        - _stirling(z + a)
    )


@kernel
def _by_series(a: complex, b: complex, y: float) -> tuple[complex, float]:
    """The logarithm, and that of the sum of the terms' sizes."""
    mode = np.floor(y)
    total, sizes, chances = 1 + 0j, 1.0, 1.0
    for side in (1, -1):
        term, chance, n = 1 + 0j, 1.0, float(mode)
        while n + side >= 0 and sizes < 1e290:
            if side > 0:
                top, bottom, odds = b + n, a + b + n, y / (n + 1)
            else:
                top, bottom, odds = a + b + (n - 1), b + (n - 1), n / y
            term = term * top * bottom.conjugate() * (odds / (bottom.real**2 + bottom.imag**2))
            size, chance, n = abs(term.real) + abs(term.imag), chance * odds, n + side
            total, sizes, chances = total + term, sizes + size, chances + chance
            if size < 1e-17 * sizes and chance < 1e-17:
                break
    first = _log_ratio(b + mode, a, y) - math.log(chances)
    return first + cmath.log(total), first.real + math.log(sizes) if sizes < 1e290 else math.inf


@kernel
def _log_term(a: complex, b: complex, y: float, x: complex) -> complex:
    """Of the sum, at N = y + x, with no two large numbers subtracted."""
    z, t = b + y + x, x / y
    chance = y * ((1 + t) * _excess(t) - t * t) - _log1p(t) / 2 - math.log(2 * math.pi * y) / 2 - _stirling(y + x)
    ratio = z * _excess(a / z) + _log1p(a / z) / 2 - a * _log1p((a + b + x) / y) + _stirling(z) - _stirling(z + a)
    return chance + ratio


@kernel
def _by_integral(a: complex, b: complex, y: float) -> complex:
    """By the trapezoidal rule. NaN unless the terms that matter are near N = y."""
    whole = y + a + b
    peak = -2 * a * y / (whole + cmath.sqrt(whole * whole - 4 * y * a))
    if not abs(peak) < 0.2 * y:
        return complex(math.nan)
    h, height, total = 0.5 * math.sqrt(y), _log_term(a, b, y, peak), 1 + 0j
    for n in range(1, 23):  # eleven standard deviations of N
        above, below = _log_term(a, b, y, peak + n * h), _log_term(a, b, y, peak - n * h)
        total += cmath.exp(above - height) + cmath.exp(below - height)
    return height + cmath.log(total * h)


@kernel
def _by_saddle(a: complex, b: complex, y: float) -> complex:
    """Of exp(-y t) (y t)**a (1 - t)**b/Gamma(a) over r = log(t/(1 - t)), by the trapezoidal rule."""
    whole = y + a + b
    peak = 2 * a / (whole + cmath.sqrt(whole * whole - 4 * y * a))
    curvature = peak * (1 - peak) * (whole - 2 * y * peak)
    centre = cmath.log(peak / (1 - peak))
    h, total = min(0.08, 0.25 / math.sqrt(abs(curvature))), 1 + 0j
    for side in (1, -1):
        for n in range(1, 20_000):
            offset = side * n * h
            grown = _log1p(peak * math.expm1(offset))  # log of (1 - peak)/(1 - t)
            change = peak * (1 - peak) * math.expm1(offset) * cmath.exp(-grown)
            term = cmath.exp(a * offset - (a + b) * grown - y * change)
            total += term
            if abs(term) < 1e-17:
                break
    shifted, z = 1 + 0j, a
    while z.real < _LARGE:
        shifted, z = shifted * z, z + 1
    log_gamma = (z - 0.5) * cmath.log(z) - z + math.log(2 * math.pi) / 2 + _stirling(z) - cmath.log(shifted)
    height = a * cmath.log(y * peak) + b * _log1p(-peak) - y * peak
    return height - log_gamma + cmath.log(total * h) if abs(centre.imag) < math.pi / 2 else complex(math.nan)


@kernel
def log_kummer(a: Complex, b: Complex, y: Array, is_small: bool) -> Complex:
    """The error is a share of one, or of the result itself if that `is_small`."""
    values = np.empty_like(a)
    for i in range(len(a)):
        if not b[i].real > 0:
            values[i] = math.inf
            continue
        quick = _by_integral(a[i], b[i], y[i]) if y[i] > _MANY else complex(math.nan)
        if math.isnan(quick.real) and y[i] > _MANY and a[i].real > 4:
            quick = _by_saddle(a[i], b[i], y[i])
        if not math.isnan(quick.real):
            values[i] = quick
            continue
        if y[i] > _TOO_MANY:
            values[i] = math.nan
            continue
        values[i], sizes = _by_series(a[i], b[i], y[i])
        is_lost = sizes > math.log(_LARGEST_LOSS)
        if (is_lost or is_small) and sizes > values[i].real + 3 and a[i].real > 0.5:
            better = _by_saddle(a[i], b[i], y[i])
            values[i] = better if is_lost or not math.isnan(better.real) else values[i]
    return values
