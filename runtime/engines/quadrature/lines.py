"""V along lines on which only the first normal moves, as polynomials on panels; and integrals over pieces of those.

The curve is evaluated once, at Chebyshev points. Everything after that, for any number of strikes, reads the
polynomials. A *piece* is a part of a panel, in the panel's own coordinate s from -1 to 1. Panels are cut where V turns,
so a piece crosses a strike at most once. Pieces are halved until the integrand is a polynomial on each, which takes
care of the root of a V that comes near zero.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from ...numerics.jit import kernel
from ...support.types import Array
from .swaps import STRIDE, Indices, Swaps, no_mean, sums

Integrand = Callable[[Array], Array]  # of V

_TERMS = 14  # of a panel's polynomial
_ROUNDING = 32 * np.finfo(float).eps
_MOST_HALVINGS = 45
_MOST_PANELS, _MOST_PIECES = 150, 2000  # on a line
_MOST_TURNS = 9  # on a line, that are reported; the square of a quintic has no more
_SLIVER = 1e-5  # a piece too short to show whether V rises on it
_BISECTIONS = 48


class _Points(NamedTuple):
    """Chebyshev's on (-1, 1). The ends are among them, so that no jump hides at an edge."""

    nodes: Array
    weights: Array  # of Clenshaw and Curtis
    to_series: Array  # values times this are the coefficients of Chebyshev's polynomials

    @classmethod
    def of(cls, count: int) -> Self:
        nodes = chebyshev.chebpts2(count)
        to_series = np.asarray(np.linalg.inv(chebyshev.chebvander(nodes, count - 1)).T, float)
        integrals = [0.0 if degree % 2 else 2 / (1 - degree**2) for degree in range(count)]
        return cls(nodes, to_series @ integrals, to_series)


_OF_PANELS, _OF_PIECES = _Points.of(_TERMS), _Points.of(21)
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, _TERMS - 1 - n)) for n in range(_TERMS)])
_SAMPLES = np.linspace(-1, 1, 65)  # between which a slope may change its sign
_SAMPLED_POWERS = np.vander(_SAMPLES, _TERMS - 1, increasing=True).T


def density(u: Array) -> Array:
    return np.asarray(np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi))


class Pieces(NamedTuple):
    panel: Indices
    left: Array
    right: Array

    def where(self, keep: Indices) -> "Pieces":
        return Pieces(self.panel[keep], self.left[keep], self.right[keep])

    def cut(self, which: Indices, at: Array) -> "Pieces":
        """Each of the pieces `which`, in which there may be repeats, is cut at its s."""
        owner, left = np.concatenate([np.arange(len(self.left)), which]), np.concatenate([self.left, at])
        order = np.lexsort((left, owner))
        owner, left = owner[order], left[order]
        is_last = np.diff(owner, append=-1) != 0
        return Pieces(self.panel[owner], left, np.where(is_last, self.right[owner], np.roll(left, -1)))


class Nodes(NamedTuple):
    """Of the pieces' rules, with a row for each piece."""

    s: Array
    variance: Array
    mass: Array

    def integrals(self, values: Array) -> Array:
        return np.asarray((values * self.mass) @ _OF_PIECES.weights)

    def errors(self, values: Array) -> Array:
        """Of the integral over a piece or any part of it."""
        return np.asarray(2 * abs((values * self.mass) @ _OF_PIECES.to_series[:, -3:]).sum(axis=1))


