"""What a payoff sees of simulated paths."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..models.capabilities.equations import Accrual
from ..support.terms import Term
from ..support.types import Array

if TYPE_CHECKING:  # it loads numba, which writing down a product does not need
    from ..numerics.black import LogNormal


class Paths(Protocol):
    """A batch of paths. A method gives one number for each path; for an array of times, a row of them for each.

    Times must be among the product's dates, or its steps if it watches every step.
    """

    @property
    def stock_jumps(self) -> bool:
        """Whether the model's stock can jump."""

    def stock(self, time: ArrayLike, with_dividends: bool = False) -> Term:
        """The traded price, or what it would be had the market's `dividends` stayed in it."""

    def driftless_stock(self, time: ArrayLike) -> Term:
        """The model's S: the traded price over the growth of its forward."""

    def state(self, name: str, time: ArrayLike) -> Term: ...

    def integrated_variance(self, time: ArrayLike) -> Term:
        """The quadratic variation of the log price from today."""

    def realized_variance(self, end: float, start: float = 0.0) -> Term:
        """The same between two times, annualised."""

    def forward_variance(self, time: float, maturity: float) -> Term:
        """The variance at `maturity`, as expected at `time`."""

    def swap_variance(self, time: float, maturity: float, accrual: Accrual = Accrual.VARIANCE) -> Term:
        """The fair annualised variance, at `time`, of a swap from then until `maturity`; or of a "log_contract"."""

    def steps(self, start: float, end: float) -> Array:
        """The times that may be looked at, with both ends."""

    def survival(self, barrier: float, side: int, maturity: float) -> Term:
        """The chance, given the steps, that the price stayed below (side 1) or above (-1) the barrier between them."""

    def law(self, time: float, start: float | None = None) -> "LogNormal | None":
        """Given the states' paths: of the price, or of its ratio to that at `start`. None if it is not log-normal."""


class Present(Paths, Protocol):
    """The one path of a contract that matures today."""

    def short_variance(self) -> float:
        """The limit of realized variance over a vanishing period."""


def gross_returns(paths: Paths, dates: Sequence[float]) -> Term:
    """From each date to the next. A stock that has been absorbed at zero returns nothing."""
    prices = paths.stock(dates)
    if not np.all(prices[:-1] >= 0):
        raise InputError("the stock is negative on some paths, where a return has no meaning")
    return np.divide(prices[1:], prices[:-1], out=np.ones_like(prices[1:]), where=prices[:-1] > 0)
