"""The entries of w' exp(u A), for a vector w and a square matrix A of expressions.

A spec writes `matrix_exp(u, w, A, h)` for w' exp(u A) h. That is held as the sum of h_j times the j-th entry, so the
algebra sees h, which is where the states are. An entry is a special function of u and of a few coefficients c_s: w and
A are linear in those, with the rational weights that a `Pattern` holds. So expressions stay small for a large A.

Derivatives are entries again. The row R = w' exp(u A) has dR/du = R A, and its slope R_s in c_s has
dR_s/du = R_s A + R dA/dc_s.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import attrs
import mpmath
import numpy as np
import sympy as sp

from ...errors import InputError

NAME = "matrix_exp"
MOST_ROWS = 150
_GUARD_BITS = 40

Weights = tuple[tuple[int, int, sp.Rational], ...]  # row, column and weight; w is the row after the last of A
Links = tuple[
    tuple[int, int, int, int, int], ...
]  # coefficient, row, column, and the weight's numerator and denominator
Literal = tuple[int, Links, tuple[int, ...], bool]  # a `Row` in plain Python: size, links, slopes, is_integrated


@attrs.frozen(cache_hash=True)
class Pattern:
    """`parts` has the weights of each coefficient in A and w."""

    size: int
    parts: tuple[Weights, ...]

    def filled(self, coefficients: Sequence[Any]) -> list[list[Any]]:
        """The rows of A, and then w."""
        rows: list[list[Any]] = [[sp.S.Zero] * self.size for _ in range(self.size + 1)]
        for coefficient, part in zip(coefficients, self.parts, strict=True):
            for i, j, weight in part:
                rows[i][j] += weight * coefficient
        return rows


class Row(sp.AtomicExpr):  # type: ignore[misc]
    """Which row is meant: w' exp(u A), differentiated in the coefficients `slopes`, and perhaps integrated from 0."""

    is_commutative = True
    pattern: Pattern
    slopes: tuple[int, ...]
    is_integrated: bool

    def __new__(cls, pattern: Pattern, slopes: tuple[int, ...] = (), is_integrated: bool = False) -> Any:
        self = super().__new__(cls)
        self.pattern, self.slopes, self.is_integrated = pattern, tuple(sorted(slopes)), is_integrated
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.pattern, self.slopes, self.is_integrated

    @property
    def literal(self) -> Literal:
        links = tuple((s, i, j, w.p, w.q) for s, part in enumerate(self.pattern.parts) for i, j, w in part)
        return self.pattern.size, links, self.slopes, self.is_integrated

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.literal

    def _pythoncode(self, printer: Any) -> str:
        """For `lambdify`."""
        return repr(self.literal)

    _numpycode = _mpmathcode = _pythoncode

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Row) and self.__getnewargs__() == other.__getnewargs__())

    def __hash__(self) -> int:
        return hash(self.__getnewargs__())

    @property
    def is_plain(self) -> bool:
        return not self.slopes and not self.is_integrated

    def _sympystr(self, printer: Any) -> str:
        slopes = "".join(f"slope{slot}_of_" for slot in self.slopes)
        return f"{'integral_of_' if self.is_integrated else ''}{slopes}row{self.pattern.size}"


class ExpEntry(sp.Function):  # type: ignore[misc]
    """`ExpEntry(row, j, u, *coefficients)` is the j-th entry of a `Row`. It is smooth in all its arguments."""

    is_number = False

    @classmethod
    def eval(cls, row: Row, column: sp.Integer, u: sp.Expr, *coefficients: sp.Expr) -> Any:
        if u != 0:
            return None
        if row.is_integrated or len(row.slopes) > 1:
            return sp.S.Zero
        factors = dict.fromkeys(row.slopes, sp.S.One) or dict(enumerate(coefficients))
        place = (row.pattern.size, int(column))
        return sp.Add(*(c * w for s, c in factors.items() for i, j, w in row.pattern.parts[s] if (i, j) == place))

    @property
    def row(self) -> Row:
        return self.args[0]  # type: ignore[no-any-return]

    @property
    def column(self) -> int:
        return int(self.args[1])

    @property
    def time(self) -> sp.Expr:
        return self.args[2]

    @property
    def coefficients(self) -> tuple[sp.Expr, ...]:
        return tuple(self.args[3:])

    def integrated(self) -> sp.Expr:
        """The integral of an entry that is not yet one, over its time from 0."""
        return ExpEntry(Row(self.row.pattern, self.row.slopes, is_integrated=True), *self.args[1:])

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        pattern, slopes = self.row.pattern, self.row.slopes
        if (slot := argindex - 4) >= 0:  # sympy counts from 1, and three arguments come before the coefficients
            return ExpEntry(Row(pattern, (*slopes, slot), self.row.is_integrated), *self.args[1:])
        if self.row.is_integrated:
            return ExpEntry(Row(pattern, slopes), *self.args[1:])
        terms = [c * self._through(self.row, s) for s, c in enumerate(self.coefficients)]
        terms += [self._through(Row(pattern, slopes[:k] + slopes[k + 1 :]), s) for k, s in enumerate(slopes)]
        return sp.Add(*terms)

    def _through(self, row: Row, slot: int) -> sp.Expr:
        """This column of the product of `row` and the slope of A in a coefficient."""
        column, size = self.column, row.pattern.size
        links = ((i, weight) for i, j, weight in row.pattern.parts[slot] if j == column and i < size)
        return sp.Add(*(weight * ExpEntry(row, i, *self.args[2:]) for i, weight in links))

    def _eval_is_commutative(self) -> bool:
        return True

    def _eval_evalf(self, precision: int) -> Any:
        if self.free_symbols:
            return None
        bits = precision + _GUARD_BITS
        with mpmath.workprec(bits):
            time, *coefficients = (number._to_mpmath(bits) for number in self.args[2:])
            weights, matrix = _system(*self.row.literal, coefficients)
            found = mpmath.matrix([weights.tolist()]) * mpmath.expm(mpmath.matrix((time * matrix).tolist()))
            return sp.Expr._from_mpmath(found[0, len(weights) - self.row.pattern.size + self.column], precision)

    @staticmethod
    def _imp_(row: Literal, column: int, time: Any, *coefficients: Any) -> Any:
        """What sympy's `lambdify` calls."""
        from scipy.linalg import expm

        size, *_ = row

        def entry(time: float, *coefficients: float) -> float:
            weights, matrix = (part.astype(float) for part in _system(*row, coefficients))
            return float((weights @ expm(float(time) * matrix))[column - size])

        return np.vectorize(entry, otypes=[float])(time, *coefficients)[()]


