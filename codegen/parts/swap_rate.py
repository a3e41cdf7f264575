"""A swap-rate model, as the one part of a generated module."""

from ...runtime.models.capabilities.equations import SwapRate
from ...symbolic.expressions.symbols import t, x
from ...symbolic.spec.swaprates import SwapRateModel
from ..writing.arrays import ArrayWriter
from ..writing.tree import call, heading
from . import conditions
from .part import Core, Part


def write_swap_rate(model: SwapRateModel) -> tuple[Core, Part]:
    process, writer = model.process, ArrayWriter(model.process)
    code = heading("The swap rate", "Its drift and noise for each unit of realized variance. z is [the state, S].")
    breaks = []
    if model.xi is not None:
        curve = process.inline(process.read("xi(t)")).xreplace({t: x})
        code += writer.function("curve", "Today's forward variance.", [x, t], writer.numeric(curve))
        breaks = writer.breaks(curve, x)
    code += writer.function("breaks", "Where the curve is not smooth.", [], breaks)
    rows = [writer.numeric(row) for row in (model.drift, model.g, model.rho)]
    code += writer.function("coefficients", "The drift, g and rho.", [], rows)
    record = call(
        "SwapRate",
        is_proxy=ascii(model.is_proxy),
        coefficients="coefficients",
        curve="None" if model.xi is None else "curve",
    )
    core: Core = {
        "name": ascii(model.name),
        "parameters": ascii(tuple(model.values)),
        "constraints": conditions.constraints(process, writer.names, with_states=False),
        "breaks": "breaks",
    }
    return core, Part(code, {SwapRate: record})
