"""Milstein's scheme around the exact conditional mean, for linear drifts. Buehler (2006b), equation (6.29).

Means have no bias at any step size. Weak order 1; strong order 1 if the noise commutes, else 1/2.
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
from ..steps.noise import Noise, Source, driver, drivers_of
from ..steps.step import Step
from .base import Scheme


class Milstein(Scheme):
    name = "milstein"

    def __init__(self, step: Step, z: sp.Symbol) -> None:
        super().__init__(step, z)
        system, inside, count = step.system, step.structure.region, len(step.model.drivers)
        rows = [system.noise(sigma) for sigma in system.loadings[z]]
        self._terms = {
            (j, k): tidy(rows[j][k], inside) for j, k in itertools.product(range(count), repeat=2) if rows[j][k] != 0
        }
        if sp.Tuple(*system.loadings[z]).has(S) or not all(
            map(region_of(step.model).implies, defined(self._terms.values()))
        ):
            self._terms = {}
            step.notes.append(
                f"Milstein's term for {z} is unbounded or needs the stock, and is left out: strong order 1/2"
            )
        elif not all(is_zero(term - rows[k][j], inside) for (j, k), term in self._terms.items()):
            step.notes.append(f"the noise of {z} does not commute, and Lévy areas are left out: strong order 1/2")

    @staticmethod
    def fits(model: Model, z: sp.Symbol) -> bool:
        return structure_of(model).has_linear_drift

    def sources(self) -> list[Source]:
        return [
            *drivers_of(self.step, self.step.system.loadings[self.z]),
            *(driver(self.step, k) for _, k in self._terms),
        ]

    def advance(self, noise: Noise) -> None:
        step, z = self.step, self.z
        shock = noise.total([step.before(sigma, step.middle) for sigma in step.system.loadings[z]])
        for (j, k), term in self._terms.items():
            pair = driver(step, j), driver(step, k)
            shock += (
                step.before(term, step.middle) / 2 * (sp.Mul(*map(noise.increment, pair)) - noise.covariance(*pair))
            )
        # What the noise adds early in the step has partly decayed by its end.
        slope = step.before(factored(diff(step.system.drift[z], z), step.structure.region), step.middle)
        step.update(z, mean(step, z) + sp.sqrt(ExpDifference(step.h, sp.S.Zero, 2 * slope) / step.h) * shock)
