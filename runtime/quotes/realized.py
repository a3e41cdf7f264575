"""Realized variance of a price history, and how well the log contract hedged it. Buehler (2006b), (A.3) and (A.4)."""

from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..support.terms import checked
from ..support.types import Array


@attrs.frozen(eq=False)
class ReplicationHistory:
    """For each window, from the first: the annualised variance that was realized, and what its hedge paid."""

    realized: Array
    hedge: Array

    @property
    def errors(self) -> Array:
        """The hedge less the variance, as volatilities."""
        return np.asarray(np.sqrt(self.hedge) - np.sqrt(self.realized))


def realized_variance(prices: Any, periods_per_year: float = 252) -> float:
    """The annualised mean of the squared log returns, with no mean taken out."""
    return float(replication_history(prices, np.size(prices) - 1, periods_per_year).realized[0])


def replication_history(prices: Any, window: int = 90, periods_per_year: float = 252) -> ReplicationHistory:
    """Over every run of `window` returns: two log contracts sold, and two units of cash kept in the stock."""
    prices = checked(prices, "prices", "positive")
    periods = checked(periods_per_year, "periods_per_year", "positive", scalar=True)
    if np.ndim(prices) != 1 or not isinstance(window, int | np.integer) or not 0 < window < len(prices):
        raise InputError("prices must be a list of at least two, and longer than the window, which is a whole number")
    returns = np.diff(np.log(prices))
    weights = np.full(window, periods / window)
    realized = np.convolve(returns**2, weights, "valid")
    hedge = np.convolve(2 * (np.expm1(returns) - returns), weights, "valid")
    return ReplicationHistory(realized, hedge)
