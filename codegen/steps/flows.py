"""Exact conditional means and covariances over one step, from linear ODEs that the runtime solves for each step.

`means` acts on (z, 1, the integral of z, the integral of the variance). `gaussian` acts on (the Gaussian coordinates,
1, the drivers).
"""

import sympy as sp

from ...symbolic.budget.memory import recall
from ...symbolic.expressions.functions import to_jets
from ...symbolic.expressions.symbols import S, t
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import Chart, U, structure_of
from ..writing.arrays import ArrayWriter, each
from ..writing.printers import Entry
from ..writing.tree import Statement
from .step import Step

MEANS, GAUSSIAN, COVARIANCE = (sp.Dummy(name) for name in ("means", "gaussian", "covariance"))
_Matrix = list[list[sp.Expr]]


def linear_in_states(model: Model, expr: sp.Expr) -> list[sp.Expr] | None:
    """The slopes and then the constant, if `expr` is affine in the states."""
    line = structure_of(model).linear(to_jets(expr), [Chart(z, z, U) for z in model.states])
    return None if line is None else [*line[1], line[0]]


def gaussian_states(model: Model) -> dict[sp.Symbol, Chart]:
    structure = structure_of(model)
    if model.diffusion.correlation.has(*model.ranges):
        return {}
    return {z: chart for z, chart in structure.gaussian.items() if S not in structure.inputs(z)}


def _means(model: Model) -> _Matrix:
    count, zero = len(model.states), sp.S.Zero
    rows = [linear_in_states(model, model.diffusion.drift[z]) or [] for z in model.states] + [[zero] * (count + 1)]
    rows += [*sp.eye(count, count + 1).tolist(), linear_in_states(model, model.short_variance) or [zero] * (count + 1)]
    return [[*row, *[zero] * (count + 1)] for row in rows]


def _gaussian(model: Model) -> tuple[_Matrix, _Matrix]:
    structure, system, charts = structure_of(model), model.diffusion, list(gaussian_states(model).values())
    lines = [structure.linear(system.generator(chart.forward), charts) for chart in charts]
    count = len(model.drivers)
    pulls = [[*line[1], line[0], *[sp.S.Zero] * count] for line in lines if line]
    pulls += sp.zeros(count + 1, len(charts) + count + 1).tolist()
    noises = [tuple(map(structure.free_of, system.noise(chart.forward))) for chart in charts]
    noises += [(sp.S.Zero,) * count, *map(tuple, sp.eye(count).tolist())]
    return pulls, [[system.bracket(a, b) for b in noises] for a in noises]


def _entry(step: Step, table: sp.Symbol, row: int, column: int) -> sp.Expr:
    return step.let(f"{table.name}{row}_{column}", Entry(table, row, column))


def _row(step: Step, table: sp.Symbol, matrix: _Matrix, row: int, values: list[sp.Expr]) -> sp.Expr:
    """Entries that no chain of the ODE's coefficients reaches are zero, and left out."""
    reached = {row}
    while more := {j for i in reached for j, entry in enumerate(matrix[i]) if entry != 0} - reached:
        reached |= more
    return sp.Add(*(_entry(step, table, row, j) * value for j, value in enumerate(values) if j in reached))


def _cached(model: Model, key: str) -> _Matrix:
    return recall(model.shared, key, lambda: _means(model) if key == "means" else _gaussian(model)[0])


def _mean_row(step: Step, name: str, row: int) -> sp.Expr:
    values = [*map(step.raw, step.model.states), sp.S.One]
    return step.let(name, _row(step, MEANS, _cached(step.model, "means"), row, values))


def mean(step: Step, z: sp.Symbol) -> sp.Expr:
    """Of a state at the end of the step, in a model with linear drift."""
    return _mean_row(step, f"{z}_mean", list(step.model.states).index(z))


def mean_integral(step: Step, z: sp.Symbol | None = None) -> sp.Expr:
    """Of a state over the step, or else of the variance, if that is linear."""
    states = list(step.model.states)
    return _mean_row(step, f"{z or 'variance'}_sum", len(states) + 1 + (len(states) if z is None else states.index(z)))


def gaussian_mean(step: Step, z: sp.Symbol) -> sp.Expr:
    states = list(gaussian_states(step.model))
    return _row(step, GAUSSIAN, _cached(step.model, "gaussian"), states.index(z), [*map(step.held, states), sp.S.One])


def gaussian_covariance(step: Step, z: sp.Symbol, other: sp.Symbol | int) -> sp.Expr:
    """Of a Gaussian coordinate with another, or with the driver of that number."""
    states, system = list(gaussian_states(step.model)), step.system
    unit = [] if not isinstance(other, int) else [tuple(sp.Integer(j == other) for j in range(len(system.drivers)))]
    left, right = ([system.loadings[y] for y in step.structure.inputs(sp.S(a))] for a in (z, other))
    if all(system.bracket(a, b) == 0 for a in left for b in unit or right):
        return sp.S.Zero
    return _entry(step, COVARIANCE, states.index(z), len(states) + 1 + other if unit else states.index(other))


def write_flows(used: set[sp.Symbol], writer: ArrayWriter) -> list[Statement]:
    """The functions of time that the tables in `used` are solved from."""
    model, matrices = writer.model, {}
    if MEANS in used:
        matrices["mean_generator"] = "The linear ODE of the states' means and their integrals.", _means(model)
    if used & {GAUSSIAN, COVARIANCE}:
        pulls, noise = _gaussian(model)
        matrices["gaussian_generator"] = "The linear drift of the Gaussian coordinates.", pulls
        matrices["gaussian_noise"] = "Their covariance rates, and those of the drivers.", noise

    return [
        line
        for name, (doc, rows) in matrices.items()
        for line in writer.function(name, doc, [t], each(writer.numeric, rows))
    ]


SOLVERS = {
    MEANS: "flow(mean_generator, {start}, {end}, z, p)",
    GAUSSIAN: "flow(gaussian_generator, {start}, {end}, z, p)",
    COVARIANCE: "flow_covariance(gaussian_generator, gaussian_noise, {start}, {end}, z, p)",
}
