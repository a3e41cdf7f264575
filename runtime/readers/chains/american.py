"""The premium for early exercise, and the European price that an American one implies.

An American price is read as the European price plus a premium, both at one Black volatility, with a constant rate and
dividend yield. The premium is the gap between the two on one binomial tree, so most of the tree's error cancels. The
last step is by Black's formula, and trees of two sizes are extrapolated (Broadie and Detemple 1996). The tree follows
the forward, so it holds for any sign of the rate and the yield.

As in `OptionQuotes`, prices are time values for each unit of discounted forward.
"""

import math
from typing import Any

import attrs
import numpy as np

from ...numerics.black import black, total_volatility
from ...numerics.jit import kernel
from ...support.types import Array

_STEPS = 100  # of the smaller tree
_TOLERANCE = 1e-5  # of a time value, relative to it
_MOST_ROUNDS = 30


@attrs.frozen(eq=False)
class Americans:
    """Options, one at each index. `interest` and `payout` are the rate and the dividend yield times the maturity."""

    sides: Any
    moneyness: Array
    interest: Array
    payout: Array

    def __getitem__(self, keep: Any) -> "Americans":
        return Americans(*(column[keep] for column in attrs.astuple(self, recurse=False)))

    def premiums(self, totals: Array, steps: int = _STEPS) -> Array:
        """At these total volatilities."""
        columns = [np.array(column, float) for column in (*attrs.astuple(self, recurse=False), totals)]
        sides, moneyness, interest, payout, totals = columns
        coarse, fine = (_premiums(sides, moneyness, interest, payout, totals, n) for n in (steps, 2 * steps))
        return np.maximum(2 * fine - coarse, 0.0)

    def exercise_values(self) -> Array:
        """What exercise today pays, less the European intrinsic value."""
        paid = self.sides * (np.exp(self.payout) - self.moneyness * np.exp(self.interest))
        return np.asarray(paid - np.maximum(self.sides * (1 - self.moneyness), 0))

    def european(self, values: Array) -> Array:
        """By the secant method. A price no higher than that of exercise today tells no volatility, and gives zero."""
        found = np.where(values <= self.exercise_values(), 0.0, values)
        slopes = np.ones(len(values))
        last, last_miss = np.full(len(values), np.nan), np.full(len(values), np.nan)
        active = np.flatnonzero(found > 0)
        for _ in range(_MOST_ROUNDS):
            if not len(active):
                break
            now = found[active]
            miss = now + self[active].premiums(total_volatility(self.moneyness[active], now)) - values[active]
            with np.errstate(all="ignore"):
                secant = (miss - last_miss[active]) / (now - last[active])
            slopes[active] = np.where(secant > 0, secant, slopes[active])
            last[active], last_miss[active] = now, miss
            found[active] = np.clip(now - miss / slopes[active], now / 4, values[active])
            active = active[abs(found[active] - now) > _TOLERANCE * now]
        return found


@kernel
def _premiums(sides: Array, moneyness: Array, interest: Array, payout: Array, totals: Array, steps: int) -> Array:
    """Values on the tree are in money of the expiry, so nothing is discounted. No volatility gives no premium."""
    premiums = np.zeros(len(sides))
    forwards, american, european = np.empty(steps), np.empty(steps), np.empty(steps)
    for i in range(len(sides)):
        side, strike = sides[i], moneyness[i]
        is_never_exercised = side * interest[i] >= 0 and side * payout[i] <= 0
        if is_never_exercised or not 0 < totals[i] < 20:
            continue
        move = totals[i] / math.sqrt(steps)
        up = math.exp(move)
        chance = 1 / (1 + up)
        for node in range(steps):
            log_forward = (2 * node - steps + 1) * move
            forwards[node] = math.exp(log_forward)
            american[node] = european[node] = black(forwards[node], strike, math.log(strike) - log_forward, move, side)
        for width in range(steps, 0, -1):
            left = (steps - width + 1) / steps  # of the option's life
            shares, cash = side * math.exp(payout[i] * left), side * strike * math.exp(interest[i] * left)
            for node in range(width):
                american[node] = max(american[node], shares * forwards[node] - cash)
            for node in range(width - 1):
                american[node] += chance * (american[node + 1] - american[node])
                european[node] += chance * (european[node + 1] - european[node])
                forwards[node] *= up
        premiums[i] = american[0] - european[0]
    return premiums
