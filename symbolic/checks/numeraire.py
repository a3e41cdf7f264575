"""Whether a local martingale is a true one, by the change of measure that has it as numeraire.

Let N be a local martingale that is not negative, and a function of a process that stays in its box. Up to the first
exit from the box, N is the density of a measure under which each drift gains its covariance with log N. The mass that N
loses by a date is the probability of an exit by then under that measure (Buehler 2006b, Proposition 2.10).

With jumps, their rates are weighted by the factor by which they multiply N, and to accumulate is an exit too.
"""

import attrs
import sympy as sp

from ..algebra.forms import factored, is_zero
from ..algebra.identities import edges
from ..arguments.argument import case_of, fails, holds
from ..arguments.identity import at_values
from ..behaviour.accumulation import find_exit
from ..behaviour.bounds import is_bounded
from ..behaviour.exits import Exit
from ..behaviour.feedback import find_runaway, why_contained
from ..behaviour.gaussian import Factors, gaussian_factors
from ..behaviour.growth import Growth, is_rare
from ..behaviour.jumps import Weighted
from ..behaviour.lyapunov import tame_yardsticks
from ..behaviour.regularity import is_locally_bounded
from ..behaviour.space import End, Space, ends_of
from ..dynamics.calculus import Diffusion, Loadings
from ..dynamics.kinds import JUMP_DIFFUSIONS
from ..dynamics.measures import relative_loadings, tilted
from ..expressions.functions import diff
from ..expressions.intervals import Evaluator
from ..expressions.printer import text
from ..expressions.ranges import Range
from ..expressions.symbols import S, t, x
from ..proving.cases import Case, UndecidedError
from ..proving.verdicts import CheckResult, Witness
from ..spec.model import Model
from ..spec.specialise import with_numbers
from .invariance import exit_search, exit_witness

_FAR = 10**6  # a displaced volatility takes the sign of S only far out


def floor_of(z: sp.Symbol, bounds: Range) -> End | None:
    """The finite end of a half-line."""
    if bool(bounds.lower.is_infinite) == bool(bounds.upper.is_infinite):
        return None
    return End(z, -1, bounds.lower) if bounds.upper.is_infinite else End(z, 1, bounds.upper)


