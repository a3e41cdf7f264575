"""A counting process as a grid sees it: from given points, where a jump lands and with what chances.

The law of the sizes is replaced by a rule of quadrature, which is the product of a rule for each of their noises.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ....errors import NumericalError
from ...models.capabilities.jumps import JumpMove, JumpSize, SizeNoise
from ...support.types import Array
from .noises import FARTHEST, USUAL_REACH, Rules, drawn, scores

_NEGLIGIBLE = 1e-9  # as a share of the mean distance of a jump
_FEW = 3  # points, for a glance at a law


class Outcomes(NamedTuple):
    """Each has a row for each point of departure, and a column for each outcome."""

    dx: Array
    dy: Array
    chances: Array

    def mean(self, values: Array) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.chances, values))


def _unstretched(_time: float) -> float:
    return 1.0


@attrs.frozen(eq=False)
class Jumps:
    """`compensated` says for each axis whether its drift counts the mean of these jumps, as a stock's does."""

    row: int  # of the intensity, among the coefficients
    sizes: Sequence[JumpSize]
    moves: tuple[JumpMove | None, JumpMove | None]  # along x and y
    is_separable: bool  # the move along each axis does not depend on the place along the other
    compensated: tuple[bool, bool]
    z: Callable[[float, Any, Any], list[Any]]  # the model's variables at (t, x, y)
    p: Array
    stretch: Callable[[float], float] = _unstretched  # a unit of x, in units of the variable that it stands for
    walls: tuple[float, float] = (-math.inf, math.inf)  # what lands beyond them along x is knocked out

    def drawn_for(self, axis: int) -> tuple[int, ...]:
        """The sizes that the move along this axis depends on."""
        move = self.moves[axis]
        return () if move is None else move.sizes

    @property
    def all_drawn(self) -> list[int]:
        return sorted({*self.drawn_for(0), *self.drawn_for(1)})

    def continuous(self, sizes: Sequence[int]) -> int:
        """How many noises of these sizes need a rule."""
        return sum(noise != SizeNoise.CHOICE for size in sizes for noise in self.sizes[size].noises)

    def outcomes(self, time: float, x: Array, y: Array, rules: Rules) -> Outcomes:
        """From the points (x, y). The last size in `rules` changes fastest. An axis that needs other sizes stays."""
        clock, z, sizes, chances = drawn(self.sizes, rules, time, self.z(time, x, y), self.p)
        dx, dy = (
            move.change(clock, *sizes, z, self.p) if move is not None and set(move.sizes) <= set(rules) else 0.0
            for move in self.moves
        )
        count = max(len(x), len(y))
        chances = np.broadcast_to(chances, (count, *chances.shape[1:]))
        parts = (np.where(chances > 0, part, 0.0) for part in (dx / self.stretch(time), dy, chances))
        return Outcomes(*(part.reshape(count, -1) for part in parts))

    def glance(self, time: float, x: Array, y: Array, count: int = _FEW) -> Outcomes:
        """With a few points for each noise."""
        return self.outcomes(time, x, y, dict.fromkeys(self.all_drawn, scores(count)))

    def reach(self, time: float, start: tuple[float, float], size: int) -> tuple[float, float]:
        """The scores between which a size has all but a negligible share of the mean jump along x.

        A stock jumps by the exponential of a size, so that share can lie much further out than the chances suggest.
        """
        if not (self.compensated[0] and size in self.drawn_for(0) and self.continuous([size]) == 1):
            return -USUAL_REACH, USUAL_REACH
        wide = scores(1, -FARTHEST, FARTHEST)
        rules = {size: wide} | {other: scores(1) for other in self.drawn_for(0) if other != size}
        found = self.outcomes(time, np.array(start[:1]), np.array(start[1:]), rules)
        cases = self._cases_before(size, time, start)
        shares = np.nan_to_num(abs(found.dx) * found.chances, posinf=0.0).reshape(cases, len(wide.points), -1)
        shares = shares.sum(axis=(0, 2))
        needed = wide.points[shares > _NEGLIGIBLE * shares.sum()]
        if abs(needed).max(initial=0.0) >= FARTHEST:
            raise NumericalError("the jumps' mean comes from sizes too rare and large for a grid; use Fourier")
        return float(needed.min(initial=1 - USUAL_REACH)) - 1, float(needed.max(initial=USUAL_REACH - 1)) + 1

    def _cases_before(self, size: int, time: float, start: tuple[float, float]) -> int:
        """The number of cases of the size's choice, if that comes before its continuous noise."""
        own = self.sizes[size]
        if own.cuts is None or own.noises[0] != SizeNoise.CHOICE:
            return 1
        return len(own.cuts(time, *np.ones(size), self.z(time, *start), self.p)) - 1
