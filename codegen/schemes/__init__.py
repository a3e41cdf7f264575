"""Schemes, one a file, and the choice among them for each state."""

import sympy as sp

from ...symbolic.expressions.symbols import S
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import structure_of
from ..steps.noise import Noise, drivers_of
from ..steps.step import Step
from .base import Scheme
from .chi_square import ChiSquare
from .euler import Euler
from .gaussian import Gaussian
from .milstein import Milstein
from .qe import QuadraticExponential
from .stock import Stock

Picks = dict[sp.Symbol, type[Scheme]]

# For each choice of the user: the schemes to try on a state, best first, and what the model must have.
_BEST: list[type[Scheme]] = [Gaussian, QuadraticExponential, Milstein, Euler]
CHOICES: dict[str, tuple[list[type[Scheme]], str]] = {
    "auto": (_BEST, ""),
    "euler": ([Euler], ""),
    "milstein": ([Milstein], "drifts that are linear in the states"),
    "qe": (_BEST, "a square-root or 3/2 factor"),
    "exact": ([Gaussian, ChiSquare], "every state to be Gaussian, log-normal, square-root or 3/2"),
}


def pick(model: Model, choice: str) -> Picks | None:
    """None if the choice does not fit the model."""
    picks = {z: next((scheme for scheme in CHOICES[choice][0] if scheme.fits(model, z)), None) for z in model.states}
    if None in picks.values() or (choice == "qe" and QuadraticExponential not in picks.values()):
        return None
    return {z: scheme for z, scheme in picks.items() if scheme is not None}


def write_step(model: Model, picks: Picks) -> tuple[Step, Stock]:
    step = Step(model)
    schemes = {z: scheme(step, z) for z, scheme in picks.items()}
    for scheme in schemes.values():
        scheme.hold()
    stock = Stock(step, exact_means=Euler not in picks.values() and structure_of(model).has_linear_drift)
    of_states = [source for scheme in schemes.values() for source in scheme.sources()]
    noise = Noise(step, of_states, drivers_of(step, step.system.loadings.get(S, ())))
    for scheme in schemes.values():
        scheme.advance(noise)
    stock.advance(schemes, noise)
    return step, stock
