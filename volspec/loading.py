"""Finds a model by catalogue name or in a file."""

import traceback
from pathlib import Path

from . import specs
from .errors import InputError, VolspecError, unknown
from .runtime.support.textfiles import read_text
from .symbolic.spec.model import Spec
from .symbolic.spec.reading import located
from .symbolic.spec.specfile import from_toml

MOST_BYTES = 2_000_000


def load_model(source: str) -> Spec:
    if source in specs.names():
        return specs.load(source)
    path = Path(source)
    if not path.suffix and path.name == source and not _is_file(path):
        raise InputError(f"{unknown('model', source, specs.names())} A spec file ends in .toml or .py.")
    text = read_text(path, MOST_BYTES)
    with located(path):
        return _run(path, text) if path.suffix.lower() == ".py" else from_toml(text, default_name=path.stem)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # such as a name that is too long
        return False


def _run(path: Path, text: str) -> Spec:
    """A Python spec is a program, and is run as one."""
    namespace: dict[str, object] = {"__name__": "__volspec_spec__", "__file__": str(path)}
    try:
        exec(compile(text, str(path), "exec"), namespace)
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        cause = str(error) if isinstance(error, VolspecError) else f"{type(error).__name__}: {error}"
        raise InputError(f"line {lines[-1]}: {cause}" if lines else cause) from error
    models = {name: value for name, value in namespace.items() if isinstance(value, Spec)}
    if "model" in models or len(models) == 1:
        return models.get("model") or models.popitem()[1]
    raise InputError(f"it defines {len(models)} Models; define one, or call the one that is meant `model`")
