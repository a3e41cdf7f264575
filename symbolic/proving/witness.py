"""Finds points of a region at which a claim is confirmed exactly or by interval arithmetic."""

import random
from collections.abc import Callable, Iterable, Iterator, Mapping

import sympy as sp

from ..algebra.forms import is_zero
from ..algebra.region import Region
from ..expressions.building import substituted
from ..expressions.intervals import Evaluator

Point = dict[sp.Symbol, sp.Expr]

_SAMPLES_BEFORE_THE_SOLVER = 8  # they are cheap, and usually enough
_WIDENING = 5  # the samples span one power of ten either way at first, and so many more at the end
_LARGEST_FLOAT = 1e300


def find_point(
    region: Region,
    symbols: Iterable[sp.Symbol],
    accept: Callable[[Evaluator], object],
    start: Mapping[sp.Symbol, sp.Expr],
    tries: int = 60,
    target: sp.Basic = sp.true,
) -> Point | None:
    """A point of the region that `accept` confirms: `start` if it will do, else a sample or the solver's guess.

    `target` tells the solver what to aim at.
    """
    needed = sorted(set(symbols).union(*(fact.free_symbols for fact in region.facts)), key=str)
    for candidate in _candidates(region, needed, start, tries, target):
        for point in onto_equalities(candidate, region):
            here = Evaluator(point, avoid_ties=True)
            if all(_holds(fact, point) for fact in region.facts) and accept(here):
                return point
    return None


def steady_sign(expr: sp.Expr, here: Evaluator) -> int | None:
    """The sign of `expr` at a point of `find_point`, if it has no jump there: a witness stands for its neighbours."""
    if any(not here.sign(switch.args[0]) for switch in expr.atoms(sp.sign)):
        return None
    return here.sign(expr)


def _holds(fact: sp.Basic, point: Point) -> bool:
    truth = Evaluator(point).truth(fact)
    if truth is None and isinstance(fact, sp.Eq):
        return is_zero(substituted(fact.lhs - fact.rhs, point))
    return bool(truth)


def _candidates(
    region: Region, symbols: list[sp.Symbol], start: Mapping[sp.Symbol, sp.Expr], tries: int, target: sp.Basic
) -> Iterator[Point]:
    generator = random.Random(0)
    bounds = {symbol: _bounds(symbol, region) for symbol in symbols}
    first = {symbol: start[symbol] if symbol in start else _inside(*bounds[symbol]) for symbol in symbols}
    yield first
    for attempt in range(tries):
        if attempt == _SAMPLES_BEFORE_THE_SOLVER and (guess := region.suggest(target)) is not None:
            first = first | {symbol: value for symbol, value in guess.items() if symbol in first}
            yield {symbol: _rounded(value) for symbol, value in first.items()}
            yield first
        spread = 1 + _WIDENING * attempt / tries
        share = 1.0 if attempt % 2 else 0.4  # every other sample stays close to a point known to be near the region
        yield {s: _sample(*bounds[s], spread, generator) if generator.random() < share else first[s] for s in symbols}


def _rounded(value: sp.Expr) -> sp.Expr:
    """To three digits, for a witness that is easy to read."""
    return sp.Rational(f"{float(value):.3g}") if abs(value) < _LARGEST_FLOAT else value


def _bounds(symbol: sp.Symbol, region: Region) -> tuple[sp.Expr, sp.Expr]:
    lower, upper = -sp.oo, sp.oo
    for fact in region.facts:
        if isinstance(fact, sp.Rel) and fact.free_symbols == {symbol} and fact.rel_op not in ("==", "!="):
            constant, rest = (fact.gts - fact.lts).as_coeff_Add()
            slope, variable = rest.as_coeff_Mul()
            if variable == symbol:
                edge = -constant / slope
                lower, upper = (max(lower, edge), upper) if slope > 0 else (lower, min(upper, edge))
    return lower, upper


def _inside(lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
    if lower < 1 < upper:
        return sp.S.One
    if upper == sp.oo:
        return lower + 1
    return upper - 1 if lower == -sp.oo else (lower + upper) / 2


def _sample(lower: sp.Expr, upper: sp.Expr, spread: float, generator: random.Random) -> sp.Expr:
    """A short number, at a distance from an end that is uniform in its logarithm."""
    size = sp.Rational(f"{10 ** generator.uniform(-spread, spread):.2g}")
    if lower.is_finite and upper.is_finite:
        step = (upper - lower) * min(size, 1 / size).limit_denominator(10**8) * sp.Rational(9, 10)
        return lower + step if generator.random() < 0.5 else upper - step
    if lower.is_finite:
        return lower + size
    return upper - size if upper.is_finite else size * generator.choice((-1, 1))


def onto_equalities(point: Point, region: Region, index: int = 0) -> Iterator[Point]:
    """Move one coordinate for each equality that the point misses, where that takes a quadratic at most."""
    equalities = [fact for fact in region.facts if isinstance(fact, sp.Eq)]
    if index == len(equalities):
        yield point
    elif _holds(fact := equalities[index], point):
        yield from onto_equalities(point, region, index + 1)
    else:
        used = set().union(*(earlier.free_symbols for earlier in equalities[:index]))
        for symbol in sorted(fact.free_symbols, key=lambda s: (s in used, str(s))):
            gap = substituted(fact.lhs - fact.rhs, {s: value for s, value in point.items() if s != symbol})
            if gap.is_polynomial(symbol) and gap.has(symbol) and sp.degree(gap, symbol) in (1, 2):
                for root in sp.roots(gap, symbol):
                    if root.is_real:
                        yield from onto_equalities(point | {symbol: root}, region, index + 1)
