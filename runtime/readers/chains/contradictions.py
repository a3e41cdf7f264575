"""Bids and asks of another day, which some vendors leave standing at strikes that nobody quotes any more.

A call is worth less as its strike rises, and a put more. So an option that is bid far above the ask of a better one
cannot be of the same moment. Of each expiry's calls, and of its puts, the largest set without such a pair is kept.
Where much of a side must go, the stale quotes may be the majority, and the whole expiry is left out.
Small arbitrages stay, for `find_arbitrage` and `repair`.
"""

from typing import Any

import numpy as np

from ...support.types import Array
from ..columns.sheet import Sheet
from ..tables.tables import some
from .legs import Findings, Legs

_FAR_ABOVE = 1.25  # a bid, as a multiple of an ask
_MOST_LOST, _FEW = 0.25, 2  # an expiry goes if a side loses more than this share, and more than this number


def without_contradictions(sheet: Sheet, legs: Legs, years: Array, findings: Findings) -> Legs:
    """`legs` are prices, in order of expiry and strike."""
    is_firm = (legs.bids > 0) & (legs.bids <= legs.asks)
    is_stale, spoilt = np.zeros(len(legs), bool), []
    for expiry in np.unique(legs.expiries[is_firm]):
        own = is_firm & (legs.expiries == expiry)
        for side in (1, -1):
            dearest_first = np.flatnonzero(own & (legs.sides == side))[::side]
            is_lost = ~_largest_sound_set(legs.bids[dearest_first], legs.asks[dearest_first])
            is_stale[dearest_first] = is_lost
            if is_lost.sum() > max(_FEW, _MOST_LOST * len(is_lost)):
                spoilt.append(expiry)
    if not is_stale.any():
        return legs
    lines = sorted({sheet.table.lines[row] for row in legs.rows[is_stale]})
    message = f"bids and asks that contradict their neighbours are dropped as stale, on the lines {some(lines, 5)}"
    if spoilt:
        maturities = some(f"{maturity:.3g}" for maturity in years[np.unique(spoilt)])
        message += f". So many do at the maturities {maturities} that those are left out"
    findings.warnings.append(f"{message}. Others may be stale too; `volspec repair` removes the arbitrage that is left")
    return findings.drop(legs, "contradicted", is_stale | np.isin(legs.expiries, spoilt))


def _largest_sound_set(bids: Array, asks: Array) -> Any:
    """A mask of the longest sequence in which no bid is far above the ask before it."""
    ceilings = _FAR_ABOVE * asks
    if np.all(bids[1:] <= ceilings[:-1]):
        return np.ones(len(bids), bool)
    lengths, before = np.ones(len(bids), int), np.full(len(bids), -1)
    for i in range(1, len(bids)):
        extended = np.where(bids[i] <= ceilings[:i], lengths[:i], 0)
        if extended.any():
            before[i] = np.argmax(extended)
            lengths[i] += extended[before[i]]
    is_kept, last = np.zeros(len(bids), bool), int(np.argmax(lengths))
    while last >= 0:
        is_kept[last], last = True, before[last]
    return is_kept
