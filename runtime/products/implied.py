"""Implied volatilities, to nearly full precision however far out of the money."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InputError, VolspecWarning, unknown
from ..market.market import Market
from ..support.terms import checked
from ..support.types import Array
from .european import Call, Put

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_LOG_ROOT = math.log(2 * math.pi) / 2
# From the distance out of the money and the total volatility: the log of the price and its slope in log volatility.
_Formula = Callable[[Array, Array], tuple[Any, Any]]


def implied_volatility(price: Any, option: Call | Put, market: Market | None = None, *, kind: str = "black") -> Any:
    """The volatility at which Black's or Bachelier's formula gives the price, which may be a `Result`.

    It is 0 at the intrinsic value, and NaN for a price outside the bounds of no arbitrage. A `Result` that is within
    its error of a bound says nothing of the volatility: that gives NaN and a warning, as does a maturity of zero.
    """
    if kind not in ("black", "bachelier"):
        raise InputError("kind: " + unknown("kind", str(kind), ("black", "bachelier")))
    if not isinstance(option, Call | Put):
        raise InputError(f"option: expected a Call or a Put, not a {type(option).__name__}")
    value = checked(getattr(price, "value", price), "price", "finite")
    return volatilities(value, margin_of(price), option, market or Market(), kind)[0][()]


def margin_of(price: Any) -> Any:
    """How far a price may be from the truth: its error, or four standard errors of a simulation."""
    return getattr(price, "error", 0.0) * (4 if getattr(price, "engine", None) == "MonteCarlo" else 1)


def volatilities(price: Any, error: Any, option: Call | Put, market: Market, kind: str = "black") -> tuple[Array, Any]:
    """The implied volatilities, and where the prices cannot tell them. It warns of those."""
    discount = market.discount(option.maturity)
    try:
        value, error, forward, strike, years = np.broadcast_arrays(
            price / discount, error / discount, market.forward(option.maturity), option.strike, option.maturity
        )
    except ValueError:
        raise InputError(f"the prices have the shape {np.shape(price)}, and the options {option.shape}") from None
    intrinsic = np.maximum(option.side * (forward - strike), 0.0)
    extra = np.where(
        abs(value - intrinsic) <= 4e-16 * (intrinsic > 0) * np.maximum(abs(forward), abs(strike)),
        0.0,
        value - intrinsic,
    )
    is_noise = (error > 0) & (abs(extra) <= error)
    with np.errstate(all="ignore"):
        if kind == "bachelier":
            total = _solve(_bachelier, abs(forward - strike), extra, extra > 0)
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


def black_time_value(moneyness: Array, total: Array) -> Array:
    """The price of the option out of the money, over the forward, at strike over forward and total volatility."""
    with np.errstate(all="ignore"):
        return np.where(total == 0, 0.0, np.sqrt(moneyness) * np.exp(_black(abs(np.log(moneyness)), total)[0]))


def black_vega(moneyness: Array, total: Array) -> Array:
    """The slope of `black_time_value` in total volatility."""
    return np.asarray(np.exp(-((np.log(moneyness) / total - total / 2) ** 2) / 2 - _LOG_ROOT))


def total_volatility(moneyness: Array, value: Array) -> Array:
    """The inverse of `black_time_value`; NaN where there is none."""
    with np.errstate(all="ignore"):
        possible = (value > 0) & (value < np.minimum(moneyness, 1))
        if not possible.any():
            return np.full(possible.shape, np.nan)
        return np.asarray(_solve(_black, abs(np.log(moneyness)), value / np.sqrt(moneyness), possible))


def _mills_slope(u: Array) -> Any:
    """The derivative of Phi/phi. It cancels for u far below zero, but by less than the price gains in sensitivity."""
    from scipy.special import erfcx

    return np.where(u < -1e4, 1 / u**2, 1 + u * math.sqrt(math.pi / 2) * erfcx(-u / math.sqrt(2)))


def _bachelier(distance: Array, total: Array) -> tuple[Any, Any]:
    slope = _mills_slope(h := -distance / total)
    return np.log(total * slope) - h**2 / 2 - _LOG_ROOT, 1 / slope


def _black(distance: Array, total: Array) -> tuple[Any, Any]:
    """The price over sqrt(F K) is the vega times a difference of Mills ratios (Jäckel 2015), here an integral."""
    from scipy.special import log_ndtr

    h, half = -distance / total, total / 2
    log_vega = -(h**2 + half**2) / 2 - _LOG_ROOT
    near = log_vega + np.log(half * (_mills_slope(h[..., None] + half[..., None] * _NODES) @ _WEIGHTS))
    first, second = log_ndtr(h + half) - distance / 2, log_ndtr(h - half) + distance / 2
    log_price = np.where(half < 0.5, near, first + np.log(-np.expm1(second - first)))
    return log_price, total * np.exp(log_vega - log_price)


def _solve(formula: _Formula, distance: Array, price: Array, possible: Any) -> Any:
    """Newton's method on log price against log volatility, which is concave: from below it converges monotonically."""
    target, distance = np.log(np.where(possible, price, 0.1)), np.where(possible, distance, 0.0)
    unit = 0.0 if formula is _black else np.log(np.maximum(distance, 1e-300))
    log_total = np.log(np.maximum(np.exp(target) * 2.5, distance / np.sqrt(2 * np.maximum(unit - target, 0) + 4) / 2))
    for _ in range(200):
        value, slope = formula(distance, np.exp(log_total))
        step = np.clip(np.nan_to_num((target - value) / slope), -1, 1)
        log_total = log_total + step
        if np.all(abs(step) < 1e-8):  # the next would be its square
            break
    return np.where(possible, np.exp(log_total), np.nan)
