"""Whether a local martingale f(t, Z) is a true one, for a process that stays in its box.

Scale functions serve only for a variable that `is_alone`, and so does not jump.
"""

import sympy as sp

from ..expressions.symbols import t
from ..proving.cases import Case, UndecidedError
from .asymptotics import Asymptotics, Scale
from .feller import Boundary
from .growth import Growth, separated
from .lyapunov import growth_of, shown, tame_yardsticks
from .space import End, Space


def why_true(case: Case, space: Space, f: sp.Expr) -> str | None:
    """The argument, if the values of f at stopping times are shown to be uniformly integrable."""
    if Growth(case.unsplit(), space, {}).is_within(f, 0):
        return "it is bounded"
    for sure in (case.unsplit(), case):
        tame: dict[End, Scale] = {}
        for tame in tame_yardsticks(sure, space, f):
            if Growth(sure, space, {}, (), tame).is_within(f, 1):
                case.note(f"By linear growth of the coefficients, these have moments of every order: {shown(tame)}.")
                return "it grows no faster than a power of quantities that have all moments"
        ends = (end for end in space.open_ends(f.free_symbols) if space.is_alone(end.variable))
        small = {
            end: scale for end in ends if (scale := growth_of(sure, f, end)) and _is_small(sure, space, end, scale)
        }
        if small and Growth(sure, space, small, (), tame).is_within(f, 1):
            case.note(f"These are uniformly integrable, by comparison with the scale function: {shown(small)}.")
            return "it grows more slowly than a Lyapunov function"
    return None


def _is_small(case: Case, space: Space, end: End, scale: Scale) -> bool:
    """The increasing solution of L u = u is like the scale function at an entrance, and larger at a natural end."""
    try:
        order = (boundary := Boundary(case, space, end)).against_scale_function(scale)
        return order < 0 or (order == 0 and _is_homogeneous(space, end) and not boundary.is_entrance())
    except UndecidedError:
        return False


def _is_homogeneous(space: Space, end: End) -> bool:
    return not sp.Tuple(*space.local_law(end)).has(t)


def find_leak(case: Case, space: Space, f: sp.Expr) -> Boundary | None:
    """An entrance at which f is at least as large as the scale function: there f loses mass (Kotani 2006)."""
    limit = Asymptotics(case)
    for end in space.open_ends(f.free_symbols):
        z = end.variable
        if not space.is_alone(z) or space.in_domain([z]):
            continue
        terms = [own * rest for own, rest in separated(f, [z], case.region)]
        rest = sp.Add(*(term for term in terms if term.free_symbols & set(space.ranges) - {z}))
        own = sp.Add(*(term for term in terms if not term.free_symbols & set(space.ranges) - {z}))
        try:
            if (term := limit.leading(end.near(own))) is None or limit.compare(term.scale) <= 0:
                continue
            boundary = Boundary(case, space, end)
            leaks = boundary.is_entrance() and boundary.against_scale_function(term.scale) >= 0
            if leaks and case.holds(term.sign * rest >= 0) and _is_one_sided(case, space, end, own * term.sign, f == z):
                return boundary
        except UndecidedError:
            continue
    return None


def _is_one_sided(case: Case, space: Space, end: End, f: sp.Expr, is_coordinate: bool) -> bool:
    """Whether f is bounded below, so that no other end can make up for the loss.

    A driftless coordinate needs no such bound: its losses at the two ends differ from state to state.
    """
    if is_coordinate or Growth(case, space, {}, [end]).is_within(f, 0):
        return True
    others = [other for other in space.open_ends([end.variable]) if other != end]
    return all((term := Asymptotics(case).leading(other.near(f))) is None or term.sign > 0 for other in others)
