"""Takes the error of a regression out of a payoff.

A payoff f needs a conditional mean V, and has only a regression R, which misses by e = V - R. Let paths branch off from
the present states, and let two independent sets of them miss R by r1 and r2. Given the states, r1 and r2 have the mean
e, and their product has the mean e**2. So on each path

    f(R) + f'(R) (r1 + r2)/2 + f''(R) r1 r2/2

has the mean f(V), but for terms in e**3, whether e comes from the regression's sample or from its basis. The noise of
the branches is part of the payoff's, and so of its standard error. The mean of the last term is what a correction of
the first order would still miss. It stands for the size of what is left, and is added to the error.

The derivatives are differences over a step that is wide against e, so a kink or a jump in f does no harm. A payoff may
look at several means. It then has a slope in each, and its second derivative is taken along r1 and r2.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from ...support.types import Array

Key = TypeVar("Key")
_TINY = 1e-300


class Misses(NamedTuple):
    """Of one regression, on each path: r1 and r2, in units of the step of the differences."""

    step: Array
    first: Array
    second: Array


class Corrected(NamedTuple):
    values: Array
    second_order: Array  # a part of them


def corrected(plain: Array, payoff: Callable[[Mapping[Key, Array]], Array], misses: Mapping[Key, Misses]) -> Corrected:
    """`payoff` takes what to add to each regression, and gives `plain` if that is nothing."""
    first_order = np.zeros_like(plain)
    for key, miss in misses.items():
        slope = (payoff({key: miss.step}) - payoff({key: -miss.step})) / 2
        first_order += slope * (miss.first + miss.second) / 2

    first_size = np.max([abs(miss.first) for miss in misses.values()], axis=0) + _TINY
    second_size = np.max([abs(miss.second) for miss in misses.values()], axis=0) + _TINY

    def along(first: int, second: int) -> Array:
        """Half a step forwards or back in each of the two directions."""
        moves = {
            key: miss.step * (first * miss.first / first_size + second * miss.second / second_size) / 2
            for key, miss in misses.items()
        }
        return payoff(moves)

    bend = along(1, 1) - along(1, -1) - along(-1, 1) + along(-1, -1)
    second_order = bend * first_size * second_size / 2
    return Corrected(plain + first_order + second_order, second_order)
