"""The quadrature engine, for European claims on the VIX and other swap levels.

Where the curve is known and a few Gaussian factors set it, such a price is an integral against a normal density.
`law.py` finds the factors' law at the maturity, and `swaps.py` the swap's variance as a function of standard normals.
`lines.py` tabulates that along the normal that matters most, where `payoffs.py` integrates exactly up to each strike.
`across.py` averages over the other normals.
"""

import warnings
from collections.abc import Sequence

import attrs
import numpy as np

from ....errors import VolspecWarning
from ...market.market import Market
from ...models.capabilities.equations import GaussianFactors
from ...models.compiled import CompiledModel
from ...products.base import Product
from ...products.observed import SwapLevel
from ...products.shapes import Digital, Function, Linear, Option, Shape
from ...support.terms import term
from ...support.types import Array
from ..base import Engine, Progress, Result
from .across import ALONG, expectations
from .law import Law
from .payoffs import AnyFunction, Means, Payoffs, Ramps
from .swaps import Indices, Swaps

_FINEST = 1e-11  # of a tolerance that rounding allows
_ALLOWANCE = 10  # the multiple of the tolerance above which an error is warned of


@attrs.frozen
class Quadrature(Engine):
    """Integrates claims on the VIX and on swap levels over the one to three Gaussian factors that set the curve.

    `tolerance` is a share of the mean level; for a digital, of 1; for a function of one's own, of its mean size.
    """

    tolerance: float = term("positive", scalar=True, default=1e-6)

    @property
    def attainable(self) -> float:
        """The tolerance that is worked to."""
        return max(self.tolerance, _FINEST)

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        claim, kind = product.claim, type(product).__name__
        if not (isinstance(claim.on, SwapLevel) and claim.is_european):
            return f"a {kind} is not a European claim on the VIX or on a swap's level"
        if not claim.pays_only(Linear, Option, Digital, Function):
            return f"this {kind} is not a sum of forwards, options, digitals and functions of the level"
        if lack := model.lacks(GaussianFactors):
            return lack
        model = model.accruing(claim.on.accrual)
        return None if model.has_curve else f"the curve of {model.name} has no closed form at these values"

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        model.z(market.spot)  # refuses a spot outside the stock's range
        results = []
        details = {"factors": len(model.require(GaussianFactors).places)}
        for product in products:
            value, error, size = self._expectation(model, product)
            if np.any(error > _ALLOWANCE * self.tolerance * size):
                message = f"the error of the quadrature, up to {np.max(error):.1e}, misses the tolerance"
                warnings.warn(message, VolspecWarning, stacklevel=4)
            discount, shape = product.discount(market), product.shape
            results.append(
                Result(discount * value.reshape(shape), discount * error.reshape(shape), "Quadrature", details)
            )
            progress(len(results) / len(products))
        return results

    def _expectation(self, model: CompiledModel, product: Product) -> tuple[Array, ...]:
        on, tolerance = product.claim.on, self.attainable
        assert isinstance(on, SwapLevel)
        model = model.accruing(on.accrual)
        dates, years = product.each(on.maturity), product.each(on.years)

        def means(payoffs: Payoffs, own_dates: Array, own_years: Array) -> Means:
            swaps = Swaps.prepared(Law.at(model, own_dates), own_years, payoffs.size, ALONG * tolerance)
            return expectations(swaps, payoffs, tolerance)

        def priced(shape: Shape) -> tuple[Array, ...]:
            if isinstance(shape, Function):
                rows = zip(product.of_each_contract(shape), dates[:, None], years[:, None], strict=True)
                return tuple(np.hstack([means(AnyFunction(on, np.zeros(1, int), own), *when) for own, *when in rows]))
            windows, window = np.unique(dates + 1j * years, return_inverse=True)  # pairs, which sort fast as one number
            payoffs = _ramps(on, window, shape, product.each(shape.strike))
            values, errors, sizes = means(payoffs, windows.real, windows.imag)
            if not isinstance(shape, Linear):
                values = np.clip(values, 0.0, 1.0 if isinstance(shape, Digital) else np.inf)
            return values, errors, sizes

        return product.over_legs(priced)


def _ramps(on: SwapLevel, window: Indices, shape: Shape, strike: Array) -> Ramps:
    ones = np.ones(len(strike))
    if isinstance(shape, Option):
        return Ramps(on, window, shape.side * ones, strike, slope=shape.side * ones, cash=-shape.side * strike)
    if isinstance(shape, Digital):
        return Ramps(on, window, shape.side * ones, strike, slope=0 * ones, cash=ones)
    return Ramps(on, window, ones, -np.inf * ones, slope=ones, cash=-strike)
