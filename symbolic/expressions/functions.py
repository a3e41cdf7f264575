"""The functions that a spec may use, and differentiation over the real numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InputError
from .building import Max, Min, Piecewise, rebuilt
from .sizes import MAX_DIFFERENTIATED, MAX_ORDER, Ruler, require_parts
from .symbols import t


class kummer_damping(sp.Function):  # type: ignore[misc]
    """M(1, a + 1, -1/u)/(a u), for a > 0 and u >= 0, with Kummer's function M. It is positive, bounded, and 1 at u = 0.

    If 1/v is a square-root process, this is the share of its linear growth that the mean of v keeps.
    """

    nargs = 2

    @classmethod
    def eval(cls, a: sp.Expr, u: sp.Expr) -> Any:
        return sp.S.One if u == 0 else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        a, u = self.args
        if argindex == 1:
            raise NotImplementedError("kummer_damping has no closed derivative in its first argument")
        return (self - 1 + (a - 1) * u * self) / u**2

    def _eval_mpmath(self) -> tuple[Any, Any]:
        return lambda a, u: mpmath.hyp1f1(1, a + 1, -1 / u) / (a * u), self.args


UNARY = {
    function.__name__: function
    for function in (
        *(sp.exp, sp.log, sp.sqrt, sp.Abs, sp.sign, sp.erf),
        *(sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.sinh, sp.cosh, sp.tanh, sp.asinh),
    )
} | {"abs": sp.Abs, "ln": sp.log}
VARIADIC = {"Min": Min, "Max": Max, "min": Min, "max": Max}
BUILT_IN = (*UNARY, *VARIADIC, "Piecewise", "diff", "kummer_damping")
YIELDING = (
    "matrix_exp",
    "mean",
    "Gamma",
)  # built in too, unless the spec declares the name

BOUNDED = (sp.sin, sp.cos, sp.tanh, sp.erf, sp.atan, sp.asin, sp.acos, kummer_damping)
_KINKS = (sp.Abs, sp.sign, sp.Min, sp.Max)
_ARGUMENT = sp.Symbol("_argument")
_REBUILDS = 3  # taking a real part out rebuilds the expression, which may bring in another


class Jet(sp.Function):  # type: ignore[misc]
    """`Jet(name, order, u)` is a derivative of a declared function at `u`: one node where sympy has three.

    Further arguments are the function's values at its knots, in which it is linear. See `tabulated.MovingKnots`.
    """

    is_number = False

    @property
    def function(self) -> str:
        name: str = self.args[0].name
        return name

    @property
    def order(self) -> int:
        return int(self.args[1])

    @property
    def argument(self) -> sp.Expr:
        return self.args[2]

    @property
    def at_knots(self) -> tuple[sp.Expr, ...]:
        return tuple(self.args[3:])

    def at(self, order: int, argument: sp.Expr) -> "Jet":
        """Another derivative of the same function, or the same at another point."""
        return jet(self.function, order, argument, *self.at_knots)

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        """In the argument; or in the value at a knot, which gives the function that is 1 there and 0 at the others."""
        knot = argindex - 1 - (len(self.args) - len(self.at_knots))
        if knot < 0:
            return self.at(self.order + 1, self.argument)
        unit = (sp.Integer(other == knot) for other in range(len(self.at_knots)))
        return jet(self.function, self.order, self.argument, *unit)

    def _sympystr(self, printer: Any) -> str:
        """As in a spec file."""
        name, arguments = self.function, [self.argument]
        if isinstance(name, MeanName):
            arguments = [to_jets(name.of)] if self.argument == t else [to_jets(name.of), self.argument]
            name = "mean"
        return name + "'" * self.order + f"({', '.join(map(printer._print, arguments))})"

    def _eval_is_commutative(self) -> bool:
        return True

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        moving = (index for index, part in enumerate(self.args) if part.has(symbol))
        return sp.Add(*(self.fdiff(index + 1) * self.args[index].diff(symbol) for index in moving))

    def _eval_evalf(self, precision: int) -> None:
        return None


class MeanName(str):
    """The name of the function of time that is the mean of `of`. See `means.py`."""

    of: sp.Expr

    def __new__(cls, of: sp.Expr) -> "MeanName":
        self = super().__new__(cls, f"mean({of})")
        self.of = of
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.of,)


class _Name(sp.AtomicExpr):  # type: ignore[misc]
    """A function's name as an argument of `Jet`. Unlike a symbol it is not free."""

    is_commutative = True
    name: str

    def __new__(cls, name: str) -> Any:
        self = super().__new__(cls)
        self.name = name
        return self

    def __getnewargs__(self) -> tuple[str]:
        return (self.name,)

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self.name.of) if isinstance(self.name, MeanName) else (self.name,)

    def _sympystr(self, printer: Any) -> str:
        return self.name


def jet(name: str, order: int, argument: sp.Expr, *at_knots: sp.Expr) -> Jet:
    return Jet(_Name(name), sp.Integer(order), argument, *at_knots)


def to_jets(expr: sp.Basic) -> sp.Basic:
    """Rewrite declared functions and their derivatives as `Jet`s, and carry out every other derivative."""
    if not expr.has(AppliedUndef, sp.Derivative, sp.Subs):
        return expr
    if isinstance(expr, AppliedUndef):
        return jet(expr.func.__name__, 0, to_jets(expr.args[0]))
    if isinstance(expr, sp.Derivative):
        result = to_jets(expr.expr)
        for variable, times in expr.variable_count:
            result = written_derivative(result, variable, times)
        return result
    if isinstance(expr, sp.Subs):
        return rebuilt(to_jets(expr.expr), dict(zip(expr.variables, map(to_jets, expr.point), strict=True)))
    return expr.func(*map(to_jets, expr.args))


