"""The forward variance curve, as part of a generated module."""

import sympy as sp

from ...errors import DerivationError
from ...runtime.models.capabilities import Curve
from ...symbolic.budget import deadline
from ...symbolic.derivations.curve import candidate
from ...symbolic.expressions.symbols import S
from ...symbolic.proving.verdicts import Verdict
from ...symbolic.spec.model import Model
from ..writing.arrays import ArrayWriter
from ..writing.tree import Group, call
from . import conditions
from .part import Part, missing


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
    if model.curve is None:
        return missing("the curve has no closed form", Curve)
    functions = writer.curves()
    fields: dict[str, str | Group] = {
        "value": "curve",
        "gradient": "curve_gradient",
        "integral": "curve_integral",
        "integral_gradient": "curve_integral_gradient",
        "needs_stock": ascii(bool(sp.Tuple(model.curve).has(S))),
        "has_closed_integral": ascii(writer.closed_integral is not None),
    }
    if validity is not None:
        fields["condition"] = conditions.condition(validity, writer.names)
    return Part([statement for code in functions.values() for statement in code], {Curve: call("Curve", **fields)})
