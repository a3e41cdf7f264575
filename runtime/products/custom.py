"""Payoffs that users write."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from ..support.terms import Term, flag, term, times
from .base import Product, require
from .claims import Claim
from .observed import WholePath
from .paths import Paths


@attrs.frozen(init=False)
class Payoff(Product):
    """Pays `function(paths)`, one number for each path, at the last date or at `paid`. See `Paths`.

    With `every_step`, the function may also look at the simulation's steps. With `on_stock=False` it needs no stock.
    """

    function: Callable[[Paths], Any]
    times: tuple[float, ...] = times("zero or positive", "dates")
    paid: float | None = term("positive", scalar=True, default=None, kw_only=True)
    every_step: bool = flag(False)
    on_stock: bool = flag(True)

    def __init__(
        self,
        function: Callable[[Paths], Any],
        dates: Any,
        *,
        paid: float | None = None,
        every_step: bool = False,
        on_stock: bool = True,
    ) -> None:
        self.__attrs_init__(function, dates, paid=paid, every_step=every_step, on_stock=on_stock)

    def _validate(self) -> None:
        require(callable(self.function), "function must be callable, with the paths as its argument")
        require(0 < self.times[-1] <= self.payment, "the last date must be after today, and no later than the payment")

    @property
    def needs_stock(self) -> bool:
        return self.on_stock

    @property
    def watches_every_step(self) -> bool:
        return self.every_step

    def describe(self) -> Claim:
        return Claim(WholePath(self.paid or self.times[-1]))

    def dates(self) -> Sequence[float]:
        return self.times

    def payoff(self, paths: Paths) -> Term:
        values = self.function(paths)
        require(values is not None and np.isfinite(values), "the payoff function must return finite numbers")
        return values
