"""Finite-dimensional realisations: problem P3 of Buehler (2006a), Theorem 3.1 and Corollary 3.1."""

from collections.abc import Sequence
from typing import Any

import attrs
import sympy as sp

from ...errors import DerivationError, InputError
from ..algebra.forms import tidy
from ..algebra.identities import vanishes
from ..algebra.integration import integral
from ..algebra.matching import coefficients_in_x, require_independent, solve_linear_system
from ..algebra.region import Region
from ..checks import check
from ..dynamics.kinds import DIFFUSIONS
from ..expressions.frozen import name_of
from ..expressions.functions import Jet, diff, from_jets, to_jets
from ..expressions.printer import text
from ..expressions.symbols import RESERVED, Driver, dt, t, x
from ..proving.verdicts import CheckResult, Verdict
from ..spec.model import Model
from ..spec.regions import region_of
from ..spec.scope import Scope, located
from .family import as_family, require_no_jumps, unused_name


@attrs.frozen(repr=False)
class Realisation:
    """`model` is the factor model if every field is tangent to the family, and `boundary` its invariance check.

    Else `field` names the first that is not, b0 being the Stratonovich drift, and `direction` is its value.
    """

    model: Model | None
    drift: sp.Expr | None = None  # b0 on the family
    boundary: CheckResult | None = None
    field: str | None = None
    direction: sp.Expr | None = None

    @property
    def exists(self) -> bool:
        return self.boundary is not None and self.boundary.verdict in (Verdict.PROVED, Verdict.CONDITIONAL)

    def to_dict(self) -> dict[str, Any]:
        shown = {key: None if (expr := getattr(self, key)) is None else text(expr) for key in ("drift", "direction")}
        return {
            "exists": self.exists,
            "field": self.field,
            "boundary": self.boundary and self.boundary.to_dict(),
        } | shown

    def __repr__(self) -> str:
        if self.boundary is None:
            return f"The field {self.field} = {text(self.direction)} leaves the family."
        return f"Every field is tangent inside the family. On its boundary, {self.boundary}"


def realisation_of(
    model: Model, volatilities: Sequence[Any], moving: Sequence[str] | None, of_logarithm: bool
) -> Realisation:
    require_no_jumps(model, "a realisation is driven by Brownian motions alone; for one, give the curve alone")
    family = as_family(model, moving)
    curve, region = to_jets(family.curve), region_of(family, interior=True)
    fields = [_Field.read(source, family, index, of_logarithm) for index, source in enumerate(volatilities, 1)]
    drivers = [Driver(unused_name(f"dW{j}", family)) for j in range(1, len(fields) + 1)]
    values = [field.at(curve, region) for field in fields]
    corrections = (field.derivative(curve, value, region) for field, value in zip(fields, values, strict=True))
    drift = diff(curve, x) - sp.Add(*corrections) / 2
    dynamics = dict.fromkeys(family.states, sp.S.Zero)
    directions = dict(zip(drivers, values, strict=True)) | {dt: drift - diff(curve, t)}
    for differential, value in directions.items():
        if (components := _components(value, family, region)) is None:
            index = 0 if differential == dt else drivers.index(differential) + 1
            return Realisation(None, field=f"b{index}", direction=from_jets(tidy(value, region)))
        dynamics = {z: sde + from_jets(components[z]) * differential for z, sde in dynamics.items()}
    stratonovich = family.replace(drivers=drivers, dynamics=dynamics, calculus="stratonovich")
    system = stratonovich.motion.coefficients(DIFFUSIONS)
    ito = {z: from_jets(system.differential(tidy(system.drift[z], region), system.loadings[z])) for z in dynamics}
    factors = stratonovich.replace(dynamics=ito, calculus="ito")
    return Realisation(factors, from_jets(tidy(drift, region)), check(factors, "invariance")["invariance"])


def _components(direction: sp.Expr, family: Model, region: Region) -> dict[sp.Symbol, sp.Expr] | None:
    """`direction` in the basis of the curve's derivatives in the states, or None if it is not in their span."""
    curve, weights = to_jets(family.curve), {z: sp.Dummy() for z in family.states}
    gap = sp.Add(*(weight * diff(curve, z) for z, weight in weights.items())) - direction
    parts = coefficients_in_x(gap, region)
    solution = solve_linear_system(list(parts.values()), list(weights.values()), region)
    if solution.obstacles:
        require_independent(list(parts), family.point)
        return None
    if len(solution.values) < len(weights):
        raise DerivationError("inverting the family: its derivatives in the states are not independent")
    if not vanishes(gap.xreplace(solution.values), region):
        raise DerivationError("testing tangency: the components that were found could not be confirmed")
    return {z: tidy(solution.values[weight], region) for z, weight in weights.items()}


