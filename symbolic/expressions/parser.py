"""Expression text to sympy, by recursive descent. The text is never evaluated as Python.

condition = both {("or" | "|") both}          both = relation {("and" | "&") relation}
relation  = sum {("<" | "<=" | ...) sum}      sum  = product {("+" | "-") product}
product   = signed {("*" | "/") signed}       signed = {"+" | "-"} atom [("**" | "^") signed]
"""

import enum
import re
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn

import sympy as sp

from ...errors import InputError, unknown
from . import building, functions, matrices, means, sizes
from .ranges import Range

MAX_LENGTH = 200_000
MAX_DEPTH = 60
MAX_NUMERAL = 4000  # characters, and the power of ten: room for any number within sizes.MAX_DIGITS, as a decimal

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–‐‑", "-") | dict.fromkeys("×·⋅∗", "*") | {"÷": "/", "≤": "<=", "≥": ">=", "≠": "!=", "∞": "oo"}
)
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<sign>\*\*|[<>=!]=|[-+*/^()\[\],<>&|'=])"
    r"|(?P<name>[^-+*/^()\[\],<>&|'=!\s]+)|(?P<other>\S)"
)
_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "=": sp.Eq, "!=": sp.Ne}

# A product stays a list until it is complete: sympy would multiply out `2*(a + b)` before it saw `*c`.
Factors = list[sp.Basic]


class _Kind(enum.Enum):
    """The groups of `_TOKEN`, and the end of the text."""

    NUMBER = "number"
    SIGN = "sign"
    NAME = "name"
    OTHER = "other"
    END = "end"


class _Token(NamedTuple):
    kind: _Kind
    text: str
    start: int


