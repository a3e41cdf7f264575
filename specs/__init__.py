"""The catalogue. A folder is a family; each file in one defines a `model`, and is listed under its own name."""

import importlib
import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..symbolic.spec.model import Spec


def modules() -> dict[str, str]:
    """The module of each model."""
    families = (family.name for family in pkgutil.iter_modules(__path__) if family.ispkg)
    return {
        entry.name: f"{__name__}.{family}.{entry.name}"
        for family in families
        for entry in pkgutil.iter_modules([str(Path(__path__[0], family))])
    }


def names() -> list[str]:
    return sorted(modules())


def load(name: str) -> "Spec":
    model: Spec = importlib.import_module(modules()[name]).model
    return model
