"""Whether Gaussian factors explode under the measure of a numeraire whose volatility they drive.

The setting and the letters are those of `gaussian`. Every argument is about one path up to one date, and C, M and e are
positive constants that may depend on both. The numeraire is a martingale exactly when the integral of its variance
stays finite under its own measure.

The covariance at lag 0, l.c, decides only where it is not zero. Factors of different speeds may turn its sign at
longer lags, but they do so through A D, which is linear and can neither cause an explosion nor stop one. Where it is
zero, the whole of the response must keep one sign, or nothing is claimed.
"""

from collections.abc import Iterator

import attrs
import sympy as sp

from ..algebra.forms import factored, is_zero
from ..algebra.identities import choose, edges
from ..expressions.functions import diff, to_piecewise
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.symbols import t
from ..proving.cases import Case, UndecidedError
from .asymptotics import Asymptotics, Term, W, function, product, w
from .gaussian import Factors, Push, Vector
from .regularity import is_bounded_in_time
from .space import End

_INDEX = sp.Dummy("u")
_LEAST_LEVERAGE = sp.Rational(1, 1000)  # the lower bound that is tried on a factor in the other variables
_SOON = sp.Rational(1, 1000)  # how long after today, or after a switch, an explosion is looked for
_LATER = (1, 3, 30)  # other years at which it is
_BRIEFLY = sp.Rational(1, 10**6)  # for how long the signs must last


def why_contained(factors: Factors) -> str | None:
    """The argument, if the variance is shown to stay bounded on every path."""
    try:
        for volatility in factors.volatilities:  # so it is enough that the factors do not explode
            factors.ceilings(volatility, 1)
            factors.ceilings(volatility, -1)
    except UndecidedError:
        return None
    if not factors.pushes:
        return "its noise is not correlated with its Gaussian factors"
    for argument in (_by_comparison, _by_restoring_force):
        try:
            if why := argument(factors):
                return why
        except UndecidedError:
            continue
    return None


def _by_comparison(factors: Factors) -> str | None:
    """Volatilities s_j >= 0 that are bounded wherever some indices are bounded above, none of which is pushed up.

    Let I be the integral of the sum of the s_j, so that |D| <= C I. An index that is never raised has l.D <= 0. One
    with l.c_j <= -e for all j has l.D <= -e I + C (integral of I), from the equation for D. So whenever e I exceeds
    C (integral of I), each index is at most its Gaussian part, and I' <= M. From the last time at which it did not,
    I(t) <= C/e (integral of I up to t) + M t. By Gronwall's lemma I is finite, and so is D.
    """
    case = factors.case
    if any(case.region.weak_sign(push.volatility) != 1 for push in factors.pushes):
        return None
    indices = dict.fromkeys(index for push in factors.pushes for index in factors.ceilings(push.volatility, 1))
    for index in indices:
        tests = ((test, sure) for sure in (case.unsplit(), case) for test in (_is_pushed_down, _is_never_raised))
        if not any(test(sure, factors, index) for test, sure in tests):
            return None
    if not indices:
        return "the drift that its Gaussian factors gain is bounded"
    shown = " or ".join(dict.fromkeys(map(factors.shown, indices)))
    return f"its volatility is large only where {shown} is, which the drift gained pushes down"


def _sign(case: Case, expr: sp.Expr) -> int:
    """The sign of what stays away from zero up to each date, or else 0."""
    try:
        return case.sign(expr)
    except UndecidedError:
        return 0


def _is_pushed_down(case: Case, factors: Factors, index: Vector) -> bool:
    return all(_sign(case, push.on(index)) < 0 for push in factors.pushes)


def _is_never_raised(case: Case, factors: Factors, index: Vector) -> bool:
    """Whether l.D <= 0 for any volatilities that are not negative.

    Either l.D has an equation of its own, in which every push is downward. Or it is a sum of terms side*D_i with
    weights that are not negative, where each of those is pushed down and fed by others of the kind. Then the sum P of
    their positive parts has P' <= C P, and stays at zero.
    """

    def sides(weight: sp.Expr) -> list[int]:
        if weight == 0:
            return []
        for side in (1, -1):
            if case.holds(side * weight >= 0):
                return [side]
        return [1, -1]

    if _is_autonomous(factors, index):
        return all(case.holds(push.on(index) <= 0) for push in factors.pushes)
    claims = [(i, side) for i, slope in enumerate(index) for side in sides(slope)]
    for i, side in claims:
        if not all(case.holds(side * push.direction[i] <= 0) for push in factors.pushes):
            return False
        feeding = [(j, side * way) for j, pull in enumerate(factors.pulls[i]) if j != i for way in sides(pull)]
        claims += [claim for claim in feeding if claim not in claims]
    return True


