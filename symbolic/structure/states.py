"""Structure in the equations, found whatever they are called and however they are spelt.

A state is sought to be Gaussian (constant noise and linear drift), a square-root process or a 3/2 process, as it stands
or after a change of variable such as a logarithm or a power. Exact schemes, transforms and closed curves rest on that.
A variable that jumps is none of these. What it does from one jump to the next is found in `between_jumps`.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import attrs
import sympy as sp

from ..algebra.forms import factored, is_zero, tidy
from ..algebra.region import Region
from ..budget.memory import recall
from ..dynamics.calculus import Diffusion, Loadings
from ..dynamics.kinds import DIFFUSIONS, JUMP_DIFFUSIONS
from ..dynamics.motion import Motion
from ..expressions.functions import Jet, diff
from ..expressions.intervals import Evaluator
from ..expressions.ranges import REAL, Range
from ..expressions.symbols import S, t, x
from ..spec.model import Model
from ..spec.regions import region_of

U = sp.Dummy("U")


@attrs.frozen
class ChangeOfVariable:
    """A coordinate for one variable: `forward` is an expression in the variable, and `back` one in U."""

    variable: sp.Symbol
    forward: sp.Expr
    back: sp.Expr


class Line(NamedTuple):
    """constant + the sum of each slope times its coordinate."""

    constant: sp.Expr
    slopes: list[sp.Expr]


@attrs.frozen
class SquareRoot:
    """dU = (level + slope U) dt + sqrt(U) sum of loadings_j dW^j. The level may depend on other states."""

    change: ChangeOfVariable
    level: sp.Expr
    slope: sp.Expr
    loadings: Loadings
    rate: sp.Expr  # the variance rate of U, over U


@attrs.frozen
class ThreeHalves:
    """dV = (p V + q V**2) dt + sqrt(rate) V**(3/2) dW. Only p may depend on time."""

    p: sp.Expr
    q: sp.Expr
    rate: sp.Expr


@attrs.frozen(slots=False)
class Structure:
    """What is found in one model. In a process that is no diffusion, with or without jumps, nothing is."""

    motion: Motion
    ranges: dict[sp.Symbol, Range]
    region: Region  # the interior
    start: dict[sp.Symbol, sp.Expr] = attrs.Factory(dict)  # admissible values, to look for a point near
    _known: dict[str, Any] = attrs.field(factory=dict, init=False, eq=False, repr=False)

    @property
    def system(self) -> Diffusion:
        return self.motion.coefficients(DIFFUSIONS)

    @property
    def _is_known(self) -> bool:
        return self.motion.objection(JUMP_DIFFUSIONS) is None

    @property
    def jumping(self) -> list[sp.Symbol]:
        return [z for z in self.ranges if any(z in jump.moved for jump in self.motion.jumps)]

    @property
    def between_jumps(self) -> "Structure":
        """Of the diffusion that the variables follow between two jumps. The stock's drift there is its compensator."""
        if not self.motion.jumps:
            return self
        return recall(self._known, "between jumps", lambda: attrs.evolve(self, motion=self.motion.between_jumps()))

    @property
    def states(self) -> list[sp.Symbol]:
        return [z for z in self.ranges if z != S]

    def free_of(self, expr: sp.Expr, variables: Collection[sp.Symbol] | None = None) -> sp.Expr | None:
        """`expr` without the variables, by default all, if it does not really depend on them."""
        variables = self.ranges if variables is None else variables
        if not expr.has(*variables):
            return expr
        if self._is_seen_to_move(expr, variables):
            return None
        simpler = factored(expr, self.region)
        return None if simpler.has(*variables) else simpler

    def _is_seen_to_move(self, expr: sp.Expr, variables: Collection[sp.Symbol]) -> bool:
        """Whether a slope in one of the variables is certainly not zero at a point of the region. Algebra is dearer."""
        point = recall(self._known, "point", self._inner_point)
        if point is None or expr.has(sp.Piecewise, sp.sign, sp.Abs, sp.Min, sp.Max):
            return False
        for variable in expr.free_symbols.intersection(variables):
            slope = diff(expr, variable)
            # Declared functions and their derivatives get arbitrary values near 1, all different.
            calls = {call: 1 + sp.Rational(1, 7 + n) for n, call in enumerate(sp.ordered(slope.atoms(Jet)))}
            if self._allows(calls, point) and Evaluator(point | calls).sign(slope):
                return True
        return False

    def _allows(self, calls: dict[Jet, sp.Rational], point: dict[sp.Symbol, sp.Expr]) -> bool:
        """Whether the declared functions may take these values."""
        ranges, at = dict(self.region.functions), Evaluator(point | calls)
        needs = (need for call in calls if not call.order for need in ranges.get(call.function, REAL).relations(call))
        return len({(call.function, call.order) for call in calls}) == len(calls) and all(map(at.truth, needs))

    def _inner_point(self) -> dict[sp.Symbol, sp.Expr] | None:
        """A point of the region near the spec's values, at which nothing is likely to vanish by chance."""
        point = {t: sp.S.Zero, x: sp.S.Zero, S: sp.S.One} | self.start
        for index, symbol in enumerate(list(point)):
            share = sp.Rational(1, 101 + 6 * index)  # about a hundredth, and different for each symbol
            nudge = share * (abs(point[symbol]) or 1)
            trials = (point | {symbol: point[symbol] + side * nudge} for side in (1, -1))
            own = [fact for fact in self.region.facts if fact.has(symbol)]
            point = next((trial for trial in trials if all(map(Evaluator(trial).truth, own))), point)
        return point if all(map(Evaluator(point).truth, self.region.facts)) else None

    def linear(self, expr: sp.Expr, changes: Collection[ChangeOfVariable]) -> Line | None:
        """`expr` as a line in the new coordinates, if it is one. Its coefficients may depend on time."""
        slopes = [self.free_of(diff(expr, c.variable) / diff(c.forward, c.variable)) for c in changes]
        if None in slopes or _has_kink(expr, self.ranges):
            return None
        constant = self.free_of(expr - sp.Add(*(s * c.forward for s, c in zip(slopes, changes, strict=True))))
        return None if constant is None else Line(constant, slopes)

    def inputs(self, expr: sp.Basic) -> list[sp.Symbol]:
        """The variables that `expr` depends on, directly or through their equations."""
        return self.motion.inputs(expr)

    @property
    def has_linear_drift(self) -> bool:
        if not self._is_known or set(self.jumping) & set(self.states):
            return False
        plain = [ChangeOfVariable(z, z, U) for z in self.states]
        drifts = (self.between_jumps.system.drift[z] for z in self.states)
        return recall(self._known, "linear", lambda: all(self.linear(drift, plain) is not None for drift in drifts))

    @property
    def gaussian(self) -> dict[sp.Symbol, ChangeOfVariable]:
        """The variables that are jointly Gaussian, as they are or in logarithms."""
        if not self._is_known:
            return {}
        continuous = [z for z in self.ranges if z not in self.jumping]
        return recall(self._known, "gaussian", lambda: self.between_jumps._gaussian(continuous))

    @property
    def square_roots(self) -> dict[sp.Symbol, SquareRoot]:
        if not self._is_known:
            return {}
        if self.motion.jumps:
            return {z: found for z, found in self.between_jumps.square_roots.items() if z not in self.jumping}
        return recall(self._known, "square roots", self._square_roots)

    def _gaussian(self, candidates: list[sp.Symbol]) -> dict[sp.Symbol, ChangeOfVariable]:
        changes = {z: change for z in candidates if (change := self._with_constant_noise(z))}
        while wrong := [
            z for z, c in changes.items() if self.linear(self.system.generator(c.forward), changes.values()) is None
        ]:
            changes = {z: change for z, change in changes.items() if z not in wrong}
        return changes

    def _square_roots(self) -> dict[sp.Symbol, SquareRoot]:
        return {
            z: found for z in self.states for change in self._root_candidates(z) if (found := self._square_root(change))
        }

    def three_halves(self, variance: sp.Expr) -> ThreeHalves | None:
        """If `variance`, a positive function of one variable and time, is a 3/2 process."""
        if not self._is_known or any(variance.has(z) for z in self.jumping):
            return None
        if self.motion.jumps:
            return self.between_jumps.three_halves(variance)
        variables = [z for z in self.ranges if variance.has(z)]
        if len(variables) != 1 or _has_kink(variance, self.ranges) or not self.region.implies(variance > 0):
            return None
        drift, variance_rate = self.system.local_law(variance)
        rate = self.free_of(variance_rate / variance**3)
        if (
            rate is None
            or rate == 0
            or not (line := self.linear(drift / variance, [ChangeOfVariable(variables[0], variance, U)]))
        ):
            return None
        p, (q,) = line
        q, rate = (self.free_of(constant, [t]) for constant in (q, rate))
        if q is None or rate is None or self.system.correlation.has(*self.ranges):
            return None
        return ThreeHalves(p, q, rate)

    def _with_constant_noise(self, z: sp.Symbol) -> ChangeOfVariable | None:
        """z or its logarithm, if the noise of that depends on time alone."""
        bounds = self.ranges[z]
        changes = []
        if z != S or not bounds.closed_ends:  # an absorbed stock is not Gaussian
            changes.append(ChangeOfVariable(z, z, U))
        if not bounds.lower.is_infinite and bounds.upper.is_infinite:
            changes.append(ChangeOfVariable(z, sp.log(z - bounds.lower), bounds.lower + sp.exp(U)))
        for change in changes:
            noise = self.system.noise(change.forward)
            links = [self.system.correlation[j, :] for j, sigma in enumerate(noise) if sigma != 0]
            if None not in map(self.free_of, noise) and not sp.Tuple(*links).has(*self.ranges):
                return change
        return None

    def _root_candidates(self, z: sp.Symbol) -> Iterator[ChangeOfVariable]:
        """The coordinate whose root has constant noise, for a variance rate that is a power or an exponential."""
        rate, bounds = self.system.covariance(z, z), self.ranges[z]
        if rate == 0 or any(rate.has(y) for y in self.ranges if y != z) or _has_kink(rate, [z]):
            return
        growth = diff(rate, z) / rate
        for floor, far_end, side in ((bounds.lower, bounds.upper, 1), (bounds.upper, bounds.lower, -1)):
            power = None if floor.is_infinite else self.free_of(growth * (z - floor), [z, t])
            if power is not None and (2 - power).is_nonzero and far_end.is_infinite:
                yield ChangeOfVariable(z, (side * (z - floor)) ** (2 - power), floor + side * U ** (1 / (2 - power)))
        if (k := self.free_of(growth, [z, t])) is not None and k != 0 and self.region.implies(sp.Ne(k, 0)):
            yield ChangeOfVariable(z, sp.exp(-k * z), -sp.log(U) / k)

    def _square_root(self, change: ChangeOfVariable) -> SquareRoot | None:
        z, (drift, noise) = change.variable, self.system.ito(change.forward)
        loadings = tuple(self.free_of(sigma / sp.sqrt(change.forward)) for sigma in noise)
        slope = self.free_of(diff(drift, z) / diff(change.forward, z))
        if None in loadings or slope is None or _has_kink(drift, [z]):
            return None
        level = self.free_of(drift - slope * change.forward, [z, S])
        rate = self.free_of(self.system.bracket(loadings, loadings))
        if level is None or rate is None or is_zero(rate):
            return None
        return SquareRoot(change, tidy(level, self.region), slope, loadings, tidy(rate, self.region))

    def describe(self) -> list[str]:
        """What was found, in words."""
        if not self._is_known:
            return []
        if self.motion.jumps:
            return self._describe_with_jumps()
        words = [f"{word} {z}" for z in self.ranges if (word := self._word_for(z))]
        if self.states and self.has_linear_drift:
            words.append("linear drift")
        if S in self.ranges and S not in self.gaussian:
            variance = self.system.covariance(S, S) / S**2
            if self.free_of(variance, [S]) is None:
                words.append("local volatility")
        return words

    def _describe_with_jumps(self) -> list[str]:
        words = []
        for z in self.ranges:
            word = self.between_jumps._word_for(z)
            if z in self.jumping:
                words.append(f"{word} {z} with jumps" if word else f"jumps in {z}")
            elif word and (z in self.square_roots or not set(self.inputs(z)) & set(self.jumping)):
                words.append(f"{word} {z}")
        return [*words, "linear drift"] if self.states and self.has_linear_drift else words

    def _word_for(self, z: sp.Symbol) -> str | None:
        if self.system.is_noiseless(z):
            return "deterministic" if self.inputs(z) == [z] or z in self.gaussian else None
        if z in self.gaussian:
            return "Gaussian" if self.gaussian[z].forward == z else "log-normal"
        if z in self.square_roots:
            return "3/2" if self.square_roots[z].change.forward == 1 / z else "square-root"
        return None


def _has_kink(expr: sp.Expr, variables: Collection[sp.Symbol]) -> bool:
    """A derivative taken piece by piece would miss a jump."""
    return any(switch.has(*variables) for switch in expr.atoms(sp.Rel, sp.sign))


def structure_of(model: Model) -> Structure:
    if "structure" not in model.shared:
        model.shared["structure"] = Structure(model.motion, model.ranges, region_of(model, interior=True), model.point)
    found: Structure = model.shared["structure"]
    return found
