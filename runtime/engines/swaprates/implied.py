"""The swap rate that an option's price implies. Carr and Sun, (20).

The price of a call or a put rises with the swap rate. The search starts at Black's volatility, which is close, widens
in the logarithm of the volatility until the price is bracketed, and ends by Brent's method.
"""

from typing import Any

import numpy as np

from ....errors import InputError, NumericalError
from ...market.market import Market
from ...models.compiled import CompiledModel
from ...models.swap_rate import CompiledSwapRateModel
from ...products.base import Product
from ...products.european import Call, Put
from ...products.implied import margin_of, plain_option, volatilities
from ...support.terms import checked
from ..fourier import claims
from .separated import FINE, TOLERANCE, Separated

_WIDTHS = (0.2, 0.5, 1, 2, 4)  # of the brackets that are tried
_SOLVED = 1e-10  # in the logarithm of the volatility


def implied_swap_volatility(model: CompiledModel, price: Any, option: Product, market: Market) -> Any:
    shape = plain_option(option)
    kind = Call if shape.side > 0 else Put
    # The model's own prices are no better than their tolerance.
    least = 10 * TOLERANCE * market.forward(option.payment) * option.discount(market)
    value = checked(getattr(price, "value", price), "price", "finite")
    black, is_noise = volatilities(value, np.maximum(margin_of(price), least), option, market)
    if not np.all((black > 0) | is_noise):
        raise InputError("no swap rate gives a price at or beyond the option's bounds of no arbitrage")
    grid, found = Separated(CompiledSwapRateModel.of(model), FINE), []
    terms = np.broadcast_arrays(value / option.discount(market), shape.strike, option.payment, black)
    for target, strike, maturity, guess in zip(*map(np.ravel, terms), strict=True):
        volatility = np.nan if np.isnan(guess) else _search(grid, kind(strike, maturity), market, target, guess)
        if volatility is None:
            raise NumericalError(f"no swap rate gives {model.name} the price of the option at strike {strike:g}")
        found.append(volatility)
    return np.reshape(found, black.shape)[()]


def _search(grid: Separated, contract: Call | Put, market: Market, target: float, guess: float) -> float | None:
    """The swap volatility at which the contract is worth `target` before discounting, if there is one."""
    from scipy.optimize import brentq

    def gap(log_volatility: float) -> float:
        grid.set_rates(contract.each(contract.payment), np.exp([2 * log_volatility]) * contract.payment)
        (value,), _, _ = claims.expectation(grid, contract, market, TOLERANCE)
        return float(value - target)

    near = np.log(guess)
    side = -1.0 if gap(near) > 0 else 1.0
    for width in _WIDTHS:
        far = near + side * width
        if side * gap(far) >= 0:
            return float(np.exp(brentq(gap, near, far, xtol=_SOLVED)))
    return None
