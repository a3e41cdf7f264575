"""`fit`, which joins the search with what only the spec knows: its curve function, its checks and its advice."""

from __future__ import annotations

import contextlib
import json
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from .api import expect, spec_of, vetted
from .errors import DerivationError, InputError, VolspecWarning, unknown
from .runtime.calibration.leastsquares import Stop
from .runtime.calibration.result import Fit
from .runtime.calibration.search import Search, Stage, is_interrupted, movable
from .runtime.calibration.targets import Quotes, Target, target_of
from .runtime.engines.base import Engine
from .runtime.market.market import Market
from .runtime.market.variance import VarianceCurve
from .runtime.models import guards
from .runtime.models.compiled import CompiledModel
from .runtime.quotes.from_swaps import variance_curve
from .runtime.quotes.records import FutureQuotes, OptionQuotes, SwapQuotes
from .runtime.quotes.replication import replicate_quietly
from .runtime.support.terms import checked

EVERYTHING = (0.0, math.inf)
_ADVICE_SECONDS = 10.0
_WING_SHARE = 0.05  # of a replicated swap that comes from beyond the strikes
_WING_ROUNDS = 10
_WING_ACCURACY = 3e-4  # relative, of a swap's volatility
_WORTH_ANOTHER_ROUND = 0.9  # the share of the sum of squares that a correction leaves
_ROUNDING = 1e-11  # relative, of a swap that a curve reproduces
_UNMOVED = 1e-6  # relative, of what must stay constant


class RefitWarning(VolspecWarning):
    """Something moved that must stay constant."""


