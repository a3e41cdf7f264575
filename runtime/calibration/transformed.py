"""Pricers for models with a transform. Their slopes are integrals of the transform's derivatives.

The quotes of a maturity share one integral, whose error is absolute. Far in a wing that is all of the price, and more
of its slope. A careful pricer prices each such option again, along a line of its own and to relative accuracy.
"""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import attrs
import numpy as np

from ..engines.base import Engine
from ..engines.fourier import returns
from ..engines.fourier.claims import swap_variances
from ..engines.fourier.engine import Fourier
from ..engines.fourier.slopes import roots_and_puts, time_values
from ..engines.fourier.tails import SMALLEST
from ..engines.fourier.tangents import Tangents, tangents_of
from ..engines.fourier.transforms import AffineTransform, Transform, transform_of
from ..models.capabilities.equations import Accrual
from ..models.compiled import CompiledModel
from ..numerics.black import black_vega, normal
from ..products.observed import VIX_YEARS
from ..support.types import Array
from .pricers import LEAST_VALUE, LEAST_WING_VALUE, VIX_POINTS, Nudge, Pricer, Smiles, Vix, implied

_WING_VALUE = 1e-8  # for each unit of forward: below it the slope of a price with an absolute error has too few digits
_WING_ACCURACY = 1e-6  # of a price to relative accuracy
_LEAST_STRIKE = 1e-12  # of the return, for a strike below the stock's floor
_FINER = 0.01  # a factor on the tolerance for the VIX, whose puts below its least value must come out as nothing


class _Vols(NamedTuple):
    vols: Array
    slopes: Callable[[Tangents], Array]


class _Priced(NamedTuple):
    model: CompiledModel
    transform: Transform
    quick: _Vols
    careful: Callable[[], _Vols] | None  # None if no quote is far in a wing


@attrs.define(eq=False, slots=False)
class _Memory:
    """The last model that was priced. A pricer shares it with its quick twin."""

    last: _Priced | None = None


class _Transformed(abc.ABC):
    """What the pricers below have in common."""

    __slots__ = ()
    engine: Engine
    spot: float
    is_careful: bool
    memory: _Memory

    @property
    def quick(self) -> Pricer:
        pricer: Any = self
        return cast(Pricer, attrs.evolve(pricer, is_careful=False))

    def needs_care(self, model: CompiledModel) -> bool:
        return self.is_careful and self._recalled(model).careful is not None

    def vols(self, model: CompiledModel, final: bool = False) -> Array:
        return self._found(model).vols

    def slopes(self, model: CompiledModel, vols: Array, nudges: Sequence[Nudge]) -> Array:
        others, steps = [nudge.model for nudge in nudges], [nudge.step for nudge in nudges]
        tangents = tangents_of(self._recalled(model).transform, model, self.spot, others, steps)
        with np.errstate(divide="ignore", invalid="ignore"):  # where a price has no digit, and so no slope
            return self._found(model).slopes(tangents)

    @property
    def tolerance(self) -> float:
        assert isinstance(self.engine, Fourier)
        return self.engine.tolerance

    @abc.abstractmethod
    def _priced(self, model: CompiledModel) -> _Priced: ...

    def _found(self, model: CompiledModel) -> _Vols:
        priced = self._recalled(model)
        return priced.careful() if self.is_careful and priced.careful else priced.quick

    def _recalled(self, model: CompiledModel) -> _Priced:
        last = self.memory.last
        if last is None or last.model.equations is not model.equations or last.model.values != model.values:
            last = self.memory.last = self._priced(model)
        return last


@attrs.define(eq=False)
class TransformSmiles(_Transformed, Smiles):
    is_careful: bool = True
    memory: _Memory = attrs.Factory(_Memory)

    def _priced(self, model: CompiledModel) -> _Priced:
        moneyness, years = self.quotes.moneyness, self.quotes.maturities
        transform, tolerance = transform_of(model, self.spot, years[-1]), self.tolerance
        spot = self.spot  # the functions below are kept by this pricer, and must not keep it in turn
        scale = 1 - transform.floor / spot  # the stock's distance from its floor, for each unit of spot
        strikes = np.maximum(1 + (moneyness - 1) / scale, _LEAST_STRIKE)
        sides = np.where(moneyness < 1, -1, 1)
        bulk = time_values(transform, strikes, years, tolerance)

        def as_vols(values: Array, slopes: Callable[[Tangents], Array], least: Any) -> _Vols:
            vols = implied(moneyness, years, scale * values, least)

            def of_vols(tangents: Tangents) -> Array:
                changes = scale * slopes(tangents)
                if tangents.floor.any():  # the scale changes, and with it the strikes of the return
                    chances, _ = returns.digitals(transform, sides, strikes, years, tolerance)
                    changes -= np.outer(tangents.floor / spot, values + chances * abs(strikes - 1))
                vega = black_vega(moneyness, vols * np.sqrt(years)) * np.sqrt(years)
                return np.where(scale * values > least, changes / vega, 0.0)

            return _Vols(vols, of_vols)

        def careful() -> _Vols:
            def in_tails(rows: Any, tangents: Tangents | None) -> tuple[Array, Array]:
                terms = sides[rows], strikes[rows], years[rows]
                return returns.far_options(transform, *terms, tolerance, tangents.of_returns if tangents else None)

            small, errors = in_tails(wings, None)
            small[strikes[wings] == _LEAST_STRIKE] = 0
            has_digits = errors <= np.maximum(_WING_ACCURACY * small, LEAST_WING_VALUE)
            is_better = has_digits & (abs(small - bulk.values[wings]) <= 2 * bulk.errors[wings] + tolerance)
            rows, values, least = wings[is_better], bulk.values.copy(), np.full(len(years), LEAST_VALUE)
            values[rows], least[rows] = small[is_better], LEAST_WING_VALUE
            return as_vols(values, _patched(bulk.slopes, rows[values[rows] > SMALLEST], in_tails), least)

        wings = np.flatnonzero(scale * bulk.values < _WING_VALUE)
        quick = as_vols(bulk.values, bulk.slopes, LEAST_VALUE)
        return _Priced(model, transform, quick, functools.cache(careful) if len(wings) else None)


