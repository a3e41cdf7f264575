"""A Markov martingale that reprices the quotes. Buehler (2006b), section 7.3.3 and appendix D.

The law at each maturity has a mass at each corner of that maturity's hull, equal to the change in its slope. Hulls of
clean quotes rise with maturity, so the laws rise in convex order, and a martingale can pass from each to the next. A
kernel is the matrix of its transition probabilities.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from ...errors import InputError, NumericalError
from ..quotes.records import OptionQuotes
from ..support.terms import checked
from ..support.types import Array
from .hulls import Surface
from .violations import find_arbitrage

_FURTHEST = 1e5  # the strike at which calls are worthless, where the last quotes are level
_LEAST_MASS = 1e-15
_WORTHLESS = 1e-14  # a call's price
_SAME_DATE = 1e-6  # years
_SCALE = 1e3  # on the masses in the linear program, whose own tolerance is absolute
_MOST_ENTRIES = 250_000  # of a kernel that is steered


@attrs.frozen(eq=False)
class MartingaleChain:
    """The price over its forward takes the values `states[j]` at `maturities[j]`, with the chances `masses[j]`.

    These are the relative upper pricing measures. `kernels[j]` has a row of transition probabilities for each state
    before, starting from 1, and a column for each of `states[j]`.
    """

    maturities: Array
    states: list[Array]
    masses: list[Array]
    kernels: list[Array]

    def forward_start(self, index: int, strike: float) -> float:
        """The mean of (X_j/X_(j-1) - strike)+ for j = `index`, from 1."""
        payoff = _forward_start(self.states[index - 1], self.states[index], strike)
        return float(self.masses[index - 1] @ np.sum(self.kernels[index] * payoff, axis=1))


def martingale_chain(
    quotes: OptionQuotes, forward_starts: Sequence[tuple[float, float, float]] = ()
) -> MartingaleChain:
    """The dearest marginals that clean quotes allow, and kernels between them.

    A kernel is the left-curtain coupling, unless `forward_starts` steer it. Each of those is (maturity, strike, price)
    of a call on the ratio of the driftless price to that one maturity earlier, not discounted. The kernel then has the
    least sum of absolute errors on them.
    """
    if violations := find_arbitrage(quotes):
        raise InputError(f"the quotes have {len(violations)} arbitrages, such as {violations[0]}; repair them first")
    if quotes.underlying != "stock":
        raise InputError("the VIX is no martingale; this needs options on the stock")
    maturities = np.unique(quotes.maturities)
    states, masses = _measures(Surface.of(quotes))
    targets = checked(forward_starts, "forward_starts", "zero or positive") if len(forward_starts) else []
    dates, strikes, prices = np.reshape(targets, (-1, 3)).T
    ends = np.argmin(abs(dates[:, None] - maturities), axis=1)
    strangers = dates[(ends == 0) | (abs(maturities[ends] - dates) > _SAME_DATE)]
    if len(strangers):
        raise InputError(f"forward_starts: {strangers[0]:g} is not one of the quotes' maturities after the first")
    kernels = [masses[0][None]]
    for j in range(1, len(maturities)):
        laws, own = (states[j - 1], masses[j - 1], states[j], masses[j]), ends == j
        joint = _steered(*laws, strikes[own], prices[own]) if own.any() else _left_curtain(*laws)
        kernels.append(np.array([_row(row, start, states[j]) for row, start in zip(joint, states[j - 1], strict=True)]))
    return MartingaleChain(maturities, states, masses, kernels)


def _reach(surface: Surface) -> float:
    """A strike for a worthless call, so far out that the line to it passes above every hull's last stretch."""
    reach = 2 * max(float(surface.strikes.max()), 1.0)
    for own, corners in surface.hulls():
        right, low = surface.strikes[corners[-1]], surface.calls[corners[-1]]
        if low < _WORTHLESS:
            continue
        is_level = len(corners) == 1 or surface.strikes[own].max() > right
        if is_level:
            reach = max(reach, _FURTHEST)
        else:
            left, high = surface.strikes[corners[-2]], surface.calls[corners[-2]]
            reach = max(reach, min(right + low * (right - left) / (high - low), _FURTHEST))
    return reach


