"""The numpy functions of a generated module."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from ...symbolic.algebra.identities import choose, edges, solve_linear
from ...symbolic.budget import deadline
from ...symbolic.expressions.functions import Jet, diff, to_piecewise
from ...symbolic.expressions.symbols import decimal, t, x
from ...symbolic.spec.model import Model
from ...symbolic.spec.regions import region_of
from .names import Names
from .printers import ArrayPrinter, share
from .stable import integral, stabilise
from .tree import Group, Statement, call, function, prefixed

Nested = Any  # an expression, or lists of them to any depth
Bindings = Sequence[tuple[sp.Symbol, sp.Expr]]

_STABILISING_SECONDS = 12.0  # for all expressions of a module
_LEAST_SECONDS = 0.05  # for each one after that


def each(apply: Callable[[sp.Expr], Any], entries: Nested) -> Nested:
    return [each(apply, entry) for entry in entries] if isinstance(entries, list) else apply(entries)


def _flatten(entries: Nested) -> Iterator[sp.Expr]:
    if isinstance(entries, list):
        for entry in entries:
            yield from _flatten(entry)
    else:
        yield entries


def _listed(entries: Nested) -> str | Group:
    return Group("[", [_listed(entry) for entry in entries], "]") if isinstance(entries, list) else entries


class ArrayWriter:
    """Writes functions of `(*times, z, p)` for one model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.variables, self.parameters = list(model.diffusion.variables), list(model.parameters)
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

    def function(
        self,
        name: str,
        doc: str,
        times: Sequence[sp.Symbol],
        entries: Nested,
        bindings: Bindings = (),
        inputs: Sequence[sp.Symbol] | None = None,
        of: str | None = None,
        plus: str | None = None,
        calls: Mapping[sp.Symbol, str] | None = None,
    ) -> list[Statement]:
        """`bindings` are assigned first, in order. `inputs` stand in for z.

        With `of`, the result is the integral of that function, and `entries` are its breaks.
        `plus` is a function to add to it. `calls` give the text of tables, in which a time's name may stand in braces.
        """
        show = ArrayPrinter(self.names.copy())
        flat = list(_flatten(entries))
        shared, reduced = share(flat)
        used = set().union(*(expr.free_symbols for expr in (*flat, *(value for _, value in bindings))))
        arguments = ", ".join([*(show.names[time] for time in times), "z" if inputs is None else "coordinates", "p"])
        body: list[Statement] = [
            f"[{', '.join(show.names[symbol] for symbol in symbols)}] = {source}"
            for source, symbols in (
                ("p", self.parameters),
                ("coordinates", inputs) if inputs else ("z", self.variables),
            )
            if used & set(symbols)
        ]
        named = {time.name: show.names[time] for time in times}
        body += [
            f"{show.names[table]} = {text.format(**named)}" for table, text in (calls or {}).items() if table in used
        ]
        body += [f"{show.names[symbol]} = {show(value)}" for symbol, value in (*bindings, *shared)]
        texts = map(show, reduced)
        result = _listed(each(lambda _: next(texts), entries))
        result = result if of is None else call("integrate", of, "x, t, z, p", result)
        opening = "return " if plus is None else f"return {plus}({arguments}) + "
        return function("on_arrays", name, arguments, doc, [*body, prefixed(opening, result)])

    def coefficients(self) -> dict[str, list[Statement]]:
        """The SDE's coefficients and what goes with them, by their names in `Equations`."""
        model, system = self.model, self.model.diffusion
        drift = each(self.numeric, list(system.drift.values()))
        loadings = each(self.numeric, [list(row) for row in system.loadings.values()])
        correlation, variance = each(self.numeric, system.correlation.tolist()), self.numeric(model.short_variance)
        everything = model.inline(
            sp.Tuple(
                *_flatten([*system.drift.values(), *map(list, system.loadings.values())]),
                model.short_variance,
                *system.correlation,
            )
        )
        ends = [[bounds.lower, bounds.upper] for bounds in model.ranges.values()]
        entries = {
            "bounds": ("The ends of each range.", [], ends),
            "breaks": ("The times at which a coefficient is not smooth.", [], self.breaks(everything, t)),
            "drift": ("mu, in Itô form.", [t], drift),
            "diffusion": ("sigma: a row for each entry of z, a column for each driver.", [t], loadings),
            "correlation": ("The correlations of the drivers.", [t], correlation),
            "variance": ("The short variance.", [t], variance),
            "drift_gradient": ("The derivatives of each drift in z and p.", [t], each(self.gradient, drift)),
            "diffusion_gradient": ("The derivatives of each loading in z and p.", [t], each(self.gradient, loadings)),
        }
        return {name: self.function(name, *entry) for name, entry in entries.items()}

    @functools.cached_property
    def closed_integral(self) -> sp.Expr | None:
        return None if self.model.curve is None else integral(self.model.inline(self.model.curve), self.variables)

    def curves(self) -> dict[str, list[Statement]]:
        if self.model.curve is None:
            return {}
        written = self.model.inline(self.model.curve)
        curve, closed = self.numeric(written), self.closed_integral
        found = {
            "curve": self.function("curve", "G, the forward variance at time to maturity x.", [x, t], curve),
            "curve_gradient": self.function(
                "curve_gradient", "Its derivatives in z and p.", [x, t], self.gradient(curve)
            ),
        }
        name, doc, slopes = "curve_integral", "The integral of G from 0 to x.", "Its derivatives in z and p."
        if closed is not None:
            found[name] = self.function(name, doc, [x, t], closed)
            found[f"{name}_gradient"] = self.function(f"{name}_gradient", slopes, [x, t], self.gradient(closed))
            return found
        breaks = self.breaks(written, x)
        found[name] = self.function(name, doc, [x, t], breaks, of="curve")
        found[f"{name}_gradient"] = [
            *self.function("moving_jumps", "What a jump of G adds by moving.", [x, t], self._moving_jumps(curve)),
            *self.function(f"{name}_gradient", slopes, [x, t], breaks, of="curve_gradient", plus="moving_jumps"),
        ]
        return found

    def _moving_jumps(self, curve: sp.Expr) -> list[sp.Expr]:
        curve, region = to_piecewise(curve), region_of(self.model)
        total = [sp.S.Zero] * (len(self.variables) + len(self.parameters))
        for edge in edges(curve):
            if (at := solve_linear(edge, region, [x]).get(x)) is not None and at.free_symbols - {t}:
                rise = sp.sign(diff(edge, x)) * (choose(curve, edge, 1) - choose(curve, edge, -1)).xreplace({x: at})
                passed = sp.And(at > 0, at < x)
                moves = (sp.Piecewise((-rise * slope, passed), (0, True)) for slope in self.gradient(at))
                total = [old + new for old, new in zip(total, moves, strict=True)]
        return total

    def breaks(self, expr: sp.Basic, clock: sp.Symbol) -> list[sp.Expr]:
        region = region_of(self.model)
        usable = (edge for edge in edges(expr) if clock == x or not edge.has(*self.variables))
        found, knot = [at for edge in usable for at in solve_linear(edge, region, [clock]).values()], sp.Dummy()
        for name, argument in sorted({(node.function, node.argument) for node in expr.atoms(Jet)}, key=str):
            for at in solve_linear(argument - knot, region, [clock]).values():
                found += [at.xreplace({knot: decimal(time)}) for time in self.model.fitted_curves[name].knots]
        return found


def _finite_at_zero(expr: sp.Expr) -> sp.Expr:
    """The derivative of v**alpha in alpha is v**alpha log(v), which is 0 and not NaN at v = 0."""

    def guard(product: sp.Expr) -> sp.Expr:
        bases = {factor.base for factor in product.args if factor.is_Pow and not factor.exp.is_Rational}
        floored = {sp.log(base): sp.log(sp.Max(base, sp.Rational(1, 10**300))) for base in bases}
        return sp.Mul(*(floored.get(factor, factor) for factor in product.args))

    return expr.replace(lambda node: node.is_Mul, guard) if expr.has(sp.log) else expr
