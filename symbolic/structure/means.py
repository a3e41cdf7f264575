"""The value of `mean(f)`, and the ordinary model that stands in for one that has means.

mean(f) at t is E[f(t, Z(t))] from today's states, so it is a function of t, the parameters and those states. In the
stand-in today's states are parameters of their own, such as X_0 beside the running X. Whatever is sound for parameters
and functions of time is then sound for means, and new values need no new algebra.

`expectations.py` solves the backward equation. That solution is the expectation, and finite, in the two cases taken
here: polynomials times exponentials of Gaussian factors, and polynomials of a polynomial diffusion (see
`polynomials.py`).

A long sum does not show its sign, but f does. So the mean of an f that is never negative stays a named function, with
the range that f gives it. That also keeps its formula out of the algebra.
"""

import itertools
from collections.abc import Collection
from typing import Any

import attrs
import sympy as sp

from ...errors import DerivationError, InputError
from ..algebra.region import Region, defined
from ..budget import deadline
from ..budget.memory import recall
from ..expressions.functions import Jet, diff, inline_functions, to_jets
from ..expressions.intervals import SIGNS_OF, Evaluator
from ..expressions.means import averaged, means_in, written_parts
from ..expressions.printer import text
from ..expressions.ranges import POSITIVE, Declaration, Range, ShownInRange
from ..expressions.symbols import RESERVED, S, t
from ..proving.verdicts import CheckResult
from ..spec.model import Model
from ..spec.regions import region_of
from ..spec.specialise import mapped, with_functions_inlined
from .expectations import mean_from_today
from .gaussian_means import as_function_of_index
from .polynomials import has_moments_for, is_polynomial
from .states import Structure, U, structure_of

_SECONDS = 40.0  # for all the means of a model
_NONNEGATIVE = Range(sp.S.Zero, lower_closed=True)
_KNOWN = (
    "polynomials and exponentials of Gaussian states, and for polynomials of a polynomial diffusion "
    "whose jumps, if it has any, have finite moments beyond that degree"
)


@attrs.frozen
class StandIn:
    """A model without means that has the same law, wherever `condition` holds."""

    model: Model
    starts: dict[sp.Symbol, sp.Symbol] = attrs.Factory(dict)  # its last parameters, to the states that start at them
    condition: sp.Basic = sp.true  # on its parameters, among its assumptions: what makes a mean positive
    legend: tuple[str, ...] = ()  # what its new names stand for

    def for_the_spec(self, result: CheckResult) -> CheckResult:
        """A verdict on the stand-in, as one on the model that it stands for."""
        if self.condition != sp.true:
            result = result.provided(self.condition)
        result = attrs.evolve(result, steps=(*self.legend, *result.steps))
        if result.condition is None or not result.condition.has(*self.starts):
            return result
        reason = f"{result.reason} States in the condition are at today's values."
        return attrs.evolve(result, condition=self.in_states(result.condition), reason=reason)

    def provided(self, condition: sp.Basic | None) -> sp.Basic | None:
        """What is shown of the stand-in under a condition, or None for always, holds of the model under this one."""
        both = self.condition if condition is None else self.condition & condition
        return None if both == sp.true else self.in_states(both)

    def in_states(self, condition: sp.Basic) -> sp.Basic:
        """A condition on its parameters, as one on the values of the model that it stands for."""
        return condition.xreplace(self.starts)


def without_means(model: Model) -> Model:
    return stand_in(model).model


def with_means_written_out(model: Model) -> Model:
    """For algebra in which parameters move, and the means with them."""
    model = without_means(model)
    values = {str(f): entry.value for f, entry in model.functions.items() if isinstance(entry, ShownInRange)}
    others = {f: entry for f, entry in model.functions.items() if str(f) not in values}
    return mapped(model, lambda expr: inline_functions(expr, values), functions=others) if values else model


def on_its_own(model: Model) -> Model:
    """A model derived from a stand-in, for a user. Its ranges may be changed, so it takes nothing on trust."""
    functions = {f: Declaration(entry.value, entry.range) for f, entry in model.functions.items()}
    return model if functions == dict(model.functions) else model.replace(functions=functions)


