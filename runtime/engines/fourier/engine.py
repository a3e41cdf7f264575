"""The Fourier engine."""

import warnings
from collections.abc import Sequence

import attrs
import numpy as np

from ....errors import VolspecWarning
from ...market.market import Market
from ...models.capabilities import KnownTransform, Kummer
from ...models.compiled import CompiledModel
from ...products.base import Product
from ...products.curve import OnSwapRate
from ...products.european import Density, Digital, EuropeanPayoff, ForwardStart, Vanilla
from ...products.variance import OnVariance, VarianceSwap, Weighted
from ...support.terms import term
from ..base import Engine, Progress, Result
from . import claims
from .transforms import AffineTransform, transform_of


@attrs.frozen
class Fourier(Engine):
    """Inverts the transform of an affine or 3/2 model.

    `tolerance` is a share of the forward; for products on variance, of the mean variance or its root.
    """

    tolerance: float = term("positive", scalar=True, default=1e-10)

    def objection(self, model: CompiledModel, product: Product) -> str | None:
        record, kind = model.capability(KnownTransform), type(product).__name__
        if lack := model.lacks(KnownTransform):
            return lack
        if not isinstance(
            product, Vanilla | Digital | Density | EuropeanPayoff | ForwardStart | OnVariance | OnSwapRate
        ) or isinstance(product, Weighted):
            return f"a {kind} depends on more of the path than the transform knows"
        is_discrete = getattr(product, "observations", None) is not None
        if is_discrete and not (isinstance(product, VarianceSwap) and product.cap is None):
            return (
                f"of products that are observed discretely, only the plain variance swap has a formula, not this {kind}"
            )
        if (
            isinstance(product, ForwardStart | OnVariance | OnSwapRate)
            and model.equations.has_stock
            and model.floor != 0
        ):
            return f"a {kind} is not a function of the displaced stock's log return"
        if isinstance(record, Kummer) and (is_discrete or isinstance(product, OnSwapRate)):
            return f"this {kind} needs an affine model, and {model.name} is a 3/2 model"
        return None

    def price(
        self, model: CompiledModel, products: Sequence[Product], market: Market, progress: Progress
    ) -> list[Result]:
        horizon = max(float(np.max(product.payment + getattr(product, "years", 0.0))) for product in products)
        transform, results = transform_of(model, market.spot, horizon), []
        method = (
            "Kummer's function"
            if not isinstance(transform, AffineTransform)
            else "Riccati, " + ("closed form" if transform.is_cheap else "solved numerically")
        )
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
