"""What a fit does with a spec's declared functions: today's curve goes through the swaps, and any can move at knots.

To move a function, the fit searches a spec of its own, in which the values at the knots are further parameters. Code is
generated for that spec once, with derivatives in them. What the user gets back has the values in a table instead.

Where the stock jumps, the function that stands for today's curve may leave out the variance of the jumps, and it is not
the log contract's curve. It is then the curve at which the model reprices the swaps, at the model's present values.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from .api import spec_of, symbolic_model, vetted
from .errors import InputError, unknown
from .runtime.calibration import knots as on_knots
from .runtime.calibration.result import Fit
from .runtime.calibration.search import Search
from .runtime.calibration.targets import EVERYTHING, target_of
from .runtime.market.variance import VarianceCurve
from .runtime.models.capabilities.equations import Accrual, Coefficients
from .runtime.models.compiled import CompiledModel
from .runtime.quotes.from_swaps import variance_curve
from .runtime.quotes.records import SwapQuotes
from .runtime.support.terms import checked
from .runtime.support.types import Array

if TYPE_CHECKING:
    from .symbolic.expressions.tabulated import Knots, MovingKnots, Tabulated

Request = dict[str, list[float] | None]  # for each function that is to move, its knots if they were given

_MOST_KNOTS = 50  # of one function
_MOST_ROUNDS = 12  # of taking the jumps out of a curve
_ROUNDING = 1e-11  # relative, of a swap that a curve reproduces
_SAME = 1e-5  # relative, of a state that is the curve's value today
_INSIDE = 1e-3  # how far a start from swaps stays from an end of the range, as a share of that end


def function_names(model: Any) -> list[str]:
    """A compiled model has none: their values are part of its code."""
    return [] if isinstance(model, CompiledModel) else spec_of(model).function_names


def free_curve_function(model: Any, held: Iterable[str] = ()) -> str | None:
    """The declared function that is today's forward variance curve, unless it is held. Kept in the cache."""
    if not set(function_names(model)) - set(held):
        return None
    from .codegen.cache import stored
    from .symbolic.budget.memory import recall
    from .symbolic.spec.specfile import to_toml

    def find() -> str:
        from .symbolic.derivations.curve_function import curve_function_of

        return curve_function_of(model.process) or ""

    def load() -> str:
        return stored("curve-function", to_toml(model, with_values=False), find)

    name = model.curve_argument or recall(model.shared, "curve function", load)
    return name if name and name not in held else None


def with_curve(
    model: Any, function: str, curve: VarianceCurve, spot: float = 1.0, accrual: Accrual = Accrual.VARIANCE
) -> Any:
    """The model with the function's value and the states at which `curve` is today's, in that accrual."""
    fitted = _with_function(model, function, curve, spot)
    return _net_of_jumps(fitted, function, curve, spot, accrual) if stock_jumps(model) else fitted


def stock_jumps(model: Any) -> bool:
    return bool(getattr(model, "jumps", None)) and vetted(model, check=False).has_two_curves


def is_the_markets(model: Any, function: str, swaps: SwapQuotes, spot: float) -> bool:
    """Whether the curve through these swaps, as the function's value, reprices them whatever the jumps are."""
    if swaps.replicated:
        return False
    curve = variance_curve(swaps)
    own = vetted(_with_function(model, function, curve, spot), check=False).swap_variance(curve.maturities, spot)
    return bool(np.allclose(own, curve.vols**2, rtol=_SAME, atol=0))


def _with_function(model: Any, function: str, curve: VarianceCurve, spot: float) -> Any:
    return _with_states_for(model.with_values({function: curve}), SwapQuotes(curve.maturities, curve.vols), spot)


def _net_of_jumps(model: Any, function: str, curve: VarianceCurve, spot: float, accrual: Accrual) -> Any:
    """By the secant method at each maturity. The model starts with `curve` itself as the function's value."""

    def misses(version: Any) -> Array:
        seen = vetted(version, check=False).accruing(accrual)
        return np.asarray(seen.swap_variance(curve.maturities, spot) - curve.vols**2)

    variances, miss = curve.vols**2, misses(model)
    slopes = np.maximum(1 + miss / variances, 1.0)  # at first as if the function were a factor: that errs short
    for _ in range(_MOST_ROUNDS):
        if np.all(abs(miss) <= _ROUNDING * curve.vols**2):
            break
        step = -miss / slopes
        try:
            net = attrs.evolve(curve, vols=np.sqrt(np.maximum(variances + step, 0.0)))
        except InputError:
            raise InputError(
                f"{model.name}: the jumps alone give more variance than the swaps have, so {function} would be "
                "negative; lower their intensity or their sizes"
            ) from None
        model = _with_function(model, function, net, spot)
        variances, rise = variances + step, misses(model) - miss
        is_telling = abs(step) > _SAME * variances
        slopes[is_telling] = np.clip(rise[is_telling] / step[is_telling], 1.0, None)
        miss = miss + rise
    return model


