"""The forward variance curve, its integral and their gradients, as part of a generated module.

Where the stock jumps, the same again for the log contract.
"""

from typing import NamedTuple

import sympy as sp

from ...errors import DerivationError
from ...runtime.models.capabilities.equations import Curve, LogContract
from ...symbolic.algebra.identities import choose, edges, solve_linear
from ...symbolic.budget import deadline
from ...symbolic.budget.memory import recall
from ...symbolic.derivations.curve import candidate, log_contract_curve
from ...symbolic.expressions.functions import diff, to_piecewise
from ...symbolic.expressions.symbols import S, t, x
from ...symbolic.proving.verdicts import Verdict
from ...symbolic.spec.model import Model
from ...symbolic.spec.regions import region_of
from ...symbolic.structure.states import structure_of
from ..writing.arrays import ArrayWriter
from ..writing.stable import integral
from ..writing.tree import Group, Statement, call, heading
from . import conditions
from .part import Part, missing, unavailable

_CURVE = "G, the forward variance at time to maturity x."
_LOG_CURVE = "The log contract's forward variance at time to maturity x."
_INTEGRAL = "Its integral from 0 to x."
_GRADIENT = "Its derivatives in z and p."


def with_curve(model: Model) -> tuple[Model, sp.Basic | None]:
    """A missing curve is derived if it has a closed form. With it comes the condition under which it is right."""
    if model.curve is not None:
        return model, None
    try:
        with deadline.stage("deriving the curve"):
            derived, result = deadline.within(3 * conditions.TIME_LIMIT, lambda: candidate(model))
    except (DerivationError, deadline.OutOfTimeError):
        return model, None
    if result.verdict == Verdict.PROVED or result.condition is not None:
        return derived, result.condition
    return model, None


def write_curve(model: Model, writer: ArrayWriter, validity: sp.Basic | None) -> Part:
    """`validity` is the condition under which a derived curve is right."""
    if model.curve is None:
        return missing("the curve has no closed form", Curve)
    title = heading(
        "The curve",
        "A variance swap is worth the integral of G. Here and below, exp_difference(x, a, b) is the divided difference "
        "(exp(a x) - exp(b x))/(a - b), or its limit. With more rates it is one of higher order.",
    )
    code, record = _written("curve", _CURVE, model.curve, writer, validity)
    return Part([*title, *code], {Curve: record})


def write_log_contract(model: Model, writer: ArrayWriter, validity: sp.Basic | None) -> Part:
    """`validity` is that of G, on which this curve is built."""
    if S not in structure_of(model).jumping or not model.has_short_variance:
        return Part([], {})
    code = heading("The log contract", "A jump J of log S adds J**2 to G, but 2 (exp(J) - 1 - J) to the VIX.")
    try:
        rate = model.log_contract_rate
    except DerivationError:
        rate = sp.nan
    code += writer.function("log_contract_rate", "In the place of the short variance.", [t], writer.numeric(rate))
    record = unavailable("the log contract's curve has no closed form")
    if (found := _log_contract_curve(model)) is not None:
        curve, condition = found
        needed = [part for part in (validity, condition) if part is not None]
        functions, record = _written("log_curve", _LOG_CURVE, curve, writer, sp.And(*needed) if needed else None)
        code += functions
    return Part(code, {LogContract: call("LogContract", rate="log_contract_rate", curve=record)})


def closed_curves(model: Model) -> sp.Tuple:
    """Of a model that has G: that, and the log contract's curve if it is another and has a closed form."""
    found = _log_contract_curve(model)
    return sp.Tuple(model.curve) if found is None else sp.Tuple(model.curve, found.formula)


class _Derived(NamedTuple):
    formula: sp.Expr
    condition: sp.Basic | None


def _log_contract_curve(model: Model) -> _Derived | None:
    if model.curve is None or S not in structure_of(model).jumping:
        return None
    found: _Derived | None = recall(model.shared, "log contract", lambda: _derived(model))
    return found


def _derived(model: Model) -> _Derived | None:
    try:
        with deadline.stage("deriving the log contract's curve"):
            curve, result = deadline.within(3 * conditions.TIME_LIMIT, lambda: log_contract_curve(model))
    except (DerivationError, deadline.OutOfTimeError):
        return None
    if result is None or result.verdict == Verdict.PROVED:
        return _Derived(curve, None)
    return None if result.condition is None else _Derived(curve, result.condition)


def _written(
    name: str, doc: str, formula: sp.Expr, writer: ArrayWriter, validity: sp.Basic | None
) -> tuple[list[Statement], Group]:
    """The functions of one curve, and its record."""
    written = writer.model.inline(formula)
    curve, closed = writer.numeric(written), integral(written, writer.variables)
    gradient, total, total_gradient = f"{name}_gradient", f"{name}_integral", f"{name}_integral_gradient"
    code = writer.function(name, doc, [x, t], curve)
    code += writer.function(gradient, _GRADIENT, [x, t], writer.gradient(curve))
    if closed is not None:
        code += writer.function(total, _INTEGRAL, [x, t], closed)
        code += writer.function(total_gradient, _GRADIENT, [x, t], writer.gradient(closed))
    else:
        breaks, moving = writer.breaks(written, x), f"{name}_moving_jumps"
        code += writer.quadrature(total, _INTEGRAL, name, breaks)
        code += writer.function(moving, "What a jump in x adds by moving.", [x, t], _moving_jumps(curve, writer))
        code += writer.quadrature(total_gradient, _GRADIENT, gradient, breaks, plus=moving)
    fields: dict[str, str | Group] = {
        "value": name,
        "gradient": gradient,
        "integral": total,
        "integral_gradient": total_gradient,
        "needs_stock": ascii(bool(formula.has(S))),
        "has_closed_integral": ascii(closed is not None),
    }
    if validity is not None:
        fields["condition"] = conditions.condition(validity, writer.names)
    return code, call("Curve", **fields)


def _moving_jumps(curve: sp.Expr, writer: ArrayWriter) -> list[sp.Expr]:
    """Leibniz's rule: where a jump of G moves with z or p, the integral changes by its rise times that move."""
    curve, region = to_piecewise(curve), region_of(writer.model)
    total = [sp.S.Zero] * (len(writer.variables) + len(writer.parameters))
    for edge in edges(curve):
        at = solve_linear(edge, region, [x]).get(x)
        if at is None or not at.free_symbols - {t}:
            continue
        across = choose(curve, edge, 1) - choose(curve, edge, -1)
        rise = sp.sign(diff(edge, x)) * across.xreplace({x: at})
        is_passed = sp.And(at > 0, at < x)
        moves = [sp.Piecewise((-rise * slope, is_passed), (0, True)) for slope in writer.gradient(at)]
        total = [old + new for old, new in zip(total, moves, strict=True)]
    return total
