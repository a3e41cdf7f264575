"""Today's spot, interest rates and dividends."""

from typing import Any

import attrs
import numpy as np

from ...errors import InputError
from ..support.terms import checked, checked_rows, term
from .discount import DiscountCurve


def _rate_or_curve() -> Any:
    def convert(value: Any, field: Any) -> Any:
        return value if isinstance(value, DiscountCurve) else checked(value, field.name, "finite", scalar=True)

    return attrs.field(default=0.0, converter=attrs.Converter(convert, takes_field=True))


def _dividends(value: Any) -> tuple[tuple[float, float], ...]:
    pairs = list(value.items()) if hasattr(value, "items") else value
    rows = checked_rows(pairs, "dividends", "positive", 2)
    if rows.shape[1:] != (2,) or any(share >= 1 for _, share in rows):
        raise InputError("dividends must be pairs (time, share of the price), such as (0.5, 0.02)")
    return tuple((time, share) for time, share in sorted(rows.tolist()))


def _factor(rate: Any, time: Any) -> Any:
    return rate.discount(time) if isinstance(rate, DiscountCurve) else np.exp(-rate * np.asarray(time, float))


@attrs.frozen
class Market:
    """The traded price is the model's S times `growth(t)`. Buehler (2006b), section A.2.

    `rate` and the `dividend` yield are continuously compounded numbers, or `DiscountCurve`s. `dividends` are pairs of
    an ex-dividend time and the share of the price that is paid then.
    """

    spot: float = term("finite", scalar=True, default=1.0)
    rate: Any = _rate_or_curve()
    dividend: Any = _rate_or_curve()
    dividends: tuple[tuple[float, float], ...] = attrs.field(default=(), converter=_dividends)

    def discount(self, time: Any) -> Any:
        return _factor(self.rate, time)

    def forward(self, time: Any) -> Any:
        return self.spot * self.growth(time)

    def growth(self, time: Any) -> Any:
        """F(t)/F(0)."""
        return _factor(self.dividend, time) / _factor(self.rate, time) * self.kept(time)

    def kept(self, time: Any) -> Any:
        """The share of the price that `dividends` up to and at this time leave."""
        if not self.dividends:
            return 1.0
        after_each = np.cumprod([1.0, *(1 - share for _, share in self.dividends)])
        return after_each[np.searchsorted(self.jumps, time, "right")]

    def carry(self, time: float) -> float:
        """The slope of the log forward between jumps."""
        rate, paid = (r.forward_rate(time) if isinstance(r, DiscountCurve) else r for r in (self.rate, self.dividend))
        return float(rate - paid)

    @property
    def jumps(self) -> tuple[float, ...]:
        """The times at which the forward jumps."""
        return tuple(time for time, _ in self.dividends)

    @property
    def breaks(self) -> tuple[float, ...]:
        """The times at which the forward or the carry jumps."""
        return (*self.jumps, *getattr(self.rate, "breaks", ()), *getattr(self.dividend, "breaks", ()))
