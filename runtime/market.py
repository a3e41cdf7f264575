"""Today's spot, interest rate and dividend yield."""

from typing import Any

import attrs
import numpy as np

from .terms import term


@attrs.frozen
class Market:
    """Rates are continuously compounded. The traded price is the model's S times `growth(t)`."""

    spot: float = term("finite", scalar=True, default=1.0)
    rate: float = term("finite", scalar=True, default=0.0)
    dividend: float = term("finite", scalar=True, default=0.0)

    def discount(self, time: Any) -> Any:
        return np.exp(-self.rate * np.asarray(time, float))

    def growth(self, time: Any) -> Any:
        """F(t)/F(0)."""
        return np.exp((self.rate - self.dividend) * np.asarray(time, float))

    def carry(self, time: float) -> float:
        """The slope of the log forward."""
        return self.rate - self.dividend

    @property
    def breaks(self) -> tuple[float, ...]:
        """The times at which the carry or the forward jumps."""
        return ()

    @property
    def jumps(self) -> tuple[float, ...]:
        """The times at which the forward jumps."""
        return ()

    def forward(self, time: Any) -> Any:
        return self.spot * self.growth(time)
