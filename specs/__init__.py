"""The catalogue. Each file defines one `model`, and is listed under its own name."""

import importlib
import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..symbolic.model import Model
    from ..symbolic.swaprates import SwapRateModel


def names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__))


def load(name: str) -> "Model | SwapRateModel":
    model: Model | SwapRateModel = importlib.import_module(f".{name}", __name__).model
    return model