@attrs.frozen
class Numeraire:
    """`relative` holds the loadings of its logarithm. It is a martingale unless one of the ends `goals` is reached."""

    model: Model
    space: Space
    relative: Loadings
    goals: list[End]
    name: str
    floor: End | None = None  # where it vanishes
    value: sp.Expr = sp.S.One  # the numeraire itself, if it may jump

    def decide(self, case: Case) -> CheckResult:
        """Feller's test is sharp for one factor. For several that are Gaussian, `feedback` is, and is quicker."""
        case = self._inside(case)
        moves = sp.Tuple(*self.relative).has(*self.space.ranges)
        own = self._own_jumps
        if moves and all(is_bounded(case.unsplit(), sigma) for sigma in self.relative) and self._are_rare(case, own):
            also = ", as is the rate of its jumps" if own else ""
            return holds(f"Its volatility is bounded{also}, so Novikov's condition holds.")
        factors = self._factors(case)
        if factors is None:
            return self._by_exits(case)
        if len(factors.coordinates) == 1:
            try:
                return self._by_exits(case)
            except UndecidedError:
                if found := self._by_feedback(case, factors):
                    return found
                raise
        if found := self._by_feedback(case, factors):
            return found
        # The tests that take one state at a time are slow on these, so only the spec's own case gets them.
        if factors.is_steep and not (case.may_split and case.branch.point is not None):
            raise UndecidedError("the drift that the Gaussian factors gain was not shown to point either way")
        return self._by_exits(case)

    def has_steep_volatility(self, case: Case) -> bool:
        """In several Gaussian factors. Bounds on growth are then slow, and do no better than `feedback`."""
        factors = self._factors(self._inside(case))
        return factors is not None and len(factors.coordinates) > 1 and factors.is_steep

    @property
    def _own_jumps(self) -> list[Weighted]:
        return [each for each in self.space.jumps if each.jump.change(self.value) != 0]

    def _between_jumps(self, case: Case) -> Diffusion:
        """Without a compensator that only scales the numeraire by a bounded factor. Its signs would be slow to test."""
        system, own = self.space.system, self._own_jumps
        if self.floor is None or not own:
            return system
        z = self.floor.variable
        if z in self.space.causes(sp.Tuple(*self.relative, *system.correlation).free_symbols):
            return system
        if not self._are_rare(case, own):
            return system
        drift = system.drift[z] + sp.Add(*(each.rate(case, each.jump.changes[z]) for each in own))
        return attrs.evolve(system, drift={**system.drift, z: sp.S.Zero}) if is_zero(drift, case.region) else system

    def _factors(self, case: Case) -> Factors | None:
        """Jumps at bounded rates are finitely many and may all come late, so the diffusion between them decides."""
        if not self._are_rare(case, self.space.jumps_of(sp.Tuple(self.value, *self.relative).free_symbols)):
            return None
        return gaussian_factors(case, self.space, self.relative)

    def _are_rare(self, case: Case, jumps: list[Weighted]) -> bool:
        """Under both measures."""
        both = (version for each in jumps for version in (each, Weighted(each.jump, self.value)))
        return all(is_rare(case.unsplit(), self.space, version) for version in both)

    def _inside(self, case: Case) -> Case:
        if self.floor is None:
            return case
        return case.given(*self.space.ranges[self.floor.variable].relations(self.floor.variable))

    def find_exit(self, case: Case) -> Exit | None:
        system = tilted(self._between_jumps(case), self.relative, case.region)
        mark = len(case.branch.steps)
        for z in self.model.states:
            if (extra := system.drift[z] - self.space.drifts[z]) != 0:
                case.note(f"Under {self.name} the drift of {z} gains {text(extra)}.")
        jumps = tuple(Weighted(each.jump, self.value) for each in self.space.jumps)
        for each in jumps:
            if (weight := each.weight(case.region)) != 1:
                case.note(f"Under {self.name} the rate of a jump of {each} is weighted by {text(weight)}.")
        tests = exit_search(case, self.model, attrs.evolve(self.space, system=system, jumps=jumps))
        if self.floor is not None:
            tests.avoided.add(self.floor)  # the reciprocal of the density is a supermartingale
        try:
            return find_exit(tests, self.goals)
        except UndecidedError:
            del case.branch.steps[mark:]
            raise

    def refuted(self, found: Exit) -> CheckResult:
        how = f"{found.end} is reached by {found.how}"
        witness = exit_witness(self.model, attrs.evolve(found, others={x: sp.S.One, **found.others}))
        return fails(f"It is a strict local martingale. Under {self.name}, {how}.", witness)

    def _by_exits(self, case: Case) -> CheckResult:
        if found := self.find_exit(case):
            return self.refuted(found)
        return holds(f"It does not explode under {self.name} (Buehler 2006b, Proposition 2.10).")

    def _by_feedback(self, case: Case, factors: Factors) -> CheckResult | None:
        if why := why_contained(factors):
            for push in factors.pushes:
                pairs = zip(factors.coordinates.values(), push.direction, strict=True)
                gains = ", ".join(f"{text(z)} gains {text(c)}*s" for z, c in pairs if c != 0)
                case.note(f"Under {self.name} the drift of {gains}, with s = {text(push.volatility)}.")
            return holds(f"It does not explode under {self.name}, since {why}.")
        return self._runaway() if case.may_split and case.branch.point is not None else None

    def _runaway(self) -> CheckResult | None:
        """A refutation is about the spec's values, so it is sought with them."""
        model, numeric = self.model, with_numbers(self.model)
        ranges = {z: bounds.substitute(model.parameter_point) for z, bounds in self.space.ranges.items()}
        case = case_of(numeric).given(*(fact for z, bounds in ranges.items() for fact in bounds.relations(z)))
        relative = tuple(at_values(model, sigma) for sigma in self.relative)
        if sp.nan in relative:
            return None
        factors = gaussian_factors(case, Space.of(numeric.motion, ranges, numeric.domain, JUMP_DIFFUSIONS), relative)
        if factors is None or (found := find_runaway(factors)) is None:
            return None
        value = Evaluator({t: found.start}).approximate(model.inline(found.drift.coefficient))
        witness = Witness({"t": found.start}, f"the leading coefficient of the drift gained by {found.index}", value)
        return fails(f"It is a strict local martingale. Under {self.name}, {found}, and explodes.", witness)


def distance_from(floor: End, case: Case, model: Model, space: Space, name: str) -> Numeraire:
    """A variable's distance from the end of its half-line, times any positive function of time."""
    z, bounds = floor.variable, space.ranges[floor.variable].interior
    relative = relative_loadings(space.system, floor.at, case.given(*bounds.relations(z)).region, z)
    inside = attrs.evolve(space, ranges={**space.ranges, z: bounds})
    goal = End(z, -floor.side, -floor.side * sp.oo)
    return Numeraire(model, inside, relative, [goal], name, floor, floor.side * (floor.at - z))


