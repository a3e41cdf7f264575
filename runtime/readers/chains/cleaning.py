"""Which options count: one for each maturity and strike, with a live quote. If many do not, it says why."""

import shlex
from collections import Counter
from typing import Any

import numpy as np

from ....errors import InputError
from ...support.types import Array
from ..columns.sheet import Sheet
from .legs import Findings, Legs

_MANY_REPEATS = 0.1  # of all options
_OTHER_PRICE = 0.05  # repeats whose quotes typically differ by this share are of other options
_MOST_GROUPS = 500  # values in a column that tells repeats apart
_LABELS = (
    "ticker",
    "root",
    "date",
    "time",
    "settlement",
    "exercise",
    "expiry",
)  # the roles that such a column may have
# For each cause, the share of the options that may go without a word, and what a larger one suggests.
_USUAL_LOSSES = {
    "expired": (0.5, "check the date of the quotes, which --as-of sets"),
    "missing": (0.6, "check which columns hold the quotes, which --column names"),
    "zero bid": (0.6, "the market may have been shut; --column price=HEADING takes other prices"),
    "crossed": (0.1, "bid and ask may be swapped; name them with --column"),
    "no forward": (0.25, "their expiries have no call and put at one strike; --spot and --dividend give forwards"),
    "contradicted": (0.6, "the bids and asks are of different days; --column price=HEADING takes other prices"),
    "stale": (0.6, "options in the money say little of volatility; add the other side, calls or puts"),
}


def without_repeats(sheet: Sheet, legs: Legs, findings: Findings) -> Legs:
    """In order of expiry, strike and side. Of two quotes for one option, the tighter counts."""
    legs = legs[np.lexsort((legs.rows, legs.asks - legs.bids, legs.bids <= 0, legs.sides, legs.strikes, legs.expiries))]
    is_repeat = np.zeros(len(legs), bool)
    is_repeat[1:] = (np.diff(legs.expiries) == 0) & (np.diff(legs.strikes) == 0) & (np.diff(legs.sides) == 0)
    if is_repeat.sum() > _MANY_REPEATS * len(legs):
        _explain_repeats(sheet, legs, is_repeat, findings)
    return findings.drop(legs, "repeated", is_repeat)


def _explain_repeats(sheet: Sheet, legs: Legs, is_repeat: Any, findings: Findings) -> None:
    later = np.flatnonzero(is_repeat)
    larger = np.maximum(legs.mids[later], legs.mids[later - 1])
    changes = abs(legs.mids[later] - legs.mids[later - 1]) / np.where(larger > 0, larger, 1)
    what = f"{len(later)} of {len(legs)} options repeat another's expiry, strike and side"
    if not changes.any():
        findings.notes.append(f"{what}, with the same quotes")
        return
    index = _telling_column(sheet, legs, is_repeat)
    if index is None:
        findings.warnings.append(
            f"{what}, with other quotes, and no column tells them apart; the tighter quote counts. If they are "
            "calls and puts, name the column with --column side=HEADING"
        )
        return
    name, values = sheet.table.headings[index], [value for value, _ in Counter(sheet.table.column(index)).most_common()]
    what += (
        f". The column {name!r} tells them apart ({', '.join(values[:4])}{', ...' if len(values) > 4 else ''}); "
        f"pick one with --where {shlex.quote(f'{name}={values[0]}')}"
    )
    if np.median(changes) > _OTHER_PRICE:
        raise InputError(what)
    findings.warnings.append(what)


def _telling_column(sheet: Sheet, legs: Legs, is_repeat: Any) -> int | None:
    """Of the columns that tell nine in ten repeats apart, the one with the fewest values."""
    options, found = np.cumsum(~is_repeat), []
    taken = {index for role, index in sheet.columns.items() if role not in _LABELS}
    for index in sorted(set(range(len(sheet.table.headings))) - taken):
        values, codes = np.unique(sheet.table.column(index), return_inverse=True)
        if 1 < len(values) <= min(_MOST_GROUPS, len(legs) / 4):
            left = len(legs) - len(np.unique(options * len(values) + codes[legs.rows]))
            if left <= 0.1 * is_repeat.sum():
                found.append((len(values), index))
    return min(found)[1] if found else None


def out_of_the_money(legs: Legs, offered: Legs, forwards: Array) -> Legs:
    """Of a call and a put at one strike the one out of the money counts, even if it has no bid."""
    outside = np.where(legs.strikes >= forwards[legs.expiries], 1, -1)
    own, others = (part.expiries + 1j * part.strikes for part in (legs, offered))
    has_outside = np.where(
        outside > 0, np.isin(own, others[offered.sides > 0]), np.isin(own, others[offered.sides < 0])
    )
    return legs[(legs.sides * outside >= 0) | ~has_outside]


def is_stale(values: Legs, moneyness: Array, doubts: Array) -> Any:
    """Which options in the money have no time value to speak of. The quotes are time values.

    Such an option stands for the one out of the money, whose price must fall away from the forward. It is stale if
    its time value does not fall, or is lost in its spread and in `doubts`, the uncertainty of each forward.
    """
    is_inside = values.sides * (1 - moneyness) > 0
    half_spreads = np.nan_to_num(values.asks - values.bids) / 2
    stale = is_inside & (values.mids <= half_spreads)
    for expiry in np.unique(values.expiries[is_inside]):
        own = values.expiries == expiry
        for outward in (np.flatnonzero(own & (moneyness < 1))[::-1], np.flatnonzero(own & (moneyness >= 1))):
            ceiling = np.inf
            for place, i in enumerate(outward):
                if is_inside[i] and place > 0:  # the nearest lets the smile span its forward
                    stale[i] |= values.mids[i] <= half_spreads[i] + doubts[expiry]
                    stale[i] |= values.mids[i] - half_spreads[i] > ceiling
                if not stale[i]:
                    ceiling = min(ceiling, values.mids[i] + half_spreads[i])
    return stale


def explain_losses(count: int, findings: Findings) -> None:
    for cause, (usual, advice) in _USUAL_LOSSES.items():
        if findings.dropped[cause] > usual * count:
            findings.warnings.append(f"{findings.dropped[cause]} of {count} options are dropped ({cause}): {advice}")


def nothing_left(findings: Findings) -> InputError:
    counts = ", ".join(f"{count} {cause}" for cause, count in findings.dropped.items() if count)
    worst = max(_USUAL_LOSSES, key=lambda cause: findings.dropped[cause])
    return InputError(f"no quote is left: {counts}; {_USUAL_LOSSES[worst][1]}")