@attrs.frozen(eq=False)
class Lines:
    """Panels are numbered by window, then line, then place on the line. All lines have the same `edges`."""

    swaps: Swaps
    across: Array  # the other normals, with a column for each line
    edges: Array
    coefficients: Array  # of the powers of s, with a row for each panel
    doubts: Array  # how far V may be from its polynomial

    @classmethod
    def tabulated(cls, swaps: Swaps, across: Array, level: Integrand, tolerance: float) -> Self:
        """Panels are halved until the doubts move the mean `level` on each line by less than the tolerance."""
        edges = np.arange(swaps.reach.low, swaps.reach.high + STRIDE / 2, STRIDE)
        for halvings_left in range(_MOST_HALVINGS, -1, -1):
            along = _along(edges)
            values = swaps.variance(_points(along, across)).reshape(-1, *along.shape)
            if not np.isfinite(values).all():
                raise no_mean(swaps.model)
            series = values @ _OF_PANELS.to_series
            doubts = abs(series[..., -2:]).sum(axis=2)
            mass = density(along) * np.diff(edges)[:, None] * _OF_PANELS.weights
            levels = level(values)
            effects = ((level(values + doubts[..., None]) - levels) * mass).sum(axis=2)
            is_split = (effects > tolerance * (levels * mass).sum(axis=(1, 2))[:, None]).any(axis=0)
            if not is_split.any() or len(edges) > _MOST_PANELS or not halvings_left:
                break
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[is_split] / 2)
        doubts = doubts + _ROUNDING * abs(values).max(axis=2)
        return cls(swaps, across, edges, series.reshape(-1, _TERMS) @ _TO_POWERS, doubts.ravel())

    @property
    def shape(self) -> tuple[int, int]:
        """The number of windows, and of lines in each."""
        return len(self.swaps.dates), self.across.shape[1]

    def line(self, pieces: Pieces) -> Indices:
        return pieces.panel // (len(self.edges) - 1)

    def window(self, pieces: Pieces) -> Indices:
        return self.line(pieces) // self.across.shape[1]

    def by_line(self, pieces: Pieces, values: Array) -> Array:
        return sums(self.line(pieces), values, math.prod(self.shape)).reshape(self.shape)

    def shifted(self, side: int) -> Self:
        """With V as far up (1) or down (-1) as its errors allow."""
        moved = self.coefficients.copy()
        if self.swaps.rule is not None:
            moved *= 1 + side * np.repeat(self.swaps.rule.errors, len(moved) // len(self.swaps.dates))[:, None]
        moved[:, 0] += side * self.doubts
        return attrs.evolve(self, coefficients=moved)

    def monotone(self) -> Pieces:
        """The panels, cut where V turns."""
        count = len(self.coefficients)
        slopes = self.coefficients[:, 1:] * np.arange(1, _TERMS)
        rises = slopes @ _SAMPLED_POWERS > 0
        is_flat = abs(slopes).sum(axis=1) <= _TERMS**3 * _ROUNDING * abs(self.coefficients[:, 0])
        panel, place = np.nonzero((rises[:, :-1] != rises[:, 1:]) & ~is_flat[:, None])
        turns = _solved(slopes, Pieces(panel, _SAMPLES[place], _SAMPLES[place + 1]), np.zeros(len(panel)))
        return Pieces(np.arange(count), np.full(count, -1.0), np.ones(count)).cut(panel, turns)

    def turns(self, monotone: Pieces) -> Array:
        """V where it turns, by window, line and place on the line. Rows are filled up with NaN."""
        pieces = monotone.where(monotone.right - monotone.left > _SLIVER)
        (left, right), line = self.ends(pieces), self.line(pieces)
        turn = np.flatnonzero(np.diff(right > left) & (np.diff(line) == 0))
        place = np.arange(len(turn)) - np.searchsorted(line[turn], line[turn])
        turn, place = turn[place < _MOST_TURNS], place[place < _MOST_TURNS]
        found = np.full((math.prod(self.shape), _MOST_TURNS), np.nan)
        found[line[turn], place] = right[turn]
        return found.reshape(*self.shape, _MOST_TURNS)

    def ends(self, pieces: Pieces) -> tuple[Array, Array]:
        """V at the left and the right."""
        left, right = self._at(pieces, np.column_stack([pieces.left, pieces.right])).T
        return left, right

    def crossings(self, pieces: Pieces, variances: Array) -> Array:
        """The s at which each piece has its variance, which lies between those at its ends."""
        return _solved(self.coefficients, pieces, variances)

    def nodes(self, pieces: Pieces) -> Nodes:
        half = (pieces.right - pieces.left)[:, None] / 2
        s = pieces.left[:, None] + half * (1 + _OF_PIECES.nodes)
        place = pieces.panel[:, None] % (len(self.edges) - 1)
        radius = np.diff(self.edges)[place] / 2
        mass = density(self.edges[place] + radius * (1 + s)) * (half * radius)
        return Nodes(s, self._at(pieces, s), mass)

    def resolved(self, pieces: Pieces, integrand: Integrand, tolerance: float) -> tuple[Pieces, Nodes]:
        """The same pieces in their order, halved until each one's error is within the tolerance of its line's total."""
        totals, done, done_nodes = None, [], []
        for halvings_left in range(_MOST_HALVINGS, -1, -1):
            nodes, line = self.nodes(pieces), self.line(pieces)
            values = integrand(nodes.variance)
            if not np.isfinite(values).all():
                raise no_mean(self.swaps.model)
            if totals is None:
                totals = np.bincount(line, nodes.integrals(abs(values)))
            is_split = nodes.errors(values) > tolerance * totals[line]
            if not halvings_left or len(line) > _MOST_PIECES * len(totals):
                is_split[:] = False
            done.append(pieces.where(~is_split))
            done_nodes.append([part[~is_split] for part in nodes])
            if not is_split.any():
                break
            panel, left, right = pieces.where(is_split)
            middle = (left + right) / 2
            pieces = Pieces(np.tile(panel, 2), np.concatenate([left, middle]), np.concatenate([middle, right]))
        pieces = Pieces(*map(np.concatenate, zip(*done, strict=True)))
        order = np.argsort(pieces.panel, kind="stable")
        return pieces.where(order), Nodes(*(np.concatenate(parts)[order] for parts in zip(*done_nodes, strict=True)))

    def beyond(self, integrand: Integrand) -> Array:
        """The integrand's density at the ends of each line, which bounds a Gaussian tail past them."""
        ends = self.coefficients.reshape(*self.shape, -1, _TERMS)
        low, high = ends[:, :, 0] @ (-1.0) ** np.arange(_TERMS), ends[:, :, -1].sum(axis=-1)
        stakes = abs(integrand(low)) * density(self.edges[0]) + abs(integrand(high)) * density(self.edges[-1])
        return np.asarray(stakes)

    def points(self) -> Array:
        """The normals at which V was tabulated."""
        return _points(_along(self.edges), self.across)

    def integrals_of(self, tabulated: Array, pieces: Pieces, nodes: Nodes, factor: Array) -> Array:
        """Over each piece, of `factor` times each row of something else that is known at `points`."""
        series = tabulated.reshape(len(tabulated), -1, _TERMS) @ _OF_PANELS.to_series
        term, moments = factor * nodes.mass * _OF_PIECES.weights, np.empty((len(pieces.panel), _TERMS))
        for power in range(_TERMS):
            moments[:, power] = term.sum(axis=1)
            term = term * nodes.s
        return np.asarray(np.einsum("kpn,pn->kp", series[:, pieces.panel], moments @ _TO_POWERS.T))

    def _at(self, pieces: Pieces, s: Array) -> Array:
        values = np.empty(s.shape)
        _horner(self.coefficients[pieces.panel], s, values)
        return values


def _along(edges: Array) -> Array:
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * (1 + _OF_PANELS.nodes) / 2)


