"""Contracts of maturity zero. Their payoff is known today, so they are taken out before an engine sees the product."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..models.capabilities.equations import Accrual
from ..products.base import Product
from ..support.terms import Term
from ..support.types import Array
from .base import Greeks, Result

NO_DERIVATIVE = "at maturity 0 a payoff has no derivative at a kink or a jump, and such Greeks are NaN"
_ROUNDING = 4e-16  # of a payoff, as a share of it
_ROUNDINGS = 8  # that a difference may add up
_AGREEMENT = 1e-3  # between differences of two widths, where the payoff is smooth
_STEPS = 2.0**-13, 2.0**-26  # of differences, relative; the second is for a point beside a kink


class Derivatives(NamedTuple):
    first: Array
    first_error: Array
    second: Array
    second_error: Array


@attrs.frozen
class Today:
    """Implements `products.paths.Present`. The functions take the spot; a swap's variance comes with its error."""

    spot: float
    _short_variance: Callable[[float], float]
    _swap_variance: Callable[[float, float, Accrual], tuple[float, float]]
    errors_added: float = 0.0  # to a swap's variance, to see what its error does
    stock_jumps: bool = False

    def stock(self, time: ArrayLike, with_dividends: bool = False) -> Term:
        return np.full((*np.shape(time), 1), self.spot)

    def driftless_stock(self, time: ArrayLike) -> Term:
        return self.stock(time)

    def short_variance(self) -> float:
        return self._short_variance(self.spot)

    def swap_variance(self, time: float, maturity: float, accrual: Accrual = Accrual.VARIANCE) -> Term:
        variance, error = self._swap_variance(self.spot, float(maturity), accrual)
        return variance + self.errors_added * error

    def survival(self, barrier: float, side: int, maturity: float) -> Term:
        return float(side * (barrier - self.spot) > 0)

    def _later(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("this payoff looks at a path, and needs a maturity after today")

    state = integrated_variance = realized_variance = forward_variance = steps = law = _later


def price(
    products: Sequence[Product],
    running: Callable[[Sequence[Product]], list[Result]],
    expired: Callable[[Product], Result],
) -> list[Result]:
    """Each product's result, from one function for the running contracts and one for the expired."""
    return completed(products, running(running_parts(products)), expired)


def running_parts(products: Sequence[Product]) -> list[Product]:
    """The products without their expired contracts. One that has no others is left out."""
    running = [product for product in products if np.any(product.payment)]
    return [product.where(~_is_expired(product)) if _is_mixed(product) else product for product in running]


def completed(
    products: Sequence[Product], running: Sequence[Result], expired: Callable[[Product], Result]
) -> list[Result]:
    """Each product's result, from those of the `running_parts`."""
    later, results = iter(running), []
    for product in products:
        if np.all(product.payment):
            results.append(next(later))
        elif _is_mixed(product):
            mask = _is_expired(product)
            results.append(_joined(next(later), expired(product.where(mask)), mask.reshape(product.shape)))
        else:
            results.append(expired(product))
    return results


def _is_mixed(product: Product) -> bool:
    return bool(np.any(product.payment) and not np.all(product.payment))


def _is_expired(product: Product) -> Any:
    return product.each(product.payment) == 0


def settled(product: Product, today: Today, with_greeks: bool) -> Result:
    """The payoffs, and if wanted their delta and gamma."""
    value = payoffs(product, today)
    above, below = (payoffs(product, attrs.evolve(today, errors_added=side)) for side in (1, -1))
    error = np.maximum(abs(above - value), abs(below - value))
    greeks = None
    if with_greeks:

        def moved(move: float) -> Array:
            return payoffs(product, attrs.evolve(today, spot=today.spot + move))

        found = derivatives(moved, abs(today.spot) or 1.0)
        greeks = Greeks(found.first, found.second, {}, Greeks(found.first_error, found.second_error, {}))
    return Result(value, error + _ROUNDING * abs(value), "Formula", {"maturity": 0}, greeks)


def payoffs(product: Product, today: Today) -> Array:
    values = np.array([np.ravel(contract.payoff_today(today))[0] for contract in product.contracts()], float)
    if not np.isfinite(values).all():
        raise InputError(f"the payoff of this {type(product).__name__} is not finite at maturity 0")
    return values.reshape(product.shape)


def derivatives(payoff: Callable[[float], Array], size: float) -> Derivatives:
    """At 0, of a payoff whose argument has this typical size. They are NaN at a kink or a jump."""
    centre = payoff(0.0)
    found = np.full((len(Derivatives._fields), *centre.shape), np.nan)

    def differences(step: float) -> tuple[Array, Array]:
        up, down = payoff(step), payoff(-step)
        return (up - down) / (2 * step), (up + down - 2 * centre) / step**2

    for share in _STEPS:
        step = share * 2.0 ** math.floor(math.log2(size))  # a power of two, so that a straight line is exact
        slope, bend = differences(step)
        wide_slope, wide_bend = differences(2 * step)
        slope_gap, bend_gap = abs(slope - wide_slope), abs(bend - wide_bend)
        noise = _ROUNDINGS * _ROUNDING * (abs(centre) + abs(slope) * size)
        slope_noise, bend_noise = noise / step, noise / step**2
        # At a kink the second difference halves as the step doubles; at a jump the first does.
        is_smooth = bend_gap <= _AGREEMENT * abs(bend) + 2 * bend_noise
        is_smooth &= slope_gap <= _AGREEMENT * abs(slope) + slope_noise
        bend = np.where(abs(bend) > bend_noise, bend, 0.0)
        here = Derivatives(slope, slope_gap + slope_noise, bend, bend_gap + 2 * bend_noise)
        found = np.where(is_smooth & np.isnan(found), here, found)
        if not np.isnan(found).any():
            break
    return Derivatives(*found)


def _joined(running: Result, expired: Result, is_expired: Any) -> Result:
    def join(later: Any, now: Any) -> Any:
        """Numbers for each contract, also within records. What the expired ones lack is zero."""
        if isinstance(later, np.ndarray) and later.shape == np.shape(running.value):
            whole = np.zeros(is_expired.shape, later.dtype)
            whole[~is_expired] = later
            if now is not None:
                whole[is_expired] = now
            return whole
        if isinstance(later, dict):
            return {name: join(entry, (now or {}).get(name)) for name, entry in later.items()}
        if isinstance(later, Result | Greeks):
            names = attrs.fields_dict(type(later))
            return type(later)(**{name: join(getattr(later, name), getattr(now, name, None)) for name in names})
        return later

    if running.greeks is not None and expired.greeks is None:  # some engines give them unasked
        running = attrs.evolve(running, greeks=None)
    joined: Result = join(running, expired)
    return joined