def _is_autonomous(factors: Factors, index: Vector) -> bool:
    """Whether l is constant and l A is l times a speed on the diagonal of A."""
    rows = list(zip(index, factors.pulls, strict=True))
    image = [sp.Add(*(slope * row[j] for slope, row in rows)) for j in range(len(index))]
    return not sp.Tuple(*index).has(t) and any(
        all(is_zero(a - row[i] * b) for a, b in zip(image, index, strict=True)) for i, row in enumerate(factors.pulls)
    )


def _by_restoring_force(factors: Factors) -> str | None:
    """Volatilities of any sign that are functions of one index u, such as polynomials.

    Suppose that |l.c_j| >= e, and that towards each end of u each h_j = (l.c_j) s_j points inward or is O(|u|). Let
    y = l.D, which has the sign of u once it is larger than the Gaussian part. Then
    |y|' <= C (1 + |D|) - sum of |h_j|, while |D|' <= C |D| + M (sum of |h_j|). So V = |D| + M |y| has V' <= C (1 + V).
    A volatility that is O(|u|) at both ends needs no bound on l.c_j, since it adds only C (1 + |D|) to either.
    """
    case = factors.case
    if factors.is_exponential and all(case.region.weak_sign(push.volatility) == 1 for push in factors.pushes):
        case = case.unsplit()  # comparison has found the conditions for these, and cases of their rates are many
    if not (indices := factors.indices()):
        return None
    index, limit = indices[0], Asymptotics(case)
    for push in factors.pushes:
        if all(case.region.implies(sp.Eq(entry, 0)) for entry in push.direction):
            continue
        volatility = factors.along(push.volatility, index, _INDEX)
        if volatility.has(*factors.space.ranges) or not is_bounded_in_time(case, [volatility]):
            return None
        level, shape = volatility.as_independent(_INDEX, as_Add=False)
        if case.region.weak_sign(level) != 1 or not is_bounded_in_time(case, [level]):
            shape = volatility
        for side in (1, -1):
            far = End(_INDEX, side, side * sp.oo).near(shape)
            if all(limit.compare(scale, W) <= 0 for scale in limit.bounds(far)):
                continue
            if (term := limit.leading(far)) is None or limit.compare(term.scale, W) <= 0:
                continue
            if side * term.sign * _sign_unless_idle(case, push, index) >= 0:
                return None
    return f"the drift that {factors.shown(index)} gains points inward wherever it is more than linear"


def _sign_unless_idle(case: Case, push: Push, index: Vector) -> int:
    """The sign of l.c, but for values of the parameters at which all of c is zero, so that there is no push."""
    shared = set.intersection(*(set(sp.Mul.make_args(entry)) for entry in push.direction if entry != 0))
    common = sp.Mul(*filter(case.is_constant, shared))
    if (side := case.region.weak_sign(common)) is None:
        return case.sign(push.on(index))
    return side * case.sign(factored(Push(tuple(c / common for c in push.direction), push.volatility).on(index)))


@attrs.frozen
class Runaway:
    """From the time `start`, the index w gains a drift that is at least `drift` as w grows."""

    index: str
    drift: Term
    start: sp.Expr

    def __str__(self) -> str:
        scale = text(function(self.drift.scale)).replace("_w", "w")
        return f"w = {self.index} gains a drift of the order of {scale} or more near t = {text(self.start)}"


