"""Means of payoffs over lines: forwards, options and digitals all at once, and any other function by itself."""

import abc
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from ...products.observed import SwapLevel
from ...products.shapes import Function
from ...support.types import Array
from .lines import Indices, Lines, Nodes, Pieces
from .swaps import no_mean

_ROUNDING = 64 * np.finfo(float).eps


class Means(NamedTuple):
    """With an entry for each contract. `sizes` are what a tolerance is a share of."""

    values: Array
    errors: Array
    sizes: Array


@attrs.frozen(eq=False)
class Payoffs(abc.ABC):
    on: SwapLevel  # for its power and points
    window: Indices  # of each contract

    @abc.abstractmethod
    def size(self, variance: Array) -> Array:
        """What is at stake at a value of V."""

    @abc.abstractmethod
    def means(self, lines: Lines, tolerance: float) -> Means:
        """The part of each mean that these lines stand for."""

    def within(self, is_open: Any) -> Self:
        """The contracts of some windows, which are numbered anew."""
        keep = is_open[self.window]
        terms = {name: term[keep] for name, term in attrs.asdict(self, recurse=False).items() if np.ndim(term)}
        return attrs.evolve(self, **(terms | {"window": (np.cumsum(is_open) - 1)[self.window[keep]]}))


class Paid(NamedTuple):
    """Where contracts pay: in whole pieces, and in parts of the pieces that cross their strikes."""

    pieces: Pieces  # the whole ones, and then the parts
    nodes: Nodes
    contract: Indices  # with `piece`, the pairs in which the one pays on all of the other
    piece: Indices


@attrs.frozen(eq=False)
class Ramps(Payoffs):
    """Each pays slope*level + cash where side*(level - strike) is positive. A forward's strike here is -oo."""

    side: Array
    strike: Array
    slope: Array
    cash: Array

    def size(self, variance: Array) -> Array:
        return np.asarray(self.on.level(variance))

    def means(self, lines: Lines, tolerance: float) -> Means:
        pieces, nodes = lines.resolved(lines.monotone(), self.size, tolerance)
        values = self.values(self.paid(lines, pieces, nodes))
        levels = self.size(nodes.variance)
        level = lines.by_window(pieces, nodes.integrals(levels))
        doubted = self.size(nodes.variance + lines.doubts[pieces.panel, None]) - levels
        of_level = lines.by_window(pieces, nodes.errors(levels) + nodes.integrals(doubted)) + lines.beyond(self.size)
        if lines.swaps.rule is not None:
            of_level += lines.swaps.rule.errors * level
        of_cash = lines.by_window(pieces, nodes.errors(np.ones(1))) + lines.beyond(np.ones_like)
        errors = abs(self.slope) * (of_level + _ROUNDING * level)[self.window]
        errors += abs(self.cash) * (of_cash + _ROUNDING * lines.weights.sum())[self.window]
        if (is_digital := self.slope == 0).any():  # the error of V moves their jumps
            for moved in map(lines.shifted, (-1, 1)):
                other = self.values(self.paid(moved, pieces, moved.nodes(pieces)))
                errors += np.where(is_digital, abs(other - values), 0.0)
        return Means(values, errors, np.where(is_digital, lines.weights.sum(), level[self.window]))

    def paid(self, lines: Lines, pieces: Pieces, nodes: Nodes) -> Paid:
        """The pieces are monotone, and in the order of their windows."""
        firsts = np.searchsorted(lines.window(pieces), np.arange(len(lines.swaps.dates) + 1))
        counts = np.diff(firsts)[self.window]
        contract = np.repeat(np.arange(len(counts)), counts)
        piece = np.arange(len(contract)) + np.repeat(firsts[self.window] - (np.cumsum(counts) - counts), counts)

        side, strike = self.side[contract], self.strike[contract]
        at_left, at_right = (side * (self.size(end)[piece] - strike) > 0 for end in lines.ends(pieces))
        is_whole, is_crossed = at_left & at_right, at_left != at_right
        crossed, from_left = pieces.where(piece[is_crossed]), at_left[is_crossed]
        root = lines.crossings(crossed, (strike[is_crossed] / self.on.points) ** (1 / self.on.power))
        parts = Pieces(crossed.panel, np.where(from_left, crossed.left, root), np.where(from_left, root, crossed.right))
        return Paid(
            Pieces(*map(np.concatenate, zip(pieces, parts, strict=True))),
            Nodes(*map(np.concatenate, zip(nodes, lines.nodes(parts), strict=True))),
            np.concatenate([contract[is_whole], contract[is_crossed]]),
            np.concatenate([piece[is_whole], len(pieces.panel) + np.arange(len(root))]),
        )

    def values(self, paid: Paid) -> Array:
        level = self._summed(paid, paid.nodes.integrals(self.size(paid.nodes.variance)))
        chance = self._summed(paid, paid.nodes.integrals(np.ones(1)))
        return np.asarray(self.slope * level + self.cash * chance)

    def slopes(self, lines: Lines, paid: Paid, of_variance: Array) -> Array:
        """From those of V at the lines' points. The payoffs must be continuous, so that a moving root adds nothing."""
        variance = paid.nodes.variance
        steepness = self.on.power * self.size(variance) / np.where(variance > 0, variance, 1.0)
        rows = lines.integrals_of(of_variance, paid.pieces, paid.nodes, steepness)
        return np.asarray(self.slope * np.array([self._summed(paid, row) for row in rows]))

    def _summed(self, paid: Paid, of_pieces: Array) -> Array:
        return np.bincount(paid.contract, of_pieces[paid.piece], len(self.window))


@attrs.frozen(eq=False)
class AnyFunction(Payoffs):
    """One contract, in one window."""

    function: Function

    def size(self, variance: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.function(self.on.level(variance).ravel())).reshape(variance.shape)

    def means(self, lines: Lines, tolerance: float) -> Means:
        value, error, size = self._mean(lines, tolerance)
        for moved in map(lines.shifted, (-1, 1)):
            error = error + abs(self._mean(moved, tolerance).values - value)
        return Means(value, error + lines.beyond(self.size) + _ROUNDING * size, size)

    def _mean(self, lines: Lines, tolerance: float) -> Means:
        pieces = lines.monotone()
        kinks = (np.maximum(np.array(self.function.kinks, float), 0.0) / self.on.points) ** (1 / self.on.power)
        at_left, at_right = (end[:, None] > kinks for end in lines.ends(pieces))
        piece, kink = np.nonzero(at_left != at_right)
        pieces = pieces.cut(piece, lines.crossings(pieces.where(piece), kinks[kink]))
        pieces, nodes = lines.resolved(pieces, self.size, tolerance)
        paid = self.size(nodes.variance)
        if not np.isfinite(paid).all():
            raise no_mean(lines.swaps.model)
        parts = nodes.integrals(paid), nodes.errors(paid), nodes.integrals(abs(paid))
        return Means(*(lines.by_window(pieces, part) for part in parts))
