"""The driver: a model goes in, and the text of a Python module comes out."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import sympy as sp

from ..errors import DerivationError, InputError
from ..runtime.models.capabilities import (
    Coefficients,
    Curve,
    Grids,
    Kernels,
    KnownTransform,
    LocalVolatility,
    Separable,
    StockOperator,
    SwapRate,
    VarianceOperator,
)
from ..symbolic.algebra.series import limit
from ..symbolic.budget import deadline
from ..symbolic.checks import CHECKS
from ..symbolic.derivations.curve import candidate
from ..symbolic.expressions.symbols import S, t, x
from ..symbolic.proving.verdicts import CheckResult, Verdict
from ..symbolic.spec.model import Model
from ..symbolic.spec.swaprates import SwapRateModel
from . import schemes
from .engines import ALL, EngineName
from .header import with_header
from .parts import conditions
from .parts.expansions import write_separable
from .parts.fitted import write_fitted_curves
from .parts.kernel import write_kernel
from .parts.operators import write_operators
from .parts.part import Part, missing
from .parts.transforms import write_local_volatility, write_transform
from .schemes.stock import has_variance
from .steps.flows import SOLVERS, write_flows
from .writing.arrays import ArrayWriter
from .writing.printers import ArrayPrinter
from .writing.tree import Group, Statement, call, render

_MOST_SECONDS = 120.0  # for a whole module, after its checks
_NO_TANGENTS = "equations = None\n"


def generate_equations(model: Model | SwapRateModel, engines: frozenset[EngineName] = ALL) -> str:
    """Everything but the values: the text serves for any."""
    with deadline.stage(f"generating the pricer of {model.name}"):
        if isinstance(model, SwapRateModel):
            if engines != ALL:
                raise InputError(f"engines: all engines share the code of {model.name}, a swap-rate model; name none")
            return _required(model, lambda: _swap_rate_equations(model))
        results = conditions.verdicts(model, CHECKS)
        return _required(model, lambda: _equations(model, results, engines))


def _required(model: Model | SwapRateModel, work: Callable[[], str]) -> str:
    try:
        return deadline.within(_MOST_SECONDS, work)
    except deadline.OutOfTimeError:
        raise DerivationError(
            f"the pricer of {model.name} was not generated in {_MOST_SECONDS:g} s of CPU time. "
            "Shorter equations would help: fewer states, or numbers in place of some parameters."
        ) from None


def _equations(model: Model, results: list[CheckResult], engines: frozenset[EngineName]) -> str:
    model, validity = _with_curve(model)
    writer = ArrayWriter(model)
    with deadline.stage("writing the coefficients, the curve and their derivatives"):
        coefficients = _coefficients(model, writer)
        curve = _curve(model, writer, validity)
    served: dict[EngineName, Part] = {}
    for engine, (kind, write) in _ENGINES.items():
        served[engine] = write(model, writer) if engine in engines else missing(engine.left_out, kind)
    operators = _operators(model, writer)
    simulation = served.pop(EngineName.MONTE_CARLO)
    parts = [curve, coefficients, operators, *served.values(), simulation]  # as they are read: the longest is last
    guards = [conditions.guard(result, model, writer.names) for result in results if result.verdict != Verdict.PROVED]
    core = _description(model, writer)
    core["constraints"] = conditions.constraints(model, writer.names)
    core["guards"] = Group("(", guards, ")")
    core["bounds"] = "bounds"
    return _assembled(core, parts, "CompiledModel")


def _assembled(core: dict[str, str | Group], parts: list[Part], model_class: str) -> str:
    code = [statement for part in parts for statement in part.code]
    records = [record.after(f"{kind.__name__}: ") for part in parts for kind, record in part.records.items()]
    equations = call("Equations", **core, breaks="breaks", capabilities=Group("{", records, "}"))
    return with_header([*code, "", "", equations.after("equations = ")], used_later=[model_class])


def _coefficients(model: Model, writer: ArrayWriter) -> Part:
    """With them come `bounds` and `breaks`, which the core refers to."""
    functions = writer.coefficients()
    own = {name: name for name in functions if name in attrs.fields_dict(Coefficients)}
    record = call("Coefficients", drivers=ascii(tuple(driver.motion for driver in model.drivers)), **own)
    return Part([statement for code in functions.values() for statement in code], {Coefficients: record})


def _curve(model: Model, writer: ArrayWriter, validity: sp.Basic | None) -> Part:
    if model.curve is None:
        return missing("the curve has no closed form", Curve)
    functions = writer.curves()
    fields: dict[str, str | Group] = {
        "value": "curve",
        "gradient": "curve_gradient",
        "integral": "curve_integral",
        "integral_gradient": "curve_integral_gradient",
        "needs_stock": ascii(bool(sp.Tuple(model.curve).has(S))),
        "has_closed_integral": ascii(writer.closed_integral is not None),
    }
    if validity is not None:
        fields["condition"] = conditions.condition(validity, writer.names)
    return Part([statement for code in functions.values() for statement in code], {Curve: call("Curve", **fields)})


def _operators(model: Model, writer: ArrayWriter) -> Part:
    late = missing("its operator was not written in time", StockOperator, VarianceOperator)
    with deadline.stage("writing the operators of the grids"):
        return deadline.attempt(conditions.TIME_LIMIT, lambda: write_operators(model, writer), late)


def _simulation(model: Model, writer: ArrayWriter) -> Part:
    kernels = _kernels(model, writer)
    record = call("Kernels", by_scheme=kernels.table, needs=ascii(kernels.needs), skew="skew")
    return Part(kernels.code, {Kernels: record})


def _transform(model: Model, writer: ArrayWriter) -> Part:
    with deadline.stage("looking for a transform"):
        return write_transform(model, writer)


def _formula(model: Model, writer: ArrayWriter) -> Part:
    with deadline.stage("looking for a formula"):
        return write_local_volatility(model, writer)


def _grids(_model: Model, _writer: ArrayWriter) -> Part:
    return Part([], {Grids: call("Grids")})


def _expansions(model: Model, writer: ArrayWriter) -> Part:
    late = missing("the coefficients could not be differentiated in time", Separable)
    with deadline.stage("writing the expansions"):
        return deadline.attempt(conditions.TIME_LIMIT, lambda: write_separable(model, writer), late)


# For each engine, the capability that it asks for and the function that writes it.
_ENGINES: dict[EngineName, tuple[type, Callable[[Model, ArrayWriter], Part]]] = {
    EngineName.MONTE_CARLO: (Kernels, _simulation),
    EngineName.FOURIER: (KnownTransform, _transform),
    EngineName.FORMULA: (LocalVolatility, _formula),
    EngineName.PDE: (Grids, _grids),
    EngineName.EXPANSION: (Separable, _expansions),
}


def generate_tangents(model: Model, scheme: str) -> str:
    """A module whose `equations` is the scheme's kernel with derivatives, or None if its step has none."""
    with deadline.stage(f"differentiating the paths of {model.name}"):
        return deadline.attempt(_MOST_SECONDS, lambda: _tangents(model, scheme), _NO_TANGENTS)


