"""Lyapunov functions that are sums of yardsticks, one for each end, found a few ends at a time.

V is one plus the sum of the yardsticks, which `growth` defines. If the drift of V is at most C V, then exp(-C t) V is a
supermartingale, and no end towards which V grows is reached (Khasminskii's test). If the volatilities too grow at most
like V, it has moments of every order, and its yardsticks are called tame. For that, jumps must add at most C V**k to
the drift of each power V**k. Khasminskii's test here is about the diffusion between jumps.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping

import attrs
import sympy as sp

from ..expressions.printer import text
from ..proving.cases import Case, UndecidedError
from .asymptotics import EXP, LOG, ONE, Asymptotics, Scale, W, function, product, w
from .growth import Growth, is_rare, separated
from .jumps import Weighted, has_every_moment, is_fixed
from .space import End, Space

Yardsticks = dict[End, Scale]


def shown(yardsticks: Mapping[End, Scale]) -> str:
    return ", ".join(f"{text(function(s).xreplace({w: end.distance}))} towards {end}" for end, s in yardsticks.items())


def outward_is_within(growth: Growth, end: End, drift: sp.Expr) -> bool:
    """Whether `drift` is at most a multiple of V near the end. Terms that point inward are free."""
    if _is_within_term_by_term(growth, end, drift):
        return True
    terms = sp.Add.make_args(sp.expand_mul(drift, deep=False))
    # Multiplied out, the square of a sum no longer shows that it points inward.
    squares = [term for term in terms if any(factor.is_Pow and factor.base.is_Add for factor in sp.Mul.make_args(term))]
    inward = [term for term in squares if 1 not in growth.case.region.evident_signs(term)]
    rest = sp.Add(*(term for term in terms if term not in inward))
    return bool(inward) and _is_within_term_by_term(growth, end, rest)


def _is_within_term_by_term(growth: Growth, end: End, drift: sp.Expr) -> bool:
    case, z = growth.case, end.variable
    pairs = []
    for own, rest in separated(drift, [z], case.region):
        alone = own.free_symbols <= {z, *case.parameters}
        pairs.append((own, rest) if alone else _peeled(own, rest, z, case))

    def harmless(own: sp.Expr, rest: sp.Expr, sure: Case) -> bool:
        try:
            term = Asymptotics(sure).leading(end.near(own))
            if term is None or sure.holds(term.sign * rest <= 0):
                return True
        except UndecidedError:
            pass
        return False

    def passes(groups: Collection[tuple[sp.Expr, sp.Expr]], splitting: Growth) -> bool:
        sure = attrs.evolve(growth, case=case.unsplit())
        left = [(o, r) for o, r in groups if not sure.is_within(o * r, 1) and not harmless(o, r, sure.case)]
        return all(splitting.is_within(o * r, 1) or harmless(o, r, splitting.case) for o, r in left)

    by_own: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    by_rest: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for own, rest in pairs:
        by_own[own] += rest
        constant, moving = rest.as_independent(*rest.free_symbols - case.parameters, as_Add=False)
        by_rest[moving] += own * constant
    groupings = [[(own, rest) for rest, own in by_rest.items()], list(by_own.items())]
    unsplit = attrs.evolve(growth, case=case.unsplit())
    return any(passes(groups, unsplit) for groups in (pairs, *groupings)) or (
        case.may_split and any(passes(groups, growth) for groups in groupings)
    )


def _peeled(own: sp.Expr, rest: sp.Expr, z: sp.Symbol, case: Case) -> tuple[sp.Expr, sp.Expr]:
    """Factors that mix z with other variables go with the rest."""
    pure = [factor for factor in sp.Mul.make_args(own) if factor.free_symbols <= {z, *case.parameters}]
    return sp.Mul(*pure), rest * sp.Mul(*(factor for factor in sp.Mul.make_args(own) if factor not in pure))


def _grows_linearly(growth: Growth, end: End, noise: int = 2) -> bool:
    """Whether the yardstick's outward drift is O(V), and its variance rate O(V**noise)."""
    drift, rate = growth.space.local_law(end, function(growth.yardsticks[end]))
    return growth.near(end).is_within(rate, noise) and outward_is_within(growth.near(end), end, drift)


def _is_tame(growth: Growth, end: End, noise: int = 2) -> bool:
    """With `noise` 0 it is the exponential of the yardstick that is tame."""
    jumps = (each for each in growth.space.jumps if end.variable in each.jump.moved)
    scale = EXP if noise == 0 else growth.yardsticks[end]
    return all(_keeps_moments(growth, end, each, scale) for each in jumps) and _grows_linearly(growth, end, noise)


