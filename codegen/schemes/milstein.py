"""Milstein's scheme around the exact conditional mean, for linear drifts.

For dz = mu dt + sum_j sigma^j dW^j, let b_jk be the loading of sigma^j on dW^k, by Itô's formula. A step adds

    sum_j sigma^j dW^j + sum_jk b_jk (dW^j dW^k - cov(dW^j, dW^k))/2

to the exact mean, damped for what the drift undoes within the step. Lévy areas are left out.

The slope of a power such as z**alpha may be infinite at the end of a range. Then b_jk is held within sigma^j/sqrt(h),
which as the steps shorten binds only ever closer to that end.

Means have no bias at any step size. Weak order 1; strong order 1 if the noise commutes (b_jk = b_kj), else 1/2.
Source: Buehler (2006b), equation (6.29).
"""

import itertools

import sympy as sp

from ...symbolic.algebra.exponentials import ExpDifference
from ...symbolic.algebra.forms import factored, is_zero, tidy
from ...symbolic.algebra.region import defined
from ...symbolic.expressions.functions import diff
from ...symbolic.expressions.symbols import S
from ...symbolic.spec.model import Model
from ...symbolic.spec.regions import region_of
from ...symbolic.structure.states import structure_of
from ..steps.flows import mean
from ..steps.noise import Noise, Source, driver
from ..steps.step import TINY, Step, larger
from .base import Scheme


def _is_root(node: sp.Basic) -> bool:
    return bool(node.is_Pow and not node.exp.is_Integer)


class Milstein(Scheme):
    name = "milstein"
    title = "Milstein's scheme around its exact mean"
    needs = "drifts that are linear in the states"
    keeps_means = True

    def __init__(self, step: Step, z: sp.Symbol) -> None:
        super().__init__(step, z)
        loadings, inside = step.system.loadings[z], step.structure.region
        b = [step.system.noise(sigma) for sigma in loadings]
        pairs = itertools.product(range(len(step.model.drivers)), repeat=2)
        self._terms = {(j, k): tidy(b[j][k], inside) for j, k in pairs if b[j][k] != 0}
        needs_stock = sp.Tuple(*loadings).has(S)
        self._is_bounded = self._is_defined(list(self._terms.values()))
        but_for_powers = [term.replace(_is_root, lambda _: sp.Dummy()) for term in self._terms.values()]
        # A quotient may be bounded only within the domain, and a step can leave that.
        divisors = [
            power.base for term in self._terms.values() for power in term.atoms(sp.Pow) if power.exp.is_negative
        ]
        needs_domain = bool(step.model.domain) and sp.Tuple(*divisors).has(*step.model.states)
        if needs_stock or needs_domain or not (self._is_bounded or self._is_defined(but_for_powers)):
            self._terms = {}
            step.notes.append(
                f"Milstein's term for {z} is unbounded or needs the stock, and is left out: strong order 1/2"
            )
        elif not all(is_zero(term - b[k][j], inside) for (j, k), term in self._terms.items()):
            step.notes.append(f"the noise of {z} does not commute, and Lévy areas are left out: strong order 1/2")

    @staticmethod
    def fits(model: Model, z: sp.Symbol) -> bool:
        return structure_of(model).has_linear_drift

    def sources(self) -> list[Source]:
        return [*super().sources(), *(driver(self.step, k) for _, k in self._terms)]

    def advance(self, noise: Noise) -> None:
        step, z = self.step, self.z
        shock = noise.total([self._loading(sigma) for sigma in step.system.loadings[z]])
        for (j, k), term in self._terms.items():
            first, second = driver(step, j), driver(step, k)
            centred = noise.increment(first) * noise.increment(second) - noise.covariance(first, second)
            shock += self._coefficient(term, step.system.loadings[z][j]) / 2 * centred
        # What the noise adds early in the step has partly decayed by its end.
        slope = step.before(factored(diff(step.system.drift[z], z), step.structure.region), step.middle)
        damping = self.let("damping", sp.sqrt(ExpDifference(step.h, sp.S.Zero, 2 * slope) / step.h))
        step.update(z, mean(step, z) + damping * self.let("shock", shock))

    def _is_defined(self, terms: list[sp.Expr]) -> bool:
        return all(map(region_of(self.step.model).implies, defined(terms)))

    def _loading(self, loading: sp.Expr) -> sp.Expr:
        sigma = self.step.before(loading, self.step.middle)
        return sigma if self._is_bounded else sigma.xreplace(self._powers(sigma))

    def _powers(self, expr: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """Under a name each is computed once. sympy would merge two in a product into a third."""
        return {power: self.let("power", power) for power in sp.ordered(expr.atoms(sp.Pow)) if _is_root(power)}

    def _coefficient(self, term: sp.Expr, loading: sp.Expr) -> sp.Expr:
        step = self.step
        slope = step.before(term, step.middle)
        if self._is_bounded:
            return slope
        known = self._powers(step.before(loading, step.middle))

        def finite(power: sp.Expr) -> sp.Expr:
            """From the loading's own power where that serves, since a power costs many divisions."""
            base, higher = larger(power.base, TINY), power.base ** (power.exp + 1)
            return known[higher] / base if higher in known else known.get(power, base**power.exp)

        slope = slope.xreplace({power: finite(power) for power in slope.atoms(sp.Pow) if _is_root(power)})
        limit = self.let("slope_limit", sp.Abs(self._loading(loading), evaluate=False) / sp.sqrt(step.h))
        return sp.Min(larger(self.let("slope", slope), -limit), limit, evaluate=False)