def from_jets(expr: sp.Basic) -> sp.Basic:
    """The inverse of `to_jets`, for expressions that users see. A mean has no other form."""

    def native(node: Jet) -> sp.Expr:
        if isinstance(node.function, MeanName):
            return node
        function, at = sp.Function(node.function), node.argument
        if node.order == 0:
            return function(at)
        if at.is_Symbol:
            return sp.Derivative(function(at), (at, node.order))
        return sp.Subs(sp.Derivative(function(_ARGUMENT), (_ARGUMENT, node.order)), _ARGUMENT, at)

    return expr.replace(lambda node: isinstance(node, Jet), native) if expr.has(Jet) else expr


def inline_functions(expr: sp.Basic, values: Mapping[str, sp.Expr]) -> sp.Basic:
    """Replace each `Jet` that has a value, an expression in `t`, by the derivative of that."""

    def value(node: Jet) -> sp.Expr:
        if (result := values.get(node.function)) is None:
            return node
        for _ in range(node.order):
            result = diff(result, t)
        return result.xreplace({t: node.argument})

    return as_real(expr.replace(lambda node: isinstance(node, Jet), value)) if expr.has(Jet) else expr


def with_knot_values(expr: sp.Basic, at_knots: Mapping[str, Sequence[sp.Symbol]]) -> sp.Basic:
    """Give each `Jet` of these functions the parameters that are its values at the knots."""
    if not at_knots:
        return expr
    return expr.replace(
        lambda node: isinstance(node, Jet) and node.function in at_knots and not node.at_knots,
        lambda node: Jet(*node.args, *at_knots[node.function]),
    )


def as_real(expr: sp.Basic) -> sp.Basic:
    """Undo what sympy does for fear of complex numbers: it turns Abs(exp(u)) into exp(re(u))."""
    for _ in range(_REBUILDS):
        if not expr.has(sp.re, sp.im, sp.conjugate):
            break
        expr = expr.replace(sp.im, lambda _: sp.S.Zero).replace(sp.re, sp.Id).replace(sp.conjugate, sp.Id)
    return expr


def to_piecewise(expr: sp.Basic, *variables: sp.Symbol) -> sp.Basic:
    """Spell Abs, sign, Min and Max as Piecewise: all of them, or those that depend on `variables`."""

    def pieces(node: sp.Expr) -> sp.Expr:
        first = node.args[0]
        if isinstance(node, sp.Abs):
            return sp.Piecewise((first, first >= 0), (-first, True))
        if isinstance(node, sp.sign):
            return sp.Piecewise((1, first > 0), (-1, first < 0), (0, True))
        beats = sp.Ge if isinstance(node, sp.Max) else sp.Le
        arguments = node.args
        branches = [(a, sp.And(*(beats(a, b) for b in arguments[i + 1 :]))) for i, a in enumerate(arguments)]
        return sp.Piecewise(*branches)

    if not expr.has(*_KINKS):
        return expr
    return expr.replace(lambda node: isinstance(node, _KINKS) and (not variables or node.has(*variables)), pieces)


def diff(expr: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative in a real variable, piece by piece: what happens at a kink or a jump is the caller's concern."""
    if not expr.has(variable):
        return sp.S.Zero
    return _derivative(to_piecewise(expr, variable), variable, {})


def written_derivative(expr: sp.Expr, variable: sp.Expr, times: sp.Expr) -> sp.Expr:
    """A derivative that a spec asks for. Each order can multiply the size, so each is measured."""
    if not variable.is_Symbol or not times.is_Integer or times > MAX_ORDER:
        raise InputError(f"a derivative is taken in a name, and at most {MAX_ORDER} times")
    ruler = Ruler()
    for _ in range(times):
        if ruler.measure(expr).parts > MAX_DIFFERENTIATED:
            raise InputError(
                f"the derivative is too large: diff takes up to {MAX_DIFFERENTIATED:,} parts at each order"
            )
        for node in expr.atoms(sp.Mul, sp.Min, sp.Max):  # each argument that moves brings a copy of the others
            require_parts(sum(part.has(variable) for part in node.args) * ruler.measure(node).parts)
        expr = diff(expr, variable)
    return expr


def _derivative(expr: sp.Expr, variable: sp.Symbol, seen: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """Unlike sympy's rule, that for powers never divides by the base, which may be zero."""
    if expr.is_Atom:
        return sp.S.One if expr == variable else sp.S.Zero
    if expr in seen:
        return seen[expr]
    if isinstance(expr, sp.Piecewise):
        pieces = [(_derivative(value, variable, seen), when) for value, when in expr.args]
        result = sp.S.Zero if all(slope == 0 for slope, _ in pieces) else Piecewise(*pieces)
    else:
        inner = [_derivative(argument, variable, seen) for argument in expr.args]
        result = sp.Add(*(_partial(expr, i) * slope for i, slope in enumerate(inner) if slope != 0))
    seen[expr] = result
    return result


def _partial(expr: sp.Expr, index: int) -> sp.Expr:
    if expr.is_Add:
        return sp.S.One
    if expr.is_Mul:
        return sp.Mul(*expr.args[:index], *expr.args[index + 1 :])
    if expr.is_Pow:
        return expr * sp.log(expr.base) if index else expr.exp * expr.base ** (expr.exp - 1)
    return expr.fdiff(index + 1)