def _tangents(model: Model, scheme: str) -> str:
    model, picks = _with_curve(model)[0], schemes.pick(model, scheme)
    assert picks is not None
    step, stock = schemes.write_step(model, picks)
    whole, writer = sp.Tuple(*(value for _, value in step.assignments)), ArrayWriter(model)
    switches = [s for part in (*model.dynamics.values(), model.stock or sp.S.Zero) for s in part.atoms(sp.Rel, sp.sign)]
    if whole.has(sp.Function("chi_square")) or any(switch.free_symbols - {t} for switch in switches):
        return _NO_TANGENTS
    statements, record = write_kernel(scheme, step, stock, {}, writer, with_tangents=True)
    return with_header(
        [
            *write_flows(set(SOLVERS) & whole.free_symbols, writer),
            *statements,
            "",
            record.after("equations = "),
        ]
    )


def _swap_rate_equations(model: SwapRateModel) -> str:
    process, writer = model.process, ArrayWriter(model.process)
    code: list[Statement] = []
    breaks = []
    if model.xi is not None:
        curve = process.inline(process.read("xi(t)")).xreplace({t: x})
        code += writer.function("curve", "Today's forward variance.", [x, t], writer.numeric(curve))
        breaks = writer.breaks(curve, x)
    code += writer.function("breaks", "Where the curve is not smooth.", [], breaks)
    rows = [writer.numeric(row) for row in (model.drift, model.g, model.rho)]
    code += writer.function("coefficients", "The drift, g and rho.", [], rows)
    record = call(
        "SwapRate",
        is_proxy=ascii(model.is_proxy),
        coefficients="coefficients",
        curve="None" if model.xi is None else "curve",
    )
    core: dict[str, str | Group] = {
        "name": ascii(model.name),
        "parameters": ascii(tuple(model.values)),
        "constraints": conditions.constraints(process, writer.names, with_states=False),
    }
    return _assembled(core, [Part(code, {SwapRate: record})], "CompiledSwapRateModel")


