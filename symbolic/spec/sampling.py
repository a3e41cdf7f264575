"""A hypothesis strategy for a model's values."""

import math
from typing import Any

import sympy as sp

from ...errors import InputError
from ..algebra.region import Region
from ..expressions.intervals import Evaluator
from ..expressions.symbols import S, decimal, t, x
from ..proving.witness import onto_equalities
from .model import Model
from .regions import region_of

_RETREAT, _ATTEMPTS = 0.7, 20  # a draw that is not admissible moves toward the model's values by this factor


def admissible_values(model: Model) -> Any:
    """A hypothesis strategy that draws parameters and states within their ranges, `assume` and `domain`.

    Each draw is a dict for `model.with_values`. Closed ends are drawn too, and draws shrink towards the model's values.
    """
    try:
        from hypothesis import assume, strategies as st
    except ImportError:
        raise InputError("admissible_values needs hypothesis: install volspec's extra `testing`") from None
    entries = {**model.parameters, **model.states}
    today = (fact.xreplace({t: sp.S.Zero}) for fact in region_of(model).facts)
    equations = Region(tuple(fact for fact in today if isinstance(fact, sp.Eq) and not fact.has(S, x)))

    def place(shares: dict[sp.Symbol, float]) -> dict[str, float] | None:
        point = model.point
        for _ in range(2):  # again, for ranges whose ends have moved
            for symbol, entry in entries.items():
                ends = map(Evaluator(point).approximate, (entry.range.lower, entry.range.upper))
                point[symbol] = decimal(_moved(entry.value, shares[symbol], *ends))
        for solved in onto_equalities(point, equations):
            try:
                return model.with_values({s: Evaluator({}).approximate(value) for s, value in solved.items()}).values
            except InputError:
                continue
        return None

    def draw_values(draw: Any) -> dict[str, float] | None:
        shares = {symbol: draw(st.integers(-1000, 1000)) / 1000 for symbol in entries}
        attempts = (place({symbol: share * _RETREAT**n for symbol, share in shares.items()}) for n in range(_ATTEMPTS))
        values = next((found for found in attempts if found is not None), None)
        assume(values is not None)
        return values

    return st.composite(draw_values)()


def _moved(value: float, share: float, lower: float, upper: float) -> float:
    """From the lower end at a share of -1, through `value`, to the upper end, or 100 times as far out."""
    value = min(max(value, lower), upper)
    if share == 0:
        return value
    end, behind = (upper, lower) if share > 0 else (lower, upper)
    if math.isfinite(end):
        return end if abs(share) == 1 else _short(value + abs(share) * (end - value))
    unit = abs(value - behind) if math.isfinite(behind) else abs(value) / 10
    distance = (unit or 0.1) * (100 ** abs(share) - 1)
    return _short(value + math.copysign(distance, share))


def _short(value: float) -> float:
    return float(f"{value:.6g}")
