"""Gaussian factors that drive the volatility of a numeraire, as they move under its measure.

The factors, as they are or in logarithms, follow dX = (a + A X) dt + noise, where a, A and the noise depend on time
alone and are locally bounded. The numeraire's logarithm has volatilities s_j(t, X), and under its measure the drift of
X gains the sum of c_j(t) s_j, with c_j the covariances of the drivers. So until it explodes, X = G + D path by path:
G is Gaussian, hence bounded up to each date, and

    D' = A D + sum of c_j s_j,    D(0) = 0.

An index is a linear form l(t).X with a locally bounded derivative in time. The volatilities depend on X through
indices, and l.c_j, the covariance of an index with a driver, says which way a volatility pushes it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import attrs
import sympy as sp

from ..algebra.forms import factored, is_zero
from ..algebra.region import defined
from ..dynamics.calculus import Loadings
from ..expressions.functions import BOUNDED, diff, to_piecewise
from ..expressions.printer import text
from ..expressions.ranges import REAL
from ..expressions.symbols import S, t, x
from ..proving.cases import Case, UndecidedError
from .growth import Growth
from .regularity import is_bounded_in_time
from .space import Space

Vector = tuple[sp.Expr, ...]  # one entry for each factor


@attrs.frozen
class Push:
    """The factors' drift gains `direction`, a function of time, times `volatility`."""

    direction: Vector
    volatility: sp.Expr

    def on(self, index: Vector) -> sp.Expr:
        return sp.Add(*(a * b for a, b in zip(index, self.direction, strict=True)))


