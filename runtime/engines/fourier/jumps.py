"""The jumps' terms in the Riccati equations (Duffie, Pan and Singleton 2000).

A source of jumps moves the coordinates by dY and the log stock by J. It adds its intensity times its excess, e = E
exp(psi.dY + u J + s J**2) - 1, to the equations. A mixture of laws is several sources. At s = 0, 1 + e is a product of
factors, each with a quadratic form Q in y = (psi, e, u, s, 1): exp(Q) for what is normal or certain, and (1 -
Q)**(-shape) for each gamma variable.

For the square, weight the law by exp(psi.dY + u J). The normal part of J stays normal, with the slope of Q in u as its
mean and the curvature as its variance. If a gamma variable is part of J too, the mean is Hermite's function.
"""

import cmath
import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.capabilities.transforms import Riccati
from ...numerics.jit import inline, kernel
from ...support.types import Array, Complex
from .special import hermite
from .special.elementary import exp_less_one, log_one_less, square, times

Indices = NDArray[np.int64]
# True if J**2 counts. Else None, which is a type of its own: kernels are then compiled without Hermite's function.
Squares = bool | None
_LINEAR = 1e-18  # below this size of s J**2, its first order is exact


class Sources(NamedTuple):
    """`RiccatiJumps`, as kernels read it."""

    terms: Indices  # a row (factor, i, j) for each
    starts: Indices  # the first term of each source, and then the number of terms
    moves_states: NDArray[np.bool_]  # for each source: whether its excess depends on psi
    size: int  # of psi, after which y has the excesses
    offset: int  # the place of the first term among the coefficients
    is_envelope: bool  # whether 1 + e is replaced by its modulus, so that the transform's has no troughs


@functools.lru_cache(maxsize=64)
def sources_of(riccati: Riccati, size: int) -> Sources | None:
    if riccati.jumps is None:
        return None
    each = riccati.jumps.sources
    terms = np.array([term for own in each for term in own], np.int64)
    moves_states = np.array([any(i < size for _, i, _ in own) for own in each])
    return Sources(terms, np.cumsum([0, *map(len, each)]), moves_states, size, len(riccati.terms), False)


@inline
def _factor(first: int, end: int, y: Complex, values: Array, sources: Sources) -> tuple[float, complex, int]:
    """The shape and form of the factor that begins with this term, and the first term of the next one."""
    terms, one = sources.terms, sources.size + len(sources.starts) + 1
    shape, form, n = 0.0, 0j, first
    while n < end and terms[n, 0] == terms[first, 0]:
        if terms[n, 1] == one:
            shape = values[sources.offset + n]
        else:
            form += times(values[sources.offset + n], y[terms[n, 1]]) * y[terms[n, 2]]
        n += 1
    return shape, form, n


@inline
def _log_of_gamma(shape: float, form: complex) -> complex:
    """Of (1 - Q)**shape."""
    return times(shape, log_one_less(form)) if form.real < 1 else complex(-math.inf)


@inline
def _log_plain(source: int, y: Complex, values: Array, sources: Sources) -> complex:
    """log(1 + e) at s = 0."""
    n, end, log = sources.starts[source], sources.starts[source + 1], 0j
    while n < end:
        is_normal = sources.terms[n, 0] == 0
        shape, form, n = _factor(n, end, y, values, sources)
        log += form if is_normal else -_log_of_gamma(shape, form)
    return log


@kernel
def _log_with_square(source: int, y: Complex, values: Array, sources: Sources) -> complex:
    """log(1 + e). Beyond the first order in s, J may have one gamma variable, which is added to the normal part."""
    terms, at_u = sources.terms, sources.size + len(sources.starts) - 1
    s: complex = y[at_u + 1]
    n, end = sources.starts[source], sources.starts[source + 1]
    log, centre, spread = 0j, 0j, 0.0  # of all but the gamma variable in J; the mean and variance of the normal part
    own_shape, own_form, loading = 0.0, 0j, 0.0  # of that variable
    mean, variance = 0j, 0j  # of the whole of J
    while n < end:
        first, slope, curvature = n, 0j, 0.0
        shape, form, n = _factor(n, end, y, values, sources)
        for m in range(first, n):
            value, i, j = values[sources.offset + m], terms[m, 1], terms[m, 2]
            slope += times(value, (y[j] if i == at_u else 0j) + (y[i] if j == at_u else 0j))
            curvature += 2 * value if i == at_u and j == at_u else 0.0
        if terms[first, 0] == 0:
            log, centre, spread = log + form, slope, curvature
            mean, variance = mean + slope, variance + curvature
        elif slope == 0 and curvature == 0:
            log -= _log_of_gamma(shape, form)
        else:
            own_shape, own_form, loading = shape, form, slope.real
            mean += shape * slope / (1 - form)
            variance += shape * (curvature + slope * slope / (1 - form)) / (1 - form)
    if (own_shape != 0 and s.real > 0) or 2 * s.real * spread >= 1:
        return complex(math.inf)
    if square(s) * (square(mean * mean) + square(variance)) < _LINEAR**2:
        return log - _log_of_gamma(own_shape, own_form) + s * (mean * mean + variance)
    damped = s / (1 - 2 * spread * s)
    log -= log_one_less(2 * spread * s) / 2
    if own_shape == 0:
        return log + damped * centre * centre
    log += hermite.log_mean(own_shape, own_form, -damped * loading * loading, centre / loading)
    return log


