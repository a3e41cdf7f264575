"""The derivatives of a model's log transform in some of its values. Each value is a direction.

Generated code has the gradients of the Riccati equations' coefficients and of today's coordinates Y. Along a direction
these give pushes: the rates at which coefficients change. The solvers carry the derivatives of psi and phi along with
psi and phi, and the derivative of the log transform is dphi + dpsi.Y + psi.dY.

Where there are no such gradients, the log transform itself is differenced: for Kummer's function, for a pricer that
was generated without them, and for a value that moves the time at which a coefficient switches.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.capabilities.equations import Accrual
from ...models.capabilities.transforms import KnownTransform, Riccati
from ...models.compiled import CompiledModel
from ...support.types import Array, Complex
from . import coupled, partials
from .inversion import Indices
from .transforms import SLIGHT, AffineTransform, Transform, transform_of

_TOLERANCE = 1e-9  # of a step, where the equations are solved numerically

# From the index of a law for each row, and the row's arguments. The result has a first axis for the directions.
LogSlopes = Callable[[Indices, Complex], Complex]


class Tangents(abc.ABC):
    floor: Array  # the derivatives of the stock's lowest value

    @abc.abstractmethod
    def of_returns(self, u: Complex, maturity: Array) -> Complex:
        """Of log E[exp(u X)], with a first axis for the directions."""

    @abc.abstractmethod
    def of_swaps(self, maturity: Array, years: Array) -> LogSlopes:
        """Of log E[exp(-l B)], as a function of l. Each B is the log contract over `years` from a maturity."""


def tangents_of(
    transform: Transform, model: CompiledModel, spot: float, others: Sequence[CompiledModel], steps: Sequence[float]
) -> Tangents:
    """In each of the `others`, one value has moved by its step."""
    record = model.require(KnownTransform)
    if isinstance(transform, AffineTransform) and isinstance(record, Riccati) and record.gradients is not None:
        z, p, breaks = model.point(spot), model.p, model.equations.breaks
        inputs = np.array([[*other.point(spot), *other.p] for other in others])
        own_breaks = breaks(z, p)
        if not len(own_breaks) or all(np.array_equal(breaks(o.point(spot), o.p), own_breaks) for o in others):
            generated = Generated(transform, record, z, p, np.asarray(inputs != [*z, *p], float))
            if generated.are_finite:
                return generated
    return Differenced(transform, [transform_of(other, spot, transform.horizon) for other in others], np.array(steps))


class _Solution(NamedTuple):
    y: Complex  # (psi, e, u, s, 1, phi) along the last axis
    dy: Complex  # the derivatives of (psi, phi), with the directions along the axis before


class Generated(Tangents):
    def __init__(self, transform: AffineTransform, riccati: Riccati, z: list[float], p: Array, directions: Array):
        """A row of `directions` has the rates at which the entries of z and p change."""
        gradients = riccati.gradients
        assert gradients is not None

        def along(gradient: Array) -> Array:
            """For a gradient with a row for each function. An entry that no direction moves need not be finite."""
            if not len(gradient):  # there is no state
                return np.zeros((len(directions), 0))
            used = directions.any(axis=0)
            return np.asarray(np.einsum("di,ni...->dn...", directions[:, used], gradient[:, used]))

        def coefficients(time: Array) -> Array:
            pushes = along(gradients.coefficients(time, z, p)).reshape(-1, *np.shape(time))
            return np.concatenate([riccati.coefficients(time, z, p), pushes])

        self._transform, count = transform, transform.coefficient_count
        self._today, self.floor = along(gradients.coordinates(0.0, z, p)), along(gradients.floor(0.0, z, p)[None])[:, 0]
        self._knots, values = transform.in_pieces(coefficients)
        is_pushed = (values[:, count:] != 0).any(axis=(0, 2))
        self._pushes = np.argwhere(is_pushed.reshape(len(directions), count)).copy()
        self._values = np.concatenate([values[:, :count], values[:, count:][:, is_pushed]], axis=1).copy()
        self.are_finite = all(np.isfinite(part).all() for part in (self._today, self.floor, self._values))

    def of_returns(self, u: Complex, maturity: Array) -> Complex:
        return self._at_today(self._evolved(self._begin(u, 0.0, u.shape), maturity, 0.0))

    def of_swaps(self, maturity: Array, years: Array) -> LogSlopes:
        u, s = self._transform.slight_arguments(Accrual.LOG_CONTRACT)
        y, dy = self._evolved(self._begin(u, s, years.shape), maturity + years, maturity)
        line, line_slopes = y.real / (SLIGHT * years[:, None]), dy.real / (SLIGHT * years[:, None, None])

        def slopes(rows: Indices, rate: Complex) -> Complex:
            y = self._transform.multiple(line[rows, None], -rate)
            begin = _Solution(y, np.asarray(line_slopes[rows, None] * -rate[..., None, None], complex))
            return self._at_today(self._evolved(begin, maturity[rows, None], 0.0))

        return slopes

    def _begin(self, u: Any, s: Any, shape: tuple[int, ...]) -> _Solution:
        directions, size = self._today.shape
        return _Solution(self._transform.begin(u, s, shape), np.zeros((*shape, directions, size + 1), complex))

    def _evolved(self, begin: _Solution, late: Any, early: Any) -> _Solution:
        y, dy = map(np.ascontiguousarray, begin)
        late, early = (np.broadcast_to(time, y.shape[:-1]).astype(float).ravel() for time in (late, early))
        rows = y.reshape(-1, y.shape[-1]), dy.reshape(-1, *dy.shape[-2:])
        arguments = (*rows, late, early, self._knots, self._values, self._transform.terms, self._transform.sources)
        if self._transform.is_separable:
            partials.evolve(*arguments, self._pushes)
        else:
            coupled.evolve_with_tangents(*arguments, None, self._pushes, _TOLERANCE)
        return _Solution(y, dy)

    def _at_today(self, solution: _Solution) -> Complex:
        y, dy = solution
        slopes = dy[..., -1].copy()
        for k, value in enumerate(self._transform.today):
            slopes += dy[..., k] * value + y[..., k, None] * self._today[:, k]
        slopes[~np.isfinite(y[..., -1])] = np.nan
        return np.moveaxis(slopes, -1, 0)


class Differenced(Tangents):
    def __init__(self, transform: Transform, others: Sequence[Transform], steps: Array) -> None:
        self._transforms, self._steps = [transform, *others], steps
        self.floor = np.array([other.floor - transform.floor for other in others]) / steps

    def of_returns(self, u: Complex, maturity: Array) -> Complex:
        return self._quotients([transform.log(u, 0.0, maturity) for transform in self._transforms])

    def of_swaps(self, maturity: Array, years: Array) -> LogSlopes:
        affine = [each for each in self._transforms if isinstance(each, AffineTransform)]
        laws = [each.of_swaps(maturity, each.swap_line(maturity, years, Accrual.LOG_CONTRACT)) for each in affine]
        return lambda rows, rate: self._quotients([law(rows, rate) for law in laws])

    def _quotients(self, logs: Sequence[Complex]) -> Complex:
        own, *moved = logs
        changes = np.array(moved) - own
        changes.imag -= 2 * np.pi * np.rint(changes.imag / (2 * np.pi))  # a logarithm may have changed its branch
        return np.asarray(changes / self._steps.reshape(-1, *[1] * own.ndim))