def _with_states_for(model: Any, swaps: SwapQuotes, spot: float) -> Any:
    if not model.states:
        return model
    compiled = vetted(model, check=False)
    states = states_of_the_curve(compiled)
    target = target_of(compiled, swaps, spot, None, None, EVERYTHING, EVERYTHING) if states else None
    if target is None:
        return model
    targets = [target]
    if compiled.has_two_curves:  # the function may be the curve without the variance of the jumps
        targets.append(attrs.evolve(target, quoted=np.sqrt(target.quoted**2 + _jump_variance(compiled, spot))))
    vols = target.pricer.vols(compiled)
    if any(np.allclose(vols, own.quoted, rtol=_ROUNDING, atol=0) for own in targets):
        return model
    stages = [Search([own], False, {}, {}, lambda error: None).run(compiled, states, 1) for own in targets]
    return model.with_values(min(stages, key=lambda stage: stage.solution.cost).values)


def _jump_variance(model: CompiledModel, spot: float) -> float:
    return model.require(Coefficients).jump_variance(0.0, model.z(spot), model.p)


def todays_swaps(model: Any, function: str, spot: float) -> VarianceCurve:
    """The curve that `with_curve` takes to give this model back."""
    curve = as_curve_through_swaps(model.fitted_curves[function])
    if not stock_jumps(model):
        return curve
    return attrs.evolve(curve, vols=np.sqrt(vetted(model, check=False).swap_variance(curve.maturities, spot)))


def as_curve_through_swaps(table: Tabulated) -> VarianceCurve:
    """Today's curve as one through swaps. If it is given at knots, those are the swaps that end at them."""
    from .symbolic.expressions.tabulated import Knots

    return variance_curve(_swaps_of(table)) if isinstance(table, Knots) else VarianceCurve(**table.to_dict())


def _swaps_of(table: Knots) -> SwapQuotes:
    times = np.union1d(table.times, [0.0, table.times[-1] or 1.0])
    heights, maturities = np.interp(times, table.times, table.values), times[1:]
    totals = np.cumsum(np.diff(times) * (heights[:-1] + heights[1:]) / 2)
    if totals.min() <= 0:
        raise InputError("the function that is today's forward variance must be positive")
    return SwapQuotes(maturities, np.sqrt(totals / maturities))


def states_of_the_curve(model: CompiledModel) -> list[str]:
    return [name for name in model.equations.states if name in model.equations.curve_inputs]


def requested(knots: Any, model: Any, held: Iterable[str]) -> Request:
    """From the argument `knots` of a fit."""
    if knots is None or knots is False:
        return {}
    if isinstance(model, CompiledModel):
        raise InputError("knots: a generated pricer's functions are part of its code; fit the spec")
    known = symbolic_model(model).function_names
    if not known:
        raise InputError(f"knots: {model.name} declares no function; derive.piecewise lets a parameter change in time")
    if knots is True:
        knots = [name for name in known if name not in held]
    if not isinstance(knots, Iterable):
        raise InputError(f"knots: expected names of functions, or a table of the times of each, not {knots!r}")
    times = knots if isinstance(knots, Mapping) else dict.fromkeys([knots] if isinstance(knots, str) else knots)
    request = {str(name): None if own is None else _times(str(name), own) for name, own in times.items()}
    for name in request:
        if name not in known:
            raise InputError("knots: " + unknown("function", name, known))
        if name in held:
            raise InputError(f"knots: {name} is also fixed")
        if not model.is_of_time(name):
            raise InputError(f"knots: {name} is a function of a state, and only functions of time can move at knots")
    return request


def _times(name: str, given: Any) -> list[float]:
    times = np.atleast_1d(checked(given, f"knots of {name}", "zero or positive"))
    if times.ndim != 1 or not 0 < len(times) <= _MOST_KNOTS or not np.all(np.diff(times) > 0):
        raise InputError(f"knots of {name}: expected from 1 to {_MOST_KNOTS} times that increase")
    return [float(time) for time in times]


