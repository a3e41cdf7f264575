"""Calls and puts that a barrier on the traded price knocks in or out. It is watched continuously, from today."""

from typing import ClassVar

import attrs
import numpy as np

from ..support.terms import Term, term
from .base import Paths, Product


@attrs.frozen
class Barrier(Product):
    side: ClassVar[int]  # 1 for a call
    direction: ClassVar[int]  # 1 for a barrier above
    knocks_in: ClassVar[bool]

    strike: Term = term("finite")
    barrier: Term = term("finite")
    maturity: Term = term("zero or positive")

    @property
    def watches_every_step(self) -> bool:
        return True

    def payoff(self, paths: Paths) -> Term:
        untouched = paths.survival(self.barrier, self.direction, self.maturity)
        plain = np.maximum(self.side * (paths.stock(self.maturity) - self.strike), 0.0)
        return plain * (1 - untouched if self.knocks_in else untouched)


@attrs.frozen
class UpAndOutCall(Barrier):
    """A call that pays unless the price has risen to the barrier."""

    side, direction, knocks_in = 1, 1, False


@attrs.frozen
class UpAndOutPut(Barrier):
    """A put that pays unless the price has risen to the barrier."""

    side, direction, knocks_in = -1, 1, False


@attrs.frozen
class UpAndInCall(Barrier):
    """A call that pays only if the price has risen to the barrier."""

    side, direction, knocks_in = 1, 1, True


@attrs.frozen
class UpAndInPut(Barrier):
    """A put that pays only if the price has risen to the barrier."""

    side, direction, knocks_in = -1, 1, True


@attrs.frozen
class DownAndOutCall(Barrier):
    """A call that pays unless the price has fallen to the barrier."""

    side, direction, knocks_in = 1, -1, False


@attrs.frozen
class DownAndOutPut(Barrier):
    """A put that pays unless the price has fallen to the barrier."""

    side, direction, knocks_in = -1, -1, False


@attrs.frozen
class DownAndInCall(Barrier):
    """A call that pays only if the price has fallen to the barrier."""

    side, direction, knocks_in = 1, -1, True


@attrs.frozen
class DownAndInPut(Barrier):
    """A put that pays only if the price has fallen to the barrier."""

    side, direction, knocks_in = -1, -1, True