def noise_of(floor: End, case: Case, model: Model, space: Space) -> Numeraire | None:
    """The stochastic exponential E of the noise of a state, if its distance y from the floor has a linear equation.

    Let dy = (a + b y) dt + y dM, where a and b depend on time alone and M does not depend on y. Then a >= 0, since y
    stays in its range, and y(t) = P(t) (y(0) E(t) + integral of a(s)/P(s) E(t)/E(s) ds), with P = exp(integral of b).
    So the mean of y solves the equation without noise if E is a martingale, and falls short of that if it is not.
    """
    z, drift = floor.variable, space.drifts[floor.variable]
    relative = distance_from(floor, case, model, space, "").relative
    inputs, speed = space.inputs(sp.Tuple(*relative, *space.system.correlation).free_symbols), diff(drift, z)
    if space.jumps_of([z, *inputs]):
        return None
    if z in inputs or space.in_domain([z]) or (S in inputs and space.ranges[S].closed_ends):
        return None
    if drift.has(*space.ranges.keys() - {z}) or speed.has(z) or any(edge.has(z) for edge in edges(drift)):
        return None
    name = f"the measure whose density is the stochastic exponential of the relative noise of {z}"
    return Numeraire(model, space, relative, space.open_ends(inputs), name)


def positive_function(f: sp.Expr, case: Case, model: Model, space: Space, name: str) -> Numeraire:
    """A function of the states that stays away from zero on compact parts of their box."""
    inputs = space.causes(f.free_symbols)
    if S in inputs and ends_of(S, space.ranges[S], closed=True):
        raise UndecidedError("it depends on a stock that may be absorbed")
    if not case.holds(f > 0) or not is_locally_bounded(case, 1 / f):
        raise UndecidedError(f"{text(f)} was not shown to be positive")
    relative = tuple(factored(sigma / f, case.region) for sigma in space.system.noise(f))
    if not all(is_locally_bounded(case, sigma) for sigma in relative):
        raise UndecidedError(f"the volatility of {text(f)} may have a pole")
    return Numeraire(model, space, relative, space.open_ends(inputs), name, value=f)


def by_excursions(case: Case, model: Model, space: Space) -> CheckResult:
    """A stock on the whole line, which has no share measure, is taken one excursion beyond a level R at a time.

    It is a martingale if n P(|S| reaches n by T) tends to zero. Cut the path into excursions that start at |S| = 2 R
    and end at |S| = R. Each has one sign, so it has a share measure. If it does not explode under that, it adds a
    term that tends to zero and is at most 2 R times the probability that the excursion starts by T. Those
    probabilities sum to the mean number of crossings of a band, which is finite if the variance that S gathers
    within the band has a finite mean. Dominated convergence does the rest.

    Conversely, if the stock can rise from today's value and explodes on that excursion, it is strict once stopped.
    """
    if space.jumps_of([S, *space.system.correlation.free_symbols]):
        raise UndecidedError("the growth bounds do not apply, and a stock on the whole line has no share measure")
    for side in (1, -1):
        levels = [1] if case.parameters else [1, _FAR]
        for level in levels:
            beyond = Range(level * sp.S.One, lower_closed=True)
            if side < 0:
                beyond = Range(upper=-beyond.lower, upper_closed=True)
            there = case.given(*beyond.relations(S))
            stopped = attrs.evolve(space, ranges={**space.ranges, S: beyond})
            relative = tuple(sigma / S for sigma in space.system.loadings[S])
            numeraire = Numeraire(model, stopped, relative, [End(S, side, side * sp.oo)], "the share measure")
            try:
                if (found := numeraire.find_exit(there)) is None:
                    break
            except UndecidedError:
                continue
            inside = there.given(*(fact for z in model.states for fact in space.ranges[z].interior.relations(z)))
            if side == level == 1 and inside.holds(space.rates[S] > 0):
                return numeraire.refuted(found)
        else:
            raise UndecidedError(f"S was not shown to stay finite on its excursions towards {text(side * sp.oo)}")
    rate, ends = space.rates[S], space.open_ends([S])
    if not any(Growth(case, space, {}, ends, tame).is_within(rate, 1) for tame in tame_yardsticks(case, space, rate)):
        raise UndecidedError("the variance of S near zero was not shown to have a finite mean")
    return holds(
        "It does not explode under the share measure of an excursion to either side, "
        "and its variance has a finite mean while it is bounded."
    )
