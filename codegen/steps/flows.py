"""Exact conditional means and covariances over one step, from linear ODEs that the runtime solves for each step.

If y' = A(t) y, the *flow* is the matrix that takes y at the start of a step to y at its end. There are two:

- `means`, if all drifts are linear: y is (the states, 1, the integral of each state, the integral of the variance).
- `gaussian`: y is (the Gaussian coordinates, 1, the drivers). `covariance` is what their noise adds over the step.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import sympy as sp

from ...symbolic.budget.memory import recall
from ...symbolic.dynamics.kinds import DIFFUSIONS
from ...symbolic.expressions.functions import to_jets
from ...symbolic.expressions.symbols import S, t
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import ChangeOfVariable, U, structure_of
from ..writing.arrays import ArrayWriter, each
from ..writing.printers import Entry
from ..writing.tree import Statement
from .between import between_jumps
from .step import Step

MEANS, GAUSSIAN, COVARIANCE = (sp.Dummy(name) for name in ("means", "gaussian", "covariance"))
SOLVED_BY = {  # a function of the runtime, and the generated ones that it takes
    MEANS: ("flow", ["mean_generator"]),
    GAUSSIAN: ("flow", ["gaussian_generator"]),
    COVARIANCE: ("flow_covariance", ["gaussian_generator", "gaussian_noise"]),
}
SOLVERS = {key: f"{solver}({', '.join(taken)}, start, end, z, p)" for key, (solver, taken) in SOLVED_BY.items()}
_Matrix = list[list[sp.Expr]]


class Line(NamedTuple):
    constant: sp.Expr
    slopes: list[sp.Expr]


def linear_in_states(model: Model, expr: sp.Expr) -> Line | None:
    """None if `expr` is not affine in the states."""
    line = structure_of(model).linear(to_jets(expr), [ChangeOfVariable(z, z, U) for z in model.states])
    return None if line is None else Line(*line)


def gaussian_states(model: Model) -> dict[sp.Symbol, ChangeOfVariable]:
    """Those whose law does not depend on the stock, or on a correlation that moves with the path."""
    structure = structure_of(model)
    if model.motion.correlation.has(*model.ranges):
        return {}
    return {z: change for z, change in structure.gaussian.items() if S not in structure.inputs(z)}


def mean(step: Step, z: sp.Symbol) -> sp.Expr:
    """Of a state at the end of the step, in a model with linear drift."""
    return _mean_row(step, f"{z}_mean", list(step.model.states).index(z))


def mean_integral(step: Step, z: sp.Symbol) -> sp.Expr:
    """Of a state over the step."""
    states = list(step.model.states)
    return _mean_row(step, f"{z}_integral", len(states) + 1 + states.index(z))


def mean_variance_integral(step: Step) -> sp.Expr:
    """Of the short variance over the step, if that is linear in the states."""
    rows = _mean_generator(step.model)
    first_integral = len(step.model.states) + 1
    return _mean_row(step, "variance_integral", rows.index(rows[-1], first_integral))  # a state's row, if it is one


def gaussian_mean(step: Step, z: sp.Symbol) -> sp.Expr:
    """Of a Gaussian state's coordinate at the end of the step."""
    values = {y: step.held(y) for y in gaussian_states(step.model)}
    name = f"{step.held(z).name}_mean"
    return _applied(step, name, GAUSSIAN, _gaussian_generator(step.model), list(values).index(z), values)


def gaussian_covariance(step: Step, z: sp.Symbol, other: sp.Symbol | int) -> sp.Expr:
    """Of a Gaussian coordinate with another, or with the driver of that number."""
    states, system = list(gaussian_states(step.model)), step.system

    def loadings_behind(state: sp.Symbol) -> list[tuple[sp.Expr, ...]]:
        return [system.loadings[y] for y in step.structure.inputs(state)]

    if isinstance(other, int):
        others = [tuple(sp.eye(len(system.drivers)).row(other))]
        column, name = len(states) + 1 + other, step.model.drivers[other].motion
    else:
        others = loadings_behind(other)
        column, name = states.index(other), other.name
    if all(system.bracket(a, b) == 0 for a in loadings_behind(z) for b in others):
        return sp.S.Zero
    name = f"{z}_variance" if other == z else f"{z}_{name}_covariance"
    return step.let(name, Entry(COVARIANCE, states.index(z), column))


