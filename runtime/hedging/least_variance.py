"""The holdings that leave the least variance over the next instant.

For a price C(z) the variance rate is |R grad C|**2 + sum of rate * (jump of C)**2, where R'R is the Brownian covariance
of z and the sum is over the landings. So a price has a vector of *shocks*, one for each independent Brownian motion
and one for each landing, and covariance rates are the inner products of those. The best hedge is a regression of the
claim's shocks on the instruments'.

Arrays of shocks have the axes (point, shock, price).
"""

from typing import NamedTuple

import numpy as np

from ..models.capabilities.equations import Coefficients
from ..models.compiled import CompiledModel
from ..support.types import Array
from .landings import Point

_REDUNDANT = 1e-12  # the variance of a mix of instruments, as a share of theirs, below which it is not used


class Regression(NamedTuple):
    holdings: Array  # (point, instrument, claim)
    left: Array  # the shocks of the hedged claims
    weights: Array  # (point, instrument, shock): the holdings are these times a claim's shocks


def brownian_root(model: CompiledModel, time: float, z: Point) -> Array:
    """R, with the axes (point, independent Brownian motion, entry of z)."""
    coefficients, points = model.require(Coefficients), list(np.reshape(np.broadcast_arrays(*z), (len(z), -1)))
    if not coefficients.drivers:
        return np.zeros((len(points[0]), 0, len(z)))
    loadings, correlation = (
        coefficients.diffusion(time, points, model.p),
        coefficients.correlation(time, points, model.p),
    )
    variances, directions = np.linalg.eigh(correlation.transpose(2, 0, 1))
    return np.asarray(np.einsum("iap,pab,pb->pbi", loadings, directions, np.sqrt(np.maximum(variances, 0))))


def shocks(root: Array, slopes: Array, rates: Array, jumps: Array) -> Array:
    """From `slopes` (point, entry of z, price), and `jumps` (point, outcome, price) at their `rates`."""
    return np.concatenate([root @ slopes, np.sqrt(rates)[..., None] * jumps], axis=1)


def variance(of: Array) -> Array:
    """The variance rates of shocks, with the axes (point, price)."""
    return np.asarray(np.sum(of**2, axis=1))


def regress(claims: Array, instruments: Array) -> Regression:
    """Where instruments are redundant, the holdings are the smallest, in units of each one's own risk."""
    sizes = np.sqrt(variance(instruments))[..., None]
    inverse_sizes = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    balanced = inverse_sizes * instruments.swapaxes(1, 2)
    correlations = balanced @ balanced.swapaxes(1, 2)
    weights = inverse_sizes * np.linalg.pinv(correlations, _REDUNDANT, hermitian=True) @ balanced
    holdings = weights @ claims
    return Regression(holdings, claims - instruments @ holdings, weights)
