"""Calls and puts that may be exercised before the maturity."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from ...errors import InputError
from ..support.terms import Term, term, times
from .base import Paths, Present, Product, require


@attrs.frozen
class Early(Product):
    side: ClassVar[int]  # 1 for a call

    strike: Term = term("finite")
    maturity: Term = term("zero or positive")

    def payoff(self, paths: Paths) -> Term:
        raise InputError("the payoff depends on when the holder exercises")

    def payoff_today(self, present: Present) -> Term:
        return np.maximum(self.side * (present.stock(0.0) - self.strike), 0.0)


@attrs.frozen
class American(Early):
    pass


@attrs.frozen
class Bermudan(Early):
    exercise: tuple[float, ...] = times("positive")

    def _validate(self) -> None:
        require(self.exercise[-1] <= self.maturity * (1 + 1e-12), "an exercise date is after the maturity")

    def dates(self) -> Sequence[float]:
        return [*(date for date in self.exercise if date < self.maturity * (1 - 1e-12)), self.maturity]


@attrs.frozen
class AmericanCall(American):
    """Pays S - strike when the holder chooses, up to the maturity."""

    side = 1


@attrs.frozen
class AmericanPut(American):
    """Pays strike - S when the holder chooses, up to the maturity."""

    side = -1


@attrs.frozen
class BermudanCall(Bermudan):
    """Pays S - strike when the holder chooses: at one of the times in `exercise`, or at the maturity."""

    side = 1


@attrs.frozen
class BermudanPut(Bermudan):
    """Pays strike - S when the holder chooses: at one of the times in `exercise`, or at the maturity."""

    side = -1
