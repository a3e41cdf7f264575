"""A Markov martingale that reprices the quotes. Buehler (2006b), section 7.3.3 and appendix D."""

from collections.abc import Sequence
from typing import Any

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
    maturities, (states, masses) = np.unique(quotes.maturities), _measures(Surface.of(quotes))
    targets = np.reshape(
        checked(forward_starts, "forward_starts", "zero or positive") if len(forward_starts) else [], (-1, 3)
    )
    ends = np.argmin(abs(targets[:, :1] - maturities), axis=1)
    for wanted in targets[(ends == 0) | (abs(maturities[ends] - targets[:, 0]) > 1e-6), 0]:
        raise InputError(f"forward_starts: {wanted:g} is not one of the quotes' maturities after the first")
    kernels = [masses[0][None]]
    for j in range(1, len(maturities)):
        pair = states[j - 1], masses[j - 1], states[j], masses[j]
        joint = _steered(*pair, targets[ends == j, 1:]) if j in ends else _left_curtain(*pair)
        kernels.append(np.array([_row(row, start, states[j]) for row, start in zip(joint, states[j - 1], strict=True)]))
    return MartingaleChain(maturities, states, masses, kernels)


def _measures(surface: Surface) -> tuple[list[Array], list[Array]]:
    reach = 2 * max(float(surface.strikes.max()), 1.0)
    for own, corners in surface.hulls():  # far enough out that the line to it passes above every hull's last stretch
        (left, right), (high, low) = (
            surface.strikes[corners[-2:]] if len(corners) > 1 else (0, 0),
            surface.calls[corners[[-min(2, len(corners)), -1]]],
        )
        is_level = surface.strikes[own].max() > right or high == low
        reach = max(
            reach,
            0
            if low < 1e-14
            else _FURTHEST
            if is_level
            else min(right + low * (right - left) / (high - low), _FURTHEST),
        )
    states, masses = [], []
    closed = Surface(
        np.r_[surface.strikes[:-1], reach, 0],
        np.r_[np.maximum(surface.calls, surface.intrinsic)[:-1], 0, 1],
        surface.smiles,
    )
    for _, corners in closed.hulls():
        corners = closed.hull(np.r_[corners, len(surface.strikes) - 1])
        strikes = closed.strikes[corners]
        mass = np.diff(np.r_[-1, np.diff(closed.calls[corners]) / np.diff(strikes), 0])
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
        row = 1.0 * (np.arange(len(after)) == np.argmin(abs(after - state)))
    row = row / row.sum()
    mean = row @ after
    end = 0 if mean > state else -1
    share = (
        float(np.clip((state - mean) / (after[end] - mean), 0, 1))
        if abs(state - mean) > 1e-13 * state and after[end] != mean
        else 0.0
    )
    row *= 1 - share
    row[end] += share
    return np.asarray(row)


def _forward_start(before: Array, after: Array, strike: float) -> Array:
    ratio = np.divide(after, before[:, None], out=np.zeros((len(before), len(after))), where=before[:, None] > 0)
    return np.asarray(np.maximum(ratio - strike, 0))


def _steered(before: Array, masses: Array, after: Array, later: Array, targets: Any) -> Array:
    from scipy import sparse
    from scipy.optimize import linprog

    rows, columns, count = len(before), len(after), len(targets)
    if rows * columns > _MOST_ENTRIES:
        raise InputError(f"a kernel of {rows} by {columns} states is too large to steer; keep fewer strikes")
    each_row = sparse.kron(sparse.identity(rows), np.ones((1, columns)))
    conditions = [
        each_row,
        each_row @ sparse.diags((after - before[:, None]).ravel()),
        sparse.kron(np.ones((1, rows)), sparse.identity(columns)),
    ]
    prices = sparse.csr_array([_forward_start(before, after, strike).ravel() for strike in targets[:, 0]])
    misses = sparse.identity(count)
    matrix = sparse.bmat([[sparse.vstack(conditions), None, None], [prices, misses, -misses]])
    found = linprog(
        np.r_[np.zeros(rows * columns), np.ones(2 * count)],
        A_eq=matrix,
        b_eq=1e3 * np.r_[masses, 0 * masses, later, targets[:, 1]],
    )
    if not found.success:
        raise NumericalError(f"the linear program of the kernel failed: {found.message}")
    return np.asarray(found.x[: rows * columns].reshape(rows, columns) / 1e3)
