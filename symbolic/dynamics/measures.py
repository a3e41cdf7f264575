"""Changes of measure.

With the stock as numeraire, a drift gains its covariance with log S, and the jumps of given sizes come exp(J) times as
often, where J is the jump of log S (Girsanov's theorem).
"""

import attrs
import sympy as sp

from ...errors import DerivationError
from ..algebra.forms import factored, tidy
from ..algebra.region import Region
from ..expressions.printer import text
from ..expressions.symbols import S
from .averages import terms_in
from .calculus import Diffusion, Loadings
from .jumps import Jump
from .laws.base import Law
from .laws.discrete import Discrete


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


def share_jump(jump: Jump) -> Jump:
    """The jump under the measure whose numeraire is S. A `DerivationError` says which size is left without a law.

    The last size takes the weight exp(J). Its mean over that size is the weight of the one before, and so on; what
    is left multiplies the intensity.
    """
    weight, laws = sp.exp(jump.log_change()), dict(jump.sizes)
    for size in reversed(list(laws)):
        if weight.has(size):
            laws[size], weight = _weighted(size, laws[size], weight)
    return attrs.evolve(jump, intensity=jump.intensity * weight, sizes=laws)


def _weighted(size: sp.Symbol, law: Law, weight: sp.Expr) -> tuple[Law, sp.Expr]:
    """The law with its probabilities times `weight`, and the mean of that weight."""
    if law.atoms:
        masses = [probability * weight.xreplace({size: value}) for value, probability in law.atoms]
        mean = sp.Add(*masses)
        return Discrete([value for value, _ in law.atoms], [mass / mean for mass in masses]), mean
    refusal = DerivationError(
        f"under the share measure the {law.name} law of {size} is weighted by {text(weight)}, "
        "and only an exponential weight leaves a density in its family"
    )
    try:
        ((shape, coefficient),) = terms_in(size, weight).items()
    except (DerivationError, ValueError):
        raise refusal from None
    if shape.power:
        raise refusal
    return law.tilted(shape.rate), coefficient * law.moment(*shape)
