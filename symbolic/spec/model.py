"""The declaration of a volatility model, and what every kind of declaration has in common."""

import abc
import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import attrs
import sympy as sp

from ...errors import DerivationError, InputError, unknown
from ..algebra.region import Region
from ..algebra.series import limit
from ..dynamics.admissible import Today
from ..dynamics.calculus import Diffusion
from ..dynamics.equations import ito_corrections, motion_of
from ..dynamics.kinds import DIFFUSIONS, JUMP_DIFFUSIONS, KindError
from ..dynamics.motion import Motion
from ..dynamics.requirements import Requirement, requirements_of
from ..expressions.frozen import Table, name_of
from ..expressions.functions import Jet, from_jets, inline_functions, to_jets, with_knot_values
from ..expressions.latex import Latex, aligned
from ..expressions.means import law_of, means_in, written_parts
from ..expressions.ranges import Declaration, Range, ShownInRange
from ..expressions.symbols import RESERVED, Driver, S, decimal, x
from ..expressions.tabulated import Tabulated, knot_parameters
from ..expressions.typesetting import Equation, Typesetter
from .declarations import Calculus, read_fields, with_definitions_kept
from .definitions import expanded, expressions_in, in_use
from .jumps import laws_of, size_symbols
from .reading import bounded, located
from .scope import Scope, number
from .written import entries_of, equations_of, format_of


@attrs.frozen(slots=False, repr=False)
class Spec(abc.ABC):
    """A declared model of any kind: a `Model` or a `SwapRateModel`. Immutable.

    This is all that loading, saving, showing and checking know of one.
    """

    name: str
    description: str
    parameters: Table[Declaration]
    states: Table[Declaration]  # those that have a value today
    functions: Table[Declaration]
    assume: tuple[sp.Basic, ...]
    domain: tuple[sp.Basic, ...]

    checks: ClassVar[frozenset[str] | None] = None  # the only checks that mean something for this kind, if not all
    curve_argument: ClassVar[str | None] = None  # the function that is today's curve by definition, if one is

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self.values.items())
        return f"<{type(self).__name__} {self.name!r}: {values}>"

    def _repr_latex_(self) -> str:
        return f"$${aligned(self.typeset(Latex()))}$$"

    @property
    def values(self) -> dict[str, float]:
        """The parameters and today's states, by name."""
        return {symbol.name: entry.value for symbol, entry in (*self.parameters.items(), *self.states.items())}

    @property
    def assumptions(self) -> tuple[sp.Basic, ...]:
        """`assume` and what jumps require: all the relations that admissible parameters meet."""
        return tuple(dict.fromkeys((*self.assume, *(need.relation for need in self.process.requirements))))

    @property
    def function_names(self) -> list[str]:
        """The functions to which `with_values` can give a value."""
        return [name_of(function) for function in self.functions]

    @property
    def fitted_curves(self) -> dict[str, Tabulated]:
        """The functions whose values are tables."""
        return {name_of(f): entry.value for f, entry in self.functions.items() if isinstance(entry.value, Tabulated)}

    @property
    @abc.abstractmethod
    def format(self) -> int:
        """The oldest format of spec file that can hold it."""

    @property
    @abc.abstractmethod
    def process(self) -> "Model":
        """The SDEs that are checked, and from which code is generated."""

    @property
    @abc.abstractmethod
    def shared(self) -> dict[str, Any]:
        """Results that do not depend on values, shared with the models that `with_values` makes."""

    @abc.abstractmethod
    def with_values(self, values: Mapping[Any, Any] | None = None, /, **keywords: Any) -> Self:
        """The same equations with other values."""

    @abc.abstractmethod
    def typeset(self, setter: Typesetter) -> list[Equation]:
        """The equations, for a reader."""

    @abc.abstractmethod
    def file_entries(self) -> dict[str, Any]:
        """The keys and tables of its spec file after the name, with expressions and ranges not yet printed."""


