"""Columns as a data frame, in the library that the user works with."""

import importlib
from collections.abc import Mapping
from typing import Any

from ...errors import InputError, unknown

_MODULES = {"pandas": "pandas", "polars": "polars", "arrow": "pyarrow", "pyarrow": "pyarrow"}


def to_frame(columns: Mapping[str, Any], library: str) -> Any:
    """A pandas or polars data frame, or an Arrow table. Each column is a list or an array, and all are as long."""
    import narwhals

    if (name := _MODULES.get(str(library))) is None:
        raise InputError("to_frame: " + unknown("library", str(library), _MODULES))
    try:
        module = importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"this data frame needs {name}, which is not installed; install it, "
            "or name another library: to_frame takes 'pandas', 'polars' or 'arrow'"
        ) from None
    return narwhals.from_dict(dict(columns), backend=module).to_native()
