"""Sets in which the states spend no time. What the equations say there changes no path, so it refutes nothing.

Let h be a smooth function of time and the variables, with drift b and variance rate a. By the occupation formula no
time is spent where h = 0 and a > 0. If instead a/h is locally bounded, h has no local time at zero, and no time is
spent where h = 0 and b is not zero. That covers a moment of time, and the floor of a square-root process.

Both are asked of every piece of a and b that touches the set. Then they survive a smoothing of the coefficients, which
is how a solution is found where the coefficients jump.

A process with jumps is a diffusion on each of countably many intervals, so b and a are those between its jumps.
"""

from collections.abc import Callable, Iterator

import sympy as sp

from ..algebra.forms import factored
from ..algebra.identities import closed_pieces
from ..behaviour.regularity import is_locally_bounded, unmet_needs
from ..dynamics.calculus import Diffusion
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..expressions.functions import diff
from ..expressions.symbols import S, t, x
from ..proving.cases import Case
from ..spec.model import Model


def spends_no_time(case: Case, model: Model, where: sp.Basic) -> bool:
    """True only if the times at which `where` holds have measure zero, for any solution and almost any maturity."""
    system, rest = model.motion.coefficients(JUMP_DIFFUSIONS), case
    for h in _surfaces(case.given(where), model, where):
        on_surface = rest.given(where, sp.Eq(h, 0))
        is_stopped = h.has(S) and not all(on_surface.holds(sp.Ne(S, at)) for at in model.stock_range.closed_ends)
        is_one_maturity = h.has(x) and on_surface.holds(sp.Ne(diff(h, x), 0))
        if is_one_maturity or (not is_stopped and is_crossed(case, on_surface, system, h)):
            rest = rest.given(sp.Ne(h, 0))
            if rest.region.implies(~where):
                return True
    return False


def is_crossed(case: Case, on_surface: Case, system: Diffusion, h: sp.Expr) -> bool:
    """Whether no time is spent in `on_surface`, a part of the set h = 0. `case` holds what lies around it."""

    def touching(expr: sp.Expr, test: Callable[[sp.Expr], sp.Basic]) -> bool:
        pieces = ((on_surface.given(*facts), piece) for facts, piece in closed_pieces(expr, case.region))
        return all(is_locally_bounded(here, piece) and here.holds(test(piece)) for here, piece in pieces)

    if next(unmet_needs(on_surface, [h], derivatives=2), None) is not None:
        return False
    drift, rate = system.local_law(h)
    if rate != 0 and touching(rate, lambda piece: piece > 0):
        return True
    for facts, piece in closed_pieces(rate, case.region):
        if not is_locally_bounded(on_surface.given(*facts), factored(piece / h, case.region)):
            return False
    return touching(drift, lambda piece: piece > 0) or touching(drift, lambda piece: piece < 0)


def _surfaces(there: Case, model: Model, where: sp.Basic) -> Iterator[sp.Expr]:
    """Functions whose zeros may cover the set: those that it is written in, and planes through one of its points."""
    moving = [*model.ranges, t, x]
    seen: set[sp.Expr] = set()

    def candidates() -> Iterator[sp.Expr]:
        for relation in sp.ordered(where.atoms(sp.Rel)):
            for _, gap in closed_pieces(relation.lhs - relation.rhs, there.region):
                for factor in sp.Mul.make_args(factored(gap, there.region)):
                    yield factor.base if factor.is_Pow else factor
        for z, bounds in model.ranges.items():
            yield from (z - at for at in bounds.closed_ends if where.has(z))
        point = there.region.suggest(sp.true) or {}
        yield from (z - point[z] for z in moving if z in point and where.has(z))

    for h in candidates():
        if h.has(*moving) and h not in seen:
            seen.add(h)
            yield h
