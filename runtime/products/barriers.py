"""Calls and puts that a barrier on the traded price knocks in or out. It is watched continuously, from today."""

from typing import ClassVar

import attrs

from ..support.terms import Term, term
from .base import Product
from .claims import Barrier, Claim
from .observed import Stock
from .shapes import Option


@attrs.frozen
class BarrierOption(Product):
    side: ClassVar[int]  # 1 for a call
    direction: ClassVar[int]  # 1 for a barrier above
    knocks_in: ClassVar[bool]

    strike: Term = term("finite")
    barrier: Term = term("finite")
    maturity: Term = term("zero or positive")

    def describe(self) -> Claim:
        barrier = Barrier(self.barrier, self.direction, self.knocks_in)
        return Claim.of(Stock(self.maturity), Option(self.side, self.strike), barrier=barrier)


@attrs.frozen
class UpAndOutCall(BarrierOption):
    """A call that pays unless the price has risen to the barrier."""

    side, direction, knocks_in = 1, 1, False


@attrs.frozen
class UpAndOutPut(BarrierOption):
    """A put that pays unless the price has risen to the barrier."""

    side, direction, knocks_in = -1, 1, False


@attrs.frozen
class UpAndInCall(BarrierOption):
    """A call that pays only if the price has risen to the barrier."""

    side, direction, knocks_in = 1, 1, True


@attrs.frozen
class UpAndInPut(BarrierOption):
    """A put that pays only if the price has risen to the barrier."""

    side, direction, knocks_in = -1, 1, True


@attrs.frozen
class DownAndOutCall(BarrierOption):
    """A call that pays unless the price has fallen to the barrier."""

    side, direction, knocks_in = 1, -1, False


@attrs.frozen
class DownAndOutPut(BarrierOption):
    """A put that pays unless the price has fallen to the barrier."""

    side, direction, knocks_in = -1, -1, False


@attrs.frozen
class DownAndInCall(BarrierOption):
    """A call that pays only if the price has fallen to the barrier."""

    side, direction, knocks_in = 1, -1, True


@attrs.frozen
class DownAndInPut(BarrierOption):
    """A put that pays only if the price has fallen to the barrier."""

    side, direction, knocks_in = -1, -1, True
