"""Feller's classification of an end, from the leading terms of the coefficients.

In the coordinate w that grows towards the end, let b be the drift, a the variance rate and e = 2 b w - a. The scale
density has the logarithmic derivative -(1 + e/a)/w, so e and a decide each of Feller's integrals (Karatzas and Shreve,
section 5.5). Where other variables enter, signs are taken uniformly in them, and the answers carry over by comparison.
"""

import enum
import functools

import attrs

from ..dynamics.calculus import LocalLaw
from ..expressions.functions import diff
from ..expressions.printer import text
from ..proving.cases import Case, UndecidedError
from .asymptotics import LOG, Asymptotics, Scale, Term, W, function, product, w
from .space import End, Space


class BoundaryKind(enum.Enum):
    """Feller's four, each with its meaning."""

    REGULAR = "reached, and can be left"
    EXIT = "reached, and absorbs"
    ENTRANCE = "never reached; the process could start there"
    NATURAL = "never reached"

    def __str__(self) -> str:
        return self.name.lower()


@attrs.frozen(slots=False)
class Boundary:
    """Feller's tests at one end. `excess` is the leading term of e, and `rate` that of a."""

    case: Case
    space: Space
    end: End

    @functools.cached_property
    def _limit(self) -> Asymptotics:
        return Asymptotics(self.case)

    @functools.cached_property
    def _law(self) -> LocalLaw:
        drift, rate = self.space.local_law(self.end)
        return LocalLaw(self.end.near(drift), self.end.near(rate))

    @functools.cached_property
    def excess(self) -> Term | None:
        return self._limit.leading(2 * self._law.drift * w - self._law.rate)

    @functools.cached_property
    def rate(self) -> Term | None:
        return self._limit.leading(self._law.rate)

    def is_reached(self) -> bool:
        """In finite time, with positive probability."""
        if self.excess is None or self.excess.sign < 0:
            return False
        if self._counts(self.excess):
            return self._quick(self.excess.scale)
        if self._is_negligible(self.excess) or not self._quick(self._rate_scale):
            return False
        raise UndecidedError(f"Feller's test at {self.end} turns on terms finer than logarithms")

    def is_entrance(self) -> bool:
        """For an end that is not reached: whether the process comes in from it in finite time. Else it is natural."""
        if self.excess is not None and self._counts(self.excess):
            return self.excess.sign < 0 and self._quick(self.excess.scale)
        if self.rate is None or not self._quick(self.rate.scale):
            return False
        if self.excess is None or self._is_negligible(self.excess):
            return self._quick(product((self.rate.scale, 1), (LOG, -1)))
        raise UndecidedError(f"the kind of the boundary {self.end} turns on terms finer than logarithms")

    def has_finite_speed(self) -> bool:
        """Whether the speed density, whose logarithmic derivative is (2 b - a')/a, is integrable at the end."""
        drift, rate = self._law
        term = self._limit.leading(2 * drift * w - diff(rate, w) * w + rate)
        if self.rate is None or term is None or term.sign > 0 or self._is_negligible(term):
            return False
        if self._counts(term):
            return True
        raise UndecidedError(f"the speed measure at {self.end} turns on terms finer than logarithms")

    def kind(self) -> BoundaryKind:
        if self.is_reached():
            return BoundaryKind.REGULAR if self.has_finite_speed() else BoundaryKind.EXIT
        return BoundaryKind.ENTRANCE if self.is_entrance() else BoundaryKind.NATURAL

    def against_scale_function(self, scale: Scale) -> int:
        """1, 0 or -1 as a growing function of w is infinitely larger than the scale function, like it, or smaller."""
        h = function(scale)
        drift, rate = self._law
        pull = self._limit.leading(drift + rate * diff(diff(h, w), w) / diff(h, w) / 2)
        if self.rate is None:
            raise UndecidedError(f"{self.end.variable} has no noise near {self.end}")
        if pull is None or self._limit.is_integrable(product((pull.scale, 1), (self.rate.scale, -1))):
            return 0
        return pull.sign

    def __str__(self) -> str:
        terms = f"variance rate ~ {self.rate or 0}, and 2*w*drift less that rate ~ {self.excess or 0}"
        return f"w = {text(self.end.distance)} has {terms}"

    @property
    def _rate_scale(self) -> Scale:
        assert self.rate is not None
        return self.rate.scale

    def _counts(self, term: Term) -> bool:
        return self.rate is None or self._limit.compare(term.scale, self.rate.scale) >= 0

    def _is_negligible(self, term: Term) -> bool:
        return self._limit.is_integrable(product((term.scale, 1), (self._rate_scale, -1), (W, -1)))

    def _quick(self, scale: Scale) -> bool:
        return self._limit.is_integrable(product((W, 1), (scale, -1)))