def _system(
    size: int, links: Links, slopes: tuple[int, ...], is_integrated: bool, coefficients: Sequence[Any]
) -> tuple[Any, Any]:
    """A larger w and A, such that w' exp(u A) ends in the row. Each slope, and the integral, doubles their size."""
    parts = np.zeros((len(coefficients), size + 1, size), object)
    for slot, i, j, numerator, denominator in links:
        parts[slot, i, j] += mpmath.mpf(numerator) / denominator
    whole = sum((part * c for part, c in zip(parts, coefficients, strict=True)), np.zeros((size + 1, size), object))
    weights, matrix = whole[size], whole[:size]
    for slot in slopes:
        blocks = np.eye(len(weights) // size, dtype=int)
        weights = np.r_[weights, np.kron(blocks[0], parts[slot, size])]
        matrix = np.block([[matrix, np.kron(blocks, parts[slot, :size])], [0 * matrix, matrix]])
    if is_integrated:
        weights = np.r_[weights, 0 * weights]
        matrix = np.block([[matrix, np.eye(len(matrix), dtype=object)], [0 * matrix, 0 * matrix]])
    return weights, matrix


def matrix_exp(
    u: sp.Expr, weights: Sequence[sp.Expr], matrix: Sequence[Sequence[sp.Expr]], values: Sequence[sp.Expr]
) -> sp.Expr:
    """w' exp(u A) h."""
    size = len(weights)
    if not 0 < size <= MOST_ROWS or any(len(part) != size for part in (matrix, *matrix, values)):
        raise InputError(f"{NAME} takes a time, n weights, n rows of n entries and n values, for n up to {MOST_ROWS}")
    parts: dict[sp.Expr, list[tuple[int, int, sp.Rational]]] = defaultdict(list)
    for i, line in enumerate([*matrix, weights]):
        for j, entry in enumerate(line):
            for term in sp.Add.make_args(entry) if entry != 0 else ():
                weight, coefficient = term.as_coeff_Mul(rational=True)
                parts[coefficient].append((i, j, weight))
    coefficients = sorted(parts, key=sp.default_sort_key)
    row = Row(Pattern(size, tuple(tuple(parts[c]) for c in coefficients)))
    return sp.Add(*(ExpEntry(row, j, u, *coefficients) * value for j, value in enumerate(values)))


class _Product(sp.Expr):  # type: ignore[misc]
    """w' exp(u A) h, for printers alone. Its arguments are u, w, A and h."""

    is_commutative = True
    is_number = False

    def _sympystr(self, printer: Any) -> str:
        def listed(part: sp.Basic) -> str:
            return f"[{', '.join(map(listed, part))}]" if isinstance(part, sp.Tuple) else str(printer._print(part))

        return f"{NAME}({', '.join(map(listed, self.args))})"

    def _latex(self, printer: Any) -> str:
        def table(rows: Sequence[Sequence[sp.Expr]]) -> str:
            lines = r" \\ ".join(" & ".join(map(printer._print, row)) for row in rows)
            return rf"\begin{{pmatrix}} {lines} \end{{pmatrix}}"

        u, weights, matrix, values = self.args
        time = rf"({printer._print(u)})" if u.is_Add else printer._print(u)
        return rf"{table([weights])} \exp\left({time} {table(matrix)}\right) {table([[h] for h in values])}"


def gathered(expr: sp.Basic) -> sp.Basic:
    """For printing: each sum of the entries of one row becomes one product, which shows its matrix once."""
    if not expr.has(ExpEntry):
        return expr
    if not isinstance(expr, sp.Expr):
        return expr.func(*map(gathered, expr.args))
    groups: dict[tuple[sp.Basic, ...], dict[int, sp.Expr]] = defaultdict(lambda: defaultdict(lambda: sp.S.Zero))
    terms = []
    for term in sp.Add.make_args(expr):
        entry = next((f for f in sp.Mul.make_args(term) if isinstance(f, ExpEntry) and f.row.is_plain), None)
        if entry is not None:
            groups[entry.row, entry.time, *entry.coefficients][entry.column] += gathered(term / entry)
        else:
            terms.append(term.func(*map(gathered, term.args)) if term.has(ExpEntry) else term)
    for (row, u, *coefficients), values in groups.items():
        *matrix, weights = (sp.Tuple(*line) for line in row.pattern.filled(coefficients))
        terms.append(_Product(u, weights, sp.Tuple(*matrix), sp.Tuple(*(values[j] for j in range(row.pattern.size)))))
    return sp.Add(*terms)