class Parser:
    """Reads one piece of text, in which `names` and `declared_functions` may occur.

    Defined names stay as they are, but `diff` must see what they stand for: `write_out` gives it that.
    """

    def __init__(
        self,
        text: str,
        names: Mapping[str, sp.Expr],
        declared_functions: Collection[str] = (),
        write_out: Callable[[sp.Basic], sp.Basic] = lambda expr: expr,
    ) -> None:
        require_length(text)
        self._text = text.translate(_TYPOGRAPHY)
        self._tokens = [_Token(_Kind(m.lastgroup), m.group(), m.start()) for m in _TOKEN.finditer(self._text)]
        self._tokens.append(_Token(_Kind.END, "", len(self._text)))
        self._names, self._functions = names, declared_functions
        self._write_out = write_out
        self._position = self._depth = 0
        self._ruler = sizes.Ruler()

    def expression(self) -> sp.Expr:
        result = self._number_valued(self._condition())
        self._expect("")
        return result

    def condition(self) -> sp.Basic:
        result = self._truth_valued(self._condition())
        self._expect("")
        return result

    def range(self) -> Range:
        if not (opening := self._take("(", "[")):
            self._fail('a range is written like "(0, oo)" or "[0, 1]"')
        lower = self._number_valued(self._sum())
        self._expect(",")
        upper = self._number_valued(self._sum())
        if not (closing := self._take(")", "]")):
            self._fail("expected ')' or ']'")
        self._expect("")
        return Range(lower, upper, opening == "[", closing == "]")

    def call(self, known: Collection[str]) -> tuple[str, list[Any]] | None:
        """The name and arguments of a law: `normal(a, b)`. An argument may be a list. None if the text is no call."""
        if self._token().kind is not _Kind.NAME or self._peek(1) != "(":
            return None
        if (name := self._take(*known)) is None:
            self._fail(unknown("law", self._peek()[:40], known))

        def number() -> sp.Expr:
            return self._number_valued(self._sum())

        arguments = self._list(lambda: self._list(number) if self._peek() == "[" else number(), "(", ")")
        self._expect("")
        return name, arguments

    def _token(self, ahead: int = 0) -> _Token:
        return self._tokens[min(self._position + ahead, len(self._tokens) - 1)]

    def _peek(self, ahead: int = 0) -> str:
        return self._token(ahead).text

    def _take(self, *wanted: str) -> str | None:
        if (token := self._peek()) not in wanted:
            return None
        self._position += 1
        return token

    def _expect(self, wanted: str) -> None:
        if self._take(wanted) is not None:
            return
        kind, token, _ = self._tokens[self._position]
        if kind in (_Kind.NAME, _Kind.NUMBER) or token == "(":
            self._fail(f"missing '*' before {token[:40]!r}")
        self._fail(f"expected {wanted!r}" if wanted else f"unexpected {token!r}")

    def _fail(self, cause: str, back: int = 0) -> NoReturn:
        start = self._token(-back).start
        shown = self._text[max(0, start - 30) : start + 30]
        raise InputError(f"{cause} (at character {start + 1}, near {shown!r})")

    def _built(self, build: Callable[..., sp.Basic], *parts: Any) -> sp.Basic:
        """`build(*parts)`, measured before anything is built upon it."""
        try:
            result = build(*parts)
            self._ruler.measure(result)
        except InputError as error:
            self._fail(str(error), 1)
        if result in (sp.nan, sp.zoo):  # or sympy would make 1/(1/0) zero
            self._fail("the expression is not a finite real number: look for a division by zero", 1)
        return result

    def _number_valued(self, factors: Factors) -> sp.Expr:
        if not all(isinstance(factor, sp.Expr) for factor in factors):
            self._fail("a comparison stands where a number is needed")
        return factors[0] if len(factors) == 1 else self._built(building.product, factors)

    def _truth_valued(self, factors: Factors) -> sp.Basic:
        if len(factors) != 1 or isinstance(factors[0], sp.Expr):
            self._fail("expected a comparison such as 'a < b'")
        return factors[0]

    def _condition(self) -> Factors:
        parts = [self._both()]
        while self._take("or", "|"):
            parts.append(self._both())
        return parts[0] if len(parts) == 1 else [sp.Or(*map(self._truth_valued, parts))]

    def _both(self) -> Factors:
        parts = [self._relation()]
        while self._take("and", "&"):
            parts.append(self._relation())
        return parts[0] if len(parts) == 1 else [sp.And(*map(self._truth_valued, parts))]

    def _relation(self) -> Factors:
        sides, signs = [self._sum()], []
        while sign := self._take(*_RELATIONS):
            signs.append(sign)
            sides.append(self._sum())
        if not signs:
            return sides[0]
        pairs = pairwise(map(self._number_valued, sides))
        try:
            return [sp.And(*(_RELATIONS[sign](*pair) for sign, pair in zip(signs, pairs, strict=True)))]
        except TypeError:
            self._fail("a side of the comparison is not a real number")

    def _sum(self) -> Factors:
        terms = [self._product()]
        while self._peek() in ("+", "-"):
            terms.append(self._product())
        return terms[0] if len(terms) == 1 else [self._built(sp.Add, *map(self._number_valued, terms))]

    def _product(self) -> Factors:
        factors = self._signed()
        while sign := self._take("*", "/"):
            more = self._signed()
            factors += more if sign == "*" else [self._built(sp.Pow, self._number_valued([f]), -1) for f in more]
        return factors

    def _signed(self) -> Factors:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            self._fail(f"the expression is nested more than {MAX_DEPTH} deep")
        if sign := self._take("+", "-"):
            result = [sp.Integer(-1 if sign == "-" else 1), *self._signed()]
        else:
            result = self._atom()
            if self._take("**", "^"):
                result = [self._built(building.power, self._number_valued(result), self._number_valued(self._signed()))]
        self._depth -= 1
        return result

    def _atom(self) -> Factors:
        kind, token, _ = self._tokens[self._position]
        if self._take("("):
            inner = self._condition()
            self._expect(")")
            return inner
        if kind not in (_Kind.NUMBER, _Kind.NAME):
            self._fail(f"unexpected {token!r}" if token else "the expression ends too soon")
        self._position += 1
        if kind is _Kind.NUMBER:
            return [self._built(_numeral, token)]
        if token in self._functions or (token in functions.BUILT_IN and self._peek() == "("):
            return [self._call(token)]
        if token in self._names:
            return [self._names[token]]
        if token in functions.YIELDING and self._peek() in ("(", "'"):
            return [self._call(token)]
        if self._peek() == "(":
            self._fail(unknown("function", token[:40], [*self._functions, *functions.BUILT_IN, *functions.YIELDING]), 1)
        self._fail(unknown("name", token[:40], self._names), 1)

    def _call(self, name: str) -> sp.Expr:
        order = 0
        while self._take("'"):
            order += 1
        if not self._take("("):
            self._fail(f"{name} is a function: write {name}(t)")
        if name == matrices.NAME and name not in self._functions and not order:
            return self._matrix_exp()
        arguments = [self._argument(name)]
        while self._take(","):
            arguments.append(self._argument(name))
        self._expect(")")
        return self._built(self._apply, name, order, arguments)

    def _matrix_exp(self) -> sp.Expr:
        def number() -> sp.Expr:
            return self._number_valued(self._sum())

        def numbers() -> list[sp.Expr]:
            return self._list(number)

        arguments = [number()]
        for read in (numbers, lambda: self._list(numbers), numbers):
            self._expect(",")
            arguments.append(read())
        self._expect(")")
        return self._built(matrices.matrix_exp, *arguments)

    def _list(self, read: Callable[[], Any], opening: str = "[", closing: str = "]") -> list[Any]:
        self._expect(opening)
        items = [read()]
        while self._take(","):
            items.append(read())
        self._expect(closing)
        return items

    def _apply(self, name: str, order: int, arguments: list[sp.Basic]) -> sp.Expr:
        if name in self._functions:
            return functions.jet(name, order, _only(name, arguments))
        if name == "mean":
            return _mean(order, arguments)
        if order:
            raise InputError(f"a prime follows a declared function or mean; write diff({name}(...), variable)")
        if name == "diff":
            arguments = [self._write_out(arguments[0]), *arguments[1:]]
            if len(arguments) > 1 and self._write_out(arguments[1]) != arguments[1]:
                raise InputError(f"{arguments[1]} is a definition; differentiate in a state, a parameter, t or x")
        try:
            return _built_in(name, arguments)
        except InputError:
            raise
        except NotImplementedError as error:
            raise InputError(str(error)) from None
        except (TypeError, ValueError):
            raise InputError(f"an argument of {name} is not a real number") from None

    def _argument(self, function: str) -> sp.Basic:
        if function != "Piecewise":
            return self._number_valued(self._sum())
        if not self._take("("):
            self._fail("write Piecewise((value, condition), ..., (value, True))")
        value = self._number_valued(self._sum())
        self._expect(",")
        always = self._peek(1) == ")" and self._take("True", "true")
        when = sp.true if always else self._truth_valued(self._condition())
        self._expect(")")
        return sp.Tuple(value, when)


