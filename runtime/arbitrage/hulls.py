"""The dearest call prices that the quotes of a maturity and all later ones allow.

In strikes over the forward and prices over the discounted forward, that is their lower convex hull with the point
(0, 1), level beyond its lowest point. Quotes are free of arbitrage if and only if each lies on its maturity's hull and
above its intrinsic value (Lemma 7.20).
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..quotes.records import OptionQuotes
from ..support.types import Array


class Chords(NamedTuple):
    """For each point, the corners of a hull left and right of it, the right one's weight, and how far it is above."""

    left: Any
    right: Any
    weight: Array
    excess: Array


@attrs.frozen(eq=False)
class Surface:
    """The quotes, and after them the call at strike zero."""

    strikes: Array
    calls: Array
    smiles: Sequence[slice]

    @classmethod
    def of(cls, quotes: OptionQuotes) -> "Surface":
        strikes = np.r_[quotes.moneyness, 0.0]
        return cls(strikes, np.r_[quotes.values, 0.0] + np.maximum(1 - strikes, 0), list(quotes.smiles()))

    @property
    def intrinsic(self) -> Array:
        return np.maximum(1 - self.strikes, 0)

    def hull(self, points: Any) -> Any:
        """The indices of its corners, from the left. A new point removes those that it leaves above a chord."""
        points = np.unique(np.r_[points, len(self.strikes) - 1])
        points = points[np.lexsort((self.calls[points], self.strikes[points]))]
        corners: list[tuple[float, float, int]] = []
        for x, y, index in zip(
            self.strikes[points].tolist(), self.calls[points].tolist(), points.tolist(), strict=True
        ):
            if corners:
                last_x, last_y, _ = corners[-1]
                if y >= last_y or x == last_x:
                    continue
            while len(corners) > 1:
                (x0, y0, _), (x1, y1, _) = corners[-2:]
                if (y1 - y0) * (x - x1) < (y - y1) * (x1 - x0):
                    break
                corners.pop()
            corners.append((x, y, index))
        return np.array([index for _, _, index in corners])

    def hulls(self) -> Iterator[tuple[Any, Any]]:
        """From the last maturity to the first: the indices of its quotes, and of its hull's corners."""
        corners = np.empty(0, int)
        for part in reversed(self.smiles):
            own = np.arange(part.start, part.stop)
            corners = self.hull(np.r_[own, corners])
            yield own, corners

    def under(self, points: Any, corners: Any) -> Chords:
        at = np.searchsorted(self.strikes[corners], self.strikes[points], side="right") - 1
        left, right = corners[at], corners[np.minimum(at + 1, len(corners) - 1)]
        weight = self.weight(left, points, right)
        excess = self.calls[points] - (1 - weight) * self.calls[left] - weight * self.calls[right]
        return Chords(left, right, weight, excess)

    def weight(self, left: Any, middle: Any, right: Any) -> Array:
        span = self.strikes[right] - self.strikes[left]
        return np.asarray(
            np.divide(self.strikes[middle] - self.strikes[left], span, out=np.zeros_like(span), where=span > 0)
        )