def _keeps_moments(growth: Growth, end: End, each: Weighted, scale: Scale) -> bool:
    """Whether the k-th power of the jump of the yardstick `scale`, times the intensity, is O(V**k) for every k."""
    case, jump = growth.case, each.jump
    step = end.side * jump.changes[end.variable]
    if end.is_left_by(jump, case):
        return True
    if end.is_infinite and scale == W:
        parts = separated(step, list(jump.sizes), case.region)
        if all(
            is_fixed(case, jump, random)
            and growth.is_within(factor, 1)
            and growth.is_within(jump.intensity * factor, 1)
            and has_every_moment(case, jump, random)
            for random, factor in parts
        ):
            return True
    # At a bounded rate, the yardstick may be multiplied by anything that has every moment.
    bases = {basis for basis, _ in scale}
    if end.is_infinite and is_fixed(case, jump, step) and all(basis == W or isinstance(basis, int) for basis in bases):
        ratio = sp.exp(step) if W in bases else step
    elif all(isinstance(basis, int) for basis in bases) and (change := end.log_change(jump, case)) is not None:
        ratio = sp.exp(change)
    else:
        return False
    return is_rare(case, growth.space, each) and has_every_moment(case, jump, ratio)


def largest_group(yardsticks: Yardsticks, passes: Callable[[Yardsticks, End], bool]) -> Yardsticks:
    """An end that fails is dropped, and may take others with it."""
    while (kept := {end: scale for end, scale in yardsticks.items() if passes(yardsticks, end)}) != yardsticks:
        yardsticks = kept
    return yardsticks


def _families(case: Case, ends: Collection[End], hint: sp.Expr) -> Iterator[Yardsticks]:
    """Plain distances; the growth of `hint`, which does not depend on the choice of coordinates; and squares.

    The squares are of variables on the whole line, beside others that are bounded below, as variances are.
    """
    plain = dict.fromkeys(ends, W)
    yield plain
    natural = {end: growth_of(case.unsplit(), hint, end) or W for end in ends}
    if natural != plain:
        yield natural
    unbounded = [end.variable for end in ends if end.is_infinite]
    whole = {z for z in unbounded if case.ranges[z].lower.is_infinite and case.ranges[z].upper.is_infinite}
    if whole and whole != set(unbounded):
        yield {end: product((W, 2)) if end.variable in whole else W for end in ends}


def growth_of(case: Case, expr: sp.Expr, end: End) -> Scale | None:
    """The scale of `expr` towards the end, if it is known to grow there."""
    limit, largest = Asymptotics(case), None
    try:
        for scale in limit.bounds(end.near(expr)):
            if limit.compare(scale, largest or ONE) > 0:
                largest = scale
    except UndecidedError:
        return None
    return largest


def avoids_alone(case: Case, space: Space, end: End, avoided: Collection[End]) -> bool:
    """Khasminskii's test with V = log(w), whose drift is at most C V away from the `avoided` ends."""
    drift, rate = space.local_law(end, function(LOG))
    quiet = Growth(case, space, {}, {*avoided, *space.open_ends([end.variable])})
    return quiet.is_within(rate, 0) and outward_is_within(
        Growth(case, space, {end: LOG}, avoided).near(end), end, drift
    )


def avoids_together(case: Case, space: Space, avoided: Collection[End], hint: sp.Expr) -> Yardsticks:
    """Yardsticks whose outward drifts and volatilities grow at most linearly in their sum, so that none explodes."""
    for family in _families(case, [end for end in space.open_ends() if end not in avoided], hint):
        if found := largest_group(family, lambda group, end: _grows_linearly(Growth(case, space, group, avoided), end)):
            return found
    return {}


def tame_yardsticks(case: Case, space: Space, f: sp.Expr) -> Iterator[Yardsticks]:
    """Ever more yardsticks that have moments of every order, bounded over all stopping times up to any date."""
    ends = space.open_ends(space.causes(f.free_symbols))
    # Linear drifts with bounded noise give Gaussian tails.
    light = largest_group(
        dict.fromkeys(ends, W), lambda g, end: _is_tame(Growth(case.unsplit(), space, g), end, noise=0)
    )
    tame = dict.fromkeys(light, EXP)
    yield tame

    def passes(sure: Case) -> Callable[[Yardsticks, End], bool]:
        return lambda group, end: _is_tame(
            Growth(sure, space, group, (), {e: tame[e] for e in tame if e not in group}), end
        )

    def candidates() -> Iterator[Yardsticks]:
        for sure in (case.unsplit(), case):
            for scale in (EXP, W):
                for end in ends:
                    if end not in tame or (tame[end] == W and scale == EXP and not sure.may_split):
                        yield largest_group({end: scale}, passes(sure))
            for family in _families(case, [end for end in ends if end not in tame], f):
                yield largest_group(family, passes(sure))

    while found := next(filter(None, candidates()), None):
        tame = tame | found
        yield tame