@attrs.frozen
class Factors:
    """`volatilities` are all of the numeraire's, and `pushes` those that are correlated with a factor."""

    case: Case
    space: Space
    coordinates: Mapping[sp.Symbol, sp.Expr]  # each factor, in the model's states
    pulls: tuple[Vector, ...]  # the rows of A
    volatilities: tuple[sp.Expr, ...]
    pushes: tuple[Push, ...]

    @property
    def is_exponential(self) -> bool:
        return any(power.has(*self.coordinates) for push in self.pushes for power in push.volatility.atoms(sp.exp))

    @property
    def is_steep(self) -> bool:
        """Whether a volatility has exponentials or high powers of the factors, on which other tests are slow."""
        powers = (power for push in self.pushes for power in push.volatility.atoms(sp.Pow) if power.exp.is_Integer)
        return self.is_exponential or any(power.exp > 2 and power.has(*self.coordinates) for power in powers)

    def shown(self, index: Vector) -> str:
        """The index, without a positive constant that is common to its slopes."""
        form = sp.factor_terms(sp.Add(*(a * z for a, z in zip(index, self.coordinates.values(), strict=True))))
        signs = self.case.region.evident_signs
        return text(sp.Mul(*(f for f in sp.Mul.make_args(form) if not (self.case.is_constant(f) and signs(f) == {1}))))

    def index_of(self, expr: sp.Expr) -> Vector | None:
        """The slopes of `expr`, if it is an index plus a locally bounded function of time."""
        names = list(self.coordinates)
        if expr.has(*self.space.ranges.keys() - set(names)) or not _is_affine(expr, names):
            return None
        slopes = tuple(diff(expr, z) for z in names)
        if to_piecewise(sp.Tuple(*slopes), t).has(sp.Piecewise):
            return None
        level = expr.xreplace(dict.fromkeys(names, sp.S.Zero))
        return slopes if is_bounded_in_time(self.case, [level, *slopes, *(diff(a, t) for a in slopes)]) else None

    def rewritten(self, expr: sp.Expr, change: Callable[[Vector], sp.Expr | None]) -> sp.Expr:
        """`expr` with each index in it replaced as `change` says, unless that is None."""
        if not expr.has(*self.coordinates):
            return expr
        if not isinstance(expr, sp.Expr):
            return expr.func(*(self.rewritten(part, change) for part in expr.args))
        if (index := self.index_of(expr)) is not None:
            level = expr.xreplace(dict.fromkeys(self.coordinates, sp.S.Zero))
            return expr if (new := change(index)) is None else new + level
        return expr if expr.is_Atom else expr.func(*(self.rewritten(part, change) for part in self._parts(expr)))

    def indices(self) -> list[Vector]:
        """Those in the pushes, each without a constant that is common to its slopes."""
        found: list[Vector] = []
        for push in self.pushes:
            self.rewritten(push.volatility, found.append)
        return list(dict.fromkeys(self._primitive(index) for index in found if any(index)))

    def along(self, expr: sp.Expr, index: Vector, name: sp.Symbol) -> sp.Expr:
        """`expr` with `name` for the index, wherever a multiple of it occurs."""
        region = self.case.region
        pivot = next(i for i, slope in enumerate(index) if slope != 0)

        def multiple(other: Vector) -> sp.Expr | None:
            ratio = factored(other[pivot] / index[pivot], region)
            is_parallel = all(is_zero(a - ratio * b, region) for a, b in zip(other, index, strict=True))
            return ratio * name if is_parallel and all(map(region.implies, defined([ratio]))) else None

        return self.rewritten(expr, multiple)

    def ceilings(self, expr: sp.Expr, side: int) -> list[Vector]:
        """Indices such that side*expr is bounded above wherever they are, whatever the other variables do."""
        region = self.case.region
        if not expr.has(*self.space.ranges):
            if is_bounded_in_time(self.case, [expr]):
                return []
            raise UndecidedError(f"{text(expr)} may have a pole")
        if side not in region.evident_signs(expr) or isinstance(expr, BOUNDED):
            return []
        if (index := self.index_of(expr)) is not None:
            return [tuple(side * slope for slope in index)]
        if (needs := self._needs(expr, side)) is not None:
            return [index for part, way in needs for index in self.ceilings(part, way)]
        if Growth(self.case.unsplit(), self.space, {}).is_within(expr, 0):
            return []
        raise UndecidedError(f"no bound on {text(expr)} was found")

    def _needs(self, expr: sp.Expr, side: int) -> list[tuple[sp.Expr, int]] | None:
        """Parts of `expr`, each with the side on which it must be bounded."""
        region = self.case.region

        def both(parts: Iterable[sp.Expr]) -> list[tuple[sp.Expr, int]]:
            return [(part, way) for part in parts for way in (1, -1)]

        if isinstance(expr, sp.Add | sp.Min | sp.Max | sp.exp | sp.sinh | sp.asinh):
            return [(part, side) for part in self._parts(expr)]
        if isinstance(expr, sp.Piecewise):
            return [(piece.expr, side) for piece in expr.args]
        if isinstance(expr, sp.Abs | sp.cosh):
            return both(expr.args)
        if isinstance(expr, sp.log) and (side > 0 or region.implies(expr.args[0] >= 1)):
            return [(expr.args[0], 1)] if side > 0 else []
        if expr.is_Pow and self.case.is_constant(expr.exp) and region.implies(expr.exp > 0):
            if expr.exp.is_odd:
                return [(expr.base, side)]
            if expr.exp.is_integer is False or region.weak_sign(expr.base) == 1:  # a root is of what is not negative
                return [(expr.base, 1)] if side > 0 else []
            return both([expr.base])
        if expr.is_Mul:
            weight, moving = expr.as_independent(*self.coordinates, as_Add=False)
            if moving == 1:
                return None
            if weight != 1:
                sign = region.weak_sign(weight)
                return both([weight]) + (both([moving]) if sign is None else [(moving, side * sign)])
            if all(region.weak_sign(factor) == 1 for factor in expr.args):
                return [(factor, 1) for factor in expr.args] if side > 0 else []
            return both(expr.args)
        return None

    def _parts(self, expr: sp.Expr) -> list[sp.Expr]:
        """The arguments, with the linear terms of a sum as one."""
        linear = [term for term in expr.args if expr.is_Add and _is_affine(term, list(self.coordinates))]
        if len(linear) in (0, len(expr.args)):
            return list(expr.args)
        return [sp.Add(*linear), *(term for term in expr.args if term not in linear)]

    def _primitive(self, index: Vector) -> Vector:
        form = sp.factor_terms(sp.Add(*(a * z for a, z in zip(index, self.coordinates, strict=True))))
        rest = sp.Mul(*(factor for factor in sp.Mul.make_args(form) if not self.case.is_constant(factor)))
        return tuple(diff(rest, z) for z in self.coordinates)


def _is_affine(expr: sp.Expr, names: list[sp.Symbol]) -> bool:
    """By its shape alone."""
    moving = [part for part in expr.args if part.has(*names)]
    if expr.is_Add or (expr.is_Mul and len(moving) == 1):
        return all(_is_affine(part, names) for part in moving)
    return not moving


