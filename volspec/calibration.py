"""`fit`, which joins the search with what only the spec knows: its curve function, its checks and its advice."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from .api import expect, vetted
from .errors import DerivationError, InputError, VolspecWarning, unknown
from .fitted_functions import (
    Moving,
    free_curve_function,
    function_names,
    is_the_markets,
    requested,
    states_of_the_curve,
    stock_jumps,
    with_curve,
)
from .runtime.calibration import balance
from .runtime.calibration.knots import ROUGHNESS, states_stay_in_range
from .runtime.calibration.result import Fit
from .runtime.calibration.search import Search, Stage, movable
from .runtime.calibration.targets import BALANCED, EVERYTHING, Quotes, Span, require_known_rules, target_of
from .runtime.engines.base import Engine
from .runtime.market.market import Market
from .runtime.models import guards
from .runtime.models.compiled import CompiledModel
from .runtime.products.observed import VIX_YEARS
from .runtime.quotes.from_swaps import variance_curve
from .runtime.quotes.records import FutureQuotes, OptionQuotes, SwapQuotes
from .runtime.quotes.replication import Replication, replicate_quietly
from .runtime.support.terms import checked
from .runtime.support.types import Array

_ADVICE_SECONDS = 10.0
_WING_SHARE = 0.05  # of a replicated swap: if more comes from beyond the strikes, they are too narrow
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
    knots: Any = None,
    roughness: float = ROUGHNESS,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Least squares in volatility, on one set of quotes or a list: swaps, options, and VIX futures and options.

    All values move that the quotes depend on, but for those in `fixed`. A declared function that is today's forward
    variance curve becomes the curve through the swaps, given or replicated; if the strikes are too narrow for that, or
    it would depend on the jumps, it moves at knots. Swaps that are `replicated` are compared with the log contract.
    `knots` names functions that are to move so, or has the times for each; True is all and False none.
    `roughness` weighs their bends. `weights` is "equal", "balanced", "maturity", "spread", "vega", a number or an
    array; for a list of quotes, a list of those. `maturities` and `moneyness` are ranges to keep. `previous` is an
    earlier fit, model or table of values, and `penalty` weighs the squared moves from it. `progress` is called with the
    error so far.
    """
    if isinstance(model, Fit):
        model, previous = model.model, model if previous is None else previous
    sets, rules = _sets_and_weights(quotes, weights)
    chains = [q for q in sets if isinstance(q, OptionQuotes) and q.underlying == "stock"]
    if market is None and chains:
        market = chains[0].market
    spot = 1.0 if market is None else expect("market", market, Market).spot
    engine = None if engine is None else expect("engine", engine, Engine)
    spans = span("maturities", maturities), span("moneyness", moneyness)
    held = held_names(fixed, model)
    starts = None if starts is None else whole("starts", starts)
    roughness = checked(roughness, "roughness", "zero or positive", True)
    swaps = _Swaps([q for q in sets if isinstance(q, SwapQuotes)], chains)
    if staged:
        from .runtime.arbitrage.repair import repair

        sets = [repair(q).quotes if isinstance(q, OptionQuotes) else q for q in sets]

    request = requested(knots, model, held)
    curve = free_curve_function(model, held) if chains or swaps.given or request else None
    if curve and knots is not False and not states_only:
        has_options = len(swaps.given) < len(sets)
        if swaps.are_guessed or (has_options and swaps.move_with_jumps(model, curve, spot)):
            request = requested([curve], model, held) | request
    through_swaps = curve if curve not in request and (chains or swaps.given) else None
    if through_swaps:
        markets = variance_curve(swaps.quotes, within_spread=within_spread)
        model = with_curve(model, through_swaps, markets, spot, swaps.quotes.accrual)
    moving = None
    if request:
        moving = Moving.of(model, request, _dates_seen(sets, spans[0]), curve, swaps.if_any, spot)
        model = moving.searched

    compiled = vetted(model, check=False)
    found = (target_of(compiled, q, spot, engine, rule, *spans) for q, rule in zip(sets, rules, strict=True))
    targets = [target for target in found if target is not None]
    if not any(target.weights.any() for target in targets):
        raise InputError("no quote is left by the filters and weights")
    if _all_are(rules, BALANCED):
        targets = balance.balanced(targets)
    before = values_of(previous)
    search = Search(
        targets, within_spread, before, penalties(penalty, before, compiled), progress or (lambda error: None)
    )
    if through_swaps or curve in request:
        held |= set(states_of_the_curve(compiled))
    if moving:
        held -= {*moving.tied, *moving.free}
        doubted = [] if guards.vouches_for(compiled, "invariance") else states_stay_in_range(compiled)
        search = attrs.evolve(search, combinations=moving.combinations(roughness), conditions=doubted)
        if states_only:
            held |= set(moving.given.values) & set(compiled.equations.parameters)

    if through_swaps and not moving and (states_only or len(swaps.given) == len(sets)):
        stages = []
    elif staged and not states_only:
        on_swaps = None
        if swaps.given and (on_swaps := target_of(compiled, swaps.quotes, spot, engine, None, *spans)) is None:
            raise InputError("no swap is left by the filters")
        if not swaps.given and not curve:
            with contextlib.suppress(InputError):  # they give only a start, and some models and smiles have none
                on_swaps = target_of(compiled, swaps.quotes, spot, engine, None, *spans)
        free = movable(compiled, targets, held, False)
        stages = search.staged(compiled, free, None if curve else on_swaps, bool(swaps.given), starts)
    else:
        stages = [search.run(compiled, movable(compiled, targets, held, states_only and not moving), starts)]

    result = search.conclude(compiled, stages)
    compiled = result.model
    moved = (through_swaps, *result.moved) if through_swaps else result.moved
    result = attrs.evolve(result, model=model.with_values(result.values), moved=moved)
    if moving:
        result = moving.restored(result)
    _warn(result, compiled, before, _imbalances(result, search, stages, _all_are(rules, None, "equal")))
    return result


