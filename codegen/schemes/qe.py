"""Andersen's quadratic-exponential scheme, which draws a square-root coordinate from a law with the right two moments.

With m the conditional mean, Z a normal and `ratio` half of variance/m**2, the next U is

- m + b Z + a (Z**2 - 1), a multiple of a squared normal, where the ratio is small, as it is on most paths;
- otherwise zero, or with the probability `alive` an exponential of mean `scale`.

Neither goes below zero. Weak order 1 at least, with a small constant even where Feller's condition fails.
Source: Andersen and Piterbarg, sections 9.5.3 to 9.5.5. Their a and b differ from ours, which stay finite as the
noise vanishes.
"""

import sympy as sp

from ...symbolic.structure.states import U
from ..steps.noise import Noise
from ..steps.step import TINY, choice, larger, normal_cdf
from .square_root import LEAST_ROOM, Cumulant, SquareRootScheme

_SWITCH = sp.Rational(3, 4)  # the square can match ratios up to 1, and the exponential those from 1/2


class QuadraticExponential(SquareRootScheme):
    name = "qe"
    title = "Andersen's quadratic-exponential scheme"
    needs = "a square-root or 3/2 factor"
    leaves_others_to_auto = True

    def draw(self, normal: sp.Expr, noise: Noise) -> sp.Expr:
        let = self.let
        # Where the state is infinite at U = 0, as 1/U is, the square sits on the highest floor that still matches.
        is_singular = self.factor.change.back.xreplace({U: sp.S.Zero}).has(sp.zoo, sp.oo, -sp.oo, sp.nan)
        floor = larger(self.added - sp.sqrt(self.unit * self.added), 0) if is_singular else 0
        self._height = let("height", self.mean - floor)  # of the mean above the floor
        ratio = let("ratio", self.half_variance / self._height**2)
        root = let("root", sp.sqrt(larger(1 - ratio, 0)))
        self._a = let("a", self._height * ratio / (1 + root))
        self._b = let("b", 2 * sp.sqrt(self._height * root * self._a))
        quadratic = let("quadratic", self._b * normal + self._a * (normal**2 - 1))

        self._alive = let("alive", 2 / (1 + 2 * ratio))
        self._scale = let("scale", self._height * (ratio + sp.S.Half))
        tail = let("tail", self._scale * larger(sp.log(self._alive / (normal_cdf(-normal) + TINY)), 0))
        self._is_quadratic = sp.true if is_singular else self.step.usually(f"{self.z}_is_quadratic", ratio <= _SWITCH)
        return choice(self._is_quadratic, quadratic, tail - self._height)

    def cumulant(self, tilt: sp.Expr) -> Cumulant:
        let, is_quadratic = self.let, self._is_quadratic
        room = let("room", 1 - tilt * choice(is_quadratic, 2 * self._a, self._scale))
        inverse = let("inverse_room", 1 / room)
        # One logarithm serves both cases, since a vector of paths pays for both.
        log = let("log_term", sp.log(choice(is_quadratic, room, 1 + self._alive * (inverse - 1))))
        of_square = let("square_cumulant", (tilt * self._b) ** 2 * inverse / 2 - tilt * self._a - log / 2)
        return Cumulant(room > LEAST_ROOM, choice(is_quadratic, of_square, log - tilt * self._height))
