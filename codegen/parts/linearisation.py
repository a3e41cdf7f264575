"""A scheme's derivatives in all of a model's values at once, which fits need.

The kernel works out each step's partial derivatives, in the coordinates and in the columns of its table. That is done
once for a path, and the runtime then applies the chain rule for each direction, which is only sums of products. The
numpy functions around the kernel get tangents too. Each takes `z` as the function itself does, followed by the moves
of those entries and of the parameters. It is a module of its own, written when a fit first asks for it.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from ...symbolic.expressions.symbols import S, t
from ...symbolic.spec.model import Model
from .. import schemes
from ..schemes.stock import UNDRAWN, VARIANCE
from ..steps.flows import SOLVED_BY, generators, write_flows
from ..steps.loops import Loop, write_linearised_loops
from ..steps.step import Step, end, start
from ..steps.tangents import differentiate, seeds
from ..writing.arrays import ArrayWriter, Nested, each, flatten
from ..writing.assignments import Assignments, needed
from ..writing.names import Names
from ..writing.tree import Statement, call
from .kernel import Table
from .simulation import has_smooth_paths

_IMPORTS = (
    "",
    "from volspec.runtime.models.capabilities.simulation import Linearisation",
    "from volspec.runtime.numerics.blocks import carry",
    "from volspec.runtime.numerics.flows import flow_tangent",
)
_FLOW_TANGENTS = sorted({f"{name}_tangent" for _, names in SOLVED_BY.values() for name in names})
_RESERVED = ("tangents", "normals", "terms", "weights", "carry", "flow_tangent", *_FLOW_TANGENTS)


def write_linearisation(model: Model, scheme: str) -> list[Statement] | None:
    """A module's body that ends in a `Linearisation`. None if the scheme's step has no derivatives."""
    picks = schemes.pick(model, scheme)
    if picks is None or not has_smooth_paths(model, picks):
        return None
    step, *_ = schemes.write_step(model, picks)
    held = [coordinate.symbol for coordinate in step.coordinates.values()]
    table = Table({*held, *step.normals.values()})
    assignments, results = table.take_from(step.assignments, [step.updates[symbol] for symbol in held])
    columns = list(table.columns.values())
    flows = set(SOLVED_BY) & sp.Tuple(*(value for _, value in table.fixed)).free_symbols

    writer = _TangentWriter(model)
    code = [*_IMPORTS, *write_flows(flows, writer.plain)]
    for name, _, rows in generators(flows, writer.plain):
        code += writer.function(f"{name}_tangent", [t], rows)
    code += writer.function("table_tangent", [start, end], columns, table.fixed)
    initial = [coordinate.initial for coordinate in step.coordinates.values()]
    floor = model.stock_range.lower if model.stock is not None else sp.S.Zero
    code += writer.function("start_tangent", [], [*initial, floor])
    readings = [step.coordinates[z].reading for z in model.states]
    of_states = writer.function("states_tangent", [], readings, inputs=held)
    code += [line for line in of_states if line != "@on_arrays"]  # which would copy its large results into one array

    loop, terms = _with_partials(Loop(held, columns, assignments, results, usual=[]), writer.changing(table))
    code += write_linearised_loops("linearised_advance", loop, step, writer.names())
    record = call(
        "equations = Linearisation",
        *("linearised_advance", "table_tangent", "start_tangent", "states_tangent"),
        terms=ascii(tuple(terms)),
        stock=_place(step, S),
        undrawn=_place(step, UNDRAWN),
        integrated_variance=_place(step, VARIANCE),
    )
    return [*code, "", "", record]


def _place(step: Step, key: sp.Symbol) -> str:
    return ascii(list(step.coordinates).index(key) if key in step.coordinates else None)


def _with_partials(loop: Loop, columns: set[sp.Symbol]) -> tuple[Loop, list[tuple[int, int]]]:
    """With the derivatives of the results in each coordinate and in these columns, and the term that each is for."""
    assignments = list(loop.assignments)
    plain = {symbol for symbol, _ in assignments}
    partials: dict[tuple[int, int], sp.Expr] = {}
    for source, symbol in enumerate([*loop.held, *loop.columns]):
        if symbol in loop.held or symbol in columns:
            extended, results, _ = differentiate(loop.assignments, loop.results, {symbol: sp.S.One}, f"_{source}")
            assignments += [(name, value) for name, value in extended if name not in plain]
            slopes = results[len(loop.results) :]
            partials |= {(target, source): slope for target, slope in enumerate(slopes) if slope != 0}
    terms = sorted(partials)
    results = [*loop.results, *(partials[term] for term in terms)]
    return loop._replace(assignments=needed(assignments, results), results=results), terms


class _TangentWriter:
    def __init__(self, model: Model) -> None:
        self.plain = ArrayWriter(model)

    def names(self) -> Names:
        names = Names([])
        for name in _RESERVED:
            names.fresh(name)
        for time in (start, end):  # the calls of the flows spell them so
            names[time]
        return names

    def changing(self, table: Table) -> set[sp.Symbol]:
        """What the table computes from the values, and not from the times alone."""
        found = {*self.plain.variables, *self.plain.parameters, *SOLVED_BY}
        for symbol, value in table.fixed:
            if not found.isdisjoint(value.free_symbols):
                found.add(symbol)
        return found

    def function(
        self,
        name: str,
        times: list[sp.Symbol],
        entries: Nested,
        assignments: Assignments | None = None,
        inputs: Sequence[sp.Symbol] | None = None,
    ) -> list[Statement]:
        """The tangents of the entries. `inputs` are what `z` holds, if not the model's variables."""
        inputs = self.plain.variables if inputs is None else inputs
        moves = seeds([*inputs, *self.plain.parameters])
        sources = {symbol: f"z[{index}]" for index, symbol in enumerate([*inputs, *moves.values()])}
        of_flows = seeds(SOLVED_BY)
        sources |= _flow_calls(of_flows, len(inputs))

        named = [(sp.Dummy("entry"), sp.S(entry)) for entry in flatten(entries)]
        results = [symbol for symbol, _ in named]
        extended, results, _ = differentiate([*(assignments or []), *named], results, moves | of_flows)
        changes = results[len(named) :]
        remaining = iter(changes)
        shaped = each(lambda _: next(remaining), entries)
        doc = "Its derivatives along the moves."
        return self.plain.table(name, doc, times, needed(extended, changes), shaped, sources, self.names())


def _flow_calls(tangents: Mapping[sp.Symbol, sp.Expr], variables: int) -> dict[sp.Symbol, str]:
    calls = {}
    for matrix, (solver, functions) in SOLVED_BY.items():
        pairs = ", ".join(f"({name}, {name}_tangent)" for name in functions)
        calls[matrix] = f"{solver}({', '.join(functions)}, start, end, z[:{variables}], p)"
        calls[tangents[matrix]] = f"flow_tangent({solver}, [{pairs}], start, end, z, p)"
    return calls