def fit(
    model: Any,
    quotes: Quotes | Sequence[Quotes],
    market: Market | None = None,
    engine: Engine | None = None,
    *,
    fixed: Iterable[str] = (),
    weights: Any = None,
    within_spread: bool = False,
    maturities: tuple[float, float] = EVERYTHING,
    moneyness: tuple[float, float] = EVERYTHING,
    previous: Any = None,
    penalty: float | Mapping[str, float] = 0.0,
    staged: bool = False,
    states_only: bool = False,
    starts: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Least squares in volatility, on one set of quotes or a list: swaps, options, and VIX futures and options.

    All values move that the quotes depend on, but for those in `fixed`. A declared function that is today's forward
    variance curve becomes the curve through the swaps, given or replicated. `weights` is "equal", "maturity", "spread",
    "vega", a number or an array; for a list of quotes, a list of those. `maturities` and `moneyness` are ranges to
    keep. `previous` is an earlier fit, model or table of values, and `penalty` weighs the squared moves from it.
    `progress` is called with the error so far.
    """
    if isinstance(model, Fit):
        model, previous = model.model, model if previous is None else previous
    sets, rules = _sets_and_weights(quotes, weights)
    chains = [q for q in sets if isinstance(q, OptionQuotes) and q.underlying == "stock"]
    given = [q for q in sets if isinstance(q, SwapQuotes)]
    if market is None and chains:
        market = chains[0].market
    spot = 1.0 if market is None else expect("market", market, Market).spot
    engine = None if engine is None else expect("engine", engine, Engine)
    spans = span("maturities", maturities), span("moneyness", moneyness)
    held = held_names(fixed, model)
    starts = None if starts is None else whole("starts", starts)

    def swaps() -> SwapQuotes:
        if not given and not chains:
            raise InputError("this fit needs swap quotes, or options on the stock")
        return given[0] if given else replicate_quietly(chains[0]).swaps

    if staged:
        from .runtime.arbitrage.repair import repair

        sets = [repair(q).quotes if isinstance(q, OptionQuotes) else q for q in sets]
    function = free_curve_function(model, held) if chains or given else None  # it takes the market's curve
    if function:
        model = with_curve(model, function, variance_curve(swaps(), within_spread=within_spread), spot)
    compiled = vetted(model, check=False)
    found = (target_of(compiled, q, spot, engine, rule, *spans) for q, rule in zip(sets, rules, strict=True))
    targets = [target for target in found if target is not None]
    if not any(target.weights.any() for target in targets):
        raise InputError("no quote is left by the filters and weights")
    before = values_of(previous)
    search = Search(
        targets, within_spread, before, penalties(penalty, before, compiled), progress or (lambda error: None)
    )
    if function:
        held |= set(_states_of_the_curve(compiled))
    if function and (states_only or len(given) == len(sets)):
        stages = []
    elif staged and not states_only:
        on_swaps = None
        if given and (on_swaps := target_of(compiled, given[0], spot, engine, None, *spans)) is None:
            raise InputError("no swap is left by the filters")
        if not given and not function:
            with contextlib.suppress(InputError):  # they give only a start, and some models and smiles have none
                on_swaps = target_of(compiled, swaps(), spot, engine, None, *spans)
        free = movable(compiled, targets, held, False)
        stages = search.staged(compiled, free, None if function else on_swaps, bool(given), starts)
    else:
        stages = [search.run(compiled, movable(compiled, targets, held, states_only), starts)]
    if function and stages and not given:
        unfiltered = target_of(compiled, chains[0], spot, engine, None, EVERYTHING, EVERYTHING)
        model, stages = _with_own_wings(model, function, stages, search, chains[0], unfiltered)
        compiled = vetted(model, check=False)
    result = search.conclude(compiled, stages)
    moved = (function, *result.moved) if function else result.moved
    result = attrs.evolve(result, model=model.with_values(result.values), moved=moved)
    _warn(result, before)
    return result


def _sets_and_weights(quotes: Any, weights: Any) -> tuple[list[Any], Sequence[Any]]:
    """The sets of quotes, and the rule for the weights of each."""
    is_list = isinstance(quotes, list | tuple)
    sets = list(quotes) if is_list else [quotes]
    rules = weights if is_list and isinstance(weights, list | tuple) else [weights] * len(sets)
    if len(rules) != len(sets) or not sets:
        raise InputError("give at least one set of quotes, and one of weights for each")
    return [expect("quotes", q, SwapQuotes, OptionQuotes, FutureQuotes) for q in sets], rules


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


def with_curve(model: Any, function: str, curve: VarianceCurve, spot: float = 1.0) -> Any:
    """The model with the curve as the function's value, and the states at which that is today's curve."""
    model = model.with_values({function: curve})
    if not model.states:
        return model
    compiled, exact = vetted(model, check=False), SwapQuotes(curve.maturities, curve.vols)
    target = target_of(compiled, exact, spot, None, None, EVERYTHING, EVERYTHING)
    states = _states_of_the_curve(compiled)
    if target is None or not states:
        return model
    if np.allclose(target.pricer.vols(compiled), target.quoted, rtol=_ROUNDING, atol=0):
        return model
    search = Search([target], False, {}, {}, lambda error: None)
    return model.with_values(search.run(compiled, states, 1).values)


def _states_of_the_curve(model: CompiledModel) -> list[str]:
    return [name for name in model.equations.states if name in model.equations.curve_inputs]


def _with_own_wings(
    model: Any, function: str, stages: list[Stage], search: Search, chain: OptionQuotes, unfiltered: Target | None
) -> tuple[Any, list[Stage]]:
    """Frees a replicated curve of the guess at the smiles beyond their last strikes, if much of it is that guess.

    The model's smiles, cut off at the same strikes, should replicate the same swaps as the market's. The curve is
    scaled by what they lack and the other values are fitted again, for as long as that lowers the error.
    """
    market = replicate_quietly(chain)
    if unfiltered is None or market.wing_shares.max() < _WING_SHARE or is_interrupted(stages):
        return model, stages
    quotes, free, vols = chain.where(chain.vols > 0), stages[-1].space.free, market.vols
    try:
        for _ in range(_WING_ROUNDS):
            fitted = model.with_values(stages[-1].values)
            smiles = unfiltered.pricer.vols(vetted(fitted, check=False))
            own = replicate_quietly(OptionQuotes.from_vols(quotes.maturities, quotes.moneyness, smiles))
            vols = vols * market.vols / own.vols
            totals = vols**2 * market.maturities
            if np.allclose(own.vols, market.vols, rtol=_WING_ACCURACY) or min(np.diff(totals, prepend=0)) <= 0:
                break
            corrected = variance_curve(SwapQuotes(market.maturities, vols))
            trial = with_curve(fitted, function, corrected, unfiltered.pricer.spot)
            stage = search.run(vetted(trial, check=False), free, 1)
            if stage.solution.stop == Stop.INTERRUPTED:
                raise KeyboardInterrupt
            share_left = stage.solution.cost / max(stages[-1].solution.cost, 1e-300)
            if share_left < 1:
                model, stages = trial, [stage]
            if share_left > _WORTH_ANOTHER_ROUND:
                break
    except KeyboardInterrupt:
        stages = [stages[-1].interrupted()]
    return model, stages


def must_stay_constant(model: Any) -> dict[str, str]:
    """Expressions in the parameters, each with the swaps that admit arbitrage if it is refitted. Kept in the cache."""
    from .codegen.cache import stored
    from .symbolic.budget import deadline
    from .symbolic.budget.memory import recall
    from .symbolic.derivations.recalibration import recalibration_of
    from .symbolic.spec.specfile import to_toml

    def advise() -> str:
        try:
            with deadline.stage("working out which parameters must stay constant"):
                advice = deadline.within(_ADVICE_SECONDS, lambda: recalibration_of(model))
        except (DerivationError, InputError, NotImplementedError):
            return "{}"
        except deadline.OutOfTimeError:
            return "null"
        return json.dumps(advice.to_dict()["constant"])

    key = to_toml(model, with_values=False)
    if (found := json.loads(recall(model.shared, "advice", lambda: stored("advice", key, advise)))) is None:
        message = (
            f"{model.name}: it was not worked out in {_ADVICE_SECONDS:g} s whether refitting admits arbitrage; "
            "derive.recalibration can be given more time"
        )
        warnings.warn(message, VolspecWarning, stacklevel=4)
    return dict(found or {})


def extent_if_moved(model: Any, text: str, points: Sequence[Mapping[str, float]]) -> list[float]:
    """An expression's value at each point, or nothing if it is the same at all."""
    expression = model.read(text)
    found = (expression.subs({s: point.get(str(s), s) for s in expression.free_symbols}) for point in points)
    numbers = [float(value) for value in found if value.is_number and value.is_extended_real]
    return numbers if numbers and max(numbers) - min(numbers) > _UNMOVED * abs(numbers[0]) else []


def held_names(fixed: Iterable[str], model: Any) -> set[str]:
    held = {fixed} if isinstance(fixed, str) else set(map(str, fixed))
    functions = function_names(model)
    if strangers := held - {*model.values, *functions}:
        raise InputError("fixed: " + unknown("name", min(strangers), model.values))
    return held


def values_of(previous: Any) -> dict[str, float]:
    """Of a fit, a model, a table of values or None."""
    if isinstance(previous, Mapping | None):
        return dict(previous or {})
    return dict(getattr(previous, "values", previous))


def whole(name: str, number: Any) -> int:
    if type(number) is not int or number < 1:
        raise InputError(f"{name} must be a whole number from 1, not {number!r}")
    return number


def span(name: str, ends: Any) -> tuple[float, float]:
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low <= high:
        raise InputError(f"{name} must be a pair (least, greatest), not {ends!r}")
    return low, high


def penalties(penalty: Any, previous: Mapping[str, float], model: CompiledModel) -> dict[str, float]:
    table = (
        {str(k): v for k, v in penalty.items()} if isinstance(penalty, Mapping) else dict.fromkeys(previous, penalty)
    )
    if penalty and not previous:
        raise InputError("a penalty needs the previous values to draw toward")
    known = model.values.keys() & previous.keys()
    if strangers := (previous.keys() | table.keys()) - known:
        raise InputError("previous: " + unknown("name", min(strangers), known))
    sizes = {name: checked(value, "penalty", "zero or positive", True) for name, value in table.items()}
    return {name: size for name, size in sizes.items() if size}


def _warn(result: Fit, previous: Mapping[str, float]) -> None:
    compiled, messages = vetted(result.model, check=False), []
    if result.interrupted:
        messages.append("the fit was interrupted; this is its best point so far")
    elif not result.converged:
        messages.append(f"{result.stop.explanation}; try more `starts`, or fix values that the quotes do not determine")
    if compiled is not result.model and not result.interrupted:
        from .codegen.cache import current_guards

        compiled = attrs.evolve(compiled, rechecked=tuple(current_guards(result.model, compiled)))
        constants = must_stay_constant(result.model) if previous and result.moved else {}
        for text, swaps in constants.items():
            if ends := extent_if_moved(result.model, text, [result.values | dict(previous), result.values]):
                move = f"{text} moved from {ends[0]:.4g} to {ends[1]:.4g}"
                message = f"{compiled.name}: {move}; it must stay constant, or {swaps} admit arbitrage"
                warnings.warn(message, RefitWarning, stacklevel=3)
    if failing := [guard.check for guard in compiled.guards if not guards.passes(guard, compiled)]:
        messages.append(f"at the fitted values these checks are not known to pass: {', '.join(failing)}")
    for message in messages:
        warnings.warn(f"{compiled.name}: {message}", VolspecWarning, stacklevel=3)
