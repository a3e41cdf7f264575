"""Declare a volatility model in sympy; prove it consistent, then price and fit it with generated code.

The public names are the imports of `__init__.pyi`. They load on first use, so that a generated pricer never imports
sympy and the command line starts at once.
"""

import sys
from pathlib import Path

import lazy_loader

from .moved import MovedModules

__version__ = "0.1.0"

if not (_here := Path(__file__).parent).joinpath("runtime").is_dir():
    __path__.append(str(_here.parent))  # in a checkout, the layers lie beside this folder

sys.meta_path.append(MovedModules())

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