def find_runaway(factors: Factors) -> Runaway | None:
    """An index u that explodes with positive probability.

    Suppose that on some interval of time |l.c_j| >= e, and that for large u each h_j = (l.c_j) s_j is not negative,
    while one is at least f(u), where f increases and 1/f is integrable. Start there at u = 4 N and |X| <= C N. With
    positive probability the Gaussian part of u stays above N for a time d that does not depend on N. Let J be the
    integral of the sum of the h_j. Then |D| <= C J and l.D >= J - C d J >= J/2, if d is small. So J' >= f(N + J/2),
    and for large N that explodes within d.

    Such a start is reached from today's state: u has noise there, since l.c_j is not zero, so its Gaussian law is not
    degenerate; and were the numeraire a martingale, the two measures would have the same null sets.
    """
    for start in _moments(factors):
        near = attrs.evolve(factors, pushes=tuple(_in_piece(push, start) for push in factors.pushes))
        for index in near.indices():
            for side in (1, -1):
                outward = tuple(side * slope for slope in index)
                try:
                    if drift := _explosive_drift(near, outward, start):
                        return Runaway(factors.shown(outward), drift, start)
                except UndecidedError:
                    continue
    return None


def _moments(factors: Factors) -> Iterator[sp.Expr]:
    """Just after today and after each date at which a coefficient switches, and a few later times."""
    yield _SOON
    coefficients = sp.Tuple(*(entry for push in factors.pushes for entry in (push.volatility, *push.direction)))
    for edge in edges(coefficients):
        if edge.free_symbols == {t} and (slope := diff(edge, t)).is_Rational and slope != 0:
            date = -edge.xreplace({t: sp.S.Zero}) / slope
            if date.is_Rational and date > 0:
                yield date + _SOON
    if coefficients.has(t):
        yield from map(sp.Integer, _LATER)


def _in_piece(push: Push, start: sp.Expr) -> Push:
    """With each switch in time as it stands near `start`."""
    volatility = to_piecewise(push.volatility)
    for edge in edges(volatility):
        if edge.free_symbols == {t} and (sign := _sign_near(edge, start)):
            volatility = choose(volatility, edge, sign)
    return attrs.evolve(push, volatility=volatility)


def _explosive_drift(factors: Factors, index: Vector, start: sp.Expr) -> Term | None:
    case, found = factors.case.given(t >= start, t <= start + _BRIEFLY), None
    for push in factors.pushes:
        if not (sign := _sign_near(push.on(index), start) or case.sign(push.on(index))):
            return None
        levels: dict[sp.Symbol, sp.Expr] = {}
        volatility = _with_levels_named(sign * factors.along(push.volatility, index, w), start, levels)
        here = case.given(*(name > 0 for name in levels))
        limit = Asymptotics(here)
        if (term := limit.leading(_minorant(attrs.evolve(factors, case=here), volatility))) is None:
            continue
        if term.sign < 0:
            return None
        if limit.is_integrable(product((term.scale, -1))):
            found = attrs.evolve(term, coefficient=sign * push.on(index) * term.coefficient.xreplace(levels))
    return found


def _sign_near(expr: sp.Expr, start: sp.Expr) -> int | None:
    """A sign that is confirmed inside a piece holds nearby too, by continuity."""
    return Evaluator({t: start}, avoid_ties=True).sign(to_piecewise(expr))


def _with_levels_named(expr: sp.Expr, start: sp.Expr, levels: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """`expr` with a name, entered in `levels`, for the size of each function of time with a known sign near `start`."""
    if expr.free_symbols == {t}:
        if not (sign := _sign_near(expr, start)):
            return expr
        name = sp.Dummy()
        levels[name] = sign * expr
        return sign * name
    if not expr.has(t) or not isinstance(expr, sp.Add | sp.Mul | sp.Pow | sp.exp | sp.Abs):
        return expr
    return expr.func(*(_with_levels_named(part, start, levels) for part in expr.args))


def _minorant(factors: Factors, expr: sp.Expr) -> sp.Expr:
    """A lower bound that is free of the variables."""
    region, variables = factors.case.region.given(sp.Gt(w, 0, evaluate=False)), factors.space.ranges
    if not expr.has(*variables):
        return expr
    if not expr.has(w, *factors.coordinates) and region.implies(expr >= _LEAST_LEVERAGE):
        return _LEAST_LEVERAGE
    if expr.is_Add:
        return sp.Add(*(_minorant(factors, term) for term in expr.args))
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_positive and expr.exp.is_number):
        parts = [_minorant(factors, part) for part in expr.args]
        if all(region.weak_sign(part) == 1 for part in parts):
            return expr.func(*parts)
    if -1 not in region.evident_signs(expr):
        return sp.S.Zero
    raise UndecidedError(f"no lower bound on {text(expr)} was found")
