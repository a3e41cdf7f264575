"""Curves as JSON files."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..support.storage import write_text
from ..support.textfiles import read_text

FORMAT = 1
_MOST_BYTES = 2_000_000


def save(kind: str, fields: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    write_text(path, json.dumps({"format": FORMAT, "kind": kind, **fields}, indent=1) + "\n")


def load(path: str | os.PathLike[str], kinds: Mapping[str, type]) -> Any:
    text = read_text(Path(path), _MOST_BYTES)
    try:
        fields = json.loads(text)
        version, kind = fields.pop("format"), fields.pop("kind")
        if version > FORMAT:
            raise InputError(f"the file has format {version}, and this volspec reads up to {FORMAT}; upgrade it")
        return kinds[kind](**fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: not a curve that volspec saved ({str(error)[:100]})") from None
