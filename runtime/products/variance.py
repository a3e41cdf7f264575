"""Swaps and options on annualised realized variance, RV. Strikes and caps are volatilities, such as 0.2."""

import abc
from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from ..support.terms import Term, count, term
from ..support.types import Array
from .base import Paths, Present, Product, require, require_period


@attrs.frozen
class OnVariance(Product):
    """RV runs from `start` to the maturity: continuously, or over `observations` equally spaced log returns.

    A seasoned contract began `elapsed` years ago and has realized the volatility `realized` so far. RV is at most
    `cap` squared. With `vega_notional` the payoff is scaled to that much money for each unit of volatility.
    """

    power: ClassVar[float] = 1.0  # of RV, in the payoff
    side: ClassVar[int] = 0  # 1 for a call, -1 for a put, 0 for a swap
    is_continuous = True

    strike: Term
    maturity: Term
    start: Term = term("zero or positive", default=0.0, kw_only=True)
    observations: int | None = count(1, 10**6, default=None, kw_only=True)
    cap: Term = term("positive", default=None, kw_only=True)
    elapsed: Term = term("zero or positive", default=0.0, kw_only=True)
    realized: Term = term("zero or positive", default=None, kw_only=True)
    vega_notional: Term = term("finite", default=None, kw_only=True)

    def _validate(self) -> None:
        require_period(self.start, self.maturity)
        require(self.start * self.elapsed == 0, "a contract that starts later cannot have time elapsed")
        require(
            np.any(self.elapsed) == (self.realized is not None), "a seasoned contract needs both elapsed and realized"
        )
        require(
            self.vega_notional is None or self.power < 1 or self.strike > 0, "a vega notional needs a positive strike"
        )

    @property
    def needs_stock(self) -> bool:
        return self.observations is not None

    @property
    def needs_variance(self) -> bool:
        return True

    @property
    def notional(self) -> Term:
        """Buehler (2006b), Remark A.6."""
        return 1.0 if self.vega_notional is None else self.vega_notional / (2 * self.strike if self.power == 1 else 1)

    @property
    def past(self) -> Term:
        """The variance that has accrued before today, not annualised."""
        return 0.0 if self.realized is None else self.elapsed * self.realized**2

    def kinks(self) -> Array:
        """Of `settle`, for a single contract."""
        levels = np.array([0.0, self.strike, self.cap or 0.0])
        return np.asarray(levels**2 * (self.elapsed + self.maturity - self.start) - self.past)

    def dates(self) -> Sequence[float]:
        return list(np.linspace(self.start, self.maturity, (self.observations or 1) + 1))

    def payoff(self, paths: Paths) -> Term:
        return self.settle(self._accrued(paths))

    def settle(self, accrued: Term) -> Term:
        """The payoff, from the variance that accrues after today, not annualised."""
        return self._pay(np.maximum(self.past + accrued, 0.0) / (self.elapsed + self.maturity - self.start))

    def payoff_today(self, present: Present) -> Term:
        if self.elapsed:
            return self.settle(0.0)
        is_linear = self.power == 1 and self.side == 0 and self.cap is None
        require(
            self.observations is None or is_linear,
            "at maturity 0 there are no returns to observe; leave out observations, or give elapsed and realized",
        )
        return self._pay(self._weight_today(present) * present.short_variance())

    def _weight_today(self, present: Present) -> Term:
        return 1.0

    def _pay(self, variance: Term) -> Term:
        variance = variance if self.cap is None else np.minimum(variance, self.cap**2)
        gap = variance**self.power - self.strike ** (2 * self.power)
        return self.notional * (np.maximum(self.side * gap, 0.0) if self.side else gap)

    def variance_hedge(self) -> tuple[float, float, float] | None:
        return self.maturity, self.start, self.maturity

    def _accrued(self, paths: Paths) -> Term:
        return self._increments(paths, np.array(self.dates())).sum(axis=0)

    def _increments(self, paths: Paths, times: Array) -> Term:
        if self.observations is None:
            return np.diff(paths.integrated_variance(times), axis=0)
        return np.diff(np.log(paths.stock(times, with_dividends=True)), axis=0) ** 2


@attrs.frozen
class _Swap(OnVariance):
    maturity: Term = term("zero or positive")
    strike: Term = term("zero or positive", default=0.0)


@attrs.frozen
class _Option(OnVariance):
    strike: Term = term("zero or positive")
    maturity: Term = term("zero or positive")


@attrs.frozen
class VarianceSwap(_Swap):
    """Pays RV - strike² at the maturity."""

    def variance_hedge(self) -> tuple[float, float, float] | None:
        """With itself as control, a simulation would only repeat the curve."""
        return None if self.observations is None and self.cap is None else super().variance_hedge()


@attrs.frozen
class VolatilitySwap(_Swap):
    """Pays sqrt(RV) - strike at the maturity."""

    power = 0.5


@attrs.frozen
class VarianceCall(_Option):
    """Pays (RV - strike²)+ at the maturity."""

    side = 1


@attrs.frozen
class VariancePut(_Option):
    """Pays (strike² - RV)+ at the maturity."""

    side = -1


@attrs.frozen
class VolatilityCall(_Option):
    """Pays (sqrt(RV) - strike)+ at the maturity."""

    side, power = 1, 0.5


@attrs.frozen
class VolatilityPut(_Option):
    """Pays (strike - sqrt(RV))+ at the maturity."""

    side, power = -1, 0.5


@attrs.frozen
class Weighted(_Swap):
    @property
    def needs_stock(self) -> bool:
        return True

    @property
    def watches_every_step(self) -> bool:
        return self.observations is None

    def _accrued(self, paths: Paths) -> Term:
        times = paths.steps(self.start, self.maturity) if self.observations is None else np.array(self.dates())
        return np.einsum("ij,ij->j", self._weights(paths, times), self._increments(paths, times))

    def _weight_today(self, present: Present) -> Term:
        return self._weights(present, np.zeros(2))[0]

    @abc.abstractmethod
    def _weights(self, paths: Paths, times: Array) -> Term:
        """For each interval between the times."""


@attrs.frozen
class GammaSwap(Weighted):
    """Pays RV weighted by the traded price over that at the start, less strike². Buehler (2006b), Remark 5.16."""

    def _validate(self) -> None:
        super()._validate()
        require(self.elapsed == 0, "a seasoned weighted swap is a new one, scaled by today's price over the first")

    def _weights(self, paths: Paths, times: Array) -> Term:
        return paths.stock(times[1:]) / paths.stock(times[0])


@attrs.frozen
class EntropySwap(GammaSwap):
    """A gamma swap on the driftless stock: the weight is the price over its forward. Buehler (2006b), (A.5)."""

    def _weights(self, paths: Paths, times: Array) -> Term:
        return paths.driftless_stock(times[1:]) / paths.driftless_stock(times[0])


@attrs.frozen
class CorridorSwap(Weighted):
    """Pays the RV that accrues while the traded price is between `lower` and `upper`, less strike².

    With `observations`, a return counts if the price before it is inside.
    """

    is_continuous = False

    lower: Term = term("finite", default=0.0, kw_only=True)
    upper: Term = term("finite", default=None, kw_only=True)

    def _validate(self) -> None:
        super()._validate()
        require(self.upper is None or self.lower < self.upper, "lower must be below upper")

    def _weights(self, paths: Paths, times: Array) -> Term:
        prices = paths.stock(times)
        inside = ((prices >= self.lower) & (prices < (np.inf if self.upper is None else self.upper))).astype(float)
        return inside[:-1] if self.observations else (inside[:-1] + inside[1:]) / 2