@attrs.frozen(slots=False)
class _Swaps:
    """The market's variance swaps: the first that are given, or else those that the first options replicate."""

    given: Sequence[SwapQuotes]
    chains: Sequence[OptionQuotes]

    @functools.cached_property
    def _replication(self) -> Replication:
        if not self.chains:
            raise InputError("this fit needs swap quotes, or options on the stock")
        return replicate_quietly(self.chains[0])

    @property
    def quotes(self) -> SwapQuotes:
        return self.given[0] if self.given else self._replication.swaps

    @property
    def if_any(self) -> SwapQuotes | None:
        with contextlib.suppress(InputError):
            return self.quotes
        return None

    @property
    def are_guessed(self) -> bool:
        """Whether they are to come from options whose strikes are too narrow, or too few, to replicate them."""
        if self.given or not self.chains:
            return False
        return self.if_any is None or bool(self._replication.wing_shares.max() > _WING_SHARE)

    def move_with_jumps(self, model: Any, curve: str, spot: float) -> bool:
        """Whether the value of the function `curve` that reprices them depends on the jumps, which are yet to fit."""
        return stock_jumps(model) and self.if_any is not None and not is_the_markets(model, curve, self.quotes, spot)


def _sets_and_weights(quotes: Any, weights: Any) -> tuple[list[Any], Sequence[Any]]:
    """The sets of quotes, and the rule for the weights of each."""
    is_list = isinstance(quotes, list | tuple)
    sets = list(quotes) if is_list else [quotes]
    rules = weights if is_list and isinstance(weights, list | tuple) else [weights] * len(sets)
    if len(rules) != len(sets) or not sets:
        raise InputError("give at least one set of quotes, and one of weights for each")
    require_known_rules(rules)
    return [expect("quotes", q, SwapQuotes, OptionQuotes, FutureQuotes) for q in sets], rules


def _all_are(rules: Sequence[Any], *names: str | None) -> bool:
    return all(isinstance(rule, str | None) and rule in names for rule in rules)


def _dates_seen(sets: Sequence[Quotes], maturities: Span) -> Array:
    """Up to which the quotes see a function of time. The VIX looks a month beyond its maturity."""
    least, greatest = maturities
    dates = []
    for quotes in sets:
        own = quotes.maturities[(least <= quotes.maturities) & (quotes.maturities <= greatest)]
        is_vix = isinstance(quotes, FutureQuotes) or getattr(quotes, "underlying", "stock") != "stock"
        dates += [own, own + VIX_YEARS] if is_vix else [own]
    if not any(map(len, dates)):
        raise InputError("no quote is left by the filters and weights")
    return np.concatenate(dates)


def _imbalances(result: Fit, search: Search, stages: Sequence[Stage], has_equal_weights: bool) -> list[str]:
    if not stages or result.interrupted:
        return []
    found, jacobian = list(balance.slighted_kinds(result)), stages[-1].solution.jacobian
    if has_equal_weights and jacobian is not None:
        found += balance.driven_by_wings(result, search.targets, jacobian)
    return found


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


def _warn(result: Fit, compiled: CompiledModel, previous: Mapping[str, float], messages: list[str]) -> None:
    """`compiled` is the code that was searched, at the fitted values."""
    if result.interrupted:
        messages.append("the fit was interrupted; this is its best point so far")
    elif not result.converged:
        messages.append(f"{result.stop.explanation}; try more `starts`, or fix values that the quotes do not determine")
    if not isinstance(result.model, CompiledModel) and not result.interrupted:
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