@inline
def excess(source: int, y: Complex, values: Array, sources: Sources, squares: Squares) -> complex:
    """Infinite where the mean is."""
    if squares is None:
        log = _log_plain(source, y, values, sources)
        return exp_less_one(complex(log.real) if sources.is_envelope else log)
    log = _log_with_square(source, y, values, sources)
    found, at_u = (
        exp_less_one(complex(log.real) if sources.is_envelope else log),
        sources.size + len(sources.starts) - 1,
    )
    if y[at_u].imag != 0 or y[at_u + 1].imag != 0:
        return found
    for k in range(sources.size):
        if y[k].imag != 0:
            return found
    return complex(found.real)  # exactly so, or the Riccati equations would not see an explosion


@kernel
def set_constant_excesses(y: Complex, count: int, values: Array, sources: Sources, squares: Squares) -> None:
    """In the first columns of `y`, those that do not depend on psi. Without squares, all columns go side by side."""
    terms, at_u = sources.terms, sources.size + len(sources.moves_states)
    forms, logs, point = np.empty(count, np.complex128), np.empty(count, np.complex128), np.empty(len(y), np.complex128)
    for source in range(len(sources.moves_states)):
        if sources.moves_states[source]:
            continue
        if squares is not None:
            for i in range(count):
                for k in range(len(point)):
                    point[k] = y[k, i]
                y[sources.size + source, i] = excess(source, point, values, sources, squares)
            continue
        shape, end = 0.0, sources.starts[source + 1]
        for i in range(count):
            logs[i] = forms[i] = 0
        for n in range(sources.starts[source], end):
            value, left, right = values[sources.offset + n], terms[n, 1], terms[n, 2]
            if left > at_u:
                shape = value
            for i in range(count if left == at_u else 0):
                forms[i] += times(value, y[left, i]) * y[right, i]
            if n + 1 == end or terms[n + 1, 0] != terms[n, 0]:
                for i in range(count if terms[n, 0] == 0 else 0):
                    logs[i] += forms[i]
                for i in range(count if terms[n, 0] > 0 else 0):
                    logs[i] -= _log_of_gamma(shape, forms[i])
                for i in range(count):
                    forms[i] = 0
        turning = 0.0 if sources.is_envelope else 1.0
        for i in range(count):
            y[sources.size + source, i] = exp_less_one(complex(logs[i].real, turning * logs[i].imag))


@kernel
def add_changes(
    changes: Complex,
    weight: float,
    source: int,
    y: Complex,
    moves: Complex,
    values: Array,
    sources: Sources,
    pushes: Indices,
) -> None:
    """Adds the weight times the derivative of the excess in each direction. J**2 must not count: s J is zero.

    A row of `moves` has the derivatives of psi in a direction. The values of the `pushes` are the last ones.
    """
    terms, size, one = sources.terms, sources.size, sources.size + len(sources.starts) + 1
    whole = times(weight, cmath.exp(_log_plain(source, y, values, sources)))
    n, end, first_push = sources.starts[source], sources.starts[source + 1], len(values) - len(pushes)
    while n < end:
        first = n
        shape, form, n = _factor(n, end, y, values, sources)
        in_form = whole if terms[first, 0] == 0 else times(shape, whole) / (1 - form)
        for m in range(first, n):
            i, j = terms[m, 1], terms[m, 2]
            if i < size:
                scaled = times(values[sources.offset + m], in_form)
                for direction in range(len(changes)):
                    other = y[i] * moves[direction, j] if j < size else 0j
                    changes[direction] += scaled * (moves[direction, i] * y[j] + other)
        for push in range(len(pushes)):
            m = pushes[push, 1] - sources.offset
            if first <= m < n:
                i, j = terms[m, 1], terms[m, 2]
                in_value = -whole * log_one_less(form) if i == one else in_form * y[i] * y[j]
                changes[pushes[push, 0]] += times(values[first_push + push], in_value)
