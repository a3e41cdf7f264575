"""What the finite-difference engine needs, as part of a generated module.

No law of a jump is known by name. A law makes its size from standard random numbers, and the runtime has a rule of
quadrature for each kind of those.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from ...errors import DerivationError
from ...runtime.models.capabilities.grids import StockOperator, VarianceOperator
from ...runtime.models.capabilities.jumps import SizeNoise
from ...symbolic.dynamics.jumps import Jump
from ...symbolic.dynamics.kinds import JUMP_DIFFUSIONS
from ...symbolic.dynamics.laws.base import Law, Noise
from ...symbolic.expressions.functions import diff, to_jets
from ...symbolic.expressions.symbols import S, t
from ...symbolic.spec.model import Model
from ...symbolic.structure.states import structure_of
from ..schemes.stock import has_variance
from ..steps.between import is_compensated
from ..writing.arrays import ArrayWriter, each
from ..writing.tree import Group, Statement, call, heading
from .part import Part, missing

_MOST_SIZES = 3  # of one jump: the points of the quadrature multiply


def write_operators(model: Model, writer: ArrayWriter) -> Part:
    """The generator on the variables that the stock needs, and on those that variance and its curve need."""
    if objection := model.motion.objection(JUMP_DIFFUSIONS):
        return missing(objection, StockOperator, VarianceOperator)
    variance = to_jets(model.short_variance) if has_variance(model) else sp.S.Zero
    subject = sp.Tuple(variance, 0 if model.curve is None else model.curve)
    for jump in model.motion.jumps:
        if (square := _squared_return(model, jump)) != 0:
            laws = [jump.sizes[size].expressions for size in needed_sizes(jump, [square])]
            subject = sp.Tuple(*subject, square, jump.intensity, *itertools.chain(*laws))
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
    structure, system = structure_of(model), model.motion.coefficients(JUMP_DIFFUSIONS)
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
    system = model.motion.coefficients(JUMP_DIFFUSIONS)
    x, y, *_ = *axes, None, None
    drifts = [sp.S.Zero if z is None else system.drift[z] for z in (x, y)]
    if x == S and model.motion.jumps:  # the grid compensates the jumps itself
        try:
            drifts[0] = sp.S.Zero if is_compensated(model) else model.motion.generator(S, JUMP_DIFFUSIONS)
        except DerivationError:
            return missing("the stock's drift is written, and the mean of its jumps has no closed form", kind)
    covariances = [sp.S.Zero if None in pair else system.covariance(*pair) for pair in ((x, x), (x, y), (y, y))]
    jumps = [(jump, changes) for jump in model.motion.jumps if (changes := _changes(model, jump, axes, kind))]
    if any(len(needed_sizes(jump, changes.values())) > _MOST_SIZES for jump, changes in jumps):
        return missing(f"a jump has more than {_MOST_SIZES} sizes, which is the most that a grid integrates over", kind)
    rows = [*drifts, *covariances, accruing, *(jump.intensity for jump, _ in jumps)]
    terms = dict.fromkeys(term for jump, changes in jumps for term in _watched(jump, changes.values()))
    rows += [term for term in terms if (model.inline(term).has(t, *axes) and not term.is_Symbol) or term == t]
    doc = f"The generator for the {name}, on the axes ({', '.join(writer.names[z] for z in axes)})."
    code = writer.function(f"{name}_operator", doc, [t], each(writer.numeric, rows))
    is_stepwise = all(diff(row, t) == 0 and not _switch_moves(row, axes) for row in map(model.inline, rows))
    records = []
    for number, (jump, changes) in enumerate(jumps, 1):
        functions, jump_record = _write_jump(f"{name}_jump_{number}", jump, changes, axes, writer)
        code += functions
        records.append(jump_record)
    record = call(
        kind.__name__,
        axes=ascii(tuple(map(writer.variables.index, axes))),
        coefficients=f"{name}_operator",
        is_stepwise=ascii(is_stepwise),
        **({"jumps": Group("(", records, ")")} if records else {}),
    )
    return Part(code, {kind: record})


def _changes(model: Model, jump: Jump, axes: list[sp.Symbol], kind: type) -> dict[str, sp.Expr]:
    """Those that are not zero, by the field of `OperatorJump`."""
    changes = {field: jump.changes[z] for field, z in zip("xy", axes, strict=False)}
    if kind is VarianceOperator:
        changes["realized"] = _squared_return(model, jump)
    return {field: change for field, change in changes.items() if change != 0}


def _squared_return(model: Model, jump: Jump) -> sp.Expr:
    return jump.log_change() ** 2 if S in jump.moved and has_variance(model) else sp.S.Zero


def _switch_moves(expr: sp.Expr, axes: list[sp.Symbol]) -> bool:
    """Whether a switch in time is one that `breaks` cannot list."""
    edges = [switch.lhs - switch.rhs for switch in expr.atoms(sp.Rel)] + [s.args[0] for s in expr.atoms(sp.sign)]
    in_time = [edge for edge in edges if edge.has(t)]
    return any(diff(edge, t).has(t) or not edge.free_symbols.isdisjoint(axes) for edge in in_time)


def needed_sizes(jump: Jump, changes: Iterable[sp.Expr]) -> list[sp.Symbol]:
    """Those in the changes, and those that their laws are written in."""
    found = sp.Tuple(*changes)
    for size, law in reversed(list(jump.sizes.items())):
        if found.has(size):
            found = sp.Tuple(*found, *law.expressions)
    return [size for size in jump.sizes if found.has(size)]


def write_sizes(
    name: str, jump: Jump, sizes: Sequence[sp.Symbol], writer: ArrayWriter
) -> tuple[list[Statement], Group]:
    """The functions that draw these sizes, and their records."""
    code: list[Statement] = []

    def function(label: str, doc: str, given: Sequence[sp.Symbol], entries: sp.Expr | list[sp.Expr]) -> str:
        code.extend(writer.function(label, doc, [t, *given], each(writer.numeric, entries)))
        return label

    records = []
    for index, size in enumerate(sizes):
        law, earlier, label = jump.sizes[size], sizes[:index], f"{name}_size_{index + 1}"
        noises = [sp.Dummy(noise.name.lower(), real=True) for noise in law.noises]
        draw = law.draw(*noises)
        kinds, cuts = _kinds(law, noises, draw)
        fields = {"draw": function(label, "A size, from standard random numbers.", [*earlier, *noises], draw)}
        if SizeNoise.CHOICE in kinds:
            fields["cuts"] = function(f"{label}_cuts", "Where a uniform number picks another case.", earlier, cuts)
        if SizeNoise.GAMMA in kinds:
            shape = law.shape  # type: ignore[attr-defined]
            fields["shape"] = function(f"{label}_shape", "Of the gamma number.", earlier, shape)
        records.append(call("JumpSize", noises=ascii(tuple(map(str, kinds))), **fields))
    return code, Group("(", records, ")")


def _write_jump(
    name: str, jump: Jump, changes: Mapping[str, sp.Expr], axes: Sequence[sp.Symbol], writer: ArrayWriter
) -> tuple[list[Statement], Group]:
    """The functions and the record. `changes` has the fields of `OperatorJump` that move."""
    sizes, moves = needed_sizes(jump, changes.values()), {}
    code, size_records = write_sizes(name, jump, sizes, writer)
    for field, change in changes.items():
        own = needed_sizes(jump, [change])
        written_in = sp.Tuple(change, *(argument for size in own for argument in jump.sizes[size].expressions))
        code += writer.function(f"{name}_{field}", "The change at a jump.", [t, *sizes], writer.numeric(change))
        moves[field] = call(
            "JumpMove",
            change=f"{name}_{field}",
            sizes=ascii(tuple(map(sizes.index, own))),
            reads=ascii(tuple(index for index, z in enumerate(axes) if written_in.has(z))),
        )
    return code, call("OperatorJump", sizes=size_records, **moves)


def _watched(jump: Jump, changes: Iterable[sp.Expr]) -> list[sp.Expr]:
    """The parts of the laws and changes that are free of the sizes. Where one of them is rough, the jumps are."""
    changes = list(changes)
    laws = [argument for size in needed_sizes(jump, changes) for argument in jump.sizes[size].expressions]

    def parts(node: sp.Basic) -> list[sp.Expr]:
        if isinstance(node, sp.Expr) and not node.has(*jump.sizes):
            return [node]
        if isinstance(node, sp.Piecewise):
            cases = [(index, when) for index, (_, when) in enumerate(node.args) if not when.has(*jump.sizes)]
            return [sp.Piecewise(*cases, (-1, True)), *(part for value, _ in node.args for part in parts(value))]
        return [part for argument in node.args for part in parts(argument)]

    return list(dict.fromkeys(part for expr in (*changes, *laws) for part in parts(expr)))


def _kinds(law: Law, noises: Sequence[sp.Symbol], draw: sp.Expr) -> tuple[list[SizeNoise], list[sp.Expr]]:
    """A uniform number that only picks a case is a choice. The second result has the levels that it is held against."""
    kinds: list[SizeNoise] = []
    cuts: list[sp.Expr] = []
    for noise, symbol in zip(law.noises, noises, strict=True):
        tests = [test for test in sp.ordered(draw.atoms(sp.Rel)) if test.has(symbol)]
        levels = [test.rhs if test.lhs == symbol else test.lhs for test in tests]
        only_picks = not draw.xreplace(dict.fromkeys(tests, sp.Dummy())).has(symbol)
        if noise is Noise.UNIFORM and only_picks and not cuts and not sp.Tuple(*levels).has(*noises):
            kinds.append(SizeNoise.CHOICE)
            cuts = [sp.S.Zero, *levels, sp.S.One]
        else:
            kinds.append(SizeNoise[noise.name])
    return kinds, cuts
