"""A proof for any smooth function within its range says something of the spec only if its value is such a function.

That is shown on the arguments that the function can get. Where it is not, or where any function is too much to ask, the
check is made on the value itself.
"""

import enum
from collections.abc import Callable

import attrs
import sympy as sp

from ...errors import InputError
from ..algebra.identities import edges
from ..algebra.region import Region, defined
from ..budget.memory import remembered
from ..expressions.building import substituted
from ..expressions.functions import Jet, to_jets
from ..expressions.ranges import REAL, Range, ShownInRange
from ..expressions.symbols import t
from ..proving.bisection import holds_throughout
from ..proving.verdicts import CheckResult, Verdict
from ..spec.model import Model
from ..spec.regions import region_of
from ..spec.specialise import with_closed_ranges, with_some_functions_inlined
from .identity import these_values

_ITO = 2  # derivatives that Itô's formula takes


class Shown(enum.IntEnum):
    """For which parameters something was shown."""

    NONE = 0
    THE_SPECS = 1
    ALL = 2


def with_own_functions(
    model: Model, equations: sp.Tuple, ask: Callable[[Model], CheckResult], for_any: Callable[[], CheckResult]
) -> CheckResult:
    """`for_any` is the check for any such functions, and `ask` the check of another model."""
    calls = sorted(equations.atoms(Jet), key=sp.default_sort_key)
    in_range = {call.function: Shown.ALL for call in calls}
    smooth = Shown.ALL
    for call in calls:
        in_range[call.function] = min(in_range[call.function], _in_range(model, call))
        smooth = min(smooth, _smooth(model, call))
    within = min(in_range.values(), default=Shown.ALL)
    qualified = min(within, smooth)
    if qualified == Shown.ALL and for_any().verdict != Verdict.UNKNOWN:
        return for_any()
    if len(model.functions) > len(model.fitted_curves):
        try:
            own = ask(with_some_functions_inlined(model))
        except InputError as error:
            return CheckResult(Verdict.UNKNOWN, f"With the functions' values the equations have no meaning: {error}.")
        if own.verdict == Verdict.PROVED and within == Shown.ALL and for_any().verdict == Verdict.PROVED:
            return for_any()
        if own.verdict != Verdict.UNKNOWN or qualified == Shown.NONE:
            why = "This is for the spec's own functions."
            if doubtful := " and ".join(name for name, shown in in_range.items() if shown != Shown.ALL):
                why += f" The value of {doubtful} was not shown to keep to its range."
            return _lowered(own, sp.true, why)
    if qualified == Shown.ALL:
        return for_any()
    fixed = these_values(model, *calls, *(bound for call in calls for bound in _bounds(model, call)))
    return _lowered(for_any(), fixed, "The functions keep to their ranges at the spec's values.")


def _lowered(result: CheckResult, condition: sp.Basic, why: str) -> CheckResult:
    return attrs.evolve(result.provided(condition), reason=f"{result.reason} {why}")


def _bounds(model: Model, call: Jet) -> list[sp.Basic]:
    return list(model.functions[call.function].range.relations(sp.Function(call.function)(t)))


@remembered(256)
def _in_range(model: Model, call: Jet) -> Shown:
    """A fitted curve is held against its range, at the spec's values, when the model is checked or compiled."""
    entry = model.functions[call.function]
    if isinstance(entry, ShownInRange):
        return Shown.ALL
    if call.function in model.fitted_curves:
        return Shown.THE_SPECS if entry.range.free_symbols else Shown.ALL
    return _shown(model, call, [*entry.range.relations(entry.value), *defined([entry.value])])


@remembered(256)
def _smooth(model: Model, call: Jet) -> Shown:
    """A fitted curve is used only at times, and its slope only if it has one. That too is tested with its range."""
    if call.function in model.fitted_curves:
        return Shown.ALL
    value = to_jets(model.functions[call.function].value)
    return Shown.NONE if edges(value) else _shown(model, call, defined([value], call.order + _ITO))


def _shown(model: Model, call: Jet, claims: list[sp.Basic]) -> Shown:
    """The claims are on the function's value, with t for its argument."""
    try:
        region, argument = region_of(with_closed_ranges(model), closed_domain=True), model.inline(call.argument)
    except InputError:  # the jumps have no meaning at an end
        return Shown.NONE
    point, span = model.parameter_point, _span(model, argument, region)
    shown = Shown.ALL
    for claim in claims:
        if region.implies(at_argument := claim.xreplace({t: argument})) or holds_throughout(claim, t, span):
            continue
        if not claim.free_symbols.union(span.free_symbols, argument.free_symbols) & point.keys():
            return Shown.NONE
        try:
            here = region.substitute(point).implies(substituted(at_argument, point))
            if not (here or holds_throughout(substituted(claim, point), t, span.substitute(point))):
                return Shown.NONE
        except TypeError:  # a comparison with something that is not a real number
            return Shown.NONE
        shown = Shown.THE_SPECS
    return shown


def _span(model: Model, argument: sp.Expr, region: Region) -> Range:
    """An interval that holds the argument."""
    if argument in model.states:
        return with_closed_ranges(model).ranges[argument]
    if argument in model.ranges:
        return model.ranges[argument]
    return Range(sp.S.Zero, lower_closed=True) if region.implies(argument >= 0) else REAL
