"""The Gaussian noise of one step: correlated sources, written in independent normals by Cholesky's method.

Source i is the sum over j <= i of L[i, j] times normal j, where L L' is the sources' covariance over the step. So
normal j is the part of source j that those before it do not explain, and is named after it.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import sympy as sp

from ...symbolic.dynamics.calculus import Loadings
from .flows import gaussian_covariance
from .step import Step, choice

# A sum of the drivers' increments with these weights, or the exact noise of this Gaussian state.
Source: TypeAlias = Loadings | sp.Symbol
_SINGULAR = sp.Rational(1, 10**13)  # a share of a source's variance that is left unexplained by rounding alone


def driver(step: Step, index: int) -> Loadings:
    """The source that is one driver."""
    return tuple(sp.S.One if j == index else sp.S.Zero for j in range(len(step.model.drivers)))


def drivers_of(step: Step, loadings: Loadings) -> list[Source]:
    return [driver(step, j) for j, sigma in enumerate(loadings) if sigma != 0]


class Noise:
    """The states' sources come first, and `explained` counts them: the rest is independent of the states' paths."""

    def __init__(self, step: Step, of_states: Sequence[Source], of_stock: Sequence[Source]) -> None:
        self._step = step
        self._sources = list(dict.fromkeys([*of_states, *of_stock]))
        self.explained = len(set(of_states))
        self.size = len(self._sources)
        # If all sources are Brownian, every covariance has the factor h, and L reads better without it.
        self._unit = step.h if all(isinstance(source, tuple) for source in self._sources) else sp.S.One
        self._factor: dict[tuple[int, int], sp.Expr] = {}
        self._extras = 0

    def increment(self, source: Source) -> sp.Expr:
        """Its change over the step."""
        row = self.column(source)
        weights = {column: self._weight(row, column) for column in range(row + 1)}
        change = sp.Add(*(weight * self.normal(column) for column, weight in weights.items() if weight != 0))
        return self._step.let(f"d{self.name(row)}" if isinstance(source, tuple) else f"{source}_noise", change)

    def total(self, loadings: Sequence[sp.Expr]) -> sp.Expr:
        """The sum of sigma^j dW^j."""
        terms = [sigma * self.increment(driver(self._step, j)) for j, sigma in enumerate(loadings) if sigma != 0]
        return sp.Add(*terms)

    def weights(self, loadings: Sequence[sp.Expr]) -> Mapping[int, sp.Expr]:
        """That sum's weight on each independent normal."""
        rows = {self.column(driver(self._step, j)): sigma for j, sigma in enumerate(loadings) if sigma != 0}
        return {
            column: sp.Add(*(sigma * self._weight(row, column) for row, sigma in rows.items() if column <= row))
            for column in range(self.size)
        }

    def column(self, source: Source) -> int:
        return self._sources.index(source)

    def name(self, column: int) -> str:
        source = self._sources[column]
        if not isinstance(source, tuple):
            return str(source.name)
        return "_".join(own.motion for own, weight in zip(self._step.model.drivers, source, strict=True) if weight != 0)

    def normal(self, column: int) -> sp.Symbol:
        return self._step.normal(column, f"normal_{self.name(column)}")

    def extra(self, name: str) -> sp.Symbol:
        """A normal that is independent of all others."""
        self._extras += 1
        return self._step.normal(self.size + self._extras, name)

    def covariance(self, a: Source, b: Source) -> sp.Expr:
        """Of two sources, over the step."""
        step = self._step
        if isinstance(a, tuple) and isinstance(b, tuple):
            return step.before(step.system.bracket(a, b), step.middle) * step.h
        if isinstance(a, tuple):
            a, b = b, a
        if isinstance(b, tuple):
            weights = {j: step.before(weight, step.middle) for j, weight in enumerate(b) if weight != 0}
            return sp.Add(*(weight * gaussian_covariance(step, a, j) for j, weight in weights.items()))
        return gaussian_covariance(step, a, b)

    def _weight(self, row: int, column: int) -> sp.Expr:
        return self._cholesky(row, column) * sp.sqrt(self._unit)

    def _cholesky(self, row: int, column: int) -> sp.Expr:
        if (row, column) not in self._factor:
            entry = self.covariance(self._sources[row], self._sources[column]) / self._unit
            rest = entry - sp.Add(*(self._cholesky(row, k) * self._cholesky(column, k) for k in range(column)))
            name = self.name(row)
            if row == column:
                value = self._step.let(f"{name}_own_weight", self._pivot(name, entry, rest))
            else:
                value = self._step.let(f"{name}_weight_on_{self.name(column)}", self._below_pivot(column, rest))
            self._factor[row, column] = value
        return self._factor[row, column]

    def _pivot(self, name: str, variance: sp.Expr, unexplained: sp.Expr) -> sp.Expr:
        if unexplained in (0, self._step.h):
            return sp.sqrt(unexplained)
        if unexplained == variance:
            variance = self._step.let(f"{name}_variance", variance)
            return choice(variance > 0, sp.sqrt(variance), 0)
        unexplained = self._step.let(f"{name}_unexplained", unexplained)
        share = self._step.let(f"{name}_unexplained_share", unexplained / variance)
        return choice(share > _SINGULAR, sp.sqrt(unexplained), 0)

    def _below_pivot(self, column: int, covariance: sp.Expr) -> sp.Expr:
        if covariance == 0 or (pivot := self._cholesky(column, column)) == 0:
            return sp.S.Zero
        return choice(pivot > 0, covariance / pivot, 0)
