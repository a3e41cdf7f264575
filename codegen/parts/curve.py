"""The forward variance curve, its integral and their gradients, as part of a generated module."""

import sympy as sp

from ...errors import DerivationError
from ...runtime.models.capabilities import Curve
from ...symbolic.algebra.identities import choose, edges, solve_linear
from ...symbolic.budget import deadline
from ...symbolic.derivations.curve import candidate
from ...symbolic.expressions.functions import diff, to_piecewise
from ...symbolic.expressions.symbols import S, t, x
from ...symbolic.proving.verdicts import Verdict
from ...symbolic.spec.model import Model
from ...symbolic.spec.regions import region_of
from ..writing.arrays import ArrayWriter
from ..writing.stable import integral
from ..writing.tree import Group, call, heading
from . import conditions
from .part import Part, missing

_CURVE = "G, the forward variance at time to maturity x."
_INTEGRAL = "The integral of G from 0 to x."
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
    written = model.inline(model.curve)
    curve, closed = writer.numeric(written), integral(written, writer.variables)
    code = heading(
        "The curve",
        "A variance swap is worth the integral of G. Here and below, exp_difference(x, a, b) is the divided difference "
        "(exp(a x) - exp(b x))/(a - b), or its limit. With more rates it is one of higher order.",
    )
    code += writer.function("curve", _CURVE, [x, t], curve)
    code += writer.function("curve_gradient", _GRADIENT, [x, t], writer.gradient(curve))
    if closed is not None:
        code += writer.function("curve_integral", _INTEGRAL, [x, t], closed)
        code += writer.function("curve_integral_gradient", _GRADIENT, [x, t], writer.gradient(closed))
    else:
        breaks = writer.breaks(written, x)
        code += writer.quadrature("curve_integral", _INTEGRAL, "curve", breaks)
        code += writer.function(
            "moving_jumps", "What a jump of G adds by moving.", [x, t], _moving_jumps(curve, writer)
        )
        code += writer.quadrature("curve_integral_gradient", _GRADIENT, "curve_gradient", breaks, plus="moving_jumps")
    fields: dict[str, str | Group] = {
        "value": "curve",
        "gradient": "curve_gradient",
        "integral": "curve_integral",
        "integral_gradient": "curve_integral_gradient",
        "needs_stock": ascii(bool(model.curve.has(S))),
        "has_closed_integral": ascii(closed is not None),
    }
    if validity is not None:
        fields["condition"] = conditions.condition(validity, writer.names)
    return Part(code, {Curve: call("Curve", **fields)})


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
