"""The driver: a model goes in, and the text of a Python module comes out."""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from ..errors import DerivationError, InputError
from ..runtime.models.capabilities import (
    Grids,
    Kernels,
    KnownTransform,
    LocalVolatility,
    Separable,
    StockOperator,
    VarianceOperator,
)
from ..symbolic.budget import deadline
from ..symbolic.checks import CHECKS
from ..symbolic.expressions.symbols import t
from ..symbolic.proving.verdicts import CheckResult
from ..symbolic.spec.model import Model, Spec
from ..symbolic.spec.swaprates import SwapRateModel
from . import schemes
from .engines import ALL, EngineName
from .header import compiled_class, with_header
from .parts import conditions
from .parts.core import describe_core, write_coefficients
from .parts.curve import with_curve, write_curve
from .parts.expansions import write_separable
from .parts.fitted import write_fitted_curves
from .parts.kernel import write_kernel
from .parts.operators import write_operators
from .parts.part import Core, Part, missing
from .parts.swap_rate import write_swap_rate
from .parts.transforms import write_local_volatility, write_transform
from .steps.flows import SOLVERS, write_flows
from .writing.arrays import ArrayWriter
from .writing.tree import Group, Statement, call, render

_MOST_SECONDS = 120.0  # for a whole module, after its checks
_NO_TANGENTS = "equations = None\n"


def generate_equations(model: Spec, engines: frozenset[EngineName] = ALL) -> str:
    """Everything but the values: the text serves for any."""
    with deadline.stage(f"generating the pricer of {model.name}"):
        if isinstance(model, SwapRateModel):
            if engines != ALL:
                raise InputError(f"engines: all engines share the code of {model.name}, a swap-rate model; name none")
            return _required(model, lambda: _swap_rate_equations(model))
        results = conditions.verdicts(model.process, CHECKS)
        return _required(model, lambda: _equations(model.process, results, engines))


def _required(model: Spec, work: Callable[[], str]) -> str:
    try:
        return deadline.within(_MOST_SECONDS, work)
    except deadline.OutOfTimeError:
        raise DerivationError(
            f"the pricer of {model.name} was not generated in {_MOST_SECONDS:g} s of CPU time. "
            "Shorter equations would help: fewer states, or numbers in place of some parameters."
        ) from None


def _equations(model: Model, results: list[CheckResult], engines: frozenset[EngineName]) -> str:
    model, validity = with_curve(model)
    writer = ArrayWriter(model)
    with deadline.stage("writing the coefficients, the curve and their derivatives"):
        coefficients = write_coefficients(model, writer)
        curve = write_curve(model, writer, validity)
    served: dict[EngineName, Part] = {}
    for engine, (kind, write) in _ENGINES.items():
        served[engine] = write(model, writer) if engine in engines else missing(engine.left_out, kind)
    operators = _operators(model, writer)
    simulation = served.pop(EngineName.MONTE_CARLO)
    parts = [curve, coefficients, operators, *served.values(), simulation]  # as they are read: the longest is last
    return _assembled(model, describe_core(model, results, writer), parts)


def _assembled(model: Spec, core: Core, parts: list[Part]) -> str:
    code = [statement for part in parts for statement in part.code]
    records = [record.after(f"{kind.__name__}: ") for part in parts for kind, record in part.records.items()]
    equations = call("Equations", **core, capabilities=Group("{", records, "}"))
    return with_header([*code, "", "", equations.after("equations = ")], used_later=[compiled_class(model).__name__])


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
    model, picks = with_curve(model)[0], schemes.pick(model, scheme)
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
    core, part = write_swap_rate(model)
    return _assembled(model, core, [part])


def generate(model: Spec, engines: frozenset[EngineName] = ALL) -> str:
    values = Group("{", [f"{name!a}: {value!r}" for name, value in model.values.items()], "}")
    return (
        generate_equations(model, engines)
        + write_fitted_curves(model)
        + render(["", call(f"model = {compiled_class(model).__name__}", "equations", values)])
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
