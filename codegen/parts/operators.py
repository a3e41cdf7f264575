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
from ..writing.tree import Group, Statement, call
from .part import Part, missing, unavailable

_KINDS = {"variance": VarianceOperator, "stock": StockOperator}


def write_operators(model: Model, writer: ArrayWriter) -> Part:
    """The generator on the variables that the stock needs, and on those that variance and its curve need."""
    if objection := model.motion.objection(DIFFUSIONS):
        return missing(objection, StockOperator, VarianceOperator)
    structure, system = structure_of(model), model.motion.coefficients(DIFFUSIONS)
    variance = to_jets(model.short_variance) if has_variance(model) else sp.S.Zero
    subjects = {"variance": sp.Tuple(variance, 0 if model.curve is None else model.curve)}
    code: list[Statement] = []
    records: dict[type, Group] = {StockOperator: unavailable("there is no stock")}
    for name, subject in (subjects | ({} if model.stock is None else {"stock": S})).items():
        axes = structure.inputs(subject)
        if len(axes) > 1:
            axes = structure.inputs(sp.Tuple(*axes, *(system.covariance(a, b) for a in axes for b in axes)))
        axes = sorted(axes, key=lambda z: (z != S, -len(structure.inputs(z))))
        if len(axes) > 2:
            record = unavailable(
                f"the {name} has {len(axes)} dimensions ({', '.join(map(str, axes))}), and a grid at most two"
            )
        elif sp.Tuple(*model.domain).has(*axes) if axes else False:
            record = unavailable("the states keep to a domain, and a grid is a rectangle")
        else:
            x, y = (*axes, None, None)[:2]
            rows = [sp.S.Zero if z is None else system.drift[z] for z in (x, y)]
            rows += [sp.S.Zero if None in pair else system.covariance(*pair) for pair in ((x, x), (x, y), (y, y))]
            rows.append(variance if name == "variance" else sp.S.Zero)
            doc = f"The generator on the axes of the {name}."
            code += writer.function(f"{name}_operator", doc, [t], each(writer.numeric, rows))
            is_stepwise = all(
                diff(model.inline(row), t) == 0 and not _switch_moves(model.inline(row), axes) for row in rows
            )
            places = tuple(map(writer.variables.index, axes))
            record = call(
                _KINDS[name].__name__,
                axes=ascii(places),
                coefficients=f"{name}_operator",
                is_stepwise=ascii(is_stepwise),
            )
        records[_KINDS[name]] = record
    return Part(code, records)


def _switch_moves(expr: sp.Expr, axes: list[sp.Symbol]) -> bool:
    """Whether a switch in time is one that `breaks` cannot list."""
    edges = [switch.lhs - switch.rhs for switch in expr.atoms(sp.Rel)] + [s.args[0] for s in expr.atoms(sp.sign)]
    return any(
        (edge.has(t) and diff(edge, t).has(t)) or (edge.has(t) and bool(axes) and edge.has(*axes)) for edge in edges
    )