def _patched(
    slopes: Callable[[Tangents], Array], rows: Any, in_tails: Callable[[Any, Tangents], tuple[Array, Array]]
) -> Callable[[Tangents], Array]:
    """The slopes, with those of some rows from the tails."""

    def patched(tangents: Tangents) -> Array:
        found = slopes(tangents)
        if len(rows):
            (_, *in_rows), _ = in_tails(rows, tangents)
            found[:, rows] = in_rows
        return found

    return patched


@attrs.define(eq=False)
class TransformVix(_Transformed, Vix):
    is_careful: bool = True
    memory: _Memory = attrs.Factory(_Memory)

    def _priced(self, model: CompiledModel) -> _Priced:
        transform, dates = transform_of(model, self.spot, self.maturities[-1] + VIX_YEARS), self.maturities
        assert isinstance(transform, AffineTransform)
        tenors, count = np.full(len(dates), VIX_YEARS), len(dates)
        years = np.empty(0) if self.options is None else self.options.maturities
        strikes = np.empty(0) if self.options is None else self.options.strikes / VIX_POINTS
        law, owners = swap_variances(transform, dates, tenors, Accrual.LOG_CONTRACT), np.searchsorted(dates, years)
        bulk = roots_and_puts(law, lambda t: t.of_swaps(dates, tenors), owners, strikes, _FINER * self.tolerance)
        futures, own = bulk.values[:count], bulk.values[owners]
        moneyness = strikes / own
        sides = np.where(moneyness < 1, -1, 1)
        values = bulk.values[count:] - np.maximum(strikes - own, 0)
        errors = bulk.errors[count:] + bulk.errors[owners]
        values[values <= errors] = 0
        tolerance = self.tolerance  # as above

        def bulk_slopes(tangents: Tangents) -> Array:
            """Of the futures, and of the options that are out of the money."""
            slopes = bulk.slopes(tangents)
            slopes[:, count:] += slopes[:, owners] * (sides > 0)
            return slopes

        def as_vols(values: Array, slopes: Callable[[Tangents], Array]) -> _Vols:
            vols = implied(moneyness, years, values / own)

            def of_vols(tangents: Tangents) -> Array:
                found, total = slopes(tangents), vols * np.sqrt(years)
                growth = found[:, owners] / own  # of the future, against which the volatility is implied
                changes = np.where(values / own > LEAST_VALUE, found[:, count:] / own - growth * values / own, 0.0)
                changes -= growth * moneyness * sides * normal(sides * (-np.log(moneyness) / total - total / 2))
                return np.hstack([found[:, :count], changes / (black_vega(moneyness, total) * np.sqrt(years))])

            return _Vols(np.concatenate([futures, vols]), of_vols)

        def careful() -> _Vols:
            def in_tails(places: Any, tangents: Tangents | None) -> tuple[Array, Array]:
                """The places count the futures too."""
                sloped = attrs.evolve(law, log_slopes=tangents.of_swaps(dates, tenors) if tangents else None)
                rows = places - count
                return sloped.far_options(0.5, sides[rows], owners[rows], strikes[rows] ** 2, tolerance)

            small, its_errors = in_tails(wings + count, None)
            is_better = (its_errors <= _WING_ACCURACY * small) & (abs(small - values[wings]) <= 2 * errors[wings])
            rows, improved = wings[is_better], values.copy()
            improved[rows] = small[is_better]
            return as_vols(improved, _patched(bulk_slopes, rows + count, in_tails))

        wings = np.flatnonzero((values > 0) & (values < _WING_VALUE * own))
        return _Priced(model, transform, as_vols(values, bulk_slopes), functools.cache(careful) if len(wings) else None)