def gaussian_factors(case: Case, space: Space, relative: Loadings) -> Factors | None:
    """The Gaussian factors behind a numeraire with these relative loadings, if there are any."""
    system, variables = space.system, list(space.ranges)
    if sp.Tuple(*relative).has(x) or system.correlation.has(*variables):
        return None
    inputs = space.inputs(sp.Tuple(*relative).free_symbols - {S})
    candidates = [z for z in variables if z in inputs and z != S]
    of_state = {z: factor for z in candidates if (factor := _flat_factor(case, space, z))}
    coordinates = {factor.name: factor.forward for factor in of_state.values()}
    names = list(coordinates)
    back = {z: factor.back for z, factor in of_state.items()}
    others = [z for z in variables if z not in of_state]
    pulls, noises = [], []
    for forward in coordinates.values():
        drift = system.generator(forward).xreplace(back)
        drift = drift if _is_affine(drift, names) else sp.expand(sp.expand_log(drift))
        if drift.has(*others) or not _is_affine(drift, names):
            return None
        pulls.append(tuple(diff(drift, name) for name in names))
        noises.append(tuple(_flattened(sigma, case, variables) for sigma in system.noise(forward)))
        if not is_bounded_in_time(case, [drift.xreplace(dict.fromkeys(names, sp.S.Zero)), *pulls[-1], *noises[-1]]):
            return None
    if not names or space.in_domain(of_state):
        return None

    ranges = dict.fromkeys(names, REAL) | {z: space.ranges[z] for z in others}
    flat = [sp.powsimp(sigma.xreplace(back), combine="exp") if sigma.has(*of_state) else sigma for sigma in relative]
    volatilities, pushes = [], []
    for volatility, weights in _by_volatility(flat, list(ranges), case):
        volatilities.append(volatility)
        direction = tuple(system.bracket(noise, weights) for noise in noises)
        if not is_bounded_in_time(case, [*weights, *direction]):
            return None
        if any(entry != 0 for entry in direction):
            pushes.append(Push(direction, volatility))
    flat_case = attrs.evolve(case, ranges=ranges)
    return Factors(flat_case, Space(system, ranges), coordinates, tuple(pulls), tuple(volatilities), tuple(pushes))


class _Factor(NamedTuple):
    """A state, or the logarithm of its distance from its floor."""

    name: sp.Symbol
    forward: sp.Expr  # the factor, in the state
    back: sp.Expr  # the state, in the factor


def _flat_factor(case: Case, space: Space, z: sp.Symbol) -> _Factor | None:
    """A coordinate on the whole line whose noise depends on time alone."""
    bounds, variables = space.ranges[z], list(space.ranges)
    if not bounds.upper.is_infinite or bounds.lower_closed:
        return None
    if bounds.lower.is_infinite:
        factor = _Factor(z, z, z)
    else:
        name = sp.Dummy(z.name, real=True)
        factor = _Factor(name, sp.log(z - bounds.lower), bounds.lower + sp.exp(name))
    noise = space.system.noise(factor.forward)
    return None if any(_flattened(sigma, case, variables).has(*variables) for sigma in noise) else factor


def _flattened(sigma: sp.Expr, case: Case, variables: list[sp.Symbol]) -> sp.Expr:
    return factored(sigma, case.region) if sigma.has(*variables) else sigma


def _by_volatility(loadings: list[sp.Expr], variables: list[sp.Symbol], case: Case) -> list[tuple[sp.Expr, Loadings]]:
    """Loadings as a sum of volatilities, each times weights on the drivers that depend on time alone."""
    groups: dict[sp.Expr, dict[int, sp.Expr]] = defaultdict(dict)
    for driver, sigma in enumerate(loadings):
        if sigma != 0:
            weight, moving = sigma.as_independent(*variables, as_Add=False)
            groups[moving][driver] = weight
    found = []
    for moving, weights in groups.items():
        # A common level, such as the root of a curve that may touch zero, is part of the volatility.
        shared = set.intersection(*(set(sp.Mul.make_args(weight)) for weight in weights.values()))
        level = sp.Mul(*(factor for factor in shared if -1 not in case.region.evident_signs(factor)))
        found.append((moving * level, tuple(weights.get(j, sp.S.Zero) / level for j in range(len(loadings)))))
    return found
