"""Linear equations from an identity that must hold for every maturity."""

import random
from collections.abc import Mapping, Sequence

import attrs
import mpmath
import sympy as sp

from ...errors import DerivationError
from ..expressions.functions import Jet
from ..expressions.symbols import x
from .forms import collect, factored, is_zero
from .normalform import Normaliser, to_expr
from .region import Region

_DIGITS = 300
_LOST_DIGITS = 60  # a pivot that is no larger than so many digits of rounding counts as zero


def coefficients_in_x(expr: sp.Expr, region: Region) -> dict[sp.Expr, sp.Expr]:
    """`expr` vanishes for all x if these coefficients of distinct functions of x do; for generic values, only then."""
    if any(power.base.has(x) and power.base.is_Add for power in expr.atoms(sp.Pow)):
        normaliser = Normaliser(region)
        expr = to_expr(normaliser.numerator(normaliser.form(expr)))
    return collect(expr, [x], region)


@attrs.frozen
class Solution:
    """`values` may contain the unknowns that are free. Each of `obstacles` must be zero, and holds no unknown."""

    values: dict[sp.Symbol, sp.Expr]
    obstacles: list[sp.Expr]
    pivots: list[sp.Expr]  # what was divided by


def solve_linear_system(equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], region: Region) -> Solution:
    """Gauss-Jordan elimination, with zero decided by the normal form. Earlier unknowns are solved for first."""
    nothing = dict.fromkeys(unknowns, sp.S.Zero)
    rows = [[*(equation.diff(u) for u in unknowns), equation.xreplace(nothing)] for equation in equations]
    rows = [[factored(entry, region) for entry in row] for row in rows]
    solved: dict[int, list[sp.Expr]] = {}
    pivots = []
    for column in range(len(unknowns)):
        if not (usable := [row for row in rows if row[column] != 0]):
            continue
        # The sparsest row, and then the shortest pivot, keep the expressions small.
        best = min(usable, key=lambda row: (sum(entry != 0 for entry in row), sp.count_ops(row[column])))
        rows.remove(best)
        pivots.append(best[column])
        best = [factored(entry / best[column], region) for entry in best]
        for row in (*rows, *solved.values()):
            if (weight := row[column]) != 0:
                row[:] = [factored(a - weight * b, region) if b != 0 else a for a, b in zip(row, best, strict=True)]
        solved[column] = best
    values = {
        unknowns[column]: -row[-1] - sp.Add(*(row[k] * u for k, u in enumerate(unknowns) if k != column))
        for column, row in solved.items()
    }
    return Solution(values, [row[-1] for row in rows if not is_zero(row[-1], region)], pivots)


def require_independent(functions: Sequence[sp.Expr], values: Mapping[sp.Symbol, sp.Expr]) -> None:
    """Matching coefficients is necessary only if the functions of x are independent; this tests it near `values`."""
    generator = random.Random(0)

    def draw() -> sp.Rational:
        """Six digits, between 0.1 and 1."""
        return sp.Rational(generator.randrange(10**5, 10**6), 10**6)

    symbols = sorted(sp.Tuple(*functions).free_symbols - {x}, key=str)
    point = {symbol: (values.get(symbol) or 1) * (1 - draw() / 20) for symbol in symbols}  # within 5%
    calls = sorted(sp.Tuple(*functions).atoms(Jet), key=sp.default_sort_key)
    with mpmath.workdps(_DIGITS):
        rows = []
        for _ in functions:
            at = point | {x: 2 * draw()} | {call: draw() for call in calls}
            rows.append([mpmath.mpmathify(function.xreplace(at).evalf(_DIGITS)) for function in functions])
        for column in range(len(functions)):
            scale = max(abs(row[column]) for row in rows)
            for row in rows:
                row[column] /= scale or 1
        for column in range(len(functions)):
            best = max(rows, key=lambda row: abs(row[column]))
            rows.remove(best)
            if not abs(best[column]) > mpmath.mpf(10) ** (_LOST_DIGITS - _DIGITS):
                raise DerivationError("splitting along x: the functions of x that occur are not independent")
            rows = [[a - b * row[column] / best[column] for a, b in zip(row, best, strict=True)] for row in rows]
