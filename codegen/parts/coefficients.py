"""The coefficients of the SDE, as part of a generated module."""

import sympy as sp

from ...runtime.models.capabilities import Coefficients
from ...symbolic.dynamics.kinds import JUMP_DIFFUSIONS
from ...symbolic.expressions.symbols import t
from ...symbolic.spec.model import Model
from ..writing.arrays import ArrayWriter, each, flatten
from ..writing.tree import call, heading
from .part import Part


def write_coefficients(model: Model, writer: ArrayWriter) -> Part:
    """With them come `bounds` and `breaks`, which every engine uses. With jumps they are the motion between two."""
    system = model.motion.coefficients(JUMP_DIFFUSIONS)
    written = [
        list(system.drift.values()),
        [list(row) for row in system.loadings.values()],
        system.correlation.tolist(),
        model.short_variance if model.has_short_variance else sp.nan,
    ]
    drift, loadings, correlation, variance = each(writer.numeric, written)
    recorded = {
        "drift": ("mu, in Itô form.", drift),
        "diffusion": ("sigma: a row for each entry of z, a column for each driver.", loadings),
        "correlation": ("The correlations of the drivers.", correlation),
        "variance": ("The short variance.", variance),
        "drift_gradient": ("The derivatives of each drift in z and p.", each(writer.gradient, drift)),
        "diffusion_gradient": ("The derivatives of each loading in z and p.", each(writer.gradient, loadings)),
    }
    when = "Between jumps, " if model.jumps else ""
    code = heading("The dynamics", f"{when}dz = mu dt + sigma dW, where the drivers W are correlated Brownian motions.")
    for name, (doc, entries) in recorded.items():
        code += writer.function(name, doc, [t], entries)
    ends = [[bounds.lower, bounds.upper] for bounds in model.ranges.values()]
    code += writer.function("bounds", "The ends of each range.", [], ends)
    of_jumps = [term for jump in model.motion.jumps for z in jump.moved for term in jump.terms(z)]
    breaks = writer.breaks(model.inline(sp.Tuple(*flatten(written), *of_jumps)), t)
    code += writer.function("breaks", "The times at which a coefficient is not smooth.", [], breaks)
    drivers = tuple(driver.motion for driver in model.drivers)
    record = call("Coefficients", drivers=ascii(drivers), **{name: name for name in recorded})
    return Part(code, {Coefficients: record.packed()})
