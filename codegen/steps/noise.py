"""The Gaussian noise of one step: correlated sources, written in independent normals by Cholesky's method."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import sympy as sp

from ...symbolic.dynamics.calculus import Loadings
from .flows import gaussian_covariance
from .step import Step, choice

# A sum of the drivers' increments with these weights, or the exact noise of this Gaussian state.
Source: TypeAlias = Loadings | sp.Symbol
_SINGULAR = sp.Rational(1, 10**13)  # a pivot below this share of its variance is zero


def driver(step: Step, index: int) -> Loadings:
    return tuple(sp.Integer(j == index) for j in range(len(step.model.drivers)))


def drivers_of(step: Step, loadings: Loadings) -> list[Source]:
    return [driver(step, j) for j, sigma in enumerate(loadings) if sigma != 0]


class Noise:
    """The states' sources come first, and `explained` counts them: the rest is independent of the states' paths."""

    def __init__(self, step: Step, of_states: Sequence[Source], of_stock: Sequence[Source]) -> None:
        self._step, self._sources = step, list(dict.fromkeys([*of_states, *of_stock]))
        self.explained, self.size = len(set(of_states)), len(self._sources)
        self._factor: dict[tuple[int, int], sp.Expr] = {}
        self._extras = 0

    def increment(self, source: Source) -> sp.Expr:
        row = self._sources.index(source)
        weights = ((self._cholesky(row, column), column) for column in range(row + 1))
        return self._step.let("noise", sp.Add(*(w * self._step.normal(column) for w, column in weights if w != 0)))

    def total(self, loadings: Sequence[sp.Expr]) -> sp.Expr:
        """The sum of sigma^j dW^j."""
        return sp.Add(
            *(sigma * self.increment(driver(self._step, j)) for j, sigma in enumerate(loadings) if sigma != 0)
        )

    def weights(self, loadings: Sequence[sp.Expr]) -> Mapping[int, sp.Expr]:
        """That sum's weight on each independent normal."""
        rows = [(sigma, self._sources.index(driver(self._step, j))) for j, sigma in enumerate(loadings) if sigma != 0]
        return {
            k: sp.Add(*(sigma * self._cholesky(row, k) for sigma, row in rows if k <= row)) for k in range(self.size)
        }

    def column(self, source: Source) -> int:
        return self._sources.index(source)

    def extra(self) -> sp.Symbol:
        """A normal that is independent of all others."""
        self._extras += 1
        return self._step.normal(self.size + self._extras)

    def covariance(self, a: Source, b: Source) -> sp.Expr:
        step = self._step
        if isinstance(a, tuple) and isinstance(b, tuple):
            return step.before(step.system.bracket(a, b), step.middle) * step.h
        if isinstance(a, tuple):
            a, b = b, a
        if isinstance(b, tuple):
            parts = ((step.before(weight, step.middle), j) for j, weight in enumerate(b) if weight != 0)
            return sp.Add(*(weight * gaussian_covariance(step, a, j) for weight, j in parts))
        return gaussian_covariance(step, a, b)

    def _cholesky(self, row: int, column: int) -> sp.Expr:
        if (row, column) not in self._factor:
            entry = self.covariance(self._sources[row], self._sources[column])
            rest = entry - sp.Add(*(self._cholesky(row, k) * self._cholesky(column, k) for k in range(column)))
            if rest == 0:
                value = sp.S.Zero
            elif row == column:
                value = sp.sqrt(rest) if rest == self._step.h else choice(rest > _SINGULAR * entry, sp.sqrt(rest), 0)
            else:
                pivot = self._cholesky(column, column)
                value = sp.S.Zero if pivot == 0 else choice(pivot > 0, rest / pivot, 0)
            self._factor[row, column] = self._step.let(f"L{row}_{column}", value)
        return self._factor[row, column]