def _points(along: Array, across: Array) -> Array:
    return np.vstack([np.tile(along.ravel(), across.shape[1]), np.repeat(across, along.size, axis=1)])


def _solved(coefficients: Array, pieces: Pieces, targets: Array) -> Array:
    left = np.array(pieces.left)
    _bisect(coefficients[pieces.panel], targets, left, np.array(pieces.right), _BISECTIONS)
    return left


@kernel
def _horner(coefficients: Array, s: Array, values: Array) -> None:
    for row in range(s.shape[0]):
        for column in range(s.shape[1]):
            values[row, column] = 0.0
        for power in range(coefficients.shape[1] - 1, -1, -1):
            coefficient = coefficients[row, power]
            for column in range(s.shape[1]):
                values[row, column] = values[row, column] * s[row, column] + coefficient


@kernel
def _bisect(coefficients: Array, targets: Array, left: Array, right: Array, rounds: int) -> None:
    """Moves each left end up to the root."""
    for row in range(len(targets)):
        starts_above = False
        for attempt in range(rounds + 1):
            s, value = (left[row] + right[row]) / 2 if attempt else left[row], 0.0
            for power in range(coefficients.shape[1] - 1, -1, -1):
                value = value * s + coefficients[row, power]
            if attempt == 0:
                starts_above = value > targets[row]
            elif (value > targets[row]) == starts_above:
                left[row] = s
            else:
                right[row] = s
