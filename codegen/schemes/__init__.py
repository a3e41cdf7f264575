"""Schemes, one a file, and the choice among them for each state. base.py says how to write one."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Sequence

import sympy as sp

from ...runtime.models.schemes import AUTO
from ...symbolic.expressions.symbols import S
from ...symbolic.spec.model import Model
from ..steps.between import between_jumps
from ..steps.jumps import Jumps
from ..steps.noise import Noise, drivers_of
from ..steps.step import Step
from ..writing.names import identifier
from .base import Scheme
from .euler import Euler
from .gaussian import Gaussian
from .milstein import Milstein
from .qe import QuadraticExponential
from .stock import Stock, has_variance

Picks = dict[sp.Symbol, type[Scheme]]  # the scheme of each state

_BEST_FIRST: list[type[Scheme]] = [Gaussian, QuadraticExponential, Milstein, Euler]


@functools.cache
def schemes_called(name: str) -> list[type[Scheme]]:
    """The classes in this folder with that name. Those that share one are for different kinds of state."""
    if name == AUTO:
        return _BEST_FIRST
    files = [importlib.import_module(f"{__name__}.{file.name}") for file in pkgutil.iter_modules(__path__)]
    classes = dict.fromkeys(found for file in files for _, found in inspect.getmembers(file, inspect.isclass))
    called = [found for found in classes if issubclass(found, Scheme) and vars(found).get("name") == name]
    if not called:
        raise LookupError(f"SCHEMES lists {name!r}, but no class in codegen/schemes/ has that name")
    return called


def needs(model: Model, name: str) -> str:
    """What the model lacks for this choice of the user's, in words."""
    own = schemes_called(name)
    objections = [between_jumps(model).motion.objection(scheme.sound_for) for scheme in own]
    if all(objections):
        return f"another kind of process: {objections[0]}"
    return " or ".join(dict.fromkeys(scheme.needs for scheme in own))


def pick(model: Model, name: str) -> Picks | None:
    """None if the user's choice does not fit the model."""
    own = schemes_called(name)
    is_partial = all(scheme.leaves_others_to_auto for scheme in own)
    picks = _first_that_fit(between_jumps(model), [*own, *_BEST_FIRST] if is_partial else own)
    if len(picks) < len(model.states):
        return None
    if is_partial and set(own).isdisjoint(picks.values()):
        return None
    return picks


def _first_that_fit(model: Model, schemes: Sequence[type[Scheme]]) -> Picks:
    sound = [scheme for scheme in schemes if model.motion.objection(scheme.sound_for) is None]
    picks = {}
    for z in model.states:
        if scheme := next((scheme for scheme in sound if scheme.fits(model, z)), None):
            picks[z] = scheme
    return picks


def write_step(model: Model, picks: Picks) -> tuple[Step, Stock, Jumps | None]:
    """The states first, then the stock, which may use their new values, and last the jumps."""
    step = Step(between_jumps(model))
    schemes = {z: scheme(step, z) for z, scheme in picks.items()}
    for scheme in schemes.values():
        scheme.hold()
    keeps_means = all(scheme.keeps_means for scheme in schemes.values())
    stock = Stock(step, exact_means=keeps_means and step.structure.has_linear_drift, whole=model)
    of_states = [source for scheme in schemes.values() for source in scheme.sources()]
    noise = Noise(step, of_states, drivers_of(step, step.system.loadings.get(S, ())))
    for z, scheme in schemes.items():
        step.topic = f"{identifier(z.name)}, by {scheme.title}"
        scheme.advance(noise)
    stock.advance(schemes, noise)
    jumps = Jumps(model, step, stock.coordinate, stock.rates, has_variance(model)) if model.jumps else None
    return step, stock, jumps
