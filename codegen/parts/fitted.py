"""Fitted curves as the last lines of a generated module. The rest serves for any curve with the same knots."""

import sympy as sp

from ...errors import InputError
from ...runtime.market.variance import VarianceCurve
from ...symbolic.expressions.functions import Jet, to_jets
from ...symbolic.expressions.intervals import Evaluator
from ...symbolic.expressions.printer import text
from ...symbolic.spec.model import Model
from ...symbolic.spec.scope import located
from ..writing.tree import Group, call, render


def write_fitted_curves(model: Model) -> str:
    entries = []
    for name, curve in model.fitted_curves.items():
        with located(f"functions.{name}"):
            _require_usable(model, name, VarianceCurve(**curve.to_dict()))
        entries.append(
            call("VarianceCurve", **{key: ascii(value) for key, value in curve.to_dict().items()}).after(f"{name!a}: ")
        )
    imports = "from volspec.runtime.generated import VarianceCurve"
    return render(["", imports, "", Group("fitted = {", entries, "}")]) if entries else ""


def _require_usable(model: Model, name: str, curve: VarianceCurve) -> None:
    bounds, today = model.functions[name].range, Evaluator(model.point)
    for value in curve.extent:
        if not all(today.truth(bound) for bound in bounds.relations(sp.Rational(value))):
            raise InputError(f"the curve reaches {value:.4g}, which is outside the range {text(bounds)}")
    parts = (*model.dynamics.values(), *model.correlations.values(), model.stock, model.curve, model.variance)
    calls = [c for part in parts if part is not None for c in to_jets(part).atoms(Jet) if c.function == name]
    if any(c.argument.has(*model.ranges) or c.order > 1 for c in calls):
        raise InputError("a fitted curve may be used only at times, with at most one derivative")
    if not model.fitted_curves[name].axes[0].is_smooth and any(c.order for c in calls):
        raise InputError(
            "the model needs the curve's slope, so the curve must be smooth: not flat, and without holidays"
        )
