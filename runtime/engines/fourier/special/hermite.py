"""The Laplace transform of the square of a gamma variable, by Hermite's function of negative order:

    H(a, z) = the integral over t > 0 of t**(a - 1) exp(-2 z t - t**2) / Gamma(a)
            = the integral over all x of exp(w**2) (2 (z + w))**(-a) / sqrt(pi),    w = c + i x.

For a = 1 it is a multiple of Faddeeva's function. The second form holds for any order, and any c that leaves the branch
point w = -z on the left. Its integrand is a bell, on which the trapezoid rule converges geometrically, and little
cancels if the line passes near the saddle point. For Re z < 0 that point is out of reach, and then

    H(a, z) = exp(-i pi a) H(a, -z) + 2**(1 - a) sqrt(pi) exp(z**2 + i pi (1 - a)/2) H(1 - a, -i z) / Gamma(a)

for Im z >= 0, or its conjugate.
"""

import cmath
import math

import numpy as np

from ....numerics.jit import kernel
from .elementary import exponential, logarithm, reciprocal, root, square, times

_REACH = 6.2  # in x, beyond the saddle points: exp(-x**2) is below rounding there
_CLEARANCE = 1.4  # the least distance of the line from the branch point
_STEP = 0.22  # of the trapezoid rule, for a small order
_MOST_LOSS = 1e3  # by cancellation


@kernel
def _log_hermite(a: float, z: complex) -> complex:
    """For Re z >= 0. It is NaN where too many digits cancel."""
    if a == 0:
        return 0j
    radical = root(z * z + 2 * a)
    saddle = a / (z + (radical if (radical * z.conjugate()).real >= 0 else -radical))
    reach, step = _REACH + math.sqrt(abs(a) / 2), _STEP / (1 + math.sqrt(abs(a)) / 8)
    c = saddle.real if abs(z.imag) > reach + _CLEARANCE else max(saddle.real, _CLEARANCE - z.real)
    centre = z + c
    slope, total, size, count = 1j / centre, 0j, 0.0, int(reach / step)
    terms = np.empty(2 * count + 1, np.complex128)
    if a == 1:
        for n in range(len(terms)):
            x = (n - count) * step
            terms[n] = exponential(complex(-x * x, 2 * c * x)) * reciprocal(1 + times(x, slope))
    else:
        for n in range(len(terms)):
            x = (n - count) * step
            terms[n] = exponential(complex(-x * x, 2 * c * x) - times(a, logarithm(1 + times(x, slope))))
    for term in terms:
        total, size = total + term, size + abs(term.real) + abs(term.imag)
    if size * size > _MOST_LOSS**2 * square(total):
        return complex(math.nan)
    return c * c - times(a, logarithm(2 * centre)) + logarithm(times(step / math.sqrt(math.pi), total))


@kernel
def log_mean(shape: float, tilt: complex, rate: complex, shift: complex) -> complex:
    """A logarithm of E exp(tilt G - rate (G + shift)**2), for a gamma variable G of scale 1, and Re rate >= 0."""
    r = root(rate)
    z, scale = (1 - tilt) / (2 * r) + r * shift, -times(shape, logarithm(r))
    if z.real >= 0:
        return scale - rate * shift * shift + _log_hermite(shape, z)
    turn = 1j if z.imag >= 0 else -1j
    from_edge = -rate * shift * shift - turn * math.pi * shape + _log_hermite(shape, -z)
    peak = (1 - tilt) * ((1 - tilt) / (4 * rate) + shift)  # z**2 less rate shift**2, which would cancel
    constant = (1 - shape) * (math.log(2) + turn * math.pi / 2) + math.log(math.pi) / 2 - math.lgamma(shape)
    from_peak = peak + constant + _log_hermite(1 - shape, -turn * z)
    if from_peak.real > from_edge.real:
        from_edge, from_peak = from_peak, from_edge
    return scale + from_edge + logarithm(1 + cmath.exp(from_peak - from_edge))