def require_length(text: str) -> None:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}")


def _numeral(token: str) -> sp.Rational:
    _, _, power_of_ten = token.lower().partition("e")
    if len(token) > MAX_NUMERAL or abs(int(power_of_ten or 0)) > MAX_NUMERAL:
        raise InputError(f"a number is too long; the limit is {sizes.MAX_DIGITS} digits")
    return sp.Rational(*Fraction(token).as_integer_ratio())


def _only(name: str, arguments: list[sp.Basic]) -> sp.Expr:
    if len(arguments) != 1:
        raise InputError(f"{name} takes one argument, not {len(arguments)}")
    return arguments[0]


def _mean(order: int, arguments: list[sp.Basic]) -> sp.Expr:
    if len(arguments) > 2:
        raise InputError("write mean(expression), or mean(expression, time)")
    node = means.mean(*arguments)
    return functions.jet(node.function, order, node.argument)


def _derivative(arguments: list[sp.Basic]) -> sp.Expr:
    if len(arguments) == 2:
        arguments = [*arguments, sp.S.One]
    if len(arguments) == 3:
        expr, variable, times = arguments
        if isinstance(variable, sp.Symbol) and times in range(1, 9):
            return functions.written_derivative(expr, variable, times)
    raise InputError("write diff(expression, variable), or diff(expression, variable, n) with n up to 8")


def _built_in(name: str, arguments: list[sp.Basic]) -> sp.Expr:
    if name == "Piecewise":
        _, last_condition = arguments[-1]
        if last_condition != sp.true:
            raise InputError("Piecewise needs a last piece (value, True) for all other cases")
        return building.Piecewise(*arguments)
    if name in functions.VARIADIC:
        return functions.VARIADIC[name](*arguments)
    if name == "diff":
        return _derivative(arguments)
    if name == "kummer_damping":
        if len(arguments) != 2:
            raise InputError(f"{name} takes two arguments, not {len(arguments)}")
        return functions.kummer_damping(*arguments)
    if name == "Gamma":
        return building.gamma(_only(name, arguments))
    if name == "exp":
        return building.exp(_only(name, arguments))
    return functions.UNARY[name](_only(name, arguments))
