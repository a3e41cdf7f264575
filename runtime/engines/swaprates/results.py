"""From a method's table of prices and hedge ratios to a result."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ....errors import VolspecWarning
from ...market.market import Market
from ...models.swap_rate import CompiledSwapRateModel
from ...products.base import Product
from ...support.types import Array
from ..base import Greeks, Progress, Result
from .separated import FINE, Separated

PRICE, DELTA, GAMMA, FIRST_SLOPE = range(4)  # the columns of a table
_RATES = ("w", "s")  # of the slopes: the variance that the last swap has still to pay, and that of an earlier swap
_NOTICEABLE = 1e-4  # of an expectation's shortfall


@attrs.frozen(eq=False)
class Table:
    """Not discounted. `values` and `errors` have a row for each contract, and the bias is that of the prices."""

    values: Array
    errors: Array
    details: Mapping[str, Any]
    bias: Array | None = None
    bias_errors: Array | None = None


def results(
    model: CompiledSwapRateModel,
    products: Sequence[Product],
    market: Market,
    progress: Progress,
    engine: str,
    table_of: Callable[[Product], Table],
) -> list[Result]:
    """One for each product."""
    model.z(market.spot)  # refuses a spot that is not positive
    found = []
    for product in products:
        found.append(_result(table_of(product), product, market, engine))
        _warn_of_bubbles(model, product)
        progress(len(found) / len(products))
    return found


def _result(table: Table, product: Product, market: Market, engine: str) -> Result:
    def discounted(column: Array | None) -> Any:
        return None if column is None else column.reshape(product.shape) * product.discount(market)

    def read(rows: Array) -> tuple[Array, Greeks]:
        price, delta, gamma, *slopes = map(discounted, rows.T)
        return price, Greeks(delta, gamma, dict(zip(_RATES, slopes, strict=False)))

    value, greeks = read(table.values)
    error, errors = read(table.errors)
    greeks = attrs.evolve(greeks, errors=errors)
    bias, bias_error = discounted(table.bias), discounted(table.bias_errors)
    return Result(value, error, engine, table.details, greeks, bias=bias, bias_error=bias_error)


def _warn_of_bubbles(model: CompiledSwapRateModel, product: Product) -> None:
    """If what the product is written on falls short of being a martingale."""
    coarse, fine = Separated(model, FINE // 2), Separated(model, FINE)
    last = np.array([np.max(product.horizon)])
    rate = model.remaining(last)
    if product.needs_stock:
        fine.set_rates(last, rate)
        subject, lost = "forward", -np.expm1(fine.log(1.0, 0.0, last).real).item()
    else:
        state = fine.states(rate)
        expected = (4 * fine.mean_time(state) - coarse.mean_time(state)) / 3  # extrapolated over the two grids
        subject, lost = "swap rate", 1 - (expected / rate).item()
    if lost > _NOTICEABLE:
        message = (
            f"{model.name}: the {subject} is a strict local martingale, and its expectation falls short by {lost:.2%}"
        )
        warnings.warn(message + ". Prices are expectations, so parity fails.", VolspecWarning, stacklevel=7)
