"""Payoffs on the returns of equal periods from today to the maturity. Buehler (2006b), section 1.1.2."""

from collections.abc import Sequence

import attrs
import numpy as np

from ..support.terms import Term, count, term
from .base import Product, require
from .paths import Paths, gross_returns


@attrs.frozen
class _OnReturns(Product):
    maturity: Term = term("zero or positive")
    periods: int = count(1, 10**6)

    def dates(self) -> Sequence[float]:
        return list(np.linspace(0, self.maturity, self.periods + 1))

    def _returns(self, paths: Paths) -> Term:
        return gross_returns(paths, self.dates()) - 1


@attrs.frozen
class Cliquet(_OnReturns):
    """Pays the sum of the returns, each held between the local floor and cap, and at least the global floor."""

    local_floor: Term = term("finite", default=None)
    local_cap: Term = term("finite", default=None)
    global_floor: Term = term("finite", default=0.0)

    def _validate(self) -> None:
        if self.local_floor is not None and self.local_cap is not None:
            require(self.local_floor <= self.local_cap, "local_floor must not be above local_cap")

    def payoff(self, paths: Paths) -> Term:
        floor, cap = -np.inf if self.local_floor is None else self.local_floor, self.local_cap
        return np.maximum(np.clip(self._returns(paths), floor, cap).sum(axis=0), self.global_floor)


@attrs.frozen
class Napoleon(_OnReturns):
    """Pays (coupon + the worst return)+."""

    coupon: Term = term("finite")

    def payoff(self, paths: Paths) -> Term:
        return np.maximum(self.coupon + self._returns(paths).min(axis=0), 0.0)


@attrs.frozen
class MultiplicativeCliquet(_OnReturns):
    """Pays the returns compounded, with each loss counted as zero."""

    def payoff(self, paths: Paths) -> Term:
        return np.prod(1 + np.maximum(self._returns(paths), 0.0), axis=0) - 1