def generate(model: Model | SwapRateModel, engines: frozenset[EngineName] = ALL) -> str:
    values = Group("{", [f"{name!a}: {value!r}" for name, value in model.values.items()], "}")
    kind = "CompiledModel" if isinstance(model, Model) else "CompiledSwapRateModel"
    return (
        generate_equations(model, engines)
        + write_fitted_curves(model if isinstance(model, Model) else model.process)
        + render(["", call(f"model = {kind}", "equations", values)])
    )


def _with_curve(model: Model) -> tuple[Model, sp.Basic | None]:
    """A missing curve is derived if it has a closed form. With it comes the condition under which it is right."""
    if model.curve is not None:
        return model, None
    try:
        with deadline.stage("deriving the curve"):
            derived, result = deadline.within(3 * conditions.TIME_LIMIT, lambda: candidate(model))
    except (DerivationError, deadline.OutOfTimeError):
        return model, None
    return (
        (model, None) if result.verdict != Verdict.PROVED and result.condition is None else (derived, result.condition)
    )


class _Kernels(NamedTuple):
    code: list[Statement]
    table: Group  # the kernel of each choice that fits the model
    needs: dict[str, str]  # what each other choice lacks


def _kernels(model: Model, writer: ArrayWriter) -> _Kernels:
    """Euler's scheme needs no structure, so it stands in if the search for a better one is too long."""

    def best() -> _Kernels:
        chosen = {choice: picks for choice in schemes.CHOICES if (picks := schemes.pick(model, choice)) is not None}
        needs = {choice: need for choice, (_, need) in schemes.CHOICES.items() if choice not in chosen}
        return _Kernels(*_write_kernels(model, writer, chosen), needs)

    with deadline.stage("choosing and writing the schemes"):
        if (found := deadline.attempt(3 * conditions.TIME_LIMIT, best, None)) is not None:
            return found
        plain = dict.fromkeys(("auto", "euler"), schemes.pick(model, "euler") or {})
        needs = {choice: "structure that was not found in time" for choice in schemes.CHOICES if choice not in plain}
        return _Kernels(*_write_kernels(model, writer, plain), needs)


def _write_kernels(
    model: Model, writer: ArrayWriter, chosen: dict[str, schemes.Picks]
) -> tuple[list[Statement], Group]:
    """Choices that come to the same picks share a kernel."""
    code: list[Statement] = []
    names: dict[tuple[type, ...], str] = {}
    entries, tables = [], set[sp.Symbol]()
    for choice, picks in chosen.items():
        if (key := tuple(picks.values())) not in names:
            step, stock = schemes.write_step(model, picks)
            tables |= set(SOLVERS) & sp.Tuple(*(value for _, value in step.assignments)).free_symbols
            if not names:
                code += writer.function(
                    "skew", "The slope of log volatility in the stock.", [t], writer.numeric(stock.skew)
                )
            names[key] = f"{choice}_kernel"
            statements, record = write_kernel(choice, step, stock, {z.name: s.name for z, s in picks.items()}, writer)
            code += [*statements, "", "", record.after(f"{names[key]} = ")]
        entries.append(f"{choice!r}: {names[key]}")
    return [*write_flows(tables, writer), *code], Group("{", entries, "}")


def _what_variance_needs(model: Model) -> sp.Tuple:
    inputs = model.motion.inputs(model.short_variance)
    covariances = (model.motion.covariation(a, b) for a in inputs for b in inputs)
    return sp.Tuple(model.short_variance, *inputs, *map(model.motion.generator, inputs), *covariances)


def _description(model: Model, writer: ArrayWriter) -> dict[str, str | Group]:
    show, declared = ArrayPrinter(writer.names), (*model.parameters.items(), *model.states.items())
    limits = []
    for symbol, entry in declared:
        ends = ((entry.range.lower, -sp.oo), (entry.range.upper, sp.oo))
        limits.append(f"{symbol.name!a}: ({', '.join(show(end if end.is_number else far) for end, far in ends)})")
    today = model.inline(_what_variance_needs(model) if model.curve is None else model.curve)
    today = today if model.curve is None or (at_zero := limit(today, {t: sp.S.Zero})) is sp.nan else at_zero
    facts = {
        "name": model.name,
        "parameters": tuple(symbol.name for symbol in model.parameters),
        "states": tuple(symbol.name for symbol in model.states),
        "has_stock": model.stock is not None,
        "has_variance": has_variance(model),
        "curve_inputs": tuple(symbol.name for symbol, _ in declared if today.has(symbol)),
    }
    return {**{key: ascii(value) for key, value in facts.items()}, "limits": Group("{", limits, "}")}