def stand_in(model: Model) -> StandIn:
    """Raises InputError if a mean has no known value."""
    if not model.has_means:
        return StandIn(model)
    found: StandIn = recall(model.shared, "stand-in", lambda: _in_time(model))
    values = model.values | {start.name: model.values[z.name] for start, z in found.starts.items()}
    if not Evaluator(model.point).truth(found.in_states(found.condition)):
        return _in_time(model)
    return attrs.evolve(found, model=found.model.with_values(values))


def _in_time(model: Model) -> StandIn:
    try:
        with deadline.stage("working out the means"):
            return deadline.within(_SECONDS, lambda: _stand_in(model))
    except deadline.OutOfTimeError:
        raise InputError(f"the means of {model.name} were not worked out in {_SECONDS:g} s") from None


def _stand_in(model: Model) -> StandIn:
    found = StandIn(model)
    while found.model.has_means:
        found = _without(found, _next_mean(found.model))
    return found


def _next_mean(model: Model) -> Jet:
    """A mean that waits for no other. Reading the model has shown that none waits for itself."""
    means = means_in(written_parts(sp.Tuple(*model.expressions)))
    return next(node for node in means if not means_in(model.law_of(averaged(node))))


def _without(found: StandIn, node: Jet) -> StandIn:
    model, f = found.model, averaged(node)
    assert f is not None
    _require_future(model, f)
    value = _expected(model, f)
    known = {z: start for start, z in found.starts.items()}
    needed = [z for z in model.states if value.has(z) or f.has(z)]
    new = {z: sp.Symbol(_fresh(f"{z}_0", _names(model))) for z in needed if z not in known}
    today = known | new
    value = value.xreplace(today)
    fields: dict[str, Any] = {"parameters": {**model.parameters, **{new[z]: model.states[z] for z in new}}}

    legend = [f"{start} is today's value of {z}." for z, start in new.items()]
    bounds, condition = _range(model, f)
    condition = condition.xreplace(today)
    if bounds is None or value.has(Jet) or _is_better_written_out(model, node, value, bounds):
        condition = sp.true
    else:
        name = _fresh("mean", _names(model) | {"mean"})
        fields["functions"] = {**model.functions, name: ShownInRange(value, bounds)}
        fields["assume"] = (*model.assume, condition)
        value = to_jets(sp.Function(name)(t))
        legend.append(f"{name}(t) is mean({text(f)}), which lies in {text(bounds)}.")

    def replaced(expr: sp.Basic) -> sp.Basic:
        apart = _set_apart(expr, node.function) if bounds == POSITIVE else expr
        return inline_functions(apart, {node.function: value})

    starts = found.starts | {start: z for z, start in new.items()}
    return StandIn(mapped(model, replaced, **fields), starts, found.condition & condition, (*found.legend, *legend))


def _require_future(model: Model, f: sp.Expr) -> None:
    """The formula goes on before today, where it is no mean and need not keep to the range of one."""
    region = region_of(model)
    for call in means_in(written_parts(sp.Tuple(*model.expressions))):
        if averaged(call) == f and not region.implies(call.argument >= 0):
            raise InputError(f"{text(call)}: its time may be before today; write Max({text(call.argument)}, 0)")


def _set_apart(expr: sp.Basic, positive: str) -> sp.Basic:
    """sqrt(a/m) as sqrt(a)/sqrt(m). With a long m, sympy would spend minutes on the branch of that root."""
    calls = {call: sp.Dummy(positive=True) for call in means_in(expr) if call.function == positive and not call.order}
    return expr.xreplace(calls).xreplace({name: call for call, name in calls.items()})


def _is_better_written_out(model: Model, node: Jet, value: sp.Expr, bounds: Range) -> bool:
    """A written curve may rest on the mean's value. A name is then given only where its sign is needed and hidden."""
    if model.curve is None:
        return False
    needs = sp.Tuple(*defined(map(to_jets, model.expressions)))
    is_sign_needed = any(call.function == node.function for call in means_in(needs))
    signs = SIGNS_OF[">=" if bounds.lower_closed else ">"]
    return not is_sign_needed or region_of(model).evident_signs(value) <= signs


def _names(model: Model) -> set[str]:
    symbols = (*model.parameters, *model.states, *model.definitions, *model.drivers)
    return {*RESERVED, *model.function_names, *(symbol.name for symbol in symbols)}


