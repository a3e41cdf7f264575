"""What a simulation finds: means, their standard errors, and the bias of its time steps."""

import attrs
import numpy as np

from ..support.types import Array

# Where paths have next to no noise, a bias below this share of the value, or below this amount, is left alone.
_NEGLIGIBLE_SHARE, _NEGLIGIBLE = 1e-6, 1e-9
_ROUNDINGS_OF_A_PAYOFF = 16  # beside one for each step


@attrs.frozen(eq=False)
class Estimate:
    """With an entry for each contract. `bias` is the value less its limit for ever finer steps."""

    values: Array
    standard_errors: Array
    paths: int
    steps: int
    bias: Array | None = None
    bias_errors: Array | None = None
    is_extrapolated: bool = False
    is_settled: bool = True  # not if the search for fine enough steps gave up
    counts_bias: bool = False  # in the errors
    spreads: Array | float = 0.0  # the standard deviations of the payoffs
    unseen: Array | float = 0.0  # what one more path could do to a value
    share_of_one_path: Array | float = 0.0  # in the variance behind a standard error
    miss_of_first_control: Array | float = 0.0  # in its own standard errors
    regression: Array | float = 0.0  # what may be left of the error of a regression that stands in for the curve

    @property
    def errors(self) -> Array:
        """The standard errors, unless rounding, unseen paths or a bias that stands out of its noise can do more."""
        rounding = np.finfo(float).eps * (_ROUNDINGS_OF_A_PAYOFF + self.steps) * abs(self.values)
        errors: Array = np.maximum(np.hypot(self.standard_errors, self.regression), np.maximum(rounding, self.unseen))
        if self.counts_bias and self.bias is not None and self.bias_errors is not None:
            return np.maximum(errors, abs(self.bias) - 2 * self.bias_errors)
        return errors

    def complaint(self) -> str:
        """For an estimate that is not settled."""
        assert self.bias is not None
        worst = np.argmax(abs(self.bias) / (self.standard_errors + negligible(self.values)))
        return (
            f"the bias of {self.steps:,} time steps, about {self.bias.flat[worst]:.2g}, is still above the standard "
            f"error, {self.standard_errors.flat[worst]:.2g}. The stated error allows for it; "
            "set steps_per_year to go finer"
        )


def negligible(values: Array) -> Array:
    """A bias that is not worth finer steps, however small the noise."""
    return _NEGLIGIBLE_SHARE * abs(values) + _NEGLIGIBLE
