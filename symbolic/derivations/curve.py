"""The curve from the dynamics: G(z; x) = E[variance at x]. Buehler (2006a), Remark 2.4."""

from ...errors import DerivationError
from ..algebra.forms import size
from ..budget import deadline
from ..checks import TIME_LIMIT, check, check_moments
from ..dynamics.kinds import DIFFUSIONS
from ..expressions.functions import from_jets, to_jets
from ..expressions.matrices import ExpEntry
from ..expressions.symbols import S
from ..proving.verdicts import CheckResult, Verdict
from ..spec.model import Model
from ..spec.specialise import with_functions_inlined
from ..structure.expectations import expectation
from ..structure.polynomials import has_all_moments
from ..structure.states import structure_of

_CONFIRMING = ("hjm", "short_variance", "curve_martingale")
_LONG = 300  # nodes, of a curve whose HJM equation takes seconds to multiply out
_LEAST_SECONDS = 1e-3  # a check's time limit must be positive


def candidate(model: Model) -> tuple[Model, CheckResult]:
    """The model with the solution of its backward equation as curve, and whether that is the expectation.

    If an integral of a declared function has no closed form, the functions are replaced by their values.
    A long curve of a polynomial diffusion is checked by its generator alone.
    """
    derived = solved(model)
    share = max(min(deadline.remaining() / len(_CONFIRMING), TIME_LIMIT), _LEAST_SECONDS)
    is_long = derived.curve.has(ExpEntry) or size(derived.curve) > _LONG
    if is_long and has_all_moments(structure_of(model), to_jets(model.short_variance)):
        return derived, check_moments(derived.replace(curve=None), share)
    return derived, CheckResult.all_of(check(derived, _CONFIRMING, share).results)


def with_curve(model: Model) -> Model:
    derived, result = candidate(model)
    if result.verdict in (Verdict.REFUTED, Verdict.UNKNOWN):
        raise DerivationError(
            f"the backward equation was solved, but {result.name} is {result.verdict}. {result.grounds()}"
        )
    return derived


def seems_closed(model: Model) -> bool:
    """Whether there is a curve or a candidate for one, without the checker's word on it."""
    try:
        return model.curve is not None or solved(model).curve is not None
    except DerivationError:
        return False


def solved(model: Model) -> Model:
    """The model with the solution of its backward equation as curve, unchecked."""
    model.motion.require(DIFFUSIONS)
    try:
        return _with_solution(model)
    except DerivationError:
        if not model.functions:
            raise
        return _with_solution(with_functions_inlined(model))


def _with_solution(model: Model) -> Model:
    variance, structure = to_jets(model.short_variance), structure_of(model)
    if S in structure.inputs(variance) or model.stock_range.closed_ends not in ([], [0]):
        bounds = model.stock_range
        if bounds.closed_ends or not structure.region.implies(bounds.lower >= 0):
            raise DerivationError("the variance depends on a stock that may stop or reach zero")
    curve = from_jets(expectation(structure, variance))
    return model.replace(curve=curve, variance=model.short_variance if model.stock is None else model.variance)