@attrs.frozen(eq=False)
class Moving:
    """`searched` is `given` with the functions' values at their knots as further parameters."""

    given: Any
    searched: Any
    tables: Mapping[str, MovingKnots]
    tied: Mapping[str, str] = attrs.Factory(dict)  # for a state that is today's curve at zero, that knot's parameter
    free: tuple[str, ...] = ()  # the states that are it less the variance of the jumps, which is yet to be fitted

    @classmethod
    def of(
        cls, model: Any, request: Request, dates: Array, curve: str | None, swaps: SwapQuotes | None, spot: float
    ) -> Moving:
        """`dates` are those up to which the quotes see the functions. Today's `curve` starts from the `swaps`."""
        from .symbolic.budget.memory import recall
        from .symbolic.expressions.tabulated import MovingKnots

        tables, starts = {}, model.values
        taken = {*starts, *model.function_names, *map(str, model.definitions)}
        for name, given in request.items():
            times = on_knots.usual_times(dates) if given is None else np.array(given)
            prefix = f"{name}_"
            while any(other.startswith(prefix) for other in taken):
                prefix += "_"
            parameters = tuple(f"{prefix}{index}" for index in range(len(times)))
            taken.update(parameters)
            values = _start(model, name, times, swaps if name == curve else None)
            tables[name] = MovingKnots(times.tolist(), values, parameters)
            starts |= dict(zip(parameters, values, strict=True))
        layout = ("moving knots", *((name, table.times) for name, table in tables.items()))
        searched = recall(model.shared, layout, lambda: _with_knot_parameters(model, tables))
        moving = cls(model, searched.with_values(starts), tables)
        return moving._as_todays_curve(curve, spot) if curve in tables else moving

    @property
    def parameters(self) -> dict[str, str]:
        """The further ones, each with its function."""
        return {parameter: name for name, table in self.tables.items() for parameter in table.parameters}

    def _as_todays_curve(self, function: str, spot: float) -> Moving:
        """With the states at which the function is today's curve. One that then equals its first value follows that."""
        table = self.tables[function]
        searched = _with_states_for(self.searched, _swaps_of(table), spot)
        states, first = states_of_the_curve(vetted(searched, check=False)), table.parameters[0]
        tied = {z: first for z in states if np.isclose(searched.values[z], table.values[0], rtol=_SAME, atol=0)}
        free = []
        if (compiled := vetted(searched, check=False)).has_two_curves:
            brownian = table.values[0] - _jump_variance(compiled, spot)
            free = [z for z in states if np.isclose(searched.values[z], brownian, rtol=_SAME, atol=0)]
        return attrs.evolve(self, searched=searched, tied=tied, free=tuple(free))

    def combinations(self, roughness: float) -> list[on_knots.Combination]:
        """The bends of each function, and the gaps between the tied states and their knots."""
        rows = []
        for table in self.tables.values():
            size = float(np.mean(np.abs(table.values))) or 1.0
            rows += on_knots.bends(table.parameters, table.times, size, roughness)
        for state, knot in self.tied.items():
            size = self.searched.values[knot]
            rows.append({state: 1 / size, knot: -1 / size})
        return rows

    def restored(self, fit: Fit) -> Fit:
        """The fit of `searched` as one of `given`."""
        values, owners = fit.values, self.parameters
        curves = {
            name: {"times": t.times, "values": [values[p] for p in t.parameters]} for name, t in self.tables.items()
        }

        def by_function(names: Sequence[str]) -> tuple[str, ...]:
            return tuple(dict.fromkeys(owners.get(name, name) for name in names))

        return attrs.evolve(
            fit,
            model=self.given.with_values({name: values[name] for name in self.given.values} | curves),
            moved=by_function(fit.moved),
            at_bound=by_function(fit.at_bound),
            unidentified=by_function(fit.unidentified),
            standard_errors={name: error for name, error in fit.standard_errors.items() if name not in owners},
        )


def _start(model: Any, name: str, times: Array, swaps: SwapQuotes | None) -> list[float]:
    """The function's own values; but the swaps' for today's curve, unless an earlier fit has left it at knots."""
    from .codegen.parts.fitted import interpolant_of
    from .symbolic.expressions.intervals import Evaluator
    from .symbolic.expressions.symbols import decimal, t
    from .symbolic.expressions.tabulated import Knots

    entry, table = model.functions[name], model.fitted_curves.get(name)
    if swaps is not None and len(times) > 1 and not isinstance(table, Knots):
        lower, upper = map(Evaluator(model.point).approximate, (entry.range.lower, entry.range.upper))
        values = on_knots.forward_variances(times, swaps.maturities, swaps.vols)
        return [float(value) for value in np.clip(values, lower * (1 + _INSIDE), upper * (1 - _INSIDE))]
    if table is not None:
        return [float(value) for value in interpolant_of(table)(times)]
    return [Evaluator(model.point | {t: decimal(time)}).approximate(entry.value) for time in times]


def _with_knot_parameters(model: Any, tables: Mapping[str, MovingKnots]) -> Any:
    from .symbolic.expressions.frozen import name_of
    from .symbolic.expressions.ranges import Declaration

    parameters = {name_of(symbol): entry for symbol, entry in model.parameters.items()}
    functions = {name_of(function): entry for function, entry in model.functions.items()}
    for name, table in tables.items():
        bounds = functions[name].range
        functions[name] = Declaration(table, bounds)
        parameters |= {p: Declaration(value, bounds) for p, value in zip(table.parameters, table.values, strict=True)}
    return model.replace(parameters=parameters, functions=functions)
