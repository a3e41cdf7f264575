"""Means and standard errors that accumulate batch by batch."""

from collections.abc import Iterable

import attrs
import numpy as np

from ..protocol import Array


@attrs.frozen(eq=False)
class Moments:
    """For each contract, the mean of its payoffs and their squared deviations from it."""

    count: int
    mean: Array
    squares: Array

    @classmethod
    def of(cls, count: int, samples: Iterable[Array]) -> "Moments":
        pairs = [(mean := sample.mean(), np.square(sample - mean).sum()) for sample in samples]
        return cls(count, *np.array(pairs).T)

    def __add__(self, other: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque, which does not cancel."""
        count, gap = self.count + other.count, other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * (self.count * other.count / count)
        return Moments(count, self.mean + gap * (other.count / count), squares)

    @property
    def standard_error(self) -> Array:
        return np.sqrt(self.squares / (self.count * (self.count - 1.0)))
