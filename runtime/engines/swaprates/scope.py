"""What a swap-rate model can price. It knows how much variance is realized up to a swap's maturity, but not when."""

from ...models.compiled import CompiledModel
from ...products.base import Product
from ...products.observed import RealizedVariance, Stock, SwapLevel
from ...products.shapes import Spike


def objection(model: CompiledModel, product: Product) -> str | None:
    """Why the product has no price in the model, by any engine."""
    claim, on = product.claim, product.claim.on
    if isinstance(on, RealizedVariance):
        ignores_time = on.observations is None and not product.each(on.start).any()
    else:
        ignores_time = isinstance(on, Stock | SwapLevel)
    if not (ignores_time and claim.is_european):
        return (
            f"this {type(product).__name__} depends on calendar time, and {model.name} leaves that unspecified. It "
            "prices Europeans, claims on continuous variance from today, and claims on later swap rates"
        )
    if claim.pays_only(Spike):
        return f"{model.name} gives no density; take differences of the prices of digitals"
    return None
