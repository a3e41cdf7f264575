"""What a claim observes: one level on each path, which is known at the maturity.

Fields may be arrays, with an entry for each contract. Methods that look at paths or dates are for a single contract.
"""

import abc
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import attrs
import numpy as np

from ...errors import InputError
from ..models.capabilities.equations import Accrual
from ..support.terms import Term
from ..support.types import Array
from .paths import Paths, Present, gross_returns

if TYPE_CHECKING:  # it loads numba, which writing down a product does not need
    from ..numerics.black import LogNormal

VIX_YEARS = 30 / 365
_NO_LIMIT_WITH_JUMPS = (
    "where the stock jumps, the variance realized in a vanishing time is the short variance only on average; "
    "take a plain variance swap, a maturity after today, or give elapsed and realized"
)


class SwapWindow(NamedTuple):
    """A variance swap from `start` to `end`, whose price is taken at `seen`."""

    seen: float
    start: float
    end: float


@attrs.frozen(eq=False)
class Observed(abc.ABC):
    maturity: Term

    @property
    def needs_stock(self) -> bool:
        return True

    @property
    def needs_variance(self) -> bool:
        return False

    @property
    def accrual(self) -> Accrual:
        """How the level counts a jump. `model.accruing(accrual)` has the curve that goes with it."""
        return Accrual.VARIANCE

    @property
    def watches_every_step(self) -> bool:
        return False

    @property
    def is_continuous(self) -> bool:
        """Whether the level is known to have no jump as the path moves."""
        return True

    @property
    def horizon(self) -> Term:
        """The last time whose variance bears on the level."""
        return self.maturity

    def dates(self) -> Sequence[float]:
        return [self.maturity]

    def nearest_swap(self) -> SwapWindow:
        """The variance swap that moves most like the level."""
        return SwapWindow(self.maturity, 0.0, self.maturity)

    @abc.abstractmethod
    def read(self, paths: Paths) -> Term:
        """The level on each path."""

    def read_today(self, present: Present, is_linear: bool) -> Term:
        """The level at a maturity of zero. A payoff that `is_linear` can make do with its mean."""
        return self.read(present)

    def law(self, paths: Paths) -> "LogNormal | None":
        """Of the level, given the states' paths, where that is log-normal."""
        return None


@attrs.frozen(eq=False)
class Stock(Observed):
    """The traded price."""

    def read(self, paths: Paths) -> Term:
        return paths.stock(self.maturity)

    def law(self, paths: Paths) -> "LogNormal | None":
        return paths.law(self.maturity)


@attrs.frozen(eq=False)
class Return(Observed):
    """The traded price at the maturity over that at `start`."""

    start: Term

    def dates(self) -> Sequence[float]:
        return [self.start, self.maturity]

    def nearest_swap(self) -> SwapWindow:
        return SwapWindow(self.maturity, self.start, self.maturity)

    def read(self, paths: Paths) -> Term:
        (ratio,) = gross_returns(paths, self.dates())
        return ratio

    def law(self, paths: Paths) -> "LogNormal | None":
        return paths.law(self.maturity, self.start)


