"""The mean of a simulated number given the states, by least squares (Longstaff and Schwartz 2001).

The states come in any units, with long tails, and often nearly collinear. So each is taken to a logarithmic scale, and
then they are made uncorrelated, in their order. The basis has these features, and products of their bounded images:
far from the sample a surface is therefore a plane, where a polynomial would run away.

Nothing is chosen by a test on the sample. On fixed random numbers a surface is thus a smooth function of a model's
values. Sums over paths avoid BLAS, whose last digits may depend on its threads.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from ...support.types import Array

_PATHS_A_TERM, _MOST_TERMS, _HIGHEST_DEGREE = 128, 256, 8
_OFFSET = 0.05  # under the logarithm of a state that has a floor, as a share of its usual height above it
_LEAST_SPREAD = 1e-9  # of a state, as a share of its size; less is rounding
_COLLINEAR = 0.01  # a feature fades as the share of its variance that earlier ones leave falls below this
_BOUND = 2.5  # of a feature's image, in standard deviations
_RIDGE = 0.3  # in units of one path
_SCORING_STEPS, _LARGEST_RATIO = 4, 50.0  # of the fit to logarithms; a value over its mean, beyond which it is capped
_ZERO = 1e-3  # is added to values under their logarithm, as a share of their mean
_LEEWAY = 0.5  # by which the curved part of a logarithm may leave its range on the sample
_TINY = 1e-150

Term = tuple[int, ...]  # the features that are multiplied


@attrs.frozen(eq=False)
class Scale:
    """Takes one state to a logarithmic scale: above its floor, or else on both sides of its mean."""

    origin: float
    unit: float
    has_floor: bool

    @classmethod
    def of(cls, sample: Array, floor: float) -> "Scale":
        if np.isfinite(floor):
            usual = np.sqrt(np.maximum(sample - floor, 0.0)).mean() ** 2
            return cls(floor, _OFFSET * usual + _TINY, has_floor=True)
        mean = sample.mean()
        return cls(mean, 2 * abs(sample - mean).mean() + _LEAST_SPREAD * abs(mean) + _TINY, has_floor=False)

    def __call__(self, state: Array) -> Array:
        height = (state - self.origin) / self.unit
        return np.log1p(np.maximum(height, 0.0)) if self.has_floor else np.arcsinh(height)


@attrs.frozen(eq=False)
class Basis:
    """Functions of the states, suited to a sample. `states` have a row each, and the most telling comes first."""

    scales: Sequence[Scale]
    centre: Array
    whitening: Array
    terms: Sequence[Term]

    @classmethod
    def of(cls, states: Array, floors: Sequence[float]) -> "Basis":
        scales = [Scale.of(state, floor) for state, floor in zip(states, floors, strict=True)]
        scaled = np.array([scale(state) for scale, state in zip(scales, states, strict=True)])
        centre, spread = scaled.mean(axis=1), scaled.std(axis=1) + math.sqrt(_LEAST_SPREAD)
        standard = (scaled - centre[:, None]) / spread[:, None]
        size, paths = states.shape
        correlation = np.einsum("ip,jp->ij", standard, standard) / paths
        whitening = np.linalg.inv(np.linalg.cholesky(correlation + _COLLINEAR * np.eye(size))) / spread
        return cls(scales, centre, whitening, _terms(size, min(paths // _PATHS_A_TERM, _MOST_TERMS)))

    def __call__(self, states: Array) -> tuple[Array, Array]:
        """The functions of the plane and the curved ones, a row for each."""
        scaled = np.array([scale(state) for scale, state in zip(self.scales, states, strict=True)])
        features = np.einsum("ij,jp->ip", self.whitening, scaled - self.centre[:, None])
        images = _BOUND * np.tanh(features / _BOUND)
        curved = np.empty((len(self.terms), states.shape[1]))
        curved[0] = 1.0
        rows = dict(zip(self.terms, curved, strict=True))
        for term in self.terms[1:]:
            np.multiply(rows[term[:-1]], images[term[-1]], out=rows[term])
        return np.vstack([curved[0], features]), curved


@functools.cache
def _terms(features: int, most: int) -> list[Term]:
    """All products up to the degree that `most` allows, and more of the first feature. The lowest come first."""
    degrees = range(1, _HIGHEST_DEGREE + 1)
    degree = max((d for d in degrees if math.comb(features + d, d) <= most), default=1)
    terms = {term for d in range(degree + 1) for term in itertools.combinations_with_replacement(range(features), d)}
    terms |= {(0,) * d for d in degrees}
    terms |= {(0,) * d + (other,) for d in (1, 2) for other in range(features)}
    return sorted(terms, key=lambda term: (len(term), term))


class LeastSquares:
    """On the `functions` of a sample, a row for each. A slight ridge settles those that repeat one another."""

    def __init__(self, functions: Array) -> None:
        self._functions = functions
        lower = np.zeros((len(functions), len(functions)))
        for row, function in enumerate(functions):
            lower[row, : row + 1] = np.einsum("ip,p->i", functions[: row + 1], function)
        ridge = np.r_[0.0, np.full(len(functions) - 1, _RIDGE)]  # the first function is the constant
        self._inverse_root = _inverse_root(lower + np.diag(ridge))
        self._ridge = ridge

    def weights(self, values: Array, beside: Array | float = 0.0) -> Array:
        """Of the functions. If `values` are what the weights `beside` leave over, the ridge acts on the total."""
        products = np.einsum("ip,p->i", self._functions, values) - self._ridge * beside
        return _sum(_sum(products, self._inverse_root.T), self._inverse_root)


def _inverse_root(lower: Array) -> Array:
    """The inverse of the Cholesky factor of the positive definite matrix that has this lower triangle."""
    inverse = np.zeros_like(lower)
    for row in range(len(lower)):
        earlier = inverse[:row, :row]
        factor = _sum(lower[row, :row], earlier.T)
        diagonal = math.sqrt(lower[row, row] - np.sum(factor**2))
        inverse[row, :row], inverse[row, row] = -_sum(factor, earlier) / diagonal, 1 / diagonal
    return inverse


def _sum(weights: Array, functions: Array) -> Array:
    return np.asarray(np.einsum("i,ip->p", weights, functions))


@attrs.frozen(eq=False)
class Surface:
    """The mean of a number that is never negative. Its logarithm is a plane plus a curved part.

    Errors count relative to the mean, as they do in a gamma regression. Each step of Fisher's scoring is then plain
    least squares with one and the same matrix. McCullagh and Nelder, Generalized Linear Models, chapter 8.
    """

    basis: Basis
    plane: Array
    curve: Array
    limits: tuple[float, float]  # of the curved part
    offset: float
    spread: float  # the standard deviation of the logarithm on the sample

    @classmethod
    def fit(cls, states: Array, floors: Sequence[float], values: Array) -> "Surface":
        basis = Basis.of(states, floors)
        flat, curved = basis(states)
        offset = _ZERO * float(abs(values).mean()) + _TINY
        raised = np.maximum(values, 0.0) + offset
        plane = LeastSquares(flat).weights(np.log(raised))
        on_plane, squares = _sum(plane, flat), LeastSquares(curved)
        curve = squares.weights(np.log(raised) - on_plane)
        for _ in range(_SCORING_STEPS):
            ratio = np.minimum(raised * np.exp(-on_plane - _sum(curve, curved)), _LARGEST_RATIO)
            usual = ratio.mean()
            curve = curve + squares.weights(np.log(usual) + ratio / usual - 1, beside=curve)
        bend = _sum(curve, curved)
        limits = bend.min() - _LEEWAY, bend.max() + _LEEWAY
        return cls(basis, plane, curve, limits, offset, float(np.std(on_plane + bend)))

    def __call__(self, states: Array) -> Array:
        flat, curved = self.basis(states)
        raised = np.exp(_sum(self.plane, flat) + np.clip(_sum(self.curve, curved), *self.limits))
        return np.asarray(np.maximum(raised - self.offset, _ZERO * self.offset))
