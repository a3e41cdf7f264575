"""Finds the quotes that admit an arbitrage."""

from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..quotes.records import OptionQuotes
from .hulls import Surface

TOLERANCE = 1e-9  # of the discounted forward


@attrs.frozen
class Violation:
    """A "spread", "butterfly" or "calendar" arbitrage that earns `size` for each unit of discounted forward.

    `quotes` are indices. The first is too dear beside the others, or if alone outside its bounds.
    """

    kind: str
    size: float
    quotes: tuple[int, ...]
    text: str

    def __str__(self) -> str:
        return self.text


def require_options(quotes: Any) -> OptionQuotes:
    if not isinstance(quotes, OptionQuotes):
        raise InputError(f"this needs option quotes, not {type(quotes).__name__}")
    return quotes


def surface_parts(quotes: OptionQuotes) -> list[OptionQuotes]:
    """Options on the VIX have another underlying at each maturity, and so no calendar arbitrage."""
    return [quotes] if quotes.underlying == "stock" else [quotes.where(part) for part in quotes.smiles()]


def find_arbitrage(quotes: OptionQuotes) -> list[Violation]:
    """One violation for each quote that is out of line with its own maturity or later ones, whatever their strikes."""
    surface, found = Surface.of(require_options(quotes)), []

    def name(index: int) -> str:
        return (
            f"strike {quotes.strikes[index]:g} at maturity {quotes.maturities[index]:.4g} (line {quotes.lines[index]})"
        )

    def add(kind: str, size: float, index: Any, others: Any) -> None:
        others = [int(other) for other in dict.fromkeys(others) if other < len(quotes)]
        cause = f"too dear beside {' and '.join(map(name, others))}" if others else "outside its bounds"
        found.append(Violation(kind, float(size), (int(index), *others), f"{kind}: {name(index)} is {cause}"))

    for index in np.flatnonzero(quotes.values < -TOLERANCE):
        add("spread", -quotes.values[index], index, [])
    for own, corners in surface.hulls():
        alone = surface.under(own, surface.hull(own))
        among = surface.under(own, corners) if quotes.underlying == "stock" else alone
        for at in np.flatnonzero(among.excess > TOLERANCE):
            chords = alone if alone.excess[at] > TOLERANCE else among
            index, left, right = own[at], chords.left[at], chords.right[at]
            if alone.excess[at] <= TOLERANCE:
                kind = "calendar"
            else:
                kind = "spread" if _breaks_a_spread(surface, left, index, right) else "butterfly"
            add(kind, chords.excess[at], index, [left, right] if chords.weight[at] else [left])
    return sorted(found, key=lambda violation: violation.quotes)


def _breaks_a_spread(surface: Surface, left: int, middle: int, right: int) -> bool:
    """Whether the calls rise with the strike, or fall faster than it rises."""
    calls, strikes = surface.calls, surface.strikes
    rises = calls[middle] > calls[left] + TOLERANCE
    return bool(rises or calls[middle] - calls[right] > strikes[right] - strikes[middle] + TOLERANCE)
