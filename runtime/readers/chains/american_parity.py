"""Forwards and a rate from American calls and puts, for which put-call parity does not hold.

At each strike the option out of the money gives a volatility, and with it both premiums for early exercise. Less
these, the pair is European and gives a forward. The premiums depend on the forward, through the dividend yield that it
implies, so the two are found in turn until they agree. The rate is the one at which the European pairs of the longest
expiries lie closest to the line of parity.
"""

from typing import NamedTuple

import attrs
import numpy as np

from ...numerics.black import total_volatility
from ...support.types import Array
from . import parity
from .american import Americans
from .parity import Pairs

_STEPS, _ROUGH_STEPS = 100, 50  # of the tree: for forwards, and in the search for a rate
_MOST_ROUNDS = 30
_SHORT = 10 / 365  # an expiry this close tells the spot better than a column, which may be of another moment
_TRIAL_RATES = np.array([0.0, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.15, 0.25])
_RATE_EXPIRIES, _RATE_STRIKES = 4, 12  # how many of each the search for a rate uses
_MODEL_ERROR = 1e-4  # of a pair's premiums, over the forward
# Where prices leave the rate open, the usual rates and yields decide: a mean and a standard deviation for each.
_USUAL_RATE, _USUAL_YIELD = (0.03, 0.05), (0.01, 0.02)


class RateFit(NamedTuple):
    rate: float
    misfit: float


def payouts(years: Array, forwards: Array, discounts: Array, spot: float | None) -> Array:
    """The dividend yield times the maturity."""
    prepaid = forwards * discounts
    first = int(np.argmax(prepaid > 0))
    return np.asarray(np.log((prepaid[first] if spot is None or years[first] < _SHORT else spot) / prepaid))


def options(sides: Array, moneyness: Array, years: Array, discounts: Array, paid: Array) -> Americans:
    """A payout that is negative, or above 3% plus 100% a year, comes from a spot that does not match the options."""
    return Americans(sides, moneyness, -np.log(discounts), np.clip(paid, 0, 0.03 + years))


def forwards(years: Array, pairs: list[Pairs | None], discounts: Array, spot: float | None) -> Array:
    return _european([own and _closest(own) for own in pairs], years, discounts, spot, _STEPS)[1]


def fitted_rate(years: Array, pairs: list[Pairs | None], spot: float | None) -> RateFit:
    from scipy.optimize import minimize_scalar

    present = [i for i, own in enumerate(pairs) if own]
    richest = [i for i in present if len(pairs[i].strikes) >= 4] or present  # type: ignore[union-attr]
    chosen = sorted({present[0], *richest[-_RATE_EXPIRIES:]})
    years, thinned = years[chosen], [own and _thinned(own) for own in (pairs[i] for i in chosen)]
    misfits = {}

    def loss(rate: float) -> float:
        discounts = np.exp(-rate * years)
        european, found = _european(thinned, years, discounts, spot, _ROUGH_STEPS)
        misses, noise = _misses(european, found, discounts)
        misfits[rate] = float(np.median(misses))
        total = np.sum(np.log1p((misses / noise) ** 2)) + ((rate - _USUAL_RATE[0]) / _USUAL_RATE[1]) ** 2
        if spot is not None or len(years) > 1:
            dividend = payouts(years, found, discounts, spot)[-1] / years[-1]
            total += np.log1p(((dividend - _USUAL_YIELD[0]) / _USUAL_YIELD[1]) ** 2)
        return float(np.nan_to_num(total, nan=1e9))

    best = int(np.argmin([loss(rate) for rate in _TRIAL_RATES]))
    bounds = _TRIAL_RATES[max(best - 1, 0)], _TRIAL_RATES[min(best + 1, len(_TRIAL_RATES) - 1)]
    rate = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 2e-4}).x
    return RateFit(float(rate), misfits[rate])


def european_misfit(pairs: list[Pairs | None], discounts: Array) -> float:
    """As `RateFit.misfit`, if the options are taken to be European."""
    last = [i for i, own in enumerate(pairs) if own][-_RATE_EXPIRIES:]
    chosen = [pairs[i] for i in last]
    return float(np.median(_misses(chosen, parity.forwards(chosen, discounts[last]), discounts[last])[0]))


def _misses(pairs: list[Pairs | None], found: Array, discounts: Array) -> tuple[Array, Array]:
    """How far each pair is from parity, and how far it may be, over the forward."""
    present = [(own, f, d) for own, f, d in zip(pairs, found, discounts, strict=True) if own]
    misses = [abs(own.gaps - d * (f - own.strikes)) / f for own, f, d in present]
    return np.concatenate(misses), np.concatenate([own.spreads / f / 4 + _MODEL_ERROR for own, f, _ in present])


def _closest(pairs: Pairs) -> Pairs:
    """An option that is best exercised today says nothing of the forward, so of wide strikes only a few count."""
    distance = abs(np.log(pairs.strikes / pairs.middle()))
    return pairs[distance <= max(0.03, np.sort(distance)[:3].max())]


def _thinned(pairs: Pairs) -> Pairs:
    return pairs[np.unique(np.linspace(0, len(pairs.strikes) - 1, _RATE_STRIKES).round().astype(int))]


def _european(
    pairs: list[Pairs | None], years: Array, discounts: Array, spot: float | None, steps: int
) -> tuple[list[Pairs | None], Array]:
    """The pairs without their premiums, and the forwards."""
    found, european = parity.forwards(pairs, discounts), pairs
    present = [own for own in pairs if own]
    expiries = np.repeat(np.arange(len(pairs)), [len(own.strikes) if own else 0 for own in pairs])
    quoted = Pairs(*map(np.concatenate, zip(*(attrs.astuple(own, recurse=False) for own in present), strict=True)))
    clean = quoted
    for _ in range(_MOST_ROUNDS):
        moneyness, unit = quoted.strikes / found[expiries], (found * discounts)[expiries]
        totals = total_volatility(moneyness, np.where(moneyness >= 1, clean.calls, clean.puts) / unit)
        terms = moneyness, years[expiries], discounts[expiries], payouts(years, found, discounts, spot)[expiries]
        calls, puts = (options(np.full(len(unit), side), *terms).premiums(totals, steps) * unit for side in (1, -1))
        clean = attrs.evolve(quoted, calls=quoted.calls - calls, puts=quoted.puts - puts)
        european = [own and clean[expiries == i] for i, own in enumerate(pairs)]
        before, found = found, parity.forwards([own and _closest(own) for own in european], discounts)
        if not np.any(abs(found / before - 1) > 3e-6):
            break
    return european, found
