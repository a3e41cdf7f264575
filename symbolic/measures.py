"""Changes of measure."""

import attrs
import sympy as sp

from .algebra import factored, tidy
from .calculus import Diffusion, Loadings
from .region import Region
from .symbols import S


def relative_loadings(system: Diffusion, floor: sp.Expr, region: Region) -> Loadings:
    """The loadings of log|S - floor|, free of S where it cancels."""

    def divided(sigma: sp.Expr) -> sp.Expr:
        rest, with_stock = (sigma / (S - floor)).as_independent(S, as_Add=False)
        return rest * (with_stock if (cancelled := factored(with_stock, region)).has(S) else cancelled)

    return tuple(map(divided, system.loadings[S]))


def share_system(system: Diffusion, floor: sp.Expr, region: Region) -> Diffusion:
    """The system under the measure whose numeraire is |S - floor|. Buehler (2006b), equation (5.26)."""
    relative = relative_loadings(system, floor, region)
    gains = {z: system.bracket(row, relative) for z, row in system.loadings.items()}
    gains = {z: tidy(gain, region) if gain.is_Add else gain for z, gain in gains.items()}
    return attrs.evolve(system, drift={z: drift + gains[z] for z, drift in system.drift.items()})
