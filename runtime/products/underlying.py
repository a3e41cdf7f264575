"""How a user's product describes its claim: `Underlying.stock(maturity).call(strike)`. It checks what it is given."""

from collections.abc import Callable
from typing import Any, Self

import attrs

from ...errors import InputError
from ..support.terms import Term, checked
from ..support.types import Array
from .base import require, require_period
from .claims import Claim
from .observed import Observed, RealizedVariance, Return, Stock, SwapLevel
from .shapes import Digital, Function, Linear, Option


@attrs.frozen(eq=False)
class Underlying:
    """A level that is known at a maturity. Its methods give claims on it, paid then, with strikes in its own units."""

    _on: Observed

    @classmethod
    def stock(cls, maturity: Term) -> Self:
        """The traded price."""
        return cls(Stock(_time(maturity)))

    @classmethod
    def gross_return(cls, maturity: Term, *, start: Term) -> Self:
        """The traded price at the maturity over that at `start`."""
        return cls(Return(*_period(maturity, start)))

    @classmethod
    def variance(cls, maturity: Term, *, start: Term = 0.0) -> Self:
        """Annualised variance, realized continuously from `start` to the maturity."""
        maturity, start = _period(maturity, start)
        return cls(RealizedVariance(maturity, power=1.0, start=start))

    @classmethod
    def volatility(cls, maturity: Term, *, start: Term = 0.0) -> Self:
        """The root of `variance`."""
        maturity, start = _period(maturity, start)
        return cls(RealizedVariance(maturity, power=0.5, start=start))

    @classmethod
    def swap_variance(cls, maturity: Term, *, tenor: Term) -> Self:
        """The fair variance, at the maturity, of a swap over the next `tenor` years."""
        return cls(SwapLevel(_time(maturity), checked(tenor, "tenor", "positive")))

    @classmethod
    def vix(cls, maturity: Term) -> Self:
        """The VIX, in index points."""
        return cls(SwapLevel.vix(_time(maturity)))

    def call(self, strike: Term) -> Claim:
        """Pays (level - strike)+."""
        return Claim.of(self._on, Option(1, self._strike(strike)))

    def put(self, strike: Term) -> Claim:
        """Pays (strike - level)+."""
        return Claim.of(self._on, Option(-1, self._strike(strike)))

    def forward(self, strike: Term = 0.0) -> Claim:
        """Pays level - strike."""
        if self._on.needs_variance:
            return Claim.of(self._on, Linear(self._strike(strike)))
        return self.call(strike) - self.put(strike)  # engines price options, even where the stock is no martingale

    def above(self, strike: Term) -> Claim:
        """Pays 1 if the level is above the strike."""
        return Claim.of(self._on, Digital(1, self._strike(strike)))

    def below(self, strike: Term) -> Claim:
        """Pays 1 if the level is below the strike."""
        return Claim.of(self._on, Digital(-1, self._strike(strike)))

    def pays(self, function: Callable[[Array], Any], kinks: Any = ()) -> Claim:
        """Pays `function` of an array of levels. `kinks` is a list of the levels at which it bends or jumps."""
        require(callable(function), "function must be callable, with an array of levels as its argument")
        if not isinstance(kinks, list | tuple):
            raise InputError(f"kinks must be a list of levels, not {kinks!r}")
        return Claim.of(self._on, Function(function, tuple(checked(kink, "kinks", "finite") for kink in kinks)))

    def _strike(self, strike: Term) -> Term:
        return checked(strike, "strike", "zero or positive" if self._on.needs_variance else "finite")


def _time(maturity: Term) -> Term:
    return checked(maturity, "maturity", "zero or positive")


def _period(maturity: Term, start: Term) -> tuple[Term, Term]:
    maturity, start = _time(maturity), checked(start, "start", "zero or positive")
    require_period(start, maturity)
    return maturity, start
