"""Means and standard errors that accumulate batch by batch, with control variates by regression."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from ...support.types import Array

CONTROLS = 3  # for each contract
_FEWEST_FOR_CONTROLS = 100


@attrs.frozen(eq=False)
class Centred:
    mean: float
    deviations: Array

    @classmethod
    def of(cls, sample: Array) -> "Centred":
        return cls(mean := float(sample.mean()), sample - mean)


@attrs.frozen(eq=False)
class Moments:
    """For each contract, the means of its payoff and its controls, and the sums of products of their deviations.

    A control has the known mean zero. One that a contract lacks is zero throughout.
    """

    count: int
    mean: Array
    scatter: Array

    @classmethod
    def of(cls, contracts: Iterable[Sequence[Centred | None]]) -> "Moments":
        """Each contract gives its payoff and then its controls, which contracts may share."""

        def dot(a: Centred | None, b: Centred | None) -> float:
            return 0.0 if a is None or b is None else float(np.einsum("i,i", a.deviations, b.deviations))

        means, scatters, count, among_controls = [], [], 0, functools.cache(dot)
        for payoff, *controls in contracts:
            assert payoff is not None
            first = [dot(payoff, other) for other in (payoff, *controls)]
            scatters.append(
                [
                    first,
                    *([c, *(among_controls(a, b) for b in controls)] for c, a in zip(first[1:], controls, strict=True)),
                ]
            )
            means.append([0.0 if part is None else part.mean for part in (payoff, *controls)])
            count = len(payoff.deviations)
        return cls(count, np.array(means), np.array(scatters))

    def __add__(self, other: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque, which does not cancel."""
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap[:, :, None] * gap[:, None, :] * (self.count * other.count / count)
        return Moments(count, self.mean + gap * (other.count / count), self.scatter + other.scatter + between)

    def as_one_sample(self) -> "Moments":
        return Moments(1, self.mean, np.zeros_like(self.scatter))

    def rows(self, which: slice) -> "Moments":
        return Moments(self.count, self.mean[which], self.scatter[which])

    def estimate(
        self, replications: "Moments | None" = None, controlled_like: "Moments | None" = None
    ) -> tuple[Array, Array]:
        """Values and standard errors. Where paths are not independent, the errors come from `replications` of them.

        The controls' coefficients are those of these moments, or of `controlled_like`.
        """
        mix, inverse, controls = (controlled_like or self)._regression()
        value = np.einsum("ci,ci->c", mix, self.mean)

        def residual(moments: Moments) -> Any:
            return np.maximum(np.einsum("ci,cij,cj->c", mix, moments.scatter, mix), 0.0)

        if replications is not None:
            return value, np.sqrt(residual(replications) / (replications.count * (replications.count - 1.0)))
        leverage = 1 / self.count + np.einsum("ci,cij,cj->c", self.mean[:, 1:], inverse, self.mean[:, 1:])
        return value, np.sqrt(residual(self) / (self.count - 1.0 - controls) * leverage)

    def _regression(self) -> tuple[Array, Array, Any]:
        """The weights of the payoff and its controls, the inverse of the controls' scatter, and how many are used."""
        sizes = np.sqrt(np.einsum("cii->ci", self.scatter)[:, 1:])
        # A control that hardly varies, against its offset from zero, shows the bias of the steps and not the noise.
        usable = (abs(self.mean[:, 1:]) * np.sqrt(self.count) < sizes / 2) & (sizes > 1e-12 * np.sqrt(self.count))
        weights = np.where(usable & (self.count >= _FEWEST_FOR_CONTROLS), 1 / np.maximum(sizes, 1e-300), 0.0)
        scale = weights[:, :, None] * weights[:, None, :]
        inverse = np.linalg.pinv(self.scatter[:, 1:, 1:] * scale, 1e-10, hermitian=True) * scale
        slopes = np.einsum("cij,cj->ci", inverse, self.scatter[:, 1:, 0])
        return np.column_stack([np.ones(len(slopes)), -slopes]), inverse, np.count_nonzero(weights, axis=1)
