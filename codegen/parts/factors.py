"""The Gaussian factors that set the curve, as part of a generated module."""

import sympy as sp

from ...runtime.models.capabilities.equations import GaussianFactors
from ...symbolic.algebra.identities import edges
from ...symbolic.dynamics.kinds import JUMP_DIFFUSIONS
from ...symbolic.expressions.functions import diff
from ...symbolic.expressions.symbols import S, t, x
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import ChangeOfVariable, U, structure_of
from ..writing.arrays import ArrayWriter, Nested, each, flatten
from ..writing.tree import call, heading
from .curve import closed_curves
from .part import Part, missing

_MOST_FACTORS = 3  # with noise
_ABOUT = (
    "The states that set the curve have coordinates U with dU = (B U + b) dt + noise, whose covariance rates are Q. "
    "So U is Gaussian, and a claim on the VIX is an integral."
)


def factor_objection(model: Model, curve: sp.Basic) -> str | None:
    """Why `curve` is no function of a few Gaussian factors, if it is not."""
    if objection := model.motion.objection(JUMP_DIFFUSIONS):
        return objection
    structure = structure_of(model)
    factors = structure.inputs(curve)
    if not factors:
        return "no state sets the curve"
    if S in factors:
        return "the curve depends on the stock"
    if jumping := [z for z in factors if z in structure.jumping]:
        return f"the curve depends on {jumping[0]}, which jumps"
    if others := [z for z in factors if z not in structure.gaussian]:
        return f"the curve depends on {others[0]}, which is neither Gaussian nor log-normal"
    noisy = [z for z in factors if not all(structure.between_jumps.system.is_noiseless(y) for y in structure.inputs(z))]
    if len(noisy) > _MOST_FACTORS:
        return f"{len(noisy)} random factors set the curve, and quadrature takes at most {_MOST_FACTORS}"
    for z in noisy:
        bounds = structure.ranges[z]
        if structure.gaussian[z].forward == z and not (bounds.lower.is_infinite and bounds.upper.is_infinite):
            return f"the range of {z} has an end, which a Gaussian law would pass"
    return None


def write_factors(model: Model, writer: ArrayWriter) -> Part:
    if model.curve is None:
        return missing("the curve has no closed form", GaussianFactors)
    curve = model.inline(closed_curves(model))
    if objection := factor_objection(model, curve):
        return missing(objection, GaussianFactors)
    structure = structure_of(model)
    changes = {z: structure.gaussian[z] for z in structure.inputs(curve)}
    terms = _terms(model, list(changes.values()))
    if terms is None:
        return missing("the law of the curve's factors depends on other states", GaussianFactors)
    in_time = model.inline(sp.Tuple(*flatten(terms)))
    switches = [(edge, clock) for expr, clock in ((curve, x), (in_time, t)) for edge in edges(expr) if edge.has(clock)]
    if any(diff(edge, clock).has(clock) or edge.has(sp.Piecewise, *changes) for edge, clock in switches):
        return missing("the curve or its factors switch at times that cannot be listed", GaussianFactors)

    numeric = each(writer.numeric, terms)
    forward = [changes[z].forward if z in changes else z for z in writer.variables]
    back = [changes[z].back.xreplace({U: z}) if z in changes else z for z in writer.variables]
    functions = {
        "terms": ("A row of B, b and Q for each factor.", [t], numeric),
        "terms_gradient": ("Their derivatives in z and p.", [t], each(writer.gradient, numeric)),
        "coordinates": ("z, with U in the place of the factors.", [], forward),
        "coordinates_gradient": ("Its derivatives in z and p.", [], each(writer.gradient, forward)),
        "states": ("The way back: here z holds U in the place of the factors.", [], back),
        "states_gradient": ("Its derivatives in that z and p.", [], each(writer.gradient, back)),
        "curve_breaks": ("The values of x at which the curve is not smooth.", [t], writer.breaks(curve, x)),
    }
    code = heading("The Gaussian factors", _ABOUT)
    for name, (doc, times, entries) in functions.items():
        code += writer.function(f"factor_{name}", doc, times, entries)
    record = call(
        "GaussianFactors",
        places=ascii(tuple(map(writer.variables.index, changes))),
        **{name: f"factor_{name}" for name in functions},
        is_stepwise=ascii(all(diff(term, t) == 0 for term in in_time)),
        has_fixed_breaks=ascii(not any(edge.has(*model.parameters) for edge, _ in switches)),
    )
    return Part(code, {GaussianFactors: record.packed()})


def _terms(model: Model, changes: list[ChangeOfVariable]) -> Nested | None:
    """The rows of (B, b, Q)."""
    structure, rows = structure_of(model).between_jumps, []
    for change in changes:
        line = structure.linear(structure.motion.generator(change.forward), changes)
        rates = [structure.free_of(structure.motion.covariation(change.forward, other.forward)) for other in changes]
        if line is None or None in rates:
            return None
        rows.append([*line.slopes, line.constant, *rates])
    return rows
