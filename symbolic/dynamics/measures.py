"""Changes of measure."""

import attrs
import sympy as sp

from ..algebra.forms import factored, tidy
from ..algebra.region import Region
from ..expressions.symbols import S
from .calculus import Diffusion, Loadings


def relative_loadings(system: Diffusion, floor: sp.Expr, region: Region, variable: sp.Symbol = S) -> Loadings:
    """The loadings of log|variable - floor|, free of the variable where it cancels."""

    def divided(sigma: sp.Expr) -> sp.Expr:
        rest, own = (sigma / (variable - floor)).as_independent(variable, as_Add=False)
        return rest * (own if (cancelled := factored(own, region)).has(variable) else cancelled)

    return tuple(map(divided, system.loadings[variable]))


def tilted(system: Diffusion, relative: Loadings, region: Region) -> Diffusion:
    """The system under the measure of a numeraire whose logarithm has these loadings. Buehler (2006b), (5.26)."""
    gains = {z: system.bracket(row, relative) for z, row in system.loadings.items()}
    gains = {z: tidy(gain, region) if gain.is_Add else gain for z, gain in gains.items()}
    return attrs.evolve(system, drift={z: drift + gains[z] for z, drift in system.drift.items()})


def share_system(system: Diffusion, floor: sp.Expr, region: Region) -> Diffusion:
    """The system under the measure whose numeraire is |S - floor|."""
    return tilted(system, relative_loadings(system, floor, region), region)
