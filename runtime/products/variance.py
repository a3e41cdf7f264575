"""Swaps and options on annualised realized variance, RV. Strikes and caps are volatilities, such as 0.2."""

import abc
from typing import ClassVar

import attrs
import numpy as np

from ..support.terms import Term, count, term
from ..support.types import Array
from .base import Product, require, require_period
from .claims import Claim
from .observed import Observed, RealizedVariance, WeightedVariance
from .paths import Paths
from .shapes import Linear, Option


@attrs.frozen
class OnVariance(Product):
    """RV runs from `start` to the maturity: continuously, or over `observations` equally spaced log returns.

    A seasoned contract began `elapsed` years ago and has realized the volatility `realized` so far. RV is at most
    `cap` squared. With `vega_notional` the payoff is scaled to that much money for each unit of volatility.
    """

    power: ClassVar[float] = 1.0  # of RV, in the payoff
    side: ClassVar[int] = 0  # 1 for a call, -1 for a put, 0 for a swap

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
    def notional(self) -> Term:
        """Buehler (2006b), Remark A.6."""
        if self.vega_notional is None:
            return 1.0
        return self.vega_notional / (2 * self.strike) if self.power == 1 else self.vega_notional

    def describe(self) -> Claim:
        past = 0.0 if self.realized is None else self.elapsed * self.realized**2
        plain = RealizedVariance(self.maturity, self.power, self.start, self.observations, self.cap, self.elapsed, past)
        strike = self.strike ** (2 * self.power)
        shape = Option(self.side, strike) if self.side else Linear(strike)
        return Claim.of(self._observed(plain), shape, self.notional)

    def _observed(self, plain: RealizedVariance) -> Observed:
        return plain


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
class Weighted(_Swap, abc.ABC):
    weights_jump: ClassVar[bool] = False  # as the path moves

    def _observed(self, plain: RealizedVariance) -> Observed:
        return WeightedVariance(self.maturity, plain, self._weights, self.weights_jump)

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

    With `observations`, a return counts if the price before it is inside. So does a jump.
    """

    weights_jump = True

    lower: Term = term("finite", default=0.0, kw_only=True)
    upper: Term = term("finite", default=None, kw_only=True)

    def _validate(self) -> None:
        super()._validate()
        require(self.upper is None or self.lower < self.upper, "lower must be below upper")

    def _weights(self, paths: Paths, times: Array) -> Term:
        prices = paths.stock(times)
        inside = ((prices >= self.lower) & (prices < (np.inf if self.upper is None else self.upper))).astype(float)
        return inside[:-1] if self.observations or paths.stock_jumps else (inside[:-1] + inside[1:]) / 2
