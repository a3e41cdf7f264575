"""Whether a process with jumps reaches the open ends of its box, or jumps infinitely often in a finite time.

It is built by interlacing: a diffusion runs until the next jump, and starts again where that lands. So if no jump lands
outside and the diffusion leaves from no start, the one way out is for jumps to accumulate at some time. Suppose they
do. Call an end settled if the process keeps a distance from it until then, and a counting process calm if it has
finitely many jumps until then. These rules are applied until all are calm, which is a contradiction.

- A counting process is calm if its intensity is bounded away from the settled ends.
- The ends of a variable are settled if all that moves it, and the variables in its equation, is calm.
- A local martingale that is bounded on one side stays bounded.
- Jumps away from an end do no harm to Khasminskii's test of it, however many they are.
- Let b and a be a variable's drift and variance rate, with the mean and the mean square of its jumps. A convex function
  with a second derivative of at most 2 has a drift of at most its slope times b, plus a. So Khasminskii's test works
  with these as it does for a diffusion. That covers every affine model, as in Kallsen and Muhle-Karbe (2010).
- For a variable that depends on no other, the drift of log(w) decides both ways: see `_cascade`.

Jumps may also keep a process from an end that the diffusion would reach. `exits` refutes only where they are too rare.
"""

import contextlib
from collections.abc import Collection

import attrs
import sympy as sp

from ...errors import DerivationError
from ..algebra.forms import is_zero
from ..dynamics.calculus import LocalLaw
from ..expressions.printer import text
from ..expressions.symbols import S
from ..proving.cases import Case, UndecidedError
from .asymptotics import LOG, Asymptotics, Term, W, function, product
from .exits import Exit, ExitSearch
from .growth import Growth, is_rare
from .jumps import Weighted, has_fixed_laws, is_fixed
from .lyapunov import Yardsticks, avoids_alone, largest_group, outward_is_within, shown
from .space import End, Space


def find_exit(search: ExitSearch, goals: Collection[End]) -> Exit | None:
    """None if the ends `goals` are avoided, and the jumps on which they depend do not accumulate."""
    case, space = search.case, search.space
    variables = space.causes(end.variable for end in goals)
    if not (jumps := space.jumps_of(variables)):
        return search.find_exit(goals)
    ends = space.open_ends(variables)
    search.avoided.update(end for end in ends if _bounds_a_martingale(case, space, end))
    settled = set(search.avoided)
    if all(is_rare(case.unsplit(), space, each, settled) for each in jumps):
        case.note(f"The jumps of {' and '.join(map(str, jumps))} do not accumulate: their rate is bounded.")
        return search.find_exit(goals)
    mark = len(case.branch.steps)
    try:
        return _interlaced(attrs.evolve(search, avoided=set(settled)), ends, jumps)
    except UndecidedError:
        del case.branch.steps[mark:]
        for end in ends:
            if end in search.avoided or (drift := _cascade(case, space, end, settled)) is None:
                continue
            how = f"the drift of log(w) with its jumps, which is ~ {drift} for w = {text(end.distance)}"
            if drift.sign > 0:
                return Exit(end, how, "the drift of log(w)", drift, {})
            case.note(f"{end} is not reached, by {how}.")
            search.avoided.add(end)
        if search.avoided == settled:
            raise
    return _interlaced(search, ends, jumps)


def _interlaced(search: ExitSearch, ends: list[End], jumps: list[Weighted]) -> Exit | None:
    settled = set(search.avoided)  # what the search adds holds between jumps alone
    if found := search.find_exit(ends):
        return found
    case, space = search.case, search.space
    busy = [each for each in jumps if not _stops_the_stock(space, each)]
    while busy:
        moving = {z for each in busy for z in each.jump.moved}
        settled.update(end for end in ends if not _ties(space, end.variable) & moving)
        if calm := [each for each in busy if is_rare(case.unsplit(), space, each, settled)]:
            busy = [each for each in busy if each not in calm]
        elif not (_settle(case.unsplit(), space, ends, settled) or _settle(case, space, ends, settled)):
            if not (calm := [each for each in busy if is_rare(case, space, each, settled)]):
                raise UndecidedError(f"no test shows whether the jumps of {' or '.join(map(str, busy))} accumulate")
            busy = [each for each in busy if each not in calm]
    case.note(f"The jumps of {' and '.join(map(str, jumps))} do not accumulate: no intensity explodes.")
    return None


def _ties(space: Space, z: sp.Symbol) -> set[sp.Symbol]:
    """The variables on which the tests of z between jumps may have relied."""
    inputs = space.inputs([z])
    return space.inputs(inputs | sp.Tuple(*space.domain).free_symbols) if space.in_domain(inputs) else inputs


def _stops_the_stock(space: Space, each: Weighted) -> bool:
    """A jump to default matters once at most, whatever its intensity."""
    jump = each.jump
    return jump.moved == [S] and any(is_zero(jump.after(S) - at) for at in space.ranges[S].closed_ends)


