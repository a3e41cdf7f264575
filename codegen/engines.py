"""Which engines a generated pricer is to serve."""

import enum
import re
from collections.abc import Iterable

from ..errors import InputError, unknown


class EngineName(enum.Enum):
    FORMULA = "Formula"
    FOURIER = "Fourier"
    QUADRATURE = "Quadrature"
    PDE = "PDE"
    MONTE_CARLO = "MonteCarlo"
    EXPANSION = "Expansion"

    @property
    def left_out(self) -> str:
        """What the engine objects, in a pricer without it."""
        return f"the engine {self.value} was left out of this pricer; generate it again with that engine"


ALL = frozenset(EngineName)


def wanted(engines: object) -> frozenset[EngineName]:
    """From one engine or several, each as itself, its class or its name in any spelling. None means all."""
    if engines is None:
        return ALL
    given = list(engines) if isinstance(engines, Iterable) and not isinstance(engines, str) else [engines]
    if not given:
        raise InputError("engines: name at least one, or leave the argument out for all")
    return frozenset(map(_named, given))


def _named(engine: object) -> EngineName:
    if isinstance(engine, str):
        name = engine
    elif isinstance(engine, type):
        name = engine.__name__
    else:
        name = type(engine).__name__
    letters = re.sub("[-_ ]", "", name).lower()
    for known in EngineName:
        if known.value.lower() == letters:
            return known
    raise InputError(unknown("engine", name, [known.value for known in EngineName]))