@attrs.frozen(eq=False)
class RealizedVariance(Observed):
    """min(RV, cap²) to the `power` 1 or 1/2, where RV is the annualised variance from `start` to the maturity.

    RV accrues continuously, or over `observations` equally spaced log returns. A seasoned contract began `elapsed`
    years ago, and has accrued the variance `past`, which is not annualised.
    """

    power: float = 1.0
    start: Term = 0.0
    observations: int | None = None
    cap: Term = None
    elapsed: Term = 0.0
    past: Term = 0.0

    @property
    def needs_stock(self) -> bool:
        return self.observations is not None

    @property
    def needs_variance(self) -> bool:
        return True

    @property
    def years(self) -> Term:
        """Of the whole period, by which the variance is annualised."""
        return self.elapsed + self.maturity - self.start

    @property
    def is_linear(self) -> bool:
        """Whether the level is linear in the accrued variance."""
        return self.power == 1 and self.cap is None

    def dates(self) -> Sequence[float]:
        return list(np.linspace(self.start, self.maturity, (self.observations or 1) + 1))

    def nearest_swap(self) -> SwapWindow:
        return SwapWindow(self.maturity, self.start, self.maturity)

    def increments(self, paths: Paths, times: Array) -> Term:
        """The variance that accrues in each interval between the times."""
        if self.observations is None:
            return np.diff(paths.integrated_variance(times), axis=0)
        return np.diff(np.log(paths.stock(times, with_dividends=True)), axis=0) ** 2

    def level(self, accrued: Term) -> Term:
        """From the variance that accrues after today, not annualised."""
        return self._of_annualised(np.maximum(self.past + accrued, 0.0) / self.years)

    def kinks(self, strike: float) -> Array:
        """The accrued variances at which a payoff with this strike may bend."""
        variances = np.array([0.0, strike ** (1 / self.power), (self.cap or 0.0) ** 2])
        return np.asarray(variances * self.years - self.past)

    def read(self, paths: Paths) -> Term:
        return self.level(self.increments(paths, np.array(self.dates())).sum(axis=0))

    def read_today(self, present: Present, is_linear: bool, weight: Term = 1.0) -> Term:
        if self.elapsed:
            return self.level(0.0)
        if self.observations is not None and not (is_linear and self.is_linear):
            raise InputError(
                "at maturity 0 there are no returns to observe; leave out observations, or give elapsed and realized"
            )
        if present.stock_jumps and not (is_linear and self.is_linear):
            raise InputError(_NO_LIMIT_WITH_JUMPS)
        return self._of_annualised(weight * present.short_variance())

    def _of_annualised(self, variance: Term) -> Term:
        capped = variance if self.cap is None else np.minimum(variance, self.cap**2)
        return capped**self.power


@attrs.frozen(eq=False)
class WeightedVariance(Observed):
    """As `plain`, with each interval's variance times its entry of `weights(paths, times)`."""

    plain: RealizedVariance
    weights: Callable[[Paths, Array], Term]
    weights_jump: bool

    @property
    def needs_variance(self) -> bool:
        return True

    @property
    def watches_every_step(self) -> bool:
        return self.plain.observations is None

    @property
    def is_continuous(self) -> bool:
        return not self.weights_jump

    def dates(self) -> Sequence[float]:
        return self.plain.dates()

    def nearest_swap(self) -> SwapWindow:
        return self.plain.nearest_swap()

    def read(self, paths: Paths) -> Term:
        times = paths.steps(self.plain.start, self.maturity) if self.watches_every_step else np.array(self.dates())
        accrued = np.einsum("ij,ij->j", self.weights(paths, times), self.plain.increments(paths, times))
        return self.plain.level(accrued)

    def read_today(self, present: Present, is_linear: bool) -> Term:
        if present.stock_jumps and not self.plain.elapsed:
            raise InputError(_NO_LIMIT_WITH_JUMPS)
        (weight,) = self.weights(present, np.zeros(2))
        return self.plain.read_today(present, is_linear, weight)


@attrs.frozen(eq=False)
class SwapLevel(Observed):
    """`points` times V to the `power` 1 or 1/2. V is the fair variance, at the maturity, of a swap over `years`."""

    years: Term
    power: float = 1.0
    points: float = 1.0
    is_replicated: bool = False  # from options, which makes it the log contract

    @classmethod
    def vix(cls, maturity: Term) -> "SwapLevel":
        return cls(maturity, VIX_YEARS, power=0.5, points=100.0, is_replicated=True)

    @property
    def accrual(self) -> Accrual:
        return Accrual.LOG_CONTRACT if self.is_replicated else Accrual.VARIANCE

    @property
    def needs_stock(self) -> bool:
        return False

    @property
    def needs_variance(self) -> bool:
        return True

    @property
    def horizon(self) -> Term:
        return self.maturity + self.years

    def nearest_swap(self) -> SwapWindow:
        return SwapWindow(self.maturity, self.maturity, self.horizon)

    def level(self, variance: Term) -> Term:
        """From V."""
        return self.points * np.maximum(variance, 0.0) ** self.power

    def read(self, paths: Paths) -> Term:
        return self.level(paths.swap_variance(self.maturity, self.horizon, self.accrual))


@attrs.frozen(eq=False)
class WholePath(Observed):
    """No one level: only the product's own `payoff` knows what is paid, and so only simulation can price it."""

    @property
    def is_continuous(self) -> bool:
        return False

    def read(self, paths: Paths) -> Term:
        raise InputError("this product describes no claim, so its payoff cannot be inherited")
