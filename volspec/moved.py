"""Keeps the modules that released programs import at the names that they had.

Pricers of protocol 1 import parts of the runtime directly (`runtime/protocol_1.py` adapts their records), and
users import models as `volspec.specs.heston`.
"""

import importlib
import importlib.abc
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_RUNTIME = {
    "arrays": "numerics.arrays",
    "compiled": "protocol_1",
    "curves": "market",
    "curves.variance": "market.variance",
    "flows": "numerics.flows",
    "jit": "numerics.jit",
    "loader": "models.loader",  # named in pickles
    "protocol": "protocol_1",
    "quadrature": "numerics.quadrature",
    "random": "numerics.random",
    "samplers": "numerics.samplers",
    "special": "numerics.special",
    "swaprates": "models",
    "swaprates.compiled": "protocol_1",
    "vecmath": "numerics.vecmath",
}


def _new_name(old: str) -> str | None:
    if old.startswith("volspec.runtime."):
        place = _RUNTIME.get(old.removeprefix("volspec.runtime."))
        return place and f"volspec.runtime.{place}"
    if old.startswith("volspec.specs."):
        catalogue: dict[str, str] = importlib.import_module("volspec.specs").modules()
        return catalogue.get(old.removeprefix("volspec.specs."))
    return None


class MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Gives an old name a module with the public contents of the new one."""

    def find_spec(self, name: str, path: Any = None, target: ModuleType | None = None) -> ModuleSpec | None:
        if (new := _new_name(name)) is None:
            return None
        return ModuleSpec(name, self, loader_state=new, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        contents = vars(importlib.import_module(module.__spec__.loader_state))
        vars(module).update({name: value for name, value in contents.items() if not name.startswith("_")})
