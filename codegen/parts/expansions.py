"""What the expansions need, as part of a generated module: derivatives of the spec's own coefficients."""

import sympy as sp

from ...runtime.models.capabilities import Separable
from ...symbolic.algebra.forms import factored
from ...symbolic.dynamics.kinds import DIFFUSIONS
from ...symbolic.expressions.functions import diff
from ...symbolic.expressions.symbols import S, t
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import Chart, U, structure_of
from ..writing.arrays import ArrayWriter
from ..writing.tree import call
from .part import Part, missing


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
    rate, square = sp.factor_terms(whole).as_independent(S, as_Add=False)
    if states and square.has(*states):
        rate, square = factored(whole, structure.region).as_independent(S, as_Add=False)
    if states and square.has(*states):
        return missing(
            "the stock's volatility is no product of a function of the stock and one of the factor", Separable
        )
    z = states[0] if states else sp.Dummy()
    drift, noise, link = (
        (model.inline(e) for e in (system.drift[z], system.covariance(z, z), system.covariance(z, S)))
        if states
        else [sp.S.Zero] * 3
    )
    size = sp.sqrt(noise * whole)
    rho = sp.S.Zero if link == 0 else sp.Piecewise((link / size, size > 0), (sp.sign(link), True))

    def jet(expr: sp.Expr, variable: sp.Symbol, orders: int) -> list[sp.Expr]:
        rows = [writer.numeric(expr)]
        while len(rows) < orders:
            rows.append(diff(rows[-1], variable))
        return rows

    table = [*(jet(expr, z, 5) for expr in (drift, noise, rate)), [rho, *[sp.S.Zero] * 4]]
    code = writer.function(
        "local_shape", "The stock's own part of its variance rate, and two derivatives.", [t], jet(square, S, 3)
    )
    code += writer.function("factor_jets", "The factor's drift, noise and variance with derivatives; rho.", [t], table)
    sabr = _sabr(model, rate) if states and not sp.Tuple(whole, drift, noise, link).has(t) else None
    code += writer.function("sabr_constants", "nu and rho.", [t], sabr) if sabr else []
    is_linear = (
        all(structure.linear(expr, [Chart(z, z, U)]) is not None for expr in (drift, noise, rate)) if states else False
    )
    record = call(
        "Separable",
        shape="local_shape",
        factor="factor_jets",
        sabr="sabr_constants" if sabr else "None",
        state=ascii(writer.variables.index(z) if states else None),
        is_time_changed=ascii(not square.has(t)),
        is_stepwise=ascii(not sp.Tuple(drift, noise, rate).has(t)),
        is_square_root=ascii(is_linear),
    )
    return Part(code, {Separable: record})


def _sabr(model: Model, rate: sp.Expr) -> list[sp.Expr] | None:
    """If the root of `rate` is a driftless log-normal process: its volatility, and its correlation with the stock."""
    structure, system = structure_of(model), model.motion.coefficients(DIFFUSIONS)
    drift, noise = system.ito(rate)
    square = structure.free_of(system.bracket(noise, noise) / (4 * rate**2))
    if square is None or square == 0 or factored(drift / rate - square, structure.region) != 0:
        return None
    link = system.bracket(noise, system.loadings[S])
    return [sp.sqrt(square), link / sp.sqrt(system.bracket(noise, noise) * system.covariance(S, S))]