def _fresh(wanted: str, taken: Collection[str]) -> str:
    candidates = itertools.chain([wanted], (f"{wanted}_{number}" for number in itertools.count(1)))
    return next(name for name in candidates if name not in taken)


def _expected(model: Model, f: sp.Expr) -> sp.Expr:
    """E f(t, Z(t)), in which the states stand for their values today."""
    structure = structure_of(model)
    refusal = f"mean({text(f)}) cannot be worked out"
    inputs = structure.inputs(to_jets(model.law_of(f)))
    if S in inputs:
        raise InputError(f"{refusal}: it depends on the stock, whose value today is the market's and not the model's")
    for hyperbolic in (sp.sinh, sp.cosh):
        f = f.rewrite(hyperbolic, sp.exp) if f.has(hyperbolic) else f
    try:
        if not (_is_gaussian(structure, f, inputs) or has_moments_for(structure, f, inputs)):
            raise InputError(f"{refusal}, and may be infinite. A mean is known for {_KNOWN}")
        try:
            return mean_from_today(structure, f)
        except DerivationError:
            if len(model.functions) == len(model.fitted_curves):
                raise
            return mean_from_today(structure_of(with_functions_inlined(model)), model.inline(f))
    except DerivationError as error:
        raise InputError(f"{refusal}: {error}") from None


def _is_gaussian(structure: Structure, f: sp.Expr, inputs: list[sp.Symbol]) -> bool:
    """Whether f is a polynomial in jointly Gaussian coordinates and in exponentials of their linear combinations."""
    if not set(inputs) <= structure.gaussian.keys():
        return False
    coordinates = {z: sp.Dummy(real=True) for z in inputs}
    flat = sp.expand_log(f.xreplace({z: structure.gaussian[z].back.xreplace({U: y}) for z, y in coordinates.items()}))
    names = list(coordinates.values())

    def is_exponential(node: sp.Expr) -> bool:
        if isinstance(node, sp.exp):
            return is_polynomial(node.exp, names) and not any(diff(node.exp, y).has(*names) for y in names)
        if node.is_Pow and not node.exp.has(*names):
            return all(is_exponential(part) or not part.has(*names) for part in sp.Mul.make_args(node.base))
        return False

    def is_known(node: sp.Expr) -> bool:
        if node.is_Symbol or not node.has(*names) or is_exponential(node):
            return True
        is_whole_power = node.is_Pow and node.exp.is_Integer and node.exp > 0
        return bool(node.is_Add or node.is_Mul or is_whole_power) and all(map(is_known, node.args))

    return is_known(flat)


def _range(model: Model, f: sp.Expr) -> tuple[Range | None, sp.Basic]:
    """The range of mean(f) if f is never negative, and the condition on today's states under which that is so.

    The mean is positive if f is. It is also positive if f is positive at today's states and does not depend on time,
    provided that the states can be near today's at any later time, as Gaussian factors with noise of their own can.
    """
    structure = structure_of(model)
    whole = region_of(model)
    region = Region(tuple(fact for fact in whole.facts if fact not in model.domain), whole.functions)
    if not region.implies(f >= 0):
        return None, sp.true
    if region.implies(f > 0):
        return POSITIVE, sp.true
    if not f.has(t) and _has_full_support(structure, f):
        is_base_enough = f.is_Pow and f.exp.is_even
        condition = sp.Ne(f.base, 0) if is_base_enough else f > 0
        if not condition.has(Jet) and Evaluator(model.point).truth(condition):
            return POSITIVE, condition
    return _NONNEGATIVE, sp.true


def _has_full_support(structure: Structure, f: sp.Expr) -> bool:
    """Whether what f depends on is Gaussian, with a covariance rate that is never singular: states, or one index."""
    states = [z for z in structure.states if f.has(z)]
    if not set(states) <= structure.gaussian.keys():
        return False
    forward = [structure.gaussian[z].forward for z in states]
    if forward == states and f.is_polynomial(*states) and (found := as_function_of_index(f, states)):
        index, _ = found
        forward = [index]
    rates = sp.Matrix([[structure.between_jumps.system.covariation(a, b) for a in forward] for b in forward])
    return structure.region.implies(sp.factor(rates.det()) > 0)
