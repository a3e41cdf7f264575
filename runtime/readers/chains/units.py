"""The units of strikes and quotes, where the headings do not give them.

A call less a put falls by about one for each unit of strike. It falls by a thousandth if the strikes are in
thousandths, and by one over the forward if the prices are in units of the underlying, as those of coins are.
"""

from typing import Any

import attrs
import numpy as np

from ....errors import InputError
from ...support.types import Array
from ..columns.layouts import key
from ..columns.sheet import Sheet
from .legs import Findings, Legs, heading
from .parity import Pairs

_CHEAPEST_COIN = 5.0  # below this price, units of the underlying cannot be told from money
_DEAREST_CALL = 1.05  # in units of the underlying, with room for a spread


def strike_unit(legs: Legs, pairs: list[Pairs | None], level: float | None, findings: Findings) -> float:
    """1, or 0.001. `level` is a spot or a forward, if one is known."""
    if level is not None:
        is_thousandths = 300 < float(np.median(legs.strikes)) / level < 3000
    else:
        slopes = [own.rough_slope() for own in pairs if own]
        is_thousandths = bool(slopes) and 5e-4 < float(np.median(slopes)) < 1.5e-3 and not _could_be_coins(legs)
    if is_thousandths:
        findings.notes.append("the strikes are in thousandths")
    return 0.001 if is_thousandths else 1.0


def is_coin_priced(sheet: Sheet, legs: Legs, pairs: list[Pairs | None], level: float | None) -> bool:
    if not _could_be_coins(legs):
        return False
    if slopes := [own.rough_slope() * own.middle() for own in pairs if own and len(own.strikes) > 1]:
        return bool(0.7 < np.median(slopes) < 1.4)
    intrinsic = legs.sides * (1 - legs.strikes / (level or np.nan))
    deep = intrinsic > 0.05
    if deep.any():
        # In money they would be worth a multiple of their quotes. Volatilities would not rise with the depth.
        ratios = legs.mids[deep] / intrinsic[deep]
        return bool(
            np.median(ratios) > 0.8 and np.median(ratios) < (level or 0) / 2 and could_be_prices(legs, legs.sides)
        )
    return sheet.layout.is_coin_priced and bool(np.median(legs.mids / legs.strikes) < 1e-4)


def _could_be_coins(legs: Legs) -> bool:
    if not len(legs) or not legs.sides.all() or np.median(legs.strikes) < _CHEAPEST_COIN:
        return False
    calls = legs.mids[legs.sides > 0]
    return bool(np.quantile(calls if len(calls) else legs.mids, 0.9 if len(calls) else 0.5) < _DEAREST_CALL)


def are_prices(legs: Legs, forward: Array, findings: Findings) -> bool:
    """Or volatilities, for columns that do not say. One reading must be impossible."""

    def fits(sides: Any) -> bool:
        intrinsic = sides * (forward - legs.strikes)
        deep = intrinsic > 0.02 * forward
        return could_be_prices(legs, sides) and np.sum(legs.mids[deep] < intrinsic[deep] / 2) <= 0.3 * deep.sum()

    calls, outside = np.ones_like(legs.sides), np.where(legs.strikes >= forward, 1, -1)
    if legs.sides.all() and fits(legs.sides):
        return True
    if not legs.sides.any() and not any(map(fits, (calls, -calls, outside))) and np.median(legs.mids) < 3:
        findings.notes.append("the quotes cannot be prices, so they are read as volatilities")
        return False
    raise InputError("the quotes may be prices or volatilities; give --quoted price, --quoted vol or --quoted percent")


def with_sides_by_prices(sheet: Sheet, legs: Legs, findings: Findings) -> Legs:
    """Where both sides have the same headings, calls are on the left unless the prices say otherwise."""
    parts = [part for part in ("bid", "last") if f"call_{part}" in sheet]
    is_by_place = any(key(heading(sheet, f"call_{part}")) == key(heading(sheet, f"put_{part}")) for part in parts)
    if not is_by_place or could_be_prices(legs, legs.sides) or not could_be_prices(legs, -legs.sides):
        return legs
    findings.notes.append("by their prices, the puts are on the left and the calls on the right")
    return attrs.evolve(legs, sides=-legs.sides)


def could_be_prices(legs: Legs, sides: Any) -> bool:
    """Whether calls mostly fall with the strike, and puts rise."""
    order = np.lexsort((legs.strikes, sides, legs.expiries))
    together = (np.diff(legs.expiries[order]) == 0) & (np.diff(sides[order]) == 0)
    for side in (1, -1):
        moves = (side * np.diff(legs.mids[order]))[together & (sides[order][1:] == side)]
        if np.sum(moves > 0) > 0.4 * np.sum(moves != 0) or (len(moves) > 1 and not moves.any()):
            return False
    return True
