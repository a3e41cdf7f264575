"""What a curve forbids its symbols to do, without solving for all that it allows.

At one point the HJM equation, G_x - G_t = sum of mu_i G_i + sum of a_ij G_ij/2, is a linear equation in the drifts mu
and the covariances a for each maturity x. A quantity f has no noise if these equations imply that f' a f' = 0. Since a
is semi-definite, a f' is then zero, which gives more equations. If they also leave f no drift, it is constant.

The point is a generic one near the model's values, and the arithmetic has hundreds of digits. So any curve will do that
can be evaluated, Kummer's function too.
"""

import itertools
import random
from collections.abc import Callable, Collection, Iterator
from typing import Any

import mpmath
import sympy as sp

from ...errors import DerivationError
from ..algebra.exponentials import exponential_terms
from ..algebra.identities import edges
from ..expressions.functions import Jet, kummer_damping, to_jets
from ..expressions.symbols import t, x
from ..spec.model import Model
from .dynamics import moving_part, rates_in

_DIGITS = 450  # a third of them are left in a second difference
_STEP = mpmath.mpf(10) ** -150  # of a difference, which is then right to as many digits
_ZERO = mpmath.mpf(10) ** -100  # far above that error, and far below any true weight
_SPARE = 3  # maturities in a row that bring no new equation, after which there is none

Row = list[Any]  # the weights of the drifts and of the covariances, and the right-hand side


