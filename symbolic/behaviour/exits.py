"""Whether a diffusion reaches the open ends of its box.

Each end is put to a few tests, cheapest first: it belongs to a local martingale or a stochastic exponential; Feller's
test, which is sharp for one variable; Khasminskii's test, for one end and then for several together. That an end is
reached is shown by Feller's test alone, while the other variables keep nearly still.

With jumps, an end that is avoided here is avoided between jumps. One counts as reached only if the intensities are
bounded near it, so that there may be no jump on the way.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping

import attrs
import sympy as sp

from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.symbols import t
from ..proving.cases import Case, UndecidedError
from .asymptotics import Asymptotics, Term
from .feller import Boundary
from .growth import Growth, is_rare
from .lyapunov import avoids_alone, avoids_together, shown
from .space import HUGE, End, Space

_SOON = sp.Rational(1, 1000)  # a time just after today
_STRETCHES = (sp.Rational(1, 10**4), 10**3, 10**4, sp.Rational(1, 10**9))  # of a distance from the floor, to go far off
_BOX_SHARE, _BOX_LEAST = sp.Rational(1, 10**6), sp.Rational(1, 10**18)  # half the width of a box: relative, absolute


@attrs.frozen
class Exit:
    """An end that is reached with positive probability, when the other variables start at `others`."""

    end: End
    how: str  # the test that shows it
    quantity: str  # the one whose leading term decides that test
    term: Term
    others: Mapping[sp.Symbol, sp.Expr]


@attrs.define
class ExitSearch:
    """Until the first exit, a variable whose end is avoided keeps a distance from it. So each result helps the next."""

    case: Case
    space: Space
    hint: sp.Expr
    today: Mapping[sp.Symbol, sp.Expr]
    avoided: set[End] = attrs.Factory(set)

    def find_exit(self, goals: Collection[End]) -> Exit | None:
        """None if the ends `goals` are avoided; else any end that is reached."""
        while missing := [end for end in goals if end not in self.avoided]:
            if not (self._advance(self.case.unsplit(), missing) or self._advance(self.case, missing)):
                for end in self._open(missing):
                    if found := self._reached(end):
                        return found
                raise UndecidedError(f"no test shows whether {' or '.join(map(str, missing))} is reached")
        return None

    def _open(self, goals: Collection[End]) -> list[End]:
        relevant = self.space.inputs(end.variable for end in goals)
        ends = [end for end in self.space.open_ends(relevant) if end not in self.avoided]
        return sorted(ends, key=lambda end: (len(self.space.inputs([end.variable])), not end.is_infinite, -end.side))

    def _advance(self, case: Case, goals: Collection[End]) -> bool:
        before = len(self.avoided)
        for end in self._open(goals):
            if why := self._why_avoided(case, end):
                case.note(f"{end} is not reached: {why}.")
                self.avoided.add(end)
                if case.may_split or self.avoided.issuperset(goals):
                    break
        if len(self.avoided) == before and (group := avoids_together(case, self.space, self.avoided, self.hint)):
            case.note(f"None of these explodes, since their coefficients grow at most linearly: {shown(group)}.")
            self.avoided.update(group)
        return len(self.avoided) > before

    def _why_avoided(self, case: Case, end: End) -> str | None:
        z, space = end.variable, self.space
        is_ready = set(space.open_ends(space.inputs([z]) - {z})) <= self.avoided
        if end.is_infinite and space.in_domain([z]) and case.region.implies(end.side * z <= HUGE):
            return "the domain is bounded"
        if end.is_infinite and space.drifts[z] == 0:
            if not (space.ranges[z].lower if end.side > 0 else space.ranges[z].upper).is_infinite:
                return "a local martingale that is bounded on one side converges"
            if is_ready:
                return "a local martingale with locally bounded volatility does not explode"
        if is_ready and _is_stochastic_exponential(space, end):
            return "a stochastic exponential with locally bounded volatility stays positive"
        if is_ready and not space.in_domain(space.inputs([z])):
            try:
                if not (boundary := Boundary(case, space, end)).is_reached():
                    return f"Feller's test, where {boundary}"
                return None
            except UndecidedError:
                pass
        if avoids_alone(case, space, end, self.avoided):
            return f"Khasminskii's test, since the drift of V = log({text(end.distance)}) is at most C*V near it"
        return None

    def _reached(self, end: End) -> Exit | None:
        """Started close enough to the end, the variable gets there before the others have moved."""
        inputs, jumps = self.space.causes([end.variable]), self.space.jumps_of([end.variable])
        others = [z for z in self.space.ranges if z in inputs and z != end.variable]
        if self.space.in_domain(inputs):
            return None
        inside = self.case.given(*(fact for z in others for fact in self.space.ranges[z].interior.relations(z)))
        for case, point in itertools.chain([(inside, {})], self._neighbourhoods(inside, others)):
            try:
                boundary, limit = Boundary(case, self.space, end), Asymptotics(case)
                pace = [c for z in others for c in (self.space.drifts[z], self.space.rates[z])]
                still = Growth(case, self.space, {}, [e for e in self.space.open_ends() if e != end])
                if not (boundary.is_reached() and all(is_rare(case, self.space, j, still.avoided) for j in jumps)):
                    continue
                if all(
                    still.is_within(c, 0) or all(limit.compare(s) <= 0 for s in limit.bounds(end.near(c))) for c in pace
                ):
                    assert boundary.excess is not None
                    return Exit(end, f"Feller's test: {boundary}", "(2*b*w - a)", boundary.excess, point)
            except UndecidedError:
                continue
        return None

    def _neighbourhoods(self, case: Case, others: list[sp.Symbol]) -> Iterator[tuple[Case, dict[sp.Symbol, sp.Expr]]]:
        """Small boxes around today's state, and around states with one variable or the time far off."""
        if case.parameters:
            return
        start = {z: self.today.get(z, sp.S.One) for z in others} | {t: _SOON}
        points = [start]
        for z, stretch in itertools.product(start, _STRETCHES):
            has_floor = z in others and not self.space.ranges[z].lower.is_infinite
            floor = self.space.ranges[z].lower if has_floor else sp.S.Zero
            points.append(start | {z: floor + (start[z] - floor) * stretch})
        inside = [fact for z in others for fact in self.space.ranges[z].interior.relations(z)]
        for point in points:
            if all(map(Evaluator(point).truth, inside)):
                yield case.given(*(_close_to(z, at) for z, at in point.items())), point


def _close_to(z: sp.Symbol, at: sp.Expr) -> sp.Basic:
    gap = abs(at) * _BOX_SHARE + _BOX_LEAST
    return sp.And(z >= at - gap, z <= at + gap)


def _is_stochastic_exponential(space: Space, end: End) -> bool:
    """Whether the distance from a finite end has no drift, and a relative volatility that does not depend on it."""
    z = end.variable
    if end.is_infinite or space.drifts[z] != 0 or space.in_domain([z]):
        return False
    return not any((sigma / (z - end.at)).has(z) for sigma in space.system.loadings[z])
