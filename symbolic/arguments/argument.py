"""From an argument, which runs on one case of the parameters, to a verdict on all of them."""

from collections.abc import Callable, Collection

import attrs
import sympy as sp
from sympy.polys.polyerrors import BasePolynomialError

from ...errors import DerivationError, InputError
from ..algebra.region import Region
from ..budget import deadline
from ..expressions.printer import text
from ..expressions.symbols import t
from ..proving.cases import Branch, Case, Literal, UndecidedError, describe
from ..proving.verdicts import CheckResult, Verdict, Witness
from ..proving.witness import find_point, steady_sign
from ..spec.model import Model
from ..spec.regions import region_of
from ..spec.specialise import with_domain_folded, with_numbers
from .identity import at_values, witness_at

Argument = Callable[[Case, Model], CheckResult]
_MOST_CASES = 200  # of the parameters; the condition leaves out any beyond these
_FIRST_SHARE = 0.6  # of the time that is left, for work that has a second step or a fallback after it
_LAST_SHARE = 0.98  # for work that has none, so that there is time to say why it stopped


def holds(reason: str) -> CheckResult:
    return CheckResult(Verdict.PROVED, reason)


def fails(reason: str, witness: Witness) -> CheckResult:
    return CheckResult(Verdict.REFUTED, reason, witness=witness)


def _branch(model: Model, literals: list[Literal], point: dict[sp.Symbol, sp.Expr] | None) -> Branch:
    return Branch(region_of(model, closed_domain=True), literals, point)


def case_of(model: Model, branch: Branch | None = None) -> Case:
    """All of the model's region; without a branch, that of the spec's values."""
    branch = branch or _branch(model, [], model.parameter_point)
    return Case(region_of(model, closed_domain=True), frozenset(model.parameters), model.ranges, branch)


def granted(case: Case, model: Model, result: CheckResult) -> bool:
    """Whether another check's result may be built on in this case."""
    if result.verdict == Verdict.CONDITIONAL and not model.functions:  # else it may rest on their values
        return case.holds(result.condition)
    return result.verdict == Verdict.PROVED


def find_witness(
    case: Case, model: Model, region: Region, quantity: str, expr: sp.Expr, signs: Collection[int]
) -> Witness | None:
    """A point of `region` where `expr`, called `quantity`, is confirmed to have one of `signs` at the spec's values."""
    if case.branch.point is None or (value := at_values(model, expr)) is sp.nan:
        return None
    target = sp.Or(*(sp.Rel(value, 0, {1: ">", 0: "==", -1: "<"}[sign]) for sign in signs))
    here, start = region.substitute(model.parameter_point), model.point | {t: sp.S.Zero}
    point = find_point(here, value.free_symbols, lambda at: steady_sign(value, at) in signs, start, target=target)
    return None if point is None else witness_at(model, point, quantity, value)


def decide(model: Model, argument: Argument) -> CheckResult:
    """For all parameters if the argument allows, else for the spec's values.

    Where functions have values, `own_functions` tries those first, and comes back here with them.
    """

    def attempt(version: Model, share: float) -> CheckResult:
        late = CheckResult(Verdict.UNKNOWN, "The argument ran out of time.")
        return deadline.attempt(deadline.remaining() * share, lambda: _explore(version, argument), late)

    model = with_domain_folded(model)
    general = attempt(model, _FIRST_SHARE if model.parameters or model.functions else _LAST_SHARE)
    if general.verdict != Verdict.UNKNOWN or not model.parameters or len(model.functions) > len(model.fitted_curves):
        return general
    try:
        result = attempt(with_numbers(model), _LAST_SHARE)
    except InputError:
        return general  # the equations have no meaning at these values
    if result.verdict == Verdict.UNKNOWN:
        return general if general.steps else result
    if result.verdict == Verdict.REFUTED:
        return result
    fixed = sp.And(*(sp.Eq(symbol, value) for symbol, value in model.parameter_point.items()))
    return attrs.evolve(result.provided(fixed), reason=f"{result.reason} This was shown for the spec's values.")


def _run(model: Model, argument: Argument, branch: Branch) -> CheckResult:
    try:
        result = argument(case_of(model, branch), model)
    except (UndecidedError, DerivationError) as error:
        result = CheckResult(Verdict.UNKNOWN, f"Not decided: {error}.")
    except (TypeError, ValueError, NotImplementedError, RecursionError, BasePolynomialError) as error:
        result = CheckResult(Verdict.UNKNOWN, f"Not decided: sympy could not carry out a step ({str(error)[:100]}).")
    return attrs.evolve(result, steps=tuple(dict.fromkeys(branch.steps)))


def _explore(model: Model, argument: Argument) -> CheckResult:
    """The argument on the case in which the spec's values lie, and then on each case that it split off."""
    own = _branch(model, [], model.parameter_point)
    result = _run(model, argument, own)
    if result.verdict == Verdict.UNKNOWN or not own.others:
        return result
    holding = [own.literals] if result.verdict == Verdict.PROVED else []
    failing = [] if holding else [own.literals]
    waiting = list(own.others)

    def run_others() -> None:
        while waiting and len(holding) + len(failing) < _MOST_CASES:
            branch = _branch(model, list(waiting[0]), None)
            outcome = _run(model, argument, branch)
            waiting.extend(branch.others)
            if outcome.verdict == Verdict.PROVED:
                holding.append(branch.literals)
            else:
                failing.append(branch.literals)
            del waiting[0]  # only here, so that a case that the time limit cuts short still waits

    deadline.attempt(deadline.remaining() * _FIRST_SHARE, run_others, None)
    steps = (f"The spec's values lie in the case {text(_together(own.literals))}.", *result.steps)
    if not failing and not waiting:
        return attrs.evolve(result, steps=(*steps, f"The other {len(holding) - 1} cases of the parameters go alike."))
    plain = sp.Or(*map(_together, holding))
    region = region_of(model)
    condition = deadline.attempt(deadline.remaining() / 2, lambda: describe(holding, failing + waiting, region), plain)
    verdict = Verdict.CONDITIONAL if result.verdict == Verdict.PROVED else result.verdict
    return attrs.evolve(result, verdict=verdict, steps=steps, condition=condition if holding else None)


def _together(literals: list[Literal]) -> sp.Basic:
    return sp.And(*(literal.relation for literal in literals))
