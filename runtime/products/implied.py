"""Implied volatilities, to nearly full precision however far out of the money."""

import warnings
from typing import Any

import numpy as np

from ...errors import InputError, VolspecWarning, unknown
from ..market.market import Market
from ..numerics.black import bachelier_total_volatility, total_volatility
from ..support.terms import checked
from ..support.types import Array
from .base import Product
from .shapes import Option


def implied_volatility(price: Any, option: Product, market: Market | None = None, *, kind: str = "black") -> Any:
    """The volatility at which Black's or Bachelier's formula gives the price, which may be a `Result`.

    It is 0 at the intrinsic value, and NaN for a price outside the bounds of no arbitrage. A `Result` that is within
    its error of a bound says nothing of the volatility: that gives NaN and a warning, as does a maturity of zero.
    """
    if kind not in ("black", "bachelier"):
        raise InputError("kind: " + unknown("kind", str(kind), ("black", "bachelier")))
    plain_option(option)
    value = checked(getattr(price, "value", price), "price", "finite")
    vols, _ = volatilities(value, margin_of(price), option, market or Market(), kind)
    return vols[()]


def plain_option(option: Any) -> Option:
    """The shape of a product that is a European call or put on the stock."""
    shape = option.claim.plain_option if isinstance(option, Product) else None
    if shape is None:
        raise InputError(f"option: expected a Call or a Put, not a {type(option).__name__}")
    return shape


def margin_of(price: Any) -> Any:
    """How far a price may be from the truth: its error, or four standard errors of a simulation."""
    return getattr(price, "error", 0.0) * (4 if getattr(price, "engine", None) == "MonteCarlo" else 1)


def volatilities(price: Any, error: Any, option: Product, market: Market, kind: str = "black") -> tuple[Array, Any]:
    """The implied volatilities, and where the prices cannot tell them. It warns of those."""
    shape, maturity, discount = plain_option(option), option.payment, option.discount(market)
    try:
        value, error, forward, strike, years = np.broadcast_arrays(
            price / discount, error / discount, market.forward(maturity), shape.strike, maturity
        )
    except ValueError:
        raise InputError(f"the prices have the shape {np.shape(price)}, and the options {option.shape}") from None
    intrinsic = np.maximum(shape.side * (forward - strike), 0.0)
    extra = np.where(
        abs(value - intrinsic) <= 4e-16 * (intrinsic > 0) * np.maximum(abs(forward), abs(strike)),
        0.0,
        value - intrinsic,
    )
    is_noise = (error > 0) & (abs(extra) <= error)
    with np.errstate(all="ignore"):
        if kind == "bachelier":
            total = bachelier_total_volatility(strike - forward, extra)
        elif np.any(forward <= 0) or np.any(strike <= 0):
            raise InputError("Black's formula needs a positive forward and strike; try kind='bachelier'")
        else:
            total = total_volatility(strike / forward, extra / forward)
            is_noise |= abs(np.minimum(forward, strike) - extra) < error
        vols = np.where(extra == 0, 0.0, total) / np.sqrt(years)
    is_expired = years == 0
    if is_expired.any():
        warnings.warn("an option of maturity 0 has no implied volatility, and gets NaN", VolspecWarning, stacklevel=3)
    if np.any(is_noise := is_noise & ~is_expired):
        first = np.argmax(is_noise)
        warnings.warn(
            f"{np.sum(is_noise)} of {is_noise.size} prices are within their error of a bound of no arbitrage, and "
            f"their implied volatility is NaN. At strike {strike.flat[first]:g} and maturity {years.flat[first]:g} the "
            f"time value is {extra.flat[first]:.1e} and may be off by {error.flat[first]:.1e}. Take the option that "
            "is out of the money, or a more exact engine.",
            VolspecWarning,
            stacklevel=3,
        )
    return np.where(is_noise | is_expired, np.nan, vols), is_noise | is_expired
