"""Andersen's quadratic-exponential scheme with martingale correction. Andersen and Piterbarg, sections 9.5.3 to 9.5.5.

It matches the conditional mean and variance of a square-root coordinate, and never goes below zero. Weak order 1 at
least, with a small constant even where Feller's condition fails.
"""

import sympy as sp

from ...symbolic.structure.states import U
from ..steps.noise import Noise
from ..steps.step import TINY, choice, larger
from .square_root import SquareRootScheme

normal_cdf = sp.Function("normal_cdf")
_SWITCH = sp.Rational(3, 4)  # half of the ratio of variance to squared mean
_MARGIN = sp.Rational(1, 100)


class QuadraticExponential(SquareRootScheme):
    name = "qe"

    def draw(self, normal: sp.Expr, noise: Noise) -> sp.Expr:
        let = self.step.let
        half_variance = self.unit * (2 * self.kept + self.added)
        is_singular = self.factor.chart.back.xreplace({U: sp.S.Zero}).has(sp.zoo, sp.oo, -sp.oo, sp.nan)
        # Where the state is infinite at U = 0, as 1/U is, the square sits on the highest floor that still matches.
        floor = larger(self.added - sp.sqrt(self.unit * self.added), 0) if is_singular else 0
        self._free = let("free", self.mean - floor)
        ratio = let("ratio", half_variance / self._free**2)
        root = let("root", sp.sqrt(larger(1 - ratio, 0)))
        self._a = let("a", self._free * ratio / (1 + root))
        self._b = let("b", 2 * sp.sqrt(self._free * root * self._a))
        quadratic = self._b * normal + self._a * (normal**2 - 1)
        self._is_quadratic = sp.true if is_singular else ratio <= _SWITCH
        self.step.usual += [] if is_singular else [self._is_quadratic]
        self._alive = let("alive", 2 / (1 + 2 * ratio))
        self._scale = let("scale", self._free * (ratio + sp.S.Half))
        tail = self._scale * larger(sp.log(self._alive / (normal_cdf(-normal) + TINY)), 0)
        return choice(self._is_quadratic, quadratic, tail - self._free)

    def cumulant(self, tilt: sp.Expr) -> tuple[sp.Basic, sp.Expr]:
        let, quadratic = self.step.let, self._is_quadratic
        room = let("room", 1 - tilt * choice(quadratic, 2 * self._a, self._scale))
        inverse = let("inverse", 1 / room)
        log = let("log", sp.log(choice(quadratic, room, 1 + self._alive * (inverse - 1))))
        square = (tilt * self._b) ** 2 * inverse / 2 - tilt * self._a - log / 2
        return room > _MARGIN, choice(quadratic, square, log - tilt * self._free)