def _measures(surface: Surface) -> tuple[list[Array], list[Array]]:
    states, masses = [], []
    calls, worthless = np.maximum(surface.calls, surface.intrinsic)[:-1], len(surface.strikes) - 1
    closed = Surface(np.r_[surface.strikes[:-1], _reach(surface), 0], np.r_[calls, 0, 1], surface.smiles)
    for _, corners in closed.hulls():
        corners = closed.hull(np.r_[corners, worthless])
        strikes = closed.strikes[corners]
        slopes = np.diff(closed.calls[corners]) / np.diff(strikes)
        mass = np.diff(np.r_[-1, slopes, 0])
        states.append(strikes[mass > _LEAST_MASS])
        masses.append(mass[mass > _LEAST_MASS])
    return states[::-1], masses[::-1]


def _left_curtain(before: Array, masses: Array, after: Array, later: Array) -> Array:
    """From the left, each mass takes the narrowest stretch of what is left that has its mean (Beiglböck, Juillet)."""
    joint, left = np.zeros((len(before), len(after))), later.copy()
    for row, (state, mass) in enumerate(zip(before, masses, strict=True)):
        chances, moments = np.r_[0, np.cumsum(left)], np.r_[0, np.cumsum(left * (after - state))]
        starts = np.unique(np.clip(np.r_[chances, chances - mass], 0, max(chances[-1] - mass, 0)))
        excess = np.interp(starts + mass, chances, moments) - np.interp(starts, chances, moments)
        start = np.interp(0, np.maximum.accumulate(excess), starts)
        joint[row] = np.diff(np.clip(chances, start, start + mass))
        left = np.maximum(left - joint[row], 0)
    return joint


def _row(joint: Array, state: float, after: Array) -> Array:
    """Transition probabilities with exactly the right mean. What rounding takes from it, an end state gives back."""
    row = np.maximum(joint, 0)
    if row.sum() < _LEAST_MASS:
        row = np.zeros(len(after))
        row[np.argmin(abs(after - state))] = 1.0
    row = row / row.sum()
    mean = row @ after
    end = 0 if mean > state else -1
    if abs(state - mean) > 1e-13 * state and after[end] != mean:
        share = float(np.clip((state - mean) / (after[end] - mean), 0, 1))
        row *= 1 - share
        row[end] += share
    return np.asarray(row)


def _forward_start(before: Array, after: Array, strike: float) -> Array:
    ratio = np.divide(after, before[:, None], out=np.zeros((len(before), len(after))), where=before[:, None] > 0)
    return np.asarray(np.maximum(ratio - strike, 0))


def _steered(before: Array, masses: Array, after: Array, later: Array, strikes: Array, quoted: Array) -> Array:
    """The joint law of a martingale with these marginals that has the least absolute errors on the forward starts."""
    from scipy import sparse
    from scipy.optimize import linprog

    rows, columns, count = len(before), len(after), len(strikes)
    if rows * columns > _MOST_ENTRIES:
        raise InputError(f"a kernel of {rows} by {columns} states is too large to steer; keep fewer strikes")
    each_row = sparse.kron(sparse.identity(rows), np.ones((1, columns)))
    conditions = [
        each_row,
        each_row @ sparse.diags((after - before[:, None]).ravel()),
        sparse.kron(np.ones((1, rows)), sparse.identity(columns)),
    ]
    prices = sparse.csr_array([_forward_start(before, after, strike).ravel() for strike in strikes])
    misses = sparse.identity(count)
    matrix = sparse.bmat([[sparse.vstack(conditions), None, None], [prices, misses, -misses]])
    found = linprog(
        np.r_[np.zeros(rows * columns), np.ones(2 * count)],
        A_eq=matrix,
        b_eq=_SCALE * np.r_[masses, np.zeros(rows), later, quoted],
    )
    if not found.success:
        raise NumericalError(f"the linear program of the kernel failed: {found.message}")
    return np.asarray(found.x[: rows * columns].reshape(rows, columns) / _SCALE)
