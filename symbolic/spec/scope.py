"""Turns what a user wrote, as text or in sympy, into the exact expressions that a model holds."""

import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import attrs
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean, BooleanAtom

from ...errors import InputError, unknown
from ..expressions import building, functions
from ..expressions.matrices import ExpEntry, Row
from ..expressions.means import means_in, within_means, written_parts
from ..expressions.parser import MAX_DEPTH, Parser, require_length
from ..expressions.printer import text
from ..expressions.ranges import Range
from ..expressions.sizes import MAX_ORDER, Ruler, Size
from ..expressions.symbols import RESERVED, Driver, S, dt, intended, x
from .definitions import expanded
from .reading import bounded, located as located

_SURELY_SHORT = 100  # parts: so few fit in a line of a spec file, however long the names and numbers
_NODES = (
    *(sp.Symbol, sp.Rational, sp.Add, sp.Mul, sp.Pow, sp.Min, sp.Max, sp.Piecewise, sp.Tuple, functions.kummer_damping),
    *(ExpEntry, Row),
    *(sp.Rel, sp.And, sp.Or, sp.Not, sp.ITE, BooleanAtom, type(sp.pi), type(sp.E), sp.gamma),
    *(function for function in functions.UNARY.values() if isinstance(function, type)),
)


def number(value: Any) -> float:
    """A finite float from a Python, numpy or sympy number."""
    if isinstance(value, sp.Basic):
        Ruler().measure(value)
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) or getattr(value, "is_comparable", False)):
        raise InputError(f"expected a number, not {str(value)[:60]!r}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"the value is {result}; it must be a finite number")
    return result


@attrs.frozen
class Scope:
    """The names of a model. Each method takes the symbols that its key may use."""

    names: dict[str, sp.Expr]
    functions: Collection[str]
    meanings: Mapping[sp.Symbol, sp.Expr] = attrs.Factory(dict)  # of the defined names, written out, with Jets

    def expression(self, source: Any, allowed: Iterable[sp.Symbol], with_functions: bool = True) -> sp.Expr:
        """With the definitions written out."""
        return bounded(lambda: self.write_out(self._expression(source, allowed, with_functions)))

    def as_written(self, source: Any, allowed: Iterable[sp.Symbol]) -> sp.Expr:
        """With the defined names left in. What they stand for has been held against `allowed`."""
        return bounded(lambda: self._expression(source, allowed, True))

    def call(self, source: str, known: Collection[str]) -> tuple[str, list[Any]] | None:
        """The name and the arguments of a law. They have yet to be held against what they may depend on."""
        return self._parser(source).call(known)

    def write_out(self, expr: sp.Basic) -> sp.Basic:
        return functions.from_jets(self._expanded(functions.to_jets(expr))) if self.meanings else expr

    def _expanded(self, expr: sp.Basic) -> sp.Basic:
        return expanded(expr, self.meanings)

    def _parser(self, source: str) -> Parser:
        return Parser(source, self.names, self.functions, self._expanded)

    def _expression(self, source: Any, allowed: Iterable[sp.Symbol], with_functions: bool) -> sp.Expr:
        if isinstance(source, str):
            source = self._parser(source).expression()
        elif not isinstance(source, sp.Basic):
            source = sp.Float(number(source))
        if not isinstance(source, sp.Expr):
            raise InputError(f"expected an expression, not {source}")
        return self._exact(source, set(allowed), with_functions)

    def relations(self, sources: Any, allowed: Iterable[sp.Symbol]) -> tuple[sp.Basic, ...]:
        """As they are written."""
        found: list[sp.Basic] = []
        for source in sources if isinstance(sources, list | tuple) else [sources]:
            relation = self._parser(source).condition() if isinstance(source, str) else source
            if isinstance(relation, bool):
                raise InputError(f"got {relation}: Python's == compares sympy objects; write sympy.Eq(a, b)")
            if not isinstance(relation, Boolean) or isinstance(relation, sp.Expr):
                raise InputError(f"expected a relation such as 'a < b', not {source!r}")
            if relation == sp.false:
                raise InputError(f"{source} never holds")
            relation = self._exact(relation, set(allowed), False).to_nnf(simplify=False)
            found += sorted(sp.And.make_args(relation) - {sp.true}, key=sp.default_sort_key)
        return tuple(found)

    def range(self, source: Any, allowed: Iterable[sp.Symbol]) -> Range:
        if isinstance(source, str):
            source = Parser(source, {"inf": sp.oo} | self.names, self.functions, self._expanded).range()
        elif isinstance(source, sp.Interval):
            source = Range(source.start, source.end, not source.left_open, not source.right_open)
        if not isinstance(source, Range):
            raise InputError(f'a range is text such as "(0, oo)" or "[0, 1]", not {source!r}')
        lower = source.lower if source.lower == -sp.oo else self.expression(source.lower, allowed, False)
        upper = source.upper if source.upper == sp.oo else self.expression(source.upper, allowed, False)
        return Range(lower, upper, source.lower_closed and lower != -sp.oo, source.upper_closed and upper != sp.oo)

    def _exact(self, source: sp.Basic, allowed: set[sp.Symbol], with_functions: bool) -> sp.Basic:
        """Plain symbols, rationals for floats, and nothing that a spec file could not hold."""
        written = self._plain(source, allowed | self.meanings.keys(), with_functions)
        defined = sorted(written_parts(written).free_symbols & self.meanings.keys(), key=str)
        if defined:
            with located(f"with {', '.join(map(str, defined))} written out"):
                self._plain(self.write_out(written), allowed, with_functions)
        return written

    def _plain(self, source: sp.Basic, allowed: set[sp.Symbol], with_functions: bool) -> sp.Basic:
        ruler = Ruler()
        ruler.measure(source)
        for call in source.atoms(AppliedUndef):
            if call.func.__name__ not in self.functions:
                raise InputError(unknown("function", call.func.__name__, self.functions))
            if len(call.args) != 1:
                raise InputError(f"{call.func.__name__} takes one argument, not {len(call.args)}")
        source = building.rebuilt(source, {n: intended(number(n)) for n in source.atoms(sp.Float)})
        if not with_functions and means_in(source):
            raise InputError("a mean cannot appear here")
        source = within_means(source, self._averaged)
        source = functions.to_jets(self._with_derivatives_written_out(source))
        for symbol in sorted(source.free_symbols, key=str):
            if symbol.name not in self.names:
                raise InputError(unknown("name", symbol.name, self.names))
            if self.names[symbol.name] not in allowed and not self.names[symbol.name].is_number:
                usable = ", ".join(sorted(map(str, allowed - self.meanings.keys()))) or "numbers"
                reserved = "the reserved name " if symbol.name in RESERVED else ""
                raise InputError(f"{reserved}{symbol.name} cannot appear here; this may depend on {usable}")
        renamed = {s: self.names[s.name] for s in source.free_symbols if s != self.names[s.name]}
        result = functions.as_real(source.xreplace(renamed))
        size = ruler.measure(result)
        _require_supported(result, with_functions)
        self._require_own_names(result)
        with located("as it would be saved"):
            self._require_savable(result, size)
        return functions.from_jets(result)

    def _averaged(self, f: sp.Expr) -> sp.Expr:
        """What a mean averages has names of its own, whatever the key around it may use."""
        symbols = {symbol for symbol in self.names.values() if symbol.is_Symbol and not isinstance(symbol, Driver)}
        with located("in a mean"):
            return functions.to_jets(self._plain(f, symbols - {x, dt, S}, True))

    def _with_derivatives_written_out(self, source: sp.Basic) -> sp.Basic:
        """sympy's Derivative and Subs must see what a defined name stands for."""
        if not (self.meanings and source.has(sp.Derivative, sp.Subs)):
            return source
        meanings = {symbol.name: meaning for symbol, meaning in self.meanings.items()}
        named = {symbol: self.names.get(symbol.name, symbol) for symbol in source.free_symbols}

        def written_out(node: sp.Derivative | sp.Subs) -> sp.Expr:
            if any(str(variable) in meanings for variable in node.variables):
                raise InputError("a definition is no variable; differentiate in a state, a parameter, t or x")
            inner, *rest = node.args
            return node.func(self._expanded(inner), *rest)

        return source.xreplace(named).replace(lambda node: isinstance(node, sp.Derivative | sp.Subs), written_out)

    def _require_own_names(self, expr: sp.Basic) -> None:
        """A declared name wins over a function's, so the function could not be saved beside it."""
        for name, is_used in (("mean", bool(means_in(expr))), ("Gamma", expr.has(sp.gamma))):
            if is_used and name in (*self.names, *self.functions):
                raise InputError(f"the spec declares the name {name}, which hides the function; choose another name")

    def _require_savable(self, expr: sp.Basic, size: Size) -> None:
        """Written out, it must be within the limits on text too."""
        if size.levels > MAX_DEPTH // 3:  # a level takes at most a bracket, a sign and an exponent
            parser = Parser(text(expr), self.names, self.functions)
            read = parser.expression if isinstance(expr, sp.Expr) else parser.condition
            read()
        elif size.parts > _SURELY_SHORT:
            require_length(text(expr))


def _is_complex(node: sp.Basic) -> bool:
    return isinstance(node, sp.Pow | sp.log | sp.asin | sp.acos) and node.is_number and node.is_real is False


def _require_supported(node: sp.Basic, with_functions: bool) -> None:
    if isinstance(node, functions.Jet):
        if not with_functions:
            raise InputError(f"the function {node.function} cannot appear here")
        if node.order > MAX_ORDER:
            raise InputError(f"{node.function} is differentiated {node.order} times; the limit is {MAX_ORDER}")
        return _require_supported(node.argument, with_functions)
    if node in (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I) or _is_complex(node):
        raise InputError("the expression is not a finite real number: look for a division by zero or a negative root")
    if not issubclass(type(node), _NODES):
        known = ", ".join((*functions.BUILT_IN, *functions.YIELDING))
        raise InputError(f"{node.func.__name__} is not supported; a spec may use {known}")
    # sympy drops a final True that the other conditions make unreachable
    if isinstance(node, sp.Piecewise) and sp.simplify_logic(sp.Or(*(piece.cond for piece in node.args))) != sp.true:
        raise InputError(f"{text(node)} needs a last piece (value, True) for all other cases")
    for argument in node.args:
        _require_supported(argument, with_functions)