def _bounds_a_martingale(case: Case, space: Space, end: End) -> bool:
    bounds = space.ranges[end.variable]
    if not end.is_infinite or (bounds.lower if end.side > 0 else bounds.upper).is_infinite:
        return False
    moving = [each for each in space.jumps if end.variable in each.jump.moved]
    if not moving or any(each.numeraire.has(end.variable) for each in moving):  # under its own measure it drifts
        return False
    try:
        means = (each.rate(case.unsplit(), each.jump.changes[end.variable]) for each in moving)
        is_driftless = is_zero(space.drifts[end.variable] + sp.Add(*means), case.region)
    except UndecidedError:
        return False
    if is_driftless:
        case.note(f"{end} is not reached: a local martingale that is bounded on one side converges.")
    return is_driftless


def _settle(case: Case, space: Space, ends: list[End], settled: set[End]) -> bool:
    """Adds ends that pass Khasminskii's test, alone or together, and says whether there were any."""
    for end in (end for end in ends if end not in settled):
        if all(end.is_left_by(each.jump, case) for each in space.jumps) and avoids_alone(case, space, end, settled):
            case.note(f"No jump leads towards {end}, and Khasminskii's test holds there.")
            settled.add(end)
            return True

    def passes(group: Yardsticks, end: End) -> bool:
        growth = Growth(case, space, group, settled)
        for without_inward in (False, True):
            with contextlib.suppress(UndecidedError):
                drift, rate = space.local_law(end)
                mean, square = _moments(case, space, end, without_inward)
                # A jump may come from far away, so its square counts everywhere.
                is_small = growth.is_within(square, 2) and growth.near(end).is_within(rate, 2)
                if is_small and outward_is_within(growth.near(end), end, drift + mean):
                    return True
        return False

    group = largest_group({end: W for end in ends if end.is_infinite and end not in settled}, passes)
    if group:
        case.note(f"With the mean and the variance of their jumps, these grow at most linearly: {shown(group)}.")
    settled.update(group)
    return bool(group)


def _moments(case: Case, space: Space, end: End, without_inward: bool) -> LocalLaw:
    """What jumps add to the drift towards an infinite end, and to the variance rate."""
    steps = [
        (each, end.side * each.jump.changes[end.variable])
        for each in space.jumps
        if end.variable in each.jump.moved and not (without_inward and end.is_left_by(each.jump, case))
    ]
    return LocalLaw(*(sp.Add(*(each.rate(case, step**power) for each, step in steps)) for power in (1, 2)))


def _cascade(case: Case, space: Space, end: End, settled: Collection[End]) -> Term | None:
    """The leading term T of the drift of log(w), if its sign says whether the end is reached.

    Each jump must multiply w by a random factor, or add a random amount that is not negative, of one law everywhere.
    Let T be at least of the order of the variance rate of log(w), and of the rate at which each kind of jump moves it.
    If T < 0, log(w) is a Lyapunov function. If T is at least log(w)**2, then U = 1/log(w) has a drift below -c far out.
    So from far enough the process seldom comes back, and it stays out there for a mean time of at most U/c.
    """
    z, limit = end.variable, Asymptotics(case)
    if space.causes([z]) != {z} or space.in_domain([z]):
        return None
    jumps = space.jumps_of([z])
    if all(is_rare(case.unsplit(), space, each, settled) for each in jumps):
        return None
    try:
        drift, rate = space.local_law(end, function(LOG))
        pushes = [_push(case, each, end) for each in jumps]
        term = limit.leading(end.near(drift + sp.Add(*(push.drift for push in pushes))))
        noises = [scale for noise in (rate, *(push.rate for push in pushes)) for scale in limit.bounds(end.near(noise))]
        if term is None or any(limit.compare(scale, term.scale) > 0 for scale in noises):
            return None
        if term.sign > 0:
            return term if limit.compare(term.scale, product((LOG, 2))) >= 0 else None
    except (UndecidedError, DerivationError):
        return None
    return term if all(is_rare(case, space, each, {*settled, end}) for each in jumps) else None


def _push(case: Case, each: Weighted, end: End) -> LocalLaw:
    """What a jump adds to the drift of log(w) far out, and the scale of the error in that."""
    jump, step = each.jump, end.side * each.jump.changes[end.variable]
    if has_fixed_laws(case, jump) and is_fixed(case, jump, each.weight(case.region)):
        is_outward = case.region.given(*jump.facts).implies(step >= 0)
        if end.is_infinite and is_fixed(case, jump, step) and is_outward:
            return LocalLaw(each.rate(case, step) / end.distance, each.rate(case) / end.distance)
        if (change := end.log_change(jump, case)) is not None:
            each.rate(case, change**2)  # it must be finite
            return LocalLaw(each.rate(case, change), each.rate(case))
    raise UndecidedError(f"the jumps of {each} are neither of one size nor in one proportion")
