"""Means and standard errors that accumulate batch by batch, with control variates by regression.

A control X is a random number with the known mean zero, such as the gain on a hedge. The payoff Y is regressed on the
controls, and the estimate is the intercept, mean(Y) - b.mean(X). With n paths, k controls, the controls' scatter matrix
S and the residual sum of squares R, its variance is R/(n - 1 - k) times (1/n + mean(X)' S^-1 mean(X)). Lavenberg and
Welch (1981); Glasserman, Monte Carlo Methods in Financial Engineering, section 4.1.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...support.types import Array

CONTROLS = 3  # for each contract
_FEWEST_FOR_CONTROLS = 100  # paths
_ONLY_ROUNDING = 1e-12  # a control's standard deviation
_COLLINEAR = 1e-10  # an eigenvalue of the controls' correlations, as a share of the largest
# Places among a contract's columns. The last is there only where a regression stands in for the curve.
_PAYOFF, _CONTROLS, _SECOND_ORDER = 0, slice(1, 1 + CONTROLS), slice(1 + CONTROLS, None)


class Mean(NamedTuple):
    """An entry for each contract, with its standard error."""

    values: Array
    errors: Array

    def times(self, factors: Array) -> "Mean":
        return Mean(factors * self.values, factors * self.errors)


class _Regression(NamedTuple):
    mix: Array  # the weights of the payoff and its controls: 1 and -b
    inverse: Array  # of the controls' scatter
    used: Any  # the number of controls


@attrs.frozen(eq=False)
class Centred:
    """A number for each path, split into the mean and the rest."""

    mean: float
    deviations: Array

    @classmethod
    def of(cls, sample: Array) -> "Centred":
        mean = float(sample.mean())
        return cls(mean, sample - mean)

    def on(self, path: np.intp) -> float:
        return self.mean + float(self.deviations[path])


@attrs.frozen(eq=False)
class Moments:
    """For each contract, the means of its payoff and its controls, and the sums of products of their deviations.

    A control has the known mean zero. One that a contract lacks is zero throughout. `lowest` and `highest` are the
    payoff and the controls on the paths that paid least and most.
    """

    count: int
    mean: Array
    scatter: Array
    lowest: Array
    highest: Array

    @classmethod
    def of(cls, contracts: Iterable[Sequence[Centred | None]]) -> "Moments":
        """Each contract gives its payoff and then its controls, which contracts may share."""

        def dot(a: Centred | None, b: Centred | None) -> float:
            return 0.0 if a is None or b is None else float(np.einsum("i,i", a.deviations, b.deviations))

        among_controls = functools.cache(dot)
        means, scatters, count = [], [], 0
        lowest: list[list[float]] = []
        highest: list[list[float]] = []
        for payoff, *controls in contracts:
            assert payoff is not None
            with_payoff = [dot(payoff, control) for control in controls]
            scatter = [[dot(payoff, payoff), *with_payoff]]
            for first, control in zip(with_payoff, controls, strict=True):
                scatter.append([first, *(among_controls(control, other) for other in controls)])
            scatters.append(scatter)
            means.append([0.0 if part is None else part.mean for part in (payoff, *controls)])
            for found, path in ((lowest, payoff.deviations.argmin()), (highest, payoff.deviations.argmax())):
                found.append([0.0 if part is None else part.on(path) for part in (payoff, *controls)])
            count = len(payoff.deviations)
        return cls(count, *map(np.array, (means, scatters, lowest, highest)))

    def __add__(self, other: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque, which does not cancel."""
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap[:, :, None] * gap[:, None, :] * (self.count * other.count / count)
        return Moments(
            count,
            self.mean + gap * (other.count / count),
            self.scatter + other.scatter + between,
            np.where((other.lowest < self.lowest)[:, [_PAYOFF]], other.lowest, self.lowest),
            np.where((other.highest > self.highest)[:, [_PAYOFF]], other.highest, self.highest),
        )

    def as_one_sample(self) -> "Moments":
        return Moments(1, self.mean, np.zeros_like(self.scatter), self.mean, self.mean)

    def rows(self, which: slice) -> "Moments":
        return Moments(self.count, self.mean[which], self.scatter[which], self.lowest[which], self.highest[which])

    def spreads(self) -> Array:
        """The standard deviations of the payoffs."""
        return np.sqrt(self.scatter[:, _PAYOFF, _PAYOFF] / self.count)

    def second_order(self) -> Array:
        """The size of the last term of a regression's correction, or zero."""
        return np.asarray(abs(self.mean[:, _SECOND_ORDER]).sum(axis=1))

    def estimate(self, replications: "Moments | None" = None, controlled_like: "Moments | None" = None) -> Mean:
        """Values and standard errors. Where paths are not independent, the errors come from `replications` of them.

        The controls' coefficients are those of these moments, or of `controlled_like`.
        """
        mix, inverse, used = (controlled_like or self)._regression()
        value = np.einsum("ci,ci->c", mix, self.mean)

        def residual(moments: Moments) -> Any:
            return np.maximum(np.einsum("ci,cij,cj->c", mix, moments.scatter, mix), 0.0)

        if replications is not None:
            return Mean(value, np.sqrt(residual(replications) / (replications.count * (replications.count - 1.0))))
        offsets = self.mean[:, _CONTROLS]
        leverage = 1 / self.count + np.einsum("ci,cij,cj->c", offsets, inverse, offsets)
        return Mean(value, np.sqrt(residual(self) / (self.count - 1.0 - used) * leverage))

    def share_of_one_path(self) -> Array:
        """Of the variance that the controls leave, the most that is due to the path that paid least or most."""
        mix, _, _ = self._regression()
        residual = np.einsum("ci,cij,cj->c", mix, self.scatter, mix)
        squares = [np.einsum("ci,ci->c", mix, path - self.mean) ** 2 for path in (self.lowest, self.highest)]
        rounding = _ONLY_ROUNDING * (self.scatter[:, _PAYOFF, _PAYOFF] + _ONLY_ROUNDING * self.mean[:, _PAYOFF] ** 2)
        shares = np.divide(np.maximum(*squares), residual, out=np.zeros_like(residual), where=residual > rounding)
        return np.asarray(shares)

    def miss_of_first_control(self) -> Array:
        """How far its mean is from zero, in standard errors."""
        first = _CONTROLS.start
        errors = np.sqrt(self.scatter[:, first, first]) / self.count
        return np.asarray(abs(self.mean[:, first]) / np.maximum(errors, _ONLY_ROUNDING))

    def _regression(self) -> _Regression:
        among_controls = self.scatter[:, _CONTROLS, _CONTROLS]
        sizes = np.sqrt(np.einsum("cii->ci", among_controls))
        root = np.sqrt(self.count)
        # A control that hardly varies, against its offset from zero, shows the bias of the steps and not the noise.
        is_centred = abs(self.mean[:, _CONTROLS]) * root < sizes / 2
        is_usable = is_centred & (sizes > _ONLY_ROUNDING * root) & (self.count >= _FEWEST_FOR_CONTROLS)
        weights = np.divide(1, sizes, out=np.zeros_like(sizes), where=is_usable)
        scale = weights[:, :, None] * weights[:, None, :]  # turns the scatter into correlations
        inverse = np.linalg.pinv(among_controls * scale, _COLLINEAR, hermitian=True) * scale
        slopes = np.einsum("cij,cj->ci", inverse, self.scatter[:, _CONTROLS, _PAYOFF])
        mix = np.zeros_like(self.mean)
        mix[:, _PAYOFF], mix[:, _CONTROLS] = 1.0, -slopes
        return _Regression(mix, inverse, np.count_nonzero(weights, axis=1))
