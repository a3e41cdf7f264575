"""Tables as the last lines of a generated module. The rest serves for any table with the same knots."""

import sympy as sp

from ...errors import InputError
from ...runtime.market.knots import KnotCurve
from ...runtime.market.variance import VarianceCurve
from ...symbolic.expressions.functions import Jet, to_jets
from ...symbolic.expressions.intervals import Evaluator
from ...symbolic.expressions.means import written_parts
from ...symbolic.expressions.printer import text
from ...symbolic.expressions.tabulated import Knots, MovingKnots, SwapCurve, Tabulated
from ...symbolic.spec.model import Model, Spec
from ...symbolic.spec.reading import located
from ..writing.tree import Group, call, render

# The class that interpolates each kind of table. It is made from the table's fields, is called with the arguments and
# then the order of derivative in each, and has an `extent`. Generated code finds it in `runtime/generated.py`.
_INTERPOLANTS: dict[type[Tabulated], type[VarianceCurve | KnotCurve]] = {
    SwapCurve: VarianceCurve,
    Knots: KnotCurve,
    MovingKnots: KnotCurve,
}


def interpolant_of(table: Tabulated) -> VarianceCurve | KnotCurve:
    return _INTERPOLANTS[type(table)](**table.to_dict())


def write_fitted_curves(model: Spec) -> str:
    """Raises InputError if a table leaves its function's range, or cannot be used as the equations use it."""
    entries, classes = [], set()
    for name, table in model.fitted_curves.items():
        interpolant, fields = _INTERPOLANTS[type(table)], table.to_dict()
        with located(f"functions.{name}"):
            _require_in_range(model.process, name, interpolant_of(table).extent)
            _require_usable(model.process, name, table)
        classes.add(interpolant.__name__)
        arguments = {key: ascii(value) for key, value in fields.items()}
        entries.append(call(interpolant.__name__, **arguments).after(f"{name!a}: "))
    if not entries:
        return ""
    imports = f"from volspec.runtime.generated import {', '.join(sorted(classes))}"
    return render(["", imports, "", Group("fitted = {", entries, "}")])


def _require_in_range(model: Model, name: str, extent: tuple[float, float]) -> None:
    bounds, today = model.functions[name].range, Evaluator(model.point)
    for value in extent:
        if not all(today.truth(bound) for bound in bounds.relations(sp.Rational(value))):
            raise InputError(f"the curve reaches {value:.4g}, which is outside the range {text(bounds)}")


def _require_usable(model: Model, name: str, table: Tabulated) -> None:
    uses = [
        use for part in model.expressions for use in written_parts(to_jets(part)).atoms(Jet) if use.function == name
    ]
    # An axis, with what it is given and how often it is differentiated. A declared function has one argument.
    along = [(axis, use.argument, use.order) for axis in table.axes for use in uses]
    if any(order > 1 or (axis.is_time and argument.has(*model.ranges)) for axis, argument, order in along):
        raise InputError(f"{table.noun} may be used only at times, with at most one derivative")
    if any(order and not axis.is_smooth for axis, _, order in along):
        raise InputError(
            "the model needs the curve's slope, so the curve must be smooth: not flat, and without holidays"
        )
