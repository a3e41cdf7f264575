"""The nearest quotes without arbitrage, by a sparse linear program.

Every condition says that one call is at most a mix of two others: a triple (left, middle, right).
The program starts with neighbouring strikes, and takes up the conditions between maturities as its solutions break
them. Its variables are the sizes of each price's moves up and down, so that their sum is the absolute change.
"""

from typing import Any

import attrs
import numpy as np

from ...errors import InputError, NumericalError
from ..quotes.records import OptionQuotes
from ..support.terms import checked
from ..support.types import Array
from .hulls import Surface
from .violations import TOLERANCE, Violation, find_arbitrage, require_options, surface_parts

_UNIT = 1e-4  # of the program's variables, so that its own tolerance lies below ours
_OUTSIDE = 1e4  # the cost of leaving the spread, against that of moving within it
_MOST_ROUNDS = 200
_LEAST_SPREAD = 1e-7  # so that a quote with none has a finite weight
_MOST_NAMED = 10  # lines, in an error


@attrs.frozen(eq=False)
class Repair:
    """`changes` are those of each call, for each unit of discounted forward."""

    quotes: OptionQuotes
    changes: Array
    violations_before: list[Violation]
    violations_after: list[Violation]

    @property
    def l1_change(self) -> float:
        return float(abs(self.changes).sum())


def repair(quotes: OptionQuotes, weights: Any = None, within_spread: bool = False) -> Repair:
    """The least sum of absolute changes that leaves no arbitrage. Clean quotes come back as they are.

    `weights` has one for each quote, or is "spread" for one over the bid-ask spread. With `within_spread` no price
    leaves its bid and ask; if that cannot be, the error names the quotes.
    """
    before = find_arbitrage(require_options(quotes))
    if (within_spread or isinstance(weights, str)) and not np.isfinite(quotes.bids).all():
        raise InputError("these quotes have no bid and ask")
    if isinstance(weights, str) and weights == "spread":
        weights = 1 / np.maximum(quotes.asks - quotes.bids, _LEAST_SPREAD)
    costs = np.ones(len(quotes)) if weights is None else checked(weights, "weights", "positive")
    if np.shape(costs) != (len(quotes),):
        raise InputError(f"weights needs one number for each of the {len(quotes)} quotes")
    if not before:
        return Repair(quotes, np.zeros(len(quotes)), [], [])
    parts = surface_parts(quotes)
    cuts = np.cumsum([len(part) for part in parts])[:-1]
    shares = np.split(costs / np.median(costs), cuts)
    changes = np.concatenate([_changes(part, own, within_spread) for part, own in zip(parts, shares, strict=True)])
    values = np.maximum(quotes.values + changes, 0)
    outside = np.flatnonzero((values < quotes.bids - TOLERANCE) | (values > quotes.asks + TOLERANCE))
    if within_spread and len(outside):
        lines = ", ".join(map(str, quotes.lines[outside][:_MOST_NAMED]))
        if len(outside) > _MOST_NAMED:
            lines += ", ..."
        raise InputError(
            f"no clean surface lies within bid and ask: {len(outside)} quotes must leave theirs, at lines {lines}"
        )
    repaired = attrs.evolve(quotes, values=values, books={})
    return Repair(repaired, values - quotes.values, before, find_arbitrage(repaired))


def _changes(quotes: OptionQuotes, costs: Array, within_spread: bool) -> Array:
    surface, count = Surface.of(quotes), len(quotes)
    triples: set[tuple[int, int, int]] = set()
    for part in surface.smiles:
        row = [count, *range(part.start, part.stop)]  # from the call at strike zero
        triples.update(zip(row, row[1:], row[2:], strict=False))
        triples.add((row[-2], row[-1], row[-2]))  # the last call is at most the one before
    for _ in range(_MOST_ROUNDS):
        changes = _solve(surface, np.array(sorted(triples)), quotes, costs, within_spread)
        moved = attrs.evolve(surface, calls=np.maximum(surface.calls + np.r_[changes, 0], surface.intrinsic))
        known = len(triples)
        for own, corners in moved.hulls():
            left, right, _, excess = moved.under(own, corners)
            broken = np.column_stack([left, own, right])[excess > TOLERANCE / 10]
            triples.update(map(tuple, broken.tolist()))
            moved.calls[own] -= np.where(excess > TOLERANCE / 100, excess, 0)  # what is left at the end is rounding
        if len(triples) == known:
            return np.asarray((moved.calls - surface.calls)[:-1])
    raise NumericalError("the repair did not settle")


def _solve(surface: Surface, triples: Any, quotes: OptionQuotes, costs: Array, within_spread: bool) -> Array:
    from scipy import sparse
    from scipy.optimize import linprog

    weight, count = surface.weight(*triples.T), len(quotes)
    entries = np.column_stack([weight - 1, np.ones(len(weight)), -weight]).ravel()
    rows = np.repeat(np.arange(len(weight)), 3)
    mixes = sparse.csr_array((entries, (rows, triples.ravel())), (len(weight), count + 1))  # mixes @ calls <= 0
    # A price below its intrinsic value starts from there. Then it moves up or down, in the spread and perhaps beyond.
    start, free = np.maximum(-quotes.values, 0), np.full(count, np.inf)
    room = quotes.values + start
    pieces = [(1, costs, free), (-1, costs, room)]
    if within_spread:
        up, down = np.maximum(quotes.asks - room, 0), np.clip(room - quotes.bids, 0, room)
        pieces = [(1, costs, up), (-1, costs, down), (1, _OUTSIDE * costs, free), (-1, _OUTSIDE * costs, room - down)]
    signs, prices, limits = zip(*pieces, strict=True)
    found = linprog(
        np.concatenate(prices),
        sparse.hstack([sign * mixes[:, :count] for sign in signs]),
        -(mixes @ (surface.calls + np.r_[start, 0])) / _UNIT,
        bounds=np.column_stack([np.zeros(count * len(pieces)), np.concatenate(limits) / _UNIT]),
    )
    if not found.success:
        raise NumericalError(f"the linear program of the repair failed: {found.message}")
    return np.asarray(start + _UNIT * np.array(signs) @ found.x.reshape(len(pieces), count))