@attrs.frozen(init=False, slots=False, repr=False)
class Model(Spec):
    """States with their SDEs, a driftless stock, and a forward variance curve G(z; x). Immutable.

    Expressions are sympy or text. Symbols are matched by name, and floats are read as the decimals that were typed.
    The arguments mirror the keys of a spec file, except that the states' SDEs are gathered in `dynamics`.

    In the fields, `definitions` are written out. `written` has the same fields as they were given.
    """

    drivers: tuple[Driver, ...]
    jumps: Table[Table[Any]]  # under each differential dN, its "intensity" and its "sizes"
    dynamics: Table[sp.Expr]
    stock: sp.Expr | None
    stock_range: Range
    compensate: bool
    correlations: Table[sp.Expr]
    curve: sp.Expr | None
    variance: sp.Expr | None
    calculus: Calculus
    definitions: Table[sp.Expr]
    written: Table[Any]

    def __init__(
        self,
        name: str = "model",
        *,
        description: str = "",
        drivers: Sequence[Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        states: Mapping[Any, Any] | None = None,
        functions: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        jumps: Mapping[Any, Any] | None = None,
        dynamics: Mapping[Any, Any] | None = None,
        stock: Any = None,
        stock_range: Any = None,
        compensate: bool = True,
        correlations: Mapping[Any, Any] | None = None,
        curve: Any = None,
        variance: Any = None,
        calculus: str = "ito",
        assume: Sequence[Any] = (),
        domain: Sequence[Any] = (),
    ) -> None:
        arguments = locals()
        vars(self).update(read_fields({name: arguments[name] for name in _ARGUMENTS}))
        bounded(self._require_admissible)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Model, **self._arguments()), ()

    def with_values(self, values: Mapping[Any, Any] | None = None, /, **keywords: Any) -> "Model":
        """The same equations with other values. A function's value is an expression in `t`, or a `VarianceCurve`."""
        changes = {name_of(key): value for key, value in (*(values or {}).items(), *keywords.items())}
        tables = {key: dict(getattr(self, key)) for key in ("parameters", "states", "functions")}
        places = {name_of(key): (table, key) for table, entries in tables.items() for key in entries}
        for name, value in changes.items():
            if name not in places:
                raise InputError(unknown("name", name, places))
            table, key = places[name]
            with located(f"{table}.{name}"):
                checked = value if table == "functions" else number(value)
            tables[table][key] = Declaration(checked, tables[table][key].range)
        if any(name in self.functions for name in changes):
            return self.replace(**tables)
        twin = object.__new__(Model)
        vars(twin).update(attrs.asdict(self, recurse=False), shared=self.shared)
        vars(twin).update({key: Table(entries.items()) for key, entries in tables.items()})
        twin._require_admissible()
        return twin

    def replace(self, **changes: Any) -> "Model":
        """A model with some of the constructor's arguments changed: `model.replace(curve=...)`.

        Definitions stay where the new equations still hold them. One goes when its last use does, or a name it needs.
        """
        if "definitions" in changes or not self.definitions:
            return Model(**self._arguments() | changes)
        model = Model(**with_definitions_kept(attrs.asdict(self, recurse=False), self.meanings, changes))
        idle = set(self.definitions_in_use) - set(model.definitions_in_use)
        kept = in_use(model.definitions, [symbol for symbol in model.definitions if symbol not in idle])
        vars(model)["definitions"] = Table((symbol, model.definitions[symbol]) for symbol in kept)
        model.shared.pop("meanings", None)
        return model

    @property
    def short_variance(self) -> sp.Expr:
        """d<log S>/dt; without a stock, `variance` or else G(z; 0). A jump J of log S counts J**2."""
        if self.stock is not None:
            return from_jets(self.motion.log_rate(lambda J: J**2, JUMP_DIFFUSIONS))
        if self.variance is not None or self.curve is None:
            return self.variance
        return from_jets(limit(to_jets(self.curve), {x: sp.S.Zero}))

    @property
    def log_contract_rate(self) -> sp.Expr:
        """The rate at which the log contract, and so the VIX, accrues. A jump J counts 2 (exp(J) - 1 - J)."""
        if self.stock is None:
            return self.short_variance
        return from_jets(self.motion.log_rate(lambda J: 2 * (sp.exp(J) - 1 - J), JUMP_DIFFUSIONS))

    def generator(self, f: Any) -> sp.Expr:
        """mu.f_z + tr(a f_zz)/2 over the states and the stock, plus each intensity times the mean jump of f."""
        return from_jets(self.motion.generator(self.read(f), JUMP_DIFFUSIONS))

    def ito(self, f: Any) -> sp.Expr:
        """The Itô differential of f(t, Z, S), linear in `dt`, the drivers and the counting processes."""
        system, f = self.motion.coefficients(JUMP_DIFFUSIONS), self.read(f)
        return from_jets(system.differential(*system.ito(f)) + self._jump_terms(f))

    def _jump_terms(self, f: sp.Expr) -> sp.Expr:
        return sp.Add(*(jump.change(f) * jump.differential for jump in self.motion.jumps))

    def to_ito(self) -> "Model":
        """The same model with the states' SDEs in Itô form."""
        return self._in_calculus(Calculus.ITO)

    def to_stratonovich(self) -> "Model":
        """The same model with the states' SDEs in Stratonovich form. The stock's stays Itô."""
        return self._in_calculus(Calculus.STRATONOVICH)

    def _in_calculus(self, calculus: Calculus) -> "Model":
        if calculus == self.calculus:
            return self
        system = self.motion.coefficients(JUMP_DIFFUSIONS)
        correction = self.correction if calculus == Calculus.STRATONOVICH else dict.fromkeys(self.states, 0)
        drift = {z: system.drift[z] - correction[z] for z in self.states}
        dynamics = {z: system.differential(drift[z], system.loadings[z]) + self._jump_terms(z) for z in self.states}
        return self.replace(calculus=calculus, dynamics=dynamics)

    # What follows serves the other modules. Declared functions appear in it as Jets.

    @property
    def motion(self) -> Motion:
        """How the states and the stock move."""
        if "motion" not in self.shared:
            equations = dict(self.dynamics) | ({} if self.stock is None else {S: self.stock})
            self.shared["motion"] = motion_of(
                equations,
                self.drivers,
                dict(self.correlations),
                self.stock_range,
                self.calculus == Calculus.STRATONOVICH,
                self.jumps,
                self.compensate,
            )
        found: Motion = self.shared["motion"]
        return found

    @property
    def diffusion(self) -> Diffusion:
        """The drifts and loadings of a model that is a diffusion. volspec's own code asks `motion`."""
        return self.motion.coefficients(DIFFUSIONS)

    @property
    def requirements(self) -> tuple[Requirement, ...]:
        """What the jumps ask of the parameters, beyond their ranges."""
        if not self.jumps:
            return ()
        if "requirements" not in self.shared:
            self.shared["requirements"] = requirements_of(self.motion, self._parameter_region(), self.ranges)
        return tuple(self.shared["requirements"])

    def _parameter_region(self) -> Region:
        facts = [fact for symbol, entry in self.parameters.items() for fact in entry.range.relations(symbol)]
        functions = tuple((name_of(function), entry.range) for function, entry in self.functions.items())
        return Region((), functions).given(*facts, *self.assume, *self.domain)

    @property
    def has_short_variance(self) -> bool:
        """Not if a jump of log S is infinite, or its square has no mean in closed form."""
        try:
            return not self.jumps or self.short_variance is not None
        except KindError:
            raise
        except DerivationError:
            return False

    @property
    def expressions(self) -> list[sp.Expr]:
        """The SDEs, the correlations, the curve, the variance, the intensities and the arguments of the laws."""
        parts = (*self.dynamics.values(), self.stock, *self.correlations.values(), self.curve, self.variance)
        return [part for part in parts if part is not None] + expressions_in(self.jumps)

    @property
    def meanings(self) -> dict[sp.Symbol, sp.Expr]:
        """What each defined name stands for, written out."""
        if "meanings" not in self.shared:
            meanings: dict[sp.Symbol, sp.Expr] = {}
            for symbol, written in self.definitions.items():
                meanings[symbol] = expanded(to_jets(written), meanings)
            self.shared["meanings"] = meanings
        return dict(self.shared["meanings"])

    @property
    def has_means(self) -> bool:
        return any(map(means_in, self.expressions))

    def law_of(self, f: sp.Expr) -> sp.Tuple:
        """f, with all that the law of its states is written in."""
        stock = {} if self.stock is None else {S: self.stock}
        return law_of(f, {**self.dynamics, **stock, **laws_of(self.jumps)}, self.correlations)

    @property
    def format(self) -> int:
        return 2 if self.has_means else format_of(vars(self), self.expressions)

    @property
    def correction(self) -> dict[sp.Symbol, sp.Expr]:
        """Each state's Itô drift less its Stratonovich drift."""
        return ito_corrections(self.motion.coefficients(JUMP_DIFFUSIONS), self.stock_range)

    @property
    def point(self) -> dict[sp.Symbol, sp.Rational]:
        """`values`, exactly."""
        return {sp.Symbol(name): decimal(value) for name, value in self.values.items()}

    @property
    def parameter_point(self) -> dict[sp.Symbol, sp.Rational]:
        return {symbol: decimal(entry.value) for symbol, entry in self.parameters.items()}

    @property
    def ranges(self) -> dict[sp.Symbol, Range]:
        """Of the states and the stock."""
        stock = {} if self.stock is None else {S: self.stock_range}
        return {symbol: entry.range for symbol, entry in self.states.items()} | stock

    def read(self, source: Any) -> sp.Expr:
        """An expression in the model's names, from text or sympy."""
        names = RESERVED | {symbol.name: symbol for symbol in (*self.parameters, *self.states)}
        meanings = {
            symbol: meaning
            for symbol, meaning in self.meanings.items()
            if not meaning.has(Driver, *size_symbols(self.jumps))
        }
        names |= {symbol.name: symbol for symbol in meanings}
        return to_jets(Scope(names, self.function_names, meanings).expression(source, names.values()))

    def inline(self, expr: sp.Basic) -> sp.Basic:
        """`expr` with each declared function replaced by its value, unless that is a fitted curve."""
        values = {name_of(f): entry.value for f, entry in self.functions.items() if isinstance(entry.value, sp.Expr)}
        return with_knot_values(
            inline_functions(to_jets(expr), values), knot_parameters(self.fitted_curves, self.parameters)
        )

    @property
    def process(self) -> "Model":
        return self

    @functools.cached_property
    def shared(self) -> dict[str, Any]:
        return {}

    def typeset(self, setter: Typesetter) -> list[Equation]:
        return equations_of(vars(self), self.meanings, setter)

    def file_entries(self) -> dict[str, Any]:
        return entries_of(vars(self))

    def _require_admissible(self) -> None:
        today = Today(self.point)
        today.require_in_ranges("parameters", self.parameters)
        today.require_in_ranges("states", self.states)
        today.require_room_for_the_stock(self.stock_range)
        today.require_true("assume", self.assume)
        today.require_true("domain", self.domain)
        today.require_met(self.requirements)
        for name in self.function_names:
            is_settled = name in self.fitted_curves or isinstance(self.functions[name], ShownInRange)
            if not is_settled and self.is_of_time(name):
                today.require_in_range_later(name, self.functions[name])

    def is_of_time(self, function: str) -> bool:
        """Whether the function never gets a state or a size for its argument."""
        calls = written_parts(to_jets(sp.Tuple(*self.expressions))).atoms(Jet)
        return not any(
            call.function == function and call.has(*self.ranges, *size_symbols(self.jumps)) for call in calls
        )

    @property
    def definitions_in_use(self) -> list[sp.Symbol]:
        return in_use(self.definitions, self.written)

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _ARGUMENTS} | dict(self.written)


_ARGUMENTS = [field.name for field in attrs.fields(Model) if field.name != "written"]
