"""Options on the stock at one date."""

from typing import ClassVar

import attrs
import numpy as np

from ..terms import Term, term
from .base import Paths, Product


@attrs.frozen
class European(Product):
    needs_variance: ClassVar[bool] = False

    strike: Term = term("finite")
    maturity: Term = term("positive")


@attrs.frozen
class Call(European):
    """Pays (S - strike)+ at the maturity."""

    def payoff(self, paths: Paths) -> Term:
        return np.maximum(paths.stock(self.maturity) - self.strike, 0.0)


@attrs.frozen
class Put(European):
    """Pays (strike - S)+ at the maturity."""

    def payoff(self, paths: Paths) -> Term:
        return np.maximum(self.strike - paths.stock(self.maturity), 0.0)
