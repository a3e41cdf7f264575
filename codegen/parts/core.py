"""What every generated model has: its names, ranges and guards."""

import sympy as sp

from ...symbolic.algebra.series import limit
from ...symbolic.dynamics.kinds import JUMP_DIFFUSIONS
from ...symbolic.expressions.symbols import t
from ...symbolic.proving.verdicts import CheckResult, Verdict
from ...symbolic.spec.model import Model
from ..schemes.stock import has_variance
from ..writing.arrays import ArrayWriter
from ..writing.printers import ArrayPrinter
from ..writing.tree import Group
from . import conditions
from .curve import closed_curves
from .part import Core


def describe_core(
    model: Model, starts: dict[sp.Symbol, sp.Symbol], results: list[CheckResult], writer: ArrayWriter
) -> Core:
    """`starts` are the further parameters of the writer's model, which are today's values of some states."""
    unproved = [result for result in results if result.verdict != Verdict.PROVED]
    guards = [conditions.guard(result, model, writer.names, starts.values()) for result in unproved]
    inputs = {starts.get(symbol, symbol) for symbol in _curve_inputs(writer.model)}
    return {
        "name": ascii(model.name),
        "parameters": ascii(tuple(symbol.name for symbol in model.parameters)),
        "states": ascii(tuple(symbol.name for symbol in model.states)),
        **({"starts": ascii(tuple(symbol.name for symbol in starts.values()))} if starts else {}),
        "has_stock": ascii(model.stock is not None),
        "has_variance": ascii(has_variance(model)),
        **({"has_jumps": "True"} if model.jumps else {}),
        "curve_inputs": ascii(tuple(symbol.name for symbol in (*model.parameters, *model.states) if symbol in inputs)),
        "limits": _limits(model, writer),
        "constraints": conditions.constraints(model, writer.names),
        "guards": Group("(", guards, ")"),
        "bounds": "bounds",
        "breaks": "breaks",
    }


def _limits(model: Model, writer: ArrayWriter) -> Group:
    """An end that depends on other values is no limit here. The constraints see to it."""
    show = ArrayPrinter(writer.names)
    entries = []
    for symbol, entry in (*model.parameters.items(), *model.states.items()):
        lower = entry.range.lower if entry.range.lower.is_number else -sp.oo
        upper = entry.range.upper if entry.range.upper.is_number else sp.oo
        entries.append(f"{symbol.name!a}: ({show(lower)}, {show(upper)})")
    return Group("{", entries, "}").packed()


def _curve_inputs(model: Model) -> list[sp.Symbol]:
    if model.curve is None:
        today = model.inline(_what_variance_needs(model))
    else:
        today = sp.Tuple(*map(_at_time_zero, model.inline(closed_curves(model))))
    return [symbol for symbol in (*model.parameters, *model.states) if today.has(symbol)]


def _at_time_zero(curve: sp.Expr) -> sp.Expr:
    at_zero = limit(curve, {t: sp.S.Zero})
    return curve if at_zero is sp.nan else at_zero


def _what_variance_needs(model: Model) -> sp.Tuple:
    if not model.has_short_variance:
        return sp.Tuple()
    inputs, system = model.motion.inputs(model.short_variance), model.motion.coefficients(JUMP_DIFFUSIONS)
    covariances = (system.covariation(a, b) for a in inputs for b in inputs)
    of_jumps = (term for jump in model.motion.jumps for z in inputs for term in jump.terms(z))
    return sp.Tuple(model.short_variance, *inputs, *map(system.generator, inputs), *covariances, *of_jumps)
