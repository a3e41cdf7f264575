"""The driver: a model goes in, and the text of a Python module comes out."""

from collections.abc import Callable

from ..errors import DerivationError, InputError
from ..runtime.models.capabilities.equations import GaussianFactors
from ..runtime.models.capabilities.expansions import Separable
from ..runtime.models.capabilities.grids import Grids, StockOperator, VarianceOperator
from ..runtime.models.capabilities.simulation import Kernels
from ..runtime.models.capabilities.transforms import KnownTransform, LocalVolatility
from ..symbolic.budget import deadline
from ..symbolic.checks import CHECKS
from ..symbolic.proving.verdicts import CheckResult
from ..symbolic.spec.model import Model, Spec
from ..symbolic.spec.swaprates import SwapRateModel
from ..symbolic.structure.means import stand_in, without_means
from .engines import ALL, EngineName
from .header import compiled_class, describe, with_header
from .parts import conditions
from .parts.coefficients import write_coefficients
from .parts.core import describe_core
from .parts.curve import with_curve, write_curve, write_log_contract
from .parts.expansions import write_separable
from .parts.factors import write_factors
from .parts.fitted import write_fitted_curves
from .parts.linearisation import write_linearisation
from .parts.operators import write_operators
from .parts.part import Core, Part, missing
from .parts.simulation import write_simulation, write_tangent_kernel
from .parts.swap_rate import write_swap_rate
from .parts.transforms import write_local_volatility, write_transform
from .writing.arrays import ArrayWriter
from .writing.tree import Group, call, heading, render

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


def _equations(spec: Model, results: list[CheckResult], engines: frozenset[EngineName]) -> str:
    substitute = stand_in(spec)
    model, validity = with_curve(substitute.model)
    validity = substitute.provided(validity) if spec.curve is None else None
    writer = ArrayWriter(model)
    with deadline.stage("writing the coefficients, the curve and their derivatives"):
        coefficients = write_coefficients(model, writer)
        curve = write_curve(model, writer, validity)
        log_contract = write_log_contract(model, writer, validity)
    served: dict[EngineName, Part] = {}
    for engine, (kind, write) in _ENGINES.items():
        served[engine] = write(model, writer) if engine in engines else missing(engine.left_out, kind)
    operators = _operators(model, writer)
    simulation = served.pop(EngineName.MONTE_CARLO)
    parts = [curve, log_contract, coefficients, operators, *served.values(), simulation]  # the longest is read last
    return _assembled(spec, describe_core(spec, substitute.starts, results, writer), parts)


def _assembled(model: Spec, core: Core, parts: list[Part]) -> str:
    code = [statement for part in parts for statement in part.code]
    records = [record.after(f"{kind.__name__}: ") for part in parts for kind, record in part.records.items()]
    equations = call("Equations", **core, capabilities=Group("{", records, "}"))
    code += heading("The model", "What the engines are handed, with the conditions that new values must meet.")
    return with_header(
        [*code, "", equations.after("equations = ")], describe(model), used_later=[compiled_class(model).__name__]
    )


def _operators(model: Model, writer: ArrayWriter) -> Part:
    late = missing("its operator was not written in time", StockOperator, VarianceOperator)
    with deadline.stage("writing the operators of the grids"):
        return deadline.attempt(conditions.TIME_LIMIT, lambda: write_operators(model, writer), late)


def _transform(model: Model, writer: ArrayWriter) -> Part:
    with deadline.stage("looking for a transform"):
        return write_transform(model, writer)


def _formula(model: Model, writer: ArrayWriter) -> Part:
    with deadline.stage("looking for a formula"):
        return write_local_volatility(model, writer)


def _factors(model: Model, writer: ArrayWriter) -> Part:
    late = missing("the law of the curve's factors was not written in time", GaussianFactors)
    with deadline.stage("looking for Gaussian factors"):
        return deadline.attempt(conditions.TIME_LIMIT, lambda: write_factors(model, writer), late)


def _grids(_model: Model, _writer: ArrayWriter) -> Part:
    return Part([], {Grids: call("Grids")})


def _expansions(model: Model, writer: ArrayWriter) -> Part:
    late = missing("the coefficients could not be differentiated in time", Separable)
    with deadline.stage("writing the expansions"):
        return deadline.attempt(conditions.TIME_LIMIT, lambda: write_separable(model, writer), late)


# For each engine, the capability that it asks for and the function that writes it.
_ENGINES: dict[EngineName, tuple[type, Callable[[Model, ArrayWriter], Part]]] = {
    EngineName.MONTE_CARLO: (Kernels, write_simulation),
    EngineName.FOURIER: (KnownTransform, _transform),
    EngineName.FORMULA: (LocalVolatility, _formula),
    EngineName.QUADRATURE: (GaussianFactors, _factors),
    EngineName.PDE: (Grids, _grids),
    EngineName.EXPANSION: (Separable, _expansions),
}


def generate_tangents(model: Model, scheme: str, in_all_values: bool = False) -> str:
    """A module whose `equations` is the scheme's kernel with derivatives, or None if its step has none."""
    with deadline.stage(f"differentiating the paths of {model.name}"):
        return deadline.attempt(_MOST_SECONDS, lambda: _tangents(model, scheme, in_all_values), _NO_TANGENTS)


def _tangents(model: Model, scheme: str, in_all_values: bool) -> str:
    model, _ = with_curve(without_means(model))
    body = (write_linearisation if in_all_values else write_tangent_kernel)(model, scheme)
    return _NO_TANGENTS if body is None else with_header(body)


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
