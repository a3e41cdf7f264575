"""The coefficients of the SDE, as part of a generated module."""

import sympy as sp

from ...runtime.models.capabilities.equations import Coefficients
from ...runtime.models.capabilities.jumps import JumpLaws
from ...symbolic.dynamics.kinds import JUMP_DIFFUSIONS
from ...symbolic.expressions.symbols import S, t
from ...symbolic.spec.model import Model
from ..writing.arrays import ArrayWriter, each, flatten
from ..writing.tree import Group, call, heading
from .operators import needed_sizes, write_sizes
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
    jumps = _write_jump_laws(model, writer) if model.jumps else Part([], {})
    return Part([*code, *jumps.code], {Coefficients: record.packed(), **jumps.records})


def _write_jump_laws(model: Model, writer: ArrayWriter) -> Part:
    code = heading("The jumps", "For each counting process: its intensity, its sizes, and what it adds to z.")
    records = []
    for number, jump in enumerate(model.motion.jumps, 1):
        name, changes = f"jump_{number}", [jump.changes[z] for z in writer.variables]
        sizes = needed_sizes(jump, changes)
        code += writer.function(f"{name}_intensity", "Jumps in unit time.", [t], writer.numeric(jump.intensity))
        functions, size_records = write_sizes(name, jump, sizes, writer)
        code += functions
        code += writer.function(f"{name}_changes", "Of each entry of z.", [t, *sizes], each(writer.numeric, changes))
        moved = {writer.variables.index(z): needed_sizes(jump, [jump.changes[z]]) for z in jump.moved}
        indices = {entry: tuple(map(sizes.index, own)) for entry, own in moved.items()}
        fields = {"intensity": f"{name}_intensity", "changes": f"{name}_changes", "moved": ascii(indices)}
        records.append(call("CountingProcess", sizes=size_records, **fields))
    record = call("JumpLaws", processes=Group("(", records, ")"), is_scale_free=ascii(_is_scale_free(model)))
    return Part(code, {JumpLaws: record})


def _is_scale_free(model: Model) -> bool:
    """Whether the stock is a factor of each of its own terms, and stands nowhere else."""
    if model.stock is None or (model.stock_range.lower, model.stock_range.upper) != (0, sp.oo):
        return False
    system, jumps = model.motion.coefficients(JUMP_DIFFUSIONS), model.motion.jumps
    terms = [*system.correlation, *(term for jump in jumps for term in jump.expressions)]
    if model.curve is not None:
        terms.append(model.curve)
    for z in model.motion.variables:
        own = [system.drift[z], *system.loadings[z], *(jump.changes[z] for jump in jumps)]
        terms += [sp.expand_mul(term / S) for term in own] if z == S else own
    return not sp.Tuple(*terms).has(S)
