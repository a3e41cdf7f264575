"""The dynamics from the curve: problem P2 of Buehler (2006a).

The HJM equation is linear in the drifts and covariances. Split along the independent functions of x it is a linear
system, and an equation tr(C a) = 0 with a semi-definite C forces a C = 0, since a is semi-definite too.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import sympy as sp

from ...errors import DerivationError, InputError, unknown
from ..algebra.forms import factored, is_zero, relation, tidy
from ..algebra.identities import edges
from ..algebra.matching import Solution, coefficients_in_x, require_independent, solve_linear_system
from ..algebra.region import Region
from ..expressions.functions import diff, from_jets, to_jets
from ..expressions.printer import text
from ..expressions.symbols import Driver, dt, t, x
from ..spec.model import Model
from ..spec.regions import region_of
from .family import as_family, require_no_jumps, unused_name


@attrs.frozen(repr=False)
class Dynamics:
    """Every drift and covariance with which a curve is locally consistent, at generic values of its symbols.

    `drift` and `covariance` are in terms of the symbols `free`, which may be any functions that keep the covariance
    semi-definite. `constant` lists what can have neither drift nor noise. If nothing fits, `obstacle` says why.
    """

    family: Model
    drift: Mapping[sp.Symbol, sp.Expr] = attrs.Factory(dict)
    covariance: Mapping[tuple[sp.Symbol, sp.Symbol], sp.Expr] = attrs.Factory(dict)
    free: tuple[sp.Symbol, ...] = ()
    constant: tuple[sp.Expr, ...] = ()
    obstacle: str | None = None

    @property
    def exists(self) -> bool:
        return self.obstacle is None

    def model(self, parameters: Mapping[Any, Any] | None = None, **choices: Any) -> Model:
        """The model for one choice of the free symbols, which are zero unless given. `parameters` declares new ones."""
        if not self.exists:
            raise DerivationError(f"no dynamics fit this curve: {self.obstacle}")
        if strangers := choices.keys() - set(map(str, self.free)):
            raise InputError(unknown("free symbol", min(strangers), map(str, self.free)))
        family = self.family.replace(parameters={**self.family.parameters, **(parameters or {})})
        chosen = {symbol: family.read(choices.get(symbol.name, 0)) for symbol in self.free}
        states, region = list(family.states), region_of(family, interior=True)
        matrix = sp.Matrix([[to_jets(self._entry(a, b)).xreplace(chosen) for b in states] for a in states])
        dynamics, drivers = {z: to_jets(self.drift[z]).xreplace(chosen) * dt for z in states}, list[Driver]()
        for k in range(len(states)):
            pivot = factored(matrix[k, k], region)
            if not region.implies(pivot >= 0) or (pivot == 0 and not all(is_zero(c, region) for c in matrix[:, k])):
                raise DerivationError("with these choices the covariance was not shown to be positive semi-definite")
            if pivot != 0:
                drivers.append(Driver(unused_name(f"dW{len(drivers) + 1}", family)))
                for z, entry in zip(states, matrix[:, k], strict=True):
                    dynamics[z] += tidy(entry / sp.sqrt(pivot), region) * drivers[-1]
                matrix -= matrix[:, k] * matrix[k, :] / pivot
        return family.replace(drivers=drivers, dynamics={z: from_jets(sde) for z, sde in dynamics.items()})

    def _entry(self, a: sp.Symbol, b: sp.Symbol) -> sp.Expr:
        return self.covariance[(a, b) if (a, b) in self.covariance else (b, a)]

    def to_dict(self) -> dict[str, Any]:
        return {
            "exists": self.exists,
            "obstacle": self.obstacle,
            "drift": {str(z): text(value) for z, value in self.drift.items()},
            "covariance": {f"{a},{b}": text(value) for (a, b), value in self.covariance.items()},
            "free": list(map(str, self.free)),
            "constant": list(map(text, self.constant)),
        }

    def __repr__(self) -> str:
        if not self.exists:
            return f"Nothing fits: {self.obstacle}."
        moving = [z for z in self.drift if z not in self.constant]
        lines = [f"drift of {z} = {text(self.drift[z])}" for z in moving]
        lines += [f"d<{a}, {b}>/dt = {text(c)}" for (a, b), c in self.covariance.items() if {a, b} <= set(moving)]
        lists = {"free": self.free, "must stay constant": self.constant}
        return "\n".join(lines + [f"{key}: {', '.join(map(text, found))}" for key, found in lists.items() if found])


def dynamics_of(model: Model, moving: Sequence[str] | None) -> Dynamics:
    require_no_jumps(model, "this finds only the diffusions that a curve allows; for those, give the curve alone")
    family = as_family(model, moving)
    curve, z, region = to_jets(family.curve), list(family.states), region_of(family, interior=True)
    if edges(curve):
        raise DerivationError("splitting along x: the curve is piecewise; derive the dynamics for one piece")
    mu = {a: sp.Symbol(unused_name(f"mu_{a}", family)) for a in z}
    pairs = list(itertools.combinations_with_replacement(z, 2))
    cov = {(a, b): sp.Symbol(unused_name(f"a_{a}_{b}", family)) for a, b in pairs}
    matrix = sp.Matrix([[cov.get((a, b)) or cov[b, a] for b in z] for a in z])

    def generator(f: sp.Expr) -> sp.Expr:
        second = (cov[a, b] * diff(diff(f, a), b) / (2 if a == b else 1) for a, b in pairs)
        return sp.Add(*(mu[a] * diff(f, a) for a in z), *second)

    parts = coefficients_in_x(generator(curve) + diff(curve, t) - diff(curve, x), region)
    require_independent(list(parts), family.point)
    unknowns = [*mu.values(), *(cov[a, b] for a, b in pairs if a != b), *(cov[a, a] for a in z)]
    equations, forced = list(parts.values()), dict[sp.Symbol, sp.Expr]()
    while True:
        reduced = (factored(equation.xreplace(forced), region) for equation in equations)
        equations = [equation for equation in reduced if equation != 0]
        matrix = matrix.xreplace(forced)
        rest = [u for u in unknowns if u not in forced]
        found = _squeeze(equations, matrix, rest, region)
        if found is None:  # no single equation is semi-definite; a combination may be
            solution = solve_linear_system(equations, rest, region)
            if solution.obstacles:
                return Dynamics(family, obstacle=_needs(solution, region))
            found = _squeeze([u - value for u, value in solution.values.items()], matrix, rest, region)
        if found is None:
            break
        if isinstance(found, str):
            return Dynamics(family, obstacle=found)
        new = solve_linear_system(found, rest, region).values
        forced = {u: value.xreplace(new) for u, value in forced.items()} | new
    values = {u: tidy(value.xreplace(solution.values), region) for u, value in forced.items()}
    values |= {u: tidy(value, region) for u, value in solution.values.items()}

    def is_constant(f: sp.Expr) -> bool:
        noise = sp.Add(*(cov[a, b] * diff(f, a) * diff(f, b) * (1 if a == b else 2) for a, b in pairs))
        return all(is_zero(part.xreplace(values), region) for part in (generator(f), noise))

    constant = [a for a in z if is_constant(a)]
    rates = (moving_part(rate, set(z) - set(constant)) for rate in rates_in(curve))
    constant += [rate for rate in dict.fromkeys(rates) if rate is not None and is_constant(rate)]
    return Dynamics(
        family,
        {a: from_jets(values.get(u, u)) for a, u in mu.items()},
        {pair: from_jets(values.get(u, u)) for pair, u in cov.items()},
        tuple(u for u in (*mu.values(), *cov.values()) if u not in values),
        tuple(constant),
    )


def _squeeze(
    equations: list[sp.Expr], matrix: sp.Matrix, unknowns: list[sp.Symbol], region: Region
) -> list[sp.Expr] | str | None:
    """What semi-definiteness adds to the equations: new ones, or the reason why there is no solution."""
    size = matrix.rows
    places = {matrix[i, j]: (i, j) for j in range(size) for i in range(j + 1) if matrix[i, j] in unknowns}
    for entry in matrix.diagonal():
        if not entry.has(*unknowns) and region.implies(entry < 0):
            return f"a variance rate would be {text(entry)}, which is negative"
    for equation in sorted(equations, key=sp.count_ops):
        used = [u for u in unknowns if equation.has(u)]
        if not used or not all(u in places for u in used):
            continue
        form = sp.zeros(size)
        for u in used:
            i, j = places[u]
            form[i, j] = form[j, i] = diff(equation, u) / (1 if i == j else 2)
        if (scale := next((entry for entry in form.diagonal() if entry != 0), None)) is None:
            continue
        form = (form / scale).applyfunc(lambda entry: factored(entry, region))
        target = factored(-equation.xreplace(dict.fromkeys(used, sp.S.Zero)) / scale, region)
        if _is_semidefinite(form, region):
            if region.implies(target < 0):
                return f"a variance rate would be {text(target)}, which is negative"
            if target == 0 and (new := [e for e in matrix * form if not is_zero(e, region)]):
                return new
    return None


def _is_semidefinite(form: sp.Matrix, region: Region) -> bool:
    for k in range(form.rows):
        if (pivot := factored(form[k, k], region)) == 0:
            if not all(is_zero(entry, region) for entry in form[:, k]):
                return False
        elif not region.implies(pivot >= 0):
            return False
        else:
            form = form - form[:, k] * form[k, :] / pivot
    return True


def _needs(solution: Solution, region: Region) -> str:
    simplest = min((sp.numer(factored(obstacle, region)) for obstacle in solution.obstacles), key=sp.count_ops)
    factors = (factor.base if factor.is_Pow else factor for factor in sp.Mul.make_args(simplest))
    condition = sp.Or(*(relation(f, "==") for f in factors if not region.implies(sp.Ne(f, 0))))
    obstacle = "G_x has a term that no drift or covariance matches"
    return obstacle if condition == sp.false else f"{obstacle}, unless {text(condition)}"


def rates_in(curve: sp.Expr) -> Iterator[sp.Expr]:
    for power in sp.ordered(curve.atoms(sp.exp)):
        if not (rate := diff(power.args[0], x)).has(x):
            yield sp.expand(rate)


def moving_part(rate: sp.Expr, moving: set[sp.Symbol]) -> sp.Expr | None:
    """The terms of `rate` that move, up to a numerical factor."""
    if not rate.has(*moving):
        return None
    _, terms = rate.as_independent(*moving, as_Add=True)
    _, part = terms.as_content_primitive()
    return -part if part.could_extract_minus_sign() else part
