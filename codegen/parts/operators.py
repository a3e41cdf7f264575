"""What the finite-difference engine needs, as part of a generated module."""

import sympy as sp

from ...runtime.models.capabilities import StockOperator, VarianceOperator
from ...symbolic.dynamics.kinds import DIFFUSIONS
from ...symbolic.expressions.functions import diff, to_jets
from ...symbolic.expressions.symbols import S, t
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import structure_of
from ..schemes.stock import has_variance
from ..writing.arrays import ArrayWriter, each
from ..writing.tree import call, heading
from .part import Part, missing


def write_operators(model: Model, writer: ArrayWriter) -> Part:
    """The generator on the variables that the stock needs, and on those that variance and its curve need."""
    if objection := model.motion.objection(DIFFUSIONS):
        return missing(objection, StockOperator, VarianceOperator)
    variance = to_jets(model.short_variance) if has_variance(model) else sp.S.Zero
    subject = sp.Tuple(variance, 0 if model.curve is None else model.curve)
    of_variance = _operator(VarianceOperator, "variance", _axes(model, subject), variance, writer)
    if model.stock is None:
        of_stock = missing("there is no stock", StockOperator)
    else:
        of_stock = _operator(StockOperator, "stock", _axes(model, S), sp.S.Zero, writer)
    code = [*of_variance.code, *of_stock.code]
    if code:
        text = "On at most two axes x and y: their drifts, the covariance rates xx, xy and yy, and a rate that accrues."
        code = [*heading("Finite differences", text), *code]
    return Part(code, {**of_stock.records, **of_variance.records})


def _axes(model: Model, subject: sp.Basic) -> list[sp.Symbol]:
    """The variables that `subject` needs. The stock comes first, and then whichever needs more of the others."""
    structure, system = structure_of(model), model.motion.coefficients(DIFFUSIONS)
    axes = structure.inputs(subject)
    if len(axes) > 1:  # their correlation may need more
        axes = structure.inputs(sp.Tuple(*axes, *(system.covariance(a, b) for a in axes for b in axes)))
    return sorted(axes, key=lambda z: (z != S, -len(structure.inputs(z))))


def _operator(kind: type, name: str, axes: list[sp.Symbol], accruing: sp.Expr, writer: ArrayWriter) -> Part:
    model = writer.model
    if len(axes) > 2:
        listed = ", ".join(map(str, axes))
        return missing(f"the {name} has {len(axes)} dimensions ({listed}), and a grid at most two", kind)
    if axes and sp.Tuple(*model.domain).has(*axes):
        return missing("the states keep to a domain, and a grid is a rectangle", kind)
    system = model.motion.coefficients(DIFFUSIONS)
    x, y, *_ = *axes, None, None
    drifts = [sp.S.Zero if z is None else system.drift[z] for z in (x, y)]
    covariances = [sp.S.Zero if None in pair else system.covariance(*pair) for pair in ((x, x), (x, y), (y, y))]
    rows = [*drifts, *covariances, accruing]
    doc = f"The generator for the {name}, on the axes ({', '.join(writer.names[z] for z in axes)})."
    code = writer.function(f"{name}_operator", doc, [t], each(writer.numeric, rows))
    is_stepwise = all(diff(row, t) == 0 and not _switch_moves(row, axes) for row in map(model.inline, rows))
    record = call(
        kind.__name__,
        axes=ascii(tuple(map(writer.variables.index, axes))),
        coefficients=f"{name}_operator",
        is_stepwise=ascii(is_stepwise),
    )
    return Part(code, {kind: record})


def _switch_moves(expr: sp.Expr, axes: list[sp.Symbol]) -> bool:
    """Whether a switch in time is one that `breaks` cannot list."""
    edges = [switch.lhs - switch.rhs for switch in expr.atoms(sp.Rel)] + [s.args[0] for s in expr.atoms(sp.sign)]
    in_time = [edge for edge in edges if edge.has(t)]
    return any(diff(edge, t).has(t) or not edge.free_symbols.isdisjoint(axes) for edge in in_time)