def generators(used: set[sp.Symbol], writer: ArrayWriter) -> Iterator[tuple[str, str, _Matrix]]:
    """The name, docstring and entries of each function of time that the tables in `used` are solved from."""
    model = between_jumps(writer.model)
    if MEANS in used:
        doc = "A in y' = A y, where y is the mean of (the states, 1, their integrals, integrated variance)."
        yield "mean_generator", doc, each(writer.numeric, _mean_generator(model))
    if used & {GAUSSIAN, COVARIANCE}:
        doc = "A in dy = A y dt + noise, where y is (the Gaussian coordinates, 1, the drivers)."
        yield "gaussian_generator", doc, each(writer.numeric, _gaussian_generator(model))
        yield "gaussian_noise", "The covariance rates of that noise.", each(writer.numeric, _gaussian_noise(model))


def write_flows(used: set[sp.Symbol], writer: ArrayWriter) -> list[Statement]:
    return [line for name, doc, rows in generators(used, writer) for line in writer.function(name, doc, [t], rows)]


def _zeros(count: int) -> list[sp.Expr]:
    return [sp.S.Zero] * count


def _mean_generator(model: Model) -> _Matrix:
    count = len(model.states)

    def coefficients(expr: sp.Expr) -> list[sp.Expr]:
        line = linear_in_states(model, expr)
        return _zeros(count + 1) if line is None else [*line.slopes, line.constant]

    def rows() -> _Matrix:
        of_states = [coefficients(model.motion.generator(z)) for z in model.states]
        of_integrals = [*sp.eye(count, count + 1).tolist(), coefficients(model.short_variance)]
        return [[*row, *_zeros(count + 1)] for row in (*of_states, _zeros(count + 1), *of_integrals)]

    return recall(model.shared, "means", rows)


def _gaussian_generator(model: Model) -> _Matrix:
    def rows() -> _Matrix:
        changes, drivers = list(gaussian_states(model).values()), len(model.drivers)
        lines = [structure_of(model).linear(model.motion.generator(change.forward), changes) for change in changes]
        of_states = [[*slopes, constant, *_zeros(drivers)] for constant, slopes in filter(None, lines)]
        return [*of_states, *sp.zeros(1 + drivers, len(changes) + 1 + drivers).tolist()]

    return recall(model.shared, "gaussian", rows)


def _gaussian_noise(model: Model) -> _Matrix:
    structure, system, drivers = structure_of(model), model.motion.coefficients(DIFFUSIONS), len(model.drivers)
    of_states = [map(structure.free_of, system.noise(change.forward)) for change in gaussian_states(model).values()]
    loadings = [tuple(row) for row in (*of_states, _zeros(drivers), *sp.eye(drivers).tolist())]
    return [[system.bracket(a, b) for b in loadings] for a in loadings]


def _mean_row(step: Step, name: str, row: int) -> sp.Expr:
    values = {z: step.raw(z) for z in step.model.states}
    return _applied(step, name, MEANS, _mean_generator(step.model), row, values)


def _applied(
    step: Step, name: str, flow: sp.Symbol, generator: _Matrix, row: int, values: Mapping[sp.Symbol, sp.Expr]
) -> sp.Expr:
    """A row of the flow times (values, 1). Entries that no chain of the ODE's coefficients reaches are zero."""
    reached = {row}
    while more := {j for i in reached for j, entry in enumerate(generator[i]) if entry != 0} - reached:
        reached |= more
    has_one_slope = len(reached.intersection(range(len(values)))) == 1
    terms = []
    for column, (z, value) in enumerate(values.items()):
        if column in reached:
            slope_name = f"{name}_slope" if has_one_slope else f"{name}_slope_{z}"
            terms.append(step.let(slope_name, Entry(flow, row, column)) * value)
    if len(values) in reached:
        terms.append(step.let(f"{name}_constant", Entry(flow, row, len(values))))
    return step.let(name, sp.Add(*terms))