def _outermost_integral(source: Any) -> sp.Integral | None:
    if not isinstance(source, sp.Basic):
        return None
    return next((node for node in sp.preorder_traversal(source) if isinstance(node, sp.Integral)), None)


@attrs.frozen
class _Field:
    """A volatility b(u): an expression in which `u` is the curve and `U` its integral from zero.

    Each of `integrals` stands for the integral of an expression in u over a variable between two limits.
    """

    expr: sp.Expr
    integrals: dict[sp.Symbol, tuple["_Field", sp.Symbol, sp.Expr, sp.Expr]]

    @classmethod
    def read(cls, source: Any, family: Model, index: int, of_logarithm: bool) -> "_Field":
        if clash := {"u", "U"} & {*family.values, *map(name_of, family.functions)}:
            raise InputError(f"the family uses the name {min(clash)}, which here stands for the curve; rename it")
        names = RESERVED | {symbol.name: symbol for symbol in (*family.parameters, *family.states)}

        def parse(source: Any, names: dict[str, sp.Expr]) -> _Field:
            scope, integrals = Scope(names, ["u", "U", *map(name_of, family.functions)]), {}
            while (outer := _outermost_integral(source)) is not None:
                if len(outer.limits[-1]) != 3:
                    raise InputError("an integral needs limits")
                variable, *limits = outer.limits[-1]
                inner = sp.Integral(outer.function, *outer.limits[:-1]) if len(outer.limits) > 1 else outer.function
                bound, name = sp.Symbol(f"_s{len(names)}"), sp.Symbol(f"_integral{len(names)}")
                lower, upper = (to_jets(scope.expression(end, names.values())) for end in limits)
                integrals[name] = (
                    parse(inner.xreplace({variable: bound}), names | {bound.name: bound}),
                    bound,
                    lower,
                    upper,
                )
                source, names = source.xreplace({outer: name}), names | {name.name: name}
            allowed = [
                symbol
                for symbol in names.values()
                if symbol.is_Symbol and symbol.name not in ("S", "dt") and symbol not in family.states
            ]
            return cls(to_jets(attrs.evolve(scope, names=names).expression(source, allowed)), integrals)

        with located(f"volatility {index}"):
            field = parse(source, names)
        return attrs.evolve(field, expr=field.expr * to_jets(sp.Function("u")(x))) if of_logarithm else field

    def at(self, curve: sp.Expr, region: Region) -> sp.Expr:
        return self.expr.xreplace({atom: self._value(atom, curve, None, region) for atom in self._atoms()})

    def derivative(self, curve: sp.Expr, direction: sp.Expr, region: Region) -> sp.Expr:
        """The Fréchet derivative, by the chain rule through the point values and integrals."""
        names = {atom: sp.Dummy() for atom in self._atoms()}
        flat = self.expr.xreplace(names)
        values = {name: self._value(atom, curve, None, region) for atom, name in names.items()}
        return sp.Add(
            *(diff(flat, name).xreplace(values) * self._value(a, curve, direction, region) for a, name in names.items())
        )

    def _atoms(self) -> list[sp.Expr]:
        calls = [call for call in sp.ordered(self.expr.atoms(Jet)) if call.function in ("u", "U")]
        if any(call.argument.has(*calls, *self.integrals) for call in calls):
            raise DerivationError("a maturity at which the curve is read depends on the curve")
        return [*calls, *self.integrals]

    def _value(self, atom: sp.Expr, curve: sp.Expr, direction: sp.Expr | None, region: Region) -> sp.Expr:
        """With a direction, the derivative of the value."""
        if atom in self.integrals:
            inner, variable, lower, upper = self.integrals[atom]
            integrand = inner.at(curve, region) if direction is None else inner.derivative(curve, direction, region)
            primitive = integral(integrand, variable, region)
            return primitive.xreplace({variable: upper}) - primitive.xreplace({variable: lower})
        value = curve if direction is None else direction
        order = atom.order - 1 if atom.function == "U" else atom.order
        if order < 0:
            value = integral(value, x, region)
        for _ in range(order):
            value = diff(value, x)
        return value.xreplace({x: atom.argument})
