"""The shapes of payoffs: functions of one observed level, whose units their strikes and kinks share."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..support.terms import Term
from ..support.types import Array


@attrs.frozen(eq=False)
class Linear:
    """The level less the strike."""

    strike: Term

    def __call__(self, level: Term) -> Term:
        return level - self.strike


@attrs.frozen(eq=False)
class Option:
    """(side (level - strike))+, where `side` is 1 for a call and -1 for a put."""

    side: int
    strike: Term

    def __call__(self, level: Term) -> Term:
        return np.maximum(self.side * (level - self.strike), 0.0)


@attrs.frozen(eq=False)
class Digital:
    """1 where the option of the same side and strike is in the money."""

    side: int
    strike: Term

    def __call__(self, level: Term) -> Term:
        return np.asarray(self.side * (level - self.strike) > 0, float)


@attrs.frozen(eq=False)
class Function:
    """Any function, which may bend or jump at `kinks`. It is only called for a single contract."""

    function: Callable[[Array], Any]
    kinks: tuple[Term, ...] = ()

    def __call__(self, level: Term) -> Term:
        level = np.asarray(level, float)
        values = np.asarray(self.function(level), float)
        if values.shape not in ((), level.shape):
            raise InputError("the payoff function must return one number for each price")
        return np.broadcast_to(values, level.shape)


@attrs.frozen(eq=False)
class Spike:
    """The limit of narrow butterflies at the strike, whose mean is the level's density."""

    strike: Term

    def __call__(self, level: Term) -> Term:
        raise InputError("a density needs a model with a transform; for another, take a histogram of `simulate`")


Shape = Linear | Option | Digital | Function | Spike
