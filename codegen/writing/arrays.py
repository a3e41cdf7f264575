"""The numpy functions of a generated module."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from ...symbolic.algebra.identities import edges, solve_linear
from ...symbolic.budget import deadline
from ...symbolic.expressions.functions import Jet, diff
from ...symbolic.expressions.symbols import Driver, decimal, dt, t, x
from ...symbolic.spec.definitions import patterns_of, with_names
from ...symbolic.spec.model import Model
from ...symbolic.spec.regions import region_of
from .assignments import Assignments, needed, share
from .names import Names
from .printers import ArrayPrinter
from .stable import stabilise
from .systems import with_shared_rows
from .tree import Group, Statement, call, function, prefixed

Nested = Any  # an expression, or lists of them to any depth

_STABILISING_SECONDS = 12.0  # for all expressions of a module
_LEAST_SECONDS = 0.05  # for each one after that
_ABOVE_ZERO = sp.Rational(1, 10**300)  # near the least normal double


def each(apply: Callable[[sp.Expr], Any], entries: Nested) -> Nested:
    return [each(apply, entry) for entry in entries] if isinstance(entries, list) else apply(entries)


def flatten(entries: Nested) -> Iterator[sp.Expr]:
    if isinstance(entries, list):
        for entry in entries:
            yield from flatten(entry)
    else:
        yield entries


def _listed(entries: Nested) -> str | Group:
    if not isinstance(entries, list):
        return str(entries)
    is_flat = not any(isinstance(entry, list) for entry in entries)
    return Group("[", [_listed(entry) for entry in entries], "]", is_packed=is_flat)


class ArrayWriter:
    """Writes functions of `(*times, z, p)` for one model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.variables, self.parameters = list(model.motion.variables), list(model.parameters)
        self.names = Names([x, t, *self.variables, *self.parameters])
        self._seconds_left = _STABILISING_SECONDS

    def numeric(self, expr: sp.Expr) -> sp.Expr:
        """`expr` as it is to be evaluated."""
        start = deadline.clock()
        stable = stabilise(self.model.inline(expr), self.variables, max(self._seconds_left, _LEAST_SECONDS))
        self._seconds_left -= deadline.clock() - start
        return stable

    def gradient(self, expr: sp.Expr) -> list[sp.Expr]:
        return [_finite_at_zero(diff(expr, symbol)) for symbol in (*self.variables, *self.parameters)]

    def function(self, name: str, doc: str, times: Sequence[sp.Symbol], entries: Nested) -> list[Statement]:
        show = ArrayPrinter(self.names.copy())
        entries, named = self._with_definitions(entries)
        body, result = self._evaluation(show, entries, {"z": self.variables}, named)
        return function("on_arrays", name, _arguments(show, times), doc, [*body, prefixed("return ", result)])

    def quadrature(
        self, name: str, doc: str, integrand: str, breaks: list[sp.Expr], plus: str | None = None
    ) -> list[Statement]:
        """The integral from 0 to x of the function called `integrand`, and then the function called `plus`."""
        show = ArrayPrinter(self.names.copy())
        arguments = _arguments(show, [x, t])
        body, listed = self._evaluation(show, breaks, {"z": self.variables})
        opening = "return " if plus is None else f"return {plus}({arguments}) + "
        result = call("integrate", integrand, arguments, listed).after(opening)
        return function("on_arrays", name, arguments, doc, [*body, result])

    def reading(
        self, name: str, doc: str, coordinates: Sequence[sp.Symbol], entries: Nested, names: Names
    ) -> list[Statement]:
        """A function of a kernel's coordinates in place of z."""
        body, result = self._evaluation(ArrayPrinter(names.copy()), entries, {"coordinates": coordinates})
        return function("on_arrays", name, "coordinates, p", doc, [*body, prefixed("return ", result)])

    def table(
        self,
        name: str,
        doc: str,
        times: Sequence[sp.Symbol],
        assignments: Assignments,
        columns: Sequence[sp.Symbol],
        solvers: Mapping[sp.Symbol, str],
        names: Names,
    ) -> list[Statement]:
        """A function that returns named values. `solvers` has the calls that make the matrices which they read."""
        show = ArrayPrinter(names.copy())
        used = set().union(*(value.free_symbols for _, value in assignments))
        solving = [f"{show.names[matrix]} = {text}" for matrix, text in solvers.items() if matrix in used]
        body, result = self._evaluation(show, list(columns), {}, assignments)
        statements = [*solving, *body, prefixed("return ", result)]
        return function("on_arrays", name, _arguments(show, times), doc, statements)

    def breaks(self, expr: sp.Basic, clock: sp.Symbol) -> list[sp.Expr]:
        """The values of x or t at which `expr` switches, or a fitted curve in it has a knot."""
        region = region_of(self.model)
        usable = (edge for edge in edges(expr) if clock == x or not edge.has(*self.variables))
        found = [at for edge in usable for at in solve_linear(edge, region, [clock]).values()]
        knot = sp.Dummy()
        for name, argument in sorted({(node.function, node.argument) for node in expr.atoms(Jet)}, key=str):
            for at in solve_linear(argument - knot, region, [clock]).values():
                found += [at.xreplace({knot: decimal(time)}) for time in self.model.fitted_curves[name].knots]
        return found

    @functools.cached_property
    def _definitions(self) -> Assignments:
        """The spec's definitions, as they are to be evaluated."""
        plain = {name: value for name, value in self.model.meanings.items() if not value.has(dt, Driver)}
        used = self.model.definitions_in_use
        return list(patterns_of({name: self.numeric(value) for name, value in plain.items() if name in used}).items())

    def _with_definitions(self, entries: Nested) -> tuple[Nested, Assignments]:
        """The entries with the spec's names for what stands in them whole, and the values of those names."""
        if not self._definitions:
            return entries, []
        results = list(with_names(sp.Tuple(*flatten(entries)), dict(self._definitions)))
        in_turn = iter(results)
        return each(lambda _: next(in_turn), entries), needed(self._definitions, results)

    def _evaluation(
        self,
        show: ArrayPrinter,
        entries: Nested,
        inputs: Mapping[str, Sequence[sp.Symbol]],
        assignments: Assignments | None = None,
    ) -> tuple[list[Statement], str | Group]:
        """The lines that unpack p and the `inputs` and name values, and the text of the entries after them."""
        moving = [x, t, *self.variables]
        assignments = [(symbol, with_shared_rows(value, moving)) for symbol, value in assignments or []]
        results = [with_shared_rows(entry, moving) for entry in flatten(entries)]
        assignments, results = share(assignments, results, show.names)
        used = set().union(*(expr.free_symbols for expr in (*results, *(value for _, value in assignments))))
        body: list[Statement] = []
        for argument, symbols in {"p": self.parameters, **inputs}.items():
            if used.intersection(symbols):
                body.append(Group("[", [show.names[symbol] for symbol in symbols], f"] = {argument}", is_packed=True))
        body += [f"{show.names[symbol]} = {show(value)}" for symbol, value in assignments]
        texts = map(show, results)
        return body, _listed(each(lambda _: next(texts), entries))


def _arguments(show: ArrayPrinter, times: Sequence[sp.Symbol]) -> str:
    return ", ".join([*(show.names[time] for time in times), "z", "p"])


def _finite_at_zero(expr: sp.Expr) -> sp.Expr:
    """The derivative of v**alpha in alpha is v**alpha log(v), which is 0 and not NaN at v = 0."""

    def guard(product: sp.Expr) -> sp.Expr:
        bases = {factor.base for factor in product.args if factor.is_Pow and not factor.exp.is_Rational}
        floored = {sp.log(base): sp.log(sp.Max(base, _ABOVE_ZERO)) for base in bases}
        return sp.Mul(*(floored.get(factor, factor) for factor in product.args))

    return expr.replace(lambda node: node.is_Mul, guard) if expr.has(sp.log) else expr
