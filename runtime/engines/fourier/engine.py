"""The Fourier engine."""

import warnings
from collections.abc import Sequence

import attrs
import numpy as np

from ....errors import VolspecWarning
from ...market.market import Market
from ...models.capabilities.transforms import KnownTransform, Kummer, Riccati
from ...models.compiled import CompiledModel
from ...products.base import Product
from ...products.observed import RealizedVariance, Stock, SwapLevel
from ...support.terms import term
from ..base import Engine, Progress, Result
from . import claims
from .transforms import AffineTransform, transform_of


@attrs.frozen
class Fourier(Engine):
    """Inverts the transform of an affine model, with or without jumps, or of a 3/2 model.

    `tolerance` is a share of the forward; for products on variance, of the mean variance or its root.
    """

    tolerance: float = term("positive", scalar=True, default=1e-10)

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        record, kind = model.capability(KnownTransform), type(product).__name__
        if lack := model.lacks(KnownTransform):
            return lack
        if objection := claims.objection(product):
            return objection
        on = product.claim.on
        if not isinstance(on, Stock) and model.equations.has_stock and model.floor != 0:
            return f"a {kind} is not a function of the displaced stock's log return"
        if isinstance(record, Kummer) and (claims.is_discrete(product) or isinstance(on, SwapLevel)):
            return f"this {kind} needs an affine model, and {model.name} is a 3/2 model"
        has_squares = not isinstance(record, Riccati) or record.jumps is None or record.jumps.has_squares
        if not has_squares and isinstance(on, RealizedVariance) and not product.claim.is_variance_swap:
            return (
                f"a {kind} needs the law of a squared jump, which is known only for a normal size plus one gamma size"
            )
        return None

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        horizon = max(float(np.max(product.horizon)) for product in products)
        transform, results = transform_of(model, market.spot, horizon), []
        method = "Kummer's function"
        if isinstance(transform, AffineTransform):
            method = "Riccati, closed form" if transform.is_separable else "Riccati, solved numerically"
            method += ", with a quadrature for the jumps" if transform.is_separable and not transform.is_cheap else ""
        for product in products:
            value, error, scale = claims.expectation(transform, product, market, self.tolerance)
            if np.any(error > 10 * self.tolerance * np.maximum(scale, abs(value))):
                warnings.warn(
                    f"the error of the Fourier integral, up to {np.max(error):.1e}, misses the tolerance",
                    VolspecWarning,
                    stacklevel=4,
                )
            discount = product.discount(market)
            results.append(
                Result(
                    discount * value.reshape(product.shape),
                    discount * error.reshape(product.shape),
                    "Fourier",
                    {"transform": method},
                )
            )
            progress(len(results) / len(products))
        return results
