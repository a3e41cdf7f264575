"""What the expansions need, as part of a generated module: derivatives of the spec's own coefficients."""

import sympy as sp

from ...runtime.models.capabilities.expansions import Separable
from ...symbolic.algebra.forms import factored
from ...symbolic.dynamics.kinds import DIFFUSIONS
from ...symbolic.expressions.functions import diff
from ...symbolic.expressions.symbols import S, t
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import ChangeOfVariable, U, structure_of
from ..writing.arrays import ArrayWriter
from ..writing.tree import call, heading
from .part import Part, missing

_FACTOR_DERIVATIVES, _SHAPE_DERIVATIVES = 4, 2
_HEADING = "The stock's variance rate is shape(t, S) V(t, factor). The expansions take derivatives of both."


def write_separable(model: Model, writer: ArrayWriter) -> Part:
    if model.stock is None:
        return missing("there is no stock", Separable)
    if objection := model.motion.objection(DIFFUSIONS):
        return missing(objection, Separable)
    structure, system = structure_of(model), model.motion.coefficients(DIFFUSIONS)
    states = [z for z in structure.inputs(S) if z != S]
    if len(states) > 1 or any(S in structure.inputs(z) for z in states):
        return missing("the stock's volatility has more than one factor, or one that depends on the stock", Separable)
    whole = model.inline(system.covariance(S, S))
    rate, shape = sp.factor_terms(whole).as_independent(S, as_Add=False)
    if states and shape.has(*states):
        rate, shape = factored(whole, structure.region).as_independent(S, as_Add=False)
    if states and shape.has(*states):
        reason = "the stock's volatility is no product of a function of the stock and one of the factor"
        return missing(reason, Separable)

    z = states[0] if states else sp.Dummy()
    drift = noise = link = sp.S.Zero
    sabr, is_linear = None, False
    if states:
        drift = model.inline(system.drift[z])
        noise, link = model.inline(system.covariance(z, z)), model.inline(system.covariance(z, S))
        is_linear = all(
            structure.linear(expr, [ChangeOfVariable(z, z, U)]) is not None for expr in (drift, noise, rate)
        )
        sabr = None if sp.Tuple(whole, drift, noise, link).has(t) else _sabr(model, rate)
    size = sp.sqrt(noise * whole)
    rho = sp.S.Zero if link == 0 else sp.Piecewise((link / size, size > 0), (sp.sign(link), True))

    rows = [_with_derivatives(writer.numeric(expr), z, _FACTOR_DERIVATIVES) for expr in (drift, noise, rate)]
    rows.append([rho] + [sp.S.Zero] * _FACTOR_DERIVATIVES)
    shapes = _with_derivatives(writer.numeric(shape), S, _SHAPE_DERIVATIVES)
    code = heading("Expansions", _HEADING)
    code += writer.function("local_shape", "The shape, and two derivatives in S.", [t], shapes)
    doc = "Rows with four derivatives in the factor: its drift, its variance rate, and V. Then rho."
    code += writer.function("factor_jets", doc, [t], rows)
    if sabr:
        code += writer.function("sabr_constants", "nu and rho.", [t], sabr)
    record = call(
        "Separable",
        shape="local_shape",
        factor="factor_jets",
        sabr="sabr_constants" if sabr else "None",
        state=ascii(writer.variables.index(z) if states else None),
        is_time_changed=ascii(not shape.has(t)),
        is_stepwise=ascii(not sp.Tuple(drift, noise, rate).has(t)),
        is_square_root=ascii(is_linear),
    )
    return Part(code, {Separable: record})


def _with_derivatives(expr: sp.Expr, variable: sp.Symbol, count: int) -> list[sp.Expr]:
    row = [expr]
    for _ in range(count):
        row.append(diff(row[-1], variable))
    return row


def _sabr(model: Model, rate: sp.Expr) -> list[sp.Expr] | None:
    """If the root of `rate` is a driftless log-normal process: its volatility, and its correlation with the stock."""
    structure, system = structure_of(model), model.motion.coefficients(DIFFUSIONS)
    drift, noise = system.ito(rate)
    square = structure.free_of(system.bracket(noise, noise) / (4 * rate**2))
    if square is None or square == 0 or factored(drift / rate - square, structure.region) != 0:
        return None
    link = system.bracket(noise, system.loadings[S])
    return [sp.sqrt(square), link / sp.sqrt(system.bracket(noise, noise) * system.covariance(S, S))]
