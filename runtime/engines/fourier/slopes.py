"""Options on the stock and on the VIX with their derivatives in a model's values: what a fit asks for at each step.

A price is an integral of the transform F against a weight, so its derivative is that of F times the derivative of
log F. It is taken on the nodes that the prices settled on.

The strikes of a VIX expiry share their nodes. With B = VIX**2 and F(l) = E[exp(-l B)], the put at the strike K is

    the integral of F(y**2)/y**2 over y > sqrt(g), over sqrt(pi)
    + (1/pi) Re of the integral over y > 0 of F(l) exp(l K**2) w(K sqrt(l)) (-i sqrt(pi)/2) / l**(3/2),   l = g + i y,

for any g > 0, where w is Faddeeva's function. These are the two waves of `Variances.put`; the one that stands still
has been turned onto the real axis. The second weight is smooth wherever 1/l**2 is, which has no strike in it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...numerics.black import LogNormal
from ...support.types import Array, Complex
from . import returns
from .inversion import FIRST_EDGES, Indices, Inverse, Sample, invert
from .tangents import LogSlopes, Tangents
from .transforms import Transform
from .variances import Variances

_ROOT_PI = math.sqrt(math.pi)
_FAR_EDGES = np.r_[FIRST_EDGES, FIRST_EDGES[-1] * 2.0 ** np.arange(1, 9)]  # a variance's transform decays slowly


class Sloped(NamedTuple):
    values: Array
    errors: Array
    slopes: Callable[[Tangents], Array]  # a row for each direction


def time_values(transform: Transform, strike: Array, maturity: Array, tolerance: float) -> Sloped:
    """Of puts on the return R, at positive strikes."""
    k, root = np.log(strike), np.sqrt(strike)
    gap = returns.against_black(transform, maturity, 0 * maturity, 2, k, tolerance / root)

    def slopes(tangents: Tangents) -> Array:
        whole = gap.inverse
        first = whole.nodes[:, 0]
        bound = transform.envelope or transform
        size = np.exp(bound.log(0.5 + 1j * first, 0.0, gap.maturities[whole.owners]).real) / (0.25 + first**2)
        inverse = whole.where(size * whole.halves > 1e-3 * tolerance**0.5)
        y, years = inverse.nodes, gap.maturities[inverse.owners, None]
        weighted = np.exp(transform.log(0.5 + 1j * y, 0.0, years)) / (0.25 + y * y)
        return np.asarray(-root * inverse.of(tangents.of_returns(0.5 + 1j * y, years) * weighted, gap.owners, k))

    black = LogNormal(-k * np.sign(k), gap.variance).option(1.0, 1) * np.maximum(strike, 1)
    return Sloped(black - root * gap.integral, root * gap.error, slopes)


class _Part(NamedTuple):
    values: Array
    errors: Array
    slopes: Callable[[LogSlopes], Array]


def roots_and_puts(
    law: Variances, swaps: Callable[[Tangents], LogSlopes], owners: Indices, strike: Array, tolerance: float
) -> Sloped:
    """E[sqrt(B)] for each of the laws, and then the puts on sqrt(B) under the laws `owners`, which are in order."""
    tolerances = tolerance * np.sqrt(np.maximum(law.mean, 1e-12))
    parts = [_roots(law, tolerances)]
    if len(strike):
        highest, lowest = law.mean.copy(), law.mean.copy()
        np.maximum.at(highest, owners, strike**2)
        np.minimum.at(lowest, owners, strike**2)
        still = _still(law, 1 / highest, tolerances)
        moving = _moving(law, owners, strike, np.maximum(lowest, 1e-12), highest, tolerances)
        values, errors = still.values[owners] + moving.values, still.errors[owners] + moving.errors
        parts.append(_Part(values, errors, lambda logs: still.slopes(logs)[:, owners] + moving.slopes(logs)))

    def slopes(tangents: Tangents) -> Array:
        logs = swaps(tangents)
        return np.hstack([part.slopes(logs) for part in parts])

    return Sloped(np.hstack([part.values for part in parts]), np.hstack([part.errors for part in parts]), slopes)


def _roots(law: Variances, tolerances: Array) -> _Part:
    values, inverse = law.root(tolerances)
    return _Part(values, inverse.errors, lambda logs: -_on_real_axis(law, inverse, inverse.nodes, logs))


def _still(law: Variances, line: Array, tolerances: Array) -> _Part:
    start, each = np.sqrt(line), np.arange(len(line))

    def integrand(rows: Indices, beyond: Array) -> Sample:
        y = start[rows, None] + beyond
        log = law.log(rows, np.asarray(y * y, complex)).real
        size = _ROOT_PI * np.exp(log) / y**2
        return Sample(np.asarray(size, complex), size, law.accuracy * size * (1 + np.minimum(-log, 1e3)), 0 * y)

    inverse = invert(integrand, start, tolerances, law.is_cheap)
    nodes = start[inverse.owners, None] + inverse.nodes
    return _Part(inverse(each, 0 * start), inverse.errors, lambda logs: _on_real_axis(law, inverse, nodes, logs))


def _on_real_axis(law: Variances, inverse: Inverse, y: Array, logs: LogSlopes) -> Array:
    """The derivatives of the integral of F(y**2)/y**2, over sqrt(pi)."""
    rate, each = np.asarray(y * y, complex), np.arange(len(law.mean))
    weighted = _ROOT_PI * np.exp(law.log(inverse.owners, rate)) / rate
    return inverse.of(logs(inverse.owners, rate) * weighted, each, np.zeros(len(each)))


def _moving(law: Variances, owners: Indices, strike: Array, lowest: Array, highest: Array, tolerances: Array) -> _Part:
    """`lowest` and `highest` enclose the squared strikes of each law."""
    from scipy.special import wofz

    line = 1 / highest

    def integrand(rows: Indices, y: Array, of: Callable[[Indices, Complex], Complex] = law.log) -> Sample:
        log = of(rows, rate := line[rows, None] + 1j * y)
        values = np.exp(log) * math.e / (2 * np.sqrt(lowest[rows, None]) * rate**2)  # no strike's weight is larger
        size = np.asarray(abs(values), float)
        return Sample(values, size, law.accuracy * size * (1 + np.minimum(abs(log), 1e9)), log.imag)

    spans = np.column_stack([-highest, -lowest])
    inverse = invert(integrand, line, tolerances, law.is_cheap, spans, _FAR_EDGES, law.envelope_of(integrand))
    rate = line[inverse.owners, None] + 1j * inverse.nodes
    root = np.sqrt(rate)
    shared = -0.5j * _ROOT_PI * np.exp(law.log(inverse.owners, rate)) / (rate * root)
    terms: list[tuple[Indices, Complex]] = []  # for each law: its panels, and each strike's term at each of their nodes
    for owner in np.unique(owners):
        panels, own = np.flatnonzero(inverse.owners == owner), strike[owners == owner, None, None]
        weights = inverse.where(panels).weights(-(own.ravel() ** 2)) * np.exp(line[owner] * own**2)
        terms.append((panels, (weights * wofz(own * root[panels]) * shared[panels]).reshape(len(own), -1)))

    def slopes(logs: LogSlopes) -> Array:
        at_nodes = logs(inverse.owners, rate)
        return np.hstack([(at_nodes[:, panels].reshape(len(at_nodes), -1) @ own.T).real for panels, own in terms])

    return _Part(np.hstack([own.real.sum(axis=1) for _, own in terms]), inverse.errors[owners], slopes)