class Freedom:
    """Every parameter and state of the curve may move, but for those that are `fixed`."""

    def __init__(self, model: Model, fixed: Collection[sp.Expr], swaps: str) -> None:
        curve = _with_generic_functions(to_jets(model.curve))
        if edges(curve):
            raise DerivationError("splitting along x: the curve is piecewise; derive the dynamics for one piece")
        if curve.free_symbols - {t, x, *model.point}:
            raise DerivationError("the curve depends on the stock, whose dynamics are not free")
        self._curve, self._generator = curve, random.Random(0)
        self._moving = [z for z in (*model.parameters, *model.states) if curve.has(z) and z not in fixed]
        self._pairs = list(itertools.combinations_with_replacement(range(len(self._moving)), 2))
        self._rows: dict[int, Row] = {}  # each by the place at which it is 1, and all later ones are 0
        with mpmath.workdps(_DIGITS):
            values = {t: 0.5} | {z: float(value) or 1.0 for z, value in model.point.items()}
            self._point = {z: value * (1 - self._draw() / 20) for z, value in values.items()}  # within 5% of them
            self._add_maturities()
            self._use_semidefiniteness()
        right_hand_side = len(self._moving) + len(self._pairs)
        if right_hand_side in self._rows:  # the equation 0 = 1
            raise DerivationError(f"no dynamics at all fit the curve of {swaps}")

    def is_noiseless(self, f: sp.Expr) -> bool:
        with mpmath.workdps(_DIGITS):
            return f.has(*self._moving) and self._implies(self._noise(self._gradient(f)))

    def constants(self) -> list[sp.Expr]:
        """The symbols that can have neither drift nor noise; and then such rates of decay and orders."""
        found = [z for z in self._moving if self._is_constant(z)]
        orders = (call.args[0] for call in sp.ordered(self._curve.atoms(kummer_damping)))
        parts = (moving_part(sp.expand(f), set(self._moving) - set(found)) for f in (*rates_in(self._curve), *orders))
        return found + [f for f in dict.fromkeys(parts) if f is not None and self._is_constant(f)]

    def _is_constant(self, f: sp.Expr) -> bool:
        with mpmath.workdps(_DIGITS):
            return self.is_noiseless(f) and self._implies(self._drift(f)(self._point | {x: 0}))

    def _add_maturities(self) -> None:
        drift, spare = self._drift(self._curve), _SPARE
        while spare:
            spare = _SPARE if self._add(drift(self._point | {x: 2 * self._draw()})) else spare - 1

    def _use_semidefiniteness(self) -> None:
        """What may lack noise is a symbol, or stands in an exponent or in Kummer's function."""
        candidates = dict.fromkeys((*self._moving, *_inner_coefficients(self._curve)))
        gradients = [self._gradient(f) for f in candidates if f.has(*self._moving)]
        while silent := [gradient for gradient in gradients if self._implies(self._noise(gradient))]:
            gradients = [gradient for gradient in gradients if gradient not in silent]
            for gradient, k in itertools.product(silent, range(len(self._moving))):
                weights = (gradient[j] if i == k else gradient[i] if j == k else 0 for i, j in self._pairs)
                self._add([*(0 for _ in self._moving), *weights, 0])

    def _drift(self, f: sp.Expr) -> Callable[[dict[sp.Symbol, Any]], Row]:
        """The equation that gives f the drift f_x, from differences."""
        symbols = [*self._point, x]
        dummies = [sp.Dummy() for _ in symbols]  # no name of the user's goes into code
        plain = f.xreplace(dict(zip(symbols, dummies, strict=True)))
        function = sp.lambdify(dummies, plain, [{"kummer_damping": _damping}, "mpmath"], cse=True)

        def equation(point: dict[sp.Symbol, Any]) -> Row:
            def at(*moved: sp.Symbol) -> Any:
                return function(*(point[z] + _STEP * moved.count(z) for z in symbols))

            here, z = at(), self._moving
            once = [at(symbol) for symbol in z]
            twice = [(at(z[i], z[j]) - once[i] - once[j] + here) / (2 if i == j else 1) for i, j in self._pairs]
            return [
                *((value - here) / _STEP for value in once),
                *(d / _STEP**2 for d in twice),
                (at(x) - at(t)) / _STEP,
            ]

        return equation

    def _gradient(self, f: sp.Expr) -> Row:
        return self._drift(f)(self._point | {x: 0})[: len(self._moving)]

    def _noise(self, gradient: Row) -> Row:
        weights = (gradient[i] * gradient[j] * (1 if i == j else 2) for i, j in self._pairs)
        return [*(0 for _ in self._moving), *weights, 0]

    def _remainder(self, row: Row) -> Row:
        """What the known equations leave of this one, as a share of its size."""
        size = max(map(abs, row))
        row = [entry / size for entry in row] if size > _ZERO else [0] * len(row)
        for place, known in self._rows.items():
            if weight := row[place]:
                row = [entry - weight * other for entry, other in zip(row, known, strict=True)]
        return row

    def _implies(self, row: Row) -> bool:
        return bool(max(map(abs, self._remainder(row))) < _ZERO)

    def _add(self, row: Row) -> bool:
        """Whether the equation was new. One that has only a right-hand side is a contradiction."""
        row = self._remainder(row)
        if not all(map(mpmath.isfinite, row)):
            raise DerivationError("the curve is not finite near the model's values")
        places = [place for place, entry in enumerate(row) if abs(entry) >= _ZERO]
        if places:
            place = max(places, key=lambda place: (place < len(row) - 1, abs(row[place])))
            self._rows[place] = [entry / row[place] for entry in row]
        return bool(places)

    def _draw(self) -> Any:
        return mpmath.mpf(self._generator.uniform(0.05, 1))


def _damping(a: Any, u: Any) -> Any:
    return mpmath.hyp1f1(1, a + 1, -1 / u) / (a * u)


def _with_generic_functions(curve: sp.Expr) -> sp.Expr:
    """Each declared function becomes one that is positive, and is unlike anything else in a curve."""
    calls, u = list(sp.ordered(curve.atoms(Jet))), sp.Dummy()
    names = sorted({call.function for call in calls})
    shapes = {name: sp.exp(1 / (u**2 + u + 3 + sp.Rational(index, 7))) for index, name in enumerate(names)}
    return curve.replace(
        lambda part: isinstance(part, Jet),
        lambda call: shapes[call.function].diff(u, call.order).xreplace({u: call.argument}),
    )


def _inner_coefficients(curve: sp.Expr) -> Iterator[sp.Expr]:
    for call in sp.ordered(curve.atoms(sp.exp, kummer_damping)):
        for argument in call.args:
            yield from (exponential_terms(argument, x) or {}).values()
