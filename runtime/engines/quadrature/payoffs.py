"""Means of payoffs over lines: forwards, options and digitals all at once, and any other function by itself."""

import abc
from typing import NamedTuple, Self

import attrs
import numpy as np

from ...products.observed import SwapLevel
from ...products.shapes import Function
from ...support.types import Array
from .lines import Lines, Nodes, Pieces
from .swaps import Indices, sums

_PART_WAY = (0.25, 0.5, 0.75, 1.0)
_ROUNDING = 64 * np.finfo(float).eps


class Means(NamedTuple):
    """With an entry for each contract. `sizes` are what a tolerance is a share of."""

    values: Array
    errors: Array
    sizes: Array


class OnLines(NamedTuple):
    means: Means  # with a column for each line
    turns: Array  # the levels at `Lines.turns`


@attrs.frozen(eq=False)
class Payoffs(abc.ABC):
    on: SwapLevel  # for its power and points
    window: Indices  # of each contract

    @abc.abstractmethod
    def size(self, variance: Array) -> Array:
        """What is at stake at a value of V."""

    @abc.abstractmethod
    def means(self, lines: Lines, monotone: Pieces, tolerance: float) -> Means:
        """With a column for each line."""

    @abc.abstractmethod
    def stakes(self, levels: Array, moves: Array) -> Array:
        """By contract and level: what a kink could do to the payoff, if the level passes one as it moves."""

    def on_lines(self, lines: Lines, tolerance: float) -> OnLines:
        monotone = lines.monotone()
        return OnLines(self.means(lines, monotone, tolerance), self.on.level(lines.turns(monotone)))

    def within(self, is_open: Indices) -> Self:
        """The contracts of some windows, which are numbered anew."""
        keep = is_open[self.window]
        terms = {name: term[keep] for name, term in attrs.asdict(self, recurse=False).items() if np.ndim(term)}
        return attrs.evolve(self, **(terms | {"window": (np.cumsum(is_open) - 1)[self.window[keep]]}))


class Paid(NamedTuple):
    """Where contracts pay: in whole pieces, and in parts of the pieces that cross their strikes."""

    lines: Lines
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

    def means(self, lines: Lines, monotone: Pieces, tolerance: float) -> Means:
        pieces, nodes = lines.resolved(monotone, self.size, tolerance)
        values = self.values(self.paid(lines, pieces, nodes))
        levels = self.size(nodes.variance)
        level = lines.by_line(pieces, nodes.integrals(levels))
        doubted = self.size(nodes.variance + lines.doubts[pieces.panel, None]) - levels
        of_level = lines.by_line(pieces, nodes.errors(levels) + nodes.integrals(doubted)) + lines.beyond(self.size)
        if lines.swaps.rule is not None:
            of_level += lines.swaps.rule.errors[:, None] * level
        of_cash = lines.by_line(pieces, nodes.errors(np.ones(1))) + lines.beyond(np.ones_like)
        errors = abs(self.slope[:, None]) * (of_level + _ROUNDING * level)[self.window]
        errors += abs(self.cash[:, None]) * (of_cash + _ROUNDING)[self.window]
        if (is_digital := self.slope[:, None] == 0).any():  # the error of V moves their jumps
            for moved in map(lines.shifted, (-1, 1)):
                other = self.values(self.paid(moved, pieces, moved.nodes(pieces)))
                errors += np.where(is_digital, abs(other - values), 0.0)
        return Means(values, errors, np.where(is_digital, 1.0, level[self.window]))

    def stakes(self, levels: Array, moves: Array) -> Array:
        strike, slope = self.strike[:, None], self.slope[:, None]
        is_passed = (levels < strike) != (levels + moves < strike)
        return np.where(is_passed, np.where(slope == 0, 1.0, abs(slope * moves)), 0.0)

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
            lines,
            Pieces(*map(np.concatenate, zip(pieces, parts, strict=True))),
            Nodes(*map(np.concatenate, zip(nodes, lines.nodes(parts), strict=True))),
            np.concatenate([contract[is_whole], contract[is_crossed]]),
            np.concatenate([piece[is_whole], len(pieces.panel) + np.arange(len(root))]),
        )

    def values(self, paid: Paid) -> Array:
        """By contract and line."""
        level = paid.nodes.integrals(self.size(paid.nodes.variance))[paid.piece]
        chance = paid.nodes.integrals(np.ones(1))[paid.piece]
        amounts = self.slope[paid.contract] * level + self.cash[paid.contract] * chance
        _, count = paid.lines.shape
        places = paid.contract * count + (paid.lines.line(paid.pieces) % count)[paid.piece]
        return sums(places, amounts, len(self.window) * count).reshape(-1, count)

    def slopes(self, paid: Paid, weights: Array, of_variance: Array) -> Array:
        """Of the weighted sums over the lines, from those of V at the lines' points.

        The payoffs must be continuous, so that a moving root adds nothing.
        """
        lines, variance = paid.lines, paid.nodes.variance
        steepness = self.on.power * self.size(variance) / np.where(variance > 0, variance, 1.0)
        rows = lines.integrals_of(of_variance, paid.pieces, paid.nodes, steepness)
        rows = rows * weights[lines.line(paid.pieces) % len(weights)]
        return np.array([self.slope * sums(paid.contract, row[paid.piece], len(self.window)) for row in rows])


@attrs.frozen(eq=False)
class AnyFunction(Payoffs):
    """One contract, in one window."""

    function: Function

    def size(self, variance: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.function(self.on.level(variance).ravel())).reshape(variance.shape)

    def means(self, lines: Lines, monotone: Pieces, tolerance: float) -> Means:
        value, error, size = self._mean(lines, monotone, tolerance)
        for moved in map(lines.shifted, (-1, 1)):
            error = error + abs(self._mean(moved, monotone, tolerance).values - value)
        return Means(value, error + lines.beyond(self.size) + _ROUNDING * size, size)

    def stakes(self, levels: Array, moves: Array) -> Array:
        kinks = np.array(self.function.kinks, float)[:, None]
        is_passed = ((levels < kinks) != (levels + moves < kinks)).any(axis=0)
        rises = [
            abs(self.function(np.maximum(levels + share * moves, 0)) - self.function(levels)) for share in _PART_WAY
        ]
        return np.where(is_passed, np.max(rises, axis=0), 0.0)[None]

    def _mean(self, lines: Lines, pieces: Pieces, tolerance: float) -> Means:
        kinks = (np.maximum(np.array(self.function.kinks, float), 0.0) / self.on.points) ** (1 / self.on.power)
        at_left, at_right = (end[:, None] > kinks for end in lines.ends(pieces))
        piece, kink = np.nonzero(at_left != at_right)
        pieces = pieces.cut(piece, lines.crossings(pieces.where(piece), kinks[kink]))
        pieces, nodes = lines.resolved(pieces, self.size, tolerance)
        paid = self.size(nodes.variance)
        parts = nodes.integrals(paid), nodes.errors(paid), nodes.integrals(abs(paid))
        return Means(*(lines.by_line(pieces, part) for part in parts))
